//! The regularised inverse for denoising a picture under first differences.
//!
//! After a cosine transform of the rows, each column is a system (d + weight·L)u = x, where L is the second difference
//! with mirrored ends. That matrix is d over the product of the filter y ← y + rate·(x − y) and its reverse, if
//! (1 − rate)/rate² = weight/d. Bands of rows are filtered while they are in the cache, so the columns cost no pass of
//! their own: the first visit finds what each band hands on to its neighbours, and the second uses that.

mod filters;
mod turn;

use std::f32::consts::PI;
use std::sync::Arc;

use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::LeastSquares;
use super::inverse::Inverse;
use crate::array::Grid;
use crate::array::vector::add_scaled_here;
use crate::operator::difference::Difference;
use crate::operator::penalty::Damping;
use crate::transform::transport::ROWS_IN_LINE;
use crate::transform::{CosineRows, Edge};
use filters::{filter, find_leaving, hand_on};

/// Rows in a band. Those of a large photograph fit the second-level cache.
const BAND: usize = ROWS_IN_LINE;

pub(crate) struct RecursiveInverse {
    bands: Bands,
    /// The eigenvalues of TᵀT along X.
    roughness: Vec<f32>,
    /// For each band and plane, two rows: the state of the filter that goes down, and of the one that goes up.
    states: Vec<f32>,
}

/// What is done to every band.
struct Bands {
    grid: Grid,
    data: Arc<Vec<f32>>,
    rows: CosineRows,
    planes: Vec<Filters>,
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
        let filters = vec![Filters { rates: vec![0.0; width], gains: vec![0.0; width] }; planes];
        Self {
            bands: Bands { grid, data, rows: CosineRows::new(width), planes: filters },
            roughness: (0..width).map(|k| (2.0 * libm::sinf(PI * k as f32 / (2 * width) as f32)).powi(2)).collect(),
            states: vec![0.0; height.div_ceil(BAND) * planes * 2 * width],
        }
    }

    fn set_filters(&mut self, damping: &Damping<'_>) {
        /// A slower filter leaves a column flat all the same.
        const LEAST_RATE: f32 = 1e-9;
        for (Filters { rates, gains }, weight) in self.bands.planes.iter_mut().zip(damping.weights.iter().cycle()) {
            for ((rate, gain), roughness) in rates.iter_mut().zip(gains).zip(&self.roughness) {
                *gain = (1.0 + damping.identity + weight * roughness).recip();
                *rate = (2.0 / (1.0 + (1.0 + 4.0 * weight * *gain).sqrt())).max(LEAST_RATE);
            }
        }
    }

    /// The first visit. `fill(plane, row, values)` makes the image's row that of r.
    fn begin(&mut self, damping: &Damping<'_>, fill: impl Fn(usize, usize, &mut [f32]) + Sync, image: &mut [f32]) {
        self.set_filters(damping);
        let bands = &self.bands;
        for_bands(bands.grid, image, &mut self.states, |plane, first_row, band, states| {
            for (row, values) in (first_row..).zip(band.chunks_exact_mut(bands.grid.width())) {
                fill(plane, row, values);
                bands.add_data(plane, row, values);
            }
            bands.enter(plane, band, states);
        });
        self.hand_on();
    }

    fn hand_on(&mut self) {
        let Bands { grid, planes, .. } = &self.bands;
        let len = 2 * grid.width();
        for (plane, filters) in planes.iter().enumerate() {
            hand_on(&filters.rates, grid.rows(), &mut self.states[plane * len..], planes.len() * len);
        }
    }

    /// The second visit, which leaves u.
    fn finish(&mut self, image: &mut [f32]) {
        let bands = &self.bands;
        for_bands(bands.grid, image, &mut self.states, |plane, _, band, states| bands.leave(plane, band, states));
    }
}

impl Bands {
    fn add_data(&self, plane: usize, row: usize, values: &mut [f32]) {
        add_scaled_here(values, 1.0, &self.data[plane * self.grid.len() + row * self.grid.width()..]);
    }

    /// From the right side to its rows' spectra, and the `states` that leave the band.
    fn enter(&self, plane: usize, band: &mut [f32], states: &mut [f32]) {
        self.rows.forward(band);
        find_leaving(band, &self.planes[plane].rates, states);
    }

    /// From those spectra, and the `states` that enter the band, to u.
    fn leave(&self, plane: usize, band: &mut [f32], states: &mut [f32]) {
        filter(band, &self.planes[plane].rates, &self.planes[plane].gains, states);
        self.rows.inverse(band);
    }
}

impl Inverse for RecursiveInverse {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        self.begin(damping, |_, _, _| {}, image);
        self.finish(image);
        0.0
    }

    fn as_recursive(&mut self) -> Option<&mut Self> {
        Some(self)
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
