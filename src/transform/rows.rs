//! The Fourier transform of real rows. Two go through one complex FFT, as its two parts.

use std::ops::Range;
use std::sync::Arc;

use multiversion::multiversion;
use num_complex::Complex32;
use rayon::prelude::*;
use rustfft::{Fft, FftDirection};

use super::cosine::{interleave, separate};
use super::panel::plan;
use crate::array::parallel::{TASK_SAMPLES, with_scratch};

/// Keeps the non-negative frequencies, as pairs.
pub(crate) struct RealRows {
    there_and_back: [Arc<dyn Fft<f32>>; 2],
    /// On the result, either way.
    factor: f32,
}

impl RealRows {
    /// The unitary one.
    pub(crate) fn new(width: usize) -> Self {
        Self::of_array(width, width)
    }

    /// Scaled for a transform of this many `samples` in all to be unitary.
    pub(super) fn of_array(width: usize, samples: usize) -> Self {
        let there_and_back = [FftDirection::Forward, FftDirection::Inverse].map(|direction| plan(width, direction));
        Self { there_and_back, factor: (samples as f64).sqrt().recip() as f32 }
    }

    /// The numbers of one row's spectrum.
    pub(super) fn spectrum_len(&self) -> usize {
        2 * (self.there_and_back[0].len() / 2 + 1)
    }

    /// Each of the `rows` fills this `span` of a row that is otherwise zero.
    pub(crate) fn forward(&self, rows: &[f32], span: Range<usize>, spectra: &mut [f32]) {
        let (fft, len) = (&self.there_and_back[0], self.spectrum_len());
        let pairs = rows.par_chunks(2 * span.len()).zip(spectra.par_chunks_mut(2 * len));
        pairs.with_min_len(TASK_SAMPLES / (2 * len) + 1).for_each(|(rows, spectra)| {
            self.with_lines(|[line, other, spare], scratch| {
                let (first, second) = rows.split_at(span.len());
                line[..span.start].fill(Complex32::ZERO);
                line[span.end..].fill(Complex32::ZERO);
                interleave(first, if second.is_empty() { first } else { second }, &mut line[span.clone()]);
                fft.process_outofplace_with_scratch(line, other, scratch);
                let (first, second) = bytemuck::cast_slice_mut(spectra).split_at_mut(len / 2);
                split_spectrum(
                    other,
                    0.5 * self.factor,
                    [first, if second.is_empty() { &mut spare[..len / 2] } else { second }],
                );
            });
        });
    }

    /// Keeps only this `span` of each row.
    pub(crate) fn inverse(&self, spectra: &[f32], span: Range<usize>, rows: &mut [f32]) {
        let (fft, len) = (&self.there_and_back[1], self.spectrum_len());
        let pairs = rows.par_chunks_mut(2 * span.len()).zip(spectra.par_chunks(2 * len));
        pairs.with_min_len(TASK_SAMPLES / (2 * len) + 1).for_each(|(rows, spectra)| {
            self.with_lines(|[line, other, spare], scratch| {
                let (first, second) = bytemuck::cast_slice(spectra).split_at(len / 2);
                join_spectra([first, if second.is_empty() { first } else { second }], self.factor, line);
                fft.process_outofplace_with_scratch(line, other, scratch);
                let (first, second) = rows.split_at_mut(span.len());
                separate(
                    &other[span.clone()],
                    first,
                    if second.is_empty() { bytemuck::cast_slice_mut(spare) } else { second },
                );
            });
        });
    }

    /// Lends `work` three lines and the FFT's scratch. The third takes the result of an odd row's pairing with itself.
    fn with_lines(&self, work: impl FnOnce([&mut [Complex32]; 3], &mut [Complex32])) {
        let width = self.there_and_back[0].len();
        let scratch_len = self.there_and_back.iter().map(|fft| fft.get_outofplace_scratch_len()).max().unwrap_or(0);
        with_scratch(2 * (3 * width + scratch_len), |scratch| {
            let (line, rest) = bytemuck::cast_slice_mut(scratch).split_at_mut(width);
            let (other, rest) = rest.split_at_mut(width);
            let (spare, scratch) = rest.split_at_mut(width);
            work([line, other, spare], scratch);
        });
    }
}

/// With Z the spectrum of a + ib: 2A(k) = Z(k) + Z̄(−k), and 2iB(k) = Z(k) − Z̄(−k).
#[multiversion(targets = "simd")]
fn split_spectrum(whole: &[Complex32], factor: f32, halves: [&mut [Complex32]; 2]) {
    let [first, second] = halves;
    (first[0], second[0]) = ((2.0 * factor * whole[0].re).into(), (2.0 * factor * whole[0].im).into());
    let opposites = whole[1..].iter().zip(whole[1..].iter().rev());
    for ((first, second), (ahead, behind)) in first[1..].iter_mut().zip(&mut second[1..]).zip(opposites) {
        *first = factor * Complex32::new(ahead.re + behind.re, ahead.im - behind.im);
        *second = factor * Complex32::new(ahead.im + behind.im, behind.re - ahead.re);
    }
}

/// The inverse. Coefficients that are their own mirror images have no imaginary part but for rounding.
#[multiversion(targets = "simd")]
fn join_spectra(halves: [&[Complex32]; 2], factor: f32, whole: &mut [Complex32]) {
    let [first, second] = halves;
    let len = whole.len();
    whole[0] = factor * Complex32::new(first[0].re, second[0].re);
    whole[len / 2] = factor * Complex32::new(first[len / 2].re, second[len / 2].re);
    let (front, back) = whole[1..].split_at_mut((len - 1) / 2);
    for ((ahead, behind), (a, b)) in
        front.iter_mut().zip(back.iter_mut().rev()).zip(first[1..].iter().zip(&second[1..]))
    {
        *ahead = factor * Complex32::new(a.re - b.im, a.im + b.re);
        *behind = factor * Complex32::new(a.re + b.im, b.re - a.im);
    }
}
