//! The published fixed-point iteration: σ² ← ‖Au − b‖²/(m − γ), η² ← ‖Tu‖²/γ, λ ← σ²/η².

use std::ops::RangeInclusive;

use super::terms::{Moments, Term};
use super::{Levels, Request};
use crate::solver::{Ending, Stop};

/// The published tolerance. Denoising can take a couple of hundred iterations to meet it.
pub(super) const STOP: Stop = Stop { tolerance: 1e-4, max_iterations: 500 };
/// λ is held within these, clear of underflow and overflow in single precision.
const LAMBDAS: RangeInclusive<f64> = 1e-20..=1e25;
/// A step of λ larger than this when u has stopped changing may be a drift that u no longer feels.
const SETTLED_STEP: f64 = 1e-3;

/// A step larger than this is one for certain.
const DRIFTING_STEP: f64 = 0.05;

/// One update, from the moments at the current λ. `sigma` holds the noise level.
pub(crate) fn update(moments: Moments, sigma: Option<f64>) -> Levels {
    let sigma = sigma.unwrap_or_else(|| (moments.misfit / moments.residual_freedom.max(f64::MIN_POSITIVE)).sqrt());
    let eta = (moments.roughness / moments.degrees_of_freedom.max(f64::MIN_POSITIVE)).sqrt();
    let lambda = if eta > 0.0 { (sigma / eta).powi(2) } else { f64::INFINITY };
    Levels { sigma, eta, lambda: lambda.clamp(*LAMBDAS.start(), *LAMBDAS.end()) }
}

/// The whole iteration, for a problem that can list its terms.
pub(super) fn on_terms(terms: &[Term], sigma: Option<f64>, request: &Request) -> (Vec<Levels>, Ending) {
    let moments = |lambda, previous| Moments::of(terms, lambda, previous);
    iterate(moments, request.first_lambda, sigma, true, request.limits.or(STOP))
}

/// Iterates from `lambda` until u stops changing. `moments(λ, previous λ)` describes the solution at λ.
/// If that is cheap, `probes_ahead` lets it look at distant weights, to tell a slow drift from convergence.
pub(crate) fn iterate(
    mut moments: impl FnMut(f64, f64) -> Moments,
    lambda: f64,
    sigma: Option<f64>,
    probes_ahead: bool,
    stop: Stop,
) -> (Vec<Levels>, Ending) {
    let mut previous = lambda;
    let mut current = lambda;
    let mut history = Vec::new();
    let outcome = stop.iterate(1, |_| {
        let now = moments(current, previous);
        let levels = update(now, sigma);
        history.push(levels);
        previous = std::mem::replace(&mut current, levels.lambda);
        Some(if history.len() > 1 { now.change } else { f64::INFINITY })
    });
    if current <= *LAMBDAS.start() {
        return (history, Ending::Collapsed);
    }
    if current >= *LAMBDAS.end() {
        return (history, Ending::RanAway);
    }
    let step = (current / previous).ln();
    let is_drifting = if probes_ahead {
        step.abs() > SETTLED_STEP && keeps_drifting(&mut moments, current, step, sigma)
    } else {
        step.abs() > DRIFTING_STEP && outcome.ending == Ending::Converged
    };
    if !is_drifting {
        return (history, outcome.ending);
    }
    (history, if step < 0.0 { Ending::Collapsed } else { Ending::RanAway })
}

/// Whether the update points the same way at decades further on, so that no fixed point lies ahead.
fn keeps_drifting(moments: &mut impl FnMut(f64, f64) -> Moments, lambda: f64, step: f64, sigma: Option<f64>) -> bool {
    [1.0, 2.0, 4.0, 6.0].into_iter().all(|decades: f64| {
        let further = lambda * 10f64.powf(decades.copysign(step));
        !LAMBDAS.contains(&further) || (update(moments(further, further), sigma).lambda - further) * step > 0.0
    })
}
