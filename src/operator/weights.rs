//! W: how much each datum counts.

use std::ops::Range;

use rayon::prelude::*;

use crate::array::parallel::TASK_SAMPLES;
use crate::array::vector;

/// Its arrays cover one plane of the data, and repeat, or all of them.
#[derive(Clone)]
pub(crate) struct DataWeights {
    /// 1 where a datum is measured, 0 where it is not, or the inverse of its relative noise.
    pub(crate) factors: Vec<f32>,
    /// What each datum is known to exceed, as a clipped highlight is; −∞ elsewhere.
    pub(crate) at_least: Option<Vec<f32>>,
}

impl DataWeights {
    pub(crate) fn new(factors: Vec<f32>) -> Self {
        Self { factors, at_least: None }
    }

    /// Whether it only says which data are measured.
    pub(crate) fn is_mask(&self) -> bool {
        // Counting, unlike stopping at the first, is vectorised.
        let is_whole = |factors: &[f32]| factors.iter().filter(|&&factor| factor != 0.0 && factor != 1.0).count() == 0;
        self.at_least.is_none() && self.factors.par_chunks(TASK_SAMPLES).all(is_whole)
    }

    /// data ← W·data. What is not measured becomes 0, even from NaN.
    pub(crate) fn apply(&self, data: &mut [f32]) {
        self.combine(data, |value, factor| if factor > 0.0 { value * factor } else { 0.0 });
    }

    /// datum ← rule(datum, its factor).
    pub(crate) fn combine(&self, data: &mut [f32], rule: impl Fn(f32, f32) -> f32 + Sync + Copy) {
        for planes in data.chunks_mut(self.factors.len()) {
            vector::combine(planes, &self.factors, rule);
        }
    }

    /// The runs of so many `data` that are not measured.
    pub(crate) fn gaps(&self, data: usize) -> Vec<Range<usize>> {
        let of_span = |start: usize, factors: &[f32]| {
            let mut end = start;
            let runs = factors.chunk_by(|a, b| (*a == 0.0) == (*b == 0.0)).filter_map(|run| {
                end += run.len();
                (run[0] == 0.0).then_some(end - run.len()..end)
            });
            runs.collect::<Vec<_>>()
        };
        let spans = self.factors.par_chunks(TASK_SAMPLES).enumerate();
        let own: Vec<_> = spans.flat_map_iter(|(number, factors)| of_span(number * TASK_SAMPLES, factors)).collect();
        let repeats = (0..data).step_by(self.factors.len());
        repeats.flat_map(|first| own.iter().map(move |gap| first + gap.start..first + gap.end)).collect()
    }

    /// How many of the `len` data from `start` on are measured.
    pub(crate) fn count_measured(&self, start: usize, len: usize) -> usize {
        let distinct = len.min(self.factors.len());
        let factors = &self.factors[start % self.factors.len()..][..distinct];
        factors.iter().filter(|&&factor| factor > 0.0).count() * (len / distinct)
    }
}
