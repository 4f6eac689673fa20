//! Patches at several scales, for noise whose blotches are larger than a patch.

use super::denoiser::denoise;
use super::search::Search;
use crate::array::Grid;
use crate::array::grid::mirror;
use crate::array::parallel::{for_chunks, with_scratch};
use crate::array::vector::{self, add_scaled_here};
use crate::control::Progress;

/// The filter that halves a picture. Twice this is the linear interpolation that doubles it.
const TAPS: [f32; 4] = [0.125, 0.375, 0.375, 0.125];

/// The noise that each scale is told of, as a share of the level at low frequencies. Halving would halve it, but a
/// camera's noise falls even in a coarse scale's band, and is stronger in busy parts than where it is measured.
const LEVELS: [f32; 3] = [1.15, 0.42, 0.25];
/// A scale takes this share of the time that it and all coarser ones do.
const OWN_SHARE: f64 = 0.75;

/// Denoises each scale by itself, and takes from each the frequencies that the next coarser one lacks. `sigma` is
/// the level of white noise with the same power at low frequencies.
pub(super) fn denoise_scales(data: &[f32], grid: Grid, search: Search, sigma: f32, progress: &Progress) -> Vec<f32> {
    from_scale(data, grid, search, &LEVELS.map(|share| share * sigma), progress)
}

fn from_scale(data: &[f32], grid: Grid, search: Search, levels: &[f32], progress: &Progress) -> Vec<f32> {
    let mut image = denoise(data, grid, search, levels[0], &progress.part(OWN_SHARE));
    let half = halved_grid(grid);
    if levels.len() > 1 && half.0[1].min(half.0[2]) >= super::KIND.least_side {
        let mut coarse = from_scale(&halved(data, grid), half, search, &levels[1..], &progress.part(1.0 - OWN_SHARE));
        vector::add_scaled(&mut coarse, -1.0, &halved(&image, grid));
        add_doubled(&mut image, grid, &coarse);
    }
    image
}

fn halved_grid(Grid([depth, height, width]): Grid) -> Grid {
    Grid([depth, height.div_ceil(2), width.div_ceil(2)])
}

fn halved(planes: &[f32], grid: Grid) -> Vec<f32> {
    let [_, height, width] = grid.0;
    let half = halved_grid(grid);
    let mut result = vec![0.0; planes.len() / grid.len() * half.len()];
    for_chunks(&mut result, half.width(), |row, out| {
        let (slice, y) = (row / half.0[1], row % half.0[1]);
        with_scratch(width + 3, |line| {
            line.fill(0.0);
            for (step, &tap) in TAPS.iter().enumerate() {
                let source = slice * height + mirror((2 * y + step) as isize - 1, height);
                add_scaled_here(&mut line[1..=width], tap, &planes[source * width..]);
            }
            [line[0], line[width + 1], line[width + 2]] = [line[1], line[width], line[width - 1]];
            for (value, window) in out.iter_mut().zip(line.windows(TAPS.len()).step_by(2)) {
                *value = window.iter().zip(TAPS).map(|(sample, tap)| sample * tap).sum();
            }
        });
    });
    result
}

/// Adds the planes `coarse`, interpolated to `grid`.
fn add_doubled(planes: &mut [f32], grid: Grid, coarse: &[f32]) {
    let [_, height, width] = halved_grid(grid).0;
    let [far, near] = [2.0 * TAPS[0], 2.0 * TAPS[1]];
    let other = |place: usize, side: usize| {
        if place.is_multiple_of(2) { (place / 2).saturating_sub(1) } else { (place / 2 + 1).min(side - 1) }
    };
    for_chunks(planes, grid.width(), |row, out| {
        let (slice, y) = (row / grid.0[1], row % grid.0[1]);
        with_scratch(width, |line| {
            line.fill(0.0);
            add_scaled_here(line, near, &coarse[(slice * height + y / 2) * width..]);
            add_scaled_here(line, far, &coarse[(slice * height + other(y, height)) * width..]);
            for (x, value) in out.iter_mut().enumerate() {
                *value += near * line[x / 2] + far * line[other(x, width)];
            }
        });
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn halving_and_doubling_keep_a_slope_where_it_is() {
        for grid in [Grid([2, 20, 23]), Grid([1, 17, 16])] {
            let at = |[z, y, x]: [usize; 3]| (40 * z + 3 * y) as f32 - 2.0 * x as f32;
            let slope: Vec<f32> = (0..grid.len()).map(|index| at(grid.position(index))).collect();
            let mut again = vec![0.0; grid.len()];
            add_doubled(&mut again, grid, &halved(&slope, grid));
            let inner = Grid([grid.0[0], grid.0[1] - 8, grid.0[2] - 8]);
            assert_close(&grid.crop(&again, [0, 4, 4], inner), &grid.crop(&slope, [0, 4, 4], inner), 1e-5);
        }
    }
}
