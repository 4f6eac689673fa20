//! A problem restricted to a few directions, or a small one whole, in double precision.

use nalgebra::{DMatrix, DVector};

use super::terms::Term;
use crate::array::vector::dot;
use crate::operator::coefficients::Coefficients;

/// Added to the diagonal, relative to it, so that directions that depend on the others do no harm.
const RIDGE: f64 = 1e-14;
/// A direction with a smaller share of gain is not measured at all.
const LEAST_GAIN: f64 = 1e-11;

/// For directions V: VᵀAᵀAV, VᵀTᵀTV, VᵀAᵀb and ‖b‖².
#[derive(Clone)]
pub(crate) struct Pencil {
    pub(super) gram: DMatrix<f64>,
    pub(super) roughness: DMatrix<f64>,
    pub(super) right_side: DVector<f64>,
    pub(super) energy: f64,
}

fn widened(values: &[f32]) -> DVector<f64> {
    DVector::from_iterator(values.len(), values.iter().map(|&value| f64::from(value)))
}

impl Pencil {
    /// For data of this `energy`.
    pub(super) fn empty(energy: f64) -> Self {
        Self { gram: DMatrix::zeros(0, 0), roughness: DMatrix::zeros(0, 0), right_side: DVector::zeros(0), energy }
    }

    /// With every sample of the image as a direction. `eigenvalues` are those of TᵀT.
    pub(crate) fn whole(operator: Coefficients<'_>, eigenvalues: &[f32], data: &[f32]) -> Self {
        let len = operator.model.image_len();
        let mut matrix = DMatrix::zeros(data.len(), len);
        let mut roughness = DMatrix::zeros(len, len);
        let mut column = Vec::new();
        for index in 0..len {
            let unit: Vec<f32> = (0..len).map(|other| f32::from(other == index)).collect();
            operator.model.forward(&unit, &mut column);
            matrix.set_column(index, &widened(&column));
            let damped: Vec<f32> =
                operator.coefficients_of(&unit).iter().zip(eigenvalues).map(|(value, t)| value * t).collect();
            roughness.set_column(index, &widened(&operator.image_of(&damped)));
        }
        let transposed = matrix.transpose();
        let mut roughness = (&roughness + roughness.transpose()) / 2.0;
        if eigenvalues[0] == 0.0 && operator.basis().planes_per_spectrum() == 1 {
            // A constant has no roughness at all. Rounding would give it some, which a large λ would multiply.
            roughness.set_diagonal(&(roughness.diagonal() - roughness.column_sum()));
        }
        Self { gram: &transposed * matrix, roughness, right_side: transposed * widened(data), energy: dot(data, data) }
    }

    /// The Cholesky factor of the system at λ, with as much of a ridge as rounding makes necessary.
    fn factor(&self, lambda: f64) -> Option<nalgebra::Cholesky<f64, nalgebra::Dyn>> {
        let system = &self.gram + lambda * &self.roughness;
        let diagonal = system.diagonal().add_scalar(RIDGE * system.diagonal().amax() + f64::MIN_POSITIVE);
        [1.0, 1e4, 1e8, 1e11]
            .into_iter()
            .find_map(|times| (&system + DMatrix::from_diagonal(&(times * RIDGE * &diagonal))).cholesky())
    }

    /// The weights of the directions in the ℓ2 solution.
    pub(crate) fn solve(&self, lambda: f64) -> DVector<f64> {
        self.factor(lambda)
            .map_or_else(|| DVector::zeros(self.right_side.len()), |factor| factor.solve(&self.right_side))
    }

    /// ‖Au − b‖² of that solution.
    pub(super) fn misfit(&self, lambda: f64) -> f64 {
        let weights = self.solve(lambda);
        self.energy - weights.dot(&(2.0 * &self.right_side - &self.gram * &weights))
    }

    /// The terms in the basis that diagonalises both matrices, each with a count of 1, and last one for the rest of
    /// `count` data, which no direction reaches. They are most accurate near `lambda`.
    pub(crate) fn terms(&self, lambda: f64, count: usize) -> Vec<Term> {
        let mut terms = Vec::new();
        let mut unreached = self.energy;
        if !self.right_side.is_empty()
            && let Some(factor) = self.factor(lambda)
        {
            let lower = factor.unpack();
            let whiten = |mut matrix: DMatrix<f64>| {
                lower.solve_lower_triangular_unchecked_mut(&mut matrix);
                matrix
            };
            let eigen = whiten(whiten(self.gram.clone()).transpose()).symmetric_eigen();
            let right_sides = eigen.eigenvectors.tr_mul(&lower.solve_lower_triangular_unchecked(&self.right_side));
            for (&gain, right_side) in
                eigen.eigenvalues.iter().zip(&right_sides).filter(|(gain, _)| **gain > LEAST_GAIN)
            {
                let energy = right_side * right_side / gain;
                let roughness = (1.0 - gain).max(0.0) / lambda;
                unreached -= energy;
                terms.push(Term { count: 1.0, energy: energy as f32, gain: gain as f32, roughness: roughness as f32 });
            }
        }
        let count = count.saturating_sub(terms.len()) as f32;
        terms.push(Term {
            count,
            energy: if count > 0.0 { unreached.max(0.0) as f32 } else { 0.0 },
            gain: 0.0,
            roughness: 1.0,
        });
        terms
    }
}
