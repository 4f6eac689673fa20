//! Restores the data of any linear operator.

mod smooth;

use std::time::Instant;

use super::choice::Choice;
use super::diagnosis::{View, spectrum_along};
use super::sharpen::{Problem, Solution, Weight};
use super::{Boundary, Estimate, Options, Prior, Select};
use crate::array::vector;
use crate::error::{Result, refuse};
use crate::evidence::krylov::Krylov;
use crate::evidence::refine::{Filter, Trial};
use crate::evidence::residual;
use crate::operator::general::General;
use crate::operator::penalty::Roughness;
use crate::solver::Floor;
use crate::transform::Edge;
use crate::warning::Warning;
use smooth::GREATEST_LAMBDA;

/// Checks the options, and gives the edges of T that they ask for.
pub(crate) fn edge(options: &Options) -> Result<Edge> {
    options.check_indirect()?;
    Ok(match options.boundary {
        Boundary::Open => refuse!(Options, "--boundary open is for denoise and deconv; here it is reflect or periodic"),
        Boundary::Periodic => Edge::Wrap,
        Boundary::Auto if options.select == Select::Classic => Edge::Wrap,
        _ => Edge::Mirror,
    })
}

/// What to divide data by: the largest finite magnitude, or 1 for zeros. `None` if none is finite.
pub(super) fn scale(data: impl Iterator<Item = f64>) -> Option<f64> {
    data.filter(|value| value.is_finite())
        .map(f64::abs)
        .reduce(f64::max)
        .map(|largest| if largest > 0.0 { largest } else { 1.0 })
}

/// About the most memory that a problem of this size takes: that of two full subspaces.
pub(super) fn working_bytes(unknowns: usize, data: usize) -> u64 {
    4 * 64 * (unknowns + data) as u64
}

pub(super) fn missing_warning(missing: usize) -> Option<Warning> {
    (missing > 0).then(|| {
        Warning::new("missing_data", format!("data that are NaN, infinite or dead were left out: {missing} in all"))
    })
}

/// What was found for one set of data, at unit scale. It can be used again for others of the same operator.
pub(super) struct Found {
    choice: Choice,
    weight: Option<Weight>,
}

/// Makes the view of an image, times a scale.
type Viewer<'a> = &'a dyn Fn(&[f32], f64) -> View;

/// An operator, and the options in the units of its normalised form.
pub(super) struct Inversion<'a> {
    operator: &'a General<'a>,
    given: &'a Options,
    options: Options,
    roughness: Roughness,
    eigenvalues: Vec<f32>,
    /// What the data are divided by.
    scale: f64,
    is_detector: bool,
    viewer: Option<Viewer<'a>>,
}

/// A detector's blur makes its noise weaker at fine scales, which cross-validation would take for less noise. So the
/// risk is judged at coarser ones.
#[expect(clippy::ptr_arg, reason = "it is a Filter")]
fn smooth_neighbours(data: &mut Vec<f32>) {
    const PASSES: usize = 3;
    for _ in 0..PASSES {
        let mut before = data[0];
        for index in 0..data.len() {
            let (own, after) = (data[index], data[(index + 1).min(data.len() - 1)]);
            data[index] = 0.5 * own + 0.25 * (std::mem::replace(&mut before, own) + after);
        }
    }
}

impl<'a> Inversion<'a> {
    /// For data that have been divided by `scale`.
    pub(super) fn new(operator: &'a General<'a>, scale: f64, given: &'a Options) -> Self {
        let weight_unit = operator.norm.powi(if given.prior == Prior::L1 { 1 } else { 2 });
        let lambda0 = given.lambda0 / operator.norm.powi(2);
        let options = Options {
            lambda: given.lambda.map(|lambda| {
                (lambda / weight_unit).min(if given.prior == Prior::L1 { f64::MAX } else { GREATEST_LAMBDA })
            }),
            lambda0,
            ..given.clone()
        };
        let roughness = match options.has_real_order() {
            true => Roughness::Isotropic(options.order.unwrap_or(1.0)),
            false => Roughness::Whole(options.differences()),
        };
        let eigenvalues = operator.eigenvalues(&roughness.symbol(operator.basis()));
        Self { operator, given, options, roughness, eigenvalues, scale, is_detector: false, viewer: None }
    }

    /// Says that the data are a detector's readings, in order, of a scene that does not really consist of pixels.
    pub(super) fn for_detector(self) -> Self {
        Self { is_detector: true, ..self }
    }

    /// Says how an image of the operator's grid is shown, if not as it is.
    pub(super) fn shown_by(self, viewer: Viewer<'a>) -> Self {
        Self { viewer: Some(viewer), ..self }
    }

    /// The image is in the units of the data over those of the operator, but divided by the scale.
    pub(super) fn restore(&self, data: &[f32]) -> (Vec<f32>, Estimate, Found) {
        let started = Instant::now();
        let smooth_share = if self.options.prior == Prior::L2 && !self.options.nonneg { 1.0 } else { 0.2 };
        let (mut choice, smooth) = self.smooth(data, smooth_share);
        let floor = self.floor();
        let trial = Trial {
            floor: floor.as_ref(),
            emphasis: self.is_detector.then(|| Box::new(smooth_neighbours) as Filter<'_>),
            ..Trial::new(self.operator, data, &smooth.image)
        };
        let progress = self.options.progress.part(0.5);
        let weight =
            Weight::choose(&choice, &self.options, self.scale, |search, start| search.run(&[trial], start, &progress));
        weight.iter().for_each(|weight| weight.correct_noise(&mut choice, &self.options));
        let found = Found { choice, weight };
        let (image, mut estimate) = self.finish(data, smooth, &found, 0.3);
        estimate.timing.total = started.elapsed();
        (image, estimate, found)
    }

    /// Restores other data with the levels and weights that were `found`.
    pub(super) fn restore_like(&self, data: &[f32], found: &Found) -> (Vec<f32>, Estimate) {
        let (started, lambda) = (Instant::now(), found.choice.smooth.lambda);
        let mut krylov = Krylov::new(self.operator, &self.eigenvalues, data, &[]);
        let outcome =
            krylov.settle(lambda, |_, lambda| lambda, self.krylov_stop(), &crate::progress::Progress::default()).1;
        let image = self.operator.image_of(&krylov.solution(lambda));
        drop(krylov);
        self.finish(data, Solution { image, weight: lambda, outcome, took: started.elapsed() }, found, 0.0)
    }

    fn floor(&self) -> Option<Floor> {
        self.options.nonneg.then(|| Floor { levels: vec![0.0] })
    }

    fn finish(&self, data: &[f32], smooth: Solution, found: &Found, share: f64) -> (Vec<f32>, Estimate) {
        let floor = self.floor();
        let problem = Problem { operator: self.operator, data, floor: floor.as_ref(), inexact_start: floor.is_some() };
        let mut solution =
            problem.solve(smooth, found.weight, &found.choice, &self.options, &self.options.progress.part(share));
        let boundary = if self.operator.basis().edge() == Edge::Wrap { Boundary::Periodic } else { Boundary::Reflect };
        let mut estimate = Estimate::new(&self.options, boundary, found.choice.clone(), &solution, self.scale);
        estimate.for_operator_of_norm(self.operator.norm);
        estimate.lambda = self.given.lambda.unwrap_or(estimate.lambda);
        let factor = self.operator.norm.recip();
        let mut residual = Vec::new();
        self.operator.project(&solution.image, &mut residual);
        vector::combine(&mut residual, data, |model, data| data - model);
        estimate.residual.correlation = residual::neighbour_correlation(&residual);
        estimate
            .warnings
            .extend(estimate.residual.detector_warning().filter(|_| self.is_detector && self.given.lambda.is_none()));
        if self.options.diagnose {
            let model = data.iter().zip(&residual).map(|(data, residual)| data - residual).collect();
            estimate.diagnostics.get_or_insert_default().spectrum =
                spectrum_along(data, model, found.choice.sensor_sigma, self.scale);
            let images = [&self.operator.rough_inverse(data), &solution.image, &self.operator.rough_inverse(&residual)];
            let plainly = |image: &[f32], scale: f64| View::new(image, self.operator.basis().grid(), scale);
            estimate.show(images.map(|image| self.viewer.unwrap_or(&plainly)(image, self.scale * factor)));
        }
        vector::map(&mut solution.image, move |value| (f64::from(value) * factor) as f32);
        (solution.image, estimate)
    }
}
