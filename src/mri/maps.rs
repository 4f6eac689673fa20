//! Coil sensitivities.

use std::f64::consts::FRAC_PI_2;

use rayon::prelude::*;

use super::kspace::KSpace;
use crate::error::{Result, refuse};
use crate::transform::Basis;

/// Sensitivities are smooth: more cycles than this each way add the object's detail and noise, not theirs.
const MOST_CYCLES: isize = 16;
/// Fewer cycles than this each way cannot tell the coils apart.
const LEAST_CYCLES: isize = 2;

/// From pairs in the file's layout, divided by their largest part to suit single precision, and that divisor.
pub(super) fn given(maps: &[Vec<f64>], kspace: &KSpace) -> (Vec<Vec<f32>>, f64) {
    let len = kspace.grid.len();
    let largest =
        maps.iter().flatten().filter(|value| value.is_finite()).fold(0.0, |largest, value| value.abs().max(largest));
    let planes = |pairs: &Vec<f64>| {
        let mut planes = vec![0.0; 2 * len];
        for (index, value) in pairs.iter().enumerate().filter(|(_, value)| value.is_finite()) {
            planes[index % 2 * len + kspace.unshifted(index / 2)] = (value / largest) as f32;
        }
        planes
    };
    (maps.iter().map(planes).collect(), largest)
}

/// From the coils' low-resolution images, which the fully sampled centre gives. Their squares add up to 1, so the
/// combined image is on the scale of the root sum of squares.
pub(super) fn from_centre(kspace: &KSpace) -> Result<Vec<Vec<f32>>> {
    let reach = full_centre(kspace);
    if kspace.grid.axes().any(|axis| reach[axis] < LEAST_CYCLES.min((kspace.grid.0[axis] as isize - 1) / 2)) {
        let sides: Vec<isize> = kspace.grid.axes().map(|axis| (2 * reach[axis] + 1).max(0)).collect();
        refuse!(
            Data,
            "the coils' sensitivities need a fully sampled centre of at least {} samples a side, and this one is \
             {sides:?}; give `coil_maps`",
            2 * LEAST_CYCLES + 1
        );
    }
    let taper = |place: usize| {
        let along = |axis: usize| (kspace.cycles(place)[axis].abs() as f64 / (reach[axis] + 1) as f64).min(1.0);
        (0..3).map(|axis| (FRAC_PI_2 * along(axis)).cos()).product::<f64>() as f32
    };
    let inside = |place: &usize| kspace.cycles(*place).iter().zip(reach).all(|(cycles, reach)| cycles.abs() <= reach);
    let window: Vec<(usize, f32)> =
        kspace.measured.iter().copied().filter(inside).map(|place| (place, taper(place))).collect();
    let basis = Basis::complex(kspace.grid);
    let blurred = |coil: &Vec<f32>| {
        let mut spectrum = vec![0.0; coil.len()];
        window.iter().for_each(|&(place, taper)| {
            (2 * place..2 * place + 2).for_each(|index| spectrum[index] = taper * coil[index])
        });
        basis.image_of(spectrum)
    };
    Ok(normalised(kspace.coils.par_iter().map(blurred).collect()))
}

/// The reach along each axis of a box about DC that is fully sampled, grown evenly; −1 if DC is not.
fn full_centre(kspace: &KSpace) -> [isize; 3] {
    let near = kspace.measured.iter().map(|&place| kspace.cycles(place).map(isize::abs));
    let near: Vec<[isize; 3]> = near.filter(|cycles| cycles.iter().all(|&cycles| cycles <= MOST_CYCLES)).collect();
    let is_full = |reach: [isize; 3]| {
        let inside = near.iter().filter(|cycles| (0..3).all(|axis| cycles[axis] <= reach[axis])).count();
        inside as isize == (2 * reach[0] + 1) * (2 * reach[1] + 1) * (2 * reach[2] + 1)
    };
    if !is_full([0; 3]) {
        return [-1; 3];
    }
    (0..MOST_CYCLES).flat_map(|_| kspace.grid.axes()).fold([0; 3], |reach, axis| {
        let wider = std::array::from_fn(|other| reach[other] + isize::from(other == axis));
        if is_full(wider) { wider } else { reach }
    })
}

fn normalised(mut maps: Vec<Vec<f32>>) -> Vec<Vec<f32>> {
    let len = maps[0].len() / 2;
    let length = |pixel: usize| {
        maps.iter().map(|map| f64::from(map[pixel]).powi(2) + f64::from(map[len + pixel]).powi(2)).sum::<f64>().sqrt()
    };
    let factors: Vec<f32> =
        (0..len).map(length).map(|length| if length > 1e-20 { length.recip() as f32 } else { 0.0 }).collect();
    maps.iter_mut()
        .for_each(|map| map.iter_mut().zip(factors.iter().cycle()).for_each(|(value, factor)| *value *= factor));
    maps
}
