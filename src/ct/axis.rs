//! Finds the rotation axis.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};

use super::sinogram::Sinogram;
use crate::array::statistics::median;
use crate::evidence::search::vertex;
use crate::warning::Warning;

/// A projection can be interpolated from neighbours this many degrees apart well enough to beat the centroids.
const CLOSE_DEGREES: f64 = 3.0;
/// When the centroids are of no use, neighbours this far apart are better than nothing.
const USABLE_DEGREES: f64 = 20.0;
/// Seams that are compared, of the many that a full turn has.
const MOST_SEAMS: usize = 24;
/// The least share of the detector that a projection and its opposite must both cover.
const LEAST_OVERLAP: f64 = 0.15;
/// A match must be this many standard deviations better than those of unrelated rows, or this share as bad.
const SIGNIFICANT: f64 = 3.5;
const CLEAR_MATCH: f64 = 0.3;
/// Projections are averaged over the first number of detectors either way, so that noise does not decide, and their
/// trend over the second is taken out, so that an uneven beam does not. Noisier data need the coarser scales.
const SCALES: [[usize; 2]; 3] = [[2, 12], [6, 40], [12, 200]];
/// With a worse condition, the angles span too little to tell the axis from the sample's own offset.
const WORST_CONDITION: f64 = 1e4;

/// The median of the axes that `sinograms` show.
pub(super) fn find(sinograms: &[Sinogram], warnings: &mut Vec<Warning>) -> f64 {
    let centre = median(sinograms.iter().filter_map(of_slice));
    if centre.is_nan() {
        let message = "the data do not show the rotation axis, and the detector's middle was taken; give --center";
        warnings.push(Warning::new("center_unsure", message));
        return (sinograms[0].width - 1) as f64 / 2.0;
    }
    (centre * 1e3).round() / 1e3
}

fn of_slice(sinogram: &Sinogram) -> Option<f64> {
    let far_end = (sinogram.width - 1) as f64;
    let values = sinogram.bridged();
    let rows: Vec<&[f32]> = values.chunks_exact(sinogram.width).collect();
    let by_seams = |degrees: f64| {
        let seams = seams(&sinogram.angles, degrees.to_radians());
        SCALES.into_iter().find_map(|scale| by_opposites(&rows, &seams, scale))
    };
    let mut centre = by_seams(CLOSE_DEGREES);
    if centre.is_none() && !sinogram.is_truncated(0.0) && !sinogram.is_truncated(far_end) {
        let [first, last] = sinogram.edges();
        centre = by_centroids(&rows, &sinogram.angles, (first + last) / 2.0);
    }
    centre.or_else(|| by_seams(USABLE_DEGREES)).filter(|centre| (0.0..=far_end).contains(centre))
}

/// The centroid of a whole sample runs along C + a cos θ + b sin θ.
fn by_centroids(rows: &[&[f32]], angles: &[f64], air: f64) -> Option<f64> {
    let mut normal = Matrix3::zeros();
    let mut pull = Vector3::zeros();
    let mut mass = 0.0;
    let middle = (rows[0].len() - 1) as f64 / 2.0;
    for (row, angle) in rows.iter().zip(angles) {
        let shape = Vector3::new(1.0, angle.cos(), angle.sin());
        normal += shape * shape.transpose();
        pull += shape
            * row.iter().enumerate().map(|(t, &value)| (t as f64 - middle) * (f64::from(value) - air)).sum::<f64>();
        mass += row.iter().map(|&value| f64::from(value) - air).sum::<f64>() / rows.len() as f64;
    }
    let eigenvalues = normal.symmetric_eigenvalues();
    if eigenvalues.max() >= WORST_CONDITION * eigenvalues.min() {
        return None;
    }
    Some(middle + (normal.try_inverse()? * pull)[0] / mass)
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
fn by_opposites(rows: &[&[f32]], seams: &[Seam], [smoothing, trend]: [usize; 2]) -> Option<f64> {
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
    let least = ((LEAST_OVERLAP * width as f64) as usize).max(1);
    let points: Vec<(f64, f64)> = (least..(2 * width - 1).saturating_sub(least)).map(mismatch).collect();
    // Unrelated rows give 1, give or take the root of how many independent samples they share.
    let significance = |(centre, mismatch): (f64, f64)| {
        let overlap = 2.0 * centre.min((width - 1) as f64 - centre);
        (1.0 - mismatch) * (overlap * sides.len().div_ceil(2) as f64 / (smoothing + 1) as f64).sqrt()
    };
    let dips = points.windows(3).filter(|three| three[1].1 <= three[0].1.min(three[2].1));
    let best = dips.max_by(|a, b| significance(a[1]).total_cmp(&significance(b[1])))?;
    (significance(best[1]) > SIGNIFICANT || best[1].1 < CLEAR_MATCH).then(|| vertex([best[0], best[1], best[2]]))
}
