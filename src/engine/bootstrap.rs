//! Each sample's standard error where no formula gives it.
//!
//! The result is taken for the scene, measured again with fresh noise, and restored again. That shows the noise that
//! passes and the edges that are worn down. It cannot show detail that the result has lost already, so a share of what
//! the smooth prior expects to lose is added.

use super::fit::{Model, Regularisation};
use super::{Layout, Problem, uncertainty};
use crate::array::smoothing::box_mean;
use crate::array::{Grid, Planes, vector};
use crate::control::{Progress, Stage};
use crate::prior::sources::{Exposure, Light, Solution};
use crate::random;
use crate::solver::LeastSquares;

/// Each costs a solve. Their squared errors are averaged twice over this reach, so that a few are enough.
const REPEATS: usize = 4;
const REACH: usize = 3;

/// The shares of each part in the variance. They were fitted for a 95% band on photographs, drawings and phantoms.
struct Shares {
    resampled: f32,
    /// Of the lost signal: where the image has detail, and everywhere alike.
    lost_at_detail: f32,
    lost_everywhere: f32,
    /// A prior that keeps edges loses no more than this many times the mean of the resampled part.
    most_lost: f32,
}

impl Shares {
    fn of(problem: &Problem<'_>, model: &Model) -> Self {
        let is_scan = matches!(problem.layout, Layout::Detector(_));
        let smooth =
            |lost_at_detail| Self { resampled: 0.7, lost_at_detail, lost_everywhere: 0.1, most_lost: f32::INFINITY };
        let sharp = |resampled, most_lost| Self { resampled, lost_at_detail: 0.0, lost_everywhere: 0.3, most_lost };
        if model.request.is_quadratic {
            smooth(if is_scan { 0.3 } else { 1.0 })
        } else if problem.operator.is_identity() && model.whitening.spectrum.is_none() {
            sharp(1.3, 1.5)
        } else if is_scan || problem.operator.is_identity() {
            sharp(0.7, 2.0)
        } else {
            sharp(0.8, 20.0)
        }
    }
}

/// The share of the time that goes into the solve itself.
pub(super) fn solving_share(resamples: bool) -> f64 {
    if resamples { 1.0 / (REPEATS + 1) as f64 } else { 1.0 }
}

/// The local mean square by which results differ from `image`, each from `again(a seed, its progress)`.
fn scatter(
    image: &[f32],
    grid: Grid,
    seed: u64,
    again: impl Fn(u64, &Progress) -> Vec<f32>,
    progress: &Progress,
) -> Vec<f32> {
    progress.enter(Stage::Resampling);
    let mut squares = vec![0.0; image.len()];
    for repeat in 1..=REPEATS as u64 {
        let mut error = again(seed ^ (repeat << 32), &progress.part(1.0 / REPEATS as f64));
        vector::add_scaled(&mut error, -1.0, image);
        vector::combine(&mut squares, &error, |sum, error| sum + error * error / REPEATS as f32);
    }
    box_mean(&mut squares, grid, REACH);
    box_mean(&mut squares, grid, REACH);
    squares
}

/// The variances of `image`, the solution of the `whitened` problem.
pub(super) fn of_weighted(
    problem: &Problem<'_>,
    whitened: &LeastSquares<'_>,
    (model, fitted): (&Model, &Regularisation),
    image: &[f32],
    progress: &Progress,
) -> Vec<f32> {
    let grid = whitened.operator.grid();
    let mut explained = Vec::new();
    whitened.operator.forward(image, &mut explained);
    let again = |seed: u64, progress: &Progress| {
        let mut data =
            model.whitening.noise_like(whitened, random::normal(explained.len(), seed), fitted.choice.levels.sigma);
        vector::add_scaled(&mut data, 1.0, &explained);
        fitted.solve(&whitened.with_data(data), &model.request, progress)
    };
    let mut variances = scatter(image, grid, model.request.seed, again, progress);

    let shares = Shares::of(problem, model);
    let lost = uncertainty::lost(&whitened.operator, &fitted.choice, image, 1.0);
    let mean = |plane: &[f32]| (vector::sum_here(plane) / plane.len() as f64) as f32;
    for (plane, lost) in variances.chunks_mut(grid.len()).zip(lost.chunks(grid.len())) {
        let floor = shares.lost_everywhere * mean(lost).min(shares.most_lost * mean(plane));
        vector::combine(plane, lost, |resampled, lost| {
            shares.resampled * resampled + shares.lost_at_detail * lost + floor
        });
    }
    variances
}

/// The variances of the `solution` of one plane, at its own resolution.
pub(super) fn of_light(light: &Light, exposure: Exposure<'_>, solution: &Solution, progress: &Progress) -> Vec<f32> {
    let explained = solution.predicted.as_deref().unwrap_or_default();
    let again = |seed: u64, progress: &Progress| {
        let mut data = random::normal(explained.len(), seed);
        vector::combine(&mut data, explained, |noise, mean| mean + noise * light.variance(mean).sqrt());
        vector::combine(&mut data, exposure.plane.values, |own, datum| if datum.is_nan() { datum } else { own });
        light
            .solve(Exposure { plane: Planes { values: &data, ..exposure.plane }, ..exposure }, None, false, progress)
            .image
    };
    scatter(&solution.image, exposure.plane.grid, light.given.seed, again, progress)
}
