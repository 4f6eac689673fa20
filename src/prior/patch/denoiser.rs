//! The patch denoiser. Its algebra is that of Herbreteau and Kervrann's NL-Ridge, in the space of a group's patches.
//!
//! Each pass fits to the result of the last, and the later ones filter data with most of the noise gone.

use half::bf16;

use super::SIDE;
use super::pass::Pass;
use super::search::Search;
use crate::array::parallel::for_spans;
use crate::array::{Grid, vector};
use crate::control::Progress;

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
pub(super) fn denoise(data: &[f32], grid: Grid, search: Search, sigma: f32, progress: &Progress) -> Vec<f32> {
    let mut estimate = vector::copy(data);
    let mut removed = Vec::new();
    let mut noise_kept = 1.0;
    for stage in &STAGES {
        if stage.noise_kept < noise_kept {
            remove_more(&mut removed, data, &estimate, stage.noise_kept / noise_kept);
            noise_kept = stage.noise_kept;
        }
        let pass = Pass {
            grid,
            search,
            data,
            sigma,
            removed: &removed,
            noise_kept,
            ridge: stage.ridge * (SIDE * SIDE) as f32 * sigma * sigma,
            steepenings: stage.steepenings,
            offset: stage.offset,
        };
        let progress = progress.part(1.0 / STAGES.len() as f64);
        if stage.has_large_groups {
            pass.run::<32>(&mut estimate, &progress);
        } else {
            pass.run::<16>(&mut estimate, &progress);
        }
    }
    estimate
}

/// Of what still lies between the data and the `estimate`, leaves only the share `kept`.
fn remove_more(removed: &mut Vec<bf16>, data: &[f32], estimate: &[f32], kept: f32) {
    removed.resize(data.len(), bf16::ZERO);
    for_spans(removed, |span, removed| {
        for (removed, (datum, estimate)) in removed.iter_mut().zip(data[span.clone()].iter().zip(&estimate[span])) {
            *removed = bf16::from_f32(kept * removed.to_f32() + (1.0 - kept) * (datum - estimate));
        }
    });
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
            let result = denoise(&data, grid, Search::QUICK, sigma, &Progress::default());
            result.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f32>() / grid.len() as f32
        });
        assert!(grain.is_sorted_by(|weaker, stronger| *stronger < weaker + 2e-4) && grain[1] < 0.01, "{grain:?}");
    }
}
