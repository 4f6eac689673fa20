//! The regularised inverse, which is the step of every splitting method that sees the data.

use super::recursive::RecursiveInverse;
use crate::array::vector;
use crate::operator::diagonal::{Diagonal, Way, multiply, reciprocal};
use crate::operator::penalty::Damping;

/// Over-relaxation. ADMM converges for anything under 2, and near 2 in about half the iterations.
pub(super) const RELAXATION: f32 = 1.8;

/// Solves (AᵀA + D)u = Aᵀb + r for a damping D that is diagonal in the operator's basis.
pub(crate) trait Inverse: Send {
    /// Replaces r by u. An inverse that is not exact improves from call to call, and returns its relative residual.
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64;

    /// That one can take total variation's steps along with its own.
    fn as_recursive(&mut self) -> Option<&mut RecursiveInverse> {
        None
    }

    /// Makes one that is not exact do less at each call, for a solve that need only be rough.
    fn loosen(&mut self) {}

    /// How far ADMM may overstep with it.
    fn relaxation(&self) -> f32 {
        RELAXATION
    }
}

/// That of a diagonal operator, in two transforms.
pub(super) struct ExactInverse<'a> {
    operator: &'a Diagonal,
    /// The spectrum of Aᵀb. Adding it after the transform keeps its small coefficients clear of rounding.
    back_projected: Vec<f32>,
    spectrum: Vec<f32>,
}

impl<'a> ExactInverse<'a> {
    pub(super) fn new(operator: &'a Diagonal, data: &[f32]) -> Self {
        let mut back_projected = operator.basis().spectrum_of(vector::copy(data));
        operator.apply(Way::Adjoint, &mut back_projected);
        Self { operator, back_projected, spectrum: Vec::new() }
    }
}

impl Inverse for ExactInverse<'_> {
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64 {
        self.operator.basis().forward(image, &mut self.spectrum);
        self.operator.for_rows(&mut self.spectrum, damping, |row, coefficients, gain, damped| {
            vector::add_scaled_here(coefficients, 1.0, &self.back_projected[row * gain.len()..]);
            multiply(coefficients, gain, damped, |gain, damped| reciprocal(gain + damped));
        });
        self.operator.basis().inverse(&mut self.spectrum, image);
        0.0
    }
}
