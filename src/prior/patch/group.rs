//! The posterior mean of one group of patches.
//!
//! With the mean patch taken out, and G the Gram matrix of the pilot's patches, the Wiener estimate of the noisy
//! patches Y is F·Y, for F = G(G + ridge·I)⁻¹. A pilot has noise of its own, so F is then steepened towards 0 and 1.

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x8, f32x16};
use multiversion::multiversion;

use super::SIDE;
use super::algebra::{Square, load, multiply, store, sweep, symmetric_product};
use super::tile::ROW;
use crate::array::simd::{load_part, store_part, transpose_square, with_vectors};
use crate::array::vector::LANES;

/// A patch's rows are stored this far apart, so that each is half a vector.
const PITCH: usize = 8;
const STORED: usize = SIDE * PITCH;
const VECTORS: usize = STORED / LANES;
/// From the start of a patch in a tile to the end of its last half vector.
const SPAN: usize = (SIDE - 1) * ROW + PITCH;
const AREA: usize = SIDE * SIDE;
/// The ridge is at least this share of the trace, which keeps the inverse within single precision.
const LEAST_RIDGE: f32 = 1e-6;
/// 1 − 0.56u² for u from −1 to 1: a patch says less about its rim, which hides the seams between patches.
pub(super) const TAPER: [f32; SIDE] = [0.44, 0.7984, 0.9776, 0.9776, 0.7984, 0.44];
const WINDOW: [f32; STORED] = {
    let mut window = [0.0; STORED];
    let mut sample = 0;
    while sample < AREA {
        window[sample / SIDE * PITCH + sample % SIDE] = TAPER[sample / SIDE] * TAPER[sample % SIDE];
        sample += 1;
    }
    window
};

/// The filter of a group of `K` patches, and the room to compute it in.
#[repr(C, align(64))]
pub(super) struct Group<const K: usize> {
    patches: [[f32; STORED]; K],
    estimates: [[f32; STORED]; K],
    filter: Square<K>,
    powers: [Square<K>; 2],
    /// Of each estimate: the inverse of the noise that is left in it.
    weights: [f32; K],
    /// For each sample of a patch, its value in every patch; and the same for a second plane.
    samples: [[f32; K]; 2 * AREA],
}

impl<const K: usize> Group<K> {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            patches: [[0.0; STORED]; K],
            estimates: [[0.0; STORED]; K],
            filter: [[0.0; K]; K],
            powers: [[[0.0; K]; K]; 2],
            weights: [0.0; K],
            samples: [[0.0; K]; 2 * AREA],
        })
    }

    /// Fits one filter to the patches that start at `members` in the `pilots`, which are one or two layers of a tile.
    pub(super) fn fit<'a>(
        &mut self,
        members: &[usize; K],
        pilots: impl ExactSizeIterator<Item = &'a [f32]>,
        ridge: f32,
        steepenings: usize,
    ) {
        let planes = pilots.len();
        for (number, pilot) in pilots.enumerate() {
            gather(members, pilot, &mut self.patches);
            transpose(&self.patches, &mut self.samples.as_chunks_mut().0[number]);
        }
        let samples = &self.samples[..planes * AREA];
        symmetric_product(samples, samples, &mut self.filter);
        let trace: f32 = (0..K).map(|patch| self.filter[patch][patch]).sum();
        gram_to_wiener(&mut self.filter, (ridge * planes as f32).max(LEAST_RIDGE * trace).max(f32::MIN_POSITIVE));
        for _ in 0..steepenings {
            let [square, cube] = &mut self.powers;
            symmetric_product(&self.filter, &self.filter, square);
            symmetric_product(square, &self.filter, cube);
            steepen(square, cube, &mut self.filter);
        }
        self.weights = weights(&self.filter);
    }

    /// Adds the estimates of the patches of `noisy` to `sums`, times their weights and the taper.
    pub(super) fn add_estimates(&mut self, members: &[usize; K], noisy: &[f32], sums: &mut [f32]) {
        let mean = gather(members, noisy, &mut self.patches);
        multiply(&self.filter, &self.patches, &mut self.estimates);
        with_vectors!(simd => scatter(simd, self, members, &mean, sums));
    }

    /// Adds each patch's weight to `totals` where it starts. The taper spreads them when all are there.
    pub(super) fn add_weights(&self, members: &[usize; K], totals: &mut [f32]) {
        for (&start, weight) in members.iter().zip(&self.weights) {
            totals[start] += weight;
        }
    }
}

/// Copies the patches, less their mean, which it returns.
fn gather<const K: usize>(members: &[usize; K], layer: &[f32], patches: &mut [[f32; STORED]; K]) -> [f32; STORED] {
    let mut mean = [0.0; STORED];
    with_vectors!(simd => {
        let mut sums = [f32x16::splat(simd, 0.0); VECTORS];
        for (patch, &start) in patches.iter_mut().zip(members) {
            let source = &layer[start..][..SPAN];
            for (vector, sum) in sums.iter_mut().enumerate() {
                let upper = f32x8::from_slice(simd, &source[2 * vector * ROW..][..PITCH]);
                let rows = upper.combine(f32x8::from_slice(simd, &source[(2 * vector + 1) * ROW..][..PITCH]));
                *sum += rows;
                store(rows, patch, vector);
            }
        }
        for (vector, sum) in sums.into_iter().enumerate() {
            let middle = sum / K as f32;
            store(middle, &mut mean, vector);
            for patch in &mut *patches {
                store(load(simd, patch, vector) - middle, patch, vector);
            }
        }
    });
    mean
}

fn transpose<const K: usize>(patches: &[[f32; STORED]; K], samples: &mut [[f32; K]; AREA]) {
    with_vectors!(simd => {
        for (first, patches) in (0..K).step_by(LANES).zip(patches.as_chunks::<LANES>().0) {
            for (vector, two_rows) in samples.as_chunks_mut::<{ 2 * SIDE }>().0.iter_mut().enumerate() {
                transpose_square(
                    simd,
                    #[inline(always)]
                    |patch, part| load_part(simd, &patches[patch][vector * LANES..], part),
                    #[inline(always)]
                    |place, part, values| {
                        if place % PITCH < SIDE {
                            store_part(values, &mut two_rows[place / PITCH * SIDE + place % PITCH][first..], part);
                        }
                    },
                );
            }
        }
    });
}

/// G ← G(G + ridge·I)⁻¹ = I − (G/ridge + I)⁻¹.
fn gram_to_wiener<const K: usize>(matrix: &mut Square<K>, ridge: f32) {
    scale_beside_identity(matrix, ridge.recip());
    sweep(matrix);
    scale_beside_identity(matrix, 1.0);
}

/// matrix ← I + factor·matrix.
fn scale_beside_identity<const K: usize>(matrix: &mut Square<K>, factor: f32) {
    with_vectors!(simd => {
        let lanes = f32x16::from_fn(simd, |lane| lane as f32);
        for vector in 0..K / LANES {
            let mut from_diagonal = lanes + (vector * LANES) as f32;
            for row in &mut *matrix {
                let scaled = load(simd, row, vector) * factor;
                store(from_diagonal.simd_eq(0.0).select(scaled + 1.0, scaled), row, vector);
                from_diagonal -= 1.0;
            }
        }
    });
}

/// F ← 3F² − 2F³, which keeps every factor between 0 and 1.
#[multiversion(targets = "simd")]
fn steepen<const K: usize>(square: &Square<K>, cube: &Square<K>, filter: &mut Square<K>) {
    /// Smaller entries are rounding, and their cubes would be subnormal, which is slow.
    const NEGLIGIBLE: f32 = 1e-9;
    for ((out, square), cube) in
        filter.as_flattened_mut().iter_mut().zip(square.as_flattened()).zip(cube.as_flattened())
    {
        let steep = 3.0 * square - 2.0 * cube;
        *out = if steep.abs() > NEGLIGIBLE { steep } else { 0.0 };
    }
}

/// The inverse of the share of the noise that each estimate keeps: that of the mean, and what the filter passes.
#[multiversion(targets = "simd")]
fn weights<const K: usize>(filter: &Square<K>) -> [f32; K] {
    let mut noise = [1.0 / K as f32; K];
    for row in filter {
        for column in 0..K {
            noise[column] += row[column] * row[column];
        }
    }
    for share in &mut noise {
        *share = share.recip();
    }
    noise
}

/// Adds each estimate with its `mean` to `sums`, times its weight and the taper.
#[inline(always)]
fn scatter<S: Simd, const K: usize>(
    simd: S,
    group: &Group<K>,
    members: &[usize; K],
    mean: &[f32; STORED],
    sums: &mut [f32],
) {
    for ((estimate, &start), &weight) in group.estimates.iter().zip(members).zip(&group.weights) {
        let sums = &mut sums[start..][..SPAN];
        for vector in 0..VECTORS {
            let values = load(simd, estimate, vector) + load(simd, mean, vector);
            let (upper, lower) = (values * (load(simd, &WINDOW, vector) * weight)).split();
            for (row, values) in [(2 * vector, upper), (2 * vector + 1, lower)] {
                let sums = &mut sums[row * ROW..][..PITCH];
                (f32x8::from_slice(simd, sums) + values).store_slice(sums);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::tile::spread_weights;
    use super::*;
    use crate::random;
    use crate::testing::{Matrix, assert_close};

    #[test]
    fn estimates_equal_the_steepened_wiener_filter_of_a_dense_eigendecomposition() {
        for steepenings in 0..3 {
            check_estimates::<16>(30.0, steepenings, 1e-5);
            check_estimates::<32>(30.0, steepenings, 1e-5);
        }
        // Single precision loses as many digits as the ridge is smaller than the Gram matrix.
        check_estimates::<32>(0.01, 1, 1e-3);
    }

    fn check_estimates<const K: usize>(ridge: f32, steepenings: usize, tolerance: f64) {
        let members: [usize; K] = std::array::from_fn(|patch| patch / 4 * SIDE * ROW + patch % 4 * SIDE);
        let places: Vec<usize> =
            (0..K * AREA).map(|index| members[index / AREA] + index % AREA / SIDE * ROW + index % SIDE).collect();
        let len = K / 4 * SIDE * ROW;
        let pilots = [random::normal(len, 1), random::normal(len, 2)];
        let noisy = random::normal(len, 3);
        let matrix = |layer: &[f32]| Matrix::from_row_iterator(K, AREA, places.iter().map(|&at| f64::from(layer[at])));
        let centring = Matrix::identity(K, K).add_scalar(-1.0 / K as f64);
        let centred = pilots.each_ref().map(|pilot| &centring * matrix(pilot));
        let mean_gram = (&centred[0] * centred[0].transpose() + &centred[1] * centred[1].transpose()) / 2.0;

        let mut group = Group::<K>::new();
        let (mut sums, mut totals) = (vec![0.0; len], vec![0.0; len]);
        group.fit(&members, pilots.iter().map(Vec::as_slice), ridge, steepenings);
        group.add_estimates(&members, &noisy, &mut sums);
        group.add_weights(&members, &mut totals);
        spread_weights(&mut totals);
        let got: Vec<f32> = places.iter().map(|&at| sums[at] / totals[at]).collect();

        let mut eigen = mean_gram.symmetric_eigen();
        eigen.eigenvalues.apply(|value| {
            let wiener = *value / (*value + f64::from(ridge));
            *value = (0..steepenings).fold(wiener, |factor, _| factor * factor * (3.0 - 2.0 * factor));
        });
        let y = matrix(&noisy);
        let expected = (&y - &centring * &y + eigen.recompose() * &y).transpose();
        assert_close(&got, &expected.iter().map(|&value| value as f32).collect::<Vec<_>>(), tolerance);
    }
}
