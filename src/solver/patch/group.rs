//! The posterior mean of one group of patches.
//!
//! With the mean patch taken out, and X the pilot's patches as rows, the estimate of the noisy patches Y is
//! (I − nσ²(XXᵀ + nσ²I)⁻¹)·Y, for patches of n samples.

use multiversion::multiversion;

use super::{AREA, SIDE};
use crate::array::vector::LANES;

/// With no pilot, the noisy patches stand in for it with this share of the ridge, as they bring their own noise.
const FIRST_RIDGE: f32 = 0.16;
/// A pilot still has some noise, which passes for signal unless the ridge is this much larger.
const PILOT_RIDGE: f32 = 1.3;
/// The ridge is at least this share of the trace, which keeps the inverse within single precision.
const LEAST_RIDGE: f32 = 1e-6;

#[repr(align(64))]
pub(super) struct Group<const K: usize> {
    patches: [[f32; AREA]; K],
    estimates: [[f32; AREA]; K],
    transposed: [[f32; K]; AREA],
    matrix: [[f32; K]; K],
    /// nσ².
    noise: f32,
    has_pilot: bool,
}

impl<const K: usize> Group<K> {
    pub(super) fn new(sigma: f32, has_pilot: bool) -> Self {
        let (patches, noise) = ([[0.0; AREA]; K], AREA as f32 * sigma * sigma);
        Self { patches, estimates: patches, transposed: [[0.0; K]; AREA], matrix: [[0.0; K]; K], noise, has_pilot }
    }

    /// Adds the estimates of the patches that start at `members` to `out`: a plane of sums, then one of weights.
    pub(super) fn estimate(
        &mut self,
        members: &[usize; K],
        noisy: &[f32],
        guide: &[f32],
        width: usize,
        out: &mut [f32],
    ) {
        let mut mean = gather(members, guide, width, &mut self.patches);
        transpose(&self.patches, &mut self.transposed);
        multiply(&self.patches, &self.transposed, &mut self.matrix);
        let ridge = self.noise * if self.has_pilot { PILOT_RIDGE } else { FIRST_RIDGE };
        let removed = if self.has_pilot { ridge } else { self.noise + ridge };
        let trace: f32 = (0..K).map(|patch| self.matrix[patch][patch]).sum();
        to_filter(&mut self.matrix, ridge.max(LEAST_RIDGE * trace), removed);
        if self.has_pilot {
            mean = gather(members, noisy, width, &mut self.patches);
        }
        multiply(&self.matrix, &self.patches, &mut self.estimates);
        scatter(self, members, &mean, width, out);
    }
}

/// Copies the patches, less their mean, which it returns.
#[multiversion(targets = "simd")]
fn gather<const K: usize>(
    members: &[usize; K],
    plane: &[f32],
    width: usize,
    patches: &mut [[f32; AREA]; K],
) -> [f32; AREA] {
    for (patch, &start) in patches.iter_mut().zip(members) {
        let source = &plane[start..][..(SIDE - 1) * width + SIDE];
        for row in 0..SIDE {
            patch[row * SIDE..][..SIDE].copy_from_slice(&source[row * width..][..SIDE]);
        }
    }
    let mut mean = [0.0; AREA];
    for patch in &*patches {
        for sample in 0..AREA {
            mean[sample] += patch[sample] / K as f32;
        }
    }
    for patch in patches {
        for sample in 0..AREA {
            patch[sample] -= mean[sample];
        }
    }
    mean
}

fn transpose<const K: usize>(patches: &[[f32; AREA]; K], transposed: &mut [[f32; K]; AREA]) {
    for (sample, column) in transposed.iter_mut().enumerate() {
        column.iter_mut().zip(patches).for_each(|(value, patch)| *value = patch[sample]);
    }
}

/// out ← a·b, four rows at a time, so that each row of b that is loaded is used four times.
#[multiversion(targets = "simd")]
fn multiply<const ROWS: usize, const INNER: usize, const COLUMNS: usize>(
    a: &[[f32; INNER]; ROWS],
    b: &[[f32; COLUMNS]; INNER],
    out: &mut [[f32; COLUMNS]; ROWS],
) {
    for (a, out) in a.as_chunks::<4>().0.iter().zip(out.as_chunks_mut::<4>().0) {
        for start in (0..COLUMNS).step_by(LANES) {
            let [mut first, mut second, mut third, mut fourth] = [[0.0f32; LANES]; 4];
            for (inner, b) in b.iter().enumerate() {
                let b = &b[start..start + LANES];
                for lane in 0..LANES {
                    first[lane] += a[0][inner] * b[lane];
                    second[lane] += a[1][inner] * b[lane];
                    third[lane] += a[2][inner] * b[lane];
                    fourth[lane] += a[3][inner] * b[lane];
                }
            }
            for (out, sums) in out.iter_mut().zip([first, second, third, fourth]) {
                out[start..start + LANES].copy_from_slice(&sums);
            }
        }
    }
}

/// G ← I − removed·(G + ridge·I)⁻¹ on what is orthogonal to the mean, by Gauss-Jordan elimination.
#[multiversion(targets = "simd")]
fn to_filter<const K: usize>(matrix: &mut [[f32; K]; K], ridge: f32, removed: f32) {
    for (index, row) in matrix.iter_mut().enumerate() {
        row[index] += ridge;
        row.iter_mut().for_each(|value| *value /= ridge);
    }
    // The pivot's column is cleared by a factor, as a store into the middle of a vector would stall its next load.
    let mut kept = [0.0; K];
    for pivot in 0..K {
        let (inverse, mut scaled) = (matrix[pivot][pivot].recip(), matrix[pivot]);
        for column in 0..K {
            kept[column] = f32::from(column != pivot);
            scaled[column] = if column == pivot { inverse } else { scaled[column] * inverse };
        }
        for row in matrix.iter_mut() {
            let factor = row[pivot];
            for column in 0..K {
                row[column] = row[column] * kept[column] - factor * scaled[column];
            }
        }
        matrix[pivot] = scaled;
    }
    // The mean is an eigenvector of G with the eigenvalue 0. Its part is set to pass whole.
    let (factor, mean) = (removed / ridge, removed / ridge / K as f32);
    for (index, row) in matrix.iter_mut().enumerate() {
        row.iter_mut().for_each(|value| *value = mean - factor * *value);
        row[index] += 1.0;
    }
}

/// Each estimate is weighed by the inverse of the noise that is left in it.
#[multiversion(targets = "simd")]
fn scatter<const K: usize>(group: &Group<K>, members: &[usize; K], mean: &[f32; AREA], width: usize, out: &mut [f32]) {
    let mut noise = [0.0f32; K];
    for row in &group.matrix {
        for column in 0..K {
            noise[column] += row[column] * row[column];
        }
    }
    let (sums, weights) = out.split_at_mut(out.len() / 2);
    for ((estimate, &start), noise) in group.estimates.iter().zip(members).zip(noise) {
        let (weight, span) = (noise.recip(), start..start + (SIDE - 1) * width + SIDE);
        let (sums, weights) = (&mut sums[span.clone()], &mut weights[span]);
        for row in 0..SIDE {
            let (sums, weights) = (&mut sums[row * width..][..SIDE], &mut weights[row * width..][..SIDE]);
            for column in 0..SIDE {
                sums[column] += weight * (estimate[row * SIDE + column] + mean[row * SIDE + column]);
                weights[column] += weight;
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
    fn estimates_equal_the_posterior_mean_in_the_space_of_pixels() {
        const K: usize = 16;
        let (pilot, noisy) = (random::normal(K * AREA, 1), random::normal(K * AREA, 2));
        let mut out = vec![0.0; 2 * K * AREA];
        Group::<K>::new(0.5, true).estimate(&std::array::from_fn(|patch| patch * AREA), &noisy, &pilot, SIDE, &mut out);

        let matrix = |values: &[f32]| Matrix::from_row_iterator(K, AREA, values.iter().map(|&value| f64::from(value)));
        let centring = Matrix::identity(K, K).add_scalar(-1.0 / K as f64);
        let (x, y, ridge) = (&centring * matrix(&pilot), matrix(&noisy), f64::from(PILOT_RIDGE) * AREA as f64 * 0.25);
        let kept = &x * (x.tr_mul(&x) + ridge * Matrix::identity(AREA, AREA)).try_inverse().unwrap() * x.transpose();
        let expected = (&y - &centring * &y + kept * &y).transpose();
        let got: Vec<f32> = (0..K * AREA).map(|index| out[index] / out[K * AREA + index]).collect();
        assert_close(&got, &expected.iter().map(|&value| value as f32).collect::<Vec<_>>(), 1e-5);
    }
}
