//! What is stated, and what is known, before a weight is chosen. Everything is at unit scale.

use serde::Serialize;

use super::risk::Risk;
use super::terms::Term;
use crate::operator::penalty::{Differences, Roughness};
use crate::solver::Limits;

/// How the weight is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Select {
    /// Maximum evidence, with the refinements that real data need.
    #[default]
    Auto,
    /// The published iteration and ℓ1 formula, unchanged.
    Classic,
    /// The unbiased predictive risk estimate. It needs [`Options::sigma`].
    Upre,
    /// Generalised cross-validation.
    Gcv,
}

/// What the caller has stated about the weight.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub(crate) select: Select,
    /// Whether the Tikhonov penalty is the prior, and not only the start for another.
    pub(crate) is_quadratic: bool,
    pub(crate) sigma: Option<f64>,
    /// The prior's weight.
    pub(crate) weight: Option<f64>,
    pub(crate) strength: f64,
    pub(crate) order: Option<f64>,
    /// Whether T is the isotropic operator of real order, and not `differences`.
    pub(crate) has_real_order: bool,
    pub(crate) differences: Differences,
    /// Where the classic iteration starts.
    pub(crate) first_lambda: f64,
    /// For an operator of mean gain 1, the automatic λ is no less than this.
    pub(crate) least_lambda: f64,
    /// The factor on the weight of total variation that has the least risk.
    pub(crate) variation_share: f64,
    pub(crate) limits: Limits,
    pub(crate) probes: Option<usize>,
    pub(crate) seed: u64,
    /// Whether a tenth of a decibel is worth several times the work.
    pub(crate) takes_time: bool,
    /// Whether to keep what a page of diagnostics shows.
    pub(crate) diagnose: bool,
}

impl Request {
    /// T, with this order if none is stated and it may be any.
    pub(super) fn roughness(&self, usual_order: f64) -> Roughness {
        if self.has_real_order {
            Roughness::Isotropic(self.order.unwrap_or(usual_order))
        } else {
            Roughness::Whole(self.differences)
        }
    }

    /// The same, for total variation with nothing stated but the noise level.
    pub(crate) fn automatic_variation(&self) -> Self {
        Self {
            select: Select::Auto,
            is_quadratic: false,
            weight: None,
            strength: 1.0,
            order: None,
            has_real_order: false,
            differences: Differences::GRADIENT,
            limits: Limits::default(),
            diagnose: false,
            ..self.clone()
        }
    }

    /// Whether the result depends on the noise level that is found. With a weight or a level stated it does not.
    pub(crate) fn rests_on_fit(&self) -> bool {
        self.select == Select::Auto && self.sigma.is_none() && self.weight.is_none()
    }

    /// The estimate of the risk that suits it, for this noise level.
    pub(crate) fn risk(&self, sigma: f64) -> Risk {
        if self.select == Select::Gcv { Risk::CrossValidation } else { Risk::Unbiased(sigma) }
    }
}

/// What is known of white noise beforehand.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NoiseLevel {
    /// Its standard deviation, if that was stated or found another way.
    pub(crate) sigma: Option<f64>,
    /// The level below which the arithmetic, or the data's rounding, is the noise.
    pub(crate) least: f64,
    /// A level that it does not exceed, from data that are mostly noise.
    pub(crate) at_most: Option<f64>,
    /// What is added to σ in quadrature for an inexact operator.
    pub(crate) model_error: f64,
    /// Data that no image explains, and that are therefore not among the operator's.
    pub(crate) unexplained: Option<Term>,
    /// If it is weaker at fine scales, as a detector's own blur leaves it: how far apart neighbours across the axis lie.
    pub(crate) detector_stride: Option<usize>,
    /// Whether σ is only its level at low frequencies, as with a camera's blotches.
    pub(crate) is_correlated: bool,
}
