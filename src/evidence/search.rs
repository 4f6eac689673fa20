//! Minimisation in one variable.

use std::ops::RangeInclusive;

use crate::solver::{Ending, Stop};

/// In ln λ. Parabolas and golden sections need a few dozen steps at the most.
pub(crate) const STOP: Stop = Stop { tolerance: 1e-3, max_iterations: 200 };
/// Neither the evidence nor the risk has a feature in ln λ narrower than a decade or so.
pub(crate) const SCAN_STEP: f64 = 2.0;

/// A place and the cost there.
pub(crate) type Point = (f64, f64);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Minimum {
    pub(crate) place: f64,
    pub(crate) cost: f64,
    pub(crate) ending: Ending,
}

/// Walks downhill from `start` until the middle of three points is the lowest, or it meets a bound or has made
/// `most_tries`, where two of the three are the same. Each step is `growth` times the one before.
pub(crate) fn bracket(
    cost: &mut impl FnMut(f64) -> f64,
    bounds: &RangeInclusive<f64>,
    start: f64,
    mut step: f64,
    growth: f64,
    most_tries: usize,
) -> ([Point; 3], Ending) {
    let within = |place: f64| place.clamp(*bounds.start(), *bounds.end());
    let mut best = (within(start), cost(within(start)));
    let mut behind = None;
    for _ in 1..most_tries {
        let place = within(best.0 + step);
        let ahead = if place == best.0 { best } else { (place, cost(place)) };
        match behind {
            _ if ahead.1 < best.1 => {
                step *= if behind.is_some() { growth } else { 1.0 };
                behind = Some(std::mem::replace(&mut best, ahead));
            }
            None => {
                behind = Some(ahead);
                step = -step;
            }
            Some(behind) => {
                let points = if step > 0.0 { [behind, best, ahead] } else { [ahead, best, behind] };
                return (points, ending_at(best.0, bounds));
            }
        }
    }
    ([best; 3], Ending::IterationLimit)
}

fn ending_at(place: f64, bounds: &RangeInclusive<f64>) -> Ending {
    if place <= *bounds.start() {
        Ending::LowerBound
    } else if place >= *bounds.end() {
        Ending::UpperBound
    } else {
        Ending::Converged
    }
}

/// The lowest place of the parabola through a bracket; its middle if there is no such parabola.
pub(crate) fn vertex([left, middle, right]: [Point; 3]) -> f64 {
    let before = middle.0 - left.0;
    let after = middle.0 - right.0;
    let p = before * (middle.1 - right.1);
    let q = after * (middle.1 - left.1);
    let place = middle.0 - 0.5 * (before * p - after * q) / (p - q);
    if (left.0..=right.0).contains(&place) { place } else { middle.0 }
}

/// The local minimum downhill of `start`, to within about the tolerance. Each value of the cost is an iteration.
pub(crate) fn minimise(
    mut cost: impl FnMut(f64) -> f64,
    bounds: RangeInclusive<f64>,
    start: f64,
    step: f64,
    stop: Stop,
) -> Minimum {
    const GOLDEN_SECTION: f64 = 0.381_966;
    /// Closer places than this have costs that differ only by rounding.
    const FINEST: f64 = 1e-7;
    let tolerance = stop.tolerance.max(FINEST);
    let mut tries = 0;
    let mut counted = |place: f64| {
        tries += 1;
        cost(place)
    };
    let ([mut left, mut best, mut right], bracketed) =
        bracket(&mut counted, &bounds, start, step, 2.0, stop.max_iterations);
    let mut earlier_widths = [f64::INFINITY; 2];
    while right.0 - left.0 > 3.0 * tolerance && tries < stop.max_iterations {
        tries += 1;
        let wider_side = if right.0 - best.0 > best.0 - left.0 { right.0 - best.0 } else { left.0 - best.0 };
        // Parabolas can creep up from one side; a golden section is taken when two of them have not halved the bracket.
        let creeping = right.0 - left.0 > 0.5 * earlier_widths[0];
        earlier_widths = [earlier_widths[1], right.0 - left.0];
        let mut place = if creeping { best.0 + GOLDEN_SECTION * wider_side } else { vertex([left, best, right]) };
        if (place - best.0).abs() < tolerance {
            place = best.0 + tolerance.copysign(wider_side);
        }
        let tried = (place, cost(place));
        let beaten = if tried.1 < best.1 { std::mem::replace(&mut best, tried) } else { tried };
        if beaten.0 > best.0 {
            right = beaten;
        } else {
            left = beaten;
        }
    }
    let is_narrow = bracketed.is_converged() && right.0 - left.0 <= 3.0 * tolerance;
    let ending = if is_narrow { ending_at(best.0, &bounds) } else { Ending::IterationLimit };
    Minimum { place: best.0, cost: best.1, ending }
}

/// The lowest of points about `step` apart that span `bounds`: a start from which [`minimise`] finds the global minimum.
pub(crate) fn scan(mut cost: impl FnMut(f64) -> f64, bounds: &RangeInclusive<f64>, step: f64) -> Point {
    let low = *bounds.start();
    let span = bounds.end() - low;
    let steps = (span / step).ceil().max(1.0);
    let points = (0..=steps as usize).map(|index| low + span * index as f64 / steps).map(|place| (place, cost(place)));
    points.fold((low, f64::INFINITY), |best, point| if point.1 < best.1 { point } else { best })
}
