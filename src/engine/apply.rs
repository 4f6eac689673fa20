//! Solves one problem with a model.

use super::diagnostics::{self, Shown};
use super::fit::{Model, Regularisation};
use super::{Problem, WarmStart, bootstrap, residual, uncertainty};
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
    pub(super) shown: Option<Shown>,
}

pub(super) fn apply<'a>(
    problem: &Problem<'a>,
    model: &Model,
    start: Option<WarmStart<'a>>,
    progress: &Progress,
) -> Result<Solution> {
    let Some(fitted) = &model.regularisation else { return Ok(unchanged(problem, model)) };
    let Regularisation { choice, prior } = fitted;
    let WarmStart { whitened, smooth } = start.unwrap_or_else(|| {
        let whitened = model.whitening.whiten(problem).with_z_weight(model.z_weight.unwrap_or(1.0));
        let smooth = evidence::solve_tikhonov(&whitened, choice, &model.request, &progress.part(0.0));
        WarmStart { whitened, smooth }
    });
    let has_formula = model.request.is_quadratic && whitened.bound.is_none() && problem.canvas().is_some();
    let share = bootstrap::solving_share(model.has_variances && !has_formula);
    let Solved { mut image, outcome } = prior.solve(&whitened, smooth, &progress.part(share));
    let held_out = residual::held_out_error(problem, &whitened, model, &progress.part(0.0));
    let mut variances = model.has_variances.then(|| {
        if has_formula {
            uncertainty::variances(&whitened.operator, choice, &image, model.whitening.weight_power())
        } else {
            bootstrap::of_weighted(problem, &whitened, (model, fitted), &image, &progress.part(1.0 - share))
        }
    });
    progress.refuse_if_cancelled()?;

    let residual = matches!(whitened.operator.form(), Form::General(_)).then(|| whitened.residual(&image));
    let shown = model.request.diagnose.then(|| diagnostics::of_weighted(problem, &whitened, model, choice, &image));
    drop(whitened);
    model.whitening.undo(problem, &mut image, variances.as_mut());
    Ok(Solution { image, variances, residual, held_out, outcome, shown })
}

/// A picture with no noise stays as it is, but for its gaps. Other data are all zero, and so is their image.
fn unchanged(problem: &Problem<'_>, model: &Model) -> Solution {
    let image = match problem.canvas() {
        Some(canvas) => {
            let mut image = problem.data.to_vec();
            gaps::bridge(&mut image, canvas.frame, Ends::Free);
            image
        }
        None => vec![0.0; problem.operator.image_len()],
    };
    let variances = model.has_variances.then(|| vec![0.0; image.len()]);
    Solution { image, variances, residual: None, held_out: None, outcome: Outcome::EXACT, shown: None }
}
