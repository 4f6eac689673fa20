//! The rivals of the evidence: estimates of the predictive risk.

use super::fit::{LOG_LAMBDA_TOLERANCE, SCAN_STEP};
use super::search::{minimise, scan};
use super::terms::{Moments, Term, log_lambda_bounds};

/// An estimate of how well a solution would predict new data.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Risk {
    /// Stein's unbiased estimate (UPRE, SURE), for this noise level.
    Unbiased(f64),
    /// Generalised cross-validation, which needs none.
    CrossValidation,
}

impl Risk {
    /// Up to a constant, from ‖Au − b‖², γ and m − γ.
    pub(crate) fn of(self, misfit: f64, freedom: f64, slack: f64) -> f64 {
        match self {
            Self::Unbiased(sigma) => misfit + 2.0 * sigma * sigma * freedom,
            Self::CrossValidation => misfit / slack.max(f64::MIN_POSITIVE.sqrt()).powi(2),
        }
    }

    /// The λ of least risk for the ℓ2 solution.
    pub(crate) fn best_lambda(self, terms: &[Term]) -> f64 {
        let cost = |place: f64| {
            let moments = Moments::of(terms, place.exp(), place.exp());
            self.of(moments.misfit, moments.freedom, moments.slack)
        };
        let bounds = log_lambda_bounds(terms.iter().map(|term| f64::from(term.gain) / f64::from(term.roughness)));
        let start = scan(cost, &bounds, SCAN_STEP / 2.0).0;
        minimise(cost, bounds, start, SCAN_STEP / 4.0, LOG_LAMBDA_TOLERANCE).0.exp()
    }
}
