//! The steps of [`masked`](super::masked) for a large frame in an open margin, in half the transforms.
//!
//! Where data are measured, the split's state moves by a linear rule, which can be followed in the spectrum. That rule
//! is applied everywhere, and put right in the margin, where slabs give the blur.

use std::sync::Arc;

use multiversion::multiversion;
use rayon::prelude::*;

use super::inverse::{Inverse, RELAXATION};
use super::masked;
use crate::array::parallel::{TASK_SAMPLES, add, with_scratch};
use crate::array::vector::{self, add_scaled_here, dot_here};
use crate::operator::diagonal::{Diagonal, Way, multiply, reciprocal};
use crate::operator::margin::Slab;
use crate::operator::penalty::Damping;

pub(super) struct MarginInverse<'a> {
    diagonal: &'a Diagonal,
    borders: Vec<Border>,
    /// The spectra of the data, of v + w as the linear rule has it, and of the image.
    data: Vec<f32>,
    state: Vec<f32>,
    spectrum: Vec<f32>,
    /// For each number in a row of them, the root of the factor that makes its square an energy.
    roots: Vec<f32>,
    penalty: Option<f32>,
    squares: Vec<[f64; 2]>,
}

/// A slab, with the samples of its share of the margin one after another.
struct Border {
    slab: Slab,
    samples: Vec<MarginSample>,
    values: Vec<f32>,
    spectrum: Vec<f32>,
}

#[derive(Clone, Copy)]
struct MarginSample {
    /// What the linear rule takes for its datum, and its state by that rule.
    datum: f32,
    linear: f32,
    /// Its true state, which is v, as nothing pulls at it.
    state: f32,
}

/// The split where a datum is measured.
#[derive(Clone, Copy)]
struct Rule {
    penalty: f32,
    /// The penalty before, if there was one.
    previous: Option<f32>,
}

impl Rule {
    #[inline(always)]
    fn split(self, datum: f32, state: f32) -> f32 {
        datum + self.penalty / (1.0 + self.penalty) * (state - datum)
    }

    /// A state under the previous penalty is datum + x; under this one it is datum + x times the result.
    fn carry(self) -> f32 {
        let of_penalty = |penalty: f32| 1.0 + penalty.recip();
        of_penalty(self.penalty) / self.previous.map_or(1.0, of_penalty)
    }
}

impl<'a> MarginInverse<'a> {
    pub(super) fn new(diagonal: &'a Diagonal, slabs: Vec<Slab>, data: Arc<Vec<f32>>, start: &[f32]) -> Self {
        let basis = diagonal.basis();
        let mut data = vector::copy(&data);
        let mut borders = Vec::new();
        for slab in slabs {
            let mut border = Border { values: vec![0.0; slab.len()], slab, samples: Vec::new(), spectrum: Vec::new() };
            border.blur(start);
            // Any data would do in the margin. These leave little there to be taken off the sums again.
            for run in &border.slab.own {
                let blurred = &border.values[run.in_slab()];
                data[run.on_canvas()].copy_from_slice(blurred);
                border.samples.extend(blurred.iter().map(|&datum| MarginSample { datum, linear: datum, state: datum }));
            }
            borders.push(border);
        }
        let mut state = Vec::new();
        basis.forward_from(start, &mut state);
        diagonal.apply(Way::Forward, &mut state);
        Self {
            diagonal,
            borders,
            data: basis.spectrum_of(data),
            state,
            spectrum: Vec::new(),
            roots: basis.multiplicities().iter().map(|(_, factor)| factor.sqrt()).collect(),
            penalty: None,
            squares: Vec::new(),
        }
    }
}

impl Inverse for MarginInverse<'_> {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        let penalty = masked::penalty(damping);
        let rule = Rule { penalty, previous: self.penalty.replace(penalty) };
        self.borders.par_iter_mut().for_each(|border| border.find_correction(rule));
        for Border { slab, values, .. } in &self.borders {
            slab.whole
                .iter()
                .for_each(|run| add_scaled_here(&mut image[run.on_canvas()], penalty, &values[run.in_slab()]));
        }

        let Self { diagonal, data, state, spectrum, roots, squares, .. } = self;
        diagonal.basis().forward(image, spectrum);
        let width = roots.len();
        squares.resize(spectrum.len() / width, [0.0; 2]);
        let rows = spectrum.par_chunks_mut(width).zip(state.par_chunks_mut(width)).zip(&mut *squares).enumerate();
        rows.with_min_len(TASK_SAMPLES / width + 1).for_each(|(row, ((of_image, state), squares))| {
            let data = &data[row * width..][..width];
            with_scratch(2 * width, |scratch| {
                let (outputs, misfits) = scratch.split_at_mut(width);
                reflect(rule, data, state, outputs);
                diagonal.apply_row(row, Way::Adjoint, outputs);
                add_scaled_here(of_image, penalty, outputs);
                diagonal.with_row(row, damping, |gain, damped| {
                    multiply(of_image, gain, damped, |gain, damped| reciprocal(penalty * gain + damped));
                });
                outputs.copy_from_slice(of_image);
                diagonal.apply_row(row, Way::Forward, outputs);
                step(rule, [data, roots], state, [outputs, misfits]);
                *squares = [dot_here(outputs, outputs), dot_here(misfits, misfits)];
            });
        });
        diagonal.basis().inverse(spectrum, image);

        self.borders.par_iter_mut().for_each(|border| border.blur(image));
        let in_margin = self.borders.iter_mut().map(|border| border.step(rule));
        let [step, misfit] = squares.iter().copied().chain(in_margin).fold([0.0; 2], add);
        masked::residual([step.max(0.0), misfit], image.len())
    }
}

/// Carries the state over to the rule's penalty; outputs ← v − w.
#[multiversion(targets = "simd")]
fn reflect(rule: Rule, data: &[f32], state: &mut [f32], outputs: &mut [f32]) {
    let carry = rule.carry();
    for ((&datum, state), output) in data.iter().zip(state).zip(outputs) {
        *state = datum + carry * (*state - datum);
        *output = 2.0 * rule.split(datum, *state) - *state;
    }
}

/// Moves the state towards Hu, which the first of `results` holds. They become the step and the misfit, times `roots`.
#[multiversion(targets = "simd")]
fn step(rule: Rule, given: [&[f32]; 2], state: &mut [f32], results: [&mut [f32]; 2]) {
    let ([data, roots], [outputs, misfits]) = (given, results);
    for (((&datum, root), state), (output, misfit)) in
        data.iter().zip(roots).zip(state).zip(outputs.iter_mut().zip(misfits))
    {
        let step = *output - rule.split(datum, *state);
        *state += RELAXATION * step;
        (*output, *misfit) = (root * step, root * (*output - datum));
    }
}

impl Border {
    fn convolve(&mut self, way: Way) {
        let diagonal = self.slab.diagonal();
        diagonal.basis().forward(&mut self.values, &mut self.spectrum);
        diagonal.apply(way, &mut self.spectrum);
        diagonal.basis().inverse(&mut self.spectrum, &mut self.values);
    }

    /// values ← H·image, which is exact in the margin.
    fn blur(&mut self, image: &[f32]) {
        self.slab.whole.iter().for_each(|run| self.values[run.in_slab()].copy_from_slice(&image[run.on_canvas()]));
        self.convolve(Way::Forward);
    }

    /// values ← Hᵀ times what the linear rule lacks of v − w.
    fn find_correction(&mut self, rule: Rule) {
        self.values.fill(0.0);
        let carry = rule.carry();
        let mut samples = self.samples.iter_mut();
        for run in &self.slab.own {
            for (value, sample) in self.values[run.in_slab()].iter_mut().zip(&mut samples) {
                sample.linear = sample.datum + carry * (sample.linear - sample.datum);
                *value = sample.state - (2.0 * rule.split(sample.datum, sample.linear) - sample.linear);
            }
        }
        self.convolve(Way::Adjoint);
    }

    /// Moves both states towards Hu. Returns what the linear rule's squared step and misfit lack of the true ones.
    fn step(&mut self, rule: Rule) -> [f64; 2] {
        let mut squares = [0.0; 2];
        let mut samples = self.samples.iter_mut();
        for run in &self.slab.own {
            for (blurred, sample) in self.values[run.in_slab()].iter().zip(&mut samples) {
                let (step, linear_step) = (blurred - sample.state, blurred - rule.split(sample.datum, sample.linear));
                sample.state += RELAXATION * step;
                sample.linear += RELAXATION * linear_step;
                squares[0] += f64::from(step * step - linear_step * linear_step);
                squares[1] -= f64::from((blurred - sample.datum).powi(2));
            }
        }
        squares
    }
}

#[cfg(test)]
mod tests {
    use super::super::masked::MaskedInverse;
    use super::*;
    use crate::array::Grid;
    use crate::operator::canvas::{Boundary, Canvas};
    use crate::operator::kernel::Kernel;
    use crate::operator::penalty::Roughness;
    use crate::operator::{DataWeights, Form, ForwardModel};
    use crate::random;
    use crate::testing::{assert_close, assert_near};

    #[test]
    fn its_steps_are_those_of_the_split_of_the_whole_canvas() {
        let shake = Kernel::from_points(&[([0, -2, 1], 0.5), ([0, 0, 0], 0.3), ([0, 1, -3], 0.2)]);
        for (frame, kernel) in [(Grid([1, 230, 301]), shake), (Grid([1, 1, 300]), Kernel::Gaussian([0.0, 0.0, 1.5]))] {
            let canvas = Canvas::new(frame, &kernel, Boundary::Open, false);
            let weights = DataWeights::new(canvas.embed(&vec![1.0; frame.len()], 0.0));
            let operator = ForwardModel::convolution(&kernel, canvas.grid, canvas.edge()).with_weights(Some(weights));
            let Form::Masked(diagonal, weights) = operator.form() else { panic!("it has weights") };
            let data = Arc::new(canvas.embed(&random::normal(3 * frame.len(), 1), 0.0));
            let start = random::normal(data.len(), 2);
            let slabs = Slab::all(&operator, frame, 3).expect("the frame is large");
            let mut by_slabs = MarginInverse::new(diagonal, slabs, data.clone(), &start);
            let mut whole = MaskedInverse::new(diagonal, weights, data, &start);
            let symbol = operator.symbol(Roughness::Isotropic(1.0));
            for (seed, weight) in (3..).zip([0.02, 0.02, 0.08, 0.08, 0.01]) {
                let damping = Damping { symbol: &symbol, weights: &[weight, 2.0 * weight, weight], identity: 0.01 };
                let [mut own, mut expected] = [0; 2].map(|_| random::normal(start.len(), seed));
                let residuals = [by_slabs.solve(&damping, &mut own), whole.solve(&damping, &mut expected)];
                assert_close(&own, &expected, 1e-4);
                // The whole's misfit is that of a fifth of its samples.
                assert_near(residuals[0], residuals[1], 0.15);
            }
        }
    }
}
