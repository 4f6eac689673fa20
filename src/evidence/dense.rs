//! The Tikhonov weight and solution of a small general operator, which is diagonalised exactly.

use super::choice::{self, Criteria};
use super::iterative::{self, FixedPoint};
use super::pencil::Pencil;
use super::risk::Risk;
use super::terms::Term;
use super::{Choice, Levels, NoiseLevel, Request, Tikhonov, classic, search};
use crate::operator::penalty::Roughness;
use crate::solver::{Ending, LeastSquares, Outcome, Solved, Stop};

/// Up to this many unknowns, and entries of the matrix, that takes under a second.
const MOST_UNKNOWNS: usize = 640;
const MOST_ENTRIES: usize = 1 << 24;
/// In ln λ. The fixed point can creep for hundreds of steps, which cost nothing here.
const STOP: Stop = Stop { tolerance: 1e-3, max_iterations: 500 };

pub(super) fn suits(problem: &LeastSquares<'_>, request: &Request) -> bool {
    let unknowns = problem.operator.image_len();
    unknowns <= MOST_UNKNOWNS && unknowns * problem.data.len() <= MOST_ENTRIES && request.probes.is_none()
}

fn pencil(problem: &LeastSquares<'_>, roughness: Roughness) -> Pencil {
    let operator = iterative::coefficients(problem);
    Pencil::whole(operator, &operator.eigenvalues(&problem.operator.symbol(roughness)), &problem.data)
}

fn solution(pencil: &Pencil, tikhonov: &Tikhonov) -> Solved {
    let image = pencil.solve(tikhonov.lambda.min(iterative::GREATEST_LAMBDA));
    Solved { image: image.iter().map(|&value| value as f32).collect(), outcome: Outcome::EXACT }
}

pub(super) fn solve(problem: &LeastSquares<'_>, tikhonov: &Tikhonov) -> Solved {
    solution(&pencil(problem, tikhonov.roughness), tikhonov)
}

pub(super) fn fit(parts: &[LeastSquares<'_>], noise: &NoiseLevel, request: &Request) -> (Choice, Vec<Solved>) {
    let fixed_point = FixedPoint::new(&parts[0], noise, request);
    let pencils: Vec<Pencil> = parts.iter().map(|part| pencil(part, fixed_point.roughness)).collect();
    let terms =
        pencils.iter().zip(parts).flat_map(|(pencil, part)| pencil.terms(iterative::FIRST_LAMBDA, part.measured()));
    let choice = choice::choose(&mut Dense { terms: terms.collect(), fixed_point, request }, request);
    let solutions = pencils.iter().map(|pencil| solution(pencil, &choice.tikhonov)).collect();
    (choice, solutions)
}

struct Dense<'a> {
    terms: Vec<Term>,
    fixed_point: FixedPoint,
    request: &'a Request,
}

impl Dense<'_> {
    fn choice(&self, history: Vec<Levels>, ending: Ending) -> Choice {
        self.fixed_point.choice(history, ending).with_terms(self.terms.clone(), false)
    }
}

impl Criteria for Dense<'_> {
    fn most_evident(&mut self) -> Choice {
        let mut lambda = iterative::FIRST_LAMBDA;
        let mut history = Vec::new();
        let outcome = self.request.limits.or(STOP).iterate(1, |_| {
            let previous = lambda;
            lambda = self.fixed_point.next_lambda(&self.terms, previous);
            history.push(self.fixed_point.levels(&self.terms, lambda));
            Some((lambda / previous).ln().abs())
        });
        self.choice(history, self.fixed_point.ending(lambda, outcome.ending))
    }

    fn least_risk(&mut self, risk: Risk) -> Choice {
        let least = risk.best_lambda(&self.terms, self.request.limits.or(search::STOP));
        self.choice(vec![self.fixed_point.levels(&self.terms, least.place.exp())], least.ending)
    }

    fn classic(&mut self) -> Choice {
        let (history, ending) = classic::on_terms(&self.terms, self.fixed_point.sigma, self.request);
        self.choice(history, ending)
    }
}
