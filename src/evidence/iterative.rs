//! The Tikhonov weight and solution of a large general operator: from subspaces, or by the published traces.

use super::choice::{self, Criteria};
use super::krylov::Krylov;
use super::risk::Risk;
use super::search::{self, minimise};
use super::terms::{Moments, Term};
use super::traces::Traces;
use super::{Choice, Levels, NoiseLevel, Request, Tikhonov, classic};
use crate::control::Progress;
use crate::operator::Form;
use crate::operator::coefficients::Coefficients;
use crate::operator::penalty::Roughness;
use crate::solver::normal::Normal;
use crate::solver::{Ending, LeastSquares, Outcome, Solved, Stop};

/// The error of the solution, relative to its roughness: of a result, and of the start for another solver.
const RESULT_STOP: Stop = Stop { tolerance: 2e-2, max_iterations: 400 };
const START_STOP: Stop = Stop { tolerance: 5e-2, ..RESULT_STOP };
/// The residual of one of the published algorithm's solves, relative to its right-hand side.
const SOLVE_STOP: Stop = Stop { tolerance: 1e-5, max_iterations: 1000 };
/// Probes of the data are drawn until they have this many samples together, but no more than this many of them. The
/// published algorithm's are in the image's space, where a trace has more variance, and are always that many.
const PROBED_SAMPLES: usize = 1 << 14;
const MOST_PROBES: usize = 8;
/// For an operator of mean gain 1. Below the least, λ no longer changes the solution in single precision.
pub(super) const FIRST_LAMBDA: f64 = 1.0;
const LEAST_LAMBDA: f64 = 1e-7;
pub(super) const GREATEST_LAMBDA: f64 = 1e9;
/// Published updates within one step of the search.
const UPDATES_PER_STEP: usize = 8;

pub(super) fn coefficients<'a>(problem: &'a LeastSquares<'a>) -> Coefficients<'a> {
    match problem.operator.form() {
        Form::General(operator) => operator,
        _ => unreachable!("the parts of a sample have operators of one structure"),
    }
}

/// The evidence's fixed point, for terms that are only accurate near the λ that they were made for.
#[derive(Clone, Copy)]
pub(super) struct FixedPoint {
    pub(super) sigma: Option<f64>,
    pub(super) roughness: Roughness,
    least_lambda: f64,
    planes: usize,
}

impl FixedPoint {
    pub(super) fn new(problem: &LeastSquares<'_>, noise: &NoiseLevel, request: &Request) -> Self {
        Self {
            sigma: noise.sigma,
            roughness: request.roughness(1.0),
            least_lambda: request.least_lambda.max(LEAST_LAMBDA),
            planes: problem.operator.basis().planes_per_spectrum(),
        }
    }

    pub(super) fn levels(&self, terms: &[Term], lambda: f64) -> Levels {
        Levels::from_noise(classic::update(Moments::of(terms, lambda, lambda), self.sigma).sigma, lambda)
    }

    /// A λ nearer to it than this one.
    pub(super) fn next_lambda(&self, terms: &[Term], mut lambda: f64) -> f64 {
        for _ in 0..UPDATES_PER_STEP {
            lambda = classic::update(Moments::of(terms, lambda, lambda), self.sigma).lambda.max(self.least_lambda);
        }
        lambda.min(GREATEST_LAMBDA)
    }

    /// Why a search that stopped at `lambda` for this `reason` really ended.
    pub(super) fn ending(&self, lambda: f64, reason: Ending) -> Ending {
        match reason {
            Ending::Converged if lambda <= self.least_lambda => Ending::LowerBound,
            Ending::Converged if lambda >= GREATEST_LAMBDA => Ending::UpperBound,
            _ => reason,
        }
    }

    pub(super) fn choice(&self, history: Vec<Levels>, ending: Ending) -> Choice {
        Choice {
            sigma_is_trusted: self.sigma.is_some(),
            ..Choice::uniform(history, ending, self.planes, self.roughness)
        }
    }
}

fn stop(problem: &LeastSquares<'_>, request: &Request) -> Stop {
    request.limits.or(if request.is_quadratic && problem.bound.is_none() { RESULT_STOP } else { START_STOP })
}

pub(super) fn solve(problem: &LeastSquares<'_>, tikhonov: &Tikhonov, request: &Request, progress: &Progress) -> Solved {
    let operator = coefficients(problem);
    let eigenvalues = operator.eigenvalues(&problem.operator.symbol(tikhonov.roughness));
    let lambda = tikhonov.lambda.min(GREATEST_LAMBDA);
    if problem.operator.grid().is_volume() {
        // The same steps, without the memory of a subspace.
        return Normal::tikhonov_by_roughness(
            operator,
            &problem.data,
            lambda,
            eigenvalues,
            stop(problem, request),
            progress,
        );
    }
    let mut krylov = Krylov::new(&[(operator, &problem.data)], &eigenvalues);
    let (_, outcome) = krylov.settle(lambda, |_, lambda| lambda, stop(problem, request), progress);
    Solved { image: operator.image_of(&krylov.solution(0, lambda)), outcome }
}

pub(super) fn fit(
    parts: &[LeastSquares<'_>],
    noise: &NoiseLevel,
    request: &Request,
    progress: &Progress,
) -> (Choice, Vec<Solved>) {
    let fixed_point = FixedPoint::new(&parts[0], noise, request);
    let systems: Vec<(Coefficients<'_>, &[f32])> =
        parts.iter().map(|part| (coefficients(part), &part.data[..])).collect();
    let first = systems[0].0;
    let eigenvalues = first.eigenvalues(&parts[0].operator.symbol(fixed_point.roughness));
    let samples: usize = parts.iter().map(|part| part.data.len()).sum();
    let count = request.probes.unwrap_or(PROBED_SAMPLES.div_ceil(samples).min(MOST_PROBES));
    let mut krylov = Krylov::new(&systems, &eigenvalues);
    for (number, part) in parts.iter().enumerate() {
        krylov.add_probes(number, part.data.len(), count, request.seed);
    }
    let mut search = Search { parts, eigenvalues: &eigenvalues, krylov, settled: None, fixed_point, request, progress };
    let choice = choice::choose(&mut search, request);
    let solutions = search.solutions(choice.tikhonov.lambda.min(GREATEST_LAMBDA));
    (choice, solutions)
}

struct Search<'a> {
    parts: &'a [LeastSquares<'a>],
    eigenvalues: &'a [f32],
    krylov: Krylov<'a>,
    /// The λ that the subspaces were grown for, if they were, and how that went.
    settled: Option<(f64, Outcome)>,
    fixed_point: FixedPoint,
    request: &'a Request,
    progress: &'a Progress,
}

impl Search<'_> {
    /// Grows the subspaces while `next(terms, λ)` moves λ.
    fn settle(&mut self, next: impl Fn(&[Term], f64) -> f64) -> Choice {
        let fixed_point = self.fixed_point;
        let mut history = Vec::new();
        let step = |terms: &[Term], lambda: f64| {
            let lambda = next(terms, lambda);
            history.push(fixed_point.levels(terms, lambda));
            lambda
        };
        let (lambda, outcome) =
            self.krylov.settle(FIRST_LAMBDA, step, stop(&self.parts[0], self.request), self.progress);
        self.settled = Some((lambda, outcome));
        let terms = self.krylov.terms(lambda);
        history.pop();
        history.push(fixed_point.levels(&terms, lambda));
        fixed_point.choice(history, fixed_point.ending(lambda, outcome.ending)).with_terms(terms, false)
    }

    fn solutions(mut self, lambda: f64) -> Vec<Solved> {
        let Some((settled_at, mut outcome)) = self.settled else {
            return self.parts.iter().map(|part| self.by_conjugate_gradients(part, lambda)).collect();
        };
        if lambda != settled_at {
            self.krylov.drop_probes();
            outcome =
                self.krylov.settle(lambda, |_, lambda| lambda, stop(&self.parts[0], self.request), self.progress).1;
        }
        let solved = |(number, part)| Solved {
            image: coefficients(part).image_of(&self.krylov.solution(number, lambda)),
            outcome,
        };
        self.parts.iter().enumerate().map(solved).collect()
    }

    fn by_conjugate_gradients(&self, problem: &LeastSquares<'_>, lambda: f64) -> Solved {
        let (image, outcome) =
            Normal::tikhonov(coefficients(problem), &problem.data, lambda, self.eigenvalues, SOLVE_STOP, self.progress);
        Solved { image, outcome }
    }
}

impl Criteria for Search<'_> {
    fn most_evident(&mut self) -> Choice {
        let fixed_point = self.fixed_point;
        self.settle(|terms, lambda| fixed_point.next_lambda(terms, lambda))
    }

    fn least_risk(&mut self, risk: Risk) -> Choice {
        self.settle(|terms, lambda| {
            let near = lambda.ln() - search::SCAN_STEP..=lambda.ln() + search::SCAN_STEP;
            let least = minimise(|place| risk.at(terms, place.exp()), near, lambda.ln(), 0.1, search::STOP);
            least.place.exp().clamp(LEAST_LAMBDA, GREATEST_LAMBDA)
        })
    }

    fn classic(&mut self) -> Choice {
        let probes = self.request.probes.unwrap_or(MOST_PROBES);
        let new_traces = |part| Traces::new(part, self.eigenvalues, probes, self.request.seed, SOLVE_STOP);
        let mut traces: Vec<Traces<'_>> = self.parts.iter().map(new_traces).collect();
        let moments = |lambda: f64, _| traces.iter_mut().map(|traces| traces.moments(lambda, self.progress)).sum();
        let stop = self.request.limits.or(classic::STOP);
        let (history, ending) =
            classic::iterate(moments, self.request.first_lambda, self.fixed_point.sigma, false, stop);
        let worst = traces.iter().map(|traces| traces.ending).fold(ending, Ending::max);
        self.fixed_point.choice(history, if ending.is_converged() { worst } else { ending })
    }
}
