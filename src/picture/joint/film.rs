//! A frame with less noise: its mean with its neighbours, moved onto it, wherever they show the same.
//!
//! Where fewer of them do, the frame is drawn towards its own denoised self until it has as little noise as elsewhere.
//! The result then has the camera's kind of noise at one lower level, and is restored like any picture.

use std::f32::consts::FRAC_1_SQRT_2;

use super::motion::{Motion, Pyramid};
use super::{local_mean, noise_of_mean};
use crate::array::frame::Picture;
use crate::array::statistics::{median, quantile};
use crate::array::{Grid, Planes, Samples, vector};
use crate::engine::Evening;
use crate::error::Result;

/// A frame and those that it is merged with. Their mean has a third of its noise.
pub(super) const WINDOW: usize = 9;
/// Where a neighbour seems to match, it mostly does so by chance if that is under the first share of the frame. It
/// counts fully from the second.
const MATCHED_SHARES: [f32; 2] = [0.15, 0.4];
/// Flicker and bleaching change the brightness by no more than this share.
const MOST_FLICKER: f64 = 0.5;
/// The noise is brought to that of the samples of this rank in the number of frames that they match.
const MATCHED_RANK: f64 = 0.9;
const PROBES: usize = 1 << 12;

/// The differences are averaged over `reach`, and their squares over `window`. A neighbour counts fully while that is
/// under `limit` times what noise gives, and not at all from one and a half times that.
struct Test {
    reach: usize,
    window: usize,
    limit: f32,
}

/// For a point, fine texture, an edge, a faint spot, and a faint pattern. Noise passes each 99 times in 100, or more.
const TESTS: [Test; 5] = [
    Test { reach: 0, window: 0, limit: 14.0 },
    Test { reach: 0, window: 3, limit: 1.5 },
    Test { reach: 1, window: 2, limit: 2.8 },
    Test { reach: 3, window: 1, limit: 5.0 },
    Test { reach: 1, window: 7, limit: 2.0 },
];

pub(super) struct Merged {
    pub(super) picture: Picture,
    /// How many times less variance its noise has.
    pub(super) gain: f64,
    /// How many frames a sample is the mean of, on average.
    pub(super) frames: f64,
}

/// `noise` has one for each plane of the `own` frame, and `denoise` is only called if that is needed.
pub(super) fn merge(
    own: &Picture,
    noise: &[Evening],
    neighbours: impl Iterator<Item = Picture>,
    denoise: impl FnOnce() -> Result<Samples>,
) -> Result<Merged> {
    let grid = own.grid;
    let reduced = |samples: &Samples| -> Vec<f32> {
        let of_plane = |(plane, noise): (usize, &Evening)| {
            noise.units().reduce(samples.pick(plane * grid.len()..(plane + 1) * grid.len(), grid.len()))
        };
        noise.iter().enumerate().map(of_plane).collect::<Vec<_>>().concat()
    };
    let values = reduced(&own.samples);
    let levels: Vec<Option<Vec<f32>>> =
        noise.iter().map(|noise| (!noise.follows_brightness()).then(|| noise.levels())).collect();
    // In deviations of a difference.
    let even = |values: &mut [f32]| {
        for ((plane, noise), levels) in values.chunks_mut(grid.len()).zip(noise).zip(&levels) {
            let sigma = noise.sigma as f32;
            match levels {
                Some(levels) => vector::combine(plane, levels, move |value, level| value * sigma / level),
                None => noise.stabilise(plane),
            }
            vector::map(plane, move |value| value * FRAC_1_SQRT_2 / sigma);
        }
    };
    let mut evened = vector::copy(&values);
    even(&mut evened);
    let blotchiness = noise.iter().map(|noise| noise.blotchiness).fold(1.0, f64::max) as f32;
    let pyramid = Pyramid::of(Planes { values: &values, grid });
    let variances = noise.iter().map(|noise| (noise.sigma * noise.blotchiness).powi(2));
    let variance = variances.sum::<f64>() / (noise.len().pow(2) * grid.0[0]) as f64;

    let [mut weights, mut squares] = [(); 2].map(|()| vec![1.0; grid.len()]);
    let mut change = vec![0.0; values.len()];
    for neighbour in neighbours {
        let other = Planes { values: &reduced(&neighbour.samples), grid };
        let mut differences = Motion::between(&pyramid, &Pyramid::of(other), variance as f32).undo(other);
        vector::add_scaled(&mut differences, -1.0, &values);
        for ((differences, values), noise) in
            differences.chunks_mut(grid.len()).zip(values.chunks(grid.len())).zip(noise)
        {
            remove_flicker(differences, values, noise.sigma);
        }
        let mut mismatch = vector::copy(&values);
        vector::add_scaled(&mut mismatch, 1.0, &differences);
        even(&mut mismatch);
        vector::add_scaled(&mut mismatch, -1.0, &evened);
        let own_weights = weigh(mismatch, grid, blotchiness);
        vector::add_scaled(&mut weights, 1.0, &own_weights);
        vector::combine(&mut squares, &own_weights, |sum, weight| sum + weight * weight);
        differences.chunks_mut(grid.len()).for_each(|plane| {
            vector::combine(plane, &own_weights, |value, weight| if weight > 0.0 { value * weight } else { 0.0 })
        });
        vector::add_scaled(&mut change, 1.0, &differences);
    }

    let mut counts = squares;
    vector::combine(&mut counts, &weights, |squares, sum| sum * sum / squares);
    let probes = counts.iter().step_by((grid.len() / PROBES) | 1).map(|&count| f64::from(count));
    let gain = quantile(probes, MATCHED_RANK);
    let mut picture = own.clone();
    if gain > 1.0 {
        let denoised = denoise()?;
        for (index, change) in change.into_iter().enumerate() {
            let (at, value) = (index % grid.len(), own.samples.get(index));
            let share = (f64::from(counts[at]) / gain).sqrt().min(1.0);
            let to_mean = f64::from(change / weights[at]) * noise[index / grid.len()].units().scale;
            picture.samples.set(index, value + share * to_mean + (1.0 - share) * (denoised.get(index) - value));
        }
    }
    Ok(Merged { picture, gain, frames: vector::sum_here(&counts) / grid.len() as f64 })
}

/// Takes a change of the whole plane's gain and offset out of the `differences` from its `values`.
fn remove_flicker(differences: &mut [f32], values: &[f32], sigma: f64) {
    const ALIKE_SHARE: f64 = 0.3;
    // The mean of two samples does not depend on the noise of their difference.
    let pairs =
        differences.iter().zip(values).step_by((values.len() / PROBES) | 1).filter(|(change, _)| change.is_finite());
    let mut pairs: Vec<[f64; 2]> =
        pairs.map(|(change, value)| [value + 0.5 * change, *change].map(f64::from)).collect();
    pairs.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let third = pairs.len() / 3;
    let [dark, bright] = [&pairs[..third], &pairs[pairs.len() - third..]]
        .map(|pairs| [0, 1].map(|kind| median(pairs.iter().map(|pair| pair[kind]))));
    let [contrast, rise] = [0, 1].map(|kind| bright[kind] - dark[kind]);
    let slope = (rise * contrast / (contrast * contrast + sigma * sigma)).clamp(-MOST_FLICKER, MOST_FLICKER);
    let [slope, offset] =
        [slope, median(pairs.iter().map(|[mean, change]| change - slope * mean))].map(|figure| figure as f32);
    // What has changed in other ways can pass for flicker, so it must bring the parts that are alike closer.
    let typical = |offset: f32, slope: f32| {
        quantile(
            pairs.iter().map(|[mean, change]| (change - f64::from(offset) - f64::from(slope) * mean).abs()),
            ALIKE_SHARE,
        )
    };
    if typical(offset, slope) < typical(0.0, 0.0) {
        vector::combine(differences, values, move |change, value| change - offset - slope * (value + 0.5 * change));
    }
}

/// How far each pixel of a neighbour counts, from its `differences`, whose noise has a deviation of 1.
fn weigh(mut differences: Vec<f32>, grid: Grid, blotchiness: f32) -> Vec<f32> {
    let mut weights = vec![1.0; grid.len()];
    let mut seen = grid.len();
    for plane in differences.chunks_mut(grid.len()) {
        seen = seen.min(plane.iter().filter(|difference| difference.is_finite()).count());
        vector::combine(&mut weights, plane, |weight, difference| if difference.is_finite() { weight } else { 0.0 });
        vector::map(plane, |difference| if difference.is_finite() { difference } else { 0.0 });
        for Test { reach, window, limit } in TESTS {
            let mut energies = local_mean(plane, grid, reach);
            vector::map(&mut energies, |value| value * value);
            let limit = limit * noise_of_mean(grid, reach, blotchiness).powi(2);
            let weight = move |least: f32, energy: f32| least.min((3.0 - 2.0 * energy / limit).max(0.0));
            vector::combine(&mut weights, &local_mean(&energies, grid, window), weight);
        }
    }
    let matched = vector::sum_here(&weights) as f32 / seen.max(1) as f32;
    let [least, enough] = MATCHED_SHARES;
    let trust = ((matched - least) / (enough - least)).clamp(0.0, 1.0);
    vector::map(&mut weights, move |weight| trust * weight);
    weights
}
