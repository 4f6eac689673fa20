//! The ℓ2 solution when some data are missing, by finding those data.
//!
//! With the image eliminated, the objective is bᵀKb for K = D/(|h|² + D). Its minimum over the missing part of b is
//! the minimum of the masked problem, and the ordinary filter of the completed b is that problem's solution.

use super::conjugate::{ConjugateGradients, System};
use super::{Outcome, Stop, relative};
use crate::array::vector;
use crate::control::Progress;
use crate::operator::DataWeights;
use crate::operator::diagonal::{Diagonal, multiply, reciprocal};
use crate::operator::penalty::Damping;
use crate::transform::Basis;

/// Gains of the objective are averaged over this many steps, as a single one may stall.
const STEPS_JUDGED: usize = 2;

/// The data beside a gap pin its smooth part down, which K⁻¹ does not know. So the preconditioner is K⁻¹ levelled off
/// at this multiple of √λ, which takes the fewest steps from λ = 10⁻⁸ to 1.
const LEVELLING: f32 = 0.04;

/// Replaces the `data` that have no weight, which hold a first guess, by their most probable values. It stops when a
/// step gains less than the tolerance times the noise variance, for each missing sample.
pub(crate) fn complete(
    operator: &Diagonal,
    weights: &DataWeights,
    damping: &Damping<'_>,
    sigma: f64,
    data: &mut [f32],
    stop: Stop,
    progress: &Progress,
) -> Outcome {
    let missing = data.len() - weights.count_measured(0, data.len());
    if missing == 0 {
        return Outcome::EXACT;
    }
    let mut system = Completion::new(operator, weights, damping, data.len());
    let mut residual = Vec::new();
    system.apply(data, &mut residual);
    vector::map(&mut residual, |value| -value);
    let mut solver = ConjugateGradients::default();
    let mut gains = [f64::INFINITY; STEPS_JUDGED];
    stop.iterate(1, |_| {
        gains.rotate_right(1);
        gains[0] = solver.step(&mut system, data, &mut residual);
        let gain = relative(gains.iter().sum(), sigma * sigma * (missing * STEPS_JUDGED) as f64);
        (!progress.is_cancelled()).then_some(gain)
    })
}

struct Completion<'a> {
    basis: &'a Basis,
    weights: &'a DataWeights,
    /// The eigenvalues of K, which take a power to find.
    eigenvalues: Vec<f32>,
    levelling: f32,
    spectrum: Vec<f32>,
}

impl<'a> Completion<'a> {
    /// For so many `data`.
    fn new(operator: &'a Diagonal, weights: &'a DataWeights, damping: &Damping<'_>, data: usize) -> Self {
        let basis = operator.basis();
        let planes = data / (basis.grid().len() * basis.planes_per_spectrum());
        let mut eigenvalues = vec![1.0; planes * basis.spectrum_grid().len()];
        operator.for_rows(&mut eigenvalues, damping, |_, row, gain, damped| {
            multiply(row, gain, damped, |gain, damped| damped * reciprocal(gain + damped));
        });
        let levelling = LEVELLING * damping.weights[0].min(1.0).sqrt();
        Self { basis, weights, eigenvalues, levelling, spectrum: Vec::new() }
    }

    /// out ← the missing part of rule(K)·x.
    fn filter(&mut self, x: &[f32], out: &mut Vec<f32>, rule: impl Fn(f32) -> f32 + Sync + Copy) {
        self.basis.forward_from(x, &mut self.spectrum);
        vector::combine(&mut self.spectrum, &self.eigenvalues, move |coefficient, k| coefficient * rule(k));
        self.basis.inverse(&mut self.spectrum, out);
        self.weights.combine(out, |value, factor| if factor == 0.0 { value } else { 0.0 });
    }
}

impl System for Completion<'_> {
    fn apply(&mut self, x: &[f32], out: &mut Vec<f32>) {
        self.filter(x, out, |k| k);
    }

    fn precondition(&mut self, residual: &[f32], out: &mut Vec<f32>) {
        let least = self.levelling;
        self.filter(residual, out, move |k| reciprocal(k + least));
    }
}
