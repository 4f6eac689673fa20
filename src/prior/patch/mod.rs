//! A non-local prior learned from the image itself.
//!
//! Similar patches are grouped, a Gaussian is fitted to each group, and every patch is replaced by its posterior mean:
//! empirical Bayes once more. That denoises; with any other operator it is the proximal step of plug-and-play ADMM.

mod algebra;
mod denoiser;
mod group;
mod matching;
mod pass;
mod pyramid;
mod search;
mod sums;
mod tile;

use std::borrow::Cow;

use super::variation::Variation;
use super::{Fitted, Fitting, Kind, Prior, Sample};
use crate::array::vector;
use crate::control::Progress;
use crate::evidence::sure::Refined;
use crate::operator::diagonal::reciprocal;
use crate::operator::penalty::Damping;
use crate::solver::plug_and_play::{self, Schedule};
use crate::solver::{LeastSquares, Limits, Outcome, Solved, admm};
use denoiser::denoise;
use search::Search;

pub(super) static KIND: Kind = Kind {
    prior: Prior::Patch,
    name: "patch",
    help: "Similar patches: the best on photographs",
    in_words: "similar patches",
    power: None,
    // With fewer pixels there are not enough patches to make groups of.
    least_side: 16,
    reach: 16,
    arrays: |_, _| 10,
    fitting_share: 0.1,
    fitting: Fitting::AfterTikhonov(fit),
};

/// The side of a patch.
const SIDE: usize = 6;
/// Patches that are told of this many times the noise are already averaged whole.
const STRONGEST: f64 = 30.0;

/// Under a blur, more rounds gain under 0.05 dB.
const BLUR_ROUNDS: usize = 6;
/// The noise that the denoiser is told of in the first and the last, in standard errors of a pixel.
const BLUR_LEVELS: [f64; 2] = [1.1, 0.85];
/// With no blur the penalty σ²/level² is exact. Under a strong one the denoiser's input has little noise but for what
/// the multiplier gathers, and this share of it is best.
const LEAST_PENALTY: f64 = 0.4;
/// Patches are matched better in a total-variation result, which does not ring. Its weight is this multiple of
/// σ² over a pixel's standard error.
const START_WEIGHT: f64 = 0.7;

/// With other operators the levels are these multiples of σ. The first must cover the streaks of what is not measured.
const RECONSTRUCTION_LEVELS: [f64; 2] = [2.5, 1.1];
const RECONSTRUCTION_ROUNDS: usize = 10;
/// Projections hold fine detail only faintly, so the image has more noise. Between few views, patches continue streaks
/// where total variation leaves steps, and the mean of the two results is better than either.
const PROJECTION_LEVELS: [f64; 2] = [5.0, 2.2];
const PROJECTION_ROUNDS: usize = 5;
const PROJECTION_START_SHARE: f32 = 0.5;
/// Those levels suit so many rays for each pixel. More views fill the spectrum with their noise, and the levels grow as
/// the root of their number, up to this factor. That gains 2 to 3 dB on a full scan.
const FEW_RAYS: f64 = 0.2;
const MOST_GROWTH: f64 = 2.0;

struct Patches {
    method: Method,
    tikhonov_weight: f64,
    limits: Limits,
    is_fine: bool,
}

enum Method {
    /// The data are the image, with noise of this level.
    Direct { sigma: f32, is_correlated: bool },
    PlugAndPlay {
        start: Variation,
        schedule: Schedule,
        /// The part of the result that is the start.
        start_share: f32,
    },
}

fn fit(sample: &Sample<'_>, progress: &Progress) -> Box<dyn Fitted> {
    let strength = sample.request.strength.sqrt().min(STRONGEST);
    let method = if sample.parts[0].operator.is_identity() {
        let sigma = (strength * sample.choice.levels.sigma) as f32;
        Method::Direct { sigma, is_correlated: sample.noise.is_correlated }
    } else if sample.parts[0].operator.kernel().is_some() {
        for_blur(sample, strength)
    } else {
        for_reconstruction(sample, strength, progress)
    };
    let (limits, is_fine) = (sample.request.limits, sample.request.takes_time);
    Box::new(Patches { method, tikhonov_weight: sample.choice.tikhonov.lambda, limits, is_fine })
}

/// The levels come from the posterior of the Tikhonov fit.
fn for_blur(sample: &Sample<'_>, strength: f64) -> Method {
    let operator = &sample.parts[0].operator;
    let tikhonov = &sample.choice.tikhonov;
    let symbol = operator.symbol(tikhonov.roughness);
    let weights = tikhonov.weights();
    let damping = Damping::new(&symbol, &weights);
    let sigma = sample.choice.levels.sigma;
    let standard_error = strength * sigma * operator.mean_of(&damping, |gain, damped| reciprocal(gain + damped)).sqrt();
    let measured_share = operator.mean_of(&damping, |gain, damped| gain * reciprocal(gain + damped));
    let schedule = Schedule {
        rounds: BLUR_ROUNDS,
        first_level: BLUR_LEVELS[0] * standard_error,
        last_level: BLUR_LEVELS[1] * standard_error,
        penalty: (LEAST_PENALTY + measured_share * measured_share).min(1.0) * (strength * sigma).powi(2),
    };
    let start = Variation::rough(START_WEIGHT * sigma * sigma / standard_error, sample.choice, admm::STOP);
    Method::PlugAndPlay { start, schedule, start_share: 0.0 }
}

/// What is not measured has no standard error that the smooth prior knows. So the start is the best total variation,
/// and the levels are multiples of the noise that it leaves.
fn for_reconstruction(sample: &Sample<'_>, strength: f64, progress: &Progress) -> Method {
    let start = Variation::fit(sample, 1.0, progress);
    let sigma = match start.search() {
        Some(search) if !sample.choice.sigma_is_trusted => strength * search.sigma,
        _ => strength * sample.choice.levels.sigma,
    };
    let rays = sample.parts[0].data.len() as f64 / sample.parts[0].operator.image_len() as f64;
    let (sigma, levels, rounds, start_share) = match sample.noise.detector_stride {
        Some(_) => {
            let growth = (rays / FEW_RAYS).sqrt().clamp(1.0, MOST_GROWTH);
            (growth * sigma, PROJECTION_LEVELS, PROJECTION_ROUNDS, PROJECTION_START_SHARE)
        }
        None => (sigma, RECONSTRUCTION_LEVELS, RECONSTRUCTION_ROUNDS, 0.0),
    };
    let [first_level, last_level] = levels.map(|level| level * sigma);
    let schedule = Schedule { rounds, first_level, last_level, penalty: sigma * sigma };
    Method::PlugAndPlay { start, schedule, start_share }
}

impl Fitted for Patches {
    fn search(&self) -> Option<&Refined> {
        match &self.method {
            Method::Direct { .. } => None,
            Method::PlugAndPlay { start, .. } => start.search(),
        }
    }

    fn weight(&self) -> f64 {
        self.tikhonov_weight
    }

    fn solve(&self, problem: &LeastSquares<'_>, smooth: Solved, progress: &Progress) -> Solved {
        let grid = problem.operator.grid();
        let search = Search::new(grid, problem.operator.slices(), self.is_fine);
        match &self.method {
            &Method::Direct { sigma, is_correlated } => {
                let data = with_gaps_filled(problem, smooth.image);
                let mut image = if is_correlated {
                    pyramid::denoise_scales(&data, grid, search, sigma, progress)
                } else {
                    denoise(&data, grid, search, sigma, progress)
                };
                if let Some(bound) = &problem.bound {
                    bound.project(&mut image);
                }
                Solved { image, outcome: Outcome { iterations: 0, ..smooth.outcome } }
            }
            Method::PlugAndPlay { start, schedule, start_share } => {
                let start = start.solve(problem, smooth, &progress.part(0.0)).image;
                let is_complex = problem.operator.image_len() > grid.len();
                let denoise = |image: &[f32], level: f32, progress: &Progress| {
                    if !is_complex {
                        return denoise(image, grid, search, level, progress);
                    }
                    // Neither part of a complex image need show the other's structure.
                    let of_part = |part| denoise(part, grid, search, level, &progress.part(0.5));
                    image.chunks(grid.len()).flat_map(of_part).collect()
                };
                let kept = (*start_share > 0.0).then(|| start.clone());
                let mut solved = plug_and_play::solve(problem, start, denoise, *schedule, self.limits, progress);
                if let Some(start) = kept {
                    vector::combine(&mut solved.image, &start, |own, start| own + start_share * (start - own));
                }
                solved
            }
        }
    }
}

/// The data, with the `smooth` solution in their gaps, where there is no noise to remove.
fn with_gaps_filled<'a>(problem: &'a LeastSquares<'_>, mut smooth: Vec<f32>) -> Cow<'a, [f32]> {
    let Some(weights) = problem.operator.weights() else { return Cow::Borrowed(&problem.data) };
    weights.combine(&mut smooth, |value, factor| if factor > 0.0 { 0.0 } else { value });
    vector::add_scaled(&mut smooth, 1.0, &problem.data);
    Cow::Owned(smooth)
}
