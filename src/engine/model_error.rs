//! Whether a PSF that may have been measured is inexact, from what it leaves in the residual of a crop.
//!
//! The evidence cannot tell: a wrong PSF is explained by a scene with ripples. Total variation does not follow those,
//! so they stay in its residual, and most plainly at the frequencies that the PSF nearly erases.

use std::f64::consts::PI;

use super::check::MOST_MISFIT;
use super::residual;
use crate::array::smoothing::taper_about_mean;
use crate::array::statistics::evenly_ranked;
use crate::control::Progress;
use crate::evidence::terms::{self, Detail};
use crate::evidence::{self, Choice, NoiseLevel, Request};
use crate::operator::penalty::Roughness;
use crate::operator::{ForwardModel, Structure};
use crate::prior::{self, crops};
use crate::solver::LeastSquares;
use crate::transform::Edge;

/// An error of less than this share of the noise hardly changes the weight, and is not looked for.
const NEGLIGIBLE_SHARE: f64 = 0.5;
/// The crop has about this many samples, if the PSF is small.
const CROP_SAMPLES: f64 = 65536.0;
/// The share of each side of the residual that is faded out.
const TAPER: f64 = 0.15;
/// Above this many cycles a pixel a scene has too little detail for an error to show.
const HIGHEST_FREQUENCY: f64 = 0.3;
/// The error is there if it leaves this share of itself in the residual. Real camera shake only just does.
const LEAST_LEFT: f64 = 0.42;

/// Whether the data of `parts` call for the model error in `noise`.
pub(super) fn is_present(
    parts: &[LeastSquares<'_>],
    noise: &NoiseLevel,
    request: &Request,
    progress: &Progress,
) -> bool {
    let Some(crop) = lively_crop(parts) else { return true };
    let crop = [LeastSquares { bound: None, ..crop }];
    let request = request.automatic_variation();
    let (exact, _) = evidence::fit_tikhonov(&crop, &NoiseLevel { model_error: 0.0, ..*noise }, &request, progress);
    let sigma = exact.levels.sigma;
    if noise.model_error < NEGLIGIBLE_SHARE * sigma {
        return false;
    }
    // A PSF that is far off shows in the spectrum itself.
    if residual::misfit(&exact).is_some_and(|misfit| misfit > MOST_MISFIT) {
        return true;
    }
    let (mut choice, mut starts) = evidence::fit_tikhonov(&crop, noise, &request, progress);
    choice.residual_is_noise = false;
    let sample = prior::Sample { parts: &crop, starts: &starts, choice: &choice, noise, request: &request };
    let variation = prior::variation::fit(&sample, progress);
    let sharp = variation.solve(&crop[0], starts.remove(0), progress);
    let excess = weighed_power(&crop[0], &crop[0].residual(&sharp.image), &exact) - sigma * sigma / 2.0;
    excess > (LEAST_LEFT * noise.model_error).powi(2)
}

/// The livelier of two crops that stand for the sample, or the largest part if that is no larger.
fn lively_crop<'a>(parts: &[LeastSquares<'a>]) -> Option<LeastSquares<'a>> {
    let part = parts.iter().max_by_key(|part| part.frame.len())?;
    let (grid, shape) = (part.operator.grid(), crops::shape(part, CROP_SAMPLES, usize::MAX)?);
    let mut candidates = Vec::new();
    for part in parts.iter().filter(|other| other.operator.grid() == grid) {
        for corner in crops::corners(part.frame, shape, 64) {
            candidates.push((crops::activity(&grid.crop(&part.data[..grid.len()], corner, shape)), (part, corner)));
        }
    }
    let (part, corner) = evenly_ranked(candidates, 2).pop()?;
    if shape == grid { Some(part.clone()) } else { part.crop(corner, shape) }
}

/// The power of the first plane of `residual`, where the `exact` fit would lean on its prior.
fn weighed_power(problem: &LeastSquares<'_>, residual: &[f32], exact: &Choice) -> f64 {
    let grid = problem.operator.grid();
    let mut is_measured = vec![1.0; residual.len()];
    problem.operator.keep_measured(&mut is_measured);
    let Some((corner, frame)) = grid.bounding_box(|index| is_measured[index] > 0.0) else { return 0.0 };
    let mut plane = grid.crop(&residual[..grid.len()], corner, frame);
    taper_about_mean(&mut plane, frame, TAPER);

    let Some(kernel) = problem.operator.kernel() else { return 0.0 };
    let operator = ForwardModel::convolution(kernel, frame, Edge::Wrap);
    let Structure::Convolution(_, diagonal) = operator.structure() else { return 0.0 };
    let gradient = Roughness::Isotropic(1.0).symbol(operator.basis());
    let highest = (2.0 * (PI * HIGHEST_FREQUENCY).sin()).powi(2);
    let (mut power, mut total) = (0.0, 0.0);
    for term in terms::list(diagonal, &operator.basis().spectrum_of(plane), &gradient, Detail::Exact) {
        let [count, energy, gain, t] = term.widened();
        if t > 0.0 && t < highest {
            let damping = exact.tikhonov.lambda * t.powf(exact.tikhonov.roughness.order());
            let of_prior = damping / (gain + damping);
            power += of_prior.powf(4.5) * energy;
            total += of_prior.powi(4) * count;
        }
    }
    power / total.max(f64::MIN_POSITIVE)
}
