//! Maximum evidence, by a direct search in ln λ and in the order.
//!
//! A coefficient has variance σ²v, with v = 1 + |h|²/(λt). Those with t = 0 have no prior and are left out.

use std::ops::RangeInclusive;

use super::Levels;
use super::search::{minimise, scan};
use super::terms::{Term, log_lambda_bounds};

/// From nearly white, as a star field is, to smoother than any photograph.
const ORDERS: RangeInclusive<f64> = 0.25..=4.0;
/// Orders are rounded to this many steps in a unit; the evidence cannot tell finer ones apart.
const ORDER_STEPS: f64 = 100.0;
/// The evidence has no feature in ln λ narrower than a decade or so.
pub(crate) const SCAN_STEP: f64 = 2.0;
pub(crate) const LOG_LAMBDA_TOLERANCE: f64 = 1e-3;

/// What is known beforehand.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Held {
    Nothing,
    Sigma(f64),
}

/// The most evident levels at one exponent of the roughness.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub(crate) levels: Levels,
    pub(crate) exponent: f64,
    /// −2 ln evidence, up to a constant.
    pub(crate) cost: f64,
    /// Each improvement on the way.
    pub(crate) history: Vec<Levels>,
}

/// The evidence as a function of λ.
pub(crate) struct Evidence {
    /// Count, energy and |h|²/t.
    terms: Vec<[f64; 3]>,
    held: Held,
}

impl Evidence {
    /// With t the terms' roughness raised to `exponent`.
    pub(crate) fn new(terms: &[Term], exponent: f64, held: Held) -> Self {
        let proper = terms.iter().filter(|term| term.roughness > 0.0 || term.gain == 0.0).map(|term| term.widened());
        let ratio = |gain: f64, t: f64| if gain == 0.0 { 0.0 } else { gain / t.powf(exponent) };
        Self { terms: proper.map(|[count, energy, gain, t]| [count, energy, ratio(gain, t)]).collect(), held }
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
        let noise_variance = match self.held {
            Held::Nothing => whitened / counts,
            Held::Sigma(sigma) => sigma * sigma,
        }
        .max(f64::MIN_POSITIVE);
        let cost = log_determinant + counts * noise_variance.ln() + whitened / noise_variance;
        (cost, Levels::from_noise(noise_variance.sqrt(), lambda))
    }

    pub(crate) fn bounds(&self) -> RangeInclusive<f64> {
        log_lambda_bounds(self.terms.iter().map(|term| term[2]))
    }
}

/// Fits λ, and what is not held, at one exponent. `near` is a λ that saves scanning for one.
pub(crate) fn at_exponent(terms: &[Term], exponent: f64, held: Held, near: Option<f64>) -> Fit {
    let evidence = Evidence::new(terms, exponent, held);
    let bounds = evidence.bounds();
    let start = near.map_or_else(|| scan(|place| evidence.at(place.exp()).0, &bounds, SCAN_STEP).0, f64::ln);
    let (mut history, mut least) = (Vec::new(), f64::INFINITY);
    let cost = |place: f64| {
        let (cost, levels) = evidence.at(place.exp());
        if cost < least {
            least = cost;
            history.push(levels);
        }
        cost
    };
    let (place, cost) = minimise(cost, bounds, start, SCAN_STEP / 4.0, LOG_LAMBDA_TOLERANCE);
    Fit { levels: evidence.at(place.exp()).1, exponent, cost, history }
}

/// Fits the exponent too.
pub(crate) fn with_exponent(terms: &[Term], held: Held) -> Fit {
    let fits = [1.0, 2.0].map(|exponent| at_exponent(terms, exponent, held, None));
    let first = if fits[0].cost <= fits[1].cost { &fits[0] } else { &fits[1] };
    let mut near = first.levels.lambda;
    let cost = |exponent: f64| {
        let fit = at_exponent(terms, exponent, held, Some(near));
        near = fit.levels.lambda;
        fit.cost
    };
    let exponent = minimise(cost, ORDERS, first.exponent, 0.25, 0.5 / ORDER_STEPS).0;
    at_exponent(terms, (exponent * ORDER_STEPS).round() / ORDER_STEPS, held, None)
}
