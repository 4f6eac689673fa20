//! A problem restricted to a few directions, or a small one whole, in double precision.

use nalgebra::{DMatrix, DVector};

use super::terms::Term;
use crate::array::vector::dot;
use crate::operator::general::General;

/// Added to the diagonal, relative to it, so that directions that depend on the others do no harm.
const RIDGE: f64 = 1e-14;
/// A direction with a smaller share of gain is not measured at all.
const LEAST_GAIN: f64 = 1e-11;

/// For directions V: VᵀAᵀAV, VᵀTᵀTV, VᵀAᵀb and ‖b‖².
#[derive(Clone)]
pub(crate) struct Pencil {
    pub(super) gram: DMatrix<f64>,
    pub(super) roughness: DMatrix<f64>,
    pub(super) pull: DVector<f64>,
    pub(super) energy: f64,
}

impl Pencil {
    pub(super) fn empty(data: &[f32]) -> Self {
        Self {
            gram: DMatrix::zeros(0, 0),
            roughness: DMatrix::zeros(0, 0),
            pull: DVector::zeros(0),
            energy: dot(data, data),
        }
    }

    /// With every sample of the image as a direction. `eigenvalues` are those of TᵀT.
    pub(crate) fn whole(operator: &General<'_>, eigenvalues: &[f32], data: &[f32]) -> Self {
        let len = operator.image_len();
        let (mut matrix, mut roughness, mut column) =
            (DMatrix::zeros(data.len(), len), DMatrix::zeros(len, len), Vec::new());
        for index in 0..len {
            let unit: Vec<f32> = (0..len).map(|other| f32::from(other == index)).collect();
            operator.project(&unit, &mut column);
            matrix.column_mut(index).iter_mut().zip(&column).for_each(|(entry, &value)| *entry = f64::from(value));
            let damped: Vec<f32> =
                operator.coefficients_of(&unit).iter().zip(eigenvalues).map(|(value, t)| value * t).collect();
            roughness
                .column_mut(index)
                .iter_mut()
                .zip(operator.image_of(&damped))
                .for_each(|(entry, value)| *entry = f64::from(value));
        }
        let (transposed, data_column) =
            (matrix.transpose(), DVector::from_iterator(data.len(), data.iter().map(|&value| f64::from(value))));
        let mut roughness = (&roughness + roughness.transpose()) / 2.0;
        if eigenvalues[0] == 0.0 && operator.basis().planes_per_spectrum() == 1 {
            // A constant has no roughness at all. Rounding would give it some, which a large λ would multiply.
            roughness.set_diagonal(&(roughness.diagonal() - roughness.column_sum()));
        }
        Self { gram: &transposed * matrix, roughness, pull: transposed * data_column, energy: dot(data, data) }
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
        self.factor(lambda).map_or_else(|| DVector::zeros(self.pull.len()), |factor| factor.solve(&self.pull))
    }

    /// The terms in the basis that diagonalises both matrices, each with a count of 1, and last one for the rest of
    /// `count` data, which no direction reaches. They are most accurate near `lambda`.
    pub(crate) fn terms(&self, lambda: f64, count: usize) -> Vec<Term> {
        let (mut terms, mut unreached) = (Vec::new(), self.energy);
        if let Some(lower) = self.factor(lambda).filter(|_| !self.pull.is_empty()).map(|factor| factor.unpack()) {
            let whiten = |mut matrix: DMatrix<f64>| {
                lower.solve_lower_triangular_unchecked_mut(&mut matrix);
                matrix
            };
            let eigen = whiten(whiten(self.gram.clone()).transpose()).symmetric_eigen();
            let pulls = eigen.eigenvectors.tr_mul(&lower.solve_lower_triangular_unchecked(&self.pull));
            for (&gain, pull) in eigen.eigenvalues.iter().zip(&pulls).filter(|(gain, _)| **gain > LEAST_GAIN) {
                let (energy, roughness) = (pull * pull / gain, (1.0 - gain).max(0.0) / lambda);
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
