//! The ℓ2 solution when some data are missing, by finding those data.
//!
//! With the image eliminated, the objective is bᵀKb for K = D/(|h|² + D). Its minimum over the missing part of b is
//! the minimum of the masked problem, and the ordinary filter of the completed b is that problem's solution.

use super::conjugate::{ConjugateGradients, System};
use super::{Outcome, Stop};
use crate::array::vector;
use crate::operator::diagonal::{Diagonal, reciprocal};
use crate::operator::penalty::Damping;

/// Gains of the objective are averaged over this many steps, as a single one may stall.
const STEPS_JUDGED: usize = 2;

/// The data beside a gap pin its smooth part down, which K⁻¹ does not know. So the preconditioner is K⁻¹ levelled off
/// at this multiple of √λ, which takes the fewest steps from λ = 10⁻⁸ to 1.
const LEVELLING: f32 = 0.04;

/// Replaces the `data` whose `scales` are 0, which hold a first guess, by their most probable values. It stops when a
/// step gains less than the tolerance times the noise variance, for each missing sample.
pub(crate) fn complete(
    operator: &Diagonal,
    scales: &[f32],
    damping: &Damping<'_>,
    sigma: f64,
    data: &mut [f32],
    stop: Stop,
) -> Outcome {
    let missing = scales.iter().filter(|&&scale| scale == 0.0).count() * (data.len() / scales.len());
    if missing == 0 {
        return Outcome::EXACT;
    }
    let mut system = Completion { operator, scales, damping, spectrum: Vec::new() };
    let mut residual = Vec::new();
    system.apply(data, &mut residual);
    vector::map(&mut residual, |value| -value);
    let (mut solver, mut gains) = (ConjugateGradients::default(), [f64::INFINITY; STEPS_JUDGED]);
    for iterations in 1..=stop.max_iterations {
        gains[iterations % STEPS_JUDGED] = solver.step(&mut system, data, &mut residual);
        if gains.iter().sum::<f64>() <= stop.tolerance * sigma * sigma * (missing * STEPS_JUDGED) as f64 {
            return Outcome { iterations, converged: true };
        }
    }
    Outcome { iterations: stop.max_iterations, converged: false }
}

struct Completion<'a> {
    operator: &'a Diagonal,
    scales: &'a [f32],
    damping: &'a Damping<'a>,
    spectrum: Vec<f32>,
}

impl Completion<'_> {
    /// out ← the missing part of rule(K)·x.
    fn filter(&mut self, x: &[f32], out: &mut Vec<f32>, rule: impl Fn(f32) -> f32 + Sync + Copy) {
        vector::assign(out, x);
        self.operator.filter(out, &mut self.spectrum, self.damping, move |gain, damped| {
            rule(damped * reciprocal(gain + damped))
        });
        for planes in out.chunks_mut(self.scales.len()) {
            vector::combine(planes, self.scales, |value, scale| if scale == 0.0 { value } else { 0.0 });
        }
    }
}

impl System for Completion<'_> {
    fn apply(&mut self, x: &[f32], out: &mut Vec<f32>) {
        self.filter(x, out, |k| k);
    }

    fn precondition(&mut self, residual: &[f32], out: &mut Vec<f32>) {
        let least = LEVELLING * self.damping.weights[0].min(1.0).sqrt();
        self.filter(residual, out, move |k| reciprocal(k + least));
    }
}
