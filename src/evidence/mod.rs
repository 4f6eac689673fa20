//! Finding σ, η and λ from the data. An operator is known here only by its structure.

pub(crate) mod block;
mod choice;
mod classic;
mod dense;
mod iterative;
mod krylov;
pub(crate) mod likelihood;
mod mismatch;
mod mixture;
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

use serde::Serialize;

pub(crate) use choice::{Choice, Tikhonov};
pub use request::Select;
pub(crate) use request::{NoiseLevel, Request};
pub(crate) use spectral::noise_in_spectrum;

use crate::control::Progress;
use crate::operator::Form;
use crate::solver::{LeastSquares, Solved};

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
    match parts[0].operator.form() {
        Form::Diagonal(_) | Form::Masked(..) => spectral::fit(parts, noise, request, progress),
        Form::General(_) if dense::suits(&parts[0], request) => dense::fit(parts, noise, request),
        Form::General(_) => iterative::fit(parts, noise, request, progress),
    }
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
