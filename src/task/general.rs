//! Restores the data of any linear operator.

use std::time::Instant;

use super::choice::{Choice, Fitted};
use super::diagnosis::View;
use super::sharpen::{Problem, Solution, Weight};
use super::{Boundary, Estimate, Options, Prior, Select};
use crate::array::vector::{self, dot};
use crate::error::{Result, refuse};
use crate::evidence::fit::{LOG_LAMBDA_TOLERANCE, SCAN_STEP};
use crate::evidence::krylov::{self, Krylov};
use crate::evidence::pencil::Pencil;
use crate::evidence::refine::{Filter, Trial};
use crate::evidence::search::minimise;
use crate::evidence::terms::{Moments, Term};
use crate::evidence::traces::Traces;
use crate::evidence::{Levels, classic, residual};
use crate::operator::general::{General, Workspace};
use crate::operator::penalty::Roughness;
use crate::solver::normal::Normal;
use crate::solver::{Floor, Outcome, Stop};
use crate::transform::Edge;
use crate::warning::Warning;

/// Up to this many unknowns, and entries of the matrix, a problem is diagonalised exactly in under a second.
const MOST_EXACT_UNKNOWNS: usize = 640;
const MOST_EXACT_ENTRIES: usize = 1 << 24;
/// The error of the ℓ2 solution, relative to its roughness.
const KRYLOV_STOP: Stop = Stop { tolerance: 2e-2, max_iterations: 400 };
/// That of a start for another prior.
const ROUGH_KRYLOV_STOP: Stop = Stop { tolerance: 5e-2, ..KRYLOV_STOP };
/// The residual of one solve, relative to its right-hand side.
const SOLVE_STOP: Stop = Stop { tolerance: 1e-5, max_iterations: 1000 };
/// The published algorithm's probes are in the image's space, where a trace has more variance.
const CLASSIC_PROBES: usize = 8;
/// Probes of the data are drawn until they have this many samples together, but no more than this many of them.
const PROBED_SAMPLES: usize = 1 << 14;
const MOST_PROBES: usize = 8;
/// For an operator of mean gain 1. Below the least, λ no longer changes the solution in single precision.
const FIRST_LAMBDA: f64 = 1.0;
const LEAST_LAMBDA: f64 = 1e-7;
const GREATEST_LAMBDA: f64 = 1e9;
/// Detail finer than a pixel is in a detector's data, and the evidence takes it for signal when there is little
/// noise. This λ halves the finest frequency of the slice, where it would land.
const ALIASING_LAMBDA: f64 = 0.08;
/// Published updates within one step of the subspace.
const UPDATES_PER_STEP: usize = 8;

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

fn fitted(terms: Vec<Term>, choice: &Choice) -> Fitted {
    Fitted { terms, exponent: 1.0, levels: choice.levels, asked: None, by_frequency: false }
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

    /// The least λ.
    fn least_lambda(&self) -> f64 {
        if self.is_detector && self.options.select == Select::Auto { ALIASING_LAMBDA } else { LEAST_LAMBDA }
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
        self.options.nonneg.then(|| Floor { levels: vec![0.0], flux_region: None })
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
            let images = [&self.operator.rough_inverse(data), &solution.image, &self.operator.rough_inverse(&residual)];
            let plainly = |image: &[f32], scale: f64| View::new(image, self.operator.basis().grid(), scale);
            estimate.show(images.map(|image| self.viewer.unwrap_or(&plainly)(image, self.scale * factor)));
        }
        vector::map(&mut solution.image, move |value| (f64::from(value) * factor) as f32);
        (solution.image, estimate)
    }

    fn sigma(&self) -> Option<f64> {
        self.options.unit_sigma(self.scale)
    }

    fn krylov_stop(&self) -> Stop {
        self.options.stop(if self.options.prior == Prior::L2 && !self.options.nonneg {
            KRYLOV_STOP
        } else {
            ROUGH_KRYLOV_STOP
        })
    }

    fn choice(&self, history: Vec<Levels>) -> Choice {
        let choice = Choice::plain(history, self.operator.basis().planes_per_spectrum(), self.roughness);
        Choice { sigma_is_trusted: self.options.sigma.is_some(), ..choice }
    }

    fn classic(&self, moments: impl FnMut(f64, f64) -> Moments, probes_ahead: bool) -> Choice {
        Choice::classic(moments, self.operator.basis().planes_per_spectrum(), self.sigma(), probes_ahead, &self.options)
    }

    /// The choice of λ, and the ℓ2 solution.
    fn smooth(&self, data: &[f32], share: f64) -> (Choice, Solution) {
        let unknowns = self.operator.image_len();
        let (choice, image, outcome) = if dot(data, data) == 0.0 {
            (self.choice(vec![Levels::default()]), vec![0.0; unknowns], Outcome::EXACT)
        } else if unknowns <= MOST_EXACT_UNKNOWNS
            && unknowns * data.len() <= MOST_EXACT_ENTRIES
            && self.options.probes.is_none()
        {
            self.exactly(data)
        } else if self.options.select == Select::Classic {
            self.by_traces(data)
        } else {
            self.by_subspace(data, share)
        };
        let solution = Solution { image, weight: choice.smooth.lambda, outcome, took: std::time::Duration::ZERO };
        (choice, solution)
    }

    fn exactly(&self, data: &[f32]) -> (Choice, Vec<f32>, Outcome) {
        let pencil = Pencil::whole(self.operator, &self.eigenvalues, data);
        let terms = pencil.terms(FIRST_LAMBDA, data.len());
        let mut choice = match self.options.select {
            Select::Classic => self.classic(|lambda, previous| Moments::of(&terms, lambda, previous), true),
            Select::Auto => {
                let mut history = vec![self.levels(&terms, FIRST_LAMBDA)];
                while history.len() < super::choice::CLASSIC_STOP.max_iterations {
                    let lambda = history[history.len() - 1].lambda;
                    history.push(self.levels(&terms, self.next_lambda(&terms, lambda)));
                    if (history[history.len() - 1].lambda / lambda).ln().abs() < LOG_LAMBDA_TOLERANCE {
                        break;
                    }
                }
                self.choice(history)
            }
            _ => self
                .choice(vec![self.levels(&terms, self.options.risk(self.sigma().unwrap_or(0.0)).best_lambda(&terms))]),
        };
        choice.fitted = Some(fitted(terms, &choice));
        choice.obey(&self.options);
        let image = pencil.solve(choice.smooth.lambda.min(GREATEST_LAMBDA)).iter().map(|&value| value as f32).collect();
        (choice, image, Outcome::EXACT)
    }

    fn by_traces(&self, data: &[f32]) -> (Choice, Vec<f32>, Outcome) {
        let probes = self.options.probes.unwrap_or(CLASSIC_PROBES);
        let mut traces = Traces::new(self.operator, &self.eigenvalues, data, probes, self.options.seed, SOLVE_STOP);
        let mut choice = self.classic(|lambda, _| traces.moments(lambda), false);
        choice.obey(&self.options);
        let (mut normal, mut side, mut solution) =
            (Normal::new(self.operator), Vec::new(), vec![0.0; self.eigenvalues.len()]);
        self.operator.pull_back(data, &mut side, &mut Workspace::default());
        normal.set_damping(choice.smooth.lambda, &self.eigenvalues);
        let outcome = normal.solve(&side, &mut solution, SOLVE_STOP);
        (
            choice,
            self.operator.image_of(&solution),
            Outcome { converged: outcome.converged && traces.all_converged, ..outcome },
        )
    }

    fn by_subspace(&self, data: &[f32], share: f64) -> (Choice, Vec<f32>, Outcome) {
        let count = self.options.probes.unwrap_or(PROBED_SAMPLES.div_ceil(data.len()).min(MOST_PROBES));
        let probes = krylov::probes(data.len(), count, self.options.seed);
        let mut krylov = Krylov::new(self.operator, &self.eigenvalues, data, &probes);
        let (mut history, progress) = (Vec::new(), self.options.progress.part(share));
        let next = |terms: &[Term], lambda: f64| {
            history.push(self.levels(terms, lambda));
            self.next_lambda(terms, lambda)
        };
        let (lambda, mut outcome) = krylov.settle(FIRST_LAMBDA, next, self.krylov_stop(), &progress);
        history.push(self.levels(&krylov.terms(lambda), lambda));
        let mut choice = self.choice(history);
        choice.fitted = Some(fitted(krylov.terms(lambda), &choice));
        if !outcome.converged {
            let message = format!("λ had not settled after {} steps; raise --max-iter", outcome.iterations);
            choice.converged = false;
            choice.warnings.push(Warning::new("not_converged", message));
        }
        choice.obey(&self.options);
        if choice.smooth.lambda != lambda {
            krylov.drop_probes();
            outcome = krylov.settle(choice.smooth.lambda, |_, lambda| lambda, self.krylov_stop(), &progress).1;
        }
        let image = self.operator.image_of(&krylov.solution(choice.smooth.lambda));
        (choice, image, outcome)
    }

    fn levels(&self, terms: &[Term], lambda: f64) -> Levels {
        let sigma = classic::update(Moments::of(terms, lambda, lambda), self.sigma()).sigma;
        Levels::from_noise(sigma, lambda)
    }

    /// A better λ near this one: towards the evidence's fixed point, or the least risk.
    fn next_lambda(&self, terms: &[Term], lambda: f64) -> f64 {
        let moments = |lambda: f64| Moments::of(terms, lambda, lambda);
        let next = if self.options.select == Select::Auto {
            (0..UPDATES_PER_STEP).fold(lambda, |lambda, _| {
                classic::update(moments(lambda), self.sigma()).lambda.max(self.least_lambda())
            })
        } else {
            let risk = self.options.risk(self.sigma().unwrap_or(0.0));
            let cost = |place: f64| {
                let at = moments(place.exp());
                risk.of(at.misfit, at.freedom, at.slack)
            };
            minimise(cost, lambda.ln() - SCAN_STEP..=lambda.ln() + SCAN_STEP, lambda.ln(), 0.1, LOG_LAMBDA_TOLERANCE)
                .0
                .exp()
        };
        next.clamp(LEAST_LAMBDA, GREATEST_LAMBDA)
    }
}
