//! Faint stripes at every pixel and of every width, as an imperfect flat field leaves.
//!
//! They lie in the mean over the views, where the sample is too. At each scale, what the sample puts there is about
//! what it puts into the slowest changes with the angle, but for its round parts, and those are even about the axis.
//! So the odd part shows the stripes' power, and a Wiener filter takes their share from both parts.

use std::f64::consts::{PI, SQRT_2};

use crate::array::statistics::median;
use crate::ct::sinogram::Sinogram;

/// Cosines of the angle that stand for the sample.
const MODES: usize = 4;
/// The scales double, up to this many times fewer than there are detectors.
const LEAST_STRIPES: usize = 16;
/// A scale has stripes if the odd part of the mean has this many times the power of every other mode. They may grow by
/// this factor from one scale to the next.
const CLEAR_EXCESS: f64 = 2.4;
const MOST_GROWTH: f64 = 2.5;
/// A power that is judged from only so many stripes is much down to chance, and needs twice that excess.
const FEW_STRIPES: usize = 32;
/// The median square of a normal variable.
const MEDIAN_SQUARE: f64 = 0.455;
/// The even part is the sample's where its local power is this many times that of the stripes.
const CHANCE: f64 = 3.0;
/// So is the odd part at this multiple, as an axis between two pixels leaves some of a sharp rim in it.
const ODD_CHANCE: f64 = 8.0;

/// For each detector.
pub(super) fn offsets(sinogram: &Sinogram, centre: f64) -> Vec<f64> {
    let width = sinogram.width;
    let mut modes = modes(sinogram);
    let mut offsets = vec![0.0; width];
    let mut most_power = f64::INFINITY;
    for spacing in (0..).map(|scale| 1 << scale).take_while(|spacing| LEAST_STRIPES * spacing <= width) {
        let details: Vec<Vec<f64>> = modes.iter_mut().map(|mode| split_off_detail(mode, spacing)).collect();
        let own = &details[0];
        let mirrored: Vec<Option<f64>> =
            (0..width).map(|detector| nearest(own, 2.0 * centre - detector as f64)).collect();
        let part = |detector: usize, sign: f64| mirrored[detector].map(|other| (own[detector] + sign * other) / SQRT_2);
        let odd = |detector: usize| part(detector, -1.0).unwrap_or(own[detector]);
        let others: Vec<f64> =
            (0..width).map(|at| details[1..].iter().map(|mode| mode[at].powi(2)).sum::<f64>() / MODES as f64).collect();
        let of_odd = median((0..width).map(|detector| odd(detector).powi(2))) / MEDIAN_SQUARE;
        let power_of = |mode: &Vec<f64>| median(mode.iter().map(|value| value * value)) / MEDIAN_SQUARE;
        let of_others = details[1..].iter().map(power_of).fold(0.0, f64::max);
        if of_odd <= CLEAR_EXCESS * (1.0 + (FEW_STRIPES * spacing) as f64 / width as f64) * of_others {
            // A detector's blur may hide the finest stripes, but not those of two scales.
            if spacing > 1 {
                break;
            }
            most_power = of_odd;
            continue;
        }
        let power = (of_odd - of_others).min(MOST_GROWTH * most_power);
        most_power = power;
        let even: Vec<f64> = (0..width).map(|detector| part(detector, 1.0).unwrap_or(own[detector])).collect();
        let squares: Vec<f64> = (0..width).map(|at| even[at].powi(2).max(odd(at).powi(2))).collect();
        for (detector, offset) in offsets.iter_mut().enumerate() {
            let whole = power + local_mean(&others, detector, 2 * spacing);
            let local = local_mean(&squares, detector, 2 * spacing);
            let [even_gain, odd_gain] = [CHANCE, ODD_CHANCE].map(|chance| power / whole.max(local / chance));
            *offset += match mirrored[detector] {
                Some(_) => (odd_gain * odd(detector) + even_gain * even[detector]) / SQRT_2,
                None => even_gain * own[detector],
            };
        }
    }
    offsets
}

/// The mean over the views, and its like with each cosine of the angle, scaled to pass noise alike.
fn modes(sinogram: &Sinogram) -> Vec<Vec<f64>> {
    let (angles, values) = (&sinogram.angles, sinogram.bridged());
    let mut order: Vec<usize> = (0..angles.len()).collect();
    order.sort_by(|&a, &b| angles[a].total_cmp(&angles[b]));
    let count = angles.len() as f64;
    let of_mode = |mode: usize| {
        let mut sums = vec![0.0; sinogram.width];
        for (rank, view) in order.iter().enumerate() {
            let cosine = (PI * mode as f64 * (rank as f64 + 0.5) / count).cos();
            let weight = if mode == 0 { 1.0 } else { SQRT_2 * cosine } / count;
            sums.iter_mut()
                .zip(&values[view * sinogram.width..])
                .for_each(|(sum, &value)| *sum += weight * f64::from(value));
        }
        sums
    };
    (0..=MODES).map(of_mode).collect()
}

/// Smooths `values` by a binomial filter with taps this far apart, and returns what that took away.
fn split_off_detail(values: &mut Vec<f64>, spacing: usize) -> Vec<f64> {
    const TAPS: [f64; 5] = [0.0625, 0.25, 0.375, 0.25, 0.0625];
    let last = values.len() as isize - 1;
    // Continued with its slope, which would otherwise be detail at the ends.
    let at = |place: isize| match place.clamp(0, last) {
        end if end == place => values[place as usize],
        end => 2.0 * values[end as usize] - values[(2 * end - place) as usize],
    };
    let smooth =
        |place: isize| TAPS.iter().zip(-2..).map(|(tap, step)| tap * at(place + step * spacing as isize)).sum();
    let smoothed: Vec<f64> = (0..=last).map(smooth).collect();
    let detail = values.iter().zip(&smoothed).map(|(value, smooth)| value - smooth).collect();
    *values = smoothed;
    detail
}

/// Interpolation would weaken the finest stripes.
fn nearest(values: &[f64], place: f64) -> Option<f64> {
    values.get(usize::try_from((place + 0.5).floor() as isize).ok()?).copied()
}

fn local_mean(values: &[f64], place: usize, reach: usize) -> f64 {
    let near = &values[place.saturating_sub(reach)..values.len().min(place + reach + 1)];
    near.iter().sum::<f64>() / near.len() as f64
}
