//! A detector pixel that is off by the same amount at every angle draws a stripe in the sinogram and a ring in the slice.

use rayon::prelude::*;

use super::sinogram::Sinogram;
use crate::array::statistics::median;

/// Stripes up to this fraction of the detector are removed, or up to this many pixels of a small one. Wider ones
/// cannot be told from a round sample.
const DETECTORS_PER_STRIPE: usize = 100;
const NARROWEST_REACH: usize = 2;
/// A stripe shows in each of this many parts of the scan; the rim of a nearly round sample does not.
const SECTORS: usize = 6;

/// Subtracts from each detector the median, over the angles, of how far it stands from the median of its neighbours.
/// Medians leave the sample's own edges alone.
pub(super) fn remove_stripes(sinogram: &mut Sinogram) {
    let width = sinogram.width;
    let values = sinogram.bridged();
    let widest = (width / DETECTORS_PER_STRIPE).max(NARROWEST_REACH);
    let offset = |detector: usize| {
        let reach = widest.min(detector).min(width - 1 - detector);
        let mut near = vec![0.0f32; 2 * reach + 1];
        let excess = |row: &[f32]| {
            // Taking the slope out first lets a stripe stand out on the steep flank of a sample.
            let first = detector - reach;
            let slope = (row[detector + reach] - row[detector - reach]) / (2 * reach).max(1) as f32;
            near.iter_mut().zip(first..).for_each(|(value, t)| *value = row[t] - slope * (t as f32 - detector as f32));
            f64::from(row[detector] - *near.select_nth_unstable_by(reach, f32::total_cmp).1)
        };
        let excesses: Vec<f64> = values.chunks_exact(width).map(excess).collect();
        let sectors: Vec<f64> =
            excesses.chunks(excesses.len().div_ceil(SECTORS)).map(|sector| median(sector.iter().copied())).collect();
        let is_steady = sectors.iter().all(|sector| sector * sectors[0] > 0.0);
        if is_steady { median(sectors) } else { 0.0 }
    };
    let raw: Vec<f64> = (0..width).into_par_iter().map(offset).collect();
    // What neighbours share is the curve of the sample's profile.
    let shared = |detector: usize| {
        median(raw[detector.saturating_sub(widest)..width.min(detector + widest + 1)].iter().copied())
    };
    let offsets: Vec<f32> = (0..width)
        .map(|detector| if raw[detector] == 0.0 { 0.0 } else { (raw[detector] - shared(detector)) as f32 })
        .collect();
    sinogram.values.iter_mut().zip(offsets.iter().cycle()).for_each(|(value, offset)| *value -= offset);
}
