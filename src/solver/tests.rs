use nalgebra::DVector;

use super::admm::{Admm, Regulariser};
use super::*;
use crate::array::Grid;
use crate::control::Progress;
use crate::operator::kernel::Kernel;
use crate::operator::penalty::{Damping, Differences, Roughness};
use crate::operator::{DataWeights, Form, ForwardModel};
use crate::random;
use crate::testing::*;
use crate::transform::Edge;

const TIGHT: Stop = Stop { tolerance: 1e-4, max_iterations: 5000 };
const FIRST_ORDER: Differences = Differences::GRADIENT;

fn measured(operator: &ForwardModel<'_>, image: &[f32]) -> Vec<f32> {
    let mut data = Vec::new();
    operator.forward(image, &mut data);
    data
}

fn solve(
    operator: &ForwardModel<'_>,
    data: &[f32],
    regulariser: Regulariser<'_>,
    weight: f64,
    bound: Option<LowerBound>,
) -> Vec<f32> {
    let problem = LeastSquares { bound, ..LeastSquares::new(operator.clone(), data.to_vec()) };
    let solved = Admm::new(&problem, data.to_vec(), regulariser, &[1.0]).run(weight, TIGHT, &Progress::default());
    assert_eq!(solved.outcome.ending, Ending::Converged);
    solved.image
}

#[test]
fn the_regularised_inverse_equals_a_dense_solve() {
    for sides in [[1, 1, 12], [1, 5, 2], [2, 3, 7]] {
        for (edge, order) in [(Edge::Mirror, 1), (Edge::Mirror, 2), (Edge::Wrap, 1), (Edge::Wrap, 2)] {
            let grid = Grid(sides);
            let operator = ForwardModel::convolution(&Kernel::Gaussian([0.8; 3]), grid, edge);
            let symbol = Roughness::Whole(Differences { order, scales: 1 }).symbol(operator.basis());
            let problem = LeastSquares::new(operator, random::normal(grid.len(), 2));
            let mut image = random::normal(grid.len(), 3);
            let a = gaussian_matrix(grid, edge, 0.8);
            let normal = a.tr_mul(&a)
                + 0.3 * roughness_matrix(grid, edge, order)
                + 0.1 * Matrix::identity(grid.len(), grid.len());
            let expected = normal.lu().solve(&(a.tr_mul(&column(&problem.data)) + column(&image))).unwrap();
            problem
                .inverse(&problem.data)
                .solve(&Damping { symbol: &symbol, weights: &[0.3], identity: 0.1 }, &mut image);
            assert_close(&image, &narrowed(&expected), 1e-4);
        }
    }
}

/// Total variation by the primal-dual method of Chambolle and Pock, on dense matrices.
fn dense_variation(a: &Matrix, gradients: &[Matrix], data: &[f32], weight: f64) -> Vec<f32> {
    let (len, step) = (a.ncols(), 0.28);
    let inverse = (2.0 * step * a.transpose() * a + Matrix::identity(len, len)).try_inverse().unwrap();
    let pulled = 2.0 * step * a.transpose() * column(data);
    let (mut u, mut ahead, mut duals) =
        (DVector::zeros(len), DVector::zeros(len), vec![DVector::zeros(len); gradients.len()]);
    for _ in 0..8000 {
        duals.iter_mut().zip(gradients).for_each(|(dual, gradient)| *dual += step * (gradient * &ahead));
        for index in 0..len {
            let excess = (duals.iter().map(|dual| dual[index].powi(2)).sum::<f64>().sqrt() / weight).max(1.0);
            duals.iter_mut().for_each(|dual| dual[index] /= excess);
        }
        let divergence: DVector<f64> = duals.iter().zip(gradients).map(|(dual, gradient)| gradient.tr_mul(dual)).sum();
        let next = &inverse * (&u - step * divergence + &pulled);
        (ahead, u) = (2.0 * &next - u, next);
    }
    narrowed(&u)
}

#[test]
fn total_variation_of_a_step_has_its_closed_form() {
    let operator = ForwardModel::convolution(&Kernel::IDENTITY, Grid([1, 1, 30]), Edge::Mirror);
    let step = |low: f32, high: f32| [vec![low; 10], vec![high; 20]].concat();
    let difference = operator.difference(FIRST_ORDER);
    // Each side moves by λ/2 over its length.
    assert_close(
        &solve(&operator, &step(0.0, 1.0), Regulariser::Variation(&difference), 2.0, None),
        &step(0.1, 0.95),
        1e-3,
    );
}

#[test]
fn total_variation_equals_an_independent_solver() {
    for (grid, edge) in
        [(Grid([1, 7, 9]), Edge::Mirror), (Grid([1, 8, 6]), Edge::Wrap), (Grid([3, 4, 5]), Edge::Mirror)]
    {
        let operator = ForwardModel::convolution(&Kernel::Gaussian([0.6; 3]), grid, edge);
        let data = noisy(&measured(&operator, &scene(grid)), 0.05, 1);
        let difference = operator.difference(FIRST_ORDER);
        let expected = dense_variation(&gaussian_matrix(grid, edge, 0.6), &gradients(grid, edge), &data, 0.05);
        assert_close(&solve(&operator, &data, Regulariser::Variation(&difference), 0.05, None), &expected, 2e-3);
    }
}

#[test]
fn a_lower_bound_meets_the_optimality_conditions() {
    let grid = Grid([1, 8, 9]);
    let operator = ForwardModel::convolution(&Kernel::Gaussian([0.8; 3]), grid, Edge::Mirror);
    let data: Vec<f32> = noisy(&scene(grid), 0.2, 2).iter().map(|value| value - 0.3).collect();
    let symbol = Roughness::Whole(FIRST_ORDER).symbol(operator.basis());
    let a = gaussian_matrix(grid, Edge::Mirror, 0.8);
    let bound = LowerBound { least: vec![0.0] };
    let u = column(&solve(&operator, &data, Regulariser::Quadratic(&symbol), 0.02, Some(bound)));
    let slope = a.tr_mul(&(&a * &u - column(&data))) + 0.02 * roughness_matrix(grid, Edge::Mirror, 1) * &u;
    assert!(u.min() == 0.0 && u.iter().filter(|&&value| value == 0.0).count() > 5);
    for (value, slope) in u.iter().zip(&slope) {
        assert!(*slope > -1e-4 && (*value < 1e-4 || *slope < 1e-4), "value {value}, slope {slope}");
    }
}

#[test]
fn masked_and_weighted_problems_equal_dense_solves() {
    let grid = Grid([1, 8, 9]);
    let kernel = Kernel::from_points(&[([0, 0, 0], 0.6), ([0, 0, 1], 0.3), ([0, 1, 1], 0.1)]);
    for uneven in [0.0, 0.7] {
        let scale = |index: usize| f32::from(index % 9 < 7 && index != 30) * (1.0 + uneven * (index as f32).sin());
        let weights = DataWeights::new((0..grid.len()).map(scale).collect());
        let operator = ForwardModel::convolution(&kernel, grid, Edge::Wrap).with_weights(Some(weights.clone()));
        let mut data = noisy(&measured(&operator, &scene(grid)), 0.05, 3);
        weights.apply(&mut data);
        let a = matrix_of(grid.len(), |image| measured(&operator, image));
        let normal = a.tr_mul(&a) + 0.1 * roughness_matrix(grid, Edge::Wrap, 1);
        let expected = narrowed(&normal.lu().solve(&a.tr_mul(&column(&data))).unwrap());
        let symbol = Roughness::Whole(FIRST_ORDER).symbol(operator.basis());
        assert_close(&solve(&operator, &data, Regulariser::Quadratic(&symbol), 0.1, None), &expected, 1e-3);

        let difference = operator.difference(FIRST_ORDER);
        let sharp = dense_variation(&a, &gradients(grid, Edge::Wrap), &data, 0.05);
        let objective = |u: &[f32]| {
            let squares: DVector<f64> =
                gradients(grid, Edge::Wrap).iter().map(|gradient| (gradient * column(u)).map(|x| x * x)).sum();
            (&a * column(u) - column(&data)).norm_squared() + 0.05 * squares.map(f64::sqrt).sum()
        };
        assert_near(
            objective(&solve(&operator, &data, Regulariser::Variation(&difference), 0.05, None)),
            objective(&sharp),
            1e-3,
        );

        if let Form::Masked(diagonal, weights) = operator.form()
            && weights.is_mask()
        {
            let damping = Damping::new(&symbol, &[0.1]);
            let mut spectrum = operator.basis().spectrum_of(data.clone());
            let problem = LeastSquares::new(operator.clone(), data.clone());
            let tikhonov = (Roughness::Whole(FIRST_ORDER), &[0.1][..]);
            let outcome =
                completion::complete(&problem, tikhonov, 1e-3, [&mut data, &mut spectrum], TIGHT, &Progress::default());
            assert_eq!(outcome.ending, Ending::Converged);
            assert_close(&diagonal.wiener(spectrum, &damping), &expected, 1e-3);
        }
    }
}
