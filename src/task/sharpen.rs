//! From the ℓ2 solution of any problem to the one that was asked for: total variation, or a floor, or both.

use std::time::{Duration, Instant};

use super::choice::Choice;
use super::{Options, Prior, Select};
use crate::evidence::Levels;
use crate::evidence::refine::{Refined, Search};
use crate::evidence::risk::Risk;
use crate::operator::Operator;
use crate::operator::difference::Difference;
use crate::progress::Progress;
use crate::solver::admm::{Admm, Regulariser};
use crate::solver::{Floor, Outcome, Stop};

/// At this residual a picture is within 0.1 dB of the exact minimiser.
const ADMM_STOP: Stop = Stop { tolerance: 1e-2, max_iterations: 1000 };

/// At unit scale this weight leaves any image flat, and a larger one would only multiply rounding.
const FLATTENING_WEIGHT: f64 = 1e6;

/// A result at unit scale.
pub(super) struct Solution {
    pub(super) image: Vec<f32>,
    pub(super) weight: f64,
    pub(super) outcome: Outcome,
    pub(super) took: Duration,
}

/// ‖Au − b‖², and the constraint.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub(super) operator: &'a dyn Operator,
    pub(super) data: &'a [f32],
    pub(super) floor: Option<&'a Floor>,
    /// Whether the ℓ2 solution that it starts from ignored a part of the problem, such as the floor.
    pub(super) inexact_start: bool,
}

/// The ℓ1 weight at unit scale.
#[derive(Clone, Copy)]
pub(super) struct Weight {
    value: f64,
    /// What the search for it found, if there was one.
    pub(super) refined: Option<Refined>,
}

impl Weight {
    /// For data of this `scale`; `None` under another prior. `refine(search, start)` runs a search on suitable trials.
    pub(super) fn choose(
        choice: &Choice,
        options: &Options,
        scale: f64,
        refine: impl FnOnce(Search<'_>, f64) -> Refined,
    ) -> Option<Self> {
        if options.prior != Prior::L1 {
            return None;
        }
        let formula = choice.levels.laplace_weight();
        if options.lambda.is_some() || options.select == Select::Classic || formula == 0.0 || !choice.model_fits {
            return Some(Self {
                value: options.lambda.map_or(formula * options.strength, |lambda| lambda / scale),
                refined: None,
            });
        }
        let search = Search {
            differences: options.differences(),
            plane_factors: &choice.plane_factors,
            risk: if choice.sigma_is_trusted { options.risk(choice.levels.sigma) } else { Risk::CrossValidation },
            sigma: choice.levels.sigma,
            seed: options.seed,
        };
        let refined = refine(search, formula);
        Some(Self { value: refined.weight * options.strength, refined: Some(refined) })
    }

    /// Replaces a noise level that only the ℓ2 fit vouched for by the one that the sharper fit leaves.
    pub(super) fn correct_noise(&self, choice: &mut Choice, options: &Options) {
        if let Some(Refined { sigma, .. }) = self.refined.filter(|_| options.sigma.is_none()) {
            choice.sensor_sigma = sigma;
            choice.levels = Levels { sigma, lambda: (sigma / choice.levels.eta).powi(2), ..choice.levels };
        }
    }
}

impl Problem<'_> {
    /// Goes on from the ℓ2 solution `smooth`, with `weight` for total variation.
    pub(super) fn solve(
        self,
        smooth: Solution,
        weight: Option<Weight>,
        choice: &Choice,
        options: &Options,
        progress: &Progress,
    ) -> Solution {
        let (basis, started) = (self.operator.basis(), Instant::now());
        let run = |start: Vec<f32>, regulariser: Regulariser<'_>, factors: &[f32], weight: f64| {
            let mut admm = Admm::new(self.operator, self.data, start, regulariser, factors, self.floor);
            let outcome = admm.run(
                weight.min(if matches!(regulariser, Regulariser::Variation(_)) {
                    FLATTENING_WEIGHT
                } else {
                    f64::from(f32::MAX).sqrt()
                }),
                options.stop(ADMM_STOP),
                progress,
            );
            Solution { image: admm.into_image(), weight, outcome, took: smooth.took + started.elapsed() }
        };
        match weight.map(|weight| weight.value).filter(|&weight| weight > 0.0) {
            Some(weight) => {
                let difference = Difference::new(basis, options.differences());
                run(smooth.image, Regulariser::Variation(&difference), &choice.plane_factors, weight)
            }
            None if self.inexact_start => {
                let symbol = choice.smooth.roughness.symbol(basis);
                run(smooth.image, Regulariser::Quadratic(&symbol), &choice.smooth.plane_factors, choice.smooth.lambda)
            }
            None => smooth,
        }
    }
}
