//! The Fourier and cosine transforms of many columns or rows, side by side in the lanes of vectors.

use std::f32::consts::SQRT_2;

use fearless_simd::Simd;
use ndarray::ArrayViewMut2;
use num_complex::Complex32;
use rustfft::FftDirection;

use super::butterflies::LaneFft;
use super::lanes::{Lanes, NUMBERS, Sample, scale};
use super::transport::{Columns, gather_rows, scatter_rows, with_samples};
use crate::array::simd::{parts, with_vectors};

pub(super) struct InLanes {
    fft: LaneFft,
    /// Where each sample goes in the line, and where it comes back from.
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
        let outputs = if direction == FftDirection::Inverse { fft.inverse_places() } else { fft.places.clone() };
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

    pub(super) fn transform_panel(&self, mut panel: ArrayViewMut2<'_, f32>) {
        // An odd pitch keeps the lines out of each other's cache sets.
        let pitch = self.fft.len() | 1;
        let are_pairs = matches!(self.kind, Kind::Fourier);
        with_samples(panel.ncols().div_ceil(NUMBERS) * pitch, |lines| {
            Columns { places: &self.inputs, pitch, are_pairs }.gather(&mut panel, lines);
            lines.chunks_exact_mut(pitch).for_each(|line| self.transform_line(&mut line[..self.fft.len()]));
            Columns { places: &self.outputs, pitch, are_pairs }.scatter(lines, &mut panel);
        });
    }

    /// Of as many real `rows` as one line holds, or fewer.
    pub(super) fn transform_rows(&self, rows: &mut [f32]) {
        with_samples(self.fft.len(), |line| {
            gather_rows(rows, &self.inputs, line);
            self.transform_line(line);
            scatter_rows(line, &self.outputs, rows);
        });
    }

    fn transform_line(&self, line: &mut [Sample]) {
        if let Kind::InverseCosine(twiddles) = &self.kind {
            with_vectors!(simd => cosine_to_fourier(simd, line, twiddles));
        }
        self.fft.apply(line);
        if let Kind::Cosine(twiddles) = &self.kind {
            with_vectors!(simd => fourier_to_cosine(simd, line, twiddles, &self.fft.places));
        }
    }
}

/// C(k) = w(k)·V(k) + w̄(k)·V(n − k), at the `places` of the frequencies.
#[inline(always)]
fn fourier_to_cosine<S: Simd>(simd: S, line: &mut [Sample], twiddles: &[Complex32], places: &[usize]) {
    let len = line.len();
    scale(&mut line[0], twiddles[0].re * SQRT_2);
    for k in 1..len / 2 + 1 {
        let (own, opposite) = (places[k], places[len - k]);
        for part in 0..parts::<S>() {
            let (ahead, behind) = (Lanes::load(simd, &line[own], part), Lanes::load(simd, &line[opposite], part));
            let (sum, difference) = (ahead + behind, ahead - behind);
            let (w, mirrored) = (twiddles[k], twiddles[len - k]);
            (sum * mirrored.re).plus_i_scaled(difference, -mirrored.im).store(&mut line[opposite], part);
            (sum * w.re).plus_i_scaled(difference, w.im).store(&mut line[own], part);
        }
    }
}

/// V(k) = w̄(k)·(C(k) − i·C(n − k)).
#[inline(always)]
fn cosine_to_fourier<S: Simd>(simd: S, line: &mut [Sample], twiddles: &[Complex32]) {
    let len = line.len();
    scale(&mut line[0], twiddles[0].re * SQRT_2);
    for k in 1..len / 2 + 1 {
        for part in 0..parts::<S>() {
            let (ahead, behind) = (Lanes::load(simd, &line[k], part), Lanes::load(simd, &line[len - k], part));
            (behind.minus_i(ahead) * twiddles[len - k].conj()).store(&mut line[len - k], part);
            (ahead.minus_i(behind) * twiddles[k].conj()).store(&mut line[k], part);
        }
    }
}
