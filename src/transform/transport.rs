//! Moves the columns or the rows of an array into the lanes of a line, and back.

use fearless_simd::prelude::*;
use ndarray::ArrayViewMut2;

use super::lanes::{Lanes, NUMBERS, Sample};
use crate::array::parallel::with_scratch;
use crate::array::simd::{load_part, parts, store_part, transpose_square, with_vectors};
use crate::array::vector::LANES;

/// Rows are fetched so far ahead, as the processor follows few at once by itself.
const NUMBERS_AHEAD: usize = 2 * LANES;

/// Lends `work` so many samples, with any contents.
pub(crate) fn with_samples<R>(len: usize, work: impl FnOnce(&mut [Sample]) -> R) -> R {
    with_scratch(len * NUMBERS, |scratch| work(bytemuck::cast_slice_mut(scratch)))
}

/// Where the rows of a panel lie in lines. Each [`NUMBERS`] columns have a line of their own.
#[derive(Clone, Copy)]
pub(crate) struct Columns<'a> {
    pub(crate) places: &'a [usize],
    /// From one line to the next.
    pub(crate) pitch: usize,
    /// Whether neighbouring columns are the parts of a complex one. Real ones may be paired in any way.
    pub(crate) are_pairs: bool,
}

impl<'a> Columns<'a> {
    /// Of a panel of complex numbers that one line holds.
    pub(crate) fn of_one_line(places: &'a [usize]) -> Self {
        Self { places, pitch: 0, are_pairs: true }
    }

    pub(crate) fn gather(self, panel: &mut ArrayViewMut2<'_, f32>, lines: &mut [Sample]) {
        let stride = panel.strides()[0] as usize;
        with_vectors!(simd => for (row, &place) in panel.rows_mut().into_iter().zip(self.places) {
            let row = row.into_slice().expect("rows are contiguous");
            prefetch_below(row, stride);
            let (whole, rest) = row.as_chunks::<NUMBERS>();
            for (line, numbers) in whole.iter().enumerate() {
                to_sample(simd, numbers, self.are_pairs, &mut lines[line * self.pitch + place]);
            }
            if !rest.is_empty() {
                let mut padded = [0.0; NUMBERS];
                padded[..rest.len()].copy_from_slice(rest);
                to_sample(simd, &padded, self.are_pairs, &mut lines[whole.len() * self.pitch + place]);
            }
        });
    }

    pub(crate) fn scatter(self, lines: &[Sample], panel: &mut ArrayViewMut2<'_, f32>) {
        let stride = panel.strides()[0] as usize;
        with_vectors!(simd => for (row, &place) in panel.rows_mut().into_iter().zip(self.places) {
            let row = row.into_slice().expect("rows are contiguous");
            prefetch_below(row, stride);
            let (whole, rest) = row.as_chunks_mut::<NUMBERS>();
            for (line, numbers) in whole.iter_mut().enumerate() {
                to_numbers(simd, &lines[line * self.pitch + place], self.are_pairs, numbers);
            }
            if !rest.is_empty() {
                let mut padded = [0.0; NUMBERS];
                to_numbers(simd, &lines[whole.len() * self.pitch + place], self.are_pairs, &mut padded);
                rest.copy_from_slice(&padded[..rest.len()]);
            }
        });
    }
}

/// The processor does not foresee a walk down the columns. Telling it takes a sixth off a large transform.
#[inline(always)]
fn prefetch_below(row: &[f32], stride: usize) {
    const ROWS_AHEAD: usize = 8;
    for place in (0..row.len() + 1).step_by(LANES) {
        prefetch_index::prefetch_index(row, ROWS_AHEAD * stride + place);
    }
}

#[inline(always)]
fn to_sample<S: Simd>(simd: S, numbers: &[f32; NUMBERS], are_pairs: bool, sample: &mut Sample) {
    if !are_pairs {
        *sample = *bytemuck::cast_ref(numbers);
        return;
    }
    for part in 0..parts::<S>() {
        let (re, im) = load_part(simd, numbers, 2 * part).deinterleave(load_part(simd, numbers, 2 * part + 1));
        Lanes::<S> { re, im }.store(sample, part);
    }
}

#[inline(always)]
fn to_numbers<S: Simd>(simd: S, sample: &Sample, are_pairs: bool, numbers: &mut [f32; NUMBERS]) {
    if !are_pairs {
        *numbers = *bytemuck::cast_ref(sample);
        return;
    }
    for part in 0..parts::<S>() {
        let lanes = Lanes::load(simd, sample, part);
        let (first, second) = lanes.re.interleave(lanes.im);
        store_part(first, numbers, 2 * part);
        store_part(second, numbers, 2 * part + 1);
    }
}

/// Rows that one line holds: the first half of them are its real parts, and the others its imaginary ones.
pub(crate) const ROWS_IN_LINE: usize = NUMBERS;

/// Whether so many `rows` of this `width` fill enough of a line's lanes, and a square.
pub(super) fn rows_suit_lanes(rows: usize, width: usize) -> bool {
    rows >= ROWS_IN_LINE / 2 && width >= LANES
}

/// Puts each column of up to [`ROWS_IN_LINE`] `rows` in its place in a `line`. They are at least [`LANES`] long.
pub(super) fn gather_rows(rows: &[f32], places: &[usize], line: &mut [Sample]) {
    let (re, im) = rows.split_at(rows.len().min(LANES * places.len()));
    for (half, rows) in [re, im].into_iter().enumerate() {
        rows_to_vectors(rows, places, 2, &mut line.as_flattened_mut()[half..]);
    }
}

pub(super) fn scatter_rows(line: &[Sample], places: &[usize], rows: &mut [f32]) {
    let (re, im) = rows.split_at_mut(rows.len().min(LANES * places.len()));
    for (half, rows) in [re, im].into_iter().enumerate() {
        vectors_to_rows(&line.as_flattened()[half..], places, 2, rows);
    }
}

/// Where the squares start that cover rows of this `width`. The last may overlap the one before.
fn squares(width: usize) -> impl Iterator<Item = usize> {
    (0..width).step_by(LANES).map(move |first| first.min(width - LANES))
}

/// Column x of up to [`LANES`] `rows` becomes vector `step`·`places[x]`. The lanes of missing rows are zero.
pub(crate) fn rows_to_vectors(rows: &[f32], places: &[usize], step: usize, vectors: &mut [[f32; LANES]]) {
    let width = places.len();
    with_vectors!(simd => for first in squares(width) {
        let places = &places[first..][..LANES];
        transpose_square(
            simd,
            #[inline(always)]
            |row, part| {
                let start = row * width + first;
                prefetch_index::prefetch_index(rows, start + NUMBERS_AHEAD);
                load_part(simd, rows.get(start..start + LANES).unwrap_or(&[0.0; LANES]), part)
            },
            #[inline(always)]
            |column, part, vector| store_part(vector, &mut vectors[step * places[column]], part),
        );
    });
}

pub(crate) fn vectors_to_rows(vectors: &[[f32; LANES]], places: &[usize], step: usize, rows: &mut [f32]) {
    let width = places.len();
    with_vectors!(simd => for first in squares(width) {
        let places = &places[first..][..LANES];
        transpose_square(
            simd,
            #[inline(always)]
            |column, part| load_part(simd, &vectors[step * places[column]], part),
            #[inline(always)]
            |row, part, vector| {
                let start = row * width + first;
                prefetch_index::prefetch_index(&*rows, start + NUMBERS_AHEAD);
                if let Some(numbers) = rows.get_mut(start..start + LANES) {
                    store_part(vector, numbers, part);
                }
            },
        );
    });
}
