//! Refines the weight of total variation by Monte-Carlo SURE (Ramani, Blu and Unser) or cross-validation.
//!
//! The degrees of freedom of a non-linear solution are how much it follows a small random change of the data. So
//! each trial is solved twice, in lock step, with and without that change, each weight starting from the last.

use std::sync::Arc;

use rayon::prelude::*;

use super::Request;
use super::risk::Risk;
use super::search::{self, bracket, vertex};
use crate::array::vector::{self, add_scaled, dot};
use crate::control::Progress;
use crate::operator::difference::Difference;
use crate::random;
use crate::solver::admm::{Admm, ITERATIONS_PER_CHECK, Regulariser};
use crate::solver::{Ending, LeastSquares, Stop};

/// The change of the data, in units of the noise: small enough to be linear, large enough to stand clear of rounding.
const PERTURBATION: f64 = 0.1;
/// Near its minimum the risk is a parabola in ln λ over steps of this size.
const LOG_STEP: f64 = 0.4;
/// The search stays within this many e-folds of its start.
const LOG_REACH: f64 = 5.0;
/// The risk settles long before the picture does.
const TRIAL_STOP: Stop = Stop { tolerance: 4e-2, max_iterations: 100 };
/// Larger trials are solved roughly. On smaller ones that saves little, and finds the weight less well.
const MOST_CAREFUL_PIXELS: usize = 512 * 512;
/// A search seldom tries more weights than this.
const USUAL_TRIES: f64 = 5.0;
/// Small problems are tried with several probes, until these have this many samples together.
const PROBED_SAMPLES: usize = 1 << 13;
const MOST_PROBES: usize = 8;

/// A symmetric linear map of the data, in place.
pub(crate) type Filter<'a> = Box<dyn Fn(&mut Vec<f32>) + Send + Sync + 'a>;

/// A problem to try weights on: a whole one, or a crop of it.
pub(crate) struct Trial<'a> {
    pub(crate) problem: &'a LeastSquares<'a>,
    pub(crate) start: &'a [f32],
    /// Weighs the frequencies of the residual in the risk.
    pub(crate) emphasis: Option<Filter<'a>>,
}

impl Trial<'_> {
    /// `None` if that changes nothing.
    fn emphasised(&self, data: &[f32]) -> Option<Vec<f32>> {
        let emphasis = self.emphasis.as_ref()?;
        let mut emphasised = data.to_vec();
        emphasis(&mut emphasised);
        Some(emphasised)
    }
}

/// What is the same for all trials.
pub(crate) struct Search<'a> {
    pub(crate) request: &'a Request,
    pub(crate) plane_factors: &'a [f32],
    pub(crate) risk: Risk,
    /// The noise level, or a rough guess at it.
    pub(crate) sigma: f64,
}

/// The weight of least risk.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refined {
    pub(crate) weight: f64,
    /// √(‖Au − b‖²/(m − γ)) there.
    pub(crate) sigma: f64,
    /// (m − γ)/m there.
    pub(crate) residual_share: f64,
    pub(crate) ending: Ending,
}

impl Search<'_> {
    pub(crate) fn run(&self, trials: &[Trial<'_>], start: f64, progress: &Progress) -> Refined {
        let samples: usize = trials.iter().map(|trial| trial.problem.data.len()).sum();
        let repeats = (PROBED_SAMPLES / samples).clamp(1, MOST_PROBES);
        let differences: Vec<Difference> =
            trials.iter().map(|trial| trial.problem.operator.difference(self.request.differences)).collect();
        let twins_of = |index: usize| {
            let number = index % trials.len();
            Twins::new(self, &trials[number], &differences[number], index as u64)
        };
        let mut twins: Vec<Twins<'_>> = (0..repeats * trials.len()).into_par_iter().map(twins_of).collect();

        let mut tried: Vec<(f64, Sums)> = Vec::new();
        let mut risk = |place: f64| {
            let sums: Vec<[Sums; 2]> = twins.par_iter_mut().map(|twins| twins.solve(place.exp(), progress)).collect();
            let [plain, emphasised] = [0, 1].map(|kind| Sums::total(sums.iter().map(|sums| sums[kind])));
            tried.push((place, plain));
            progress.reach(tried.len() as f64 / USUAL_TRIES);
            self.risk.of(
                emphasised.misfit,
                emphasised.degrees_of_freedom,
                emphasised.count - emphasised.degrees_of_freedom,
            )
        };
        let bounds = start.ln() - LOG_REACH..=start.ln() + LOG_REACH;
        let most_tries = self.request.limits.or(search::STOP).max_iterations;
        let (points, ending) = bracket(&mut risk, &bounds, start.ln(), LOG_STEP, 1.0, most_tries);
        let place = vertex(points);

        let distance = |other: &(f64, Sums)| (other.0 - place).abs();
        let nearest = tried.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).map_or(Sums::ZERO, |at| at.1);
        let residual_freedom = (nearest.count - nearest.degrees_of_freedom).max(1.0);
        Refined {
            weight: place.exp(),
            sigma: (nearest.misfit / residual_freedom).sqrt(),
            residual_share: residual_freedom / nearest.count,
            ending,
        }
    }
}

#[derive(Clone, Copy)]
struct Sums {
    misfit: f64,
    degrees_of_freedom: f64,
    /// Of the data.
    count: f64,
}

impl Sums {
    const ZERO: Self = Self { misfit: 0.0, degrees_of_freedom: 0.0, count: 0.0 };

    fn total(all: impl Iterator<Item = Self>) -> Self {
        all.fold(Self::ZERO, |total, own| Self {
            misfit: total.misfit + own.misfit,
            degrees_of_freedom: total.degrees_of_freedom + own.degrees_of_freedom,
            count: total.count + own.count,
        })
    }
}

/// What measures how far a change of the image moves the fitted data along the direction that the data were moved in.
struct Probe {
    /// Aᵀ times the direction as the risk weighs it.
    back_projection: Vec<f32>,
    /// The dot product of the direction with itself, weighed so.
    count: f64,
}

impl Probe {
    fn new(problem: &LeastSquares<'_>, weighed: &[f32], direction: &[f32]) -> Self {
        let mut back_projection = Vec::new();
        problem.operator.adjoint(weighed, &mut back_projection, &mut Vec::new());
        Self { back_projection, count: dot(weighed, direction) }
    }
}

/// A trial solved as it is, and with a small random change of its data.
struct Twins<'a> {
    trial: &'a Trial<'a>,
    /// Of the change.
    size: f64,
    probe: Probe,
    emphasised_probe: Option<Probe>,
    plain: Admm<'a>,
    perturbed: Admm<'a>,
}

impl<'a> Twins<'a> {
    fn new(search: &Search<'a>, trial: &'a Trial<'a>, difference: &'a Difference, index: u64) -> Self {
        let problem = trial.problem;
        let mut direction = random::signs(problem.data.len(), search.request.seed.wrapping_add(index));
        problem.operator.keep_measured(&mut direction);
        let probe = Probe::new(problem, &direction, &direction);
        let emphasised_probe = trial.emphasised(&direction).map(|weighed| Probe::new(problem, &weighed, &direction));

        let size = PERTURBATION * search.sigma;
        let mut changed = direction;
        vector::combine(&mut changed, &problem.data, move |direction, datum| datum + size as f32 * direction);
        let regulariser = Regulariser::Variation(difference);
        let solver = |data| {
            let solver = Admm::for_data(problem, data, trial.start.to_vec(), regulariser, search.plane_factors);
            if problem.operator.grid().len() > MOST_CAREFUL_PIXELS { solver.rough() } else { solver }
        };
        let perturbed = solver(Arc::new(changed));
        Self { trial, size, probe, emphasised_probe, plain: solver(problem.data.clone()), perturbed }
    }

    /// The plain and the emphasised sums at this weight.
    fn solve(&mut self, weight: f64, progress: &Progress) -> [Sums; 2] {
        TRIAL_STOP.iterate(ITERATIONS_PER_CHECK, |iterations| {
            if progress.is_cancelled() {
                return None;
            }
            let (check, _) =
                rayon::join(|| self.plain.advance(weight, iterations), || self.perturbed.advance(weight, iterations));
            self.plain.rebalance(check);
            self.perturbed.rebalance(check);
            Some(check.residual)
        });
        let residual = self.trial.problem.residual(self.plain.image());
        let mut change = vector::copy(self.perturbed.image());
        add_scaled(&mut change, -1.0, self.plain.image());
        let sums = |weighed_residual: &[f32], probe: &Probe| Sums {
            misfit: dot(weighed_residual, &residual),
            degrees_of_freedom: dot(&probe.back_projection, &change) / self.size,
            count: probe.count,
        };
        let plain = sums(&residual, &self.probe);
        let emphasised = self.trial.emphasised(&residual).zip(self.emphasised_probe.as_ref());
        [plain, emphasised.map_or(plain, |(residual, probe)| sums(&residual, probe))]
    }
}
