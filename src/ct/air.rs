//! The air beside the sample, which should have line integrals of 0. A beam that fades, or flats of another
//! brightness, lift all of a view.

use super::sinogram::{Sinogram, mean};

/// The shares of the detector at an end that are tried as air, each with as many pixels again inside it.
const MARGINS: [f64; 2] = [0.04, 0.015];
/// Air is flat to this share of the sample's high level, beyond the noise, and lower than this share. A sample that
/// is much wider than the detector is flat too, but not so low.
const MOST_SLOPE: f64 = 0.006;
const MOST_LEVEL: f64 = 0.25;
/// Less than this share is not worth a correction.
const NOTABLE_LEVEL: f64 = 0.015;
/// In standard errors.
const SIGNIFICANT: f64 = 4.0;

pub(super) struct Air {
    /// For each view, at the middle of the detector.
    levels: Vec<f64>,
    /// From one detector to the next.
    slope: f64,
    /// Of the mean level.
    standard_error: f64,
}

/// The level in each view at one end, and its standard error.
fn at_end(sinogram: &Sinogram, is_last: bool, high_level: f64, noise: f64) -> Option<(Vec<f64>, f64)> {
    let (width, views) = (sinogram.width, sinogram.angles.len() as f64);
    MARGINS.into_iter().find_map(|share| {
        let len = ((share * width as f64).round() as usize).max(2);
        let block = |number: usize| {
            let start = if is_last { width.checked_sub((number + 1) * len)? } else { number * len };
            (8 * len <= width).then(|| sinogram.rows().map(|row| mean(&row[start..][..len])).collect::<Vec<f64>>())
        };
        let (outer, inner) = (block(0)?, block(1)?);
        let steps = || inner.iter().zip(&outer).map(|(inner, outer)| inner - outer);
        let (step, square) = (steps().sum::<f64>() / views, steps().map(|step| step * step).sum::<f64>() / views);
        let error = noise * (2.0 / len as f64).sqrt();
        let is_flat = step.abs() <= MOST_SLOPE * high_level + SIGNIFICANT * error / views.sqrt()
            && square.sqrt() <= MOST_SLOPE * high_level + 2.0 * error;
        let levels: Vec<f64> = inner.iter().zip(&outer).map(|(inner, outer)| (inner + outer) / 2.0).collect();
        (is_flat && (levels.iter().sum::<f64>() / views).abs() < MOST_LEVEL * high_level)
            .then_some((levels, error / 2.0))
    })
}

impl Air {
    /// `None` unless both ends clearly show air, or in a full turn one does. `high_level` is the sample's.
    pub(super) fn of(sinogram: &Sinogram, high_level: f64) -> Option<Self> {
        let noise = sinogram.noise_level();
        let views = sinogram.angles.len() as f64;
        let (levels, slope, error) = match [false, true].map(|is_last| at_end(sinogram, is_last, high_level, noise)) {
            [Some((first, error)), Some((last, other))] => {
                let rise = last.iter().zip(&first).map(|(last, first)| last - first).sum::<f64>() / views;
                let levels = last.iter().zip(&first).map(|(last, first)| (last + first) / 2.0).collect();
                (levels, rise / sinogram.width as f64, error.hypot(other) / 2.0)
            }
            [Some((levels, error)), None] | [None, Some((levels, error))] if sinogram.is_full_turn() => {
                (levels, 0.0, error)
            }
            _ => return None,
        };
        Some(Self { levels: smoothed(levels, error), slope, standard_error: error / views.sqrt() })
    }

    /// The least and the greatest level, if some are far from 0.
    pub(super) fn notable_range(&self, high_level: f64) -> Option<[f64; 2]> {
        let range =
            self.levels.iter().fold([f64::MAX, f64::MIN], |[low, high], &level| [low.min(level), high.max(level)]);
        let size = (self.levels.iter().map(|level| level * level).sum::<f64>() / self.levels.len() as f64).sqrt();
        (size > NOTABLE_LEVEL * high_level + SIGNIFICANT * self.standard_error).then_some(range)
    }

    pub(super) fn subtract(&self, sinogram: &mut Sinogram) {
        let middle = (sinogram.width - 1) as f64 / 2.0;
        for (row, level) in sinogram.values.chunks_exact_mut(sinogram.width).zip(&self.levels) {
            for (detector, value) in row.iter_mut().enumerate() {
                *value -= (level + self.slope * (detector as f64 - middle)) as f32;
            }
        }
    }
}

/// A straight line through the views, and as much of the rest as is not their `error`.
fn smoothed(levels: Vec<f64>, error: f64) -> Vec<f64> {
    let count = levels.len() as f64;
    let time = |view: usize| view as f64 - (count - 1.0) / 2.0;
    let mean = levels.iter().sum::<f64>() / count;
    let spread = (count * (count * count - 1.0) / 12.0).max(1.0);
    let trend = levels.iter().enumerate().map(|(view, level)| time(view) * level).sum::<f64>() / spread;
    let rest: Vec<f64> = levels.iter().enumerate().map(|(view, level)| level - mean - trend * time(view)).collect();
    let variance = rest.iter().map(|rest| rest * rest).sum::<f64>() / count;
    let kept = if variance > error * error { 1.0 - error * error / variance } else { 0.0 };
    rest.iter().enumerate().map(|(view, rest)| mean + trend * time(view) + kept * rest).collect()
}
