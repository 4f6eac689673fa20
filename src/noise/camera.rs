//! A camera's gain from the finest frequencies, where optics pass nothing, even on a star.
//!
//! Blocks need quiet parts of each brightness, which stars and beads do not have.

use crate::array::statistics::{evenly_ranked, median, quantile};
use crate::array::{Grid, Planes};

/// A fourth difference along each axis stops what optics pass. A long signal has one axis, and needs a higher order.
const ORDER: usize = 4;
const SIGNAL_ORDER: usize = 16;
const LONG_SIGNAL: usize = 128;
/// An axis is filtered if it has this many samples.
const LEAST_SIDE: usize = 10;
/// Samples enough to know a gain to about 3%. A quarter of them are the brightest of all.
const MOST_SAMPLES: usize = 1 << 15;
/// The part of a large image that is filtered at a time.
const BAND_SAMPLES: usize = 1 << 18;
const MOST_BANDS: usize = 8;
/// A square that is more than this many times its variance is an outlier, or detail.
const OUTLIER: f64 = 16.0;
const ROUNDS: usize = 12;
/// A gain is beyond doubt at this many of its standard errors. Neighbours share their noise, so a handful of them count
/// as one.
const CLEAR_ERRORS: f64 = 6.0;

/// variance = floor + gain·(value − dark), in the units of the data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Camera {
    /// `None` if the noise does not clearly grow.
    pub(crate) gain: Option<f64>,
    /// A value among the darkest, and the variance there.
    pub(crate) dark: f64,
    pub(crate) floor: f64,
}

/// The brightness that a residual's variance depends on, and its square.
type Sample = (f64, f64);

impl Camera {
    /// From single planes, which may have NaN. `None` if they are too small.
    pub(crate) fn of(parts: &[Planes<'_>]) -> Option<Self> {
        let samples = chosen(parts.iter().flat_map(|part| samples(*part)).collect());
        let dark = quantile(samples.iter().map(|sample| sample.0), 0.05);
        let middle = median(samples.iter().map(|sample| sample.0));
        if dark.is_nan() {
            return None;
        }
        // The median of a Gaussian's square is 0.455 of its mean. That of sparse counts is 0.
        let squares = || samples.iter().filter(|sample| sample.0 <= middle).map(|sample| sample.1);
        let start = (median(squares()) / 0.455).max(quantile(squares(), 0.95) / 4.0).max(super::rings::FAINTEST);
        let top = quantile(samples.iter().map(|sample| sample.0), 0.99);
        let bright = median(samples.iter().filter(|sample| sample.0 >= top).map(|sample| sample.1)) / 0.455;
        let mut line = [start, if top > dark { (bright - start).max(0.0) / (top - dark) } else { 0.0 }];
        let mut error = f64::INFINITY;
        for _ in 0..ROUNDS {
            let Some(better) = refitted(&samples, dark, line) else { break };
            (line, error) = better;
        }
        let [floor, gain] = line;
        if gain > CLEAR_ERRORS * error {
            return Some(Self { gain: Some(gain), dark, floor });
        }
        let ordinary = samples.iter().map(|sample| sample.1).filter(|&square| square <= OUTLIER * start);
        let floor = ordinary.clone().sum::<f64>() / ordinary.count() as f64;
        Some(Self { gain: None, dark, floor: floor.max(super::rings::FAINTEST) })
    }

    /// The value at which the variance would vanish.
    pub(crate) fn zero(&self) -> Option<f64> {
        Some(self.dark - self.floor / self.gain?)
    }

    pub(crate) fn variance(&self, value: f64) -> f64 {
        self.floor + self.gain.unwrap_or(0.0) * (value - self.dark)
    }

    /// The same, but no less below the dark level than at it.
    pub(crate) fn floored_variance(&self, value: f64) -> f64 {
        self.variance(value).max(self.floor)
    }
}

/// The floor and the gain of least relative error, weighed by those of `line`, and the gain's standard error.
fn refitted(samples: &[Sample], dark: f64, line: [f64; 2]) -> Option<([f64; 2], f64)> {
    /// The floor falls to no less than this share of itself in a round, and so stays positive.
    const LEAST_FLOOR_SHARE: f64 = 0.25;
    let [mut weights, mut x, mut y, mut xx, mut xy] = [0.0; 5];
    for &(level, square) in samples {
        let above = level - dark;
        let variance = line[0] + line[1] * above.max(0.0);
        let weight = if square <= OUTLIER * variance { variance.powi(-2) } else { 0.0 };
        weights += weight;
        x += weight * above;
        y += weight * square;
        xx += weight * above * above;
        xy += weight * above * square;
    }
    let spread = xx - x * x / weights;
    let gain = ((xy - x * y / weights) / spread).max(0.0);
    let floor = ((y - gain * x) / weights).max(LEAST_FLOOR_SHARE * line[0]);
    (spread > 0.0 && floor.is_finite() && gain.is_finite()).then(|| ([floor, gain], (2.0 / spread).sqrt()))
}

/// The brightest, and others of every rank.
fn chosen(mut samples: Vec<Sample>) -> Vec<Sample> {
    if samples.len() <= MOST_SAMPLES {
        return samples;
    }
    let others = samples.len() - MOST_SAMPLES / 4;
    samples.select_nth_unstable_by(others, |a, b| a.0.total_cmp(&b.0));
    let mut kept = samples.split_off(others);
    let thinned = samples.into_iter().step_by((others / MOST_SAMPLES).max(1)).map(|sample| (sample.0, sample));
    kept.extend(evenly_ranked(thinned.collect(), MOST_SAMPLES - kept.len()));
    kept
}

/// Those of bands across the plane's slowest axis.
fn samples(Planes { values, grid }: Planes<'_>) -> Vec<Sample> {
    let axes: Vec<usize> = grid.axes().filter(|&axis| grid.0[axis] >= LEAST_SIDE).collect();
    let Some(&slowest) = axes.first() else { return Vec::new() };
    let order = if axes.len() == 1 && grid.0[slowest] >= LONG_SIGNAL { SIGNAL_ORDER } else { ORDER };
    let next_binomial =
        |tap: &mut f32, place: usize| Some(std::mem::replace(tap, -*tap * (order - place) as f32 / (place + 1) as f32));
    let taps: Vec<f32> = (0..=order).scan(1.0, next_binomial).collect();
    let energy: f32 = taps.iter().map(|tap| tap * tap).sum();
    let mut band = grid;
    band.0[slowest] = (BAND_SAMPLES * grid.0[slowest] / grid.len()).clamp(2 * taps.len(), grid.0[slowest]);
    let count = (grid.0[slowest] / band.0[slowest]).min((MOST_BANDS * BAND_SAMPLES / band.len()).max(1));
    let mut samples = Vec::new();
    for number in 0..count {
        let mut corner = [0; 3];
        corner[slowest] = (2 * number + 1) * (grid.0[slowest] - band.0[slowest]) / (2 * count);
        let own = (grid.crop(values, corner, band), band);
        let filtered = |taps: Vec<f32>| {
            axes.iter().fold(own.clone(), |(values, grid), &axis| filter(&values, grid, axis, &taps)).0
        };
        let levels = filtered(taps.iter().map(|tap| tap * tap / energy).collect());
        let residuals = filtered(taps.iter().map(|tap| tap / energy.sqrt()).collect());
        let measured = levels.into_iter().zip(residuals).filter(|(level, _)| !level.is_nan());
        samples.extend(measured.map(|(level, residual)| (f64::from(level), f64::from(residual).powi(2))));
    }
    samples
}

/// Along one axis, where all the taps are within the grid.
fn filter(values: &[f32], grid: Grid, axis: usize, taps: &[f32]) -> (Vec<f32>, Grid) {
    let mut inner = grid;
    inner.0[axis] -= taps.len() - 1;
    let stride = grid.stride(axis);
    let mut result = vec![0.0; inner.len()];
    for (out, source) in result.chunks_mut(inner.0[axis] * stride).zip(values.chunks(grid.0[axis] * stride)) {
        for (step, &tap) in taps.iter().enumerate() {
            crate::array::vector::add_scaled_here(out, tap, &source[step * stride..]);
        }
    }
    (result, inner)
}

#[cfg(test)]
mod tests {
    use rand_distr::{Distribution, Poisson};

    use super::*;
    use crate::operator::blur::smoothed;
    use crate::random;
    use crate::testing::{assert_near, noisy};

    #[test]
    fn the_gain_shows_among_beads_and_none_in_even_noise() {
        for grid in [Grid([1, 160, 170]), Grid([24, 50, 60]), Grid([1, 1, 30_000])] {
            let beads: Vec<f32> = (0..grid.len()).map(|index| if index % 1009 == 77 { 2e5 } else { 0.0 }).collect();
            let light: Vec<f32> = smoothed(&beads, grid, 1.6).iter().map(|value| value + 40.0).collect();
            let mut generator = random::generator(1);
            let counted = light.iter().map(|&mean| 100.0 + 2.5 * Poisson::new(mean).unwrap().sample(&mut generator));
            let camera = Camera::of(&[Planes { values: &noisy(&counted.collect::<Vec<_>>(), 4.0, 2), grid }]).unwrap();
            assert_near(camera.gain.unwrap(), 2.5, 0.15);
            assert_near(camera.variance(200.0), 2.5 * 100.0 + 16.0, 0.1);

            let even = Camera::of(&[Planes { values: &noisy(&light, 200.0, 3), grid }]).unwrap();
            assert!(even.gain.is_none(), "{even:?}");
            assert_near(even.floor.sqrt(), 200.0, 0.05);
        }
    }
}
