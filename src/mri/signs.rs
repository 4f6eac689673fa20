//! Signs that the samples are not what they were taken for.

use super::echo::profiles;
use crate::array::Grid;
use crate::findings::Dc;
use crate::warning::Warning;

/// Along a readout, the strongest tenth of the places have more than this share of the energy. Across spokes, the
/// strongest quarter have less than this share.
const PEAKED: (f64, f64) = (0.1, 0.7);
const FLAT: (f64, f64) = (0.25, 0.7);
/// Fewer lines say nothing.
const LEAST_LINES: usize = 4;
/// Swapped quadrants make the middle of an image this many times darker than its border, or more abrupt.
const SWAP_CONTRAST: f64 = 3.0;

/// On a grid the energy gathers along every axis. Spokes and spiral arms all pass through the centre, and are alike.
pub(super) fn of_spokes(energies: &[f32], grid: Grid) -> Option<Warning> {
    let mut shapes = Vec::new();
    for mut profile in profiles(energies, grid, |energy| energy) {
        profile.retain(|&energy| energy > 0.0);
        profile.sort_by(|a, b| b.total_cmp(a));
        let held_by = |share: f64| {
            profile[..(share * profile.len() as f64).ceil() as usize].iter().sum::<f64>() / profile.iter().sum::<f64>()
        };
        if profile.len() >= LEAST_LINES {
            shapes.push((held_by(PEAKED.0) > PEAKED.1, held_by(FLAT.0) < FLAT.1));
        }
    }
    let message = "every line of samples has its own strong centre, as radial spokes and spiral arms have and the lines \
                   of a grid do not; if so the picture is meaningless, and --traj must give their places";
    let is_one_peaked = shapes.iter().filter(|(is_peaked, _)| *is_peaked).count() == 1;
    (is_one_peaked && shapes.iter().any(|(_, is_flat)| *is_flat)).then(|| Warning::new("looks_non_cartesian", message))
}

/// Samples whose image was shifted and whose spectrum was not, or the reverse, give an image with its middle in the
/// corners. `planes` are one or two.
pub(super) fn of_swapped_quadrants(planes: &[f32], grid: Grid, dc: Dc) -> Option<Warning> {
    let magnitude =
        |pixel: usize| planes[pixel..].iter().step_by(grid.len()).fold(0.0, |sum: f32, part| sum.hypot(*part));
    let is_swapped = |axis: usize| {
        let (side, stride) = (grid.0[axis], grid.stride(axis));
        // The brightness on both sides of the seam before a line, and the jump across it.
        let seam = |line: usize| {
            let starts = (0..grid.len() / side).map(|number| number / stride * stride * side + number % stride);
            starts.fold([0.0; 2], |[level, jump], start| {
                let [before, after] =
                    [(line + side - 1) % side, line].map(|at| f64::from(magnitude(start + at * stride)));
                [level + before + after, jump + (before - after).abs()]
            })
        };
        let [border_level, border_jump] = seam(0);
        [side / 2, side.div_ceil(2)].into_iter().any(|middle| {
            let [level, jump] = seam(middle);
            let beside = seam((middle + 2) % side)[1].max(seam(middle - 2)[1]);
            border_level > SWAP_CONTRAST * level || jump > SWAP_CONTRAST / 2.0 * border_jump.max(beside)
        })
    };
    let long: Vec<usize> = grid.axes().filter(|&axis| grid.0[axis] >= 4 * LEAST_LINES).collect();
    let cure = if dc == Dc::Corner {
        "fftshift to the samples and give --dc center"
    } else {
        "ifftshift to the samples and give --dc corner"
    };
    let message = format!(
        "the image's quadrants look swapped, as when only one of the image and its spectrum was shifted; if so, apply \
         {cure}, or fftshift to the result"
    );
    (long.len() >= 2 && long.into_iter().all(is_swapped)).then(|| Warning::new("quadrants_swapped", message))
}
