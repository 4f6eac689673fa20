//! The regularised inverse of a general operator, by conjugate gradients on its normal equations.

use super::conjugate::{ConjugateGradients, System};
use super::inverse::Inverse;
use super::{Ending, Outcome, Solved, Stop, relative};
use crate::array::parallel::{for_chunks, for_spans, sum_spans};
use crate::array::vector::{self, add_scaled};
use crate::control::Progress;
use crate::operator::coefficients::{Coefficients, Workspace};
use crate::operator::diagonal::reciprocal;
use crate::operator::penalty::{Damping, Roughness};

/// Inside ADMM the system moves a little at each call, and only needs to be followed: until its residual has shrunk
/// by this factor, and for no more than this many steps.
const INNER_STOP: Stop = Stop { tolerance: 0.3, max_iterations: 10 };
/// A larger image than this gets fewer steps. Its worst-measured parts would take all ten at each call, and halving the
/// work so changes the result by less than ADMM's own tolerance does. In a small one it disturbs the search for λ.
const MOST_PATIENT_SAMPLES: usize = 512 * 512;
const STEPS_IN_LARGE_IMAGE: usize = 4;
/// For a rough solve. It halves the steps on a large sinogram; a full solve with a second coil map would stall.
const ROUGH_INNER_TOLERANCE: f64 = 0.5;

/// Overstepping further amplifies the error of an inexact solve, and ADMM oscillates.
const INEXACT_RELAXATION: f32 = 1.5;

/// AᵀA + D on coefficients.
pub(crate) struct Normal<'a> {
    operator: Coefficients<'a>,
    /// The diagonal of D.
    damping: Vec<f32>,
    space: Workspace,
}

impl System for Normal<'_> {
    fn apply(&mut self, x: &[f32], out: &mut Vec<f32>) {
        self.operator.normal(x, out, &mut self.space);
        self.add_damped(1.0, x, out);
    }

    fn precondition(&mut self, residual: &[f32], out: &mut Vec<f32>) {
        vector::fit(out, residual.len());
        for_spans(out, |span, out| {
            let diagonal = self.operator.gains()[span.clone()].iter().zip(&self.damping[span.clone()]);
            for ((out, residual), (gain, damped)) in out.iter_mut().zip(&residual[span]).zip(diagonal) {
                *out = residual * reciprocal(gain + damped);
            }
        });
    }
}

impl<'a> Normal<'a> {
    pub(crate) fn new(operator: Coefficients<'a>) -> Self {
        Self { operator, damping: vec![0.0; operator.gains().len()], space: Workspace::default() }
    }

    /// The normal equations of Tikhonov's problem, and their right side Aᵀb.
    fn of_tikhonov(
        operator: Coefficients<'a>,
        data: &[f32],
        lambda: f64,
        mut eigenvalues: Vec<f32>,
    ) -> (Self, Vec<f32>) {
        vector::map(&mut eigenvalues, move |t| lambda as f32 * t);
        let mut normal = Self { operator, damping: eigenvalues, space: Workspace::default() };
        let mut right_side = Vec::new();
        operator.adjoint(data, &mut right_side, &mut normal.space);
        (normal, right_side)
    }

    /// The minimiser of ‖Au − b‖² + λ‖Tu‖², where `eigenvalues` are those of TᵀT.
    pub(crate) fn tikhonov(
        operator: Coefficients<'a>,
        data: &[f32],
        lambda: f64,
        eigenvalues: &[f32],
        stop: Stop,
        progress: &Progress,
    ) -> (Vec<f32>, Outcome) {
        let (mut normal, right_side) = Self::of_tikhonov(operator, data, lambda, vector::copy(eigenvalues));
        let mut solution = vec![0.0; eigenvalues.len()];
        let outcome = normal.solve(&right_side, &mut solution, stop, progress);
        (operator.image_of(&solution), outcome)
    }

    /// That image under isotropic differences of this `order`, for a problem too small to show progress.
    pub(crate) fn smooth_image(
        operator: Coefficients<'a>,
        data: &[f32],
        order: f64,
        lambda: f64,
        stop: Stop,
    ) -> Vec<f32> {
        let eigenvalues = operator.eigenvalues(&Roughness::Isotropic(order).symbol(operator.basis()));
        Self::tikhonov(operator, data, lambda, &eigenvalues, stop, &Progress::default()).0
    }

    /// As [`Self::tikhonov`], with a tolerance that is relative to the solution's roughness.
    pub(crate) fn tikhonov_by_roughness(
        operator: Coefficients<'a>,
        data: &[f32],
        lambda: f64,
        eigenvalues: Vec<f32>,
        stop: Stop,
        progress: &Progress,
    ) -> Solved {
        /// With λ near 0 the roughness is nothing, and single precision stops at this share of the first residual.
        const LEAST_SHARE: f64 = 5e-4;
        let (mut normal, mut residual) = Self::of_tikhonov(operator, data, lambda, eigenvalues);
        let least = LEAST_SHARE * normal.size(&residual);
        let mut solution = vec![0.0; residual.len()];
        let mut solver = ConjugateGradients::default();
        let outcome = stop.iterate(1, |_| {
            solver.step(&mut normal, &mut solution, &mut residual);
            let error = relative(normal.size(&residual), normal.damped_norm(&solution).max(least));
            progress.reach(error.ln() / stop.tolerance.ln());
            (!progress.is_cancelled()).then_some(error)
        });
        Solved { image: operator.image_of(&solution), outcome }
    }

    /// D ← λ·t.
    pub(crate) fn set_damping(&mut self, lambda: f64, eigenvalues: &[f32]) {
        vector::combine(&mut self.damping, eigenvalues, move |_, t| lambda as f32 * t);
    }

    /// out ← out + factor·D·x.
    fn add_damped(&self, factor: f32, x: &[f32], out: &mut [f32]) {
        for_spans(out, |span, out| {
            let products = x[span.clone()].iter().zip(&self.damping[span]);
            out.iter_mut().zip(products).for_each(|(out, (x, damped))| *out += factor * damped * x);
        });
    }

    /// The size of a residual as the preconditioner weighs it, which is about the energy norm of the error.
    fn size(&self, residual: &[f32]) -> f64 {
        self.weighted_norm(residual, |gain, damped| reciprocal(gain + damped))
    }

    /// √(xᵀDx).
    fn damped_norm(&self, x: &[f32]) -> f64 {
        self.weighted_norm(x, |_, damped| damped)
    }

    fn weighted_norm(&self, x: &[f32], weight: impl Fn(f32, f32) -> f32 + Sync) -> f64 {
        let [square] = sum_spans(x.len(), |span| {
            crate::array::parallel::with_scratch(span.len(), |weighted| {
                let diagonal = self.operator.gains()[span.clone()].iter().zip(&self.damping[span.clone()]);
                for ((out, x), (&gain, &damped)) in weighted.iter_mut().zip(&x[span.clone()]).zip(diagonal) {
                    *out = x * weight(gain, damped);
                }
                [vector::dot_here(weighted, &x[span])]
            })
        });
        square.sqrt()
    }

    /// Improves `x` until its residual is within the tolerance of `rhs`.
    pub(crate) fn solve(&mut self, rhs: &[f32], x: &mut [f32], stop: Stop, progress: &Progress) -> Outcome {
        let mut residual = Vec::new();
        self.apply(x, &mut residual);
        vector::combine(&mut residual, rhs, |product, rhs| rhs - product);
        let goal = stop.tolerance * self.size(rhs);
        self.reduce(&mut ConjugateGradients::default(), x, &mut residual, goal, stop.max_iterations, || {
            progress.is_cancelled()
        })
    }

    fn reduce(
        &mut self,
        solver: &mut ConjugateGradients,
        x: &mut [f32],
        residual: &mut [f32],
        goal: f64,
        limit: usize,
        is_cancelled: impl Fn() -> bool,
    ) -> Outcome {
        solver.restart();
        for iterations in 0..limit {
            if self.size(residual) <= goal {
                return Outcome { iterations, ending: Ending::Converged };
            }
            if is_cancelled() {
                return Outcome { iterations, ending: Ending::Cancelled };
            }
            solver.step(self, x, residual);
        }
        let ending = if self.size(residual) <= goal { Ending::Converged } else { Ending::IterationLimit };
        Outcome { iterations: limit, ending }
    }
}

pub(super) struct IterativeInverse<'a> {
    normal: Normal<'a>,
    solver: ConjugateGradients,
    solution: Vec<f32>,
    /// Aᵀ(b − Au) between calls. Keeping it saves applying the operator to find each first residual.
    gradient: Vec<f32>,
    stop: Stop,
}

impl<'a> IterativeInverse<'a> {
    pub(super) fn new(operator: Coefficients<'a>, data: &[f32], start: &[f32]) -> Self {
        let mut normal = Normal::new(operator);
        let mut residual = Vec::new();
        operator.model.forward(start, &mut residual);
        vector::combine(&mut residual, data, |model, data| data - model);
        let mut gradient = Vec::new();
        operator.adjoint(&residual, &mut gradient, &mut normal.space);
        let solution = operator.coefficients_of(start);
        let mut stop = INNER_STOP;
        if operator.model.grid().len() > MOST_PATIENT_SAMPLES {
            stop.max_iterations = STEPS_IN_LARGE_IMAGE;
        }
        Self { normal, solver: ConjugateGradients::default(), solution, gradient, stop }
    }
}

impl Inverse for IterativeInverse<'_> {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        let normal = &mut self.normal;
        let residual = &mut self.gradient;
        let operator = normal.operator;
        for_chunks(&mut normal.damping, operator.basis().spectrum_grid().width(), |row, out| {
            damping.fill_row(row, out)
        });
        // The coefficients of r wait in its place.
        operator.analyse(image, &mut normal.space);
        add_scaled(residual, 1.0, image);
        normal.add_damped(-1.0, &self.solution, residual);

        let goal = self.stop.tolerance * normal.size(residual);
        normal.reduce(&mut self.solver, &mut self.solution, residual, goal, self.stop.max_iterations, || false);
        let left = relative(normal.size(residual), normal.damped_norm(&self.solution));

        add_scaled(residual, -1.0, image);
        normal.add_damped(1.0, &self.solution, residual);
        operator.synthesise(&self.solution, image, &mut normal.space);
        left
    }

    fn loosen(&mut self) {
        self.stop.tolerance = ROUGH_INNER_TOLERANCE;
    }

    fn relaxation(&self) -> f32 {
        INEXACT_RELAXATION
    }
}
