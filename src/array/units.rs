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
    double: bool,
}

impl Units {
    /// With no offset. Results are `double` if the data were.
    pub(crate) fn with_scale(scale: f64, double: bool) -> Self {
        Self { offsets: vec![0.0], scale, double }
    }

    /// Brings the largest magnitude to 1; `None` if no sample is finite.
    pub(crate) fn by_peak(survey: Survey, double: bool) -> Option<Self> {
        let peak = survey.high.abs().max(survey.low.abs());
        (survey.count > 0).then(|| Self::with_scale(if peak > 0.0 { peak } else { 1.0 }, double))
    }

    /// Takes each plane's mean out, and brings the largest departure from it to 1.
    pub(crate) fn centred(planes: &[Survey], double: bool) -> Self {
        let offsets: Vec<f64> = planes.iter().map(Survey::mean).collect();
        let reaches = planes.iter().zip(&offsets).map(|(plane, mean)| (plane.high - mean).max(mean - plane.low));
        Self { scale: reaches.fold(0.0, f64::max), offsets, double }
    }

    /// Those of the image, if these are the data's and the operator was divided by `norm`.
    pub(crate) fn over(&self, norm: f64) -> Self {
        Self { offsets: self.offsets.iter().map(|offset| offset / norm).collect(), scale: self.scale / norm, ..*self }
    }

    /// Brings samples to unit scale. Those that are not finite become NaN.
    pub(crate) fn reduce(&self, samples: Samples) -> Vec<f32> {
        let len = samples.len() / self.offsets.len();
        let factor = if self.scale > 0.0 { self.scale.recip() } else { 1.0 };
        let reduced = move |sample: f64, offset: f64| {
            if sample.is_finite() { ((sample - offset) * factor) as f32 } else { f32::NAN }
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

    /// Brings values back from unit scale, to no less than `least`, which rounding might otherwise cross.
    pub(crate) fn restore(&self, mut values: Vec<f32>, least: f64) -> Samples {
        let len = values.len() / self.offsets.len();
        let scale = self.scale;
        let restored = move |value: f32, offset: f64| {
            let sample = offset + scale * f64::from(value);
            if sample < least { least } else { sample }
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
    pub(crate) fn in_each_plane(&self, sample: f64) -> Vec<f32> {
        self.offsets.iter().map(|offset| ((sample - offset) / self.scale) as f32).collect()
    }
}

/// The finite samples of a plane.
#[derive(Clone, Copy)]
pub(crate) struct Survey {
    pub(crate) count: usize,
    sum: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl Survey {
    pub(crate) const EMPTY: Self = Self { count: 0, sum: 0.0, low: f64::INFINITY, high: f64::NEG_INFINITY };

    /// Of each of so many planes.
    pub(crate) fn of_planes(samples: &Samples, planes: usize) -> Vec<Self> {
        let len = samples.len() / planes;
        (0..planes).map(|plane| Self::of(samples, plane * len..(plane + 1) * len)).collect()
    }

    pub(crate) fn of_values(values: &[f32]) -> Self {
        reduce(0..values.len(), TASK_SAMPLES, &|span| survey(&values[span]), &Self::merge)
    }

    pub(crate) fn of(samples: &Samples, span: std::ops::Range<usize>) -> Self {
        let leaf = |span: std::ops::Range<usize>| match samples {
            Samples::Single(values) => survey(&values[span]),
            Samples::Double(values) => survey(&values[span]),
        };
        reduce(span, TASK_SAMPLES, &leaf, &Self::merge)
    }

    pub(crate) fn merge(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    pub(crate) fn mean(&self) -> f64 {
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
