//! The patch denoiser. Its algebra is that of Herbreteau and Kervrann's NL-Ridge, in the space of a group's patches.
//!
//! Each pass fits to the result of the last, and the later ones filter data with most of the noise gone.

use super::SIDE;
use super::pass::{Pass, filter_sets};
use crate::array::{Grid, smoothing, vector};
use crate::control::Progress;

/// The noise that has been removed is measured over this many pixels each way.
const REMOVED_REACH: usize = 5;

struct Stage {
    /// Whether its groups have 32 patches, and not 16. A fit to noisy patches needs fewer than a patch has samples.
    has_large_groups: bool,
    /// In units of a patch's noise energy.
    ridge: f32,
    steepenings: usize,
    /// The share of the noise that is left in what it filters.
    noise_kept: f32,
    offset: usize,
}

/// Tuned together for PSNR on photographs with white noise.
const STAGES: [Stage; 4] = [
    Stage { has_large_groups: false, ridge: 3.0, steepenings: 2, noise_kept: 1.0, offset: 0 },
    Stage { has_large_groups: true, ridge: 0.75, steepenings: 1, noise_kept: 1.0, offset: 2 },
    Stage { has_large_groups: true, ridge: 2.0, steepenings: 1, noise_kept: 0.35, offset: 1 },
    Stage { has_large_groups: true, ridge: 2.0, steepenings: 1, noise_kept: 0.12, offset: 3 },
];

/// Removes white noise of level `sigma` from planes that share their structure, which the first shows best.
pub(super) fn denoise(data: &[f32], grid: Grid, reach: [usize; 3], sigma: f32, progress: &Progress) -> Vec<f32> {
    let mut noisy = data.to_vec();
    let mut estimate: Option<Vec<f32>> = None;
    let mut noise_kept = 1.0;
    for stage in &STAGES {
        let pilot = estimate.as_deref().unwrap_or(data);
        let mut noise_left = None;
        if stage.noise_kept < noise_kept {
            let share = stage.noise_kept / noise_kept;
            vector::combine(&mut noisy, pilot, move |noisy, pilot| pilot + share * (noisy - pilot));
            noise_kept = stage.noise_kept;
            noise_left = Some(variance_left(data, &noisy, grid, sigma, noise_kept));
        }
        let pass = Pass {
            grid,
            reach,
            noisy: &noisy,
            pilot,
            noise_left: noise_left.as_deref(),
            ridge: stage.ridge * (SIDE * SIDE) as f32 * sigma * sigma,
            steepenings: stage.steepenings,
            offset: stage.offset,
        };
        let progress = progress.part(1.0 / STAGES.len() as f64);
        estimate = Some(if stage.has_large_groups { pass.run::<32>(&progress) } else { pass.run::<16>(&progress) });
    }
    estimate.unwrap_or(noisy)
}

/// For each set of planes, the share of the noise's variance that `noisy` still has, judged by what it has lost.
fn variance_left(data: &[f32], noisy: &[f32], grid: Grid, sigma: f32, noise_kept: f32) -> Vec<f32> {
    let len = grid.len();
    let planes = data.len() / len;
    let mut left = vec![0.0; filter_sets(planes).count() * len];
    for (set, left) in filter_sets(planes).zip(left.chunks_mut(len)) {
        let scale = (sigma * (set.len() as f32).sqrt()).max(f32::MIN_POSITIVE).recip();
        for plane in set {
            let removed = data[plane * len..].iter().zip(&noisy[plane * len..]);
            for (energy, (data, noisy)) in left.iter_mut().zip(removed) {
                *energy += ((data - noisy) * scale).powi(2);
            }
        }
        smoothing::box_mean(left, grid, REMOVED_REACH);
        vector::map(left, move |removed| (1.0 - removed.max(0.0).sqrt()).max(noise_kept).powi(2));
    }
    left
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noisy;

    #[test]
    fn a_higher_level_never_leaves_more_grain() {
        let grid = Grid([1, 64, 70]);
        let data = noisy(&vec![0.5; grid.len()], 0.1, 1);
        let grain = [0.05, 0.1, 0.15, 0.3, 1.0, 100.0].map(|sigma| {
            let result = denoise(&data, grid, [0, 12, 16], sigma, &Progress::default());
            result.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f32>() / grid.len() as f32
        });
        assert!(grain.is_sorted_by(|weaker, stronger| *stronger < weaker + 2e-4) && grain[1] < 0.01, "{grain:?}");
    }
}
