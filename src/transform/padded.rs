//! A convolution on a padded grid that spends nothing on the slices of padding.
//!
//! Only the slices that hold samples, or are wanted, are transformed within themselves. Across the slices, each line
//! goes there and back while it is in the cache. The slices of a picture are its rows.

use std::ops::Range;
use std::sync::Arc;

use multiversion::multiversion;
use ndarray::parallel::prelude::*;
use ndarray::{ArrayViewMut2, Axis};
use num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::fourier::RealFourier;
use super::panel::{PANEL, plan};
use crate::array::parallel::{TASK_SAMPLES, for_chunks, with_scratch};
use crate::array::{Grid, vector};

/// A box within the padded grid.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) corner: [usize; 3],
    pub(crate) grid: Grid,
}

pub(crate) struct PaddedConvolution {
    grid: Grid,
    /// The axis that runs across the slices.
    across: usize,
    within: RealFourier,
    there_and_back: [Arc<dyn Fft<f32>>; 2],
    /// The eigenvalues, one line across the slices after another.
    response: Vec<Complex32>,
    samples: Vec<f32>,
    spectrum: Vec<f32>,
}

impl PaddedConvolution {
    /// `kernel` lies on `grid`, with its centre at sample 0.
    pub(crate) fn new(grid: Grid, kernel: Vec<f32>) -> Self {
        let across = usize::from(grid.0[0] == 1);
        let depth = grid.0[across];
        let mut slice = grid;
        slice.0[across] = 1;
        let within = RealFourier::new(slice);
        let there_and_back = [FftDirection::Forward, FftDirection::Inverse].map(|direction| plan(depth, direction));
        let mut spectrum = Vec::new();
        within.forward(&kernel, &mut spectrum);
        let lines = spectrum.len() / 2 / depth;
        // The transforms within the slices are unitary, and those across them are not scaled.
        let factor = (slice.len() as f32).sqrt() / depth as f32;
        let coefficient = |index: usize| {
            let at = 2 * (index % depth * lines + index / depth);
            factor * Complex32::new(spectrum[at], spectrum[at + 1])
        };
        let mut response: Vec<Complex32> = (0..lines * depth).map(coefficient).collect();
        there_and_back[0].process(&mut response);
        Self { grid, across, within, there_and_back, response, samples: Vec::new(), spectrum: Vec::new() }
    }

    /// Convolves `rule` of the `source`, with zeros around it, and keeps the `target`. Both come with their places.
    pub(crate) fn apply(
        &mut self,
        (source, from): (&[f32], Place),
        (target, to): (&mut [f32], Place),
        is_adjoint: bool,
        rule: impl Fn(f32) -> f32 + Sync,
    ) {
        let (grid, across) = (self.grid, self.across);
        let slices = [from, to].map(|place| place.corner[across]..place.corner[across] + place.grid.0[across]);
        let [given, wanted] = [0, 1].map(|end| slices[end].len() * grid.stride(across));
        vector::fit(&mut self.samples, given.max(wanted));
        vector::fit(&mut self.spectrum, self.within.spectrum_len(given.max(wanted)));
        // The buffers start at the first slice of a box.
        let first_row = |place: Place| if across == 0 { place.corner[1] } else { 0 };

        for_chunks(&mut self.samples[..given], grid.width(), |row, out| {
            out.fill(0.0);
            let [z, y] = grid.row_position(row);
            if let Some(y) = y.checked_sub(first_row(from)).filter(|&y| y < from.grid.0[1]) {
                let line = &source[from.grid.index([z, y, 0])..][..from.grid.width()];
                out[from.corner[2]..].iter_mut().zip(line).for_each(|(out, &value)| *out = rule(value));
            }
        });
        self.within.forward_into(&self.samples[..given], &mut self.spectrum[..self.within.spectrum_len(given)]);
        self.filter_across(&slices, is_adjoint);
        self.within.inverse_into(&mut self.spectrum[..self.within.spectrum_len(wanted)], &mut self.samples[..wanted]);
        for_chunks(target, to.grid.width(), |row, out| {
            let [z, y] = to.grid.row_position(row);
            out.copy_from_slice(&self.samples[grid.index([z, first_row(to) + y, to.corner[2]])..][..out.len()]);
        });
    }

    /// Replaces the spectra of the `given` slices by those of the `wanted` ones.
    fn filter_across(&mut self, [given, wanted]: &[Range<usize>; 2], is_adjoint: bool) {
        let [there, back] = &self.there_and_back;
        let depth = there.len();
        let scratch_len = there.get_inplace_scratch_len().max(back.get_inplace_scratch_len());
        let shape = (given.len().max(wanted.len()), self.response.len() / depth);
        let mut spectrum =
            ArrayViewMut2::from_shape(shape, bytemuck::cast_slice_mut::<f32, Complex32>(&mut self.spectrum))
                .expect("whole slices");
        let panels = spectrum.axis_chunks_iter_mut(Axis(1), PANEL).into_par_iter().enumerate();
        panels.with_min_len(TASK_SAMPLES / (PANEL * depth) + 1).for_each(|(number, mut panel)| {
            let len = panel.ncols() * depth;
            with_scratch(2 * (len + scratch_len), |scratch| {
                scratch[..2 * len].fill(0.0);
                let (lines, scratch) = bytemuck::cast_slice_mut::<f32, Complex32>(scratch).split_at_mut(len);
                for (slice, row) in given.clone().zip(panel.rows()) {
                    let row = row.to_slice().expect("rows are contiguous");
                    lines.chunks_exact_mut(depth).zip(row).for_each(|(line, &value)| line[slice] = value);
                }
                there.process_with_scratch(lines, scratch);
                multiply(lines, &self.response[number * PANEL * depth..], if is_adjoint { -1.0 } else { 1.0 });
                back.process_with_scratch(lines, scratch);
                for (slice, row) in wanted.clone().zip(panel.rows_mut()) {
                    let row = row.into_slice().expect("rows are contiguous");
                    lines.chunks_exact(depth).zip(row).for_each(|(line, value)| *value = line[slice]);
                }
            });
        });
    }
}

/// With a `sign` of −1, by the conjugates.
#[multiversion(targets = "simd")]
fn multiply(values: &mut [Complex32], factors: &[Complex32], sign: f32) {
    for (value, factor) in values.iter_mut().zip(factors) {
        *value *= Complex32::new(factor.re, sign * factor.im);
    }
}
