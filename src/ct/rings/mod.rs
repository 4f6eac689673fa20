//! A detector pixel that is wrong at every angle draws a stripe in the sinogram and a ring in the slice.
//!
//! A sample that is round about the axis draws stripes too, but those come in mirrored pairs, and are left alone.

mod dead;
mod dense;
mod steps;

use super::sinogram::Sinogram;
use crate::array::statistics::median;

/// With fewer views, what stays in one place may well be the sample.
const LEAST_VIEWS: usize = 12;
const LEAST_WIDTH: usize = 16;
/// Rings show if the stripes are this many times the noise of a mean over the views, and this share of the sample's
/// high level; or if one stripe has this multiple of that.
const VISIBLE_IN_NOISE: f64 = 4.0;
const VISIBLE_IN_SAMPLE: f64 = 0.002;
const SINGLE_FACTOR: f64 = 5.0;

/// What was taken from a sinogram.
pub(super) struct Removed {
    /// From each detector.
    offsets: Vec<f64>,
    /// How many samples were made NaN.
    dead: usize,
}

impl Removed {
    pub(super) fn were_visible(&self, cleaned: &Sinogram) -> bool {
        let noise = cleaned.noise_level() / (cleaned.angles.len() as f64).sqrt();
        let limit = (VISIBLE_IN_NOISE * noise).max(VISIBLE_IN_SAMPLE * cleaned.high_level());
        let power = self.offsets.iter().map(|offset| offset * offset).sum::<f64>() / cleaned.width as f64;
        self.dead > 0 || power.sqrt() > limit || self.offsets.iter().any(|offset| offset.abs() > SINGLE_FACTOR * limit)
    }
}

pub(super) fn remove(sinogram: &mut Sinogram, centre: f64) -> Removed {
    let width = sinogram.width;
    if sinogram.angles.len() < LEAST_VIEWS || width < LEAST_WIDTH {
        return Removed { offsets: Vec::new(), dead: 0 };
    }
    let noise = sinogram.noise_level();
    let mut offsets = vec![0.0; width];
    let mut subtract = |sinogram: &mut Sinogram, more: Vec<f64>| {
        for row in sinogram.values.chunks_exact_mut(width) {
            row.iter_mut().zip(&more).for_each(|(value, offset)| *value -= *offset as f32);
        }
        offsets.iter_mut().zip(more).for_each(|(offset, more)| *offset += more);
    };
    let mut dead = dead::leave_out_stuck(sinogram);
    let sharp = steps::offsets(sinogram, centre, noise);
    subtract(sinogram, sharp);
    dead += dead::leave_out_lapses(sinogram, centre, noise);
    let faint = dense::offsets(sinogram, centre);
    subtract(sinogram, faint);
    Removed { offsets, dead }
}

/// The median of the sizes of `values` within `reach` of a place.
fn typical(values: &[f64], place: usize, reach: usize) -> f64 {
    median(values[place.saturating_sub(reach)..values.len().min(place + reach + 1)].iter().map(|value| value.abs()))
}

/// The `values` that lie within a sample and a half of a `place`.
fn around(values: &[f64], place: f64) -> impl Iterator<Item = f64> + '_ {
    let [first, end] =
        [(place - 1.5).ceil(), (place + 1.5).floor() + 1.0].map(|at| (at.max(0.0) as usize).min(values.len()));
    values[first..end].iter().copied()
}
