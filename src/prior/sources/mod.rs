//! Light above a background, as stars and fluorescence are: value = background + gain·s², with the counts' own
//! likelihood, and a weight on the roughness of s that held-out samples choose.

mod dark;
mod flux;
mod haze;
mod objective;
mod resolution;
mod sky;
mod window;

use super::{Fitting, Kind, Prior, crops};
use crate::array::gaps::{self, Ends};
use crate::array::statistics::quantile;
use crate::array::{Grid, Planes, vector};
use crate::control::Progress;
use crate::evidence::{NoiseLevel, search, z_weight};
use crate::noise::camera::Camera;
use crate::operator::blur::smoothed;
use crate::operator::kernel::Kernel;
use crate::random;
use crate::solver::{Ending, Limits, Outcome, Stop, quasi_newton};
use objective::{Counts, Objective, Smoothing};
use sky::Sky;
use window::Window;

pub(super) static KIND: Kind = Kind {
    prior: Prior::Sources,
    name: "sources",
    help: "Light above a background: stars and fluorescence",
    in_words: "light on a background",
    power: None,
    least_side: 1,
    reach: 0,
    arrays: |_, _| 17,
    fitting_share: 0.7,
    fitting: Fitting::Light,
};

/// With no gain to be found, the noise is taken for that of so many photons, at which the weights mean the same.
const NOMINAL_PHOTONS: f64 = 300.0;
/// The background has at least this many photons, so that a count above it is never impossible.
const LEAST_BACKGROUND: f32 = 0.02;
/// The error of a PSF, as a share of the data's interquartile range.
const USUAL_ERROR: f64 = 0.03;
/// The share of the samples that is held out, and the fewest that say anything.
const HELD_OUT: f64 = 0.1;
const LEAST_HELD_OUT: usize = 8;
/// A neighbour predicts correlated noise, so blocks of this side are then held out.
const CORRELATED_BLOCK: usize = 4;
const WEIGHT_STEP: f64 = 2.5;
/// Noise that the blur hides costs a prediction nothing and the scene decibels, so scores are flat towards low weights.
/// A weight below the usual one is charged this times the square of its logarithm.
const RELUCTANCE: f64 = 0.0015;
const WEIGHT_BOUNDS: [f64; 2] = [1e-5, 300.0];

/// What suits a signal, a picture or a volume.
struct Regime {
    /// As [`Smoothing::sharpness`].
    sharpness: f32,
    first_weight: f64,
    /// The weight is chosen on a crop of at most these sides.
    crop: [usize; 3],
    /// The gain of a step for each datum, at which a trial and the final solve stop.
    tolerances: [f64; 2],
}

fn regime(grid: Grid) -> Regime {
    match grid.0 {
        // The lines of a spectrum have smooth flanks, which a knee would turn into steps.
        [1, 1, _] => Regime { sharpness: 0.0, first_weight: 0.03, crop: [1, 1, 100_000], tolerances: [3e-5, 1e-5] },
        [1, ..] => Regime { sharpness: 1.0, first_weight: 0.1, crop: [1, 320, 320], tolerances: [3e-5, 1e-5] },
        _ => Regime { sharpness: 0.0, first_weight: 0.003, crop: [64, 128, 128], tolerances: [3e-4, 2e-5] },
    }
}

/// One plane of data at unit scale.
#[derive(Clone, Copy)]
pub(crate) struct Exposure<'a> {
    /// NaN where nothing was measured.
    pub(crate) plane: Planes<'a>,
    /// Those of them that exceed a ceiling, and that ceiling.
    pub(crate) clipped: (&'a [usize], f32),
}

/// What the caller has stated or found.
#[derive(Clone, Copy)]
pub(crate) struct Given {
    pub(crate) camera: Camera,
    /// The variance of the background's noise at low frequencies, if the noise is correlated.
    pub(crate) correlated_variance: Option<f64>,
    /// As a share of the data's interquartile range.
    pub(crate) psf_error: Option<f64>,
    /// The background is no lower than this.
    pub(crate) least: f32,
    pub(crate) weight: Option<f64>,
    pub(crate) z_weight: Option<f64>,
    pub(crate) strength: f64,
    pub(crate) limits: Limits,
    pub(crate) seed: u64,
}

/// The model of one plane.
pub(crate) struct Light {
    pub(crate) given: Given,
    /// The value of one photon, and the value at which the variance, with the PSF's error, would vanish.
    gain: f64,
    zero: f64,
    pub(crate) model_error: f64,
    /// At the middle of the frame. A volume has this one throughout; a picture or a tile has a sky of its own.
    pub(crate) background: f64,
    kernel: Kernel,
    /// The standard deviation of what is left of the blur, in pixels.
    pub(crate) resolution: f64,
    pub(crate) weight: f64,
    /// Of a volume.
    pub(crate) z_weight: Option<f64>,
    /// The weights that were tried, each with the mean deviance of the held-out samples.
    pub(crate) tried: Vec<(f64, f64)>,
    pub(crate) ending: Ending,
}

/// The roots of a scene, from which the solve of the same data can go on.
pub(crate) struct Start(Vec<f32>);

/// About how many numbers the restoration of a frame holds at once.
pub(crate) fn floats(frame: Grid, planes: usize, kernel: &Kernel) -> usize {
    let [scene, padded] = Window::grids(frame, &haze::continued(kernel, frame.0[0]));
    (KIND.arrays)(scene, 1) * scene.len() + 3 * padded.len() + (7 + 2 * planes) * frame.len()
}

impl Light {
    /// From parts of one plane. With a single one that is small enough to be tried whole, its start comes too.
    pub(crate) fn fit(
        parts: &[Exposure<'_>],
        psf: &Kernel,
        given: Given,
        progress: &Progress,
    ) -> (Self, Option<Start>) {
        let grid = parts[0].plane.grid;
        // Narrowing a widefield PSF loses several decibels.
        let (kernel, resolution) = if grid.0[0] > 1 { (psf.clone(), 0.0) } else { resolution::narrowed(psf) };
        let background = parts.iter().map(|part| Sky::of(part.plane, psf).level()).fold(f64::INFINITY, f64::min);
        // Haze can fill the whole frame, but there is no less light than none.
        let background = given.camera.zero().map_or(background, |zero| background.max(zero)).max(given.least.into());
        let values = || {
            let probes =
                parts.iter().flat_map(|part| part.plane.values.iter().step_by((part.plane.values.len() >> 16) | 1));
            probes.filter(|value| !value.is_nan()).map(|&value| f64::from(value))
        };
        let usual_error = if psf.is_identity() { 0.0 } else { USUAL_ERROR };
        let model_error =
            given.psf_error.unwrap_or(usual_error) * (quantile(values(), 0.75) - quantile(values(), 0.25));
        let noise = given.camera.variance(background).max(0.0).max(given.correlated_variance.unwrap_or(0.0));
        let variance = noise + model_error * model_error;
        // Correlated noise hides from the finest frequencies by the same factor at every brightness.
        let hidden = given.correlated_variance.map_or(1.0, |_| noise / given.camera.floored_variance(background));
        let gain = given.camera.gain.map_or((variance / NOMINAL_PHOTONS).sqrt(), |gain| gain * hidden.max(1.0));
        let found_z_weight = || {
            let planes: Vec<Planes<'_>> = parts.iter().map(|part| part.plane).collect();
            z_weight::of_blurred(&planes, 0, psf, &NoiseLevel { model_error, ..NoiseLevel::default() })
        };
        let z_weight = grid.is_volume().then(|| given.z_weight.unwrap_or_else(found_z_weight));
        let mut light = Self {
            given,
            gain,
            zero: background - variance / gain,
            model_error,
            background,
            kernel,
            resolution,
            weight: given.weight.unwrap_or(regime(grid).first_weight),
            z_weight,
            tried: Vec::new(),
            ending: Ending::Exact,
        };
        let start = if given.weight.is_none() { light.choose_weight(parts, progress) } else { None };
        (light, start)
    }

    fn choose_weight(&mut self, parts: &[Exposure<'_>], progress: &Progress) -> Option<Start> {
        /// A search seldom tries more weights than this.
        const USUAL_TRIES: f64 = 5.0;
        let (values, grid) = liveliest_crop(parts);
        let is_whole = parts.len() == 1 && grid == parts[0].plane.grid;
        let crop = Exposure {
            plane: Planes { values: &values, grid },
            clipped: if is_whole { parts[0].clipped } else { (&[], 0.0) },
        };
        let mut objective = self.objective(crop).0;
        let side = if self.given.correlated_variance.is_some() { CORRELATED_BLOCK } else { 1 };
        let held_out = hold_out(&mut objective.data.kinds, grid, side, self.given.seed);
        let count = vector::dot(&held_out, &held_out);
        if count < LEAST_HELD_OUT as f64 {
            self.weight *= self.given.strength;
            return None;
        }
        let mut roots = first_guess(&objective);
        let regime = regime(grid);
        let stop = Stop { tolerance: regime.tolerances[0] * grid.len() as f64, max_iterations: MOST_STEPS };
        let mut score = |place: f64| {
            objective.weight = place.exp() as f32;
            quasi_newton::minimise(&mut objective, &mut roots, FIRST_LENGTH, stop, &progress.part(1.0 / USUAL_TRIES));
            let score = objective.deviance(&roots, Some(&held_out)) / count;
            self.tried.push((place.exp(), score));
            score + RELUCTANCE * (regime.first_weight.ln() - place).max(0.0).powi(2)
        };
        let bounds = WEIGHT_BOUNDS[0].ln()..=WEIGHT_BOUNDS[1].ln();
        let most_tries = self.given.limits.or(search::STOP).max_iterations;
        let (points, ending) =
            search::bracket(&mut score, &bounds, regime.first_weight.ln(), -WEIGHT_STEP.ln(), 1.0, most_tries);
        self.weight = search::vertex(points).exp() * self.given.strength;
        self.ending = ending;
        is_whole.then_some(Start(roots))
    }

    /// With the sky that it stands on.
    fn objective(&self, exposure: Exposure<'_>) -> (Objective, Vec<f32>) {
        let Planes { values, grid } = exposure.plane;
        let mut sky =
            if grid.0[0] > 1 { Sky::flat(self.background) } else { Sky::of(exposure.plane, &self.kernel) }.on(grid);
        let least = self.given.least;
        vector::map(&mut sky, move |level| level.max(least));
        let gain = self.gain as f32;
        // A sky that is darker somewhere than no light at all shows that the camera's zero was put too high.
        let zero = sky.iter().fold(self.zero as f32, |zero, level| zero.min(level - LEAST_BACKGROUND * gain));
        // A count of exactly 0 has no logarithm.
        let photons = |value: f32| ((value - zero) / gain).max(1e-6);
        let mut data = Counts {
            counts: values.iter().map(|&value| photons(value)).collect(),
            background: sky.iter().map(|&level| photons(level)).collect(),
            kinds: values.iter().map(|value| f32::from(!value.is_nan())).collect(),
        };
        for &index in exposure.clipped.0 {
            (data.counts[index], data.kinds[index]) = (photons(exposure.clipped.1), -1.0);
        }
        let window = Window::new(grid, &haze::continued(&self.kernel, grid.0[0]));
        let smoothing = Smoothing { z_factor: self.z_weight.unwrap_or(1.0) as f32, sharpness: regime(grid).sharpness };
        (Objective::new(window, data, smoothing), sky)
    }

    /// With `predicts`, the data that the result explains come too.
    pub(crate) fn solve(
        &self,
        exposure: Exposure<'_>,
        start: Option<Start>,
        predicts: bool,
        progress: &Progress,
    ) -> Solution {
        let grid = exposure.plane.grid;
        let (mut objective, sky) = self.objective(exposure);
        objective.weight = self.weight as f32;
        let mut roots = start.map_or_else(|| first_guess(&objective), |start| start.0);
        let mut stop = self.given.limits.or(Stop { tolerance: regime(grid).tolerances[1], max_iterations: MOST_STEPS });
        stop.tolerance *= grid.len() as f64;
        let outcome = quasi_newton::minimise(&mut objective, &mut roots, FIRST_LENGTH, stop, progress);
        let deviance =
            objective.deviance(&roots, None) / vector::dot(&objective.data.kinds, &objective.data.kinds).max(1.0);
        let light = flux::refitted(&mut objective, roots);
        let gain = self.gain as f32;
        let on_sky = |mut photons: Vec<f32>| {
            vector::combine(&mut photons, &sky, move |light, sky| sky + gain * light);
            photons
        };
        let predicted = predicts.then(|| {
            let mut seen = vec![0.0; grid.len()];
            objective.window.forward(&light, &mut seen, |light| light);
            on_sky(seen)
        });
        let image = on_sky(objective.window.scene.crop(&light, objective.window.margins, grid));
        Solution { image, predicted, deviance, dark: dark::count(&objective.data, grid), outcome }
    }

    /// The variance of a datum of this mean `value`, with the PSF's error.
    pub(crate) fn variance(&self, value: f32) -> f32 {
        (self.gain * (f64::from(value) - self.zero)).max(0.0) as f32
    }
}

/// A restored plane.
pub(crate) struct Solution {
    pub(crate) image: Vec<f32>,
    pub(crate) predicted: Option<Vec<f32>>,
    /// The mean that it leaves.
    pub(crate) deviance: f64,
    /// How many samples were clearly darker than the background, and are no longer.
    pub(crate) dark: usize,
    pub(crate) outcome: Outcome,
}

/// The deviance's curvature in s is at most 8, so the first step is no longer than this.
const FIRST_LENGTH: f64 = 0.125;
const MOST_STEPS: usize = 1000;

/// The part with the most going on, which is what the weight matters for.
fn liveliest_crop(parts: &[Exposure<'_>]) -> (Vec<f32>, Grid) {
    const MOST_CANDIDATES: usize = 64;
    let candidates = parts.iter().flat_map(|part| {
        let Planes { values, grid } = part.plane;
        let shape = Grid([0, 1, 2].map(|axis| grid.0[axis].min(regime(grid).crop[axis])));
        crops::corners(grid, shape, MOST_CANDIDATES).map(move |corner| (grid.crop(values, corner, shape), shape))
    });
    // Roots, so that one bright star does not decide.
    let activity = |values: &[f32]| {
        values.windows(3).step_by(3).map(|three| f64::from((three[0] - three[2]).abs().max(0.0).sqrt())).sum::<f64>()
    };
    let scored = candidates.map(|crop| (activity(&crop.0), crop));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a sample has a part").1
}

/// Takes a random share of the measurements out of `kinds`, in blocks of this side, and returns theirs.
fn hold_out(kinds: &mut [f32], grid: Grid, side: usize, seed: u64) -> Vec<f32> {
    let blocks = Grid([grid.0[0], grid.0[1].div_ceil(side), grid.0[2].div_ceil(side)]);
    let draws = random::chances(blocks.len(), HELD_OUT, seed);
    let take = |(index, kind): (usize, &mut f32)| {
        let [z, y, x] = grid.position(index);
        if *kind > 0.0 && draws[blocks.index([z, y / side, x / side])] { std::mem::take(kind) } else { 0.0 }
    };
    kinds.iter_mut().enumerate().map(take).collect()
}

/// The roots of the smoothed data. None is 0, which no gradient would move it from.
fn first_guess(objective: &Objective) -> Vec<f32> {
    /// In deviations of the background's noise.
    const LEAST_LIGHT: f32 = 0.1;
    let Counts { counts, background, kinds } = &objective.data;
    let grid = objective.window.frame;
    let mut light: Vec<f32> = counts.iter().zip(background).map(|(count, background)| count - background).collect();
    vector::combine(&mut light, kinds, |light, kind| if kind == 0.0 { f32::NAN } else { light });
    gaps::bridge(&mut light, grid, Ends::Free);
    let mut roots = smoothed(&light, grid, 1.0);
    vector::combine(&mut roots, background, |light, background| light.max(LEAST_LIGHT * background.sqrt()).sqrt());
    objective.window.extended(&roots)
}
