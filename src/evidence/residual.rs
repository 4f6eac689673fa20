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

/// A frame with a mount has four edges along an axis, and a few more lines may fall at one place in a block.
const MOST_RULED_LINES: usize = 6;
/// Patches mend a compressed photograph best when they are told of this many times the excess of its steps.
const ERROR_PER_STEP: f64 = 0.8;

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

/// The steps across a grid of 8 × 8 blocks.
#[derive(Clone, Copy)]
pub(crate) struct BlockGrid {
    /// How many times larger they are than those within the blocks; about 1 without a grid.
    pub(crate) ratio: f64,
    /// About the standard deviation of the error that leaves such steps.
    pub(crate) error: f64,
}

impl BlockGrid {
    /// Along the axis that shows it less. `None` if the plane is too small to tell.
    pub(crate) fn of(plane: &[f32], grid: Grid) -> Option<Self> {
        let [_, height, width] = grid.0;
        if height.min(width) < LEAST_BLOCKS * BLOCK {
            return None;
        }
        let across = Self::along(plane, [width, 1], [height, width])?;
        let down = Self::along(plane, [height, width], [width, 1])?;
        Some(if across.ratio < down.ratio { across } else { down })
    }

    /// A line has `len` samples, `stride` apart.
    fn along(plane: &[f32], [len, stride]: [usize; 2], [lines, line_stride]: [usize; 2]) -> Option<Self> {
        let len = ((len - 3).min(LINES * BLOCK)) / BLOCK * BLOCK;
        let mut sums = vec![0.0f64; len];
        let mut counts = vec![0; len];
        let mut tally = |line: usize, place: usize| {
            // A third difference is blind to slopes, and its root keeps a few real edges from deciding.
            let [a, b, c, d] = [0, 1, 2, 3].map(|offset| plane[line * line_stride + (place + offset) * stride]);
            let step = (a - 3.0 * b + 3.0 * c - d).abs().sqrt();
            if !step.is_nan() {
                sums[place] += f64::from(step);
                counts[place] += 1;
            }
        };
        // Either way, the inner loop runs along the rows.
        let chosen = (0..lines).step_by((lines / LINES) | 1);
        if stride == 1 {
            chosen.for_each(|line| (0..len).for_each(|place| tally(line, place)));
        } else {
            (0..len).for_each(|place| chosen.clone().for_each(|line| tally(line, place)));
        }
        let places = |phase: usize| (phase..len).step_by(BLOCK).filter(|&place| counts[place] > 0);
        if (0..BLOCK).any(|phase| places(phase).map(|place| counts[place]).sum::<usize>() < LEAST_STEPS) {
            return None;
        }
        let without = |ruled_lines: usize| {
            let typical = |phase: usize| {
                let mut steps: Vec<f64> = places(phase).map(|place| sums[place] / counts[place] as f64).collect();
                steps.sort_by(f64::total_cmp);
                steps.truncate(steps.len() - (steps.len() / 3).min(ruled_lines));
                (steps.iter().sum::<f64>() / steps.len() as f64).powi(2)
            };
            let steps: [f64; BLOCK] = std::array::from_fn(typical);
            let [across, within] = [steps.into_iter().fold(0.0, f64::max), median(steps)];
            let error = ERROR_PER_STEP * (across * across - within * within).sqrt();
            Some(Self { ratio: across / within, error }).filter(|grid| grid.ratio.is_finite())
        };
        // A grid has a step in every block, so it shows with and without the largest. A frame has only those, and a
        // drawing has next to nothing else.
        let (all, most) = (without(0)?, without(MOST_RULED_LINES));
        Some(most.filter(|most| most.ratio < all.ratio).unwrap_or(all))
    }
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
