//! The regularised inverse for denoising a picture under first differences.
//!
//! After a cosine transform of the rows, each column is a system (d + weight·L)u = x, where L is the second difference
//! with mirrored ends. That matrix is d over the product of the filter y ← y + rate·(x − y) and its reverse, if
//! (1 − rate)/rate² = weight/d. Bands of rows are filtered while they are in the cache, so the columns cost no pass of
//! their own: the first visit finds what each band hands on to its neighbours, and the second uses that.

use std::f32::consts::PI;
use std::sync::Arc;

use multiversion::multiversion;
use rayon::prelude::*;

use super::LeastSquares;
use super::inverse::Inverse;
use crate::array::Grid;
use crate::array::vector::add_scaled_here;
use crate::operator::difference::Difference;
use crate::operator::penalty::Damping;
use crate::transform::{CosineRows, Edge};

/// Rows in a band. Those of a large photograph then fit the second-level cache.
const BAND: usize = 24;

pub(super) struct RecursiveInverse {
    grid: Grid,
    data: Arc<Vec<f32>>,
    rows: CosineRows,
    /// The eigenvalues of TᵀT along X.
    roughness: Vec<f32>,
    /// For each column of the plane at hand: the filter's rate, and 1/d.
    rates: Vec<f32>,
    gains: Vec<f32>,
    /// For each of its bands, two rows: the state of the filter that goes down, and of the one that goes up.
    states: Vec<f32>,
}

impl RecursiveInverse {
    pub(super) fn suits(problem: &LeastSquares<'_>, difference: &Difference) -> bool {
        let operator = &problem.operator;
        let is_picture = operator.grid().axes().eq([1, 2]) && operator.slices().axis == 0;
        let is_direct = operator.is_identity() && operator.weights().is_none();
        is_picture && is_direct && operator.basis().edge() == Edge::Mirror && difference.is_gradient()
    }

    pub(super) fn new(grid: Grid, data: Arc<Vec<f32>>) -> Self {
        let [_, height, width] = grid.0;
        Self {
            grid,
            data,
            rows: CosineRows::new(width),
            roughness: (0..width).map(|k| (2.0 * libm::sinf(PI * k as f32 / (2 * width) as f32)).powi(2)).collect(),
            rates: vec![0.0; width],
            gains: vec![0.0; width],
            states: vec![0.0; 2 * width * height.div_ceil(BAND)],
        }
    }

    /// From the states that leave each band if none enters it, to those that do enter it.
    fn hand_on(&mut self) {
        let [_, height, width] = self.grid.0;
        let bands = height.div_ceil(BAND);
        for (x, &rate) in self.rates.iter().enumerate() {
            let kept = 1.0 - f64::from(rate);
            let [whole, last] = [BAND, height - (bands - 1) * BAND].map(|rows| kept.powi(rows as i32));
            let through = |band: usize| if band + 1 == bands { last } else { whole };
            let place = |band: usize, way: usize| (2 * band + way) * width + x;
            let states = &mut self.states;
            let step = |way: usize| {
                let states = &*states;
                move |state: f64, band: usize| through(band) * state + f64::from(states[place(band, way)])
            };
            let (at_bottom, at_top) = ((0..bands).fold(0.0, step(0)), (0..bands).rev().fold(0.0, step(1)));
            // What leaves through a mirror comes back in, going the other way.
            let all = kept.powi(height as i32);
            let mut entering = [at_top + all * at_bottom, at_bottom + all * at_top].map(|sum| sum / (1.0 - all * all));
            for number in 0..bands {
                for (way, band) in [number, bands - 1 - number].into_iter().enumerate() {
                    let own = std::mem::replace(&mut states[place(band, way)], entering[way] as f32);
                    entering[way] = through(band) * entering[way] + f64::from(own);
                }
            }
        }
    }
}

impl Inverse for RecursiveInverse {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        /// A slower filter leaves a column flat all the same.
        const LEAST_RATE: f32 = 1e-9;
        let width = self.grid.width();
        for (number, plane) in image.chunks_mut(self.grid.len()).enumerate() {
            let weight = damping.weights[number % damping.weights.len()];
            for ((rate, gain), roughness) in self.rates.iter_mut().zip(&mut self.gains).zip(&self.roughness) {
                *gain = (1.0 + damping.identity + weight * roughness).recip();
                *rate = (2.0 / (1.0 + (1.0 + 4.0 * weight * *gain).sqrt())).max(LEAST_RATE);
            }
            let data = self.data[number * self.grid.len()..].par_chunks(BAND * width);
            let bands = plane.par_chunks_mut(BAND * width).zip(self.states.par_chunks_mut(2 * width));
            bands.zip(data).for_each(|((band, states), data)| {
                for (pair, data) in band.chunks_mut(2 * width).zip(data.chunks(2 * width)) {
                    add_scaled_here(pair, 1.0, data);
                    self.rows.forward(pair);
                }
                find_leaving(band, &self.rates, states);
            });
            self.hand_on();
            plane.par_chunks_mut(BAND * width).zip(self.states.par_chunks_mut(2 * width)).for_each(|(band, states)| {
                filter(band, &self.rates, &self.gains, states);
                band.chunks_mut(2 * width).for_each(|pair| self.rows.inverse(pair));
            });
        }
        0.0
    }
}

#[multiversion(targets = "simd")]
fn find_leaving(band: &[f32], rates: &[f32], states: &mut [f32]) {
    states.fill(0.0);
    let (down, up) = states.split_at_mut(rates.len());
    for (upper, lower) in band.chunks_exact(rates.len()).zip(band.chunks_exact(rates.len()).rev()) {
        for (states, row) in [(&mut *down, upper), (&mut *up, lower)] {
            for ((state, value), rate) in states.iter_mut().zip(row).zip(rates) {
                *state += rate * (value - *state);
            }
        }
    }
}

/// Down the band and up again, from the `states` that enter it.
#[multiversion(targets = "simd")]
fn filter(band: &mut [f32], rates: &[f32], gains: &[f32], states: &mut [f32]) {
    let (states, from_below) = states.split_at_mut(rates.len());
    for row in band.chunks_exact_mut(rates.len()) {
        for ((value, state), rate) in row.iter_mut().zip(&mut *states).zip(rates) {
            *state += rate * (*value - *state);
            *value = *state;
        }
    }
    // Both filters together give the row below the band this mean of what each gives alone.
    for ((state, below), rate) in states.iter_mut().zip(&*from_below).zip(rates) {
        *state += (below - *state) / (2.0 - rate);
    }
    for row in band.chunks_exact_mut(rates.len()).rev() {
        for (((value, state), rate), gain) in row.iter_mut().zip(&mut *states).zip(rates).zip(gains) {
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
