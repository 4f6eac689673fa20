//! The Fourier transform of real rows. Two go through one complex FFT, as its two parts, and many such pairs side by side.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fearless_simd::Simd;
use multiversion::multiversion;
use num_complex::Complex32;
use rayon::prelude::*;
use rustfft::{Fft, FftDirection};

use super::butterflies::LaneFft;
use super::cosine::{interleave, separate};
use super::lanes::{Lanes, Sample};
use super::panel::plan;
use super::transport::{ROWS_IN_LINE, gather_rows, rows_suit_lanes, scatter_rows, with_samples};
use crate::array::parallel::{TASK_SAMPLES, with_scratch};
use crate::array::simd::{parts, with_vectors};

/// Keeps the non-negative frequencies, as pairs.
pub(crate) struct RealRows {
    there_and_back: [Arc<dyn Fft<f32>>; 2],
    /// On the result, either way.
    factor: f32,
    /// Made when it is first needed, as a long signal has no use for its tables.
    in_lanes: OnceLock<Option<RowsInLanes>>,
}

impl RealRows {
    /// The unitary one.
    pub(crate) fn new(width: usize) -> Self {
        Self::of_array(width, width)
    }

    /// Scaled for a transform of this many `samples` in all to be unitary.
    pub(super) fn of_array(width: usize, samples: usize) -> Self {
        let there_and_back = [FftDirection::Forward, FftDirection::Inverse].map(|direction| plan(width, direction));
        Self { there_and_back, factor: (samples as f64).sqrt().recip() as f32, in_lanes: OnceLock::new() }
    }

    /// The numbers of one row's spectrum.
    pub(super) fn spectrum_len(&self) -> usize {
        2 * (self.there_and_back[0].len() / 2 + 1)
    }

    /// Each of the `rows` fills this `span` of a row that is otherwise zero.
    pub(crate) fn forward(&self, rows: &[f32], span: Range<usize>, spectra: &mut [f32]) {
        let len = self.spectrum_len();
        let bands = rows.par_chunks(ROWS_IN_LINE * span.len()).zip(spectra.par_chunks_mut(ROWS_IN_LINE * len));
        bands.with_min_len(TASK_SAMPLES / (ROWS_IN_LINE * len) + 1).for_each(|(rows, spectra)| {
            if let Some(in_lanes) = self.lanes_for(rows, &span) {
                return in_lanes.forward(rows, span.clone(), self.factor, spectra);
            }
            for (rows, spectra) in rows.chunks(2 * span.len()).zip(spectra.chunks_mut(2 * len)) {
                self.forward_pair(rows, span.clone(), spectra);
            }
        });
    }

    /// Keeps only this `span` of each row.
    pub(crate) fn inverse(&self, spectra: &[f32], span: Range<usize>, rows: &mut [f32]) {
        let len = self.spectrum_len();
        let bands = rows.par_chunks_mut(ROWS_IN_LINE * span.len()).zip(spectra.par_chunks(ROWS_IN_LINE * len));
        bands.with_min_len(TASK_SAMPLES / (ROWS_IN_LINE * len) + 1).for_each(|(rows, spectra)| {
            if let Some(in_lanes) = self.lanes_for(rows, &span) {
                return in_lanes.inverse(&spectra[..rows.len() / span.len() * len], span.clone(), self.factor, rows);
            }
            for (rows, spectra) in rows.chunks_mut(2 * span.len()).zip(spectra.chunks(2 * len)) {
                self.inverse_pair(spectra, span.clone(), rows);
            }
        });
    }

    fn lanes_for(&self, rows: &[f32], span: &Range<usize>) -> Option<&RowsInLanes> {
        if !rows_suit_lanes(rows.len() / span.len(), span.len()) {
            return None;
        }
        self.in_lanes.get_or_init(|| RowsInLanes::new(self.there_and_back[0].len())).as_ref()
    }

    fn forward_pair(&self, rows: &[f32], span: Range<usize>, spectra: &mut [f32]) {
        let len = self.spectrum_len() / 2;
        self.with_lines(|[line, other, spare], scratch| {
            let (first, second) = rows.split_at(span.len());
            line[..span.start].fill(Complex32::ZERO);
            line[span.end..].fill(Complex32::ZERO);
            interleave(first, if second.is_empty() { first } else { second }, &mut line[span]);
            self.there_and_back[0].process_outofplace_with_scratch(line, other, scratch);
            let (first, second) = bytemuck::cast_slice_mut(spectra).split_at_mut(len);
            split_spectrum(
                other,
                0.5 * self.factor,
                [first, if second.is_empty() { &mut spare[..len] } else { second }],
            );
        });
    }

    fn inverse_pair(&self, spectra: &[f32], span: Range<usize>, rows: &mut [f32]) {
        self.with_lines(|[line, other, spare], scratch| {
            let (first, second) = bytemuck::cast_slice(spectra).split_at(self.spectrum_len() / 2);
            join_spectra([first, if second.is_empty() { first } else { second }], self.factor, line);
            self.there_and_back[1].process_outofplace_with_scratch(line, other, scratch);
            let (first, second) = rows.split_at_mut(span.len());
            separate(&other[span], first, if second.is_empty() { bytemuck::cast_slice_mut(spare) } else { second });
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

/// The same for a line's worth of rows. A frequency's real parts take its place in the line, and the imaginary parts
/// that of its opposite. Where that is the same, they are zero, and have a spare sample past the end.
struct RowsInLanes {
    fft: LaneFft,
    in_order: Vec<usize>,
    /// Of each number of a spectrum: its place after the FFT, and before it.
    after: Vec<usize>,
    before: Vec<usize>,
}

impl RowsInLanes {
    fn new(width: usize) -> Option<Self> {
        let fft = LaneFft::new(width)?;
        let opposite = |k: usize| if (2 * k).is_multiple_of(width) { width } else { width - k };
        let before: Vec<usize> = (0..=width / 2).flat_map(|k| [k, opposite(k)]).collect();
        let after = before.iter().map(|&place| fft.places.get(place).copied().unwrap_or(width)).collect();
        Some(Self { fft, in_order: (0..width).collect(), after, before })
    }

    fn forward(&self, rows: &[f32], span: Range<usize>, factor: f32, spectra: &mut [f32]) {
        with_samples(self.fft.len() + 1, |line| {
            line[..span.start].fill(Sample::default());
            line[span.end..].fill(Sample::default());
            gather_rows(rows, &self.in_order[span], line);
            self.fft.apply(line);
            with_vectors!(simd => split_in_lanes(simd, line, &self.fft.places, 0.5 * factor));
            scatter_rows(line, &self.after, spectra);
        });
    }

    fn inverse(&self, spectra: &[f32], span: Range<usize>, factor: f32, rows: &mut [f32]) {
        with_samples(self.fft.len() + 1, |line| {
            gather_rows(spectra, &self.before, line);
            with_vectors!(simd => join_in_lanes(simd, &mut line[..self.fft.len()], factor));
            self.fft.apply(line);
            scatter_rows(line, &self.fft.places[span], rows);
        });
    }
}

#[inline(always)]
fn split_in_lanes<S: Simd>(simd: S, line: &mut [Sample], places: &[usize], factor: f32) {
    let len = places.len();
    for k in 0..len / 2 + 1 {
        let (own, opposite) = (places[k], places[if k == 0 { 0 } else { len - k }]);
        for part in 0..parts::<S>() {
            let (ahead, behind) = (Lanes::load(simd, &line[own], part), Lanes::load(simd, &line[opposite], part));
            let difference = (ahead - behind) * factor;
            Lanes::<S> { re: difference.im, im: -difference.re }.store(&mut line[opposite], part);
            ((ahead + behind) * factor).store(&mut line[own], part);
        }
    }
}

/// Leaves the spectrum reversed, so that the forward FFT inverts it.
#[inline(always)]
fn join_in_lanes<S: Simd>(simd: S, line: &mut [Sample], factor: f32) {
    let len = line.len();
    for k in 0..len / 2 + 1 {
        for part in 0..parts::<S>() {
            let real = Lanes::load(simd, &line[k], part) * factor;
            if k == 0 || 2 * k == len {
                real.store(&mut line[k], part);
            } else {
                let imaginary = Lanes::load(simd, &line[len - k], part);
                real.plus_i_scaled(imaginary, -factor).store(&mut line[k], part);
                real.plus_i_scaled(imaginary, factor).store(&mut line[len - k], part);
            }
        }
    }
}
