//! The rivals of the evidence: estimates of the predictive risk.

use super::search::{Minimum, SCAN_STEP, minimise, scan};
use super::terms::{Moments, Term, log_lambda_bounds};
use crate::solver::Stop;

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
    pub(crate) fn of(self, misfit: f64, degrees_of_freedom: f64, residual_freedom: f64) -> f64 {
        match self {
            Self::Unbiased(sigma) => misfit + 2.0 * sigma * sigma * degrees_of_freedom,
            Self::CrossValidation => misfit / residual_freedom.max(f64::MIN_POSITIVE.sqrt()).powi(2),
        }
    }

    /// That of the Tikhonov solution at this λ.
    pub(super) fn at(self, terms: &[Term], lambda: f64) -> f64 {
        let moments = Moments::of(terms, lambda, lambda);
        self.of(moments.misfit, moments.degrees_of_freedom, moments.residual_freedom)
    }

    /// The ln λ of least risk for the Tikhonov solution.
    pub(super) fn best_lambda(self, terms: &[Term], stop: Stop) -> Minimum {
        let cost = |place: f64| self.at(terms, place.exp());
        let bounds = log_lambda_bounds(terms.iter().map(|term| f64::from(term.gain) / f64::from(term.roughness)));
        let start = scan(cost, &bounds, SCAN_STEP / 2.0).0;
        minimise(cost, bounds, start, SCAN_STEP / 4.0, stop)
    }
}
