//! A model and its solution in the units of the problem as it was given.

use super::fit::{Model, Regularisation, weight_unit};
use super::whitening::Whitening;
use super::{Problem, Solution, residual};
use crate::array::statistics::median;
use crate::estimate::{Channel, Endings, Estimate};
use crate::evidence::Levels;
use crate::operator::canvas::Boundary;
use crate::options::Options;
use crate::transform::Edge;

pub(super) fn estimate(problem: &Problem<'_>, model: &Model, solution: &Solution, options: &Options) -> Estimate {
    let boundary = match (problem.canvas(), problem.operator.basis().edge()) {
        (Some(canvas), _) => canvas.boundary,
        (None, Edge::Wrap) => Boundary::Periodic,
        (None, Edge::Mirror) => Boundary::Reflect,
    };
    let mut estimate = Estimate::untouched(options, boundary);
    if problem.canvas().is_some() {
        estimate.psf_error = options.psf_error.or(model.assumed_psf_error);
    }
    estimate.z_weight = model.z_weight;
    estimate.psf_error_is_assumed = model.assumed_psf_error.is_some();
    estimate.residual = residual::tests(model, solution);
    if let Some(Regularisation { choice, prior }) = &model.regularisation {
        let scale = problem.units.scale;
        let in_units = |levels: &Levels| Levels {
            sigma: levels.sigma * scale,
            eta: levels.eta * problem.image_units().scale,
            lambda: levels.lambda * weight_unit(problem, 2),
        };
        let power = options.prior.kind().power.unwrap_or(2);
        estimate.sigma = options.sigma.unwrap_or(choice.sensor_sigma * scale);
        estimate.eta = in_units(&choice.levels).eta;
        estimate.lambda = options.lambda.unwrap_or(prior.weight() * weight_unit(problem, power));
        estimate.lambda_l2 = in_units(&choice.levels).lambda;
        estimate.model_error = (choice.levels.sigma.powi(2) - choice.sensor_sigma.powi(2)).max(0.0).sqrt() * scale;
        estimate.order = choice.order;
        estimate.history = choice.history.iter().map(in_units).collect();
        estimate.iterations = choice.history.len();
        estimate.solver_iterations = solution.outcome.iterations;
        estimate.set_endings(Endings { search: model.search_ending(), solve: solution.outcome.ending });
    }
    let Whitening { spectrum, mixing, .. } = &model.whitening;
    let channel_sigmas = match (spectrum, mixing) {
        (Some(spectrum), _) => spectrum.channel_sigmas().iter().map(|sigma| sigma * problem.units.scale).collect(),
        (_, Some(mixing)) => mixing.channel_sigmas(estimate.sigma).map(|sigma| options.sigma.unwrap_or(sigma)).into(),
        _ => vec![estimate.sigma],
    };
    if channel_sigmas.len() > 1 {
        estimate.channels = channel_sigmas.iter().map(|&sigma| Channel { sigma, ..estimate.channel() }).collect();
    }
    estimate.sigma = options.sigma.unwrap_or_else(|| median(channel_sigmas));
    model.whitening.describe(&problem.units, &mut estimate);
    estimate
}
