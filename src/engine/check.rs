//! Judges a result: did the iterations finish, and does the model explain the data?

use super::fit::{Model, Regularisation};
use super::{Layout, Problem, Solution};
use crate::estimate::Estimate;
use crate::operator::Structure;
use crate::report::figure;
use crate::solver::{Ending, Outcome};
use crate::warning::{self, Warning};

/// Each limit lies well above what photographs with white noise and the right PSF give.
pub(crate) const MOST_MISFIT: f64 = 0.07;
pub(crate) const MOST_BLOCKINESS: f64 = 1.15;
pub(crate) const MOST_CORRELATION: f64 = 0.5;
/// A result whose mean deviance is this many times that of noise does not explain the data.
pub(crate) const MOST_DEVIANCE: f64 = 2.0;
/// A σ that is too low by less than this factor leaves little grain.
const NOTABLE_SHORTFALL: f64 = 1.5;
/// A result with this share of a flat image's error on held-out data has found next to nothing.
pub(crate) const MOST_HELD_OUT_ERROR: f64 = 0.8;
/// The σ of Fourier samples rests on the degrees of freedom that the fit leaves to the residual. With less than this
/// share of them, it can be a third off.
const SURE_RESIDUAL_SHARE: f64 = 0.45;
/// A result that leaves this share of them has fitted next to nothing.
const FLAT_RESIDUAL_SHARE: f64 = 0.98;

pub(super) fn check(problem: &Problem<'_>, model: &Model, solution: &Solution, estimate: &Estimate) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let findings = [
        psf_width(model),
        search(problem, model),
        solve_warning(solution.outcome),
        noise_level(problem, model),
        noise_model(model),
        left_out_warning(if problem.canvas().is_none() { problem.gaps } else { 0 }),
        structure(problem, model, estimate),
    ];
    warning::merge(&mut warnings, findings.into_iter().flatten());
    warnings
}

fn psf_width(model: &Model) -> Option<Warning> {
    let share = model.regularisation.as_ref()?.choice.psf_width_share?;
    let message = format!(
        "the image has more fine detail than this PSF lets through, so the weight was raised not to amplify it. Either \
         the blur is only about {:.0}% as wide (a Gaussian's width is a standard deviation, not a FWHM), or the noise \
         has been smoothed",
        100.0 * share
    );
    Some(Warning::new("psf_too_wide", message))
}

impl Model {
    /// How the search for the weight that is solved with ended.
    pub(super) fn search_ending(&self) -> Ending {
        let Some(Regularisation { choice, prior }) = &self.regularisation else { return Ending::Exact };
        match prior.search() {
            _ if self.request.weight.is_some() => Ending::Exact,
            // Over a flat result the risk is flat too, and its search ends anywhere.
            Some(search) if choice.ending == Ending::UpperBound && search.residual_share > FLAT_RESIDUAL_SHARE => {
                Ending::UpperBound
            }
            // Otherwise the Tikhonov weight was only its start, so a bound on that is of no account.
            Some(search) if choice.ending.is_converged() => search.ending,
            // Nor is it to patches, which only take the noise level from the fit.
            None if choice.ending.is_converged() && !self.has_weight => Ending::Converged,
            _ => choice.ending,
        }
    }
}

fn search(problem: &Problem<'_>, model: &Model) -> Option<Warning> {
    Some(match model.search_ending() {
        Ending::LowerBound if model.request.is_quadratic && model.request.least_lambda > 0.0 => Warning::new(
            "lambda_at_bound",
            "λ is at its lower bound: the noise is weaker than the error of square pixels, which the report gives as \
             model_error, and a smaller λ would fit that error; --l1 follows sharp edges better",
        ),
        Ending::LowerBound if problem.operator.is_identity() => Warning::new(
            "lambda_at_bound",
            "the search for λ ended at its lower bound, so next to no noise was removed; give --sigma or --lambda",
        ),
        ending => return search_warning(ending),
    })
}

pub(super) fn search_warning(ending: Ending) -> Option<Warning> {
    Some(match ending {
        Ending::Collapsed => Warning::new(
            "lambda_collapsed",
            "λ fell towards 0, so no noise was removed; use --select auto, a higher --order, or give --sigma",
        ),
        Ending::RanAway => Warning::new(
            "lambda_runaway",
            "λ grew without bound, so the result is flat; start lower with --lambda0, or use --select auto",
        ),
        Ending::IterationLimit => {
            Warning::new("not_converged", "λ was still changing when its search met its limit; raise --max-iter")
        }
        Ending::LowerBound => Warning::new(
            "lambda_at_bound",
            "the search for λ ended at its lower bound: the data show no noise, so they are fitted exactly and σ is \
             unknown; if they have some, give --sigma",
        ),
        Ending::UpperBound => Warning::new(
            "lambda_at_bound",
            "the search for λ ended at its upper bound: little or no signal stands above the noise, and the result \
             may be flat; give --sigma if the noise is weaker than that",
        ),
        Ending::Exact | Ending::Converged | Ending::Cancelled => return None,
    })
}

pub(super) fn solve_warning(outcome: Outcome) -> Option<Warning> {
    if outcome.ending.is_converged() {
        return None;
    }
    let message = format!(
        "the solver had not converged after {} iterations, so the result may be unfinished; raise --max-iter",
        outcome.iterations
    );
    Some(Warning::new("not_converged", message))
}

fn noise_level(problem: &Problem<'_>, model: &Model) -> Option<Warning> {
    if model.request.sigma.is_some() {
        return None;
    }
    if let Some(count) = model.too_few_samples {
        let message = format!("{count} samples are too few to find the noise level from; give --sigma");
        return Some(Warning::new("too_small", message));
    }
    let Some(Regularisation { choice, prior }) = &model.regularisation else {
        let message = "no noise was found, so the image is unchanged; give --sigma to smooth it anyway";
        return problem.canvas().map(|_| Warning::new("noise_free", message));
    };
    let residual_share = match prior.search() {
        Some(search) => search.residual_share,
        None => choice.spectrum.as_ref()?.residual_share,
    };
    if matches!(problem.operator.structure(), Structure::Sampling(_)) && residual_share < SURE_RESIDUAL_SHARE {
        let message = "Fourier samples with little noise hardly show its level, so σ is poorly determined; the picture \
                       does not suffer";
        return Some(Warning::new("sigma_unsure", message));
    }
    None
}

/// For data other than a picture's, whose gaps are filled in.
pub(crate) fn left_out_warning(gaps: usize) -> Option<Warning> {
    let message = format!("data that are NaN, infinite or dead were left out: {gaps} in all");
    (gaps > 0).then(|| Warning::new("missing_data", message))
}

fn noise_model(model: &Model) -> Option<Warning> {
    let (code, message) = model.sought.kind()?.not_found;
    model.whitening.kind.is_none().then(|| Warning::new(code, message))
}

/// The likeliest cause, if there is structure in the residual.
fn structure(problem: &Problem<'_>, model: &Model, estimate: &Estimate) -> Option<Warning> {
    let tests = &estimate.residual;
    let request = &model.request;
    let exceeds = |value: Option<f64>, limit: f64| value.is_some_and(|value| value > limit);
    if model.picture_tests.is_torn {
        let message = "opposite edges of the image do not match, so a periodic border makes ripples and spoils σ; give \
                       --boundary reflect or open";
        return Some(Warning::new("not_periodic", message));
    }
    if matches!(problem.layout, Layout::Detector(_))
        && request.weight.is_none()
        && exceeds(tests.correlation, MOST_CORRELATION)
    {
        let message = "the residual has structure, so the model does not explain the data; check the axis and the \
                       angles, or try --rings";
        return Some(Warning::new("poor_fit", message));
    }
    if exceeds(tests.held_out, MOST_HELD_OUT_ERROR) {
        let message = "the result fits the data, but predicts data that were held out hardly better than a flat image \
                       does; the operator or the shape may be wrong, or the data too few for this prior";
        return Some(Warning::new("poor_fit", message));
    }
    // One cause is enough.
    if problem.canvas().is_none() || !request.rests_on_fit() || psf_width(model).is_some() {
        return None;
    }
    // Denoising for correlated noise takes the blocks for some of it.
    let removes_blocks = model.whitening.spectrum.is_some() && problem.operator.is_identity();
    if let Some(grid) = model.picture_tests.block_grid.filter(|grid| grid.ratio > MOST_BLOCKINESS && !removes_blocks) {
        let message = format!(
            "the image has the 8 × 8 blocks of JPEG compression, which will stay or be sharpened; use the original, or \
             give --sigma {}",
            figure((grid.error * problem.units.scale).hypot(estimate.sigma))
        );
        return Some(Warning::new("jpeg_artefacts", message));
    }
    if let Some(sigma) = model.whitening.correlated_sigma.map(|sigma| sigma * problem.units.scale)
        && sigma > NOTABLE_SHORTFALL * estimate.sigma
    {
        let message = format!(
            "the quiet parts have a grain that may be fine texture, or noise that is correlated between neighbours; if \
             it is noise, σ is about {} and not {}, and --noise correlated removes it",
            figure(sigma),
            figure(estimate.sigma)
        );
        return Some(Warning::new("correlated_noise", message));
    }
    // A spectrum of noise is evened out only in part, so it never fits a white one.
    let is_white = model.whitening.spectrum.is_none();
    if is_white && !problem.operator.is_identity() && exceeds(tests.misfit, MOST_MISFIT) {
        let message = "the image's spectrum does not have the pattern of this PSF plus white noise; the PSF's shape, \
                       size or direction is probably wrong, or else the noise needs --noise correlated";
        return Some(Warning::new("poor_fit", message));
    }
    None
}
