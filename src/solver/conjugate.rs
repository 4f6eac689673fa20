//! Preconditioned conjugate gradients.

use crate::array::vector::{self, add_scaled, dot};

/// A symmetric positive system Mx = r.
pub(crate) trait System {
    /// out ← M·x.
    fn apply(&mut self, x: &[f32], out: &mut Vec<f32>);

    /// out ← about M⁻¹·residual.
    fn precondition(&mut self, residual: &[f32], out: &mut Vec<f32>) {
        vector::assign(out, residual);
    }
}

/// The working arrays, which outlive a solve so that the next one allocates nothing.
#[derive(Default)]
pub(crate) struct ConjugateGradients {
    direction: Vec<f32>,
    product: Vec<f32>,
    /// residualᵀ·preconditioned residual, at the last step; 0 before the first.
    alignment: f64,
}

impl ConjugateGradients {
    /// Forgets the last direction, as a new system or right-hand side needs.
    pub(crate) fn restart(&mut self) {
        self.alignment = 0.0;
    }

    /// Improves `x`, and its `residual` r − Mx. Returns by how much xᵀMx − 2rᵀx fell.
    pub(crate) fn step(&mut self, system: &mut impl System, x: &mut [f32], residual: &mut [f32]) -> f64 {
        system.precondition(residual, &mut self.product);
        let alignment = dot(residual, &self.product);
        if self.alignment > 0.0 {
            let kept = (alignment / self.alignment) as f32;
            vector::combine(&mut self.direction, &self.product, move |direction, fresh| fresh + kept * direction);
        } else {
            vector::assign(&mut self.direction, &self.product);
        }
        self.alignment = alignment;
        system.apply(&self.direction, &mut self.product);
        let length = alignment / dot(&self.direction, &self.product);
        if !(length > 0.0 && length.is_finite()) {
            return 0.0;
        }
        add_scaled(x, length as f32, &self.direction);
        add_scaled(residual, -length as f32, &self.product);
        length * alignment
    }
}
