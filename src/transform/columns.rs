//! The Fourier and cosine transforms of a panel's columns, side by side in the lanes of vectors.

use std::f32::consts::SQRT_2;

use fearless_simd::Simd;
use fearless_simd::prelude::*;
use ndarray::ArrayViewMut2;
use num_complex::Complex32;
use rustfft::FftDirection;

use super::lanes::{LaneFft, Lanes, Sample, WIDTH};
use crate::array::parallel::with_scratch;
use crate::array::simd::with_vectors;

/// The numbers of a row that fill one sample of the lanes.
const NUMBERS: usize = 2 * WIDTH;

pub(super) struct InLanes {
    fft: LaneFft,
    /// Where each row goes in the line, and where it comes back from.
    inputs: Vec<usize>,
    outputs: Vec<usize>,
    kind: Kind,
}

enum Kind {
    /// Of pairs of numbers.
    Fourier,
    /// With the twiddles of Makhoul's method.
    Cosine(Vec<Complex32>),
    InverseCosine(Vec<Complex32>),
}

impl InLanes {
    /// `None` for a length that is not suited.
    pub(super) fn fourier(len: usize, direction: FftDirection) -> Option<Self> {
        let fft = LaneFft::new(len)?;
        let mut outputs = fft.places.clone();
        // The inverse transform is the forward one, read backwards.
        if direction == FftDirection::Inverse {
            outputs[1..].reverse();
        }
        Some(Self { fft, inputs: (0..len).collect(), outputs, kind: Kind::Fourier })
    }

    /// A sample's place in Makhoul's order is `reordered` of its own.
    pub(super) fn cosine(
        twiddles: &[Complex32],
        direction: FftDirection,
        reordered: impl Fn(usize) -> usize,
    ) -> Option<Self> {
        let fourier = Self::fourier(twiddles.len(), direction)?;
        let order = (0..twiddles.len()).map(reordered);
        Some(match direction {
            FftDirection::Forward => Self { inputs: order.collect(), kind: Kind::Cosine(twiddles.into()), ..fourier },
            FftDirection::Inverse => Self {
                outputs: order.map(|place| fourier.outputs[place]).collect(),
                kind: Kind::InverseCosine(twiddles.into()),
                ..fourier
            },
        })
    }

    pub(super) fn apply(&self, mut panel: ArrayViewMut2<'_, f32>) {
        let len = self.inputs.len();
        // An odd pitch keeps the lines out of each other's cache sets.
        let pitch = len | 1;
        with_scratch(panel.ncols().div_ceil(NUMBERS) * pitch * NUMBERS, |scratch| {
            let lines: &mut [Sample] = bytemuck::cast_slice_mut(scratch);
            let are_pairs = matches!(self.kind, Kind::Fourier);
            with_vectors!(simd => gather(simd, &mut panel, &self.inputs, are_pairs, lines, pitch));
            for line in lines.chunks_exact_mut(pitch).map(|line| &mut line[..len]) {
                if let Kind::InverseCosine(twiddles) = &self.kind {
                    with_vectors!(simd => cosine_to_fourier(simd, line, twiddles));
                }
                self.fft.apply(line);
                if let Kind::Cosine(twiddles) = &self.kind {
                    with_vectors!(simd => fourier_to_cosine(simd, line, twiddles, &self.fft.places));
                }
            }
            with_vectors!(simd => scatter(simd, lines, pitch, &self.outputs, are_pairs, &mut panel));
        });
    }
}

/// The processor does not foresee a walk down the columns. Telling it takes a sixth off a large transform.
#[inline(always)]
fn prefetch_below(row: &[f32], stride: usize) {
    const ROWS_AHEAD: usize = 8;
    const LINE_FLOATS: usize = 16;
    for place in (0..row.len() + 1).step_by(LINE_FLOATS) {
        prefetch_index::prefetch_index(row, ROWS_AHEAD * stride + place);
    }
}

/// Real columns may be taken for the parts of complex ones in any order, so they stay as they are.
#[inline(always)]
fn gather<S: Simd>(
    simd: S,
    panel: &mut ArrayViewMut2<'_, f32>,
    places: &[usize],
    are_pairs: bool,
    lines: &mut [Sample],
    pitch: usize,
) {
    let stride = panel.strides()[0] as usize;
    for (row, &place) in panel.rows_mut().into_iter().zip(places) {
        let row = row.into_slice().expect("rows are contiguous");
        prefetch_below(row, stride);
        let (whole, rest) = row.as_chunks::<NUMBERS>();
        for (line, numbers) in whole.iter().enumerate() {
            to_lanes(simd, numbers, are_pairs).store(&mut lines[line * pitch + place]);
        }
        if !rest.is_empty() {
            let mut padded = [0.0; NUMBERS];
            padded[..rest.len()].copy_from_slice(rest);
            to_lanes(simd, &padded, are_pairs).store(&mut lines[whole.len() * pitch + place]);
        }
    }
}

#[inline(always)]
fn scatter<S: Simd>(
    simd: S,
    lines: &[Sample],
    pitch: usize,
    places: &[usize],
    are_pairs: bool,
    panel: &mut ArrayViewMut2<'_, f32>,
) {
    let stride = panel.strides()[0] as usize;
    for (row, &place) in panel.rows_mut().into_iter().zip(places) {
        let row = row.into_slice().expect("rows are contiguous");
        prefetch_below(row, stride);
        let (whole, rest) = row.as_chunks_mut::<NUMBERS>();
        for (line, numbers) in whole.iter_mut().enumerate() {
            to_numbers(Lanes::load(simd, &lines[line * pitch + place]), are_pairs, numbers);
        }
        if !rest.is_empty() {
            let mut padded = [0.0; NUMBERS];
            to_numbers(Lanes::load(simd, &lines[whole.len() * pitch + place]), are_pairs, &mut padded);
            rest.copy_from_slice(&padded[..rest.len()]);
        }
    }
}

#[inline(always)]
fn to_lanes<S: Simd>(simd: S, numbers: &[f32; NUMBERS], are_pairs: bool) -> Lanes<S> {
    let halves = Lanes::load(simd, bytemuck::cast_ref(numbers));
    if !are_pairs {
        return halves;
    }
    let (re, im) = halves.re.deinterleave(halves.im);
    Lanes { re, im }
}

#[inline(always)]
fn to_numbers<S: Simd>(mut lanes: Lanes<S>, are_pairs: bool, numbers: &mut [f32; NUMBERS]) {
    if are_pairs {
        (lanes.re, lanes.im) = lanes.re.interleave(lanes.im);
    }
    lanes.store(bytemuck::cast_mut(numbers));
}

/// C(k) = w(k)·V(k) + w̄(k)·V(n − k), at the `places` of the frequencies.
#[inline(always)]
fn fourier_to_cosine<S: Simd>(simd: S, line: &mut [Sample], twiddles: &[Complex32], places: &[usize]) {
    let len = line.len();
    (Lanes::load(simd, &line[0]) * (twiddles[0].re * SQRT_2)).store(&mut line[0]);
    for k in 1..len / 2 + 1 {
        let (ahead, behind) = (Lanes::load(simd, &line[places[k]]), Lanes::load(simd, &line[places[len - k]]));
        let (sum, difference) = (ahead + behind, ahead - behind);
        (sum * twiddles[len - k].re).minus_i(difference * twiddles[len - k].im).store(&mut line[places[len - k]]);
        (sum * twiddles[k].re).plus_i(difference * twiddles[k].im).store(&mut line[places[k]]);
    }
}

/// V(k) = w̄(k)·(C(k) − i·C(n − k)).
#[inline(always)]
fn cosine_to_fourier<S: Simd>(simd: S, line: &mut [Sample], twiddles: &[Complex32]) {
    let len = line.len();
    (Lanes::load(simd, &line[0]) * (twiddles[0].re * SQRT_2)).store(&mut line[0]);
    for k in 1..len / 2 + 1 {
        let (ahead, behind) = (Lanes::load(simd, &line[k]), Lanes::load(simd, &line[len - k]));
        (behind.minus_i(ahead) * twiddles[len - k].conj()).store(&mut line[len - k]);
        (ahead.minus_i(behind) * twiddles[k].conj()).store(&mut line[k]);
    }
}
