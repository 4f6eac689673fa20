//! Single samples that a stray photon struck. Each would draw a line across the slice.

use super::sinogram::Sinogram;
use crate::array::statistics::median;

/// A zinger stands this many standard deviations of the noise, and this multiple of their own range, beyond its
/// neighbours.
const SIGNIFICANT: f32 = 6.0;
const RANGES: f32 = 1.0;
/// A pore of one pixel takes less than this share of the sample's high level from a ray.
const DEEPEST_PORE: f32 = 0.08;

/// Makes them NaN, and says how many there were. They add counts, and so lower a line integral; a small dense grain
/// raises it in the same way, so that is only taken for a fault with `both_ways`.
pub(super) fn leave_out(sinogram: &mut Sinogram, high_level: f64, both_ways: bool) -> usize {
    let (width, views) = (sinogram.width, sinogram.angles.len());
    if width < 5 || views < 3 {
        return 0;
    }
    let least = (SIGNIFICANT * sinogram.noise_level() as f32).max(DEEPEST_PORE * high_level as f32);
    let step = median(sinogram.angles.windows(2).map(|pair| (pair[1] - pair[0]).abs())).min(1.0);
    let reach = 2 + (step * width as f64 / 2.0) as usize;
    let values = &sinogram.values;
    let mut struck = Vec::new();
    for (view, row) in sinogram.rows().enumerate() {
        for (detector, &own) in row.iter().enumerate() {
            let mirrored = |step: isize| {
                row[(detector as isize + step)
                    .unsigned_abs()
                    .min(2 * (width - 1) - (detector as isize + step).unsigned_abs())]
            };
            for sign in [-1.0, 1.0].into_iter().take(1 + usize::from(both_ways)) {
                let excess = |other: f32| sign * (own - other);
                if !(excess(mirrored(-1)) > least || excess(mirrored(1)) > least) {
                    continue;
                }
                // Of the six neighbours, the nearest in value may have been struck too.
                let [before, after] = [view.abs_diff(1), if view + 1 < views { view + 1 } else { view - 1 }];
                let mut along = [-2, -1, 1, 2].map(|step| excess(mirrored(step)));
                along.sort_unstable_by(f32::total_cmp);
                let is_brief =
                    [before, after].iter().all(|other| excess(values[other * width + detector]) > least / 2.0);
                if is_brief && along[1] > least + RANGES * (along[3] - along[1]) && along[0] > -least {
                    let is_crack =
                        |other: &usize| has_peak(&values[other * width..][..width], detector, reach, sign, along[1]);
                    if ![before, after].iter().any(is_crack) {
                        struck.push(view * width + detector);
                    }
                }
            }
        }
    }
    struck.iter().for_each(|&index| sinogram.values[index] = f32::NAN);
    struck.len()
}

/// A crack or a foil that lies along the rays is as narrow as a zinger, but the next views still show some of its
/// `height`, within the `reach` that the sample moves.
fn has_peak(row: &[f32], detector: usize, reach: usize, sign: f32, height: f32) -> bool {
    const LEAST_SHARE: f32 = 0.3;
    let near = &row[detector.saturating_sub(reach + 3)..row.len().min(detector + reach + 4)];
    near.windows(7).any(|seven| (sign * (seven[3] - seven[0])).min(sign * (seven[3] - seven[6])) > LEAST_SHARE * height)
}
