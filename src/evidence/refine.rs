//! Refines the ℓ1 weight by its estimated risk.
//!
//! The degrees of freedom of a non-linear solution are how much it follows a small random change of the data. So
//! each trial is solved twice, in lock step, with and without that change, each weight starting from the last.

use rayon::prelude::*;

use super::risk::Risk;
use super::search::{bracket, vertex};
use crate::array::parallel::add;
use crate::array::vector::{add_scaled, dot};
use crate::operator::Operator;
use crate::operator::difference::Difference;
use crate::operator::penalty::Differences;
use crate::progress::Progress;
use crate::random;
use crate::solver::admm::{Admm, Regulariser, converge};
use crate::solver::{Floor, Stop};

/// The change of the data, in units of the noise: small enough to be linear, large enough to stand clear of rounding.
const PERTURBATION: f64 = 0.1;
/// Near its minimum the risk is a parabola in ln λ over steps of this size.
const LOG_STEP: f64 = 0.4;
const STEP_GROWTH: f64 = 1.3;
/// The search stays within this many e-folds of its start.
const LOG_REACH: f64 = 5.0;
/// The risk settles long before the picture does.
const STOP: Stop = Stop { tolerance: 4e-2, max_iterations: 100 };
/// A search seldom tries more weights than this.
const USUAL_TRIES: f64 = 5.0;

/// Small problems are tried with several probes, until these have this many samples together.
const PROBED_SAMPLES: usize = 1 << 13;
const MOST_PROBES: usize = 8;

/// A linear map of the data, in place.
pub(crate) type Filter<'a> = Box<dyn Fn(&mut Vec<f32>) + Send + Sync + 'a>;

/// A problem to try weights on: the whole one, or a part of it.
pub(crate) struct Trial<'a> {
    pub(crate) operator: &'a dyn Operator,
    pub(crate) data: &'a [f32],
    pub(crate) start: &'a [f32],
    /// The projection onto the part of the data that is measured, unless all are.
    pub(crate) keep_measured: Option<Filter<'a>>,
    /// W², which makes the risk one of the image more than one of the data.
    pub(crate) emphasis: Option<Filter<'a>>,
    pub(crate) floor: Option<&'a Floor>,
}

impl<'a> Trial<'a> {
    pub(crate) fn new(operator: &'a dyn Operator, data: &'a [f32], start: &'a [f32]) -> Self {
        Self { operator, data, start, keep_measured: None, emphasis: None, floor: None }
    }

    fn with_emphasised(&self, data: Vec<f32>) -> [Vec<f32>; 2] {
        let mut emphasised = data.clone();
        self.emphasis.iter().for_each(|emphasis| emphasis(&mut emphasised));
        [data, emphasised]
    }
}

/// What is the same for all trials.
pub(crate) struct Search<'a> {
    pub(crate) differences: Differences,
    pub(crate) plane_factors: &'a [f32],
    pub(crate) risk: Risk,
    /// The noise level, or a rough guess at it.
    pub(crate) sigma: f64,
    pub(crate) seed: u64,
}

/// The weight of least risk.
#[derive(Clone, Copy)]
pub(crate) struct Refined {
    pub(crate) weight: f64,
    /// √(‖Au − b‖²/(m − γ)) there.
    pub(crate) sigma: f64,
    /// (m − γ)/m there.
    pub(crate) slack_share: f64,
}

impl Search<'_> {
    pub(crate) fn run(&self, trials: &[Trial<'_>], start: f64, progress: &Progress) -> Refined {
        let repeats =
            (PROBED_SAMPLES / trials.iter().map(|trial| trial.data.len()).sum::<usize>()).clamp(1, MOST_PROBES);
        let trials: Vec<&Trial<'_>> = trials.iter().cycle().take(repeats * trials.len()).collect();
        let differences: Vec<Difference> =
            trials.iter().map(|trial| Difference::new(trial.operator.basis(), self.differences)).collect();
        let probes: Vec<Probe> =
            trials.par_iter().enumerate().map(|(index, trial)| Probe::new(self, trial, index as u64)).collect();
        let mut twins: Vec<Twins<'_>> = (trials.par_iter().zip(&differences).zip(&probes))
            .map(|((trial, difference), probe)| Twins::new(trial, difference, self.plane_factors, probe))
            .collect();
        let mut tried: Vec<(f64, Sums)> = Vec::new();
        let mut risk = |place: f64| {
            let sums: Vec<[Sums; 2]> = twins.par_iter_mut().map(|twins| twins.solve(place.exp())).collect();
            let [plain, [misfit, freedom, count]] =
                [0, 1].map(|kind| sums.iter().map(|sums| sums[kind]).fold([0.0; 3], add));
            tried.push((place, plain));
            progress.reach(tried.len() as f64 / USUAL_TRIES);
            self.risk.of(misfit, freedom, count - freedom)
        };
        let bounds = start.ln() - LOG_REACH..=start.ln() + LOG_REACH;
        let place = vertex(bracket(&mut risk, &bounds, start.ln(), LOG_STEP, STEP_GROWTH));
        let distance = |other: &(f64, Sums)| (other.0 - place).abs();
        let nearest = tried.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let [misfit, freedom, count] = nearest.map_or([0.0; 3], |nearest| nearest.1);
        let slack = (count - freedom).max(1.0);
        Refined { weight: place.exp(), sigma: (misfit / slack).sqrt(), slack_share: slack / count }
    }
}

/// The misfit, the degrees of freedom and the number of data.
type Sums = [f64; 3];

/// A small random change of a trial's data.
struct Probe {
    changed_data: Vec<f32>,
    size: f64,
    /// The direction of the change, and W² times it.
    directions: [Vec<f32>; 2],
}

impl Probe {
    fn new(search: &Search<'_>, trial: &Trial<'_>, index: u64) -> Self {
        let mut direction = random::signs(trial.data.len(), search.seed.wrapping_add(index));
        if let Some(keep_measured) = &trial.keep_measured {
            keep_measured(&mut direction);
        }
        let (size, mut changed_data) = (PERTURBATION * search.sigma, trial.data.to_vec());
        add_scaled(&mut changed_data, size as f32, &direction);
        Self { changed_data, size, directions: trial.with_emphasised(direction) }
    }
}

struct Twins<'a> {
    trial: &'a Trial<'a>,
    probe: &'a Probe,
    plain: Admm<'a>,
    perturbed: Admm<'a>,
}

impl<'a> Twins<'a> {
    fn new(trial: &'a Trial<'a>, difference: &'a Difference, plane_factors: &'a [f32], probe: &'a Probe) -> Self {
        let solver = |data: &'a [f32]| {
            Admm::new(
                trial.operator,
                data,
                trial.start.to_vec(),
                Regulariser::Variation(difference),
                plane_factors,
                trial.floor,
            )
        };
        Self { trial, probe, plain: solver(trial.data), perturbed: solver(&probe.changed_data) }
    }

    /// The plain and the emphasised sums at this weight.
    fn solve(&mut self, weight: f64) -> [Sums; 2] {
        converge(STOP, |iterations| {
            let (check, _) =
                rayon::join(|| self.plain.advance(weight, iterations), || self.perturbed.advance(weight, iterations));
            self.plain.rebalance(check);
            self.perturbed.rebalance(check);
            check.residual
        });
        let (mut residual, mut change) = (Vec::new(), Vec::new());
        self.trial.operator.forward(self.plain.image(), &mut residual);
        self.trial.operator.forward(self.perturbed.image(), &mut change);
        add_scaled(&mut change, -1.0, &residual);
        add_scaled(&mut residual, -1.0, self.trial.data);
        let (residuals, directions) = (self.trial.with_emphasised(residual), &self.probe.directions);
        [0, 1].map(|kind| {
            let freedom = dot(&directions[kind], &change) / self.probe.size;
            [dot(&residuals[kind], &residuals[0]), freedom, dot(&directions[kind], &directions[0])]
        })
    }
}
