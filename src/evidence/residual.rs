//! Tests of what a fit leaves over, for structure that white noise would not have.

use super::Levels;
use super::terms::Term;
use crate::array::Grid;
use crate::array::statistics::median;
use crate::array::vector::dot;

/// A smaller pool of coefficients says too little of its variance.
const LEAST_COUNT: f64 = 8.0;
/// The side of a JPEG's blocks.
const BLOCK: usize = 8;
/// Lines that are examined for them, and the fewest blocks along a line.
const LINES: usize = 128;
const LEAST_BLOCKS: usize = 8;
/// Gaps must leave as many steps at each place in a block as the smallest picture has, or chance decides.
const LEAST_STEPS: usize = (LEAST_BLOCKS - 1) * LEAST_BLOCKS * BLOCK;

/// The divergence, in nats per coefficient, of the data's spectrum from the one that the fit expects. The residual
/// is the same spectrum under a known filter, so this is 0 if that is noise and lost signal as modelled.
pub(crate) fn spectral_misfit(terms: &[Term], exponent: f64, levels: Levels) -> f64 {
    let (mut divergence, mut counts) = (0.0, 0.0);
    for [count, energy, gain, t] in terms.iter().map(|term| term.widened()) {
        if count >= LEAST_COUNT && t > 0.0 && energy > 0.0 {
            let ratio = energy / count / (levels.sigma.powi(2) * (1.0 + gain / (levels.lambda * t.powf(exponent))));
            // Chance alone gives each pool a half.
            divergence += 0.5 * (count * (ratio - 1.0 - ratio.ln()) - 1.0);
            counts += count;
        }
    }
    Some(divergence / counts).filter(|misfit| misfit.is_finite()).map_or(0.0, |misfit| misfit.max(0.0))
}

/// How many times larger the steps across a grid of 8 × 8 blocks are than those within them; about 1 without one.
pub(crate) fn blockiness(plane: &[f32], grid: Grid) -> Option<f64> {
    let [_, height, width] = grid.0;
    let along = |len: usize, stride: usize, lines: usize, line_stride: usize| {
        let mut sums = [0.0f64; BLOCK];
        let mut counts = [0; BLOCK];
        let len = ((len - 3).min(LINES * BLOCK)) / BLOCK * BLOCK;
        for line in (0..lines).step_by((lines / LINES) | 1).map(|line| &plane[line * line_stride..]) {
            for place in 0..len {
                // A third difference is blind to slopes, and its root keeps a few real edges from deciding.
                let [a, b, c, d] = [0, 1, 2, 3].map(|offset| line[(place + offset) * stride]);
                let step = (a - 3.0 * b + 3.0 * c - d).abs().sqrt();
                if !step.is_nan() {
                    sums[place % BLOCK] += f64::from(step);
                    counts[place % BLOCK] += 1;
                }
            }
        }
        let steps: [f64; BLOCK] = std::array::from_fn(|phase| sums[phase] / counts[phase] as f64);
        let ratio = (steps.iter().copied().fold(0.0, f64::max) / median(steps)).powi(2);
        (counts.iter().all(|&count| count >= LEAST_STEPS) && ratio.is_finite()).then_some(ratio)
    };
    if height.min(width) < LEAST_BLOCKS * BLOCK {
        return None;
    }
    Some(along(width, 1, height, width)?.min(along(height, width, width, 1)?))
}

/// The correlation of each value with the next.
pub(crate) fn neighbour_correlation(residual: &[f32]) -> Option<f64> {
    let next = residual.get(1..)?;
    Some(dot(&residual[..next.len()], next) / dot(residual, residual)).filter(|correlation| correlation.is_finite())
}

/// Whether repeating the frame makes a step at its edges far larger than those between its neighbouring rows.
pub(crate) fn is_torn(plane: &[f32], grid: Grid) -> bool {
    /// In a periodic frame the ratio is about 1.
    const TORN_RATIO: f64 = 4.0;
    /// Fewer lines than this may differ so much by chance.
    const LEAST_LINES: usize = 16;
    grid.axes().filter(|&axis| grid.len() / grid.0[axis] >= LEAST_LINES).any(|axis| {
        let side = grid.0[axis];
        let stride = grid.stride(axis);
        let step = |from: usize, to: usize| -> f64 {
            let pairs = plane
                .chunks(side * stride)
                .flat_map(|block| block[from * stride..][..stride].iter().zip(&block[to * stride..]));
            pairs.map(|(a, b)| f64::from((a - b).abs().max(0.0))).sum()
        };
        step(side - 1, 0) > TORN_RATIO * (step(0, 1) + step(side - 2, side - 1)) / 2.0
    })
}
