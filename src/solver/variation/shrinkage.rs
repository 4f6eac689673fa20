//! One row's step of total variation's split, in a single pass over its state.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use prefetch_index::prefetch_index;

use crate::array::parallel::add;
use crate::array::simd::with_vectors;
use crate::array::vector::LANES;

/// Single precision adds up so many squares well enough.
const SUMMED: usize = 256 * LANES;
/// So many vectors share their checks of bounds, and wait for their roots together.
const TOGETHER: usize = 4;

/// A row of one band of Tu, which is factor·(ahead − own).
#[derive(Clone, Copy, Default)]
pub(super) struct Band<'a> {
    pub(super) ahead: &'a [f32],
    pub(super) own: &'a [f32],
    pub(super) factor: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) relaxation: f32,
    pub(super) threshold: f32,
}

/// s ← s + relaxation·(Tu − k·s), and the k of that. The `state` is a row of s for each band, and then the row of k.
/// Returns the squares of the [`Residuals`](crate::solver::Residuals) if it `MEASURES`, and else zeros.
pub(super) fn shrink_row<const MEASURES: bool>(step: Step, bands: &[Band<'_>], state: &mut [f32]) -> [f64; 4] {
    let width = state.len() / (bands.len() + 1);
    let mut totals = [0.0; 4];
    with_vectors!(simd => for start in (0..width).step_by(SUMMED) {
        let end = width.min(start + SUMMED);
        let mut sums = [f32x16::splat(simd, 0.0); 4];
        let mut x = start;
        while x + TOGETHER * LANES <= end {
            shrink_vectors::<_, TOGETHER, MEASURES>(simd, step, bands, state, [width, x, LANES], &mut sums);
            x += TOGETHER * LANES;
        }
        while x + LANES <= end {
            shrink_vectors::<_, 1, MEASURES>(simd, step, bands, state, [width, x, LANES], &mut sums);
            x += LANES;
        }
        if x < end {
            shrink_vectors::<_, 1, MEASURES>(simd, step, bands, state, [width, x, end - x], &mut sums);
        }
        if MEASURES {
            totals = add(totals, [total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3])]);
        }
    });
    totals
}

/// Of `N` vectors of `len` samples each from `x` on, in rows of this `width`.
#[inline(always)]
fn shrink_vectors<S: Simd, const N: usize, const MEASURES: bool>(
    simd: S,
    step: Step,
    bands: &[Band<'_>],
    state: &mut [f32],
    [width, x, len]: [usize; 3],
    [primal, dual, split, multiplier]: &mut [f32x16<S>; 4],
) {
    let zero = f32x16::splat(simd, 0.0);
    // The processor is slow to find so many short streams, so it is told of the next row's.
    let next_row = state.len();
    let (all_s, all_kept) = state.split_at_mut(bands.len() * width);
    let all_kept = &mut all_kept[x..][..N * len];
    let [mut kept, mut norm, mut moved, mut along] = [[zero; N]; 4];
    for (vector, kept) in kept.iter_mut().enumerate() {
        prefetch_index(&*all_kept, next_row + vector * len);
        *kept = load(simd, &all_kept[vector * len..][..len]);
    }
    for (band, values) in bands.iter().zip(all_s.chunks_mut(width)) {
        let (ahead, own, values) =
            (&band.ahead[x..][..N * len], &band.own[x..][..N * len], &mut values[x..][..N * len]);
        for vector in 0..N {
            let part = vector * len..(vector + 1) * len;
            prefetch_index(ahead, width + part.start);
            prefetch_index(&*values, next_row + part.start);
            let difference = (load(simd, &ahead[part.clone()]) - load(simd, &own[part.clone()])) * band.factor;
            let before = load(simd, &values[part.clone()]);
            let change = (difference - kept[vector] * before) * step.relaxation;
            let s = before + change;
            store(s, &mut values[part]);
            norm[vector] += s * s;
            moved[vector] += change * change;
            along[vector] += change * s;
        }
    }
    for vector in 0..N {
        let (kept, norm, moved) = (kept[vector], norm[vector], moved[vector]);
        let length = norm.sqrt();
        let now_kept = length.simd_gt(step.threshold).select(1.0 - step.threshold / length, zero);
        store(now_kept, &mut all_kept[vector * len..][..len]);
        if MEASURES {
            // z moves by k·change + gain·s, and w by the rest of the change.
            let (gain, dropped) = (now_kept - kept, 1.0 - kept);
            let (crossed, gained) = (gain * along[vector] * 2.0, gain * gain * norm);
            *primal += dropped * (dropped * moved - crossed) + gained;
            *dual += kept * (kept * moved + crossed) + gained;
            *split += now_kept * now_kept * norm;
            *multiplier += (1.0 - now_kept) * (1.0 - now_kept) * norm;
        }
    }
}

/// Of squares, which rounding may have left below zero.
#[inline(always)]
fn total<S: Simd>(sums: f32x16<S>) -> f64 {
    let (low, high) = sums.split();
    let (low, high) = (low + high).split();
    let [a, b, c, d] = (low + high).to_array();
    f64::from((a + b) + (c + d)).max(0.0)
}

/// Of up to a vector's `values`, with zeros after them.
#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32]) -> f32x16<S> {
    let mut padded = [0.0; LANES];
    padded[..values.len()].copy_from_slice(values);
    f32x16::load_array(simd, padded)
}

#[inline(always)]
fn store<S: Simd>(vector: f32x16<S>, values: &mut [f32]) {
    values.copy_from_slice(&vector.to_array()[..values.len()]);
}
