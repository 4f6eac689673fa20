//! The ℓ2 solution when some data are missing, by finding those data.
//!
//! With the image eliminated, the objective is bᵀKb for K = D/(|h|² + D). Its minimum over the missing part of b is
//! the minimum of the masked problem, and the ordinary filter of the completed b is that problem's solution.

use std::ops::Range;

use rayon::prelude::*;

use super::conjugate::{ConjugateGradients, System};
use super::{LeastSquares, Outcome, Stop, relative};
use crate::array::vector;
use crate::control::Progress;
use crate::operator::diagonal::{Diagonal, multiply, reciprocal};
use crate::operator::margin::Slab;
use crate::operator::penalty::{Damping, Roughness};
use crate::operator::{Form, ForwardModel};
use crate::transform::Basis;

/// Gains of the objective are averaged over this many steps, as a single one may stall.
const STEPS_JUDGED: usize = 2;

/// The data beside a gap pin its smooth part down, which K⁻¹ does not know. So the preconditioner is K⁻¹ levelled off
/// at this multiple of √λ, which takes the fewest steps from λ = 10⁻⁸ to 1.
const LEVELLING: f32 = 0.04;

/// Replaces the `data` that have no weight, which hold a first guess, by their most probable values under `tikhonov`,
/// which is T and each plane's weight. It keeps their `spectrum` up to date, and stops when a step gains less than the
/// tolerance times the noise variance, for each missing sample.
pub(crate) fn complete(
    problem: &LeastSquares<'_>,
    tikhonov: (Roughness, &[f32]),
    sigma: f64,
    [data, spectrum]: [&mut Vec<f32>; 2],
    stop: Stop,
    progress: &Progress,
) -> Outcome {
    let Form::Masked(diagonal, weights) = problem.operator.form() else { return Outcome::EXACT };
    let of_slab = |slab: Slab| SlabFilter {
        eigenvalues: eigenvalues(&slab.operator, slab.diagonal(), tikhonov, slab.len()),
        values: vec![0.0; slab.len()],
        spectrum: Vec::new(),
        slab,
    };
    let mut system = Completion {
        basis: diagonal.basis(),
        gaps: weights.gaps(data.len()),
        eigenvalues: eigenvalues(&problem.operator, diagonal, tikhonov, data.len()),
        levelling: LEVELLING * tikhonov.1[0].min(1.0).sqrt(),
        slabs: problem.margin().into_iter().flatten().map(of_slab).collect(),
        spread: vec![0.0; data.len()],
        spectrum,
        filtered: Vec::new(),
    };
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
    slabs: Vec<SlabFilter>,
    /// Room for all data; the measured ones stay 0.
    spread: Vec<f32>,
    spectrum: &'a mut Vec<f32>,
    filtered: Vec<f32>,
}

/// A slab of a thin margin is a small problem of its own, which preconditions the whole nearly as well.
struct SlabFilter {
    slab: Slab,
    eigenvalues: Vec<f32>,
    values: Vec<f32>,
    spectrum: Vec<f32>,
}

/// Those of K for so many `data`.
fn eigenvalues(
    operator: &ForwardModel<'_>,
    diagonal: &Diagonal,
    (roughness, weights): (Roughness, &[f32]),
    data: usize,
) -> Vec<f32> {
    let basis = diagonal.basis();
    let planes = data / operator.image_len();
    let mut eigenvalues = vec![0.0; planes * basis.spectrum_grid().len()];
    diagonal.for_rows(&mut eigenvalues, &Damping::new(&operator.symbol(roughness), weights), |_, row, gain, damped| {
        row.fill(1.0);
        multiply(row, gain, damped, |gain, damped| damped * reciprocal(gain + damped));
    });
    eigenvalues
}

impl Completion<'_> {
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
        if self.slabs.is_empty() {
            return self.filter(residual, out, move |k| reciprocal(k + least));
        }
        scatter(&self.gaps, residual, &mut self.spread);
        self.slabs.par_iter_mut().for_each(|SlabFilter { slab, eigenvalues, values, spectrum }| {
            values.fill(0.0);
            slab.own.iter().for_each(|run| values[run.in_slab()].copy_from_slice(&self.spread[run.on_canvas()]));
            slab.operator.basis().forward(values, spectrum);
            vector::combine(spectrum, eigenvalues, move |coefficient, k| coefficient * reciprocal(k + least));
            slab.operator.basis().inverse(spectrum, values);
        });
        for SlabFilter { slab, values, .. } in &self.slabs {
            slab.own.iter().for_each(|run| self.filtered[run.on_canvas()].copy_from_slice(&values[run.in_slab()]));
        }
        gather(&self.gaps, &self.filtered, out);
    }
}
