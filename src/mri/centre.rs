//! The fully sampled centre of k-space, which calibrates the coils and shows the image's phase.

use std::f32::consts::FRAC_PI_2;

use num_complex::Complex32;
use rayon::prelude::*;

use super::coarse::Coarse;
use super::kspace::{KSpace, turn};
use crate::array::Grid;
use crate::error::{Result, refuse};
use crate::operator::encoding::Encoding;
use crate::operator::sensitivity::Maps;

/// Fewer cycles than this each way cannot tell the coils apart.
const LEAST_CYCLES: isize = 2;
/// Samples off the grid are fitted by an image of this side, of whose spectrum so many cycles are kept: in a slice, and
/// in a volume.
const FITTED_SIDES: [usize; 2] = [32, 20];
const FITTED_CYCLES: [isize; 2] = [11, 7];

/// A box of the plain FFT of each coil's image, with the zero frequency in its middle.
pub(super) struct Centre {
    pub(super) sides: Grid,
    pub(super) coils: Vec<Vec<Complex32>>,
    /// That of the image.
    pub(super) grid: Grid,
}

impl Centre {
    /// With no more than `most` cycles each way.
    pub(super) fn of(kspace: &KSpace, most: isize) -> Result<Self> {
        let grid = kspace.grid;
        let reach = if kspace.is_cartesian { full_reach(kspace, most) } else { fitted_reach(kspace) };
        if grid.axes().any(|axis| reach[axis] < LEAST_CYCLES.min((grid.0[axis] as isize - 1) / 2)) || reach[2] < 0 {
            let sides: Vec<isize> = grid.axes().map(|axis| (2 * reach[axis] + 1).max(0)).collect();
            refuse!(
                Data,
                "the coils cannot be calibrated: that needs a fully sampled centre of at least {} samples a side around \
                 the echo, and this one is {sides:?}; give `coil_maps`",
                2 * LEAST_CYCLES + 1
            );
        }
        let sides = Grid(reach.map(|reach| 2 * reach as usize + 1));
        let mut centre = Self { sides, coils: vec![vec![Complex32::ZERO; sides.len()]; kspace.coils.len()], grid };
        if kspace.is_cartesian {
            centre.copy(kspace)
        } else {
            centre.fit(kspace)
        }
        Ok(centre)
    }

    /// Of a place in the box.
    pub(super) fn cycles(&self, index: usize) -> [isize; 3] {
        self.sides.offset(index)
    }

    fn copy(&mut self, kspace: &KSpace) {
        let reach = self.sides.0.map(|side| (side / 2) as f32);
        for (sample, place) in kspace.places.iter().enumerate() {
            if (0..3).all(|axis| place[axis].abs() <= reach[axis]) {
                let index = self.sides.index([0, 1, 2].map(|axis| (place[axis] + reach[axis]) as usize));
                self.coils.iter_mut().zip(&kspace.coils).for_each(|(own, coil)| own[index] = coil[sample]);
            }
        }
    }

    /// By least squares, with a coarse image for each coil.
    fn fit(&mut self, kspace: &KSpace) {
        let Some(fit) = Coarse::new(kspace, FITTED_SIDES[usize::from(self.grid.is_volume())]) else { return };
        let (model, coarse) = (&fit.model, fit.model.grid());
        let fitted = |image: Vec<f32>| {
            let spectrum = model.basis().spectrum_of(image);
            let coefficient = |index: usize| {
                let cycles = self.cycles(index);
                let place = 2 * coarse.wrapped_index(cycles);
                // Each image has its origin in its own middle.
                let shift = |axis: usize, grid: Grid| turn(cycles[axis] * (grid.0[axis] / 2) as isize, grid.0[axis]);
                let shift: Complex32 = (0..3).map(|axis| shift(axis, coarse) * shift(axis, self.grid).conj()).product();
                Complex32::new(spectrum[place], spectrum[place + 1]) * shift
            };
            (0..self.sides.len()).map(coefficient).collect()
        };
        self.coils = fit.images(&kspace.coils).into_par_iter().map(fitted).collect();
    }

    /// The coils' images at the centre's low resolution, as the first of so many `sets`.
    pub(super) fn images(&self, sets: usize) -> Maps {
        let index = |place: usize| self.grid.wrapped_index(self.cycles(place));
        let encoding = Encoding::cartesian(self.grid, (0..self.sides.len()).map(index).collect());
        let taper = |place: usize| {
            let along = |axis: usize| self.cycles(place)[axis] as f32 / self.sides.0[axis].div_ceil(2) as f32;
            (0..3).map(|axis| (FRAC_PI_2 * along(axis)).cos()).product::<f32>()
        };
        let tapers: Vec<f32> = (0..self.sides.len()).map(taper).collect();
        let mut images = Maps::zeros(self.grid, sets, self.coils.len());
        for (number, coil) in self.coils.iter().enumerate() {
            let tapered: Vec<Complex32> = coil.iter().zip(&tapers).map(|(value, taper)| value * taper).collect();
            images.put(0, number, encoding.back_projection(&tapered));
        }
        images
    }
}

/// The reach along each axis of a box about the echo that is fully sampled, grown evenly; −1 if the echo is not.
fn full_reach(kspace: &KSpace, most: isize) -> [isize; 3] {
    let near = kspace.places.iter().map(|place| place.map(|cycles| cycles.abs() as isize));
    let near: Vec<[isize; 3]> = near.filter(|cycles| cycles.iter().all(|&cycles| cycles <= most)).collect();
    let is_full = |reach: [isize; 3]| {
        let inside = near.iter().filter(|cycles| (0..3).all(|axis| cycles[axis] <= reach[axis])).count();
        inside as isize == (2 * reach[0] + 1) * (2 * reach[1] + 1) * (2 * reach[2] + 1)
    };
    if !is_full([0; 3]) {
        return [-1; 3];
    }
    (0..most).flat_map(|_| kspace.grid.axes()).fold([0; 3], |reach, axis| {
        let wider = std::array::from_fn(|other| reach[other] + isize::from(other == axis));
        if is_full(wider) { wider } else { reach }
    })
}

/// That of the largest box, of those that a fit gives, with half as many samples as coefficients or more.
fn fitted_reach(kspace: &KSpace) -> [isize; 3] {
    let boxes = (0..=FITTED_CYCLES[usize::from(kspace.grid.is_volume())])
        .rev()
        .map(|cycles| kspace.grid.0.map(|side| cycles.min((side as isize - 1) / 2)));
    let is_covered = |reach: &[isize; 3]| {
        let is_inside = |place: &&[f32; 3]| (0..3).all(|axis| place[axis].abs() <= reach[axis] as f32 + 0.5);
        2 * kspace.places.iter().filter(is_inside).count() as isize >= reach.iter().map(|reach| 2 * reach + 1).product()
    };
    boxes.into_iter().find(is_covered).unwrap_or([-1; 3])
}
