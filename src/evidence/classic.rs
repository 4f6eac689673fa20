//! The published fixed-point iteration: σ² ← ‖Au − b‖²/(m − γ), η² ← ‖Tu‖²/γ, λ ← σ²/η².

use std::ops::RangeInclusive;

use super::Levels;
use super::terms::Moments;
use crate::solver::Stop;

/// λ is held within these, clear of underflow and overflow in single precision.
const LAMBDAS: RangeInclusive<f64> = 1e-20..=1e25;
/// A step of λ larger than this when u has stopped changing may be a drift that u no longer feels.
const SETTLED_STEP: f64 = 1e-3;

/// A step larger than this is one for certain.
const DRIFTING_STEP: f64 = 0.05;

/// Why the iteration stopped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ending {
    Converged,
    /// Zero attracted it: the result is the data, unrestored.
    Collapsed,
    /// It grew without bound: the result is flat.
    RanAway,
    IterationLimit,
}

/// One update, from the moments at the current λ. `sigma` holds the noise level.
pub(crate) fn update(moments: Moments, sigma: Option<f64>) -> Levels {
    let sigma = sigma.unwrap_or_else(|| (moments.misfit / moments.slack.max(f64::MIN_POSITIVE)).sqrt());
    let eta = (moments.roughness / moments.freedom.max(f64::MIN_POSITIVE)).sqrt();
    let lambda = if eta > 0.0 { (sigma / eta).powi(2) } else { f64::INFINITY };
    Levels { sigma, eta, lambda: lambda.clamp(*LAMBDAS.start(), *LAMBDAS.end()) }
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
    let (mut previous, mut current) = (lambda, lambda);
    let mut history = Vec::new();
    let mut ending = Ending::IterationLimit;
    while history.len() < stop.max_iterations {
        let now = moments(current, previous);
        let levels = update(now, sigma);
        history.push(levels);
        (previous, current) = (current, levels.lambda);
        if history.len() > 1 && now.change < stop.tolerance {
            ending = Ending::Converged;
            break;
        }
    }
    let step = (current / previous).ln();
    let ending = if current <= *LAMBDAS.start() {
        Ending::Collapsed
    } else if current >= *LAMBDAS.end() {
        Ending::RanAway
    } else if match probes_ahead {
        true => step.abs() > SETTLED_STEP && keeps_drifting(&mut moments, current, step, sigma),
        false => step.abs() > DRIFTING_STEP && ending == Ending::Converged,
    } {
        if step < 0.0 { Ending::Collapsed } else { Ending::RanAway }
    } else {
        ending
    };
    (history, ending)
}

/// Whether the update points the same way at decades further on, so that no fixed point lies ahead.
fn keeps_drifting(moments: &mut impl FnMut(f64, f64) -> Moments, lambda: f64, step: f64, sigma: Option<f64>) -> bool {
    [1.0, 2.0, 4.0, 6.0].into_iter().all(|decades: f64| {
        let further = lambda * 10f64.powf(decades.copysign(step));
        !LAMBDAS.contains(&further) || (update(moments(further, further), sigma).lambda - further) * step > 0.0
    })
}
