//! A diagonal operator of which only some outputs are measured, or some better than others: A = W·H.

use multiversion::multiversion;
use rayon::prelude::*;

use super::diagonal::{Diagonal, Way, multiply, reciprocal};
use super::penalty::Damping;
use super::{Inverse, Operator, RELAXATION};
use crate::array::parallel::TASK_SAMPLES;
use crate::array::vector::{self, dot_here};
use crate::transform::Basis;

/// The split's penalty is best near the geometric mean of the data's weight, 1, and the damping's.
const PENALTY_FACTOR: f32 = 2.0;
const LEAST_PENALTY: f32 = 1e-3;
/// The split's step is mostly in the margin, which is thrown away, so it may be this much of the misfit's size.
const RESIDUAL_FACTOR: f64 = 0.2;

/// At unit scale, a misfit below this is not worth matching more closely.
const LEAST_MISFIT: f64 = 2e-3;

/// W. Its arrays cover one plane, and repeat, or all of them.
#[derive(Clone)]
pub(crate) struct Window {
    /// The factor on each output: 1 where it is measured, 0 where it is not, or the inverse of its relative noise.
    pub(crate) scales: Vec<f32>,
    /// What each output is known to exceed, as a clipped highlight is; −∞ elsewhere.
    pub(crate) at_least: Option<Vec<f32>>,
}

impl Window {
    /// Whether it only says which outputs are measured.
    pub(crate) fn is_mask(&self) -> bool {
        self.at_least.is_none() && self.scales.iter().all(|&scale| scale == 0.0 || scale == 1.0)
    }

    /// Sets what is not measured to 0.
    pub(crate) fn keep_measured(&self, data: &mut [f32]) {
        data.iter_mut().zip(self.scales.iter().cycle()).for_each(|(value, &scale)| *value *= f32::from(scale > 0.0));
    }

    /// data ← W·data.
    pub(crate) fn apply(&self, data: &mut [f32]) {
        for planes in data.chunks_mut(self.scales.len()) {
            vector::combine(planes, &self.scales, |value, scale| value * scale);
        }
    }
}

/// H, and W unless it is the identity. Data are W·b, on the grid of the unknown.
pub(crate) struct Windowed {
    pub(crate) diagonal: Diagonal,
    pub(crate) window: Option<Window>,
}

impl Operator for Windowed {
    fn basis(&self) -> &Basis {
        self.diagonal.basis()
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        self.diagonal.forward(image, data);
        self.window.iter().for_each(|window| window.apply(data));
    }

    fn inverse<'a>(&'a self, data: &'a [f32], start: &[f32]) -> Box<dyn Inverse + 'a> {
        let Some(window) = &self.window else { return self.diagonal.inverse(data, start) };
        let mut state = Vec::new();
        self.diagonal.forward(start, &mut state);
        let (outputs, spectra, squares) = Default::default();
        Box::new(SplitInverse {
            diagonal: &self.diagonal,
            window,
            data,
            state,
            penalty: None,
            outputs,
            spectra,
            squares,
        })
    }
}

/// Gives the window a split v = Hu of its own, so that each call is one ADMM step made of transforms alone.
struct SplitInverse<'a> {
    diagonal: &'a Diagonal,
    window: &'a Window,
    data: &'a [f32],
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
    /// Moves the state towards Hu, which the outputs hold.
    Step,
}

impl SplitInverse<'_> {
    /// Returns the squared sizes of the step and of the misfit.
    fn pass(&mut self, pass: Pass, penalty: f32) -> [f64; 2] {
        let (window, len) = (self.window, self.window.scales.len());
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
                let at_least = window.at_least.as_ref().map_or(&UNBOUNDED[..], |at_least| &at_least[from..]);
                *squares = split_pass(pass, penalty, [&data[from..], &window.scales[from..], at_least], state, outputs);
            });
            total = self.squares.iter().copied().fold(total, crate::array::parallel::add);
        }
        total
    }
}

#[multiversion(targets = "simd")]
fn split_pass(pass: Pass, penalty: f32, given: [&[f32]; 3], state: &mut [f32], outputs: &mut [f32]) -> [f64; 2] {
    let len = state.len();
    let (data, scales, at_least, outputs) = (&given[0][..len], &given[1][..len], &given[2][..len], &mut outputs[..len]);
    let split = |x: usize, sum: f32, penalty: f32| {
        ((scales[x] * data[x] + penalty * sum) / (scales[x] * scales[x] + penalty)).max(at_least[x])
    };
    match pass {
        // The multiplier starts at what would make the start optimal: the pull of the data.
        Pass::Reflect(None) => (0..len).for_each(|x| {
            let multiplier = scales[x] * (scales[x] * state[x] - data[x]) / penalty;
            state[x] += multiplier;
            outputs[x] = 2.0 * split(x, state[x], penalty) - state[x];
        }),
        Pass::Reflect(Some(previous)) => (0..len).for_each(|x| {
            let v = split(x, state[x], previous);
            let multiplier = (state[x] - v) * (previous / penalty);
            (state[x], outputs[x]) = (v + multiplier, v - multiplier);
        }),
        Pass::Step => {
            let misfit_of = |x: usize, output: f32| scales[x] * output - data[x];
            let mut misfits = [0.0f32; vector::LANES];
            for (lane, misfit) in misfits.iter_mut().enumerate() {
                // Every so many samples are enough for the size of the misfit.
                (lane..len).step_by(4 * vector::LANES + 1).for_each(|x| *misfit += misfit_of(x, outputs[x]).powi(2));
            }
            for x in 0..len {
                outputs[x] -= split(x, state[x], penalty);
                state[x] += RELAXATION * outputs[x];
            }
            let sampled = (4 * vector::LANES + 1) as f64 / vector::LANES as f64;
            return [dot_here(outputs, outputs), sampled * f64::from(misfits.iter().sum::<f32>())];
        }
    }
    [0.0; 2]
}

impl Inverse for SplitInverse<'_> {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        let strength = damping.weights[0] + damping.identity;
        let penalty = (PENALTY_FACTOR * strength.sqrt()).clamp(LEAST_PENALTY, 1.0);
        let previous = self.penalty.replace(penalty);
        self.pass(Pass::Reflect(previous), penalty);

        let (diagonal, basis, [of_image, of_outputs]) = (self.diagonal, self.diagonal.basis(), &mut self.spectra);
        basis.forward(image, of_image);
        basis.forward(&mut self.outputs, of_outputs);
        diagonal.for_rows(of_outputs, damping, |row, coefficients, gain, damped| {
            diagonal.apply_row(row, Way::Adjoint, coefficients);
            vector::add_scaled_here(coefficients, penalty.recip(), &of_image[row * gain.len()..]);
            multiply(coefficients, gain, damped, |gain, damped| penalty * reciprocal(penalty * gain + damped));
        });
        vector::assign(of_image, of_outputs);
        diagonal.apply(Way::Forward, of_outputs);
        basis.inverse(of_image, image);
        basis.inverse(of_outputs, &mut self.outputs);

        let [step, misfit] = self.pass(Pass::Step, penalty);
        RESIDUAL_FACTOR * (step / misfit.max(LEAST_MISFIT.powi(2) * self.state.len() as f64)).sqrt()
    }
}
