//! The regularised inverse of a diagonal operator H with weights W on its data.

use std::sync::Arc;

use multiversion::multiversion;
use rayon::prelude::*;

use super::inverse::{Inverse, RELAXATION};
use crate::array::parallel::TASK_SAMPLES;
use crate::array::vector::{self, dot_here};
use crate::operator::DataWeights;
use crate::operator::diagonal::{Diagonal, Way, multiply, reciprocal};
use crate::operator::penalty::Damping;

/// The split's penalty is best near the geometric mean of the data's weight, 1, and the damping's.
const PENALTY_FACTOR: f32 = 2.0;
const LEAST_PENALTY: f32 = 1e-3;
/// The split's step is mostly in the margin, which is thrown away, so it may be this much of the misfit's size.
/// At 1 a motion blur takes twice as long, for 0.1 dB.
const RESIDUAL_FACTOR: f64 = 0.2;

/// At unit scale, a misfit below this is not worth matching more closely.
const LEAST_MISFIT: f64 = 2e-3;

/// Gives the weights a split v = Hu of their own, so that each call is one ADMM step made of transforms alone.
pub(super) struct MaskedInverse<'a> {
    diagonal: &'a Diagonal,
    weights: &'a DataWeights,
    data: Arc<Vec<f32>>,
    /// v + w, for the scaled multiplier w; before the first call, H·start.
    state: Vec<f32>,
    penalty: Option<f32>,
    outputs: Vec<f32>,
    spectra: [Vec<f32>; 2],
    /// The sums of each task, kept apart so that their total does not depend on the threads.
    squares: Vec<[f64; 2]>,
}

#[derive(Clone, Copy)]
enum Pass {
    /// outputs ← v − w, after a change from this penalty.
    Reflect(Option<f32>),
    /// Moves the state towards Hu, which the outputs hold, and leaves them v − w for the next call.
    Step,
}

impl<'a> MaskedInverse<'a> {
    pub(super) fn new(diagonal: &'a Diagonal, weights: &'a DataWeights, data: Arc<Vec<f32>>, start: &[f32]) -> Self {
        let mut state = Vec::new();
        diagonal.convolve(Way::Forward, start, &mut state);
        Self {
            diagonal,
            weights,
            data,
            state,
            penalty: None,
            outputs: Vec::new(),
            spectra: Default::default(),
            squares: Vec::new(),
        }
    }

    /// Returns the squared sizes of the step and of the misfit.
    fn pass(&mut self, pass: Pass, penalty: f32) -> [f64; 2] {
        let weights = self.weights;
        let len = weights.factors.len();
        vector::fit(&mut self.outputs, self.state.len());
        self.squares.resize(len.div_ceil(TASK_SAMPLES), [0.0; 2]);
        let mut total = [0.0; 2];
        for ((state, outputs), data) in
            self.state.chunks_mut(len).zip(self.outputs.chunks_mut(len)).zip(self.data.chunks(len))
        {
            let tasks =
                state.par_chunks_mut(TASK_SAMPLES).zip(outputs.par_chunks_mut(TASK_SAMPLES)).zip(&mut self.squares);
            tasks.enumerate().for_each(|(task, ((state, outputs), squares))| {
                static UNBOUNDED: [f32; TASK_SAMPLES] = [f32::NEG_INFINITY; TASK_SAMPLES];
                let from = task * TASK_SAMPLES;
                let at_least = weights.at_least.as_ref().map_or(&UNBOUNDED[..], |at_least| &at_least[from..]);
                *squares =
                    split_pass(pass, penalty, [&data[from..], &weights.factors[from..], at_least], state, outputs);
            });
            total = self.squares.iter().copied().fold(total, crate::array::parallel::add);
        }
        total
    }
}

#[multiversion(targets = "simd")]
fn split_pass(pass: Pass, penalty: f32, given: [&[f32]; 3], state: &mut [f32], outputs: &mut [f32]) -> [f64; 2] {
    let len = state.len();
    let data = &given[0][..len];
    let factors = &given[1][..len];
    let at_least = &given[2][..len];
    let outputs = &mut outputs[..len];
    let split = |x: usize, sum: f32, penalty: f32| {
        ((factors[x] * data[x] + penalty * sum) / (factors[x] * factors[x] + penalty)).max(at_least[x])
    };
    match pass {
        // The multiplier starts at what would make the start optimal: the pull of the data.
        Pass::Reflect(None) => (0..len).for_each(|x| {
            let multiplier = factors[x] * (factors[x] * state[x] - data[x]) / penalty;
            state[x] += multiplier;
            outputs[x] = 2.0 * split(x, state[x], penalty) - state[x];
        }),
        Pass::Reflect(Some(previous)) => (0..len).for_each(|x| {
            let v = split(x, state[x], previous);
            let multiplier = (state[x] - v) * (previous / penalty);
            (state[x], outputs[x]) = (v + multiplier, v - multiplier);
        }),
        Pass::Step => {
            // Every so many runs are enough for the size of the misfit.
            const RUN: usize = 64;
            const SAMPLED: usize = 5;
            let (mut misfits, mut sum, mut count) = ([0.0; RUN], 0.0, 0);
            for start in (0..len).step_by(SAMPLED * RUN) {
                let misfits = &mut misfits[..RUN.min(len - start)];
                let given = factors[start..].iter().zip(&outputs[start..]).zip(&data[start..]);
                misfits
                    .iter_mut()
                    .zip(given)
                    .for_each(|(misfit, ((factor, output), datum))| *misfit = factor * output - datum);
                sum += dot_here(misfits, misfits);
                count += misfits.len();
            }
            const STEPS_AT_ONCE: usize = 1024;
            let (mut steps, mut step_squares) = ([0.0; STEPS_AT_ONCE], 0.0);
            for start in (0..len).step_by(STEPS_AT_ONCE) {
                let end = len.min(start + STEPS_AT_ONCE);
                for (x, step) in (start..end).zip(&mut steps) {
                    *step = outputs[x] - split(x, state[x], penalty);
                    state[x] += RELAXATION * *step;
                    outputs[x] = 2.0 * split(x, state[x], penalty) - state[x];
                }
                step_squares += dot_here(&steps[..end - start], &steps[..end - start]);
            }
            return [step_squares, sum * len as f64 / count as f64];
        }
    }
    [0.0; 2]
}

impl Inverse for MaskedInverse<'_> {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        let penalty = penalty(damping);
        let previous = self.penalty.replace(penalty);
        if previous != Some(penalty) {
            self.pass(Pass::Reflect(previous), penalty);
        }

        let diagonal = self.diagonal;
        let basis = diagonal.basis();
        let [of_image, of_outputs] = &mut self.spectra;
        basis.forward(image, of_image);
        basis.forward(&mut self.outputs, of_outputs);
        let width = basis.spectrum_grid().width();
        let rows = of_image.par_chunks_mut(width).zip(of_outputs.par_chunks_mut(width)).enumerate();
        rows.with_min_len(TASK_SAMPLES / width + 1).for_each(|(row, (of_image, of_outputs))| {
            diagonal.apply_row(row, Way::Adjoint, of_outputs);
            vector::add_scaled_here(of_image, penalty, of_outputs);
            diagonal.with_row(row, damping, |gain, damped| {
                multiply(of_image, gain, damped, |gain, damped| reciprocal(penalty * gain + damped));
            });
            of_outputs.copy_from_slice(of_image);
            diagonal.apply_row(row, Way::Forward, of_outputs);
        });
        basis.inverse(of_image, image);
        basis.inverse(of_outputs, &mut self.outputs);

        residual(self.pass(Pass::Step, penalty), self.state.len())
    }
}

pub(super) fn penalty(damping: &Damping<'_>) -> f32 {
    let strength = damping.weights[0] + damping.identity;
    (PENALTY_FACTOR * strength.sqrt()).clamp(LEAST_PENALTY, 1.0)
}

/// From the squared sizes of the step and of the misfit of so many `data`.
pub(super) fn residual([step, misfit]: [f64; 2], data: usize) -> f64 {
    RESIDUAL_FACTOR * (step / misfit.max(LEAST_MISFIT.powi(2) * data as f64)).sqrt()
}
