//! The regularised inverse for denoising a picture under first differences.
//!
//! After a cosine transform of the rows, each column is a tridiagonal system. A recursive filter solves that, once down
//! and once up, in half the time of a transform of the columns and its inverse.

use std::f32::consts::PI;
use std::sync::Arc;

use multiversion::multiversion;
use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::LeastSquares;
use super::inverse::Inverse;
use crate::array::Grid;
use crate::array::grid::mirror;
use crate::array::parallel::{for_chunks, with_scratch};
use crate::array::vector::add_scaled_here;
use crate::operator::difference::Difference;
use crate::operator::penalty::Damping;
use crate::transform::{CosineRows, Edge};

/// Columns that are filtered together: enough for the memory to stream, few enough to be in the cache on the way up.
const STRIP: usize = 768;
/// After this many of its time constants, the filter has forgotten its start to single precision.
const TIME_CONSTANTS: f32 = 17.0;

pub(super) struct RecursiveInverse {
    grid: Grid,
    data: Arc<Vec<f32>>,
    rows: CosineRows,
    /// The eigenvalues of TᵀT along X.
    roughness: Vec<f32>,
}

impl RecursiveInverse {
    pub(super) fn suits(problem: &LeastSquares<'_>, difference: &Difference) -> bool {
        let operator = &problem.operator;
        let is_picture = operator.grid().axes().eq([1, 2]) && operator.slices().axis == 0;
        let is_direct = operator.is_identity() && operator.weights().is_none();
        is_picture && is_direct && operator.basis().edge() == Edge::Mirror && difference.is_gradient()
    }

    pub(super) fn new(grid: Grid, data: Arc<Vec<f32>>) -> Self {
        let width = grid.width();
        let roughness = (0..width).map(|k| (2.0 * libm::sinf(PI * k as f32 / (2 * width) as f32)).powi(2)).collect();
        Self { grid, data, rows: CosineRows::new(width), roughness }
    }
}

impl Inverse for RecursiveInverse {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        let [_, height, width] = self.grid.0;
        for_chunks(image, 2 * width, |pair, rows| {
            add_scaled_here(rows, 1.0, &self.data[2 * pair * width..]);
            self.rows.forward(rows);
        });
        image.par_chunks_mut(self.grid.len()).enumerate().for_each(|(number, plane)| {
            let weight = damping.weights[number % damping.weights.len()];
            let mut plane = ArrayViewMut2::from_shape((height, width), plane).expect("a whole plane");
            let strips = plane.axis_chunks_iter_mut(Axis(1), STRIP).into_par_iter();
            strips.zip(self.roughness.par_chunks(STRIP)).for_each(|(strip, roughness)| {
                with_scratch(4 * roughness.len(), |scratch| {
                    solve_columns(strip, roughness, 1.0 + damping.identity, weight, scratch);
                });
            });
        });
        for_chunks(image, 2 * width, |_, rows| self.rows.inverse(rows));
        0.0
    }
}

/// Solves (d + weight·L)u = x for each column, where L is the second difference with mirrored ends and d is `identity`
/// plus `weight` times the column's `roughness`. That matrix is d over the product of y ← y + rate·(x − y) and its
/// reverse, if (1 − rate)/rate² = weight/d.
#[multiversion(targets = "simd")]
fn solve_columns(
    mut strip: ArrayViewMut2<'_, f32>,
    roughness: &[f32],
    identity: f32,
    weight: f32,
    scratch: &mut [f32],
) {
    let (height, width) = strip.dim();
    let (constants, states) = scratch.split_at_mut(2 * width);
    let ((gains, rates), (states, of_ones)) = (constants.split_at_mut(width), states.split_at_mut(width));
    for x in 0..width {
        gains[x] = (identity + weight * roughness[x]).recip();
        rates[x] = 2.0 / (1.0 + (1.0 + 4.0 * weight * gains[x]).sqrt());
    }

    // The filter comes in through the mirror image. A whole period of that, at the weight of one, is as good as all.
    states.fill(0.0);
    of_ones.fill(0.0);
    for y in (0..((TIME_CONSTANTS / rates[0]) as usize).min(2 * height)).rev() {
        let row = &strip.row(mirror(y as isize, height)).to_slice().expect("a row is contiguous")[..width];
        for x in 0..width {
            states[x] += rates[x] * (row[x] - states[x]);
            of_ones[x] += rates[x] * (1.0 - of_ones[x]);
        }
    }
    states.iter_mut().zip(&*of_ones).for_each(|(state, weight)| *state /= weight);

    for y in 0..height {
        let row = strip.row_mut(y).into_slice().expect("a row is contiguous");
        for ((value, state), rate) in row.iter_mut().zip(&mut *states).zip(&*rates) {
            *state += rate * (*value - *state);
            *value = *state;
        }
    }
    // By symmetry, the way up starts where the way down ends.
    for y in (0..height).rev() {
        let row = strip.row_mut(y).into_slice().expect("a row is contiguous");
        for (((value, state), rate), gain) in row.iter_mut().zip(&mut *states).zip(&*rates).zip(&*gains) {
            *state += rate * (*value - *state);
            *value = gain * *state;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::ForwardModel;
    use crate::operator::kernel::Kernel;
    use crate::operator::penalty::Differences;
    use crate::random;

    #[test]
    fn it_is_the_inverse_that_the_transform_of_both_axes_gives() {
        for grid in [Grid([1, 2, 2]), Grid([1, 7, 5]), Grid([1, 301, 401])] {
            let operator = ForwardModel::convolution(&Kernel::IDENTITY, grid, Edge::Mirror);
            let problem = LeastSquares::new(operator, random::normal(3 * grid.len(), 1));
            let difference = problem.operator.difference(Differences::GRADIENT);
            assert!(RecursiveInverse::suits(&problem, &difference));
            for (weights, identity) in [([0.0, 0.3, 5.0], 0.0), ([2.0, 1e4, 1e11], 0.7)] {
                let damping = Damping { symbol: difference.symbol(), weights: &weights, identity };
                let [mut own, mut expected] = [0; 2].map(|_| random::normal(3 * grid.len(), 2));
                RecursiveInverse::new(grid, problem.data.clone()).solve(&damping, &mut own);
                problem.inverse(&[]).solve(&damping, &mut expected);
                let worst = own.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max);
                assert!(worst < 1e-5, "{grid:?} {weights:?}: {worst}");
            }
        }
    }
}
