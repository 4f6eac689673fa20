//! The ℓ2 weight and solution of a general operator: exactly, by the published traces, or from subspaces.

use super::Inversion;
use crate::array::vector::dot;
use crate::evidence::fit::{LOG_LAMBDA_TOLERANCE, SCAN_STEP};
use crate::evidence::krylov::{self, Krylov};
use crate::evidence::pencil::Pencil;
use crate::evidence::search::minimise;
use crate::evidence::terms::{Moments, Term};
use crate::evidence::traces::Traces;
use crate::evidence::{Levels, classic};
use crate::operator::general::Workspace;
use crate::solver::normal::Normal;
use crate::solver::{Outcome, Stop};
use crate::task::choice::{CLASSIC_STOP, Choice, Fitted};
use crate::task::sharpen::Solution;
use crate::task::{Prior, Select};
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
pub(super) const GREATEST_LAMBDA: f64 = 1e9;
/// Detail finer than a pixel is in a detector's data, and the evidence takes it for signal when there is little
/// noise. This λ halves the finest frequency of the slice, where it would land.
const ALIASING_LAMBDA: f64 = 0.08;
/// Published updates within one step of the subspace.
const UPDATES_PER_STEP: usize = 8;

fn fitted(terms: Vec<Term>, choice: &Choice) -> Fitted {
    Fitted { terms, exponent: 1.0, levels: choice.levels, asked: None, by_frequency: false }
}

impl Inversion<'_> {
    /// The least λ.
    fn least_lambda(&self) -> f64 {
        if self.is_detector && self.options.select == Select::Auto { ALIASING_LAMBDA } else { LEAST_LAMBDA }
    }

    fn sigma(&self) -> Option<f64> {
        self.options.unit_sigma(self.scale)
    }

    pub(super) fn krylov_stop(&self) -> Stop {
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
    pub(super) fn smooth(&self, data: &[f32], share: f64) -> (Choice, Solution) {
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
                while history.len() < CLASSIC_STOP.max_iterations {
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
