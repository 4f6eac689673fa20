//! When an iteration stops, and why it did.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop {
    /// The relative residual that counts as converged.
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
}

/// What a caller has put in the place of each iteration's own [`Stop`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub(crate) tolerance: Option<f64>,
    pub(crate) max_iterations: Option<usize>,
}

impl Limits {
    pub(crate) fn or(self, usual: Stop) -> Stop {
        Stop {
            tolerance: self.tolerance.unwrap_or(usual.tolerance),
            max_iterations: self.max_iterations.unwrap_or(usual.max_iterations),
        }
    }
}

/// Why a search or a solve ended, from the best reason to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    /// The answer was given, or has a closed form.
    #[default]
    Exact,
    /// It met its tolerance.
    Converged,
    /// The best weight is the greatest that is allowed.
    UpperBound,
    /// The best weight is the least that is allowed.
    LowerBound,
    /// The weight fell towards 0.
    Collapsed,
    /// The weight grew without bound.
    RanAway,
    /// It met its limit first.
    IterationLimit,
    /// The caller stopped it.
    Cancelled,
}

impl Ending {
    /// Whether it ended at the best that it is allowed.
    pub(crate) fn is_converged(self) -> bool {
        self <= Self::LowerBound
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Outcome {
    pub(crate) iterations: usize,
    pub(crate) ending: Ending,
}

impl Outcome {
    /// That of a direct solve.
    pub(crate) const EXACT: Self = Self { iterations: 0, ending: Ending::Exact };
}

impl Stop {
    /// Calls `advance` with up to `batch` iterations to do at a time, until the residual that it returns is small
    /// enough, or it gives none because the work is cancelled.
    pub(crate) fn iterate(self, batch: usize, mut advance: impl FnMut(usize) -> Option<f64>) -> Outcome {
        let mut iterations = 0;
        while iterations < self.max_iterations {
            let count = batch.min(self.max_iterations - iterations);
            iterations += count;
            match advance(count) {
                None => return Outcome { iterations, ending: Ending::Cancelled },
                Some(residual) if residual <= self.tolerance => {
                    return Outcome { iterations, ending: Ending::Converged };
                }
                Some(_) => {}
            }
        }
        Outcome { iterations, ending: Ending::IterationLimit }
    }
}
