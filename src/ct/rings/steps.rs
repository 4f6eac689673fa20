//! Stripes with sharp edges, of any width: a step that is the same in every view, and soon another that undoes it.

use rayon::prelude::*;

use super::{around, typical};
use crate::array::statistics::median;
use crate::ct::sinogram::Sinogram;

/// A step shows in all but one of this many parts of the scan, with at least this share of its size. The rim of a
/// nearly round sample does not.
const SECTORS: usize = 6;
const LEAST_SHARE: f64 = 0.45;
/// It is this many times the noise of a sector's median, and the typical step within this many detectors.
const SIGNIFICANT: f64 = 2.5;
const OUTSTANDING: f64 = 6.0;
const NEIGHBOURS: usize = 12;
/// A stripe is no wider than this share of the detector, or this many pixels, and ends where no more than this share
/// of its height is left.
const WIDEST_SHARE: f64 = 0.1;
const WIDEST_PIXELS: usize = 10;
const CLOSED: f64 = 0.35;

/// For each detector.
pub(super) fn offsets(sinogram: &Sinogram, centre: f64, noise: f64) -> Vec<f64> {
    let width = sinogram.width;
    // The step before a detector, less the sample's slope there. The steps next to it may be the stripe's too.
    let step = |row: &[f32], detector: usize| {
        let difference = |at: isize| {
            let at = (detector as isize + at).clamp(1, width as isize - 1) as usize;
            row[at] - row[at - 1]
        };
        if detector == 0 { 0.0 } else { difference(0) - median_of([-2, -1, 0, 1, 2].map(difference)) }
    };
    let sectors = sector_medians(sinogram, SECTORS, step);
    let steps: Vec<f64> = (0..width).map(|detector| median(sectors.iter().map(|sector| sector[detector]))).collect();
    let least = SIGNIFICANT * 2.0 * noise / (sinogram.angles.len() as f64 / SECTORS as f64).sqrt();
    let is_steady = |detector: usize| {
        sectors.iter().filter(|sector| sector[detector] / steps[detector] > LEAST_SHARE).count() + 1 >= SECTORS
    };
    let is_edge = |detector: usize| {
        let size = steps[detector];
        size.abs() > least
            && is_steady(detector)
            && size.abs() > OUTSTANDING * typical(&steps, detector, NEIGHBOURS)
            && !is_mirrored(&steps, detector, centre)
    };
    let widest = ((WIDEST_SHARE * width as f64) as usize).max(WIDEST_PIXELS);
    let mut offsets = vec![0.0; width];
    let mut start = 0;
    while start < width {
        let heights =
            if is_edge(start) { stripe_from(&steps[start..width.min(start + widest + 1)]) } else { Vec::new() };
        offsets[start..][..heights.len()].copy_from_slice(&heights);
        start += heights.len() + 1;
    }
    offsets
}

/// A stripe on the axis is its own mirror image, and is taken for a fault all the same.
fn is_mirrored(steps: &[f64], detector: usize, centre: f64) -> bool {
    let mirror = 2.0 * centre + 1.0 - detector as f64;
    (mirror - detector as f64).abs() > 3.0 && around(steps, mirror).any(|other| -other / steps[detector] > LEAST_SHARE)
}

/// The heights of the stripe that the first of these steps begins; none if no later step ends it.
fn stripe_from(steps: &[f64]) -> Vec<f64> {
    let mut heights = Vec::new();
    let (mut height, mut highest) = (0.0, 0.0f64);
    for &step in steps {
        if step.abs() > CLOSED / 2.0 * steps[0].abs() {
            height += step;
        }
        highest = highest.max(height.abs());
        if height.abs() < CLOSED * highest {
            // What the two edges do not agree on is shared out between them.
            return heights.into_iter().map(|own: f64| own - height / 2.0).collect();
        }
        heights.push(height);
    }
    Vec::new()
}

/// For each of so many `sectors` of the scan, the median of `rule(row, detector)` at each detector.
fn sector_medians(sinogram: &Sinogram, sectors: usize, rule: impl Fn(&[f32], usize) -> f32 + Sync) -> Vec<Vec<f64>> {
    /// More views than this add little to a sector's median.
    const ENOUGH_VIEWS: usize = 32;
    let (values, width, views) = (sinogram.bridged(), sinogram.width, sinogram.angles.len());
    let of_sector = |sector: usize| {
        let rows = values[sector * views / sectors * width..(sector + 1) * views / sectors * width].chunks_exact(width);
        let rows = rows.step_by((views / sectors).div_ceil(ENOUGH_VIEWS));
        (0..width).map(|detector| median(rows.clone().map(|row| rule(row, detector).into()))).collect()
    };
    (0..sectors).into_par_iter().map(of_sector).collect()
}

fn median_of<const N: usize>(mut values: [f32; N]) -> f32 {
    values.sort_unstable_by(f32::total_cmp);
    (values[(N - 1) / 2] + values[N / 2]) / 2.0
}
