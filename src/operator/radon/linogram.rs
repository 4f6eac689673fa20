//! Sums of shifted lines by Fourier transforms, in a time that hardly depends on the views (Edholm and Herman).
//!
//! A shift is a phase. So at frequency k along the lines, a view of slope s is the transform across the lines at k·s,
//! which is interpolated from an oversampled FFT.

use std::f64::consts::PI;

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x4, f32x16};
use ndarray::parallel::prelude::*;
use ndarray::{ArrayViewMut2, Axis};
use num_complex::Complex32;

use super::across::{Across, Panel, VECTOR};
use super::{SPARE_BINS, View};
use crate::array::parallel::with_scratch;
use crate::array::simd::with_vectors;
use crate::operator::gridding::{self, TAPS};
use crate::transform::RealRows;
use crate::transform::lanes::NUMBERS;
use crate::transform::size::fastest_length;

/// The taps are tabulated at so many places between two samples, which is as exact as they are themselves.
const PHASES: usize = 1024;

pub(super) struct Linogram {
    side: usize,
    along: RealRows,
    across: Across,
    /// Of each frequency along the lines: the mean blur of shifting by linear interpolation.
    response: Vec<f32>,
    /// For each phase, with each weight twice.
    taps: Vec<[f32; 2 * VECTOR]>,
}

impl Linogram {
    /// For a detector that is read this far from its middle.
    pub(super) fn new(side: usize, reach: f64) -> Self {
        // The image's shadow reaches one side each way, and must not wrap round into what is read.
        let bins = fastest_length((side as f64 + reach).max(2.0 * reach) as usize + SPARE_BINS);
        let fine = gridding::fine_side(side);
        let response = |k: usize| match PI * k as f64 / bins as f64 {
            _ if k == 0 => 1.0,
            _ if 2 * k == bins => 0.0,
            angle => (angle.sin() / angle).powi(2) as f32,
        };
        let taps = |phase: usize| {
            let distance = |tap: usize| phase as f64 / PHASES as f64 + (TAPS / 2 - 1) as f64 - tap as f64;
            std::array::from_fn(|number| {
                if number < 2 * TAPS { gridding::kernel(distance(number / 2), side, fine) as f32 } else { 0.0 }
            })
        };
        Self {
            side,
            along: RealRows::new(bins),
            across: Across::new(side),
            response: (0..=bins / 2).map(response).collect(),
            taps: (0..PHASES).map(taps).collect(),
        }
    }

    pub(super) fn bins(&self) -> usize {
        2 * (self.response.len() - 1)
    }

    /// The line and the sample that the transforms are centred on may lie half a pixel past the image's middle.
    pub(super) fn origin(&self, slope: f64) -> f64 {
        let past = (self.side / 2) as f64 - (self.side - 1) as f64 / 2.0;
        (self.bins() / 2) as f64 - past * (1.0 + slope)
    }

    /// Where a line lies on the matched detector before it is shifted.
    fn start(&self) -> usize {
        self.bins() / 2 - self.side / 2
    }

    pub(super) fn project(&self, views: &[View], lines: &[f32], matched: &mut [f32]) {
        self.with_spectra(views, |of_lines, of_views| {
            self.along.forward(lines, self.start()..self.start() + self.side, of_lines);
            self.for_panels(of_lines, of_views, |first, mut of_lines, mut of_views, columns| {
                self.across.forward(&mut of_lines, columns);
                with_vectors!(simd => self.interpolate(simd, views, first, columns, &mut of_views));
            });
            self.along.inverse(of_views, 0..self.bins(), matched);
        });
    }

    pub(super) fn back_project(&self, views: &[View], matched: &[f32], lines: &mut [f32]) {
        self.with_spectra(views, |of_lines, of_views| {
            self.along.forward(matched, 0..self.bins(), of_views);
            self.for_panels(of_lines, of_views, |first, mut of_lines, mut of_views, columns| {
                columns.fill(Complex32::ZERO);
                with_vectors!(simd => self.spread(simd, views, first, &mut of_views, columns));
                self.across.adjoint(columns, &mut of_lines);
            });
            self.along.inverse(of_lines, self.start()..self.start() + self.side, lines);
        });
    }

    /// Lends `work` room for the spectra of the lines, and for those of the views.
    fn with_spectra(&self, views: &[View], work: impl FnOnce(&mut [f32], &mut [f32])) {
        let row_len = 2 * self.response.len();
        with_scratch((self.side + views.len()) * row_len, |scratch| {
            let (of_lines, of_views) = scratch.split_at_mut(self.side * row_len);
            work(of_lines, of_views);
        });
    }

    /// Calls `work(the first frequency, the lines, the views, room for columns)` on panels of frequencies.
    fn for_panels(
        &self,
        of_lines: &mut [f32],
        of_views: &mut [f32],
        work: impl Fn(usize, Panel<'_>, Panel<'_>, &mut [Complex32]) + Sync,
    ) {
        let width = 2 * self.response.len();
        let [mut of_lines, mut of_views] = [of_lines, of_views]
            .map(|numbers| ArrayViewMut2::from_shape((numbers.len() / width, width), numbers).expect("whole rows"));
        let panels = of_lines
            .axis_chunks_iter_mut(Axis(1), NUMBERS)
            .into_par_iter()
            .zip(of_views.axis_chunks_iter_mut(Axis(1), NUMBERS));
        panels.enumerate().for_each(|(number, (of_lines, of_views))| {
            with_scratch(of_lines.ncols() * self.across.pitch(), |columns| {
                work(number * NUMBERS / 2, of_lines, of_views, bytemuck::cast_slice_mut(columns));
            });
        });
    }

    /// The place of a view's first tap at frequency 0, and its step with the frequency, in 2⁻³² samples.
    #[inline(always)]
    fn path(&self, view: &View) -> (i64, i64) {
        let fine = self.across.len();
        let rounding = (1 << 32) / (2 * PHASES as i64);
        let step = view.slope * fine as f64 / self.bins() as f64 * (1u64 << 32) as f64;
        ((((VECTOR + fine / 2 + 1 - TAPS / 2) as i64) << 32) + rounding, step as i64)
    }

    /// The first tap at such a `place`, and the weights.
    #[inline(always)]
    fn taps<S: Simd>(&self, simd: S, place: i64) -> (usize, f32x16<S>) {
        let phase = (place as u32 >> (32 - PHASES.ilog2())) as usize;
        ((place >> 32) as usize, f32x16::load_array_ref(simd, &self.taps[phase]))
    }

    #[inline(always)]
    fn interpolate<S: Simd>(
        &self,
        simd: S,
        views: &[View],
        first: usize,
        columns: &[Complex32],
        of_views: &mut Panel<'_>,
    ) {
        for (view, row) in views.iter().zip(of_views.rows_mut()) {
            let (origin, step) = self.path(view);
            let row: &mut [Complex32] = bytemuck::cast_slice_mut(row.into_slice().expect("rows are contiguous"));
            for ((k, value), column) in (first..).zip(row).zip(columns.chunks_exact(self.across.pitch())) {
                let (start, weights) = self.taps(simd, origin + k as i64 * step);
                let (low, high) =
                    (weights * f32x16::from_slice(simd, bytemuck::cast_slice(&column[start..][..VECTOR]))).split();
                let (low, high) = (low + high).split();
                let sums = (low + high).to_array();
                *value = self.response[k] * Complex32::new(sums[0] + sums[2], sums[1] + sums[3]);
            }
        }
    }

    /// The transpose of that.
    #[inline(always)]
    fn spread<S: Simd>(
        &self,
        simd: S,
        views: &[View],
        first: usize,
        of_views: &mut Panel<'_>,
        columns: &mut [Complex32],
    ) {
        for (view, row) in views.iter().zip(of_views.rows_mut()) {
            let (origin, step) = self.path(view);
            let row: &mut [Complex32] = bytemuck::cast_slice_mut(row.into_slice().expect("rows are contiguous"));
            for ((k, value), column) in (first..).zip(row).zip(columns.chunks_exact_mut(self.across.pitch())) {
                let (start, weights) = self.taps(simd, origin + k as i64 * step);
                let Complex32 { re, im } = self.response[k] * *value;
                let repeated = f32x16::block_splat(f32x4::load_array(simd, [re, im, re, im]));
                let numbers: &mut [f32] = bytemuck::cast_slice_mut(&mut column[start..][..VECTOR]);
                (f32x16::from_slice(simd, numbers) + weights * repeated).store_slice(numbers);
            }
        }
    }
}
