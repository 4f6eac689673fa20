//! Minimisation in one variable.

use std::ops::RangeInclusive;

/// A place and the cost there.
pub(crate) type Point = (f64, f64);

/// Walks downhill from `start` until the middle of three points is the lowest, or it meets a bound, where two of the
/// three are the same. Each step is `growth` times the one before.
pub(crate) fn bracket(
    cost: &mut impl FnMut(f64) -> f64,
    bounds: &RangeInclusive<f64>,
    start: f64,
    mut step: f64,
    growth: f64,
) -> [Point; 3] {
    let mut at = |place: f64, known: Option<Point>| {
        let place = place.clamp(*bounds.start(), *bounds.end());
        known.filter(|known| known.0 == place).unwrap_or_else(|| (place, cost(place)))
    };
    let mut best = at(start, None);
    let mut behind = at(best.0 + step, Some(best));
    if behind.1 < best.1 {
        std::mem::swap(&mut best, &mut behind);
    } else {
        step = -step;
    }
    loop {
        let ahead = at(best.0 + step, Some(best));
        if ahead.1 < best.1 {
            (behind, best, step) = (best, ahead, step * growth);
        } else {
            return if step > 0.0 { [behind, best, ahead] } else { [ahead, best, behind] };
        }
    }
}

/// The lowest place of the parabola through a bracket; its middle if there is no such parabola.
pub(crate) fn vertex([left, middle, right]: [Point; 3]) -> f64 {
    let (before, after) = (middle.0 - left.0, middle.0 - right.0);
    let (p, q) = (before * (middle.1 - right.1), after * (middle.1 - left.1));
    let place = middle.0 - 0.5 * (before * p - after * q) / (p - q);
    if (left.0..=right.0).contains(&place) { place } else { middle.0 }
}

/// The local minimum downhill of `start`, to within about `tolerance`.
pub(crate) fn minimise(
    mut cost: impl FnMut(f64) -> f64,
    bounds: RangeInclusive<f64>,
    start: f64,
    step: f64,
    tolerance: f64,
) -> Point {
    const GOLDEN_SECTION: f64 = 0.381_966;
    let [mut left, mut best, mut right] = bracket(&mut cost, &bounds, start, step, 2.0);
    let mut earlier_widths = [f64::INFINITY; 2];
    while right.0 - left.0 > 3.0 * tolerance {
        let wider_side = if right.0 - best.0 > best.0 - left.0 { right.0 - best.0 } else { left.0 - best.0 };
        // Parabolas can creep up from one side; a golden section is taken when two of them have not halved the bracket.
        let creeping = right.0 - left.0 > 0.5 * earlier_widths[0];
        earlier_widths = [earlier_widths[1], right.0 - left.0];
        let mut place = if creeping { best.0 + GOLDEN_SECTION * wider_side } else { vertex([left, best, right]) };
        if (place - best.0).abs() < tolerance {
            place = best.0 + tolerance.copysign(wider_side);
        }
        let tried = (place, cost(place));
        match (tried.1 < best.1, place > best.0) {
            (true, true) => (left, best) = (best, tried),
            (true, false) => (right, best) = (best, tried),
            (false, true) => right = tried,
            (false, false) => left = tried,
        }
    }
    best
}

/// The lowest of points about `step` apart that span `bounds`: a start from which [`minimise`] finds the global minimum.
pub(crate) fn scan(mut cost: impl FnMut(f64) -> f64, bounds: &RangeInclusive<f64>, step: f64) -> Point {
    let (low, span) = (*bounds.start(), bounds.end() - bounds.start());
    let steps = (span / step).ceil().max(1.0);
    let points = (0..=steps as usize).map(|index| low + span * index as f64 / steps).map(|place| (place, cost(place)));
    points.fold((low, f64::INFINITY), |best, point| if point.1 < best.1 { point } else { best })
}
