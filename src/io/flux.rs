//! What storing in integers does to the sum of the light. A few clipped beads can hold most of it, and so can counts
//! under a half that are rounded away.

use multiversion::multiversion;

use crate::array::Samples;
use crate::array::parallel::sum_spans;
use crate::array::units::Survey;
use crate::array::vector::LANES;

/// Less than this share of the flux is not worth a figure.
const NEGLIGIBLE: f64 = 1e-3;

#[derive(Clone, Copy)]
pub(super) struct Tally {
    /// The least and greatest value that can be stored.
    range: (f64, f64),
    /// What clipping takes away, the light above the mean, what rounding takes away, and the whole.
    sums: [f64; 4],
}

impl Tally {
    pub(super) fn new(range: (f64, f64)) -> Self {
        Self { range, sums: [0.0; 4] }
    }

    pub(super) fn add(&mut self, samples: &Samples) {
        // Wide integers have room for any result, and a count is nothing to them.
        let Samples::Single(values) = samples else { return };
        let mean = Survey::of_values(values).mean() as f32;
        let range = [self.range.0 as f32, self.range.1 as f32];
        let sums = sum_spans(values.len(), |span| sums(&values[span], range, mean));
        self.sums = crate::array::parallel::add(self.sums, sums);
    }

    /// The share of the flux that is lost, or gained if it is negative. Clipping is judged by the light above the mean,
    /// which leaves out a camera's offset and the sky.
    pub(super) fn lost(self) -> Option<f64> {
        let [clipped, above_mean, rounded, whole] = self.sums;
        let shares = [clipped / above_mean, rounded / whole].into_iter().filter(|share| share.is_finite());
        shares.max_by(|a, b| a.abs().total_cmp(&b.abs())).filter(|share| share.abs() >= NEGLIGIBLE)
    }
}

#[multiversion(targets = "simd")]
fn sums(values: &[f32], [least, most]: [f32; 2], mean: f32) -> [f64; 4] {
    let mut sums = [[0.0f32; LANES]; 4];
    let mut add = |lane: usize, value: f32| {
        let value = if value.is_finite() { value } else { 0.0 };
        let within = value.max(least).min(most);
        sums[0][lane] += value - within;
        sums[1][lane] += (value - mean).max(0.0);
        sums[2][lane] += within - within.round_ties_even();
        sums[3][lane] += within.abs();
    };
    let (chunks, rest) = values.as_chunks::<LANES>();
    for chunk in chunks {
        (0..LANES).for_each(|lane| add(lane, chunk[lane]));
    }
    rest.iter().for_each(|&value| add(0, value));
    sums.map(|lanes| lanes.into_iter().map(f64::from).sum())
}

#[cfg(test)]
#[test]
fn a_clipped_bead_and_rounded_counts_are_weighed_by_their_flux() {
    let lost = |values: Vec<f32>| {
        let mut tally = Tally::new((0.0, 255.0));
        tally.add(&Samples::Single(values));
        tally.lost()
    };
    let mut bead = vec![55.0; 10_000];
    bead[77] = 1055.0;
    crate::testing::assert_near(lost(bead).unwrap(), 0.8, 1e-3);
    crate::testing::assert_near(lost([0.25, 0.25, 0.25, 1.25].repeat(99)).unwrap(), 0.5, 1e-6);
    assert_eq!(lost((0..1000).map(|step| step as f32 / 7.0).collect()), None);
}
