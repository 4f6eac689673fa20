//! Finds the patches that are most like a reference one.

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x16, u32x16};

use super::SIDE;
use crate::array::Grid;
use crate::array::simd::with_vectors;
use crate::array::vector::LANES;

/// A candidate's key is its distance with its number in these low bits, so that sorting keys sorts candidates.
const NUMBER_BITS: u32 = 11;

pub(super) struct Matcher {
    /// With room at the end for a vector that overhangs the last row.
    samples: Vec<f32>,
    grid: Grid,
    reach: [usize; 3],
    keys: Vec<[u32; LANES]>,
    /// Where the first candidate of each vector of keys starts.
    starts: Vec<usize>,
    shortlist: Vec<u32>,
}

impl Matcher {
    pub(super) fn new(plane: impl Iterator<Item = f32>, grid: Grid, reach: [usize; 3]) -> Self {
        let shortlist = vec![0; (1 << NUMBER_BITS) + 1];
        let samples = plane.chain([0.0; LANES]).collect();
        Self { samples, grid, reach, keys: Vec::new(), starts: Vec::new(), shortlist }
    }

    /// Fills `members` with where the best matches start, the reference among them.
    pub(super) fn find(&mut self, reference: [usize; 3], members: &mut [usize]) {
        let listed = with_vectors!(simd => {
            measure(simd, self, reference);
            list_best(simd, self, members.len())
        });
        let shortlist = &mut self.shortlist[..listed];
        shortlist.select_nth_unstable(members.len() - 1);
        for (member, key) in members.iter_mut().zip(shortlist) {
            let number = (*key & ((1 << NUMBER_BITS) - 1)) as usize;
            *member = self.starts[number / LANES] + number % LANES;
        }
    }
}

/// Gives each candidate its key.
#[inline(always)]
fn measure<S: Simd>(simd: S, matcher: &mut Matcher, reference: [usize; 3]) {
    let Matcher { samples, grid, reach, keys, starts, .. } = matcher;
    let width = grid.width();
    let origin = grid.index(reference);
    let span = |axis: usize, last: usize| {
        reference[axis].saturating_sub(reach[axis])..(reference[axis] + reach[axis]).min(last) + 1
    };
    let planes = span(0, grid.0[0] - 1);
    let rows = span(1, grid.0[1] - SIDE);
    let mut columns = span(2, width - SIDE);
    columns.end = columns.end.min(columns.start + 2 * reach[2]);
    keys.clear();
    starts.clear();
    let own: [[f32; SIDE]; SIDE] =
        std::array::from_fn(|row| std::array::from_fn(|x| samples[origin + row * width + x]));
    let lanes = u32x16::from_fn(simd, |lane| lane as u32);
    for z in planes {
        for y in rows.clone() {
            for x in columns.clone().step_by(LANES) {
                let start = grid.index([z, y, x]);
                let distances = distances(simd, &own, &samples[start..], width);
                // The reference alone has the least key, so that it belongs to its group and every pixel is covered.
                let is_own = lanes.simd_eq(origin.wrapping_sub(start).min(LANES) as u32);
                let ranks = is_own.select(u32x16::splat(simd, 0), (distances.to_bits() >> NUMBER_BITS) + 1);
                let vector = (ranks << NUMBER_BITS) | (lanes + (keys.len() * LANES) as u32);
                let is_inside = lanes.simd_lt((columns.end - x) as u32);
                keys.push(is_inside.select(vector, u32x16::splat(simd, u32::MAX)).to_array());
                starts.push(start);
            }
        }
    }
}

/// Puts at least the best `wanted` keys on the shortlist, and returns its length.
#[inline(always)]
fn list_best<S: Simd>(simd: S, matcher: &mut Matcher, wanted: usize) -> usize {
    let Matcher { keys, shortlist, .. } = matcher;
    // The minima of twice as many sets as are wanted bound the keys that can matter, which spares most of the sorting.
    let mut minima = [[u32::MAX; LANES]; 12];
    let sets = (2 * wanted / LANES).clamp(1, minima.len());
    for chunk in keys.chunks(sets) {
        for (least, vector) in minima.iter_mut().zip(chunk) {
            u32x16::load_array_ref(simd, least).min(u32x16::load_array_ref(simd, vector)).store_array(least);
        }
    }
    let bound = *minima[..sets].as_flattened_mut().select_nth_unstable(wanted - 1).1;
    let mut listed = 0;
    // Few keys are within the bound, so each word of flags is gathered whole before its keys are picked.
    for four in keys.chunks(4) {
        let mut flags = 0;
        for (number, vector) in four.iter().enumerate() {
            flags |= u32x16::load_array_ref(simd, vector).simd_le(bound).to_bitmask() << (number * LANES);
        }
        while flags != 0 {
            shortlist[listed] = four.as_flattened()[flags.trailing_zeros() as usize];
            listed += 1;
            flags &= flags - 1;
        }
    }
    listed
}

/// From the `reference` patch to each of a vector of neighbouring ones.
#[inline(always)]
fn distances<S: Simd>(simd: S, reference: &[[f32; SIDE]; SIDE], candidates: &[f32], width: usize) -> f32x16<S> {
    let mut sums = [f32x16::splat(simd, 0.0); 3];
    for (row, reference) in reference.iter().enumerate() {
        let candidates = &candidates[row * width..][..SIDE + LANES - 1];
        for column in 0..SIDE {
            let difference = f32x16::from_slice(simd, &candidates[column..][..LANES]) - reference[column];
            sums[column % 3] += difference * difference;
        }
    }
    sums[0] + sums[1] + sums[2]
}
