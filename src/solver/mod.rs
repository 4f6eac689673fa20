//! Minimisers. They know an operator only by its structure.

pub(crate) mod admm;
mod bound;
pub(crate) mod completion;
pub(crate) mod conjugate;
mod inverse;
mod least_squares;
mod margin;
mod masked;
pub(crate) mod normal;
pub(crate) mod plug_and_play;
pub(crate) mod quasi_newton;
mod recursive;
mod stopping;
#[cfg(test)]
mod tests;
mod variation;

pub(crate) use bound::LowerBound;
pub(crate) use least_squares::LeastSquares;
pub(crate) use stopping::{Ending, Limits, Outcome, Stop};

/// An image at unit scale, and how its solver ended.
pub(crate) struct Solved {
    pub(crate) image: Vec<f32>,
    pub(crate) outcome: Outcome,
}

/// The norms by which one split z = Ku of ADMM, with scaled multiplier w, is judged and balanced.
#[derive(Clone, Copy, Debug, Default)]
struct Residuals {
    /// The step in w, which is the primal residual.
    primal: f64,
    /// The step in z, to which the dual residual is proportional.
    dual: f64,
    split: f64,
    multiplier: f64,
}

impl Residuals {
    fn from_squares(squares: [f64; 4]) -> Self {
        let [primal, dual, split, multiplier] = squares.map(f64::sqrt);
        Self { primal, dual, split, multiplier }
    }

    /// The factor on the penalty that evens the two relative residuals out. They have no units, so neither has this.
    fn rebalancing(&self) -> f32 {
        /// Each change disturbs the iteration, so a small imbalance is left alone.
        const TOLERATED_RATIO: f64 = 4.0;
        const STEP: f32 = 2.0;
        let primal = self.primal * self.multiplier;
        let dual = self.dual * self.split.max(self.multiplier);
        if primal > TOLERATED_RATIO * dual {
            STEP
        } else if dual > TOLERATED_RATIO * primal {
            STEP.recip()
        } else {
            1.0
        }
    }
}

/// a/b, with 0/0 = 0: a residual of nothing has converged.
pub(crate) fn relative(a: f64, b: f64) -> f64 {
    if a == 0.0 { 0.0 } else { a / b }
}
