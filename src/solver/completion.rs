//! The ℓ2 solution when some data are missing, by finding those data.
//!
//! With the image eliminated, the objective is bᵀKb for K = D/(|h|² + D). Its minimum over the missing part of b is
//! the minimum of the masked problem, and the ordinary filter of the completed b is that problem's solution.

use std::ops::Range;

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

/// Replaces the `data` that have no weight, which hold a first guess, by their most probable values, and keeps their
/// `spectrum` up to date. It stops when a step gains less than the tolerance times the noise variance, for each missing
/// sample.
pub(crate) fn complete(
    operator: &Diagonal,
    weights: &DataWeights,
    damping: &Damping<'_>,
    sigma: f64,
    [data, spectrum]: [&mut Vec<f32>; 2],
    stop: Stop,
    progress: &Progress,
) -> Outcome {
    let mut system = Completion::new(operator, weights, damping, data.len(), spectrum);
    let mut missing = Vec::new();
    gather(&system.gaps, data, &mut missing);
    if missing.is_empty() {
        return Outcome::EXACT;
    }
    let mut residual = Vec::new();
    system.finish_filter(&mut residual, |k| -k);
    let mut solver = ConjugateGradients::default();
    let mut gains = [f64::INFINITY; STEPS_JUDGED];
    let outcome = stop.iterate(1, |_| {
        gains.rotate_right(1);
        gains[0] = solver.step(&mut system, &mut missing, &mut residual);
        let gain = relative(gains.iter().sum(), sigma * sigma * (missing.len() * STEPS_JUDGED) as f64);
        (!progress.is_cancelled()).then_some(gain)
    });
    scatter(&system.gaps, &missing, data);
    system.basis.forward_from(data, system.spectrum);
    outcome
}

/// K among the missing data. Its vectors hold only those, which are few: often just a margin.
struct Completion<'a> {
    basis: &'a Basis,
    gaps: Vec<Range<usize>>,
    /// The eigenvalues of K, which take a power to find.
    eigenvalues: Vec<f32>,
    levelling: f32,
    /// Room for all data; the measured ones stay 0.
    spread: Vec<f32>,
    spectrum: &'a mut Vec<f32>,
    filtered: Vec<f32>,
}

impl<'a> Completion<'a> {
    /// For so many `data`.
    fn new(
        operator: &'a Diagonal,
        weights: &DataWeights,
        damping: &Damping<'_>,
        data: usize,
        spectrum: &'a mut Vec<f32>,
    ) -> Self {
        let basis = operator.basis();
        let planes = data / (basis.grid().len() * basis.planes_per_spectrum());
        let mut eigenvalues = vec![0.0; planes * basis.spectrum_grid().len()];
        operator.for_rows(&mut eigenvalues, damping, |_, row, gain, damped| {
            row.fill(1.0);
            multiply(row, gain, damped, |gain, damped| damped * reciprocal(gain + damped));
        });
        Self {
            basis,
            gaps: weights.gaps(data),
            eigenvalues,
            levelling: LEVELLING * damping.weights[0].min(1.0).sqrt(),
            spread: vec![0.0; data],
            spectrum,
            filtered: Vec::new(),
        }
    }

    /// out ← the missing part of rule(K)·x.
    fn filter(&mut self, x: &[f32], out: &mut Vec<f32>, rule: impl Fn(f32) -> f32 + Sync + Copy) {
        scatter(&self.gaps, x, &mut self.spread);
        self.basis.forward_from(&self.spread, self.spectrum);
        self.finish_filter(out, rule);
    }

    /// The same, for the data whose spectrum it holds.
    fn finish_filter(&mut self, out: &mut Vec<f32>, rule: impl Fn(f32) -> f32 + Sync + Copy) {
        vector::combine(self.spectrum, &self.eigenvalues, move |coefficient, k| coefficient * rule(k));
        self.basis.inverse(self.spectrum, &mut self.filtered);
        gather(&self.gaps, &self.filtered, out);
    }
}

fn gather(gaps: &[Range<usize>], data: &[f32], missing: &mut Vec<f32>) {
    missing.clear();
    gaps.iter().for_each(|gap| missing.extend_from_slice(&data[gap.clone()]));
}

fn scatter(gaps: &[Range<usize>], mut missing: &[f32], data: &mut [f32]) {
    for gap in gaps {
        let (own, rest) = missing.split_at(gap.len());
        data[gap.clone()].copy_from_slice(own);
        missing = rest;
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
