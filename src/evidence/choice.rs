//! The choice of σ, η and the Tikhonov weight: what every kind of operator has in common.

use super::risk::Risk;
use super::terms::Term;
use super::{Levels, Request, Select};
use crate::operator::penalty::Roughness;
use crate::solver::Ending;

/// λ·Σ ‖factor·T·plane‖².
#[derive(Clone, Debug)]
pub(crate) struct Tikhonov {
    pub(crate) roughness: Roughness,
    pub(crate) lambda: f64,
    pub(crate) plane_factors: Vec<f32>,
}

impl Tikhonov {
    /// The weight of each plane.
    pub(crate) fn weights(&self) -> Vec<f32> {
        /// Beyond this a weight times an eigenvalue could overflow.
        const LARGEST: f64 = 1e30;
        self.plane_factors.iter().map(|factor| (self.lambda * f64::from(factor * factor)).min(LARGEST) as f32).collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Choice {
    /// For the T that was asked for. Its σ includes the model error.
    pub(crate) levels: Levels,
    /// The noise without the model error.
    pub(crate) sensor_sigma: f64,
    pub(crate) order: f64,
    /// How many times weaker each plane's differences are than the liveliest plane's.
    pub(crate) plane_factors: Vec<f32>,
    /// The problem whose solution is the result, or the start for another prior.
    pub(crate) tikhonov: Tikhonov,
    pub(crate) history: Vec<Levels>,
    pub(crate) ending: Ending,
    /// Whether the residual is noise, as estimates of the risk assume.
    pub(crate) residual_is_noise: bool,
    /// Whether σ is good enough for an estimate of the risk to rest on it.
    pub(crate) sigma_is_trusted: bool,
    /// If the data are sharper than the PSF allows, the share of its width that they show.
    pub(crate) psf_width_share: Option<f64>,
    pub(crate) spectrum: Option<FittedSpectrum>,
}

/// The data's terms, and the Gaussian model that fits them best.
#[derive(Clone, Debug)]
pub(crate) struct FittedSpectrum {
    pub(crate) terms: Vec<Term>,
    /// The power of the terms' roughness that the levels go with.
    pub(crate) exponent: f64,
    pub(crate) levels: Levels,
    /// The terms and exponent of the T that was asked for, if that is another.
    pub(crate) asked: Option<(Vec<Term>, f64)>,
    /// Whether the terms are coefficients of known frequency.
    pub(crate) by_frequency: bool,
    /// (m − γ)/m: the share of the data's degrees of freedom that the solution leaves to the residual.
    pub(crate) residual_share: f64,
}

impl Choice {
    /// One λ for all planes: the last of `history`.
    pub(super) fn uniform(history: Vec<Levels>, ending: Ending, planes: usize, roughness: Roughness) -> Self {
        let levels = history.last().copied().unwrap_or_default();
        Self {
            levels,
            sensor_sigma: levels.sigma,
            order: roughness.order(),
            plane_factors: vec![1.0; planes],
            tikhonov: Tikhonov { roughness, lambda: levels.lambda, plane_factors: vec![1.0; planes] },
            history,
            ending,
            residual_is_noise: true,
            sigma_is_trusted: true,
            psf_width_share: None,
            spectrum: None,
        }
    }

    /// Keeps the `terms` that it was made from.
    pub(super) fn with_terms(self, terms: Vec<Term>, by_frequency: bool) -> Self {
        Self { spectrum: Some(FittedSpectrum::new(terms, 1.0, self.levels, by_frequency)), ..self }
    }
}

impl FittedSpectrum {
    pub(super) fn new(terms: Vec<Term>, exponent: f64, levels: Levels, by_frequency: bool) -> Self {
        let (mut left, mut all) = (0.0, 0.0);
        for [count, _, gain, t] in terms.iter().map(|term| term.widened()) {
            let damping = levels.lambda * t.powf(exponent);
            left += if gain > 0.0 { count * damping / (gain + damping) } else { count };
            all += count;
        }
        Self { terms, exponent, levels, asked: None, by_frequency, residual_share: left / all }
    }
}

/// The ways to a weight that suit one structure of operator.
pub(super) trait Criteria {
    fn most_evident(&mut self) -> Choice;
    fn least_risk(&mut self, risk: Risk) -> Choice;
    fn classic(&mut self) -> Choice;
}

/// Chooses as `request` says. A stated weight or strength goes into the Tikhonov problem if that is the one to solve.
pub(super) fn choose(criteria: &mut impl Criteria, request: &Request) -> Choice {
    let mut choice = match request.select {
        Select::Auto => criteria.most_evident(),
        Select::Classic => criteria.classic(),
        Select::Upre | Select::Gcv => criteria.least_risk(request.risk(request.sigma.unwrap_or(0.0))),
    };
    if request.is_quadratic || request.weight == Some(0.0) {
        choice.tikhonov.lambda = request.weight.unwrap_or(choice.tikhonov.lambda * request.strength);
    }
    choice
}
