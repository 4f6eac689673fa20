//! Where the zero frequency lies in samples on a grid, and where their echo does.
//!
//! A scanner stores a short echo as it was read, off the middle. That is the image times a phase ramp, which the
//! prior would take for fine detail, and it moves the samples that the coils are calibrated on.

use std::f64::consts::TAU;

use super::kspace::{Origin, signed};
use crate::array::Grid;
use crate::array::statistics::median;
use crate::findings::Dc;
use crate::warning::Warning;

/// The mean cosine by which magnitudes lean to the corner or the centre is under this for a flat spectrum.
const CLEAR_LEANING: f64 = 0.03;
/// An echo has this many times the energy of the median sample; the peaks of a radar scene or of noise do not.
const LEAST_PROMINENCE: f64 = 100.0;
/// It has this many times the energy of the zero frequency, and of its own mirror image, which in a real image is as
/// strong.
const LEAST_EXCESS: f32 = 4.0;
/// Unlike a spike, it stands among strong samples: the median one within this reach has this prominence.
const BREADTH: isize = 2;
const LEAST_BROAD_PROMINENCE: f64 = 20.0;
/// So many of the strongest samples are tried, as the first may be spikes.
const CANDIDATES: usize = 32;

/// The `energies` lie as in their file, with NaN where there is no sample.
pub(super) fn find(energies: &[f32], grid: Grid, stated: Dc, seeks_echo: bool, warnings: &mut Vec<Warning>) -> Origin {
    let peak = broad_peak(energies, grid).filter(|_| seeks_echo);
    let dc = if stated == Dc::Auto { find_dc(energies, grid, peak, warnings) } else { stated };
    let plain = Origin { dc, echo: [0; 3] };
    let Some(peak) = peak else { return plain };
    let zero = plain.zero(grid);
    let echo = [0, 1, 2].map(|axis| signed(peak[axis] as isize - zero[axis] as isize, grid.0[axis]));
    let rivals = [grid.index(zero), moved(grid, zero, echo.map(|steps| -steps))].map(|index| energies[index]);
    let is_beside_gap = rivals[0].is_nan() && echo.iter().all(|steps| steps.abs() <= BREADTH);
    let is_rivalled = rivals.iter().any(|rival| LEAST_EXCESS * rival > energies[grid.index(peak)]);
    if is_beside_gap || is_rivalled { plain } else { Origin { dc, echo } }
}

/// The index that lies so many `steps` from a `place`.
fn moved(grid: Grid, place: [usize; 3], steps: [isize; 3]) -> usize {
    grid.wrapped_index([0, 1, 2].map(|axis| place[axis] as isize + steps[axis]))
}

fn broad_peak(energies: &[f32], grid: Grid) -> Option<[usize; 3]> {
    let measured = || (0..grid.len()).filter(|&index| !energies[index].is_nan());
    let typical = median(measured().map(|index| energies[index].into()));
    let mut strong: Vec<usize> =
        measured().filter(|&index| f64::from(energies[index]) > LEAST_PROMINENCE * typical).collect();
    strong.sort_unstable_by(|&a, &b| energies[b].total_cmp(&energies[a]).then(a.cmp(&b)));
    let near = Grid(grid.0.map(|side| side.min(2 * BREADTH as usize + 1)));
    strong.into_iter().take(CANDIDATES).map(|index| grid.position(index)).find(|&peak| {
        let around = (0..near.len()).map(|index| f64::from(energies[moved(grid, peak, near.offset(index))]));
        median(around.filter(|energy| !energy.is_nan())) > LEAST_BROAD_PROMINENCE * typical
    })
}

/// Both the magnitudes and the measured samples gather at the zero frequency.
fn find_dc(energies: &[f32], grid: Grid, peak: Option<[usize; 3]>, warnings: &mut Vec<Warning>) -> Dc {
    let profiles = profiles(energies, grid, f32::sqrt);
    let leaning = |axis: usize| {
        let profile = &profiles[axis];
        let cosine = |place: usize| (TAU * place as f64 / profile.len() as f64).cos();
        profile.iter().enumerate().map(|(place, sum)| sum * cosine(place)).sum::<f64>() / profile.iter().sum::<f64>()
    };
    // A short echo may lie near the start of its readout, but not on it.
    let is_short_echo = |axis: usize| {
        peak.is_some_and(|peak| signed(peak[axis] as isize, grid.0[axis]).abs() > BREADTH) && leaning(axis) > 0.0
    };
    let some_lean_to_centre = grid.axes().any(|axis| leaning(axis) < -CLEAR_LEANING);
    let leanings: Vec<f64> =
        grid.axes().filter(|&axis| !(some_lean_to_centre && is_short_echo(axis))).map(leaning).collect();
    let to_corner = leanings.iter().any(|&leaning| leaning > CLEAR_LEANING);
    let dc = if to_corner && leanings.iter().sum::<f64>() > 0.0 { Dc::Corner } else { Dc::Center };
    if to_corner == some_lean_to_centre && !leanings.is_empty() {
        let place = if dc == Dc::Corner { "corner" } else { "centre" };
        let message =
            format!("the samples do not show where the zero frequency is, and the {place} was taken; give --dc");
        warnings.push(Warning::new("dc_unsure", message));
    }
    dc
}

/// Along each axis, the sum of `rule(value)` over the other two. NaN is left out.
pub(super) fn profiles(values: &[f32], grid: Grid, rule: fn(f32) -> f32) -> [Vec<f64>; 3] {
    let mut profiles = grid.0.map(|side| vec![0.0; side]);
    for (row, values) in values.chunks(grid.width()).enumerate() {
        let [z, y] = grid.row_position(row);
        for (x, value) in values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            let value = f64::from(rule(*value));
            profiles[0][z] += value;
            profiles[1][y] += value;
            profiles[2][x] += value;
        }
    }
    profiles
}
