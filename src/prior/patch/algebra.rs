//! Products and inverses of the small matrices of a group. Their rows are one to three whole vectors long.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x16};

use crate::array::simd::{load_part, multiply_add, store_part, transpose_square, with_vectors};
use crate::array::vector::LANES;

pub(super) type Square<const K: usize> = [[f32; K]; K];

/// Pivots that are applied together, so that the matrix is loaded and stored once for all of them.
const PANEL: usize = 4;

/// out ← a·b, for a symmetric a.
pub(super) fn multiply<const K: usize, const COLUMNS: usize>(
    a: &Square<K>,
    b: &[[f32; COLUMNS]; K],
    out: &mut [[f32; COLUMNS]; K],
) {
    const { assert!(COLUMNS == 3 * LANES, "a patch is three vectors") };
    with_vectors!(simd => product::<_, K, COLUMNS, 3>(simd, a, b, 0..K, 0, out));
}

/// out ← aᵀ·b, which must be symmetric.
pub(super) fn symmetric_product<const K: usize>(a: &[[f32; K]], b: &[[f32; K]], out: &mut Square<K>) {
    const { assert!(K == LANES || K == 2 * LANES, "a row is one or two vectors") };
    with_vectors!(simd => {
        if K > LANES {
            product::<_, K, K, 2>(simd, a, b, 0..LANES, 0, out);
            let (upper, lower) = out.split_at_mut(LANES);
            transpose_square(
                simd,
                #[inline(always)]
                |row, part| load_part(simd, &upper[row][LANES..], part),
                #[inline(always)]
                |row, part, vector| store_part(vector, &mut lower[row], part),
            );
        }
        product::<_, K, K, 1>(simd, a, b, K - LANES..K, K / LANES - 1, out);
    });
}

/// These `rows` of aᵀ·b, in `VECTORS` vectors from the `first`. A block of the result stays in the registers.
#[inline(always)]
fn product<S: Simd, const K: usize, const COLUMNS: usize, const VECTORS: usize>(
    simd: S,
    a: &[[f32; K]],
    b: &[[f32; COLUMNS]],
    rows: Range<usize>,
    first: usize,
    out: &mut [[f32; COLUMNS]; K],
) {
    if S::f32s::LEN == LANES {
        for row in rows.step_by(8) {
            block::<_, K, COLUMNS, 8, VECTORS>(simd, a, b, [row, first], out);
        }
    } else {
        for row in rows.step_by(4) {
            for vector in first..first + VECTORS {
                block::<_, K, COLUMNS, 4, 1>(simd, a, b, [row, vector], out);
            }
        }
    }
}

#[inline(always)]
fn block<S: Simd, const K: usize, const COLUMNS: usize, const ROWS: usize, const VECTORS: usize>(
    simd: S,
    a: &[[f32; K]],
    b: &[[f32; COLUMNS]],
    [first_row, first_vector]: [usize; 2],
    out: &mut [[f32; COLUMNS]; K],
) {
    let mut sums = [[f32x16::splat(simd, 0.0); VECTORS]; ROWS];
    for (a, b) in a.iter().zip(b) {
        let factors = &a[first_row..][..ROWS];
        for row in 0..ROWS {
            for (vector, sum) in sums[row].iter_mut().enumerate() {
                *sum = multiply_add(load(simd, b, first_vector + vector), f32x16::splat(simd, factors[row]), *sum);
            }
        }
    }
    for row in 0..ROWS {
        for (vector, &sum) in sums[row].iter().enumerate() {
            store(sum, &mut out[first_row + row], first_vector + vector);
        }
    }
}

/// matrix ← −matrix⁻¹, for a positive definite one, by Goodnight's sweep of each pivot in turn.
pub(super) fn sweep<const K: usize>(matrix: &mut Square<K>) {
    const { assert!(K == LANES || K == 2 * LANES, "a row is one or two vectors") };
    with_vectors!(simd => {
        for first in (0..K).step_by(PANEL) {
            sweep_panel(simd, matrix, first);
        }
    });
}

/// The matrix stays symmetric, so a pivot's row stands in for its column. Lanes are cleared by masks, as a store into
/// the middle of a vector would stall its next load.
#[inline(always)]
fn sweep_panel<S: Simd, const K: usize>(simd: S, matrix: &mut Square<K>, first: usize) {
    let zero = f32x16::splat(simd, 0.0);
    let lanes = f32x16::from_fn(simd, |lane| lane as f32);
    // Of each column, counted from the first pivot.
    let places = [lanes - first as f32, lanes + (LANES as f32 - first as f32)];
    let mut panel = [[zero; 2]; PANEL];
    let mut steps = [[zero; 2]; PANEL];
    let mut columns = [[0.0; K]; PANEL];
    for row in 0..PANEL {
        for (vector, values) in panel[row][..K / LANES].iter_mut().enumerate() {
            *values = load(simd, &matrix[first + row], vector);
        }
    }
    for pivot in 0..PANEL {
        for (vector, &values) in panel[pivot][..K / LANES].iter().enumerate() {
            store(values, &mut columns[pivot], vector);
        }
        let factors = &columns[pivot][first..][..PANEL];
        let inverse = f32x16::splat(simd, factors[pivot].recip());
        for vector in 0..K / LANES {
            let is_pivot = places[vector].simd_eq(pivot as f32);
            let step = is_pivot.select(inverse, panel[pivot][vector] * -inverse);
            for row in 0..PANEL {
                let cleared = is_pivot.select(zero, panel[row][vector]);
                panel[row][vector] = multiply_add(step, f32x16::splat(simd, factors[row]), cleared);
            }
            panel[pivot][vector] = -step;
            // A later pivot of the panel replaces whatever its column holds.
            let is_later = places[vector].simd_gt(pivot as f32) & places[vector].simd_lt(PANEL as f32);
            steps[pivot][vector] = is_later.select(zero, step);
        }
    }
    for vector in 0..K / LANES {
        let is_in_panel = places[vector].simd_ge(0.0) & places[vector].simd_lt(PANEL as f32);
        for (number, row) in matrix.iter_mut().enumerate() {
            let mut sum = is_in_panel.select(zero, load(simd, row, vector));
            for pivot in 0..PANEL {
                sum = multiply_add(steps[pivot][vector], f32x16::splat(simd, columns[pivot][number]), sum);
            }
            store(sum, row, vector);
        }
        for row in 0..PANEL {
            store(panel[row][vector], &mut matrix[first + row], vector);
        }
    }
}

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, row: &[f32], vector: usize) -> f32x16<S> {
    f32x16::load_array_ref(simd, &row.as_chunks().0[vector])
}

#[inline(always)]
pub(super) fn store<S: Simd>(values: f32x16<S>, row: &mut [f32], vector: usize) {
    values.store_array(&mut row.as_chunks_mut().0[vector]);
}
