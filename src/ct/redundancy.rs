//! What each ray counts for in a filtered back-projection.
//!
//! A line may be measured twice, from opposite sides. Each of the two rays has a say that fades out towards the ends of
//! the scan and of the detector, and gets its share of the sum (Noo and others, 2002). A step would leave a streak.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::geometry::Geometry;
use crate::array::statistics::median;

/// A view stands for no more than this many typical steps, so that the ends of a limited range do not streak.
const MOST_STEPS: f64 = 2.0;
/// A gap of more than this many even steps is where a short scan ends.
const LEAST_GAP_STEPS: f64 = 3.0;
/// The say of a view fades over this many radians at each end of it.
const FADE: f64 = 0.5;

/// For each sample of a sinogram, in radians.
pub(super) fn weights(geometry: &Geometry, is_half_acquisition: bool) -> Vec<f32> {
    let Geometry { width, centre, ref angles, distance } = *geometry;
    if distance.is_none() && !is_half_acquisition {
        return shares(angles, PI).into_iter().flat_map(|share| std::iter::repeat_n(share as f32, width)).collect();
    }
    let rise = |share: f64| (FRAC_PI_2 * share.clamp(0.0, 1.0)).sin().powi(2);
    let arc = arc(angles);
    let of_view = |angle: f64| {
        arc.map_or(1.0, |[start, length]| {
            let along = (angle - start).rem_euclid(TAU);
            rise(along.min(length - along) / FADE)
        })
    };
    let [near, far] = geometry.reaches();
    let towards_far_end = if 2.0 * centre < width as f64 { 1.0 } else { -1.0 };
    let of_detector = |offset: f64| {
        if is_half_acquisition { rise((near + towards_far_end * offset) / (2.0 * near.min(far - near))) } else { 1.0 }
    };
    let mut weights = Vec::with_capacity(angles.len() * width);
    for (&angle, share) in angles.iter().zip(shares(angles, TAU)) {
        weights.extend((0..width).map(|detector| {
            let offset = detector as f64 - centre;
            let fan = distance.map_or(0.0, |distance| (offset / distance).atan());
            let own = of_view(angle) * of_detector(offset);
            let opposite = of_view(angle + PI - 2.0 * fan) * of_detector(-offset);
            if own > 0.0 { (share * own / (own + opposite)) as f32 } else { 0.0 }
        }));
    }
    weights
}

/// The start and the length of the arc that the views stand for, unless it is a full turn.
fn arc(angles: &[f64]) -> Option<[f64; 2]> {
    let mut sorted: Vec<f64> = angles.iter().map(|angle| angle.rem_euclid(TAU)).collect();
    sorted.sort_by(f64::total_cmp);
    sorted.push(sorted[0] + TAU);
    let gap = sorted.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])))?;
    let length = TAU - (gap[1] - gap[0]);
    let step = length / (angles.len() - 1).max(1) as f64;
    (gap[1] - gap[0] > LEAST_GAP_STEPS * step).then(|| [gap[1] - step / 2.0, length + step])
}

/// The part of a `period` that each view stands for. Views of one direction share it equally.
fn shares(angles: &[f64], period: f64) -> Vec<f64> {
    /// Radians within which two views are the same, but for rounding.
    const SAME: f64 = 1e-6;
    let direction = |view: usize| (angles[view] + SAME).rem_euclid(period);
    let mut order: Vec<usize> = (0..angles.len()).collect();
    order.sort_by(|&a, &b| direction(a).total_cmp(&direction(b)));
    let groups: Vec<&[usize]> = order.chunk_by(|&a, &b| direction(b) - direction(a) < SAME).collect();
    let next = |group: usize| groups.get(group + 1).map_or(direction(order[0]) + period, |next| direction(next[0]));
    let gaps: Vec<f64> = (0..groups.len()).map(|group| next(group) - direction(groups[group][0])).collect();
    let widest = MOST_STEPS * median(gaps.iter().copied()).max(period / groups.len() as f64);
    let mut shares = vec![0.0; angles.len()];
    for (group, views) in groups.iter().enumerate() {
        let around = gaps[group].min(widest) + gaps[(group + gaps.len() - 1) % gaps.len()].min(widest);
        views.iter().for_each(|&view| shares[view] = around / (2 * views.len()) as f64);
    }
    shares
}
