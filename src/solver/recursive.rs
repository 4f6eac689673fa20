//! The regularised inverse for denoising a picture under first differences.
//!
//! After a cosine transform of the rows, each column is a system (d + weight·L)u = x, where L is the second difference
//! with mirrored ends. That matrix is d over the product of the filter y ← y + rate·(x − y) and its reverse, if
//! (1 − rate)/rate² = weight/d. Bands of rows are filtered while they are in the cache, so the columns cost no pass of
//! their own: the first visit finds what each band hands on to its neighbours, and the second uses that.

use std::f32::consts::PI;
use std::sync::Arc;

use multiversion::multiversion;
use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::LeastSquares;
use super::inverse::{FillRow, Inverse};
use crate::array::Grid;
use crate::array::vector::add_scaled_here;
use crate::operator::difference::Difference;
use crate::operator::penalty::Damping;
use crate::transform::transport::ROWS_IN_LINE;
use crate::transform::{CosineRows, Edge};

/// Rows in a band. Those of a large photograph fit the second-level cache.
const BAND: usize = ROWS_IN_LINE;

pub(super) struct RecursiveInverse {
    grid: Grid,
    data: Arc<Vec<f32>>,
    rows: CosineRows,
    /// The eigenvalues of TᵀT along X.
    roughness: Vec<f32>,
    planes: Vec<Filters>,
    /// For each band and plane, two rows: the state of the filter that goes down, and of the one that goes up.
    states: Vec<f32>,
}

/// For each column of a plane: the filter's rate, and 1/d.
#[derive(Clone)]
struct Filters {
    rates: Vec<f32>,
    gains: Vec<f32>,
}

impl RecursiveInverse {
    pub(super) fn suits(problem: &LeastSquares<'_>, difference: &Difference) -> bool {
        let operator = &problem.operator;
        let is_picture = operator.grid().axes().eq([1, 2]) && operator.slices().axis == 0;
        let is_direct = operator.is_identity() && operator.weights().is_none();
        is_picture && is_direct && operator.basis().edge() == Edge::Mirror && difference.gradient().is_some()
    }

    pub(super) fn new(grid: Grid, data: Arc<Vec<f32>>) -> Self {
        let [_, height, width] = grid.0;
        let planes = data.len() / grid.len();
        Self {
            grid,
            data,
            rows: CosineRows::new(width),
            roughness: (0..width).map(|k| (2.0 * libm::sinf(PI * k as f32 / (2 * width) as f32)).powi(2)).collect(),
            planes: vec![Filters { rates: vec![0.0; width], gains: vec![0.0; width] }; planes],
            states: vec![0.0; height.div_ceil(BAND) * planes * 2 * width],
        }
    }

    fn set_filters(&mut self, damping: &Damping<'_>) {
        /// A slower filter leaves a column flat all the same.
        const LEAST_RATE: f32 = 1e-9;
        for (Filters { rates, gains }, weight) in self.planes.iter_mut().zip(damping.weights.iter().cycle()) {
            for ((rate, gain), roughness) in rates.iter_mut().zip(gains).zip(&self.roughness) {
                *gain = (1.0 + damping.identity + weight * roughness).recip();
                *rate = (2.0 / (1.0 + (1.0 + 4.0 * weight * *gain).sqrt())).max(LEAST_RATE);
            }
        }
    }

    /// `fill` gives the rows of r, unless the `image` holds them.
    fn invert(&mut self, damping: &Damping<'_>, fill: Option<&FillRow<'_>>, image: &mut [f32]) {
        self.set_filters(damping);
        let Self { grid, data, rows, planes, states, .. } = self;
        let width = grid.width();
        for_bands(*grid, image, states, |plane, first_row, band, states| {
            for (row, values) in (plane * grid.rows() + first_row..).zip(band.chunks_exact_mut(width)) {
                if let Some(fill) = fill {
                    fill(row, values);
                }
                add_scaled_here(values, 1.0, &data[row * width..]);
            }
            rows.forward(band);
            find_leaving(band, &planes[plane].rates, states);
        });
        for (plane, filters) in planes.iter().enumerate() {
            hand_on(&filters.rates, grid.rows(), &mut states[plane * 2 * width..], planes.len() * 2 * width);
        }
        for_bands(*grid, image, states, |plane, _, band, states| {
            filter(band, &planes[plane].rates, &planes[plane].gains, states);
            rows.inverse(band);
        });
    }
}

impl Inverse for RecursiveInverse {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        self.invert(damping, None, image);
        0.0
    }

    fn solve_rows(&mut self, damping: &Damping<'_>, _: usize, fill: &FillRow<'_>, image: &mut Vec<f32>) -> f64 {
        self.invert(damping, Some(fill), image);
        0.0
    }
}

/// Calls `work(plane, first row, band, its states)`. A band's planes follow each other, as they share what r is made of.
fn for_bands(
    grid: Grid,
    image: &mut [f32],
    states: &mut [f32],
    work: impl Fn(usize, usize, &mut [f32], &mut [f32]) + Sync,
) {
    let (width, planes) = (grid.width(), image.len() / grid.len());
    let mut image = ArrayViewMut2::from_shape((planes, grid.len()), image).expect("whole planes");
    let bands = image.axis_chunks_iter_mut(Axis(1), BAND * width).into_par_iter();
    bands.zip(states.par_chunks_mut(planes * 2 * width)).enumerate().for_each(|(number, (mut bands, states))| {
        for (plane, (band, states)) in bands.rows_mut().into_iter().zip(states.chunks_mut(2 * width)).enumerate() {
            work(plane, number * BAND, band.into_slice().expect("rows are contiguous"), states);
        }
    });
}

/// From the states that leave each band of a plane if none enters it, to those that do enter it. One band's are
/// `stride` from the next's.
#[multiversion(targets = "simd")]
fn hand_on(rates: &[f32], height: usize, states: &mut [f32], stride: usize) {
    /// Columns that are followed side by side.
    const COLUMNS: usize = 64;
    let bands = height.div_ceil(BAND);
    for (first, own_rates) in (0..).step_by(COLUMNS).zip(rates.chunks(COLUMNS)) {
        let count = own_rates.len();
        let whole = shares_kept::<COLUMNS>(own_rates, BAND);
        let last = shares_kept(own_rates, height - (bands - 1) * BAND);
        // Of the band that a filter meets at this step, going down or up: what it lets through, and its state's place.
        let met = |way: usize, step: usize| {
            let band = if way == 0 { step } else { bands - 1 - step };
            (if band + 1 == bands { &last } else { &whole }, band * stride + way * rates.len() + first)
        };
        let mut leaving = [[0.0; COLUMNS]; 2];
        for (way, leaving) in leaving.iter_mut().enumerate() {
            for (through, place) in (0..bands).map(|step| met(way, step)) {
                for ((state, through), &own) in leaving.iter_mut().zip(through).zip(&states[place..][..count]) {
                    *state = through * *state + f64::from(own);
                }
            }
        }
        let all = shares_kept::<COLUMNS>(own_rates, height);
        for way in 0..2 {
            // What leaves through a mirror comes back in, going the other way.
            let mut entering = [0.0; COLUMNS];
            for x in 0..count {
                entering[x] = (leaving[1 - way][x] + all[x] * leaving[way][x]) / (1.0 - all[x] * all[x]);
            }
            for (through, place) in (0..bands).map(|step| met(way, step)) {
                for ((state, through), own) in entering.iter_mut().zip(through).zip(&mut states[place..][..count]) {
                    *state = through * *state + f64::from(std::mem::replace(own, *state as f32));
                }
            }
        }
    }
}

/// Of a state, after so many `rows`, by repeated squaring.
#[inline(always)]
fn shares_kept<const N: usize>(rates: &[f32], rows: usize) -> [f64; N] {
    let mut shares = [1.0f64; N];
    for bit in (0..=rows.ilog2()).rev() {
        for (share, &rate) in shares.iter_mut().zip(rates) {
            *share = share.powi(2) * if rows >> bit & 1 == 1 { 1.0 - f64::from(rate) } else { 1.0 };
        }
    }
    shares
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
                let mut inverse = RecursiveInverse::new(grid, problem.data.clone());
                let mut by_rows = vec![f32::NAN; own.len()];
                let fill = |row: usize, out: &mut [f32]| out.copy_from_slice(&own[row * grid.width()..][..out.len()]);
                inverse.solve_rows(&damping, grid.width(), &fill, &mut by_rows);
                inverse.solve(&damping, &mut own);
                assert_eq!(by_rows, own);
                problem.inverse(&[]).solve(&damping, &mut expected);
                let worst = own.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max);
                assert!(worst < 1e-5, "{grid:?} {weights:?}: {worst}");
            }
        }
    }
}
