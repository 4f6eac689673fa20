//! Finds the patches that are most like a reference one.

use multiversion::multiversion;

use super::SIDE;
use crate::array::Grid;
use crate::array::vector::LANES;
use crate::operator::penalty::Slices;

/// How far from the reference a match may lie along Z, Y and X: in a picture, and in a stack, where the planes above
/// and below offer better ones than the far parts of its own. Along X it is whole vectors wide.
const REACH: [[usize; 3]; 2] = [[0, 12, 16], [2, 6, 8]];
/// Slices that are tied less strongly than this have no better matches to offer.
const LEAST_Z_WEIGHT: f64 = 0.06;
/// A candidate's key is its distance with its number in these low bits, so that sorting keys sorts candidates.
const NUMBER_BITS: u32 = 11;

pub(super) fn reach(grid: Grid, slices: Slices) -> [usize; 3] {
    REACH[usize::from(grid.0[0] > 1 && (slices.axis > 0 || slices.weight >= LEAST_Z_WEIGHT))]
}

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
        let listed = list_candidates(self, reference, members.len());
        let shortlist = &mut self.shortlist[..listed];
        shortlist.select_nth_unstable(members.len() - 1);
        for (member, key) in members.iter_mut().zip(shortlist) {
            let number = (*key & ((1 << NUMBER_BITS) - 1)) as usize;
            *member = self.starts[number / LANES] + number % LANES;
        }
    }
}

/// Puts the keys of at least the best `wanted` candidates on the shortlist, and returns its length.
#[multiversion(targets = "simd")]
fn list_candidates(matcher: &mut Matcher, reference: [usize; 3], wanted: usize) -> usize {
    let Matcher { samples, grid, reach, keys, starts, shortlist } = matcher;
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
    for z in planes {
        for y in rows.clone() {
            for x in columns.clone().step_by(LANES) {
                let start = grid.index([z, y, x]);
                let distances = distances(&samples[origin..], &samples[start..], width);
                let first = (keys.len() * LANES) as u32;
                let valid = (columns.end - x) as u32;
                let own = origin.wrapping_sub(start).min(LANES) as u32;
                let mut vector = [0; LANES];
                for lane in 0..LANES as u32 {
                    // The reference alone has the least key, so that it belongs to its group and every pixel is covered.
                    let distance =
                        if lane == own { 0 } else { (distances[lane as usize].to_bits() >> NUMBER_BITS) + 1 };
                    vector[lane as usize] =
                        if lane < valid { distance << NUMBER_BITS | (first + lane) } else { u32::MAX };
                }
                keys.push(vector);
                starts.push(start);
            }
        }
    }
    // The minima of twice as many sets as are wanted bound the keys that can matter, which spares most of the sorting.
    let mut minima = [[u32::MAX; LANES]; 12];
    let sets = (2 * wanted / LANES).clamp(1, minima.len());
    for chunk in keys.chunks(sets) {
        for (least, vector) in minima.iter_mut().zip(chunk) {
            for lane in 0..LANES {
                least[lane] = least[lane].min(vector[lane]);
            }
        }
    }
    let bound = *minima[..sets].as_flattened_mut().select_nth_unstable(wanted - 1).1;
    let mut listed = 0;
    for &key in keys.as_flattened() {
        shortlist[listed] = key;
        listed += usize::from(key <= bound);
    }
    listed
}

/// From the patch at the start of `reference` to each of a vector of neighbouring ones.
#[inline(always)]
fn distances(reference: &[f32], candidates: &[f32], width: usize) -> [f32; LANES] {
    let mut sums = [[0.0f32; LANES]; 2];
    for row in 0..SIDE {
        let reference = &reference[row * width..][..SIDE];
        let candidates = &candidates[row * width..][..SIDE + LANES - 1];
        for column in 0..SIDE {
            for lane in 0..LANES {
                let difference = candidates[column + lane] - reference[column];
                sums[column % 2][lane] += difference * difference;
            }
        }
    }
    std::array::from_fn(|lane| sums[0][lane] + sums[1][lane])
}
