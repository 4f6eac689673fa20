//! Parallel loops whose sums do not depend on the number of threads.
//!
//! Work is halved at fixed places, so floating-point additions always happen in the same order.

use std::cell::RefCell;
use std::ops::Range;

/// Samples in one task: enough to outweigh handing it to a thread, few enough to stay in the cache.
pub(crate) const TASK_SAMPLES: usize = 1 << 14;

/// Calls `work(index, chunk)` on each chunk of `chunk_len` items (the last may be short) and adds up what it returns.
pub(crate) fn sum_chunks<T: Send, const N: usize>(
    items: &mut [T],
    chunk_len: usize,
    work: impl Fn(usize, &mut [T]) -> [f64; N] + Sync,
) -> [f64; N] {
    fn halve<T: Send, const N: usize>(
        items: &mut [T],
        first: usize,
        chunk_len: usize,
        work: &(impl Fn(usize, &mut [T]) -> [f64; N] + Sync),
    ) -> [f64; N] {
        let chunks = items.len().div_ceil(chunk_len);
        if chunks <= 1 || items.len() <= TASK_SAMPLES {
            let results = items.chunks_mut(chunk_len).enumerate().map(|(index, chunk)| work(first + index, chunk));
            return results.fold([0.0; N], add);
        }
        let (left, right) = items.split_at_mut(chunks / 2 * chunk_len);
        let (left, right) =
            rayon::join(|| halve(left, first, chunk_len, work), || halve(right, first + chunks / 2, chunk_len, work));
        add(left, right)
    }
    halve(items, 0, chunk_len, &work)
}

/// Calls `work(index, chunk)` on each chunk of `chunk_len` items.
pub(crate) fn for_chunks<T: Send>(items: &mut [T], chunk_len: usize, work: impl Fn(usize, &mut [T]) + Sync) {
    sum_chunks(items, chunk_len, |index, chunk| {
        work(index, chunk);
        []
    });
}

/// Calls `work(span, &mut items[span])` on spans that cover `items`.
pub(crate) fn for_spans<T: Send>(items: &mut [T], work: impl Fn(Range<usize>, &mut [T]) + Sync) {
    for_chunks(items, TASK_SAMPLES, |index, chunk| {
        work(index * TASK_SAMPLES..index * TASK_SAMPLES + chunk.len(), chunk);
    });
}

/// Merges `leaf` of spans no longer than `grain` that cover `span`.
pub(crate) fn reduce<R: Send>(
    span: Range<usize>,
    grain: usize,
    leaf: &(impl Fn(Range<usize>) -> R + Sync),
    merge: &(impl Fn(R, R) -> R + Sync),
) -> R {
    if span.len() <= grain {
        return leaf(span);
    }
    let middle = span.start + span.len().div_ceil(grain) / 2 * grain;
    let (left, right) =
        rayon::join(|| reduce(span.start..middle, grain, leaf, merge), || reduce(middle..span.end, grain, leaf, merge));
    merge(left, right)
}

/// Adds up `leaf` of spans that cover `0..len`.
pub(crate) fn sum_spans<const N: usize>(len: usize, leaf: impl Fn(Range<usize>) -> [f64; N] + Sync) -> [f64; N] {
    reduce(0..len, TASK_SAMPLES, &leaf, &add)
}

pub(crate) fn add<const N: usize>(left: [f64; N], right: [f64; N]) -> [f64; N] {
    std::array::from_fn(|index| left[index] + right[index])
}

/// Lends `work` a buffer of this thread, with any contents. Buffers are kept, so a hot loop allocates nothing.
pub(crate) fn with_scratch<R>(len: usize, work: impl FnOnce(&mut [f32]) -> R) -> R {
    /// A vector that straddles two cache lines costs two accesses.
    const LINE_FLOATS: usize = 16;
    thread_local! {
        static SPARE: RefCell<Vec<Vec<f32>>> = const { RefCell::new(Vec::new()) };
    }
    let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    if buffer.len() < len + LINE_FLOATS {
        buffer = vec![0.0; len + LINE_FLOATS];
    }
    let start = buffer.as_ptr().align_offset(LINE_FLOATS * size_of::<f32>()).min(LINE_FLOATS);
    let result = work(&mut buffer[start..start + len]);
    SPARE.with_borrow_mut(|spare| spare.push(buffer));
    result
}
