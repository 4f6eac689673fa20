//! What is darker than the background, which light above it cannot show.

use super::objective::Counts;
use crate::array::Grid;
use crate::array::smoothing::box_mean;

/// Counts are averaged this far each way, and are dark at this many deviations of one count. That is over eight of
/// their mean, and more than a fitted sky is off by.
const REACH: usize = 2;
const DARK: f32 = 2.0;

/// How many of the samples on this `frame` lie in a patch that is clearly darker than the background.
pub(super) fn count(data: &Counts, frame: Grid) -> usize {
    let Counts { counts, background, kinds } = data;
    let excess = |index: usize| kinds[index].max(0.0) * (counts[index] - background[index]) / background[index].sqrt();
    let mut excesses: Vec<f32> = (0..frame.len()).map(excess).collect();
    box_mean(&mut excesses, frame, REACH);
    // A signal has fewer neighbours to average.
    let least = if frame.axes().count() > 1 { -DARK } else { -2.0 * DARK };
    excesses.into_iter().filter(|&excess| excess < least).count()
}
