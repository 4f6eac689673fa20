//! Noise that is clipped at black lifts the shadows, and tints them where the channels' noise differs.
//!
//! A restoration finds the mean of the clipped samples, which is a known function of the true value (Foi, "Clipped
//! noisy images"). This inverts it. The same goes for noise that is clipped at white.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use multiversion::multiversion;
use rayon::prelude::*;

use crate::array::Grid;
use crate::array::parallel::{TASK_SAMPLES, add, for_chunks, with_scratch};
use crate::array::statistics::median;
use crate::array::units::Survey;

/// Fewer samples at an extreme than this share of a plane hardly lift anything.
const LEAST_SHARE: f64 = 2e-3;
/// Clipping is counted in cells of this many samples a side, in a picture and in a signal, and judged over three.
const CELL: [usize; 2] = [8, 64];
/// Runs of so many samples, which are whole cells, are passed over where nothing is near the limit, as in most of a
/// picture.
const RUN: usize = 64;
/// Counts of no photons are at the least value too, but the samples above them are far closer than σ says. So the
/// correction fades in where the samples show between these shares of σ.
const FADING: [f32; 2] = [0.5, 0.75];
/// The correction holds if the samples have the mean square that clipped Gaussian noise has, to within these shares.
/// Counts have less, and so has a camera's noise, whose dark half its tone curve stretches: a phone's has 0.85, and its
/// mean is not lifted at all. Single photons above read noise have more, but so has any detail, so the upper bound is
/// only for photon noise.
const SQUARES: [f64; 2] = [0.95, 1.1];
/// That is judged where at least this share of the samples is clipped. Less lifts the mean by under a twentieth of σ.
const TELLING_SHARE: f64 = 0.1;
/// Where a picture has nothing but clipped blocks, its σ is that of clipped noise. The cells are believed instead if
/// they show this many times as much.
const CLEAR_EXCESS: f32 = 1.2;
/// Noise about the limit itself has this many times the deviation that is left of it.
const MOST_HIDDEN: f32 = 1.7;
/// Values that are more σ than this from the limit are hardly lifted, and say nothing of those that are.
const NEAR: f32 = 1.5;
/// The curves are tabled for true values this many σ either side of the limit, at this many steps in each σ.
const REACH: f64 = 4.0;
const STEPS: f64 = 64.0;

/// For a true value z above the limit, in units of σ.
struct Clipped {
    /// The share of its samples at the limit, and their mean with the others.
    share: f64,
    mean: f64,
    z: f64,
}

/// In the order of z. The mean's slope is the share that is not clipped, whose slope is the normal density.
static CURVE: LazyLock<Vec<Clipped>> = LazyLock::new(|| {
    let (mut unclipped, mut mean) = (0.0, 0.0);
    let point = |step: i32| {
        let z = f64::from(step) / STEPS - REACH;
        let middle = z - 0.5 / STEPS;
        let gained = (-0.5 * middle * middle).exp() / TAU.sqrt() / STEPS;
        mean += (unclipped + 0.5 * gained) / STEPS;
        unclipped += gained;
        Clipped { share: 1.0 - unclipped, mean, z }
    };
    (0..=(2.0 * REACH * STEPS) as i32).map(point).collect()
});

/// By how much a mean is too high, at each step of the mean. No true value lies beyond the limit. The last
/// stands for all that are out of reach.
static LIFTS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let lift = |step: usize| {
        let mean = step as f64 / STEPS;
        let point = &CURVE[CURVE.partition_point(|point| point.mean < mean).min(CURVE.len() - 1)];
        (point.mean - point.z).clamp(0.0, mean) as f32
    };
    (0..(REACH * STEPS) as usize).map(lift).chain([0.0]).collect()
});

/// One end of a plane's range.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    value: f32,
    /// 1 if the other samples lie above it, and −1 if below.
    inwards: f32,
}

impl Limit {
    /// The lower and the upper one, where enough of the `data` lie at it. A few thousand of them show that.
    pub(super) fn of(data: &[f32]) -> [Option<Self>; 2] {
        const PROBES: usize = 1 << 13;
        let probes: Vec<f32> = data.iter().step_by((data.len() / PROBES) | 1).copied().collect();
        let Survey { low, high, .. } = Survey::of_values(&probes);
        [(low as f32, 1.0), (high as f32, -1.0)].map(|(value, inwards)| {
            let count = probes.iter().filter(|&&probe| probe == value).count();
            let is_crowded = count > 1 && count as f64 >= LEAST_SHARE * probes.len() as f64;
            // A camera's offset is crowded too, but a sample now and then gets past it.
            let limit = Self { value, inwards };
            let is_passed = || data.par_chunks(TASK_SAMPLES).any(|run| has_nearer(run, limit, 0.0));
            (is_crowded && !is_passed()).then_some(limit)
        })
    }

    /// How far within the range a value lies.
    #[inline(always)]
    fn depth(self, value: f32) -> f32 {
        (value - self.value) * self.inwards
    }
}

/// Whether any of the `values` lies less than this `depth` within the `limit`.
#[multiversion(targets = "simd")]
fn has_nearer(values: &[f32], limit: Limit, depth: f32) -> bool {
    values.iter().fold(false, |any, &value| any | (limit.depth(value) < depth))
}

/// The noise of a plane, as it was found.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    pub(super) sigma: f32,
    /// If so, `sigma` is that at the mean brightness.
    pub(super) is_of_photons: bool,
}

/// Corrects the plane `restored` for the clipping of its `data`. Says whether there was any.
pub(super) fn declip(restored: &mut [f32], data: &[f32], grid: Grid, limit: Limit, noise: Noise) -> bool {
    if noise.sigma <= 0.0 {
        return false;
    }
    let side = CELL[usize::from(grid.0[1] == 1)];
    let cells = Grid([grid.0[0], grid.0[1].div_ceil(side), grid.0[2].div_ceil(side)]);
    let fits = fit_cells(&tallies([data, restored], NEAR * noise.sigma, limit, grid, side), cells);
    let weight = |fit: &Fit| ((fit.sigma / noise.sigma - FADING[0]) / (FADING[1] - FADING[0])).clamp(0.0, 1.0);
    let weights: Vec<f32> = fits.iter().map(weight).collect();
    let telling = fits.iter().filter(|fit| fit.is_telling && weight(fit) > 0.0);
    let squares = median(telling.clone().map(|fit| f64::from(fit.squares)));
    if !(SQUARES[0]..if noise.is_of_photons { SQUARES[1] } else { f64::INFINITY }).contains(&squares) {
        return false;
    }
    let shown = median(telling.map(|fit| f64::from(fit.sigma))) as f32;
    let is_believed = noise.is_of_photons || shown > CLEAR_EXCESS * noise.sigma;
    let sigma = if is_believed { shown.min(MOST_HIDDEN * noise.sigma) } else { noise.sigma };
    // The two cells whose middles a place lies between, and its share of the way.
    let between = |place: usize, count: usize| {
        let along = ((place as f32 + 0.5) / side as f32 - 0.5).clamp(0.0, (count - 1) as f32);
        (along as usize, (along as usize + 1).min(count - 1), along.fract())
    };
    let lifts = &LIFTS[..];
    let steps_per_depth = STEPS as f32 / sigma;
    let columns: Vec<_> = (0..grid.width()).map(|x| between(x, cells.width())).collect();
    for_chunks(restored, grid.width(), |row, values| {
        let [z, y] = grid.row_position(row);
        let (above, below, down) = between(y, cells.0[1]);
        let [above, below] = [above, below].map(|y| &weights[cells.index([z, y, 0])..][..cells.width()]);
        with_scratch(cells.width(), |sizes| {
            for ((size, above), below) in sizes.iter_mut().zip(above).zip(below) {
                *size = (above + down * (below - above)) * sigma * limit.inwards;
            }
            for (values, columns) in values.chunks_mut(RUN).zip(columns.chunks(RUN)) {
                let cells_of_run = &sizes[columns[0].0..=columns[columns.len() - 1].1];
                if cells_of_run.iter().all(|&size| size == 0.0) || !has_nearer(values, limit, REACH as f32 * sigma) {
                    continue;
                }
                for (value, &(left, right, across)) in values.iter_mut().zip(columns) {
                    let step = (limit.depth(*value) * steps_per_depth).max(0.0).min((lifts.len() - 1) as f32);
                    *value -= (sizes[left] + across * (sizes[right] - sizes[left])) * lifts[step as i32 as usize];
                }
            }
        });
    });
    true
}

/// For each cell, of the data whose restored value is `near` the limit: how many are measured, how many are at the
/// limit, and the sums of their distances from it and of the squares of those.
fn tallies([data, restored]: [&[f32]; 2], near: f32, limit: Limit, grid: Grid, side: usize) -> Vec<[f32; 4]> {
    let [depth, height, width] = grid.0;
    let mut tallies = vec![[0.0; 4]; depth * height.div_ceil(side) * width.div_ceil(side)];
    for_chunks(&mut tallies, width.div_ceil(side), |row, tallies| {
        let (z, top) = (row / height.div_ceil(side), row % height.div_ceil(side) * side);
        for (first, tallies) in (0..).step_by(RUN).zip(tallies.chunks_mut(RUN / side)) {
            let len = RUN.min(width - first);
            let mut columns = None;
            for start in (top..height.min(top + side)).map(|y| grid.index([z, y, first])) {
                if has_nearer(&restored[start..][..len], limit, near) {
                    let columns = columns.get_or_insert([[0.0; RUN]; 4]);
                    add_to_columns(&data[start..][..len], &restored[start..][..len], limit, near, columns);
                }
            }
            for (kind, sums) in columns.iter().flatten().enumerate() {
                tallies.iter_mut().zip(sums.chunks(side)).for_each(|(tally, sums)| tally[kind] = sums.iter().sum());
            }
        }
    });
    tallies
}

#[multiversion(targets = "simd")]
fn add_to_columns(data: &[f32], restored: &[f32], limit: Limit, near: f32, columns: &mut [[f32; RUN]; 4]) {
    let [measured, clipped, distances, squares] = columns;
    for (x, (&datum, &value)) in (0..RUN).zip(data.iter().zip(restored)) {
        let counts = (limit.depth(value) < near) & !datum.is_nan();
        let distance = if counts { (datum - limit.value).abs() } else { 0.0 };
        measured[x] += f32::from(counts);
        clipped[x] += f32::from(counts & (distance == 0.0));
        distances[x] += distance;
        squares[x] += distance * distance;
    }
}

/// The clipped Gaussian noise that has the tallies of a cell and its neighbours; nothing if none is clipped.
#[derive(Clone, Copy, Default)]
struct Fit {
    sigma: f32,
    /// Their mean square over its own.
    squares: f32,
    is_telling: bool,
}

fn fit_cells(tallies: &[[f32; 4]], cells: Grid) -> Vec<Fit> {
    let mut fits = vec![Fit::default(); cells.len()];
    for_chunks(&mut fits, cells.width(), |row, fits| {
        let [z, y] = cells.row_position(row);
        let around = |place: usize, axis: usize| place.saturating_sub(1)..(place + 2).min(cells.0[axis]);
        for (x, fit) in fits.iter_mut().enumerate() {
            let window = around(y, 1).flat_map(|y| around(x, 2).map(move |x| tallies[cells.index([z, y, x])]));
            let [measured, clipped, sum, squares] = window.map(|tally| tally.map(f64::from)).fold([0.0; 4], add);
            if clipped > 0.0 {
                // The share that is clipped gives z, and with it the mean gives σ.
                let place = CURVE.partition_point(|point| point.share > clipped / measured);
                let point = &CURVE[place.min(CURVE.len() - 1)];
                let sigma = sum / measured / point.mean;
                let expected = sigma * sigma * (point.z * point.mean + 1.0 - point.share);
                *fit = Fit {
                    sigma: sigma as f32,
                    squares: (squares / measured / expected) as f32,
                    is_telling: clipped >= TELLING_SHARE * measured,
                };
            }
        }
    });
    fits
}

#[cfg(test)]
mod tests {
    use rand_distr::{Distribution, Poisson};

    use super::*;
    use crate::random;
    use crate::testing::noisy;

    const GRID: Grid = Grid([1, 150, 203]);

    /// What becomes of a perfect restoration of flat `data`, which is their mean.
    fn corrected(data: &[f32], limit: Limit, sigma: f32) -> f32 {
        let mean =
            |values: &[f32]| values.iter().map(|&value| f64::from(value)).sum::<f64>() as f32 / values.len() as f32;
        let mut restored = vec![mean(data); data.len()];
        declip(&mut restored, data, GRID, limit, Noise { sigma, is_of_photons: false });
        mean(&restored)
    }

    #[test]
    fn a_clipped_flat_comes_back_at_its_true_value() {
        for (seed, truth) in [0.0, 2.0, 5.0, 10.0, 20.0].into_iter().enumerate() {
            let dark: Vec<f32> =
                noisy(&[truth; 150 * 203], 10.0, seed as u64).iter().map(|value| value.max(0.0)).collect();
            let found = corrected(&dark, Limit { value: 0.0, inwards: 1.0 }, 10.0);
            assert!((found - truth).abs() < 0.25, "{found} for {truth}");
            let bright: Vec<f32> = dark.iter().map(|value| 255.0 - value).collect();
            let found = corrected(&bright, Limit { value: 255.0, inwards: -1.0 }, 10.0);
            assert!((255.0 - found - truth).abs() < 0.25, "{found} for {truth}");
        }
    }

    #[test]
    fn noise_that_has_been_through_a_tone_curve_is_left() {
        let light = noisy(&vec![1.0; GRID.len()], 1.0, 1);
        for (power, is_corrected) in [(1.0, true), (0.6, false)] {
            let data: Vec<f32> = light.iter().map(|value| value.max(0.0).powf(power)).collect();
            let (limit, noise) = (Limit { value: 0.0, inwards: 1.0 }, Noise { sigma: 1.0, is_of_photons: false });
            assert_eq!(declip(&mut vec![1.0; data.len()], &data, GRID, limit, noise), is_corrected);
        }
    }

    #[test]
    fn a_level_that_any_sample_has_passed_is_no_limit() {
        let mut data: Vec<f32> = noisy(&vec![4.0; GRID.len()], 2.0, 1).iter().map(|value| value.max(3.0)).collect();
        assert_eq!(Limit::of(&data)[0].map(|limit| limit.value), Some(3.0));
        data[1] = 2.0;
        assert!(Limit::of(&data)[0].is_none());
    }

    #[test]
    fn counts_of_no_photons_are_not_clipped() {
        let counts: Vec<f32> = Poisson::new(0.7).unwrap().sample_iter(random::generator(1)).take(GRID.len()).collect();
        assert!((corrected(&counts, Limit { value: 0.0, inwards: 1.0 }, 5.0) - 0.7).abs() < 0.02);
        assert!((corrected(&counts, Limit { value: 0.0, inwards: 1.0 }, 1.5) - 0.7).abs() < 0.02);
    }
}
