//! Solves one problem with a model.

use super::fit::{Model, Regularisation};
use super::{Problem, WarmStart, residual, uncertainty};
use crate::array::gaps::{self, Ends};
use crate::control::Progress;
use crate::error::Result;
use crate::evidence;
use crate::operator::Form;
use crate::solver::{Outcome, Solved};

/// A result at unit scale, on the grid of the problem's frame.
pub(super) struct Solution {
    pub(super) image: Vec<f32>,
    pub(super) variances: Option<Vec<f32>>,
    /// Of a general operator's whitened data. The spectrum says all there is to say of another's.
    pub(super) residual: Option<Vec<f32>>,
    /// The error on held-out data over that of a flat image, if the residual cannot judge the result.
    pub(super) held_out: Option<f64>,
    pub(super) outcome: Outcome,
}

pub(super) fn apply<'a>(
    problem: &Problem<'a>,
    model: &Model,
    start: Option<WarmStart<'a>>,
    progress: &Progress,
) -> Result<Solution> {
    let Some(Regularisation { choice, prior }) = &model.regularisation else { return Ok(unchanged(problem)) };
    let WarmStart { whitened, smooth } = start.unwrap_or_else(|| {
        let whitened = model.whitening.whiten(problem).with_z_weight(model.z_weight.unwrap_or(1.0));
        let smooth = evidence::solve_tikhonov(&whitened, choice, &model.request, &progress.part(0.0));
        WarmStart { whitened, smooth }
    });
    let Solved { mut image, outcome } = prior.solve(&whitened, smooth, progress);
    let held_out = residual::held_out_error(problem, &whitened, model, &progress.part(0.0));
    progress.refuse_if_cancelled()?;

    let mut variances = model
        .has_variances
        .then(|| uncertainty::variances(&whitened.operator, choice, &image, model.whitening.weight_power()));
    let residual = matches!(whitened.operator.form(), Form::General(_)).then(|| whitened.residual(&image));
    drop(whitened);
    model.whitening.undo(problem, &mut image, variances.as_mut());
    Ok(Solution { image, variances, residual, held_out, outcome })
}

/// A picture with no noise stays as it is, but for its gaps. Other data are all zero, and so is their image.
fn unchanged(problem: &Problem<'_>) -> Solution {
    let image = match problem.canvas() {
        Some(canvas) => {
            let mut image = problem.data.to_vec();
            gaps::bridge(&mut image, canvas.frame, Ends::Free);
            image
        }
        None => vec![0.0; problem.operator.image_len()],
    };
    Solution { image, variances: None, residual: None, held_out: None, outcome: Outcome::EXACT }
}
