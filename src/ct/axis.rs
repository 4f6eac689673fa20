//! Finds the rotation axis.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::sinogram::Sinogram;
use crate::array::statistics::median;
use crate::evidence::search::vertex;

/// A projection can be interpolated from neighbours this many degrees apart well enough to beat the centroids.
const CLOSE_DEGREES: f64 = 3.0;
/// When the centroids are of no use, neighbours this far apart are better than nothing.
const USABLE_DEGREES: f64 = 20.0;
/// Seams that are compared, of the many that a full turn has.
const MOST_SEAMS: usize = 24;
/// The least share of the detector that a projection and its opposite must both cover.
const LEAST_OVERLAP: f64 = 0.15;
const LEAST_OVERLAP_OF_FULL_TURN: f64 = 0.04;
const LEAST_DETECTORS: usize = 8;
/// Centroids that give the axis to this many pixels refine that of the seams, if they agree to this many.
const PRECISE: f64 = 0.05;
const AGREEING: f64 = 0.6;
/// Two matches that are this many pixels apart are not the same one.
const ELSEWHERE: f64 = 3.0;
/// A fan's rays are matched with their opposites in no more views than this.
const MOST_FAN_VIEWS: usize = 48;
/// A match must be this many standard deviations better than those of unrelated rows, or this share as bad.
const SIGNIFICANT: f64 = 3.5;
const CLEAR_MATCH: f64 = 0.3;
/// Projections are averaged over the first number of detectors either way, so that noise does not decide, and their
/// trend over the second is taken out, so that an uneven beam does not. Noisier data need the coarser scales.
const SCALES: [[usize; 2]; 3] = [[2, 12], [6, 40], [12, 200]];
/// With a worse condition, the angles span too little to tell the axis from the sample's own offset.
const WORST_CONDITION: f64 = 1e4;

/// The median of the axes that `sinograms` show, with a point source at this `distance` if there is one.
pub(super) fn find(sinograms: &[Sinogram], distance: Option<f64>) -> Option<f64> {
    let centre = median(sinograms.iter().filter_map(|sinogram| match distance {
        Some(distance) => by_opposite_rays(sinogram, distance),
        None => of_slice(sinogram),
    }));
    centre.is_finite().then(|| (centre * 1e3).round() / 1e3)
}

fn of_slice(sinogram: &Sinogram) -> Option<f64> {
    let far_end = (sinogram.width - 1) as f64;
    let values = sinogram.bridged();
    let rows: Vec<&[f32]> = values.chunks_exact(sinogram.width).collect();
    let by_seams = |degrees: f64| {
        let seams = seams(&sinogram.angles, degrees.to_radians());
        SCALES.into_iter().find_map(|scale| by_opposites(&rows, &seams, scale, least_overlap(sinogram)))
    };
    let mut centre = by_seams(CLOSE_DEGREES);
    // The seams are free of an uneven beam, but without their trend they may match a round sample in a wrong place.
    if sinogram.is_full_turn()
        && let Some(found) = by_opposite_rays(sinogram, f64::INFINITY)
        && centre.is_none_or(|centre| (found - centre).abs() > ELSEWHERE)
    {
        centre = Some(found);
    }
    if !sinogram.ends_in_sample(0.0).contains(&true)
        && let Some((found, error)) = by_centroids(&rows, &sinogram.angles, sinogram.edges())
        && centre.is_none_or(|centre| error < PRECISE && (found - centre).abs() < AGREEING)
    {
        centre = Some(found);
    }
    centre.or_else(|| by_seams(USABLE_DEGREES)).filter(|centre| (0.0..=far_end).contains(centre))
}

/// In detectors.
fn least_overlap(sinogram: &Sinogram) -> usize {
    let share = if sinogram.is_full_turn() { LEAST_OVERLAP_OF_FULL_TURN } else { LEAST_OVERLAP };
    ((share * sinogram.width as f64) as usize).max(LEAST_DETECTORS.min(sinogram.width / 4)).max(1)
}

/// The centroid of a whole sample runs along C + a cos θ + b sin θ. Gives C and about its error, which includes that of
/// air whose level differs between the `edges`.
fn by_centroids(rows: &[&[f32]], angles: &[f64], [first, last]: [f64; 2]) -> Option<(f64, f64)> {
    let (air, width) = ((first + last) / 2.0, rows[0].len() as f64);
    let middle = (width - 1.0) / 2.0;
    let moment = |row: &[f32], power: i32| -> f64 {
        row.iter().enumerate().map(|(t, &value)| (t as f64 - middle).powi(power) * (f64::from(value) - air)).sum()
    };
    let mass = rows.iter().map(|row| moment(row, 0)).sum::<f64>() / rows.len() as f64;
    let points: Vec<(Vector3<f64>, f64)> = rows
        .iter()
        .zip(angles)
        .map(|(row, angle)| (Vector3::new(1.0, angle.cos(), angle.sin()), moment(row, 1) / mass))
        .collect();
    let normal: Matrix3<f64> = points.iter().map(|(shape, _)| shape * shape.transpose()).sum();
    let eigenvalues = normal.symmetric_eigenvalues();
    if eigenvalues.max() >= WORST_CONDITION * eigenvalues.min() {
        return None;
    }
    let inverse = normal.try_inverse()?;
    let curve = inverse * points.iter().map(|(shape, centroid)| shape * *centroid).sum::<Vector3<f64>>();
    let misfit: f64 = points.iter().map(|(shape, centroid)| (shape.dot(&curve) - centroid).powi(2)).sum();
    let chance = (misfit / (points.len() as f64 - 3.0).max(1.0) * inverse[0]).sqrt();
    Some((middle + curve[0], chance.hypot((last - first) * width * width / 12.0 / mass)))
}

/// The ray at angle β and fan angle γ is also that at β + π − 2γ and −γ.
fn by_opposite_rays(sinogram: &Sinogram, distance: f64) -> Option<f64> {
    let (width, values) = (sinogram.width, sinogram.bridged());
    let mut views: Vec<(f64, usize)> = sinogram.angles.iter().map(|angle| angle.rem_euclid(TAU)).zip(0..).collect();
    views.sort_by(|a, b| a.0.total_cmp(&b.0));
    let around =
        [&[(views[views.len() - 1].0 - TAU, views[views.len() - 1].1)], &views[..], &[(views[0].0 + TAU, views[0].1)]]
            .concat();
    // For each view and each doubled offset from the axis: the two views around the opposite ray, and the second's share.
    let opposite = |angle: f64, doubled: usize| {
        let offset = (doubled as f64 - (width - 1) as f64) / 2.0;
        let wanted = (angle + PI - 2.0 * (offset / distance).atan()).rem_euclid(TAU);
        let after = around.partition_point(|view| view.0 <= wanted).clamp(1, around.len() - 1);
        let [(from, before), (to, after)] = [around[after - 1], around[after]];
        (to - from <= USABLE_DEGREES.to_radians()).then(|| (before, after, ((wanted - from) / (to - from)) as f32))
    };
    let with_opposites = |&(angle, view): &(f64, usize)| {
        let opposites: Vec<_> = (0..2 * width - 1).map(|doubled| opposite(angle, doubled)).collect();
        opposites.iter().any(Option::is_some).then_some((view, opposites))
    };
    let all: Vec<_> =
        views.iter().step_by(views.len().div_ceil(8 * MOST_FAN_VIEWS)).filter_map(with_opposites).collect();
    let mismatch = |double: usize| {
        let (mut misfit, mut sums) = (0.0, [0.0; 3]);
        for (view, opposites) in all.iter().step_by(all.len().div_ceil(MOST_FAN_VIEWS).max(1)) {
            for t in (double + 1).saturating_sub(width)..(double + 1).min(width) {
                let Some((before, after, share)) = opposites[2 * t + width - 1 - double] else { continue };
                let [before, after] = [before, after].map(|view| values[view * width + double - t]);
                let [own, other] = [values[view * width + t], before + share * (after - before)].map(f64::from);
                misfit += (own - other).powi(2);
                sums = [sums[0] + 2.0, sums[1] + own + other, sums[2] + own * own + other * other];
            }
        }
        (double as f64 / 2.0, misfit / (sums[2] - sums[1] * sums[1] / sums[0]))
    };
    let least = least_overlap(sinogram);
    let points: Vec<(f64, f64)> =
        (least..(2 * width - 1).saturating_sub(least)).into_par_iter().map(mismatch).collect();
    let best = dips(&points).min_by(|a, b| a[1].1.total_cmp(&b[1].1))?;
    (best[1].1 < CLEAR_MATCH).then(|| vertex([best[0], best[1], best[2]]))
}

/// The local minima of a curve, each between its neighbours.
fn dips(points: &[(f64, f64)]) -> impl Iterator<Item = &[(f64, f64)]> {
    points.windows(3).filter(|three| three[1].1 <= three[0].1.min(three[2].1))
}

/// Three views in a row, some of them the mirror images of projections half a turn away: each has its row, whether
/// it is mirrored, and its weight in their second difference.
type Seam = [(usize, bool, f32); 3];

fn seams(angles: &[f64], widest_gap: f64) -> Vec<Seam> {
    let view = |row: usize, mirrored: bool| ((angles[row] + PI * f64::from(mirrored)).rem_euclid(TAU), row, mirrored);
    let mut views: Vec<(f64, usize, bool)> =
        (0..angles.len()).flat_map(|row| [view(row, false), view(row, true)]).collect();
    views.sort_by(|a, b| a.0.total_cmp(&b.0));
    views.extend(views[..2].iter().map(|&(angle, row, mirrored)| (angle + TAU, row, mirrored)).collect::<Vec<_>>());
    let seam = |three: &[(f64, usize, bool)]| {
        let before = three[1].0 - three[0].0;
        let after = three[2].0 - three[1].0;
        let share = if before + after > 0.0 { (before / (before + after)) as f32 } else { 0.5 };
        let weights = [share - 1.0, 1.0, -share];
        let mirrored_weight: f32 = (0..3).filter(|&view| three[view].2).map(|view| weights[view]).sum();
        // Each seam appears twice, once mirrored as a whole.
        (!three[1].2 && mirrored_weight.abs() > 0.25 && before.max(after) <= widest_gap)
            .then(|| [0, 1, 2].map(|view| (three[view].1, three[view].2, weights[view])))
    };
    let all: Vec<Seam> = views.windows(3).filter_map(seam).collect();
    all.iter().step_by(all.len().div_ceil(MOST_SEAMS).max(1)).copied().collect()
}

/// A projection is the mirror image, about the axis, of the one half a turn away.
fn by_opposites(rows: &[&[f32]], seams: &[Seam], [smoothing, trend]: [usize; 2], least: usize) -> Option<f64> {
    let width = rows[0].len();
    let combined = |seam: &Seam, mirrored: bool| -> Vec<f64> {
        let at = |t: usize| {
            seam.iter()
                .filter(|view| view.1 == mirrored)
                .map(|&(row, _, weight)| f64::from(weight * rows[row][t]))
                .sum::<f64>()
        };
        let values: Vec<f64> = (0..width).map(at).collect();
        let mean = |t: usize, reach: usize| {
            let reach = reach.min(t).min(width - 1 - t);
            values[t - reach..=t + reach].iter().sum::<f64>() / (2 * reach + 1) as f64
        };
        (0..width).map(|t| mean(t, smoothing) - mean(t, trend)).collect()
    };
    let sides: Vec<[Vec<f64>; 2]> =
        seams.iter().map(|seam| [false, true].map(|mirrored| combined(seam, mirrored))).collect();
    // The mismatch for an axis at half of `double`, over the variance of what is compared.
    let mismatch = |double: usize| {
        let overlap = (double + 1).saturating_sub(width)..(double + 1).min(width);
        let (mut misfit, mut variance) = (0.0, 0.0);
        for [plain, mirrored] in &sides {
            let level = plain[overlap.clone()].iter().sum::<f64>() / overlap.len() as f64;
            for t in overlap.clone() {
                misfit += (plain[t] + mirrored[double - t]).powi(2);
                variance += (plain[t] - level).powi(2) + (mirrored[double - t] + level).powi(2);
            }
        }
        (double as f64 / 2.0, misfit / variance)
    };
    let points: Vec<(f64, f64)> = (least..(2 * width - 1).saturating_sub(least)).map(mismatch).collect();
    // Unrelated rows give 1, give or take the root of how many independent samples they share.
    let significance = |(centre, mismatch): (f64, f64)| {
        let overlap = 2.0 * centre.min((width - 1) as f64 - centre);
        (1.0 - mismatch) * (overlap * sides.len().div_ceil(2) as f64 / (smoothing + 1) as f64).sqrt()
    };
    let best = dips(&points).max_by(|a, b| significance(a[1]).total_cmp(&significance(b[1])))?;
    (significance(best[1]) > SIGNIFICANT || best[1].1 < CLEAR_MATCH).then(|| vertex([best[0], best[1], best[2]]))
}
