//! From a problem to its restoration, the same way for every task.
//!
//! [`fit`] finds a [`Model`] from a sample of problems, [`apply`] solves one problem with it, and [`check`] judges
//! the result. Tiles, slices and shards share one model.

mod apply;
mod check;
mod describe;
mod diagnostics;
mod evening;
mod fit;
mod light;
mod model_error;
mod noise_level;
mod problem;
mod residual;
mod uncertainty;
mod whitening;

use std::time::Instant;

use apply::{Solution, apply};
use check::check;
pub(crate) use check::left_out_warning;
pub(crate) use evening::Evening;
pub(crate) use fit::ARITHMETIC_SIGMA;
use fit::{Model as WeightedModel, WarmStart};
pub(crate) use problem::{Clipped, KnownNoise, Layout, Problem};

use crate::control::Progress;
use crate::error::Result;
use crate::estimate::Estimate;
use crate::findings::View;
use crate::options::Options;
use crate::prior::Fitting;
use crate::prior::sources::{self, Light};

/// All that was found from the data, as plain numbers at unit scale.
pub(crate) enum Model {
    /// Least squares of whitened data, and a prior with its weight.
    Weighted(Box<WeightedModel>),
    /// Light above a background, for each plane.
    Light(Vec<Light>),
}

/// The work on one of the sample that need not be done again.
pub(crate) enum Start<'a> {
    Weighted(WarmStart<'a>),
    Light(Vec<Option<sources::Start>>),
}

/// The problems of `sample` have the same units, and operators of one kind. Each may get a start.
pub(crate) fn fit<'a>(
    sample: &[Problem<'a>],
    options: &Options,
    progress: &Progress,
) -> Result<(Model, Vec<Start<'a>>)> {
    Ok(match options.prior.kind().fitting {
        Fitting::AfterTikhonov(fit_prior) => {
            let (model, starts) = fit::fit(sample, fit_prior, options, progress)?;
            (Model::Weighted(Box::new(model)), starts.into_iter().map(Start::Weighted).collect())
        }
        Fitting::Light => {
            let (lights, starts) = light::fit(sample, options, progress)?;
            (Model::Light(lights), vec![Start::Light(starts)])
        }
    })
}

/// A problem's result at unit scale, on the grid of its frame.
pub(crate) struct Restoration {
    pub(crate) image: Vec<f32>,
    /// In the image's own units, if they were asked for.
    pub(crate) standard_errors: Option<Vec<f32>>,
    /// For a page of diagnostics, unless the data are a blurred picture: the data and the residual, as images.
    back_projections: Option<[Vec<f32>; 2]>,
    pub(crate) estimate: Estimate,
}

impl Restoration {
    /// Completes the page of diagnostics. `view` shows an image of the problem's.
    pub(crate) fn show(&mut self, view: impl Fn(&[f32]) -> View) {
        if let Some([data, residual]) = self.back_projections.take() {
            self.estimate.show([view(&data), view(&self.image), view(&residual)]);
        }
    }
}

/// About the most memory that a general operator of this size needs: that of two full subspaces.
pub(crate) fn general_bytes(unknowns: usize, data: usize) -> u64 {
    4 * 64 * (unknowns + data) as u64
}

/// Restores a problem with a model of its own.
pub(crate) fn restore(problem: &Problem<'_>, options: &Options, progress: &Progress) -> Result<Restoration> {
    let share = options.prior.kind().fitting_share;
    let started = Instant::now();
    let (model, mut starts) = fit(std::slice::from_ref(problem), options, &progress.part(share))?;
    let fitting = started.elapsed();
    let mut restoration = restore_with(problem, &model, starts.pop(), options, &progress.part(1.0 - share))?;
    restoration.estimate.fitting = fitting;
    Ok(restoration)
}

/// Restores a problem with a model that was fitted before.
pub(crate) fn restore_with<'a>(
    problem: &Problem<'a>,
    model: &Model,
    start: Option<Start<'a>>,
    options: &Options,
    progress: &Progress,
) -> Result<Restoration> {
    let (model, start) = match (model, start) {
        (Model::Light(lights), Some(Start::Light(starts))) => {
            return light::restore(problem, lights, starts, options, progress);
        }
        (Model::Light(lights), _) => return light::restore(problem, lights, Vec::new(), options, progress),
        (Model::Weighted(model), Some(Start::Weighted(start))) => (model, Some(start)),
        (Model::Weighted(model), _) => (model, None),
    };
    let solution = apply(problem, model, start, progress)?;
    let mut estimate = describe::estimate(problem, model, &solution, options);
    estimate.warnings = check(problem, model, &solution, &estimate);
    let back_projections =
        if options.diagnose { diagnostics::add_to(&mut estimate, problem, model, &solution) } else { None };

    let Solution { image, variances, .. } = solution;
    let scale = problem.image_units().scale;
    let standard_errors = variances
        .map(|variances| variances.into_iter().map(|variance| (f64::from(variance).sqrt() * scale) as f32).collect());
    progress.reach(1.0);
    Ok(Restoration { image, standard_errors, back_projections, estimate })
}
