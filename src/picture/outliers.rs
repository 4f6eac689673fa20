//! Which spikes are not signal: salt and pepper, hot and cold pixels, and cosmic rays.

use std::cell::LazyCell;

use super::Picture;
use super::spikes::{MOST_FLANK, Search, Spike};
use crate::array::Samples;
use crate::array::units::Survey;
use crate::operator::kernel::Kernel;

/// A spike cannot be signal if its flanks have less than this share of what the PSF gives a point. The rest is room
/// for a PSF that is somewhat too wide.
const FLANK_SHARE: f64 = 0.5;
/// A plane is salted if at least this many spikes, and this share of its samples, lie exactly at one of its extremes.
const LEAST_SALT: usize = 8;
const LEAST_SALT_SHARE: f64 = 1e-3;
/// Of points, which clipped glints seldom are, this share is enough.
const LEAST_POINT_SHARE: f64 = 5e-5;
/// More spikes than this share of the samples are the noise itself, as single photons are.
const MOST_SPIKE_SHARE: f64 = 0.01;
/// With no blur to judge by, a spike is worth a warning if it is no larger than this, and has no more than these
/// flanks along both axes. The glints of a sharp photograph mostly have more.
const POINT_SAMPLES: usize = 2;
const POINT_FLANK: f32 = 0.16;

/// What becomes of hot, cold and struck samples in denoising and deblurring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outliers {
    /// Those that cannot be signal are removed: they are sharper than the PSF, or lie at the type's limits. The others
    /// get a warning.
    #[default]
    Auto,
    /// All are taken as unmeasured, though they might be stars or beads.
    Remove,
    /// All are taken as data.
    Keep,
}

/// Indices of a picture's samples, in order.
#[derive(Default)]
pub(super) struct Found {
    /// What cannot be signal.
    pub(super) certain: Vec<usize>,
    /// What may be, and those of them that look most like a hot pixel.
    pub(super) doubtful: Vec<usize>,
    pub(super) points: Vec<usize>,
}

impl Found {
    /// `limits` are those of the samples' type.
    pub(super) fn in_picture(picture: &Picture, kernel: &Kernel, limits: Option<(f64, f64)>) -> Self {
        let len = picture.grid.len();
        let is_signal = picture.grid.0[1] == 1;
        let mut found = Self::default();
        let least_flanks = LazyCell::new(|| [1, 2].map(|axis| FLANK_SHARE * kernel.least_flank(axis)));
        for start in (0..picture.samples.len()).step_by(len) {
            let narrowed: Vec<f32>;
            let values = match &picture.samples {
                Samples::Single(values) => &values[start..start + len],
                Samples::Double(values) => {
                    let low = Survey::of(&picture.samples, start..start + len).low;
                    narrowed = values[start..start + len].iter().map(|value| (value - low) as f32).collect();
                    &narrowed
                }
            };
            let Some(search) = Search::new(values, picture.grid) else { continue };
            let spikes = search.spikes();
            let survey = (spikes.len() >= LEAST_SALT).then(|| Survey::of_values(values));
            for extreme in survey.into_iter().flat_map(|survey| [survey.low as f32, survey.high as f32]) {
                let salt = spikes.iter().filter(|spike| values[spike.members[0]] == extreme);
                let points = salt.clone().filter(|spike| is_point(spike, is_signal)).count();
                let salt = salt.count();
                let is_many = |count: usize, share: f64| count >= LEAST_SALT && count as f64 >= share * len as f64;
                if is_many(salt, LEAST_SALT_SHARE) || is_many(points, LEAST_POINT_SHARE) {
                    let share = values.iter().filter(|&&value| value == extreme).count() as f64 / len as f64;
                    found.certain.extend(
                        search.stuck_at(extreme, salt_share(share, salt, len)).iter().map(|index| start + index),
                    );
                }
            }
            let is_at_limit = |index: usize| {
                limits.is_some_and(|(least, most)| [least, most].contains(&picture.samples.get(start + index)))
            };
            let are_rare = (spikes.len() as f64) < (MOST_SPIKE_SHARE * len as f64).max(LEAST_SALT as f64);
            for spike in &spikes {
                let members = spike.members.iter().map(|index| start + index);
                let is_point = is_point(spike, is_signal);
                if (is_point && is_at_limit(spike.members[0])) || (are_rare && is_sharper(spike, *least_flanks)) {
                    found.certain.extend(members);
                } else {
                    found.points.extend(members.clone().filter(|_| is_point && are_rare));
                    found.doubtful.extend(members);
                }
            }
        }
        found.tidied()
    }

    /// With each sample in order, once, and either certain or doubtful.
    fn tidied(mut self) -> Self {
        for list in [&mut self.certain, &mut self.doubtful, &mut self.points] {
            list.sort_unstable();
            list.dedup();
        }
        for list in [&mut self.doubtful, &mut self.points] {
            list.retain(|index| self.certain.binary_search(index).is_err());
        }
        self
    }
}

/// The share of a plane of `len` samples that is salt, if so many `spikes` are and the share `at_extreme` has their
/// value. Highlights have it too, but most salt is missed as spikes where it is dense or the picture busy.
fn salt_share(at_extreme: f64, spikes: usize, len: usize) -> f64 {
    /// Dense salt has about this many samples for each spike that is found of it.
    const MOST_MISSED: f64 = 30.0;
    at_extreme.min(MOST_MISSED * spikes as f64 / len as f64)
}

/// A dot in a drawing is none.
fn is_point(spike: &Spike, is_signal: bool) -> bool {
    let flanks = &spike.flanks[usize::from(is_signal)..];
    spike.members.len() <= POINT_SAMPLES && flanks.iter().all(|&flank| flank < POINT_FLANK) && !spike.is_on_flat
}

/// Whether its flanks are lower than the `least` that signal has, along Y or X.
fn is_sharper(spike: &Spike, least: [f64; 2]) -> bool {
    spike
        .flanks
        .into_iter()
        .zip(least)
        .any(|(flank, least)| least > 0.0 && flank < MOST_FLANK && f64::from(flank) < least)
}
