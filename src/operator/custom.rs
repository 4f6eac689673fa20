//! Operators that a caller brings.

use super::Operator;
use crate::array::{Grid, vector};

/// A linear map from images to data, for [`solve`](crate::solve). Arrays are flat, with the last axis fastest.
pub trait LinearOperator: Sync + Send {
    /// The number of data.
    fn data_len(&self) -> usize;

    /// Overwrites `data` with A·`image`.
    fn forward(&self, image: &[f32], data: &mut [f32]);

    /// Overwrites `image` with Aᵀ·`data`. It must be the exact transpose of [`Self::forward`].
    fn adjoint(&self, data: &[f32], image: &mut [f32]);
}

/// A caller's map, with the shape of its images.
pub(crate) struct Custom<'a> {
    pub(crate) map: &'a dyn LinearOperator,
    pub(crate) grid: Grid,
}

impl Operator for Custom<'_> {
    fn grid(&self) -> Grid {
        self.grid
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        vector::fit(data, self.map.data_len());
        self.map.forward(image, data);
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        vector::fit(image, self.grid.len());
        self.map.adjoint(data, image);
    }
}
