use super::block::Blocks;
use super::likelihood::MaximumEvidence;
use super::risk::Risk;
use super::terms::{self, Detail, Moments, Term};
use super::*;
use crate::array::{Grid, Planes};
use crate::operator::blur::Blur;
use crate::operator::kernel::Kernel;
use crate::operator::penalty::{Damping, Differences, Roughness};
use crate::random;
use crate::solver::{Ending, Stop};
use crate::testing::*;
use crate::transform::Edge;

const TIGHT: Stop = Stop { tolerance: 1e-9, max_iterations: 5000 };

fn terms_of(data: &[f32], grid: Grid, edge: Edge, width: f64, order: u32, detail: Detail) -> Vec<Term> {
    let operator = Blur::new(&Kernel::Gaussian([width; 3]), grid, edge).diagonal;
    let symbol = Roughness::Whole(Differences { order, scales: 1 }).symbol(operator.basis());
    terms::list(&operator, &operator.basis().spectrum_of(data.to_vec()), &symbol, detail)
}

fn blurred_scene(grid: Grid, edge: Edge, width: f64, sigma: f32) -> Vec<f32> {
    noisy(&measured(&Blur::new(&Kernel::Gaussian([width; 3]), grid, edge), &scene(grid)), sigma, 4)
}

fn iterate(terms: &[Term], start: f64, stop: Stop) -> (Levels, Ending) {
    let (history, ending) =
        classic::iterate(|lambda, previous| Moments::of(terms, lambda, previous), start, None, true, stop);
    (history[history.len() - 1], ending)
}

fn next_lambda(terms: &[Term], lambda: f64) -> f64 {
    classic::update(Moments::of(terms, lambda, lambda), None).lambda
}

#[test]
fn moments_equal_dense_linear_algebra() {
    for sides in [[1, 1, 31], [1, 6, 8], [1, 7, 5], [3, 4, 4]] {
        for (edge, order) in [(Edge::Wrap, 1), (Edge::Wrap, 3), (Edge::Mirror, 2)] {
            let grid = Grid(sides);
            let data = blurred_scene(grid, edge, 0.7, 0.1);
            let (a, t) = (gaussian_matrix(grid, edge, 0.7), roughness_matrix(grid, edge, order));
            let inverse = (a.tr_mul(&a) + 0.2 * &t).try_inverse().unwrap();
            let u = &inverse * a.tr_mul(&column(&data));
            let moments = Moments::of(&terms_of(&data, grid, edge, 0.7, order, Detail::Exact), 0.2, 0.2);
            assert_near(moments.misfit, (&a * &u - column(&data)).norm_squared(), 1e-4);
            assert_near(moments.roughness, u.dot(&(&t * &u)), 1e-4);
            assert_near(moments.degrees_of_freedom, (inverse * a.tr_mul(&a)).trace(), 1e-4);
            assert_near(moments.degrees_of_freedom + moments.residual_freedom, grid.len() as f64, 1e-6);
        }
    }
}

#[test]
fn the_fixed_point_is_reached_from_any_start_and_pooling_does_not_move_it() {
    let grid = Grid([1, 96, 80]);
    let data = blurred_scene(grid, Edge::Wrap, 1.5, 0.02);
    let terms = terms_of(&data, grid, Edge::Wrap, 1.5, 1, Detail::Exact);
    let direct = MaximumEvidence::new(None).at_exponent(&terms, 1.0, None).levels;
    assert_near(direct.sigma, 0.02, 0.03);
    for start in [1e-2, 1.0, 1e2] {
        let (levels, ending) = iterate(&terms, start, TIGHT);
        assert_eq!(ending, Ending::Converged);
        // The published γ also counts the mean, one degree of freedom in several hundred.
        assert_near(levels.lambda, direct.lambda, 0.01);
    }
    let pooled =
        MaximumEvidence::new(None).at_exponent(&terms_of(&data, grid, Edge::Wrap, 1.5, 1, Detail::Pooled), 1.0, None);
    assert_near(pooled.levels.lambda, direct.lambda, 0.02);
    assert_near(pooled.levels.sigma, direct.sigma, 0.005);
}

#[test]
fn with_the_identity_for_t_every_lambda_is_a_fixed_point() {
    let grid = Grid([1, 1, 64]);
    let terms = terms_of(&noisy(&scene(grid), 0.1, 1), grid, Edge::Wrap, 0.0, 0, Detail::Exact);
    [1e-3, 1.0, 50.0].into_iter().for_each(|lambda| assert_near(next_lambda(&terms, lambda), lambda, 1e-9));
}

#[test]
fn zero_attracts_exactly_when_the_published_slope_is_below_one() {
    let grid = Grid([1, 1, 200]);
    let wave: Vec<f32> = (0..200).map(|x| (x as f32 * std::f32::consts::TAU / 25.0).sin()).collect();
    for (sigma, attracts) in [(0.01, true), (0.7, false)] {
        let data = noisy(&wave, sigma, 2);
        let (t, b) = (roughness_matrix(grid, Edge::Wrap, 1), column(&data));
        let slope = 200.0 * (&t * &b).norm_squared() / (b.dot(&(&t * &b)) * t.trace());
        let terms = terms_of(&data, grid, Edge::Wrap, 0.0, 1, Detail::Exact);
        assert_near(next_lambda(&terms, 1e-7) / 1e-7, slope, 1e-3);
        assert_eq!(slope < 1.0, attracts);
        let ending = iterate(&terms, 0.01, Stop { tolerance: 1e-4, ..TIGHT }).1;
        assert_eq!(ending, if attracts { Ending::Collapsed } else { Ending::Converged });
    }
}

#[test]
fn a_start_above_the_repelling_point_runs_away() {
    let grid = Grid([1, 1, 200]);
    let terms = terms_of(&noisy(&scene(grid), 0.2, 3), grid, Edge::Wrap, 0.0, 1, Detail::Exact);
    let sum = |power: i32| {
        terms
            .iter()
            .filter(|term| term.roughness > 0.0)
            .map(|term| f64::from(term.energy / term.roughness.powi(power)))
            .sum::<f64>()
    };
    let kappa = sum(0) / (199.0 * sum(1));
    assert_near(next_lambda(&terms, 1e9) / 1e18, kappa, 1e-3);
    let stop = Stop { tolerance: 1e-4, ..TIGHT };
    assert_eq!(iterate(&terms, 3.0 / kappa, stop).1, Ending::RanAway);
    assert_eq!(iterate(&terms, 0.1 / kappa, stop).1, Ending::Converged);
}

#[test]
fn a_sample_of_the_prior_gives_back_its_order_and_levels() {
    let grid = Grid([1, 640, 640]);
    let operator = Blur::new(&Kernel::Gaussian([1.2; 3]), grid, Edge::Mirror);
    let (symbol, mut image) =
        (Roughness::Isotropic(1.6).symbol(operator.diagonal.basis()), random::normal(grid.len(), 5));
    operator.diagonal.filter(&mut image, &mut Vec::new(), &Damping::new(&symbol, &[1.0]), |_, t| {
        if t > 0.0 { 3.0 / t.sqrt() } else { 0.0 }
    });
    let data = noisy(&measured(&operator, &image), 0.5, 6);
    let found = MaximumEvidence::new(None).with_exponent(&terms_of(&data, grid, Edge::Mirror, 1.2, 1, Detail::Pooled));
    assert_near(found.exponent, 1.6, 0.02);
    assert_near(found.levels.sigma, 0.5, 0.01);
    assert_near(found.levels.eta, 3.0, 0.03);
}

#[test]
fn risk_minimisers_beat_every_lambda_of_a_dense_scan() {
    let grid = Grid([1, 1, 60]);
    let data = blurred_scene(grid, Edge::Mirror, 1.0, 0.05);
    let (a, t) = (gaussian_matrix(grid, Edge::Mirror, 1.0), roughness_matrix(grid, Edge::Mirror, 1));
    for risk in [Risk::Unbiased(0.05), Risk::CrossValidation] {
        let dense = |lambda: f64| {
            let hat = &a * (a.tr_mul(&a) + lambda * &t).try_inverse().unwrap() * a.transpose();
            let (misfit, freedom) = ((&hat * column(&data) - column(&data)).norm_squared(), hat.trace());
            if matches!(risk, Risk::Unbiased(_)) {
                misfit + 2.0 * 0.05 * 0.05 * freedom
            } else {
                misfit / (60.0 - freedom).powi(2)
            }
        };
        let least = dense(
            risk.best_lambda(&terms_of(&data, grid, Edge::Mirror, 1.0, 1, Detail::Exact), search::STOP).place.exp(),
        );
        assert!((-16..12).all(|step| least <= dense(10f64.powf(f64::from(step) / 4.0)) * (1.0 + 1e-6)));
    }
}

#[test]
fn block_evidence_sees_past_texture_and_a_black_frame() {
    let grid = Grid([1, 192, 192]);
    let texture = measured(&Blur::new(&Kernel::Gaussian([0.6; 3]), grid, Edge::Mirror), &random::normal(grid.len(), 7));
    let mut picture = noisy(&scene(grid), 0.02, 8);
    for (index, value) in picture.iter_mut().enumerate() {
        match grid.position(index) {
            [_, ..45, _] => *value = 0.0,
            [_, _, x] if x >= 100 => *value += 0.5 * texture[index],
            _ => {}
        }
    }
    assert_near(Blocks::cut(&[Planes { values: &picture, grid }], false).unwrap().noise_level(None), 0.02, 0.03);
    let drawing: Vec<f32> = scene(grid).iter().map(|value| value.round()).collect();
    assert_eq!(Blocks::cut(&[Planes { values: &drawing, grid }], false).unwrap().noise_level(None), 0.0);
}
