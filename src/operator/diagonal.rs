//! Operators that a transform diagonalises. Their regularised inverse is exact and costs two transforms.

use std::sync::Arc;

use multiversion::multiversion;
use num_complex::Complex32;

use super::penalty::Damping;
use crate::array::parallel::{for_chunks, with_scratch};
use crate::transform::Basis;

/// The eigenvalues h, laid out as one plane's spectrum is.
pub(crate) enum Response {
    /// A real factor for each axis, multiplied.
    Separable([Vec<f32>; 3]),
    Real(Vec<f32>),
    Complex(Vec<f32>),
}

/// A = F⁻¹·diag(h)·F.
pub(crate) struct Diagonal {
    basis: Arc<Basis>,
    response: Response,
}

/// Whether to apply h or its conjugate.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Way {
    Forward,
    Adjoint,
}

impl Diagonal {
    pub(crate) fn new(basis: impl Into<Arc<Basis>>, response: Response) -> Self {
        Self { basis: basis.into(), response }
    }

    pub(crate) fn basis(&self) -> &Basis {
        &self.basis
    }

    pub(super) fn shared_basis(&self) -> Arc<Basis> {
        self.basis.clone()
    }

    /// out ← A·image, or Aᵀ·image.
    pub(crate) fn convolve(&self, way: Way, image: &[f32], out: &mut Vec<f32>) {
        let mut spectrum = Vec::new();
        self.basis.forward_from(image, &mut spectrum);
        self.apply(way, &mut spectrum);
        self.basis.inverse(&mut spectrum, out);
    }

    /// Multiplies one row of a spectrum by h.
    pub(crate) fn apply_row(&self, row: usize, way: Way, coefficients: &mut [f32]) {
        apply_row(self, row, way, coefficients);
    }

    /// out ← |h|² along one row.
    pub(crate) fn fill_gain(&self, row: usize, out: &mut [f32]) {
        fill_gain(self, row, out);
    }

    /// Calls `work(row, coefficients, |h|², D)` on each row of `spectrum`.
    pub(crate) fn for_rows(
        &self,
        spectrum: &mut [f32],
        damping: &Damping<'_>,
        work: impl Fn(usize, &mut [f32], &[f32], &[f32]) + Sync,
    ) {
        let width = self.basis.spectrum_grid().width();
        for_chunks(spectrum, width, |row, coefficients| {
            self.with_row(row, damping, |gain, damped| work(row, coefficients, gain, damped));
        });
    }

    /// Lends `work` |h|² and D along one row.
    pub(crate) fn with_row(&self, row: usize, damping: &Damping<'_>, work: impl FnOnce(&[f32], &[f32])) {
        let width = self.basis.spectrum_grid().width();
        with_scratch(2 * width, |scratch| {
            let (gain, damped) = scratch.split_at_mut(width);
            self.fill_gain(row, gain);
            damping.fill_row(row, damped);
            work(gain, damped);
        });
    }

    /// Multiplies a whole spectrum by h.
    pub(crate) fn apply(&self, way: Way, spectrum: &mut [f32]) {
        for_chunks(spectrum, self.basis.spectrum_grid().width(), |row, line| self.apply_row(row, way, line));
    }

    /// Multiplies `image` in the basis by rule(|h|², D). `spectrum` is working space.
    pub(crate) fn filter(
        &self,
        image: &mut Vec<f32>,
        spectrum: &mut Vec<f32>,
        damping: &Damping<'_>,
        rule: impl Fn(f32, f32) -> f32 + Sync + Copy,
    ) {
        self.basis.forward(image, spectrum);
        self.for_rows(spectrum, damping, |_, coefficients, gain, damped| multiply(coefficients, gain, damped, rule));
        self.basis.inverse(spectrum, image);
    }

    /// The Wiener filter: the minimiser of ‖Au − b‖² + uᵀDu, from the spectrum of b.
    pub(crate) fn wiener(&self, mut spectrum: Vec<f32>, damping: &Damping<'_>) -> Vec<f32> {
        self.for_rows(&mut spectrum, damping, |row, coefficients, gain, damped| {
            self.apply_row(row, Way::Adjoint, coefficients);
            multiply(coefficients, gain, damped, |gain, damped| reciprocal(gain + damped));
        });
        self.basis.image_of(spectrum)
    }
}

/// 1/x, but 0 for a coefficient that neither the data nor the prior say anything about.
#[inline(always)]
pub(crate) fn reciprocal(x: f32) -> f32 {
    if x > f32::MIN_POSITIVE { 1.0 / x } else { 0.0 }
}

#[multiversion(targets = "simd")]
pub(crate) fn multiply<F: Fn(f32, f32) -> f32>(coefficients: &mut [f32], gain: &[f32], damped: &[f32], rule: F) {
    for (coefficient, (&gain, &damped)) in coefficients.iter_mut().zip(gain.iter().zip(damped)) {
        *coefficient *= rule(gain, damped);
    }
}

#[multiversion(targets = "simd")]
fn apply_row(operator: &Diagonal, row: usize, way: Way, coefficients: &mut [f32]) {
    let grid = operator.basis.spectrum_grid();
    let [z, y] = grid.row_position(row);
    match &operator.response {
        Response::Separable([along_z, along_y, along_x]) => {
            let across = along_z[z] * along_y[y];
            coefficients.iter_mut().zip(along_x).for_each(|(coefficient, h)| *coefficient *= across * h);
        }
        Response::Real(values) => {
            coefficients
                .iter_mut()
                .zip(&values[grid.index([z, y, 0])..])
                .for_each(|(coefficient, h)| *coefficient *= h);
        }
        Response::Complex(values) => {
            let values: &[Complex32] = bytemuck::cast_slice(&values[grid.index([z, y, 0])..]);
            let sign = if way == Way::Forward { 1.0 } else { -1.0 };
            for (coefficient, h) in bytemuck::cast_slice_mut::<f32, Complex32>(coefficients).iter_mut().zip(values) {
                *coefficient *= Complex32::new(h.re, sign * h.im);
            }
        }
    }
}

#[multiversion(targets = "simd")]
fn fill_gain(operator: &Diagonal, row: usize, out: &mut [f32]) {
    let grid = operator.basis.spectrum_grid();
    let [z, y] = grid.row_position(row);
    match &operator.response {
        Response::Separable([along_z, along_y, along_x]) => {
            let across = along_z[z] * along_y[y];
            out.iter_mut().zip(along_x).for_each(|(out, h)| *out = (across * h) * (across * h));
        }
        Response::Real(values) => {
            out.iter_mut().zip(&values[grid.index([z, y, 0])..]).for_each(|(out, h)| *out = h * h)
        }
        Response::Complex(values) => {
            for (out, [re, im]) in
                out.as_chunks_mut::<2>().0.iter_mut().zip(values[grid.index([z, y, 0])..].as_chunks::<2>().0)
            {
                *out = [re * re + im * im; 2];
            }
        }
    }
}
