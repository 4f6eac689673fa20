//! A convolution on a padded grid that spends nothing on the slices of padding.
//!
//! Only the slices that hold samples, or are wanted, are transformed within themselves. Across the slices, each line
//! goes there and back while it is in the cache. The slices of a picture are its rows.

use std::ops::Range;

use fearless_simd::Simd;
use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::butterflies::LaneFft;
use super::fourier::RealFourier;
use super::lanes::{Lanes, NUMBERS, Sample, scale};
use super::transport::{Columns, ROWS_IN_LINE, with_samples};
use crate::array::parallel::{TASK_SAMPLES, with_scratch};
use crate::array::simd::{parts, with_vectors};
use crate::array::vector::LANES;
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
    fft: LaneFft,
    in_order: Vec<usize>,
    /// For each place in the FFT's result, the opposite of its frequency.
    opposites: Vec<usize>,
    /// The eigenvalues, one line across the slices after another, as the FFT leaves them.
    response: Vec<Sample>,
    spectrum: Vec<f32>,
}

impl PaddedConvolution {
    /// `kernel` lies on `grid`, with its centre at sample 0. Its sides are fast lengths.
    pub(crate) fn new(grid: Grid, kernel: Vec<f32>) -> Self {
        let across = usize::from(grid.0[0] == 1);
        let depth = grid.0[across];
        let mut slice = grid;
        slice.0[across] = 1;
        let within = RealFourier::new(slice);
        let fft = LaneFft::new(depth).expect("a fast length");
        let in_order: Vec<usize> = (0..depth).collect();
        let mut opposites = vec![0; depth];
        fft.inverse_places().into_iter().enumerate().for_each(|(opposite, place)| opposites[place] = opposite);
        let mut spectrum = Vec::new();
        within.forward(&kernel, &mut spectrum);
        let numbers = spectrum.len() / depth;
        let mut slices = ArrayViewMut2::from_shape((depth, numbers), &mut spectrum).expect("whole slices");
        let mut response = vec![Sample::default(); numbers.div_ceil(NUMBERS) * depth];
        // The transforms within the slices are unitary, and those across them are not scaled.
        let factor = (slice.len() as f32).sqrt() / depth as f32;
        for (mut panel, line) in slices.axis_chunks_iter_mut(Axis(1), NUMBERS).zip(response.chunks_exact_mut(depth)) {
            Columns::of_one_line(&in_order).gather(&mut panel, line);
            fft.apply(line);
            line.iter_mut().for_each(|sample| scale(sample, factor));
        }
        Self { grid, across, within, fft, in_order, opposites, response, spectrum: Vec::new() }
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
        let slice_len = grid.stride(across);
        let spectrum_len = self.within.spectrum_len(slice_len);
        vector::fit(&mut self.spectrum, slices[0].len().max(slices[1].len()) * spectrum_len);
        // So many slices are padded and transformed together, while they are in the cache.
        let batch = ROWS_IN_LINE.div_ceil(slice_len / grid.width());
        // Where the rows of a box lie in a batch that starts at one of its slices.
        let starts = move |place: Place| {
            let rows = if across == 0 { place.corner[1]..place.corner[1] + place.grid.0[1] } else { 0..1 };
            let of_slice =
                move |slice| rows.clone().map(move |y| slice * slice_len + y * grid.width() + place.corner[2]);
            (0..batch).flat_map(of_slice)
        };

        let within = &self.within;
        let sources = source.par_chunks(batch * from.grid.stride(across));
        let spectra = self.spectrum[..slices[0].len() * spectrum_len].par_chunks_mut(batch * spectrum_len);
        sources.zip(spectra).for_each(|(source, spectrum)| {
            with_scratch(spectrum.len() / spectrum_len * slice_len, |padded| {
                padded.fill(0.0);
                for (line, start) in source.chunks_exact(from.grid.width()).zip(starts(from)) {
                    vector::combine_here(&mut padded[start..], line, |_, value| rule(value));
                }
                within.forward_into(padded, spectrum);
            });
        });
        self.filter_across(&slices, is_adjoint);
        let within = &self.within;
        let targets = target.par_chunks_mut(batch * to.grid.stride(across));
        let spectra = self.spectrum[..slices[1].len() * spectrum_len].par_chunks_mut(batch * spectrum_len);
        targets.zip(spectra).for_each(|(target, spectrum)| {
            with_scratch(spectrum.len() / spectrum_len * slice_len, |padded| {
                within.inverse_into(spectrum, padded);
                for (line, start) in target.chunks_exact_mut(to.grid.width()).zip(starts(to)) {
                    line.copy_from_slice(&padded[start..][..line.len()]);
                }
            });
        });
    }

    /// Replaces the spectra of the `given` slices by those of the `wanted` ones.
    fn filter_across(&mut self, [given, wanted]: &[Range<usize>; 2], is_adjoint: bool) {
        let Self { fft, in_order, opposites, response, .. } = self;
        let depth = fft.len();
        let slices = given.len().max(wanted.len());
        let shape = (slices, self.spectrum.len() / slices);
        let mut spectrum = ArrayViewMut2::from_shape(shape, &mut self.spectrum).expect("whole slices");
        let panels = spectrum.axis_chunks_iter_mut(Axis(1), NUMBERS).into_par_iter().enumerate();
        panels.with_min_len(2 * TASK_SAMPLES / (NUMBERS * depth) + 1).for_each(|(number, mut panel)| {
            with_samples(2 * depth, |lines| {
                let (line, product) = lines.split_at_mut(depth);
                line[..given.start].fill(Sample::default());
                line[given.end..].fill(Sample::default());
                Columns::of_one_line(&in_order[given.clone()]).gather(&mut panel, line);
                prefetch_next(&panel, shape.1);
                fft.apply(line);
                let factors = &response[number * depth..][..depth];
                with_vectors!(simd => multiply(simd, [line, factors], opposites, is_adjoint, product));
                fft.apply(product);
                Columns::of_one_line(&fft.places[wanted.clone()]).scatter(product, &mut panel);
            });
        });
    }
}

/// Neighbouring slices lie so far apart that the processor follows none of them to the next `panel`.
fn prefetch_next(panel: &ArrayViewMut2<'_, f32>, stride: usize) {
    let Some(first) = panel.row(0).to_slice() else { return };
    for slice in 0..panel.nrows() {
        for place in [NUMBERS + LANES, 2 * NUMBERS] {
            prefetch_index::prefetch_index(first, slice * stride + place);
        }
    }
}

/// Leaves the product of two spectra at the `opposites` of their frequencies, so that the forward FFT inverts it.
#[inline(always)]
fn multiply<S: Simd>(simd: S, spectra: [&[Sample]; 2], opposites: &[usize], conjugates: bool, product: &mut [Sample]) {
    for (place, &opposite) in opposites.iter().enumerate() {
        let opposite = &mut product[opposite];
        for part in 0..parts::<S>() {
            let value = Lanes::load(simd, &spectra[0][place], part);
            let Lanes { re, im } = Lanes::load(simd, &spectra[1][place], part);
            let im = if conjugates { -im } else { im };
            Lanes::<S> { re: value.re * re - value.im * im, im: value.re * im + value.im * re }.store(opposite, part);
        }
    }
}
