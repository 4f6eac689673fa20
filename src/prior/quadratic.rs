//! The smooth prior: Tikhonov regularisation.

use super::{Fitted, Fitting, Kind, Prior, Sample};
use crate::control::Progress;
use crate::evidence::Tikhonov;
use crate::solver::admm::{self, Admm, Regulariser};
use crate::solver::{LeastSquares, Solved, Stop};

pub(super) static KIND: Kind = Kind {
    prior: Prior::L2,
    name: "l2",
    help: "Smooth, and instant (the default)",
    in_words: "smooth",
    power: Some(2),
    least_side: 1,
    reach: 0,
    arrays: |_, _| 0,
    fitting_share: 0.7,
    fitting: Fitting::AfterTikhonov(|sample, _| Box::new(Quadratic::new(sample))),
};

pub(super) struct Quadratic {
    tikhonov: Tikhonov,
    stop: Stop,
}

impl Quadratic {
    pub(super) fn new(sample: &Sample<'_>) -> Self {
        Self { tikhonov: sample.choice.tikhonov.clone(), stop: sample.request.limits.or(admm::STOP) }
    }
}

impl Fitted for Quadratic {
    fn weight(&self) -> f64 {
        self.tikhonov.lambda
    }

    fn solve(&self, problem: &LeastSquares<'_>, start: Solved, progress: &Progress) -> Solved {
        if problem.is_solved_by_tikhonov() {
            return start;
        }
        let symbol = problem.operator.symbol(self.tikhonov.roughness);
        let admm = Admm::new(problem, start.image, Regulariser::Quadratic(&symbol), &self.tikhonov.plane_factors);
        admm.run(self.tikhonov.lambda.min(f64::from(f32::MAX).sqrt()), self.stop, progress)
    }
}
