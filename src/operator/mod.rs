//! The linear maps of the objective ‖W(Au − b)‖² + λ‖Tu‖ᵖₚ.
//!
//! Arrays are flat, with the planes of a colour or complex image one after another.

pub(crate) mod blur;
pub(crate) mod canvas;
pub(crate) mod coefficients;
pub(crate) mod coils;
pub(crate) mod custom;
pub(crate) mod diagonal;
pub(crate) mod difference;
pub(crate) mod divergent;
pub(crate) mod encoding;
mod forward_model;
mod gridding;
pub(crate) mod kernel;
pub(crate) mod margin;
#[cfg(any(feature = "cli", test))]
pub(crate) mod matrix;
pub(crate) mod penalty;
pub(crate) mod radon;
pub(crate) mod sampling;
pub(crate) mod sensitivity;
mod stencil;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use forward_model::{Form, ForwardModel};
pub(crate) use weights::DataWeights;

use crate::array::Grid;
use diagonal::Diagonal;
use kernel::Kernel;

/// A: how an image becomes data. Each method gives its output the right length, in the memory that it already has.
pub(crate) trait Operator: Send + Sync {
    /// The shape of the image.
    fn grid(&self) -> Grid;

    /// Whether the image is a real plane and then an imaginary one.
    fn is_complex(&self) -> bool {
        false
    }

    /// data ← A·image.
    fn forward(&self, image: &[f32], data: &mut Vec<f32>);

    /// image ← Aᵀ·data.
    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>);

    /// out ← AᵀA·image, which is all that conjugate gradients need. `scratch` is working space.
    fn normal(&self, image: &[f32], out: &mut Vec<f32>, scratch: &mut Vec<f32>) {
        self.forward(image, scratch);
        self.adjoint(scratch, out);
    }

    /// Whether [`Self::normal`] agrees with the other two to rounding, as finding a small residual from it needs.
    fn has_exact_normal(&self) -> bool {
        true
    }

    fn structure(&self) -> Structure<'_> {
        Structure::General
    }

    /// The axis of the grid along which its gain hardly changes with the frequency, if there is one.
    fn even_axis(&self) -> Option<usize> {
        None
    }

    /// The diagonal of AᵀA in the Fourier basis, if it is known. It is a preconditioner, and otherwise measured.
    fn gains(&self) -> Option<Vec<f32>> {
        None
    }
}

/// What the engine may rely on. It picks the evidence and the solver by this alone.
#[derive(Clone, Copy)]
pub(crate) enum Structure<'a> {
    /// Diagonal in a basis, and the same everywhere, so that a crop can stand for the whole. It takes any number of
    /// planes at once.
    Convolution(&'a Kernel, &'a Diagonal),
    /// Diagonal in a basis, in which the coefficients with an eigenvalue of 0 are not measured.
    Sampling(&'a Diagonal),
    General,
}
