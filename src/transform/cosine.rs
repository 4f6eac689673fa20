//! The orthonormal DCT-II and its inverse, by Makhoul's reordering.
//!
//! The transform is real, so two real lines go through one complex FFT as its real and imaginary parts.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use multiversion::multiversion;
use num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::in_lanes::InLanes;
use super::panel::{LineTransform, plan, transform_columns};
use super::transport::{ROWS_IN_LINE, rows_suit_lanes};
use crate::array::Grid;
use crate::array::parallel::{for_chunks, with_scratch};

pub(super) struct Cosine {
    grid: Grid,
    /// For each axis longer than one sample: the axis, its forward and its inverse transform.
    lines: Vec<(usize, CosineLine, CosineLine)>,
}

impl Cosine {
    pub(super) fn new(grid: Grid) -> Self {
        let line = |axis: usize, direction| CosineLine::new(grid.0[axis], direction);
        let lines =
            grid.axes().map(|axis| (axis, line(axis, FftDirection::Forward), line(axis, FftDirection::Inverse)));
        Self { grid, lines: lines.collect() }
    }

    pub(super) fn forward(&self, planes: &mut [f32]) {
        self.lines.iter().rev().for_each(|(axis, forward, _)| self.along(*axis, forward, planes));
    }

    pub(super) fn inverse(&self, planes: &mut [f32]) {
        self.lines.iter().for_each(|(axis, _, inverse)| self.along(*axis, inverse, planes));
    }

    fn along(&self, axis: usize, line: &CosineLine, planes: &mut [f32]) {
        match self.grid.stride(axis) {
            1 => for_chunks(planes, ROWS_IN_LINE * line.len(), |_, rows| line.transform_rows(rows)),
            stride => transform_columns(planes, stride, line),
        }
    }
}

/// The transform along X alone, of up to [`ROWS_IN_LINE`] rows at a time.
pub(crate) struct CosineRows {
    forward: CosineLine,
    inverse: CosineLine,
}

impl CosineRows {
    pub(crate) fn new(width: usize) -> Self {
        let line = |direction| CosineLine::new(width, direction);
        Self { forward: line(FftDirection::Forward), inverse: line(FftDirection::Inverse) }
    }

    pub(crate) fn forward(&self, rows: &mut [f32]) {
        self.forward.transform_rows(rows);
    }

    pub(crate) fn inverse(&self, rows: &mut [f32]) {
        self.inverse.transform_rows(rows);
    }
}

struct CosineLine {
    fft: Arc<dyn Fft<f32>>,
    forward: bool,
    /// exp(−iπk/2n)/√(2n), with the factor √2 that sets k = 0 apart left to the loops.
    twiddles: Vec<Complex32>,
    /// Made when it is first needed, as a long signal has no use for its tables.
    in_lanes: OnceLock<Option<InLanes>>,
}

/// Even samples go to the front in order, odd ones to the back in reverse.
fn reordered(index: usize, len: usize) -> usize {
    if index.is_multiple_of(2) { index / 2 } else { len - 1 - index / 2 }
}

impl CosineLine {
    fn new(len: usize, direction: FftDirection) -> Self {
        let twiddle = |k: usize| {
            let value =
                num_complex::Complex64::from_polar((0.5 / len as f64).sqrt(), -PI * k as f64 / (2 * len) as f64);
            Complex32::new(value.re as f32, value.im as f32)
        };
        let twiddles: Vec<Complex32> = (0..len).map(twiddle).collect();
        Self {
            fft: plan(len, direction),
            forward: direction == FftDirection::Forward,
            twiddles,
            in_lanes: OnceLock::new(),
        }
    }

    fn transform_rows(&self, rows: &mut [f32]) {
        if rows_suit_lanes(rows.len() / self.len(), self.len())
            && let Some(in_lanes) = self.in_lanes()
        {
            in_lanes.transform_rows(rows);
        } else {
            rows.chunks_mut(2 * self.len()).for_each(|pair| self.transform_pair(pair));
        }
    }

    /// Transforms one or two rows.
    fn transform_pair(&self, rows: &mut [f32]) {
        let len = self.len();
        with_scratch(2 * (len + self.scratch_len()) + len, |scratch| {
            let (complex, spare_row) = scratch.split_at_mut(2 * (len + self.scratch_len()));
            let (line, scratch) = bytemuck::cast_slice_mut::<f32, Complex32>(complex).split_at_mut(len);
            let (first, mut second) = rows.split_at_mut(len);
            if second.is_empty() {
                spare_row.fill(0.0);
                second = spare_row;
            }
            if self.forward {
                interleave_reordered(first, second, line);
                self.apply(line, scratch);
                separate(line, first, second);
            } else {
                interleave(first, second, line);
                self.apply(line, scratch);
                separate_reordered(line, first, second);
            }
        });
    }
}

impl LineTransform for CosineLine {
    fn len(&self) -> usize {
        self.twiddles.len()
    }

    fn in_lanes(&self) -> Option<&InLanes> {
        let plan = || InLanes::cosine(&self.twiddles, self.fft.fft_direction(), |index| reordered(index, self.len()));
        self.in_lanes.get_or_init(plan).as_ref()
    }

    fn scratch_len(&self) -> usize {
        self.len() + self.fft.get_outofplace_scratch_len()
    }

    fn apply(&self, line: &mut [Complex32], scratch: &mut [Complex32]) {
        let (other, scratch) = scratch.split_at_mut(self.len());
        if self.forward {
            self.fft.process_outofplace_with_scratch(line, other, scratch);
            fourier_to_cosine(other, &self.twiddles, line);
        } else {
            cosine_to_fourier(line, &self.twiddles, other);
            self.fft.process_outofplace_with_scratch(other, line, scratch);
        }
    }

    fn input_place(&self, index: usize) -> usize {
        if self.forward { reordered(index, self.len()) } else { index }
    }

    fn output_place(&self, index: usize) -> usize {
        if self.forward { index } else { reordered(index, self.len()) }
    }
}

/// C(k) = w(k)·V(k) + w̄(k)·V(n − k).
#[multiversion(targets = "simd")]
fn fourier_to_cosine(fourier: &[Complex32], twiddles: &[Complex32], cosine: &mut [Complex32]) {
    cosine[0] = fourier[0] * (twiddles[0].re * std::f32::consts::SQRT_2);
    let pairs = fourier[1..].iter().zip(fourier[1..].iter().rev());
    for ((cosine, w), (ahead, behind)) in cosine[1..].iter_mut().zip(&twiddles[1..]).zip(pairs) {
        let sum = ahead + behind;
        let difference = ahead - behind;
        *cosine = Complex32::new(w.re * sum.re - w.im * difference.im, w.re * sum.im + w.im * difference.re);
    }
}

/// V(k) = w̄(k)·(C(k) − i·C(n − k)).
#[multiversion(targets = "simd")]
fn cosine_to_fourier(cosine: &[Complex32], twiddles: &[Complex32], fourier: &mut [Complex32]) {
    fourier[0] = cosine[0] * (twiddles[0].re * std::f32::consts::SQRT_2);
    let pairs = cosine[1..].iter().zip(cosine[1..].iter().rev());
    for ((fourier, w), (ahead, behind)) in fourier[1..].iter_mut().zip(&twiddles[1..]).zip(pairs) {
        *fourier = w.conj() * Complex32::new(ahead.re + behind.im, ahead.im - behind.re);
    }
}

#[multiversion(targets = "simd")]
pub(super) fn interleave(re: &[f32], im: &[f32], line: &mut [Complex32]) {
    line.iter_mut().zip(re.iter().zip(im)).for_each(|(value, (&re, &im))| *value = Complex32::new(re, im));
}

#[multiversion(targets = "simd")]
pub(super) fn separate(line: &[Complex32], re: &mut [f32], im: &mut [f32]) {
    line.iter().zip(re.iter_mut().zip(im)).for_each(|(value, (re, im))| (*re, *im) = (value.re, value.im));
}

#[multiversion(targets = "simd")]
fn interleave_reordered(re: &[f32], im: &[f32], line: &mut [Complex32]) {
    let (front, back) = line.split_at_mut(re.len().div_ceil(2));
    if let ([.., re], [.., im], [.., middle]) = (re, im, &mut *front) {
        *middle = Complex32::new(*re, *im);
    }
    let pairs = re.as_chunks::<2>().0.iter().zip(im.as_chunks::<2>().0);
    for ((even, odd), (re, im)) in front.iter_mut().zip(back.iter_mut().rev()).zip(pairs) {
        (*even, *odd) = (Complex32::new(re[0], im[0]), Complex32::new(re[1], im[1]));
    }
}

#[multiversion(targets = "simd")]
fn separate_reordered(line: &[Complex32], re: &mut [f32], im: &mut [f32]) {
    let (front, back) = line.split_at(re.len().div_ceil(2));
    if let ([.., re], [.., im], [.., middle]) = (&mut *re, &mut *im, front) {
        (*re, *im) = (middle.re, middle.im);
    }
    let pairs = re.as_chunks_mut::<2>().0.iter_mut().zip(im.as_chunks_mut::<2>().0);
    for ((even, odd), (re, im)) in front.iter().zip(back.iter().rev()).zip(pairs) {
        (*re, *im) = ([even.re, odd.re], [even.im, odd.im]);
    }
}
