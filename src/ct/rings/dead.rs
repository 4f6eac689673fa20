//! Pixels that no offset mends, and that are left out: those that are stuck, and those that lapse for part of the scan.

use super::{around, typical};
use crate::array::statistics::median;
use crate::ct::sinogram::Sinogram;

/// A pixel is stuck, or flickers, if it changes from view to view by this factor less, or more, than its neighbours.
const UNLIKE: f64 = 5.0;
const NEIGHBOURS: usize = 5;
/// A lapse lasts at least so many of these parts of the scan, each of at least so many views.
const SECTORS: usize = 16;
const LEAST_SECTORS: usize = 3;
const LEAST_VIEWS: usize = 3;
/// It is this many times the noise of a sector's mean and the typical height nearby, and this share of the sample's
/// high level.
const SIGNIFICANT: f64 = 6.0;
const OUTSTANDING: f64 = 8.0;
const LEAST_SHARE: f64 = 0.005;
/// It is at most this wide. A thin wall of the sample also dwells on a pixel, but bends the row beside it by more than
/// this share of its height.
const WIDEST: usize = 3;
const MOST_BEND: f64 = 0.3;

/// Says how many samples that was.
pub(super) fn leave_out_stuck(sinogram: &mut Sinogram) -> usize {
    let (width, values) = (sinogram.width, &sinogram.values);
    let change = |detector: usize| {
        let column = || values[detector..].iter().step_by(width);
        let changes = column().zip(column().skip(1)).map(|(own, next)| f64::from(own - next).abs());
        median(changes.filter(|change| change.is_finite())).max(0.0)
    };
    let changes: Vec<f64> = (0..width).map(change).collect();
    let is_stuck = |detector: &usize| {
        let sides =
            [detector.saturating_sub(NEIGHBOURS)..*detector, detector + 1..width.min(detector + 1 + NEIGHBOURS)];
        let [left, right] = sides.map(|side| median(changes[side].iter().copied()));
        UNLIKE * changes[*detector] < left.min(right)
            || (changes[*detector] > UNLIKE * left.max(right) && left.min(right) > 0.0)
    };
    let stuck: Vec<usize> = (1..width - 1).filter(is_stuck).collect();
    stuck.into_iter().map(|detector| leave_out(sinogram, detector, 0..sinogram.angles.len())).sum()
}

/// Says how many samples that was.
pub(super) fn leave_out_lapses(sinogram: &mut Sinogram, centre: f64, noise: f64) -> usize {
    let (width, views) = (sinogram.width, sinogram.angles.len());
    let count = SECTORS.min(views / LEAST_VIEWS);
    let values = sinogram.bridged();
    let views_of = |sector: usize| sector * views / count..(sector + 1) * views / count;
    let mean_row = |sector: usize| {
        let mut sums = vec![0.0; width];
        for view in views_of(sector) {
            sums.iter_mut().zip(&values[view * width..]).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        sums.into_iter().map(|sum| sum / views_of(sector).len() as f64).collect::<Vec<_>>()
    };
    let rows: Vec<Vec<f64>> = (0..count).map(mean_row).collect();
    let least = (SIGNIFICANT * noise / (views as f64 / count as f64).sqrt()).max(LEAST_SHARE * sinogram.high_level());
    let mut dead = 0;
    for len in 1..=WIDEST {
        let heights: Vec<Vec<f64>> =
            rows.iter().map(|row| (0..width).map(|first| height(row, first, len)).collect()).collect();
        for first in 2..width - len - 1 {
            let mirror = 2.0 * centre - (first + len - 1) as f64;
            let is_off = |(row, heights): (&Vec<f64>, &Vec<f64>)| {
                let height = heights[first];
                height.abs() > least
                    && bend(row, first, len) < MOST_BEND * height.abs()
                    && height.abs() > OUTSTANDING * typical(heights, first, 2 * NEIGHBOURS)
                    && ((mirror - first as f64).abs() < 3.0
                        || around(heights, mirror).all(|other| other / height < 0.5))
            };
            let off: Vec<bool> = rows.iter().zip(&heights).map(is_off).collect();
            if off.windows(LEAST_SECTORS).any(|run| !run.contains(&false)) {
                // A lapse begins and ends anywhere in the sectors beside it, and the sample's edges hide some of it.
                let is_like = |sector: usize| heights[sector][first].abs() > least;
                let is_near = |sector: &usize| (sector.saturating_sub(1)..count.min(sector + 2)).any(|near| off[near]);
                for sector in (0..count).filter(|sector| is_near(sector) || is_like(*sector)) {
                    dead += (first..first + len)
                        .map(|detector| leave_out(sinogram, detector, views_of(sector)))
                        .sum::<usize>();
                }
            }
        }
    }
    dead
}

/// By how much `len` samples all stand above, or all below, the line between their neighbours.
fn height(row: &[f64], first: usize, len: usize) -> f64 {
    let Some([before, inside @ .., after]) = first.checked_sub(1).and_then(|start| row.get(start..=first + len)) else {
        return 0.0;
    };
    let excess = |(at, value): (usize, &f64)| value - before - (after - before) * (at + 1) as f64 / (len + 1) as f64;
    let nearer_zero = |a: f64, b: f64| if a * b <= 0.0 { 0.0 } else { a.abs().min(b.abs()).copysign(a) };
    inside.iter().enumerate().map(excess).reduce(nearer_zero).unwrap_or(0.0)
}

/// How far the next neighbours lie off that line.
fn bend(row: &[f64], first: usize, len: usize) -> f64 {
    let (before, after) = (row[first - 1], row[first + len]);
    let slope = (after - before) / (len + 1) as f64;
    (row[first - 2] - before + slope).abs().max((row[first + len + 1] - after - slope).abs())
}

fn leave_out(sinogram: &mut Sinogram, detector: usize, views: std::ops::Range<usize>) -> usize {
    let width = sinogram.width;
    views.filter(|view| !std::mem::replace(&mut sinogram.values[view * width + detector], f32::NAN).is_nan()).count()
}
