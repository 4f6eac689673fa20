//! Convolution with a PSF.

use super::diagonal::Diagonal;
use super::psf::Kernel;
use crate::array::Grid;
use crate::transform::{Basis, Edge};

/// The blur of a grid that is mirrored or repeats.
pub(crate) fn blur(kernel: &Kernel, grid: Grid, edge: Edge) -> Diagonal {
    let basis = Basis::new(grid, edge);
    let response = kernel.response(&basis);
    Diagonal::new(basis, response)
}
