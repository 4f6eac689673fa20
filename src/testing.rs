//! Independent answers for the unit tests: dense linear algebra in double precision.

use nalgebra::{DMatrix, DVector};

use crate::array::Grid;
use crate::array::grid::{mirror, wrap};
use crate::operator::Operator;
use crate::random;
use crate::transform::Edge;

pub(crate) type Matrix = DMatrix<f64>;

/// Fails unless ‖got − expected‖ ≤ tolerance·‖expected‖.
#[track_caller]
pub(crate) fn assert_close(got: &[f32], expected: &[f32], tolerance: f64) {
    assert_eq!(got.len(), expected.len());
    let distance = (column(got) - column(expected)).norm() / column(expected).norm().max(1e-6);
    assert!(distance <= tolerance, "relative distance {distance:.3e} is over {tolerance:.1e}");
}

#[track_caller]
pub(crate) fn assert_near(got: f64, expected: f64, share: f64) {
    assert!((got / expected - 1.0).abs() <= share, "{got} is not within {share} of {expected}");
}

pub(crate) fn column(values: &[f32]) -> DVector<f64> {
    DVector::from_iterator(values.len(), values.iter().map(|&value| f64::from(value)))
}

pub(crate) fn narrowed(values: &DVector<f64>) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

/// The matrix of a linear map of `len` numbers.
pub(crate) fn matrix_of(len: usize, apply: impl Fn(&[f32]) -> Vec<f32>) -> Matrix {
    let unit = |index: usize| (0..len).map(|other| f32::from(other == index)).collect::<Vec<_>>();
    Matrix::from_columns(&(0..len).map(|index| column(&apply(&unit(index)))).collect::<Vec<_>>())
}

pub(crate) fn measured(operator: &dyn Operator, image: &[f32]) -> Vec<f32> {
    let mut data = Vec::new();
    operator.forward(image, &mut data);
    data
}

/// Convolution along one axis with `taps`, whose centre is at `centre`, written out sample by sample.
pub(crate) fn convolution(grid: Grid, axis: usize, edge: Edge, taps: &[f64], centre: usize) -> Matrix {
    let fold = if edge == Edge::Mirror { mirror } else { wrap };
    let mut matrix = Matrix::zeros(grid.len(), grid.len());
    for (row, (place, tap)) in (0..grid.len()).flat_map(|row| taps.iter().enumerate().map(move |tap| (row, tap))) {
        let mut position = grid.position(row);
        position[axis] = fold((position[axis] + centre) as isize - place as isize, grid.0[axis]);
        matrix[(row, grid.index(position))] += tap;
    }
    matrix
}

pub(crate) fn gaussian_matrix(grid: Grid, edge: Edge, width: f64) -> Matrix {
    let reach = (4.0 * width).ceil() as usize;
    let taps: Vec<f64> =
        (0..=2 * reach).map(|tap| (-0.5 * ((tap as f64 - reach as f64) / width).powi(2)).exp()).collect();
    let total: f64 = taps.iter().sum();
    grid.axes().map(|axis| convolution(grid, axis, edge, &taps, reach) / total).reduce(|a, b| a * b).unwrap()
}

/// The forward difference along each axis.
pub(crate) fn gradients(grid: Grid, edge: Edge) -> Vec<Matrix> {
    grid.axes().map(|axis| convolution(grid, axis, edge, &[1.0, -1.0], 1)).collect()
}

/// TᵀT for whole differences of this order.
pub(crate) fn roughness_matrix(grid: Grid, edge: Edge, order: u32) -> Matrix {
    gradients(grid, edge).iter().map(|gradient| (gradient.transpose() * gradient).pow(order)).sum()
}

/// Blocks and a smooth wave, from 0 to about 1.
pub(crate) fn scene(grid: Grid) -> Vec<f32> {
    let value = |index: usize| {
        let [z, y, x] = [0, 1, 2].map(|axis| grid.position(index)[axis] as f32 / grid.0[axis] as f32);
        0.6 * f32::from((x > 0.3) ^ (y > 0.6) ^ (z > 0.5)) + 0.2 + 0.2 * (5.0 * x + 3.0 * y).sin()
    };
    (0..grid.len()).map(value).collect()
}

pub(crate) fn noisy(clean: &[f32], sigma: f32, seed: u64) -> Vec<f32> {
    clean.iter().zip(random::normal(clean.len(), seed)).map(|(clean, noise)| clean + sigma * noise).collect()
}

/// Property tests that try the same cases every time.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
