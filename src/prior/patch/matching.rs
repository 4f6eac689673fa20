//! Finds the patches that are most like a reference one.

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x16, u32x16};

use super::SIDE;
use super::tile::{ROW, Region};
use crate::array::simd::{multiply_add, with_vectors};
use crate::array::vector::LANES;

/// Rows of candidates that are measured together. They share their loads, which straddle cache lines and would
/// otherwise take longer than the arithmetic.
pub(super) const ROWS_AT_ONCE: usize = 7;
/// A candidate's key is its distance with its number in these low bits, so that sorting keys sorts candidates.
const NUMBER_BITS: u32 = 11;
const MOST_VECTORS: usize = (1 << NUMBER_BITS) / LANES;
const MOST_MEMBERS: usize = 32;
/// Vectors of keys that are ranked together: twice a large group.
const RANKED: usize = 2 * MOST_MEMBERS / LANES;

pub(super) struct Matcher<'a> {
    guide: &'a [f32],
    region: Region,
    reach: [usize; 3],
    keys: [[u32; LANES]; MOST_VECTORS],
    /// Where the first candidate of each vector of keys starts.
    starts: [usize; MOST_VECTORS],
    shortlist: [[u32; LANES]; MOST_VECTORS + RANKED],
}

impl<'a> Matcher<'a> {
    pub(super) fn new(guide: &'a [f32], region: Region, reach: [usize; 3]) -> Self {
        let (keys, shortlist) = ([[0; LANES]; MOST_VECTORS], [[0; LANES]; MOST_VECTORS + RANKED]);
        Self { guide, region, reach, keys, starts: [0; MOST_VECTORS], shortlist }
    }

    /// Fills `members` with where the best matches start, from the best, which is the reference.
    pub(super) fn find(&mut self, reference: [usize; 3], members: &mut [usize]) {
        let vectors = with_vectors!(simd => measure(simd, self, reference));
        with_vectors!(simd => choose(simd, self, vectors, members));
    }
}

/// Gives each candidate its key, and returns the number of their vectors.
#[inline(always)]
fn measure<S: Simd>(simd: S, matcher: &mut Matcher<'_>, reference: [usize; 3]) -> usize {
    let Matcher { guide, region, reach, keys, starts, .. } = matcher;
    let [depth, height, width] = region.grid.0;
    let origin = region.index(reference);
    let span = |axis: usize, last: usize| {
        reference[axis].saturating_sub(reach[axis])..(reference[axis] + reach[axis]).min(last) + 1
    };
    let rows = span(1, height - SIDE);
    let mut columns = span(2, width - SIDE);
    columns.end = columns.end.min(columns.start + 2 * reach[2]);
    let lanes = u32x16::from_fn(simd, |lane| lane as u32);
    let mut count = 0;
    for z in span(0, depth - 1) {
        for x in columns.clone().step_by(LANES) {
            let is_inside = lanes.simd_lt((columns.end - x) as u32);
            for y in rows.clone().step_by(ROWS_AT_ONCE) {
                let first = region.index([z, y, x]);
                let distances = distances(simd, &guide[origin..], &guide[first..]);
                for (row, distances) in distances.into_iter().enumerate() {
                    if y + row < rows.end {
                        let ranks = (distances.to_bits() >> NUMBER_BITS) + 1;
                        let vector = (ranks << NUMBER_BITS) | (lanes + (count * LANES) as u32);
                        is_inside.select(vector, u32x16::splat(simd, u32::MAX)).store_array(&mut keys[count]);
                        starts[count] = first + row * ROW;
                        count += 1;
                    }
                }
            }
            // The reference alone has the least key, so that it belongs to its group and every pixel is covered.
            if z == reference[0] && (x..x + LANES).contains(&reference[2]) {
                keys[count - (rows.end - reference[1])][reference[2] - x] &= (1 << NUMBER_BITS) - 1;
            }
        }
    }
    count
}

/// From the `reference` patch to each of a vector of neighbouring ones, and to those in the rows below.
#[inline(always)]
fn distances<S: Simd>(simd: S, reference: &[f32], candidates: &[f32]) -> [f32x16<S>; ROWS_AT_ONCE] {
    let reference = &reference[..(SIDE - 1) * ROW + SIDE];
    let candidates = &candidates[..(ROWS_AT_ONCE + SIDE - 2) * ROW + SIDE + LANES - 1];
    let mut sums = [f32x16::splat(simd, 0.0); ROWS_AT_ONCE];
    for column in 0..SIDE {
        for row in 0..SIDE {
            let own = reference[row * ROW + column];
            for (below, sum) in sums.iter_mut().enumerate() {
                let difference = f32x16::from_slice(simd, &candidates[(row + below) * ROW + column..][..LANES]) - own;
                *sum = multiply_add(difference, difference, *sum);
            }
        }
    }
    sums
}

/// Fills `members` from the least keys in so many `vectors`. Ranks are counted, as a sort would mispredict its branches.
#[inline(always)]
fn choose<S: Simd>(simd: S, matcher: &mut Matcher<'_>, vectors: usize, members: &mut [usize]) {
    let keys = &matcher.keys[..vectors];
    let bound = bound_of_best(simd, keys, members.len());
    let shortlist = matcher.shortlist.as_flattened_mut();
    let mut listed = 0;
    for vector in keys {
        let vector = u32x16::load_array_ref(simd, vector);
        let is_listed = vector.simd_le(bound);
        vector.compress(is_listed).store_slice(&mut shortlist[listed..][..LANES]);
        listed += is_listed.to_bitmask().count_ones() as usize;
    }
    let shortlist = &matcher.shortlist.as_flattened()[..listed];
    let mut best = [0; MOST_MEMBERS + 1];
    for (own, vectors) in shortlist.chunks(RANKED * LANES).zip(matcher.shortlist.as_chunks().0) {
        for (&key, &rank) in own.iter().zip(ranks(simd, vectors, shortlist).as_flattened()) {
            best[(rank as usize).min(MOST_MEMBERS)] = key;
        }
    }
    for (member, key) in members.iter_mut().zip(best) {
        let number = (key & ((1 << NUMBER_BITS) - 1)) as usize;
        *member = matcher.starts[number / LANES] + number % LANES;
    }
}

/// At least `wanted` keys are within this bound, and seldom many more. It comes from the minima of sets of them.
#[inline(always)]
fn bound_of_best<S: Simd>(simd: S, keys: &[[u32; LANES]], wanted: usize) -> u32 {
    let mut minima = [[u32::MAX; LANES]; RANKED];
    for chunk in keys.chunks(RANKED) {
        for (least, vector) in minima.iter_mut().zip(chunk) {
            u32x16::load_array_ref(simd, least).min(u32x16::load_array_ref(simd, vector)).store_array(least);
        }
    }
    let mut bounds = u32x16::splat(simd, 0);
    for (own, ranks) in minima.iter().zip(&ranks(simd, &minima, minima.as_flattened())) {
        let is_wanted = u32x16::load_array_ref(simd, ranks).simd_lt(wanted as u32);
        bounds = is_wanted.select(bounds.max(u32x16::load_array_ref(simd, own)), bounds);
    }
    bounds.reduce_max()
}

/// How many of `all` are less than each of `own`.
#[inline(always)]
fn ranks<S: Simd>(simd: S, own: &[[u32; LANES]; RANKED], all: &[u32]) -> [[u32; LANES]; RANKED] {
    let mut ranks = [u32x16::splat(simd, 0); RANKED];
    for &key in all {
        for (rank, own) in ranks.iter_mut().zip(own) {
            *rank = u32x16::load_array_ref(simd, own).simd_gt(key).select(*rank + 1, *rank);
        }
    }
    ranks.map(|rank| rank.to_array())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Grid;
    use crate::random;

    #[test]
    fn the_members_are_the_nearest_patches_of_an_exhaustive_search() {
        for (grid, reach) in [([1, 60, 70], [0, 20, 24]), ([1, 16, 16], [0, 12, 16]), ([6, 20, 30], [2, 6, 8])] {
            let region = Region { corner: [0; 3], grid: Grid(grid) };
            let guide = random::normal(region.layer_len(), 1);
            let mut matcher = Matcher::new(&guide, region, reach);
            let starts = Grid([grid[0], grid[1] - SIDE + 1, grid[2] - SIDE + 1]);
            for reference in (0..starts.len()).step_by(starts.len() / 30).map(|index| starts.position(index)) {
                let origin = region.index(reference);
                let distance = |start: usize| -> f32 {
                    let offsets = (0..SIDE * SIDE).map(|sample| sample / SIDE * ROW + sample % SIDE);
                    offsets.map(|offset| (guide[start + offset] - guide[origin + offset]).powi(2)).sum()
                };
                let is_in_reach = |own: &[usize; 3]| {
                    (0..3).all(|axis| own[axis].abs_diff(reference[axis]) <= reach[axis])
                        && own[2] < reference[2].saturating_sub(reach[2]) + 2 * reach[2]
                };
                let candidates = (0..starts.len()).map(|index| starts.position(index)).filter(is_in_reach);
                let mut expected: Vec<f32> = candidates.map(|own| distance(region.index(own))).collect();
                expected.sort_by(f32::total_cmp);

                let mut members = [0; MOST_MEMBERS];
                matcher.find(reference, &mut members);
                assert_eq!(members[0], origin);
                for (member, expected) in members.into_iter().zip(expected) {
                    // A key keeps twelve bits of its distance.
                    assert!((distance(member) - expected).abs() <= 3e-4 * expected, "{grid:?} {reference:?}");
                }
            }
        }
    }

    #[test]
    fn in_a_flat_picture_the_group_still_holds_the_reference_and_no_patch_twice() {
        let region = Region { corner: [0; 3], grid: Grid([1, 40, 50]) };
        let guide = vec![0.5; region.layer_len()];
        let mut members = [0; MOST_MEMBERS];
        Matcher::new(&guide, region, [0, 12, 16]).find([0, 30, 41], &mut members);
        assert_eq!(members[0], 30 * ROW + 41);
        assert_eq!(std::collections::BTreeSet::from(members).len(), MOST_MEMBERS);
    }
}
