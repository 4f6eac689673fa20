//! Explicit vectors, for the kernels that the compiler does not vectorise reliably by itself.

use fearless_simd::prelude::*;

use super::vector::LANES;

/// Runs an expression with the token of the processor's widest vectors. What it calls with that must be inlined.
macro_rules! with_vectors {
    ($simd:ident => $work:expr) => {{
        let level = if cfg!(feature = "simd") { fearless_simd::Level::new() } else { fearless_simd::Level::baseline() };
        fearless_simd::dispatch!(level, $simd => $work)
    }};
}
pub(crate) use with_vectors;

/// a·b + c, rounded once where the processor can do that. scripts/test_vector_paths.sh has it emulated, which is slow,
/// so that the plain code gives the same bytes.
#[inline(always)]
pub(crate) fn multiply_add<S: Simd, V: SimdFloat<S>>(a: V, b: V, c: V) -> V {
    const IS_EMULATED: bool = option_env!("AME_EMULATE_FMA").is_some();
    if IS_EMULATED { a.mul_add_precise(b, c) } else { a.mul_add(b, c) }
}

/// How many of the processor's own vectors make up [`LANES`].
#[inline(always)]
pub(crate) fn parts<S: Simd>() -> usize {
    LANES / S::f32s::LEN
}

/// One of the processor's own vectors, counted from the start of `values`.
#[inline(always)]
pub(crate) fn load_part<S: Simd>(simd: S, values: &[f32], part: usize) -> S::f32s {
    S::f32s::from_slice(simd, &values[part * S::f32s::LEN..][..S::f32s::LEN])
}

#[inline(always)]
pub(crate) fn store_part<S: Simd, V: SimdBase<S, Element = f32>>(vector: V, values: &mut [f32], part: usize) {
    vector.store_slice(&mut values[part * V::LEN..][..V::LEN]);
}

/// Transposes a square of [`LANES`] by perfect shuffles. `load(row, part)` gives it, and `store(column, part, vector)`
/// takes the result. Both must be inlined.
#[inline(always)]
pub(crate) fn transpose_square<S: Simd>(
    simd: S,
    load: impl Fn(usize, usize) -> S::f32s,
    mut store: impl FnMut(usize, usize, S::f32s),
) {
    #[inline(always)]
    fn shuffled<S: Simd>(rows: [S::f32s; LANES]) -> [S::f32s; LANES] {
        let mut out = rows;
        for row in 0..S::f32s::LEN / 2 {
            (out[2 * row], out[2 * row + 1]) = rows[row].interleave(rows[row + S::f32s::LEN / 2]);
        }
        out
    }
    let len = S::f32s::LEN;
    for across in 0..parts::<S>() {
        for down in 0..parts::<S>() {
            let mut block = [S::f32s::splat(simd, 0.0); LANES];
            for (row, vector) in block[..len].iter_mut().enumerate() {
                *vector = load(down * len + row, across);
            }
            block = shuffled::<S>(shuffled::<S>(block));
            if len >= 8 {
                block = shuffled::<S>(block);
            }
            if len >= 16 {
                block = shuffled::<S>(block);
            }
            for (column, &vector) in block[..len].iter().enumerate() {
                store(across * len + column, down, vector);
            }
        }
    }
}
