//! The line integrals of one slice, and what can be seen from them at a glance.

use std::f64::consts::{PI, TAU};

use crate::array::Grid;
use crate::array::gaps::{self, Ends};
use crate::array::statistics::{median, quantile};
use crate::warning::Warning;

/// The share of the detector at each end that should see only air.
const EDGE_SHARE: f64 = 0.02;
/// An edge above this share of the sinogram's high values is inside the sample.
const TRUNCATED_SHARE: f64 = 0.08;
/// A sample that covers little of the detector is judged by this share of its peak.
const SMALL_SAMPLE_SHARE: f64 = 0.5;
/// The noise is measured in no more rows than this.
const ENOUGH_ROWS: usize = 128;
/// Every projection has the same sum. If columns keep theirs this many times better than rows, they are the projections.
const TRANSPOSED_RATIO: f64 = 4.0;
/// The median absolute second difference of unit noise: 0.6745·√6.
const MEDIAN_CURVATURE: f64 = 1.652;

#[derive(Clone)]
pub(super) struct Sinogram {
    /// Row after row; NaN is missing.
    pub(super) values: Vec<f32>,
    pub(super) width: usize,
    /// In radians.
    pub(super) angles: Vec<f64>,
}

pub(super) fn mean<'a>(values: impl IntoIterator<Item = &'a f32>) -> f64 {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let (sum, count) = finite.fold((0.0, 0.0), |(sum, count), &value| (sum + f64::from(value), count + 1.0));
    if count > 0.0 { sum / count } else { 0.0 }
}

impl Sinogram {
    pub(super) fn rows(&self) -> impl Iterator<Item = &[f32]> + Clone {
        self.values.chunks_exact(self.width)
    }

    pub(super) fn grid(&self) -> Grid {
        Grid([1, self.angles.len(), self.width])
    }

    /// How many values are missing.
    pub(super) fn gaps(&self) -> usize {
        self.values.iter().filter(|value| value.is_nan()).count()
    }

    /// With straight lines across the gaps of each row.
    pub(super) fn bridged(&self) -> Vec<f32> {
        let mut values = self.values.clone();
        gaps::bridge(&mut values, self.grid(), Ends::Free);
        values
    }

    /// The mean at each detector.
    pub(super) fn profile(&self) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.width];
        for row in self.rows() {
            for (sums, &value) in sums.iter_mut().zip(row).filter(|(_, value)| value.is_finite()) {
                *sums = [sums[0] + f64::from(value), sums[1] + 1.0];
            }
        }
        sums.into_iter().map(|[sum, count]| if count > 0.0 { sum / count } else { 0.0 }).collect()
    }

    /// The mean line integral where the sample is thick.
    pub(super) fn high_level(&self) -> f64 {
        let profile = self.profile();
        let level = quantile(profile.iter().copied(), 0.9).abs();
        level.max(SMALL_SAMPLE_SHARE * quantile(profile, 1.0))
    }

    /// The mean level at each end of the detector.
    pub(super) fn edges(&self) -> [f64; 2] {
        let len = (EDGE_SHARE * self.width as f64).ceil() as usize;
        [0, self.width - len].map(|start| mean(self.rows().flat_map(|row| &row[start..][..len])))
    }

    /// Whether the sample reaches beyond what the detector sees at some angle. In a full turn about an axis near one
    /// end, the other half turn sees what that end misses.
    pub(super) fn is_truncated(&self, centre: f64) -> bool {
        let [near, far] = self.ends_in_sample(centre);
        far || (near && !self.is_full_turn())
    }

    /// Whether the end of the detector that is nearer to the axis lies in the sample, and whether the other does.
    pub(super) fn ends_in_sample(&self, centre: f64) -> [bool; 2] {
        let [first, last] = self.edges();
        let uncertainty = 4.0 * self.noise_level() / (EDGE_SHARE * self.values.len() as f64).sqrt();
        let limit = TRUNCATED_SHARE * self.high_level() + uncertainty;
        if 2.0 * centre < self.width as f64 { [first, last] } else { [last, first] }.map(|edge| edge > limit)
    }

    pub(super) fn is_full_turn(&self) -> bool {
        let mut angles: Vec<f64> = self.angles.iter().map(|angle| angle.rem_euclid(TAU)).collect();
        angles.sort_by(f64::total_cmp);
        angles.push(angles[0] + TAU);
        angles.windows(2).all(|pair| pair[1] - pair[0] < PI / 4.0)
    }

    /// From second differences along the detector.
    pub(super) fn noise_level(&self) -> f64 {
        let curvatures = self
            .rows()
            .step_by(self.angles.len().div_ceil(ENOUGH_ROWS))
            .flat_map(|row| row.windows(3))
            .map(|three| f64::from(three[0] - 2.0 * three[1] + three[2]).abs());
        (median(curvatures.filter(|curvature| curvature.is_finite())) / MEDIAN_CURVATURE).max(0.0)
    }

    /// Signs that the data are not what they were taken for.
    pub(super) fn suspicions(&self, is_logarithm: bool) -> Vec<Warning> {
        let (profile, [first, last]) = (self.profile(), self.edges());
        let spread = |means: &[f64]| quantile(means.iter().copied(), 0.95) - quantile(means.iter().copied(), 0.05);
        let middle = median(profile[self.width / 4..self.width - self.width / 4].iter().copied());
        let row_means: Vec<f64> = self.rows().map(mean).collect();
        let noise_of_means = 4.0 * self.noise_level() / (self.width as f64).sqrt();
        if spread(&row_means) > TRANSPOSED_RATIO * spread(&profile) + noise_of_means {
            let message =
                "the columns add up alike and the rows do not, so the angles may be the columns; give --axes XA";
            vec![Warning::new("looks_transposed", message)]
        } else if !is_logarithm && middle > 0.0 && first.min(last) > middle + 0.5 * spread(&profile) {
            let message =
                "the sinogram is brightest at its edges, as transmitted intensities are; give --flat or --transmission";
            vec![Warning::new("looks_like_transmission", message)]
        } else {
            Vec::new()
        }
    }
}
