//! Finding σ, η and λ from the data.

pub(crate) mod block;
pub(crate) mod classic;
pub(crate) mod fit;
pub(crate) mod krylov;
pub(crate) mod mismatch;
mod mixture;
pub(crate) mod pencil;
pub(crate) mod photon;
pub(crate) mod refine;
pub(crate) mod residual;
pub(crate) mod risk;
pub(crate) mod search;
pub(crate) mod terms;
#[cfg(test)]
mod tests;
pub(crate) mod traces;
pub(crate) mod width;

use serde::Serialize;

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
