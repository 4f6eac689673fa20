//! Explicit vectors, for the kernels that the compiler does not vectorise reliably by itself.

/// Runs an expression with the token of the processor's widest vectors. What it calls with that must be inlined.
macro_rules! with_vectors {
    ($simd:ident => $work:expr) => {{
        let level = if cfg!(feature = "simd") { fearless_simd::Level::new() } else { fearless_simd::Level::baseline() };
        fearless_simd::dispatch!(level, $simd => $work)
    }};
}
pub(crate) use with_vectors;
