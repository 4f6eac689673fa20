//! Sums and updates of whole arrays: f32 samples, f64 sums, in a fixed order.

use multiversion::multiversion;

use super::parallel::{TASK_SAMPLES, for_spans, sum_chunks, sum_spans};

/// Independent accumulators in a sum: one 512-bit vector of f32.
pub(crate) const LANES: usize = 16;

/// Σ a·b on the calling thread.
#[multiversion(targets = "simd")]
pub(crate) fn dot_here(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0f64; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += f64::from(a[lane]) * f64::from(b[lane]);
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum();
    sums.iter().sum::<f64>() + rest
}

/// Σ a on the calling thread.
#[multiversion(targets = "simd")]
pub(crate) fn sum_here(a: &[f32]) -> f64 {
    let (a, rest) = a.as_chunks::<LANES>();
    let mut sums = [0.0f64; LANES];
    for a in a {
        for lane in 0..LANES {
            sums[lane] += f64::from(a[lane]);
        }
    }
    sums.iter().sum::<f64>() + rest.iter().map(|&a| f64::from(a)).sum::<f64>()
}

/// y ← y + factor·x on the calling thread.
#[multiversion(targets = "simd")]
pub(crate) fn add_scaled_here(y: &mut [f32], factor: f32, x: &[f32]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

pub(crate) fn dot(a: &[f32], b: &[f32]) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    sum_spans(a.len(), |span| [dot_here(&a[span.clone()], &b[span])])[0]
}

/// y ← y + factor·x.
pub(crate) fn add_scaled(y: &mut [f32], factor: f32, x: &[f32]) {
    combine(y, x, move |y, x| y + factor * x);
}

/// y ← rule(y, x), sample by sample, on the calling thread.
#[multiversion(targets = "simd")]
pub(crate) fn combine_here<F: Fn(f32, f32) -> f32>(y: &mut [f32], x: &[f32], rule: F) {
    y.iter_mut().zip(x).for_each(|(y, &x)| *y = rule(*y, x));
}

/// y ← rule(y, x), sample by sample.
pub(crate) fn combine(y: &mut [f32], x: &[f32], rule: impl Fn(f32, f32) -> f32 + Sync + Copy) {
    debug_assert_eq!(y.len(), x.len());
    for_spans(y, |span, y| combine_here(y, &x[span], rule));
}

/// The same, and then Σ y·other while y is still in the cache.
pub(crate) fn combine_and_dot(
    y: &mut [f32],
    x: &[f32],
    rule: impl Fn(f32, f32) -> f32 + Sync + Copy,
    other: &[f32],
) -> f64 {
    let [sum] = sum_chunks(y, TASK_SAMPLES, |chunk, y| {
        combine_here(y, &x[chunk * TASK_SAMPLES..], rule);
        [dot_here(y, &other[chunk * TASK_SAMPLES..][..y.len()])]
    });
    sum
}

/// y ← rule(y), sample by sample.
pub(crate) fn map(y: &mut [f32], rule: impl Fn(f32) -> f32 + Sync + Copy) {
    #[multiversion(targets = "simd")]
    fn here<F: Fn(f32) -> f32>(y: &mut [f32], rule: F) {
        y.iter_mut().for_each(|y| *y = rule(*y));
    }
    for_spans(y, |_, y| here(y, rule));
}

/// Makes `target` a copy of `source`, in the memory that it already has.
pub(crate) fn assign(target: &mut Vec<f32>, source: &[f32]) {
    fit(target, source.len());
    for_spans(target, |span, target| target.copy_from_slice(&source[span]));
}

/// A copy that all threads make, which also shares out its page faults.
pub(crate) fn copy(source: &[f32]) -> Vec<f32> {
    let mut target = Vec::new();
    assign(&mut target, source);
    target
}

/// Gives `buffer` this length, with any contents. New pages are left for the threads that write them to fault in.
pub(crate) fn fit(buffer: &mut Vec<f32>, len: usize) {
    if buffer.capacity() < len {
        *buffer = vec![0.0; len];
    } else {
        buffer.resize(len, 0.0);
    }
}
