//! Finding σ, η and λ from the data. An operator is known here only by its structure.

pub(crate) mod block;
mod choice;
mod classic;
mod dense;
pub(crate) mod held_out;
mod iterative;
mod krylov;
pub(crate) mod likelihood;
mod mismatch;
mod mixture;
pub(crate) mod passband;
mod pencil;
mod request;
pub(crate) mod residual;
pub(crate) mod risk;
pub(crate) mod search;
mod spectral;
pub(crate) mod sure;
pub(crate) mod terms;
#[cfg(test)]
mod tests;
mod traces;
pub(crate) mod z_weight;

use serde::Serialize;

pub(crate) use choice::{Choice, Tikhonov};
pub use request::Select;
pub(crate) use request::{NoiseLevel, Request};
pub(crate) use spectral::noise_in_spectrum;

use crate::control::Progress;
use crate::operator::Form;
use crate::solver::{Ending, LeastSquares, Solved};
use held_out::HeldOut;

/// The noise level, the signal level and the ℓ2 weight at one step of the search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Levels {
    /// The standard deviation of the noise.
    pub sigma: f64,
    /// The standard deviation of Tu under the prior.
    pub eta: f64,
    /// σ²/η².
    pub lambda: f64,
}

impl Levels {
    pub(crate) fn from_noise(sigma: f64, lambda: f64) -> Self {
        Self { sigma, eta: sigma / lambda.sqrt(), lambda }
    }

    /// The ℓ1 weight 2^(3/2)·σ²/η, of a Laplace prior with the same variance.
    pub(crate) fn laplace_weight(self) -> f64 {
        8f64.sqrt() * self.sigma * self.lambda.sqrt()
    }
}

/// Chooses one Tikhonov regularisation for all of `parts`, whose operators are alike. Their solutions come with it,
/// as finding the weight is most of the work of finding them.
pub(crate) fn fit_tikhonov(
    parts: &[LeastSquares<'_>],
    noise: &NoiseLevel,
    request: &Request,
    progress: &Progress,
) -> (Choice, Vec<Solved>) {
    if !matches!(parts[0].operator.form(), Form::General(_)) {
        return spectral::fit(parts, noise, request, progress);
    }
    let fit = |request: &Request| {
        if dense::suits(&parts[0], request) {
            dense::fit(parts, noise, request)
        } else {
            iterative::fit(parts, noise, request, progress)
        }
    };
    let (choice, solutions) = fit(request);
    if !has_collapsed(&choice, noise, request) {
        return (choice, solutions);
    }
    let Some((lambda, ending)) = by_held_out_samples(&parts[0], &choice, request, progress) else {
        return (choice, solutions);
    };
    let (choice, solutions) = fit(&Request { least_lambda: lambda, ..request.clone() });
    let ending = if choice.ending == Ending::LowerBound { ending } else { choice.ending };
    (Choice { ending, ..choice }, solutions)
}

/// Whether the evidence has explained all of the data as signal. It cannot tell that from a little noise.
fn has_collapsed(choice: &Choice, noise: &NoiseLevel, request: &Request) -> bool {
    /// With less of the degrees of freedom left to the residual, the data are interpolated.
    const LEAST_RESIDUAL_SHARE: f64 = 0.01;
    let is_free = request.select == Select::Auto
        && noise.sigma.is_none()
        && request.weight.is_none()
        && request.least_lambda == 0.0;
    is_free && choice.spectrum.as_ref().is_some_and(|spectrum| spectrum.residual_share < LEAST_RESIDUAL_SHARE)
}

/// The Tikhonov weight that predicts held-out samples best.
fn by_held_out_samples(
    problem: &LeastSquares<'_>,
    choice: &Choice,
    request: &Request,
    progress: &Progress,
) -> Option<(f64, Ending)> {
    /// For an operator of mean gain 1. Below the least, all weights predict alike.
    const START: f64 = 0.03;
    const BOUNDS: [f64; 2] = [1e-3, 1e3];
    let held_out = HeldOut::new(problem, request.seed)?;
    let solve = |lambda: f64| {
        let candidate = Choice { tikhonov: Tikhonov { lambda, ..choice.tikhonov.clone() }, ..choice.clone() };
        solve_tikhonov(&held_out.training, &candidate, request, &progress.part(0.0)).image
    };
    Some(held_out.best_weight(solve, START, BOUNDS, request.limits.or(search::STOP).max_iterations))
}

/// The Tikhonov solution of other data, for a choice that has been made.
pub(crate) fn solve_tikhonov(
    problem: &LeastSquares<'_>,
    choice: &Choice,
    request: &Request,
    progress: &Progress,
) -> Solved {
    match problem.operator.form() {
        Form::Diagonal(_) | Form::Masked(..) => spectral::solve(problem, choice, request, progress),
        Form::General(_) if dense::suits(problem, request) => dense::solve(problem, &choice.tikhonov),
        Form::General(_) => iterative::solve(problem, &choice.tikhonov, request, progress),
    }
}
