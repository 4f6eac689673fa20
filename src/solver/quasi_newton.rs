//! Limited-memory BFGS (Nocedal), for smooth costs that need not be convex.

use std::collections::VecDeque;

use super::{Outcome, Stop};
use crate::array::parallel::{for_spans, sum_spans, with_scratch};
use crate::array::vector::{self, add_scaled_here, combine_and_dot, combine_here, dot, dot_here};
use crate::control::Progress;

/// The steps that are remembered. More cost two arrays each, and save hardly any step.
const MEMORY: usize = 5;
/// Wolfe's conditions: a step gains this share of what its slope promised, and ends at no more than this share of it.
const SUFFICIENT_GAIN: f64 = 1e-4;
const FLATTENED_SLOPE: f64 = 0.9;
/// A step that fails one of them is shortened or lengthened by this factor, at most so many times.
const STEP_FACTOR: f64 = 3.0;
const MOST_TRIES: usize = 8;
/// Single steps gain erratically, so progress is judged over this many.
const STEPS_PER_CHECK: usize = 5;

pub(crate) trait Cost {
    /// The cost at `point`, and its `gradient`.
    fn evaluate(&mut self, point: &[f32], gradient: &mut [f32]) -> f64;

    /// About the inverse of the Hessian's diagonal, but for a common factor.
    fn scaling(&self) -> &[f32];
}

/// A step, and how the gradient changed over it.
struct Pair {
    step: Vec<f32>,
    change: Vec<f32>,
    curvature: f64,
}

struct Descent<'a, C> {
    cost: &'a mut C,
    point: &'a mut Vec<f32>,
    value: f64,
    gradient: Vec<f32>,
    pairs: VecDeque<Pair>,
    /// The common factor of the scaling.
    length: f64,
    direction: Vec<f32>,
    /// A point that is tried and its gradient, in arrays that are used again.
    tried: [Vec<f32>; 2],
}

/// Moves `point` downhill, until a step gains less than the tolerance. The first is `first_length` times the scaled
/// gradient.
pub(crate) fn minimise(
    cost: &mut impl Cost,
    point: &mut Vec<f32>,
    first_length: f64,
    stop: Stop,
    progress: &Progress,
) -> Outcome {
    let zeros = || vec![0.0; point.len()];
    let (mut gradient, direction, tried) = (zeros(), zeros(), [zeros(), zeros()]);
    let value = cost.evaluate(point, &mut gradient);
    let mut descent =
        Descent { cost, point, value, gradient, pairs: VecDeque::new(), length: first_length, direction, tried };
    let mut first_gain = None;
    stop.iterate(STEPS_PER_CHECK, |steps| {
        let before = descent.value;
        for _ in 0..steps {
            if !descent.step() {
                return Some(0.0);
            }
        }
        let gain = (before - descent.value) / steps as f64;
        let first = *first_gain.get_or_insert(gain);
        progress.reach(((first / gain).ln() / (first / stop.tolerance).ln()).max(0.0));
        (!progress.is_cancelled()).then_some(gain)
    })
}

impl<C: Cost> Descent<'_, C> {
    /// Says whether it found a lower cost. If not, rounding is all that is left.
    fn step(&mut self) -> bool {
        let slope = -self.find_direction();
        let [point, gradient] = &mut self.tried;
        let mut length = 1.0;
        let mut has_overshot = false;
        for tries in 1..=MOST_TRIES {
            for_spans(point, |span, point| {
                point.copy_from_slice(&self.point[span.clone()]);
                add_scaled_here(point, -length as f32, &self.direction[span]);
            });
            let value = self.cost.evaluate(point, gradient);
            let gains_enough = value < self.value + SUFFICIENT_GAIN * length * slope.min(0.0);
            if !gains_enough {
                has_overshot = true;
                length /= STEP_FACTOR;
            } else if !has_overshot && tries < MOST_TRIES && -dot(gradient, &self.direction) < FLATTENED_SLOPE * slope {
                length *= STEP_FACTOR;
            } else {
                self.value = value;
                self.accept();
                return true;
            }
        }
        let has_memory = !self.pairs.is_empty();
        self.pairs.clear();
        has_memory
    }

    /// The inverse Hessian times the gradient, by the two-loop recursion. Each update of the direction also gives the
    /// product that the next one needs, which halves the passes through memory. Returns its product with the gradient.
    fn find_direction(&mut self) -> f64 {
        let (pairs, scaling, length) = (&self.pairs, self.cost.scaling(), self.length as f32);
        let direction = &mut self.direction;
        let mut factors = [0.0; MEMORY];
        let newest = pairs.back().map_or(&self.gradient, |pair| &pair.step);
        let mut product = combine_and_dot(direction, &self.gradient, |_, slope| slope, newest);
        for (number, pair) in pairs.iter().enumerate().rev() {
            factors[number] = product / pair.curvature;
            let factor = factors[number] as f32;
            let next = if number > 0 { &pairs[number - 1].step } else { &pair.change };
            product = combine_and_dot(direction, &pair.change, move |value, change| value - factor * change, next);
        }
        let oldest = pairs.front().map_or(&self.gradient, |pair| &pair.change);
        product = combine_and_dot(direction, scaling, move |value, scaling| value * scaling * length, oldest);
        for (number, pair) in pairs.iter().enumerate() {
            let correction = (factors[number] - product / pair.curvature) as f32;
            let next = pairs.get(number + 1).map_or(&self.gradient, |pair| &pair.change);
            product = combine_and_dot(direction, &pair.step, move |value, step| value + correction * step, next);
        }
        product
    }

    /// Moves to the point that was tried.
    fn accept(&mut self) {
        let [step, change] = &mut self.tried;
        std::mem::swap(step, self.point);
        std::mem::swap(change, &mut self.gradient);
        vector::combine(step, self.point, |old, new| new - old);
        let curvature = combine_and_dot(change, &self.gradient, |old, new| new - old, step);
        // Where the cost is not convex, the step says nothing of its minimum.
        if curvature <= 0.0 {
            return;
        }
        let scaling = self.cost.scaling();
        let [scaled_square] = sum_spans(change.len(), |span| {
            with_scratch(span.len(), |scaled| {
                scaled.copy_from_slice(&change[span.clone()]);
                combine_here(scaled, &scaling[span.clone()], |change, scaling| change * scaling);
                [dot_here(scaled, &change[span])]
            })
        });
        self.length = curvature / scaled_square;
        let oldest = if self.pairs.len() == MEMORY { self.pairs.pop_front() } else { None };
        let len = self.point.len();
        let spare = oldest.map_or_else(|| [vec![0.0; len], vec![0.0; len]], |pair| [pair.step, pair.change]);
        let [step, change] = std::mem::replace(&mut self.tried, spare);
        self.pairs.push_back(Pair { step, change, curvature });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    /// Rosenbrock's valley, whose least is at (1, 1).
    struct Valley;

    impl Cost for Valley {
        fn evaluate(&mut self, point: &[f32], gradient: &mut [f32]) -> f64 {
            let [x, y] = [point[0], point[1]].map(f64::from);
            gradient
                .copy_from_slice(&[(2.0 * (x - 1.0) - 400.0 * x * (y - x * x)) as f32, (200.0 * (y - x * x)) as f32]);
            (x - 1.0).powi(2) + 100.0 * (y - x * x).powi(2)
        }

        fn scaling(&self) -> &[f32] {
            &[1.0, 1.0]
        }
    }

    #[test]
    fn it_follows_a_curved_valley_from_any_first_length() {
        for length in [1e-6, 1e-3, 0.1] {
            let mut point = vec![-1.2, 1.0];
            let stop = Stop { tolerance: 1e-12, max_iterations: 100 };
            assert!(minimise(&mut Valley, &mut point, length, stop, &Progress::default()).ending.is_converged());
            assert_close(&point, &[1.0, 1.0], 1e-3);
        }
    }
}
