//! From a problem to its restoration, the same way for every task.
//!
//! [`fit`] finds a [`Model`] from a sample of problems, [`apply`] solves one problem with it, and [`check`] judges
//! the result. Tiles, slices and shards share one model.

mod apply;
mod best;
mod bootstrap;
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
use best::Chosen;
use check::check;
pub(crate) use check::{
    MOST_BLOCKINESS, MOST_CORRELATION, MOST_DEVIANCE, MOST_HELD_OUT_ERROR, MOST_MISFIT, left_out_warning,
};
pub(crate) use evening::Evening;
pub(crate) use fit::ARITHMETIC_SIGMA;
use fit::{Model as WeightedModel, WarmStart};
pub(crate) use problem::{Clipped, KnownNoise, Layout, Problem};

use crate::control::{Progress, Stage};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::findings::View;
use crate::options::Options;
use crate::prior::Fitting;
use crate::prior::sources::{self, Light};

/// All that was found from the data, as plain numbers at unit scale.
pub(crate) struct Model {
    levels: Levels,
    best: Option<Chosen>,
}

enum Levels {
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
    /// The share of the fit that goes into trying the candidates.
    const CHOOSING_SHARE: f64 = 0.8;
    let choosing = if options.best { CHOOSING_SHARE } else { 0.0 };
    let best = options.best.then(|| best::choose(sample, options, &progress.part(choosing))).transpose()?;
    let options = &as_chosen(best.as_ref(), options);
    let progress = &progress.part(1.0 - choosing);
    progress.enter(Stage::Fitting);
    let (levels, starts) = match options.prior.kind().fitting {
        Fitting::AfterTikhonov(fit_prior) => {
            let (model, starts) = fit::fit(sample, fit_prior, options, progress)?;
            (Levels::Weighted(Box::new(model)), starts.into_iter().map(Start::Weighted).collect())
        }
        Fitting::Light => {
            let (lights, starts) = light::fit(sample, options, progress)?;
            (Levels::Light(lights), vec![Start::Light(starts)])
        }
    };
    Ok((Model { levels, best }, starts))
}

fn as_chosen(best: Option<&Chosen>, options: &Options) -> Options {
    best.map_or_else(|| options.clone(), |chosen| chosen.applied_to(options))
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
    let share = options.fitting_share();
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
    let options = &as_chosen(model.best.as_ref(), options);
    progress.enter(Stage::Solving);
    let mut restoration = match (&model.levels, start) {
        (Levels::Light(lights), Some(Start::Light(starts))) => {
            light::restore(problem, lights, starts, options, progress)
        }
        (Levels::Light(lights), _) => light::restore(problem, lights, Vec::new(), options, progress),
        (Levels::Weighted(model), Some(Start::Weighted(start))) => {
            weighted(problem, model, Some(start), options, progress)
        }
        (Levels::Weighted(model), _) => weighted(problem, model, None, options, progress),
    }?;
    restoration.estimate.best = model.best.as_ref().map(|chosen| chosen.report.clone());
    Ok(restoration)
}

fn weighted<'a>(
    problem: &Problem<'a>,
    model: &WeightedModel,
    start: Option<WarmStart<'a>>,
    options: &Options,
    progress: &Progress,
) -> Result<Restoration> {
    let solution = apply(problem, model, start, progress)?;
    let mut estimate = describe::estimate(problem, model, &solution, options);
    estimate.warnings = check(problem, model, &solution, &estimate);
    let Solution { image, variances, shown, .. } = solution;
    let (page, back_projections) = shown.map(|shown| (Box::new(shown.page), shown.back_projections)).unzip();
    estimate.diagnostics = page;
    let standard_errors = variances.map(|variances| problem.standard_errors(variances));
    progress.reach(1.0);
    Ok(Restoration { image, standard_errors, back_projections: back_projections.flatten(), estimate })
}
