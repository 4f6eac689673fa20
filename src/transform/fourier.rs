//! The unitary Fourier transform of real and of complex arrays.

use std::sync::Arc;

use multiversion::multiversion;
use num_complex::Complex32;
use rayon::prelude::*;
use rustfft::{Fft, FftDirection};

use super::cosine::{interleave, separate};
use super::panel::{ColumnFft, plan, transform_columns};
use super::rows::RealRows;
use crate::array::parallel::{TASK_SAMPLES, with_scratch};
use crate::array::{Grid, vector};

/// The complex transforms along Z and Y, in one direction.
struct Columns(Vec<(usize, ColumnFft)>);

impl Columns {
    /// For rows of `row_len` real numbers.
    fn new(grid: Grid, row_len: usize, direction: FftDirection) -> Self {
        let stride = |axis: usize| grid.stride(axis) / grid.width() * row_len;
        Self(
            grid.axes()
                .filter(|&axis| axis < 2)
                .map(|axis| (stride(axis), ColumnFft::new(grid.0[axis], direction)))
                .collect(),
        )
    }

    fn apply(&self, spectrum: &mut [f32]) {
        self.0.iter().for_each(|(stride, fft)| transform_columns(spectrum, *stride, fft));
    }
}

/// Keeps the non-negative frequencies along X.
pub(super) struct RealFourier {
    width: usize,
    rows: RealRows,
    columns_forward: Columns,
    columns_inverse: Columns,
}

impl RealFourier {
    pub(super) fn new(grid: Grid) -> Self {
        let rows = RealRows::of_array(grid.width(), grid.len());
        Self {
            width: grid.width(),
            columns_forward: Columns::new(grid, rows.spectrum_len(), FftDirection::Forward),
            columns_inverse: Columns::new(grid, rows.spectrum_len(), FftDirection::Inverse),
            rows,
        }
    }

    pub(super) fn forward(&self, image: &[f32], spectrum: &mut Vec<f32>) {
        vector::fit(spectrum, self.spectrum_len(image.len()));
        self.forward_into(image, spectrum);
    }

    pub(super) fn spectrum_len(&self, image_len: usize) -> usize {
        image_len / self.width * self.rows.spectrum_len()
    }

    pub(super) fn forward_into(&self, image: &[f32], spectrum: &mut [f32]) {
        self.rows.forward(image, 0..self.width, spectrum);
        self.columns_forward.apply(spectrum);
    }

    pub(super) fn inverse(&self, spectrum: &mut [f32], image: &mut Vec<f32>) {
        vector::fit(image, spectrum.len() / self.rows.spectrum_len() * self.width);
        self.inverse_into(spectrum, image);
    }

    pub(super) fn inverse_into(&self, spectrum: &mut [f32], image: &mut [f32]) {
        self.columns_inverse.apply(spectrum);
        self.rows.inverse(spectrum, 0..self.width, image);
    }
}

/// Applies the factor that makes a transform of `grid` unitary.
#[multiversion(targets = "simd")]
fn scale(numbers: &mut [f32], grid: Grid) {
    let factor = (grid.len() as f64).sqrt().recip() as f32;
    numbers.iter_mut().for_each(|number| *number *= factor);
}

/// A complex image is two planes, the real part and the imaginary part. Its spectrum is one plane of pairs.
pub(super) struct ComplexFourier {
    grid: Grid,
    forward: (Arc<dyn Fft<f32>>, Columns),
    inverse: (Arc<dyn Fft<f32>>, Columns),
}

impl ComplexFourier {
    pub(super) fn new(grid: Grid) -> Self {
        let plans = |direction| (plan(grid.width(), direction), Columns::new(grid, 2 * grid.width(), direction));
        Self { grid, forward: plans(FftDirection::Forward), inverse: plans(FftDirection::Inverse) }
    }

    pub(super) fn forward(&self, image: &mut [f32], spectrum: &mut Vec<f32>) {
        vector::fit(spectrum, image.len());
        self.for_rows(image, spectrum, &self.forward.0, |re, im, line, scratch| {
            interleave(re, im, line);
            scale(bytemuck::cast_slice_mut(line), self.grid);
            self.forward.0.process_with_scratch(line, scratch);
        });
        self.forward.1.apply(spectrum);
    }

    pub(super) fn inverse(&self, spectrum: &mut [f32], image: &mut Vec<f32>) {
        vector::fit(image, spectrum.len());
        self.inverse.1.apply(spectrum);
        self.for_rows(image, spectrum, &self.inverse.0, |re, im, line, scratch| {
            self.inverse.0.process_with_scratch(line, scratch);
            scale(bytemuck::cast_slice_mut(line), self.grid);
            separate(line, re, im);
        });
    }

    fn for_rows(
        &self,
        image: &mut [f32],
        spectrum: &mut [f32],
        fft: &Arc<dyn Fft<f32>>,
        work: impl Fn(&mut [f32], &mut [f32], &mut [Complex32], &mut [Complex32]) + Sync,
    ) {
        let len = self.grid.len();
        let width = self.grid.width();
        for (image, spectrum) in image.chunks_exact_mut(2 * len).zip(spectrum.chunks_exact_mut(2 * len)) {
            let (re, im) = image.split_at_mut(len);
            let rows = re
                .par_chunks_exact_mut(width)
                .zip(im.par_chunks_exact_mut(width))
                .zip(spectrum.par_chunks_exact_mut(2 * width));
            rows.with_min_len(TASK_SAMPLES / width / 2 + 1).for_each(|((re, im), line)| {
                with_scratch(2 * fft.get_inplace_scratch_len(), |scratch| {
                    work(re, im, bytemuck::cast_slice_mut(line), bytemuck::cast_slice_mut(scratch));
                });
            });
        }
    }
}
