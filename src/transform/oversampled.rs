//! The Fourier transform of a complex image that lies among zeros on a larger grid.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::panel::{ColumnFft, plan, transform_columns};
use crate::array::Grid;
use crate::array::parallel::with_scratch;

/// Neither way is scaled. Rows and slices that hold only zeros are not transformed.
pub(crate) struct Oversampled {
    pub(crate) grid: Grid,
    pub(crate) fine: Grid,
    /// Where the image starts in the fine grid, whose middle sample is the image's.
    corner: [usize; 3],
    forward: Plans,
    inverse: Plans,
}

/// `None` along an axis that is left as it is.
struct Plans {
    columns: [Option<ColumnFft>; 2],
    rows: Option<Arc<dyn Fft<f32>>>,
}

impl Oversampled {
    pub(crate) fn new(grid: Grid, fine: Grid) -> Self {
        Self::along_axes(grid, fine, [true; 3])
    }

    /// Only along the axes that are `transformed`.
    pub(crate) fn along_axes(grid: Grid, fine: Grid, transformed: [bool; 3]) -> Self {
        let side = |axis: usize| Some(fine.0[axis]).filter(|&side| transformed[axis] && side > 1);
        let plans = |direction| Plans {
            columns: [0, 1].map(|axis| side(axis).map(|side| ColumnFft::new(side, direction))),
            rows: side(2).map(|side| plan(side, direction)),
        };
        let corner = [0, 1, 2].map(|axis| fine.0[axis] / 2 - grid.0[axis] / 2);
        Self { grid, fine, corner, forward: plans(FftDirection::Forward), inverse: plans(FftDirection::Inverse) }
    }

    /// Lends `work` room for a spectrum.
    pub(crate) fn with_spectrum<R>(&self, work: impl FnOnce(&mut [Complex32]) -> R) -> R {
        with_scratch(2 * self.fine.len(), |numbers| work(bytemuck::cast_slice_mut(numbers)))
    }

    /// `add_row(row, zeros)` gives each row of the image.
    pub(crate) fn forward(&self, spectrum: &mut [Complex32], add_row: impl Fn(usize, &mut [Complex32])) {
        let fft = &self.forward.rows;
        with_scratch(2 * fft.as_ref().map_or(0, |fft| fft.get_inplace_scratch_len()), |scratch| {
            for (number, line) in spectrum.chunks_exact_mut(self.fine.width()).enumerate() {
                line.fill(Complex32::ZERO);
                if let Some(row) = self.image_row(number) {
                    add_row(row, &mut line[self.corner[2]..][..self.grid.width()]);
                    fft.iter().for_each(|fft| fft.process_with_scratch(line, bytemuck::cast_slice_mut(scratch)));
                }
            }
        });
        self.along(1, &self.forward.columns[1], spectrum);
        self.along(0, &self.forward.columns[0], spectrum);
    }

    /// `take_row(row, values)` gets each row of the image. `spectrum` is used up.
    pub(crate) fn inverse(&self, spectrum: &mut [Complex32], mut take_row: impl FnMut(usize, &[Complex32])) {
        self.along(0, &self.inverse.columns[0], spectrum);
        self.along(1, &self.inverse.columns[1], spectrum);
        let fft = &self.inverse.rows;
        with_scratch(2 * fft.as_ref().map_or(0, |fft| fft.get_inplace_scratch_len()), |scratch| {
            for (number, line) in spectrum.chunks_exact_mut(self.fine.width()).enumerate() {
                if let Some(row) = self.image_row(number) {
                    fft.iter().for_each(|fft| fft.process_with_scratch(line, bytemuck::cast_slice_mut(scratch)));
                    take_row(row, &line[self.corner[2]..][..self.grid.width()]);
                }
            }
        });
    }

    fn image_row(&self, fine_row: usize) -> Option<usize> {
        let [z, y] = self.fine.row_position(fine_row);
        let [z, y] = [z.checked_sub(self.corner[0])?, y.checked_sub(self.corner[1])?];
        (z < self.grid.0[0] && y < self.grid.0[1]).then(|| z * self.grid.0[1] + y)
    }

    fn along(&self, axis: usize, fft: &Option<ColumnFft>, spectrum: &mut [Complex32]) {
        let Some(fft) = fft else { return };
        let slice = self.fine.stride(0);
        let part = if axis == 1 { &mut spectrum[self.corner[0] * slice..][..self.grid.0[0] * slice] } else { spectrum };
        transform_columns(bytemuck::cast_slice_mut(part), 2 * self.fine.stride(axis), fft);
    }
}
