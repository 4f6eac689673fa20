//! Isotropic total variation.

use super::quadratic::Quadratic;
use super::{Fitted, Fitting, Kind, Prior, Sample, crops};
use crate::control::Progress;
use crate::evidence::risk::Risk;
use crate::evidence::sure::{Filter, Refined, Search, Trial};
use crate::evidence::{Choice, Select};
use crate::operator::diagonal::reciprocal;
use crate::operator::penalty::{Damping, Differences};
use crate::operator::{ForwardModel, Structure};
use crate::solver::admm::{self, Admm, Regulariser};
use crate::solver::{LeastSquares, Solved, Stop};

pub(super) static KIND: Kind = Kind {
    prior: Prior::L1,
    name: "l1",
    help: "Total variation: keeps edges sharp",
    in_words: "sharp edges",
    power: Some(1),
    least_side: 1,
    reach: 0,
    arrays: |grid, scales| 3 + (grid.axes().count() + 1) * scales,
    fitting_share: 0.5,
    fitting: Fitting::AfterTikhonov(fit),
};

/// A plane's faint differences gather at the lead plane's edges, so inside the ℓ1 norm less than the full ratio of
/// their levels is best, by 0.2 dB.
const PLANE_FACTOR_POWER: f32 = 0.7;
/// At unit scale this weight leaves any image flat, and a larger one would only multiply rounding.
const FLATTENING_WEIGHT: f64 = 1e6;

pub(super) struct Variation {
    weight: f64,
    differences: Differences,
    plane_factors: Vec<f32>,
    search: Option<Refined>,
    stop: Stop,
}

pub(crate) fn fit(sample: &Sample<'_>, progress: &Progress) -> Box<dyn Fitted> {
    let variation = Variation::fit(sample, sample.request.strength, progress);
    if variation.weight > 0.0 { Box::new(variation) } else { Box::new(Quadratic::new(sample)) }
}

/// From the weight that suits the smooth prior. Slices that differ do so by jumps, which shrinkage makes smaller
/// everywhere, so they are tied less still.
pub(crate) fn z_weight(of_smooth: f64, operator: &ForwardModel<'_>) -> f64 {
    /// Under a blur the same weight is best.
    const POWER_IN_DENOISING: f64 = 2.3;
    if operator.is_identity() { of_smooth.min(of_smooth.powf(POWER_IN_DENOISING)) } else { of_smooth }
}

impl Variation {
    /// Of first order, and solved only as far as `stop` says: a start for another prior.
    pub(super) fn rough(weight: f64, choice: &Choice, stop: Stop) -> Self {
        let plane_factors = choice.plane_factors.iter().map(|factor| factor.powf(PLANE_FACTOR_POWER)).collect();
        Self { weight, differences: Differences::GRADIENT, plane_factors, search: None, stop }
    }

    /// With the stated weight, or else `strength` times the best.
    pub(super) fn fit(sample: &Sample<'_>, strength: f64, progress: &Progress) -> Self {
        let Sample { choice, request, .. } = *sample;
        let formula = choice.levels.laplace_weight();
        let mut variation = Self::rough(formula, choice, request.limits.or(admm::STOP));
        variation.differences = request.differences;
        if let Some(stated) = request.weight {
            return Self { weight: stated, ..variation };
        }
        if request.select != Select::Classic && formula > 0.0 && choice.residual_is_noise {
            let refined = variation.refine(sample, progress);
            variation.weight = refined.weight;
            variation.search = Some(refined);
        }
        variation.weight *= strength;
        variation
    }

    /// The weight of least risk, from the formula's.
    fn refine(&self, sample: &Sample<'_>, progress: &Progress) -> Refined {
        let Sample { choice, request, .. } = *sample;
        let risk = if choice.sigma_is_trusted { request.risk(choice.levels.sigma) } else { Risk::CrossValidation };
        let search = Search { request, plane_factors: &self.plane_factors, risk, sigma: choice.levels.sigma };
        let crops = crops::representative(sample.parts, sample.starts);
        let trials: Vec<Trial<'_>> = crops
            .iter()
            .map(|(problem, start)| Trial { problem, start, emphasis: emphasis(problem, sample) })
            .collect();
        let mut refined = if matches!(sample.parts[0].operator.structure(), Structure::Sampling(_)) {
            // The evidence may have put σ, and with it the formula's weight, near 0.
            let sigma = sample.noise.at_most.unwrap_or(choice.levels.sigma);
            Search { sigma, ..search }.run(&trials, sigma, progress)
        } else {
            search.run(&trials, self.weight, progress)
        };
        refined.weight *= request.variation_share;
        refined
    }
}

/// How the risk should weigh the frequencies of a problem's residual, if not evenly.
fn emphasis<'a>(problem: &'a LeastSquares<'a>, sample: &Sample<'_>) -> Option<Filter<'a>> {
    if let Some(stride) = sample.noise.detector_stride {
        // Cross-validation would take the weak noise at fine scales for less noise.
        return Some(Box::new(move |data| smooth_neighbours(data, stride)));
    }
    let Structure::Convolution(kernel, diagonal) = problem.operator.structure() else { return None };
    if kernel.is_identity() || sample.request.select != Select::Auto {
        return None;
    }
    // Errors of the image show only faintly in blurred data, so the risk is weighed by a regularised inverse.
    let tikhonov = &sample.choice.tikhonov;
    let symbol = problem.operator.symbol(tikhonov.roughness);
    let weights = tikhonov.weights();
    Some(Box::new(move |data| {
        let inverse_gain = |gain: f32, damped: f32| gain * reciprocal(gain + damped) * reciprocal(gain + damped);
        diagonal.filter(data, &mut Vec::new(), &Damping::new(&symbol, &weights), inverse_gain);
    }))
}

/// A binomial filter of seven taps that lie `stride` apart.
fn smooth_neighbours(data: &mut [f32], stride: usize) {
    for first in (0..3).flat_map(|_| 0..stride) {
        let mut before = data[first];
        for index in (first..data.len()).step_by(stride) {
            let own = data[index];
            let after = data.get(index + stride).copied().unwrap_or(own);
            data[index] = 0.5 * own + 0.25 * (before + after);
            before = own;
        }
    }
}

impl Fitted for Variation {
    fn weight(&self) -> f64 {
        self.weight
    }

    fn search(&self) -> Option<&Refined> {
        self.search.as_ref()
    }

    fn solve(&self, problem: &LeastSquares<'_>, start: Solved, progress: &Progress) -> Solved {
        let difference = problem.operator.difference(self.differences);
        let admm = Admm::new(problem, start.image, Regulariser::Variation(&difference), &self.plane_factors);
        admm.run(self.weight.min(FLATTENING_WEIGHT), self.stop, progress)
    }
}
