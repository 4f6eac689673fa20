//! The map between a file's units and the unit scale that all solvers work in.

use multiversion::multiversion;

use super::Samples;
use super::parallel::{TASK_SAMPLES, reduce};
use super::vector::{self, LANES};

/// sample = offset + scale · value, with one offset for each plane.
#[derive(Clone, Debug)]
pub(crate) struct Units {
    pub(crate) offsets: Vec<f64>,
    /// Zero when there is nothing but the offsets.
    pub(crate) scale: f64,
    /// How many samples are not finite. They are NaN at unit scale.
    pub(crate) missing: usize,
    /// The greatest finite sample, in the file's units.
    pub(crate) highest: f64,
    double: bool,
}

impl Units {
    /// Takes each plane's mean out and brings the largest departure from it to 1, unless it is to be `like` others.
    pub(crate) fn centred(samples: Samples, planes: usize, like: Option<&Self>) -> (Self, Vec<f32>) {
        let len = samples.len() / planes;
        let surveys: Vec<Survey> =
            (0..planes).map(|plane| Survey::of(&samples, plane * len..(plane + 1) * len)).collect();
        let offsets: Vec<f64> =
            like.map_or_else(|| surveys.iter().map(Survey::mean).collect(), |like| like.offsets.clone());
        let reaches =
            surveys.iter().zip(&offsets).map(|(survey, offset)| (survey.high - offset).max(offset - survey.low));
        let units = Self {
            scale: like.map_or_else(|| reaches.fold(0.0, f64::max), |like| like.scale),
            missing: samples.len() - surveys.iter().map(|survey| survey.count).sum::<usize>(),
            highest: surveys.iter().map(|survey| survey.high).fold(f64::MIN, f64::max),
            double: samples.is_double(),
            offsets,
        };
        let values = units.reduce(samples);
        (units, values)
    }

    /// Brings samples to unit scale.
    fn reduce(&self, samples: Samples) -> Vec<f32> {
        let len = samples.len() / self.offsets.len();
        let factor = if self.scale > 0.0 { self.scale.recip() } else { 1.0 };
        let reduced = move |sample: f64, offset: f64| match sample.is_finite() {
            true => ((sample - offset) * factor) as f32,
            false => f32::NAN,
        };
        match samples {
            Samples::Single(mut values) => {
                for (plane, &offset) in values.chunks_mut(len).zip(&self.offsets) {
                    vector::map(plane, move |sample| reduced(f64::from(sample), offset));
                }
                values
            }
            Samples::Double(values) => {
                values.iter().enumerate().map(|(index, &sample)| reduced(sample, self.offsets[index / len])).collect()
            }
        }
    }

    /// Brings values back from unit scale, to no less than `floor`, which rounding might otherwise cross.
    pub(crate) fn restore(&self, mut values: Vec<f32>, floor: f64) -> Samples {
        let (len, scale) = (values.len() / self.offsets.len(), self.scale);
        let restored = move |value: f32, offset: f64| {
            let sample = offset + scale * f64::from(value);
            if sample < floor { floor } else { sample }
        };
        if self.double {
            let samples = values.iter().enumerate().map(|(index, &value)| restored(value, self.offsets[index / len]));
            return Samples::Double(samples.collect());
        }
        for (plane, &offset) in values.chunks_mut(len).zip(&self.offsets) {
            vector::map(plane, move |value| restored(value, offset) as f32);
        }
        Samples::Single(values)
    }

    /// Where a sample of the file lies in each plane, at unit scale.
    pub(crate) fn levels(&self, sample: f64) -> Vec<f32> {
        self.offsets.iter().map(|offset| ((sample - offset) / self.scale) as f32).collect()
    }
}

/// The finite samples of a plane.
#[derive(Clone, Copy)]
struct Survey {
    count: usize,
    sum: f64,
    low: f64,
    high: f64,
}

impl Survey {
    const EMPTY: Self = Self { count: 0, sum: 0.0, low: f64::INFINITY, high: f64::NEG_INFINITY };

    fn of(samples: &Samples, span: std::ops::Range<usize>) -> Self {
        let leaf = |span: std::ops::Range<usize>| match samples {
            Samples::Single(values) => survey(&values[span]),
            Samples::Double(values) => survey(&values[span]),
        };
        reduce(span, TASK_SAMPLES, &leaf, &Self::merge)
    }

    fn merge(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    fn mean(&self) -> f64 {
        // The clamp makes the mean of a constant plane that very constant, whatever the rounding of the sum.
        if self.count == 0 { 0.0 } else { (self.sum / self.count as f64).clamp(self.low, self.high) }
    }
}

#[multiversion(targets = "simd")]
fn survey<T: Copy + Into<f64>>(values: &[T]) -> Survey {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let (mut sums, mut lows, mut highs) = ([0.0; LANES], [f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    for chunk in chunks {
        for lane in 0..LANES {
            let value: f64 = chunk[lane].into();
            sums[lane] += value;
            lows[lane] = if value < lows[lane] { value } else { lows[lane] };
            highs[lane] = if value > highs[lane] { value } else { highs[lane] };
        }
    }
    // A finite sum shows that every sample was finite; otherwise they are gone through one by one.
    let clean = sums.iter().all(|sum| sum.is_finite());
    let lanes = (0..if clean { LANES } else { 0 }).map(|lane| Survey {
        count: chunks.len(),
        sum: sums[lane],
        low: lows[lane],
        high: highs[lane],
    });
    let singles = if clean { rest } else { values }.iter().map(|&value| value.into()).filter(|value| value.is_finite());
    let singles = singles.map(|value| Survey { count: 1, sum: value, low: value, high: value });
    lanes.chain(singles).fold(Survey::EMPTY, Survey::merge)
}
