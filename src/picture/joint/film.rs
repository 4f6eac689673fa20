//! A frame with less noise: its mean with its neighbours, moved onto it, wherever they show the same.
//!
//! Where fewer of them do, the frame is drawn towards its own denoised self until it has as little noise as elsewhere.
//! The result then has the camera's kind of noise at one lower level, and is restored like any picture.

use super::motion::{Motion, Pyramid};
use super::{local_mean, noise_of_mean};
use crate::array::frame::Picture;
use crate::array::statistics::quantile;
use crate::array::{Grid, Planes, Samples, vector};
use crate::engine::Evening;
use crate::error::Result;

/// A frame and those that it is merged with. Their mean has a third of its noise.
pub(super) const WINDOW: usize = 9;
/// A difference over this reach is a change of brightness, as of flicker or bleaching, if it is so many deviations.
const DRIFT_REACH: usize = 8;
const DRIFT_DEVIATIONS: f32 = 3.0;
/// The noise is brought to that of the samples of this rank in the number of frames that they match.
const MATCHED_RANK: f64 = 0.9;
const PROBES: usize = 1 << 12;

/// The differences are averaged over `reach`, and their squares over `window`. A neighbour counts fully while that is
/// under `limit` times what noise gives, and not at all from twice that.
struct Test {
    reach: usize,
    window: usize,
    limit: f32,
}

/// For a point, fine texture, an edge, and a faint patch. Noise passes each 99 times in 100, or more.
const TESTS: [Test; 4] = [
    Test { reach: 0, window: 0, limit: 12.0 },
    Test { reach: 0, window: 3, limit: 1.5 },
    Test { reach: 1, window: 2, limit: 2.8 },
    Test { reach: 3, window: 1, limit: 6.0 },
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
    let mut levels = noise.iter().map(Evening::levels).collect::<Vec<_>>().concat();
    vector::map(&mut levels, |level| std::f32::consts::SQRT_2 * level);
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
        vector::combine(&mut differences, &levels, |difference, level| difference / level);
        let own_weights = weigh(&mut differences, grid, blotchiness);
        vector::add_scaled(&mut weights, 1.0, &own_weights);
        vector::combine(&mut squares, &own_weights, |sum, weight| sum + weight * weight);
        differences
            .chunks_mut(grid.len())
            .for_each(|plane| vector::combine(plane, &own_weights, |value, weight| value * weight));
        vector::add_scaled(&mut change, 1.0, &differences);
    }
    vector::combine(&mut change, &levels, |change, level| if level.is_finite() { change * level } else { 0.0 });

    let mut counts = squares;
    vector::combine(&mut counts, &weights, |squares, sum| sum * sum / squares);
    let probes = counts.iter().step_by((grid.len() / PROBES) | 1).map(|&count| f64::from(count));
    let gain = quantile(probes, crate::knob("RK", MATCHED_RANK));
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

/// How far each pixel of a neighbour counts, from its `differences`, whose noise has a deviation of 1. They are left
/// without their NaN and their drift.
fn weigh(differences: &mut [f32], grid: Grid, blotchiness: f32) -> Vec<f32> {
    let mut weights = vec![1.0; grid.len()];
    for plane in differences.chunks_mut(grid.len()) {
        vector::combine(&mut weights, plane, |weight, difference| if difference.is_nan() { 0.0 } else { weight });
        vector::map(plane, |difference| if difference.is_nan() { 0.0 } else { difference });
        let least = (DRIFT_DEVIATIONS * noise_of_mean(grid, DRIFT_REACH, blotchiness)).powi(2);
        // An event of the neighbour's own is no drift of its surroundings, so large differences are set aside.
        let mut drift = local_mean(plane, grid, DRIFT_REACH);
        let typical = crate::array::statistics::median(
            drift.iter().step_by((grid.len() / PROBES) | 1).map(|&value| value.into()),
        ) as f32;
        let _ = &mut drift;
        let _ = least;
        vector::map(plane, move |difference| difference - typical);
        if crate::knob("DR", 1.0) > 0.0 {
            vector::combine(plane, &drift, move |difference, drift| {
                let drift = drift - typical;
                if drift * drift > least { difference - (drift - least / drift) } else { difference }
            });
        }
        for (number, Test { reach, window, limit }) in TESTS.into_iter().enumerate() {
            let mut energies = local_mean(plane, grid, reach);
            vector::map(&mut energies, |value| value * value);
            let limit = limit
                * crate::knob(&format!("L{number}"), 1.0) as f32
                * noise_of_mean(grid, reach, blotchiness).powi(2);
            let ramp = crate::knob("RP", 1.0) as f32;
            let weight = move |least: f32, energy: f32| least.min((1.0 + (1.0 - energy / limit) / ramp).max(0.0));
            vector::combine(&mut weights, &local_mean(&energies, grid, window), weight);
        }
    }
    weights
}
