//! The kernel of greatest evidence, with the scene's gradients integrated out (Levin et al.; Wipf and Zhang).
//!
//! Each gradient is Gaussian with a variance of its own. What is unsure of it keeps the kernel from fitting the errors of
//! one guess at the scene, as that of a cartoon does.

use super::scale::{Scale, complete};
use super::taps::Taps;
use crate::array::vector;
use crate::operator::diagonal::{Diagonal, Way};
use crate::solver::conjugate::{ConjugateGradients, System};

const STEPS: usize = 6;
/// The noise is taken to have this share of the variance that is left unexplained, and a little more. With all of it,
/// the softness of the scene's own edges goes into the kernel, which costs a decibel.
const VARIANCE_SHARE: f32 = 0.2;
const LEAST_VARIANCE: f32 = 1e-6;
/// The variance that each gradient starts with, beside its square.
const FIRST_DOUBT: f32 = 1e-3;

/// AᵀA plus each gradient's precision, in units of the noise's.
struct Posterior<'a> {
    scale: &'a Scale,
    gains: Vec<f32>,
    energy: f32,
    precisions: &'a [f32],
    spectrum: &'a mut Vec<f32>,
}

impl System for Posterior<'_> {
    fn apply(&mut self, x: &[f32], out: &mut Vec<f32>) {
        vector::assign(out, x);
        self.scale.basis.forward(out, self.spectrum);
        self.spectrum
            .chunks_mut(self.gains.len())
            .for_each(|plane| vector::combine(plane, &self.gains, |value, gain| value * gain));
        self.scale.basis.inverse(self.spectrum, out);
        crate::array::parallel::for_spans(out, |span, out| {
            out.iter_mut()
                .zip(&x[span.clone()])
                .zip(&self.precisions[span])
                .for_each(|((out, x), precision)| *out += precision * x);
        });
    }

    fn precondition(&mut self, residual: &[f32], out: &mut Vec<f32>) {
        let energy = self.energy;
        vector::assign(out, residual);
        vector::combine(out, self.precisions, move |value, precision| value / (energy + precision));
    }
}

fn gains(blur: &Diagonal) -> Vec<f32> {
    let grid = blur.basis().spectrum_grid();
    let mut gains = vec![0.0; grid.len()];
    gains.chunks_mut(grid.width()).enumerate().for_each(|(row, out)| blur.fill_gain(row, out));
    gains
}

/// Goes on from a kernel and the gradients of a `scene`, for so many `rounds`. `tidy` is applied to each kernel.
pub(super) fn refine(
    scale: &Scale,
    mut taps: Taps,
    mut scene: Vec<f32>,
    rounds: usize,
    tidy: impl Fn(Taps) -> Taps,
) -> Taps {
    let mut measured = Vec::new();
    scale.gradients(&scale.data, &mut measured);
    let count = measured.iter().filter(|value| !value.is_nan()).count().max(1) as f32;
    let (mut data, mut residual, mut product, mut spectrum) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut solver = ConjugateGradients::default();
    let mut doubts = vec![FIRST_DOUBT; scene.len()];
    let mut doubt = 0.0;
    for _ in 0..rounds {
        let (blur, energy) = (scale.blur(&taps), taps.energy());
        blur.convolve(Way::Forward, &scene, &mut data);
        vector::assign(&mut residual, &data);
        complete(&mut data, &measured);
        vector::add_scaled(&mut residual, -1.0, &data);
        let variance =
            LEAST_VARIANCE + VARIANCE_SHARE * (vector::dot(&residual, &residual) as f32 + doubt * energy) / count;

        let precisions = &mut doubts;
        vector::combine(precisions, &scene, move |doubt, mean| variance / (doubt + mean * mean));
        let mut posterior = Posterior { scale, gains: gains(&blur), energy, precisions, spectrum: &mut spectrum };
        blur.convolve(Way::Adjoint, &data, &mut residual);
        posterior.apply(&scene, &mut product);
        vector::add_scaled(&mut residual, -1.0, &product);
        solver.restart();
        for _ in 0..STEPS {
            solver.step(&mut posterior, &mut scene, &mut residual);
        }
        vector::map(&mut doubts, move |precision| variance / (energy + precision));
        doubt = doubts
            .iter()
            .zip(&measured)
            .filter(|(_, datum)| !datum.is_nan())
            .map(|(doubt, _)| f64::from(*doubt))
            .sum::<f64>() as f32;
        taps = tidy(scale.refit(&taps, &scene, &data, |_| doubt));
    }
    taps
}
