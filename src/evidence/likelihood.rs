//! Maximum evidence, by a direct search of the marginal likelihood in ln λ and in the order.
//!
//! A coefficient has variance σ²v, with v = 1 + |h|²/(λt). Those with t = 0 have no prior and are left out.

use std::ops::RangeInclusive;

use super::Levels;
use super::search::{self, SCAN_STEP, minimise, scan};
use super::terms::{Term, log_lambda_bounds};
use crate::solver::{Ending, Stop};

/// From nearly white, as a star field is, to smoother than any photograph.
const ORDERS: RangeInclusive<f64> = 0.25..=4.0;
/// Orders are rounded to this many steps in a unit; the evidence cannot tell finer ones apart.
const ORDER_STEPS: f64 = 100.0;

/// In −2 ln evidence.
const INDISTINGUISHABLE: f64 = 1e-3;

/// The most evident levels at one exponent of the roughness.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub(crate) levels: Levels,
    pub(crate) exponent: f64,
    /// −2 ln evidence, up to a constant.
    pub(crate) cost: f64,
    /// Each improvement on the way.
    pub(crate) history: Vec<Levels>,
    pub(crate) ending: Ending,
}

/// The evidence as a function of λ.
pub(crate) struct Evidence {
    /// Count, energy and |h|²/t.
    terms: Vec<[f64; 3]>,
    sigma: Option<f64>,
}

impl Evidence {
    /// With t the terms' roughness raised to `exponent`, and the most evident σ unless it is fixed.
    pub(crate) fn new(terms: &[Term], exponent: f64, sigma: Option<f64>) -> Self {
        let proper = terms.iter().filter(|term| term.roughness > 0.0 || term.gain == 0.0).map(|term| term.widened());
        let ratio = |gain: f64, t: f64| if gain == 0.0 { 0.0 } else { gain / t.powf(exponent) };
        Self { terms: proper.map(|[count, energy, gain, t]| [count, energy, ratio(gain, t)]).collect(), sigma }
    }

    /// −2 ln evidence at λ, up to a constant, and the levels that go with it.
    pub(crate) fn at(&self, lambda: f64) -> (f64, Levels) {
        let (mut counts, mut whitened, mut log_determinant) = (0.0, 0.0, 0.0);
        for &[count, energy, ratio] in &self.terms {
            let variance = 1.0 + ratio / lambda;
            counts += count;
            whitened += energy / variance;
            log_determinant += count * variance.ln();
        }
        let noise_variance = self.sigma.map_or(whitened / counts, |sigma| sigma * sigma).max(f64::MIN_POSITIVE);
        let cost = log_determinant + counts * noise_variance.ln() + whitened / noise_variance;
        (cost, Levels::from_noise(noise_variance.sqrt(), lambda))
    }

    pub(crate) fn bounds(&self) -> RangeInclusive<f64> {
        log_lambda_bounds(self.terms.iter().map(|term| term[2]))
    }
}

/// The search for the most evident levels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MaximumEvidence {
    /// The noise level, if it is fixed.
    pub(crate) sigma: Option<f64>,
    /// In ln λ.
    pub(crate) stop: Stop,
}

impl MaximumEvidence {
    pub(crate) fn new(sigma: Option<f64>) -> Self {
        Self { sigma, stop: search::STOP }
    }

    /// At one exponent. `near` is a λ that saves scanning for one.
    pub(crate) fn at_exponent(self, terms: &[Term], exponent: f64, near: Option<f64>) -> Fit {
        let evidence = Evidence::new(terms, exponent, self.sigma);
        let bounds = evidence.bounds();
        let start = near.map_or_else(|| scan(|place| evidence.at(place.exp()).0, &bounds, SCAN_STEP).0, f64::ln);
        let mut history = Vec::new();
        let mut least_cost = f64::INFINITY;
        let cost = |place: f64| {
            let (cost, levels) = evidence.at(place.exp());
            if cost < least_cost {
                least_cost = cost;
                history.push(levels);
            }
            cost
        };
        let least = minimise(cost, bounds.clone(), start, SCAN_STEP / 4.0, self.stop);
        let is_as_evident = |place: f64| evidence.at(place.exp()).0 < least.cost + INDISTINGUISHABLE;
        // The evidence levels off towards both bounds, so the search may stop short of the one that it is heading for.
        let ending = match least.ending {
            Ending::Converged if is_as_evident(*bounds.start()) => Ending::LowerBound,
            Ending::Converged if is_as_evident(*bounds.end()) => Ending::UpperBound,
            ending => ending,
        };
        Fit { levels: evidence.at(least.place.exp()).1, exponent, cost: least.cost, history, ending }
    }

    /// At the most evident exponent.
    pub(crate) fn with_exponent(self, terms: &[Term]) -> Fit {
        let fits = [1.0, 2.0].map(|exponent| self.at_exponent(terms, exponent, None));
        let first = if fits[0].cost <= fits[1].cost { &fits[0] } else { &fits[1] };
        let mut near = first.levels.lambda;
        let cost = |exponent: f64| {
            let fit = self.at_exponent(terms, exponent, Some(near));
            near = fit.levels.lambda;
            fit.cost
        };
        let order = minimise(cost, ORDERS, first.exponent, 0.25, Stop { tolerance: 0.5 / ORDER_STEPS, ..self.stop });
        let mut fit = self.at_exponent(terms, (order.place * ORDER_STEPS).round() / ORDER_STEPS, None);
        if !order.ending.is_converged() {
            fit.ending = order.ending;
        }
        fit
    }
}
