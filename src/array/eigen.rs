//! Eigenvectors in order of strength.

use nalgebra::{ComplexField, DMatrix};

/// The eigenvalues of a Hermitian matrix from the largest, and their vectors as columns.
pub(crate) fn principal_components<T: ComplexField<RealField = f64>>(matrix: DMatrix<T>) -> (Vec<f64>, DMatrix<T>) {
    let eigen = matrix.symmetric_eigen();
    let mut order: Vec<usize> = (0..eigen.eigenvalues.len()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    (order.iter().map(|&index| eigen.eigenvalues[index]).collect(), eigen.eigenvectors.select_columns(&order))
}
