//! The posterior mean of one group of patches.
//!
//! With the mean patch taken out, and G the Gram matrix of the pilot's patches, the Wiener estimate of the noisy
//! patches Y is F·Y, for F = G(G + ridge·I)⁻¹. A pilot has noise of its own, so F is then steepened towards 0 and 1.

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x16};
use multiversion::multiversion;

use super::SIDE;
use crate::array::simd::with_vectors;
use crate::array::vector::LANES;

/// A patch's rows are stored this far apart, so that each is half a vector.
pub(super) const PITCH: usize = 8;
const STORED: usize = SIDE * PITCH;
/// The ridge is at least this share of the trace, which keeps the inverse within single precision.
const LEAST_RIDGE: f32 = 1e-6;
/// 1 − 0.56u² for u from −1 to 1: a patch says less about its rim, which hides the seams between patches.
const TAPER: [f32; PITCH] = [0.44, 0.7984, 0.9776, 0.9776, 0.7984, 0.44, 0.0, 0.0];

type Square<const K: usize> = [[f32; K]; K];

/// The filter of a group of `K` patches, and the room to compute it in.
#[repr(align(64))]
pub(super) struct Group<const K: usize> {
    patches: [[f32; STORED]; K],
    estimates: [[f32; STORED]; K],
    transposed: [[f32; K]; SIDE * SIDE],
    filter: Square<K>,
    powers: [Square<K>; 2],
    /// Of each estimate: the inverse of the noise that is left in it.
    weights: [f32; K],
    /// Between the rows of the planes.
    width: usize,
}

impl<const K: usize> Group<K> {
    /// For planes with rows of this `width`, and at least [`PITCH`] samples to spare after the last.
    pub(super) fn new(width: usize) -> Box<Self> {
        Box::new(Self {
            patches: [[0.0; STORED]; K],
            estimates: [[0.0; STORED]; K],
            transposed: [[0.0; K]; SIDE * SIDE],
            filter: [[0.0; K]; K],
            powers: [[[0.0; K]; K]; 2],
            weights: [0.0; K],
            width,
        })
    }

    /// Fits one filter to the patches that start at `members` in all of `pilots`.
    pub(super) fn fit(&mut self, members: &[usize; K], pilots: &[Vec<f32>], ridge: f32, steepenings: usize) {
        for (number, pilot) in pilots.iter().enumerate() {
            gather(members, pilot, self.width, &mut self.patches);
            transpose(&self.patches, &mut self.transposed);
            add_gram(&self.transposed, number == 0, &mut self.filter);
        }
        let trace: f32 = (0..K).map(|patch| self.filter[patch][patch]).sum();
        gram_to_wiener(&mut self.filter, (ridge * pilots.len() as f32).max(LEAST_RIDGE * trace).max(f32::MIN_POSITIVE));
        for _ in 0..steepenings {
            let [square, cube] = &mut self.powers;
            multiply(&self.filter, &self.filter, square);
            multiply(square, &self.filter, cube);
            steepen(square, cube, &mut self.filter);
        }
        self.weights = weights(&self.filter);
    }

    /// Adds the weighted estimates of the patches of `noisy` to `sums`.
    pub(super) fn add_estimates(&mut self, members: &[usize; K], noisy: &[f32], sums: &mut [f32]) {
        let mean = gather(members, noisy, self.width, &mut self.patches);
        multiply(&self.filter, &self.patches, &mut self.estimates);
        scatter(self, members, Some(&mean), sums);
    }

    /// Adds the weights that [`Self::add_estimates`] uses to `totals`.
    pub(super) fn add_weights(&self, members: &[usize; K], totals: &mut [f32]) {
        scatter(self, members, None, totals);
    }
}

/// Copies the patches, less their mean, which it returns.
#[multiversion(targets = "simd")]
fn gather<const K: usize>(
    members: &[usize; K],
    plane: &[f32],
    width: usize,
    patches: &mut [[f32; STORED]; K],
) -> [f32; STORED] {
    for (patch, &start) in patches.iter_mut().zip(members) {
        let source = &plane[start..][..(SIDE - 1) * width + PITCH];
        for row in 0..SIDE {
            patch[row * PITCH..][..PITCH].copy_from_slice(&source[row * width..][..PITCH]);
        }
    }
    let mut mean = [0.0; STORED];
    for patch in &*patches {
        for sample in 0..STORED {
            mean[sample] += patch[sample];
        }
    }
    for sum in &mut mean {
        *sum /= K as f32;
    }
    for patch in patches {
        for sample in 0..STORED {
            patch[sample] -= mean[sample];
        }
    }
    mean
}

fn transpose<const K: usize>(patches: &[[f32; STORED]; K], transposed: &mut [[f32; K]; SIDE * SIDE]) {
    for (sample, column) in transposed.iter_mut().enumerate() {
        let place = sample / SIDE * PITCH + sample % SIDE;
        for (value, patch) in column.iter_mut().zip(patches) {
            *value = patch[place];
        }
    }
}

/// gram ← gram + samplesᵀ·samples, or only the latter if it `is_first`.
fn add_gram<const K: usize>(samples: &[[f32; K]; SIDE * SIDE], is_first: bool, gram: &mut Square<K>) {
    with_vectors!(simd => add_product(simd, |row, inner| samples[inner][row], samples, is_first, gram));
}

/// out ← a·b.
fn multiply<const K: usize, const COLUMNS: usize>(
    a: &Square<K>,
    b: &[[f32; COLUMNS]; K],
    out: &mut [[f32; COLUMNS]; K],
) {
    with_vectors!(simd => add_product(simd, |row, inner| a[row][inner], b, true, out));
}

/// Four rows at a time, so that each vector of b that is loaded is used four times.
#[inline(always)]
fn add_product<S: Simd, const ROWS: usize, const INNER: usize, const COLUMNS: usize>(
    simd: S,
    a: impl Fn(usize, usize) -> f32,
    b: &[[f32; COLUMNS]; INNER],
    is_first: bool,
    out: &mut [[f32; COLUMNS]; ROWS],
) {
    const BLOCK: usize = 4;
    for block in 0..ROWS / BLOCK {
        for vector in 0..COLUMNS / LANES {
            let mut sums = [f32x16::splat(simd, 0.0); BLOCK];
            for (inner, b) in b.iter().enumerate() {
                let b = f32x16::load_array_ref(simd, &b.as_chunks().0[vector]);
                for (row, sum) in sums.iter_mut().enumerate() {
                    *sum += b * a(BLOCK * block + row, inner);
                }
            }
            for (row, sum) in sums.into_iter().enumerate() {
                let out = &mut out[BLOCK * block + row].as_chunks_mut().0[vector];
                if is_first { sum } else { sum + f32x16::load_array_ref(simd, out) }.store_array(out);
            }
        }
    }
}

/// G ← G(G + ridge·I)⁻¹ = I − (G/ridge + I)⁻¹.
fn gram_to_wiener<const K: usize>(matrix: &mut Square<K>, ridge: f32) {
    scale_beside_identity(matrix, ridge.recip());
    with_vectors!(simd => invert(simd, matrix));
    scale_beside_identity(matrix, -1.0);
}

/// matrix ← I + factor·matrix.
#[multiversion(targets = "simd")]
fn scale_beside_identity<const K: usize>(matrix: &mut Square<K>, factor: f32) {
    matrix.as_flattened_mut().iter_mut().for_each(|value| *value *= factor);
    for (index, row) in matrix.iter_mut().enumerate() {
        row[index] += 1.0;
    }
}

/// By Gauss-Jordan elimination, of a positive definite matrix with up to two vectors in a row.
#[inline(always)]
fn invert<S: Simd, const K: usize>(simd: S, matrix: &mut Square<K>) {
    let lanes = f32x16::from_fn(simd, |lane| lane as f32);
    let zero = f32x16::splat(simd, 0.0);
    for pivot in 0..K {
        let inverse = f32x16::splat(simd, matrix[pivot][pivot].recip());
        // The pivot's column is cleared by a factor, as a store into the middle of a vector would stall its next load.
        let (mut kept, mut scaled) = ([zero; 2], [zero; 2]);
        for (vector, own) in matrix[pivot].as_chunks().0.iter().enumerate() {
            let is_pivot = (lanes + (vector * LANES) as f32).simd_eq(pivot as f32);
            kept[vector] = is_pivot.select(zero, zero + 1.0);
            scaled[vector] = is_pivot.select(inverse, f32x16::load_array_ref(simd, own) * inverse);
        }
        for row in matrix.iter_mut() {
            let factor = row[pivot];
            for (vector, own) in row.as_chunks_mut().0.iter_mut().enumerate() {
                (f32x16::load_array_ref(simd, own) * kept[vector] - scaled[vector] * factor).store_array(own);
            }
        }
        for (own, scaled) in matrix[pivot].as_chunks_mut().0.iter_mut().zip(scaled) {
            scaled.store_array(own);
        }
    }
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

/// Adds each estimate with its `mean`, or else 1, to `out`, times its weight and the taper.
#[multiversion(targets = "simd")]
fn scatter<const K: usize>(group: &Group<K>, members: &[usize; K], mean: Option<&[f32; STORED]>, out: &mut [f32]) {
    let window: [f32; STORED] = std::array::from_fn(|sample| TAPER[sample / PITCH] * TAPER[sample % PITCH]);
    for ((estimate, &start), weight) in group.estimates.iter().zip(members).zip(group.weights) {
        let mut values = window;
        for value in &mut values {
            *value *= weight;
        }
        if let Some(mean) = mean {
            for sample in 0..STORED {
                values[sample] *= estimate[sample] + mean[sample];
            }
        }
        let out = &mut out[start..][..(SIDE - 1) * group.width + PITCH];
        for row in 0..SIDE {
            let out = &mut out[row * group.width..][..PITCH];
            for column in 0..PITCH {
                out[column] += values[row * PITCH + column];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;
    use crate::testing::{Matrix, assert_close};

    #[test]
    fn estimates_equal_the_steepened_wiener_filter_of_a_dense_eigendecomposition() {
        const K: usize = 16;
        const AREA: usize = SIDE * SIDE;
        let len = K * AREA + PITCH;
        let pilots = [random::normal(len, 1), random::normal(len, 2)];
        let noisy = random::normal(len, 3);
        let members = std::array::from_fn(|patch| patch * AREA);
        let matrix = |values: &[f32]| Matrix::from_row_iterator(K, AREA, values.iter().map(|&value| f64::from(value)));
        let centring = Matrix::identity(K, K).add_scalar(-1.0 / K as f64);
        let centred = pilots.each_ref().map(|pilot| &centring * matrix(pilot));
        let mean_gram = (&centred[0] * centred[0].transpose() + &centred[1] * centred[1].transpose()) / 2.0;

        for steepenings in 0..3 {
            let mut group = Group::<K>::new(SIDE);
            let (mut sums, mut totals) = (vec![0.0; len], vec![0.0; len]);
            group.fit(&members, &pilots, 30.0, steepenings);
            group.add_estimates(&members, &noisy, &mut sums);
            group.add_weights(&members, &mut totals);
            let got: Vec<f32> = (0..K * AREA).map(|index| sums[index] / totals[index]).collect();

            let mut eigen = mean_gram.clone().symmetric_eigen();
            eigen.eigenvalues.apply(|value| {
                let wiener = *value / (*value + 30.0);
                *value = (0..steepenings).fold(wiener, |factor, _| factor * factor * (3.0 - 2.0 * factor));
            });
            let y = matrix(&noisy);
            let expected = (&y - &centring * &y + eigen.recompose() * &y).transpose();
            assert_close(&got, &expected.iter().map(|&value| value as f32).collect::<Vec<_>>(), 1e-5);
        }
    }
}
