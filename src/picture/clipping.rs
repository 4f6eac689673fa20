//! Highlights that are clipped at the top of their range.

use super::Picture;
use crate::array::parallel::sum_spans;
use crate::array::{Grid, Samples};

/// A plateau has at least this many samples.
const LEAST_PLATEAU: f64 = 4.0;
/// The first step down from a clipped highlight is about half of the second, and more if the blur is narrow. From a
/// smooth top it is far less, and from a painted region there is no second.
const FIRST_STEP_SHARES: std::ops::RangeInclusive<f64> = 0.3..=8.0;
/// A first step of fewer quanta than this is rounding.
const LEAST_STEP: f64 = 1.5;

/// Whether the values pile up at their `highest`, as a saturated sensor's do whatever its bits.
pub(super) fn piles_up(picture: &Picture, highest: f64, quantum: f64) -> bool {
    let Picture { samples, grid, .. } = picture;
    let [count] = sum_spans(samples.len(), |span| match samples {
        Samples::Single(values) => [values[span].iter().filter(|&&value| value == highest as f32).count() as f64],
        Samples::Double(values) => [values[span].iter().filter(|&&value| value == highest).count() as f64],
    });
    if count < LEAST_PLATEAU {
        return false;
    }
    let [mut rims, mut first_steps, mut second_steps, mut pairs, mut ties] = [0.0; 5];
    for row in (0..samples.len()).step_by(grid.width()) {
        for start in row..(row + grid.width()).saturating_sub(3) {
            let four = [0, 1, 2, 3].map(|step| samples.get(start + step));
            if four[0] < highest && four[1] < highest {
                pairs += 1.0;
                ties += f64::from(four[0] == four[1]);
            }
            for [inner, rim, first, second] in [four, [four[3], four[2], four[1], four[0]]] {
                if inner == highest && rim == highest && first < highest && second.is_finite() {
                    rims += 1.0;
                    first_steps += highest - first;
                    second_steps += first - second;
                }
            }
        }
    }
    // A drawing has plateaus at every level.
    let is_noisy = ties < pairs / 2.0;
    is_noisy
        && rims >= LEAST_PLATEAU
        && first_steps > LEAST_STEP * quantum * rims
        && FIRST_STEP_SHARES.contains(&(first_steps / second_steps))
}

/// The samples at `ceilings` (one for each plane) with a neighbour there along every axis. Noise that touches the
/// ceiling here and there does no harm.
pub(super) fn clipped(planes: &[f32], grid: Grid, ceilings: &[f32]) -> Vec<usize> {
    let mut found = Vec::new();
    for (number, (plane, &ceiling)) in planes.chunks(grid.len()).zip(ceilings).enumerate() {
        let is_high = |index: usize| plane.get(index).is_some_and(|&value| value >= ceiling);
        let has_neighbour =
            |index: usize, stride: usize| is_high(index + stride) || is_high(index.wrapping_sub(stride));
        let in_patch = |index: &usize| {
            is_high(*index) && grid.axes().rev().take(2).all(|axis| has_neighbour(*index, grid.stride(axis)))
        };
        found.extend((0..grid.len()).filter(in_patch).map(|index| number * grid.len() + index));
    }
    found
}

/// The bright neighbours of `clipped` samples. They lie on the flank of a highlight of unknown height, and fitting
/// them makes it ring. Dark ones, such as print on white paper, are detail.
pub(super) fn flanks(planes: &[f32], grid: Grid, ceilings: &[f32], clipped: &[usize]) -> Vec<usize> {
    let neighbours = |&index: &usize| {
        let position = grid.position(index);
        grid.axes().flat_map(move |axis| {
            let [before, after] = [position[axis] > 0, position[axis] + 1 < grid.0[axis]];
            [before.then(|| index - grid.stride(axis)), after.then(|| index + grid.stride(axis))].into_iter().flatten()
        })
    };
    // Planes have a mean of 0, so this is halfway from it to the ceiling.
    let is_flank = |index: &usize| (0.5..1.0).contains(&(planes[*index] / ceilings[index / grid.len()]));
    clipped.iter().flat_map(neighbours).filter(is_flank).collect()
}
