//! The linear maps of the objective ‖Au − b‖² + λ‖Tu‖ᵖₚ.
//!
//! Arrays are flat, with the planes of a colour or complex image one after another.

pub(crate) mod blur;
pub(crate) mod coils;
pub(crate) mod diagonal;
pub(crate) mod difference;
pub(crate) mod general;
pub(crate) mod matrix;
pub(crate) mod penalty;
pub(crate) mod psf;
pub(crate) mod radon;
mod stencil;
#[cfg(test)]
mod tests;
pub(crate) mod window;

use crate::transform::Basis;
use penalty::Damping;

/// Over-relaxation. ADMM converges for anything under 2, and near 2 in about half the iterations.
const RELAXATION: f32 = 1.8;

/// The forward model A. Solvers and the choice of weight know nothing else of a problem.
pub(crate) trait Operator: Sync + Send {
    /// The basis in which AᵀA is diagonal, or nearly. Its grid is that of the unknown, and its edges are those of T.
    fn basis(&self) -> &Basis;

    /// data ← A·image.
    fn forward(&self, image: &[f32], data: &mut Vec<f32>);

    /// The regularised inverse for these data. `start` is a guess at the image.
    fn inverse<'a>(&'a self, data: &'a [f32], start: &[f32]) -> Box<dyn Inverse + 'a>;
}

/// Solves (AᵀA + D)u = Aᵀb + r for a damping D that is diagonal in the operator's basis.
pub(crate) trait Inverse: Send {
    /// Replaces r by u. An inverse that is not exact improves from call to call, and returns its relative residual.
    fn solve(&mut self, damping: &Damping<'_>, image: &mut Vec<f32>) -> f64;

    /// How far ADMM may overstep with it.
    fn relaxation(&self) -> f32 {
        RELAXATION
    }
}
