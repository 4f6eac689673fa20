//! W: how much each datum counts.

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
        self.at_least.is_none() && self.factors.iter().all(|&factor| factor == 0.0 || factor == 1.0)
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

    /// How many of the `len` data from `start` on are measured.
    pub(crate) fn count_measured(&self, start: usize, len: usize) -> usize {
        let distinct = len.min(self.factors.len());
        let factors = &self.factors[start % self.factors.len()..][..distinct];
        factors.iter().filter(|&&factor| factor > 0.0).count() * (len / distinct)
    }
}
