//! The evidence of a general operator, from one growing subspace for the data and one for each probe.
//!
//! Each step adds the preconditioned residual at the current λ as a direction. Within the directions so far, the
//! solution and the trace are known for every λ at almost no cost, so λ moves while the subspace grows and nothing is
//! solved twice. Plain Lanczos does the same without a preconditioner, in five to ten times the steps.

use rayon::prelude::*;

use super::pencil::Pencil;
use super::terms::Term;
use crate::array::parallel::for_spans;
use crate::array::vector::{self, add_scaled, dot};
use crate::operator::diagonal::reciprocal;
use crate::operator::general::{General, Workspace};
use crate::progress::Progress;
use crate::random;
use crate::solver::{Outcome, Stop};

/// A subspace that reaches this many directions keeps only its latest solutions, which bounds its memory.
const MOST_DIRECTIONS: usize = 20;
/// They are kept for these multiples of λ.
const KEPT_SOLUTIONS: [f64; 3] = [1.0, 0.5, 2.0];
/// A young subspace only knows the problem near the λ that it was built for.
const LARGEST_STEP: f64 = 3.0;
/// λ has settled when a step changes it by less than this share.
const SETTLED: f64 = 0.02;
/// A trace needs less accuracy than the picture: its tolerance is this many times wider.
const PROBE_SLACK: f64 = 5.0;

/// An image as coefficients, and its data.
type Direction = (Vec<f32>, Vec<f32>);

/// Directions for one right-hand side.
struct Subspace<'a> {
    operator: &'a General<'a>,
    eigenvalues: &'a [f32],
    data: &'a [f32],
    directions: Vec<Direction>,
    pencil: Pencil,
    space: Workspace,
    /// Of the solution, relative to √λ·‖Tu‖, when the last direction was added.
    error: f64,
}

impl<'a> Subspace<'a> {
    fn new(operator: &'a General<'a>, eigenvalues: &'a [f32], data: &'a [f32]) -> Self {
        let (pencil, space) = (Pencil::empty(data), Workspace::default());
        Self { operator, eigenvalues, data, directions: Vec::new(), pencil, space, error: f64::INFINITY }
    }

    /// The coefficients of the best solution within the subspace, and its data.
    fn solution(&self, lambda: f64) -> Direction {
        let weights = self.pencil.solve(lambda);
        let combine = |len: usize, part: fn(&Direction) -> &[f32]| {
            let mut sum = vec![0.0; len];
            for_spans(&mut sum, |span, sum| {
                for (direction, &weight) in self.directions.iter().zip(&weights) {
                    vector::add_scaled_here(sum, weight as f32, &part(direction)[span.clone()]);
                }
            });
            sum
        };
        (combine(self.eigenvalues.len(), |direction| &direction.0), combine(self.data.len(), |direction| &direction.1))
    }

    fn grow(&mut self, lambda: f64) {
        let (solution, mut misfit) = self.solution(lambda);
        if self.directions.len() >= MOST_DIRECTIONS {
            self.restart(lambda);
        }
        vector::combine(&mut misfit, self.data, |model, data| data - model);
        let (mut residual, mut damped) = (Vec::new(), solution.clone());
        self.operator.pull_back(&misfit, &mut residual, &mut self.space);
        vector::combine(&mut damped, self.eigenvalues, move |value, t| lambda as f32 * t * value);
        add_scaled(&mut residual, -1.0, &damped);
        let mut direction = self.eigenvalues.to_vec();
        vector::combine(&mut direction, self.operator.gains(), move |t, gain| reciprocal(gain + lambda as f32 * t));
        vector::combine(&mut direction, &residual, |factor, residual| factor * residual);
        self.error = crate::solver::relative(dot(&direction, &residual), dot(&solution, &damped)).sqrt();
        self.operator.measure(&direction, &mut misfit, &mut self.space);
        self.push((direction, misfit));
    }

    /// Starts again from the latest solution, its neighbours in λ, and the step that led to it.
    fn restart(&mut self, lambda: f64) {
        let mut kept: Vec<_> = KEPT_SOLUTIONS.iter().map(|factor| self.solution(factor * lambda)).collect();
        let last = self.directions.len() - 1;
        let Pencil { gram, roughness, pull, energy } = std::mem::replace(&mut self.pencil, Pencil::empty(self.data));
        let (gram, roughness) = (gram.resize(last, last, 0.0), roughness.resize(last, last, 0.0));
        self.pencil = Pencil { gram, roughness, pull: pull.remove_row(last), energy };
        kept.push(self.solution(lambda));
        let (latest, others) = kept.split_at_mut(1);
        for other in others {
            add_scaled(&mut other.0, -1.0, &latest[0].0);
            // The difference of two data vectors would be mostly rounding.
            self.operator.measure(&other.0, &mut other.1, &mut self.space);
        }
        (self.pencil, self.directions) = (Pencil::empty(self.data), Vec::new());
        kept.into_iter().for_each(|direction| self.push(direction));
    }

    fn push(&mut self, direction: Direction) {
        let mut damped = direction.0.clone();
        vector::combine(&mut damped, self.eigenvalues, |value, t| t * value);
        let (last, pencil) = (self.directions.len(), &mut self.pencil);
        pencil.gram.resize_mut(last + 1, last + 1, 0.0);
        pencil.roughness.resize_mut(last + 1, last + 1, 0.0);
        pencil.pull.resize_vertically_mut(last + 1, dot(&direction.1, self.data));
        for (index, other) in self.directions.iter().chain([&direction]).enumerate() {
            let (gram, roughness) = (dot(&other.1, &direction.1), dot(&other.0, &damped));
            (pencil.gram[(index, last)], pencil.gram[(last, index)]) = (gram, gram);
            (pencil.roughness[(index, last)], pencil.roughness[(last, index)]) = (roughness, roughness);
        }
        self.directions.push(direction);
    }
}

/// Subspaces for one problem.
pub(crate) struct Krylov<'a> {
    data: Subspace<'a>,
    probes: Vec<Subspace<'a>>,
}

/// Random data whose fit estimates a trace.
pub(crate) fn probes(len: usize, count: usize, seed: u64) -> Vec<Vec<f32>> {
    (0..count as u64).map(|index| random::signs(len, seed.wrapping_add(index))).collect()
}

impl<'a> Krylov<'a> {
    /// `eigenvalues` are those of TᵀT.
    pub(crate) fn new(
        operator: &'a General<'a>,
        eigenvalues: &'a [f32],
        data: &'a [f32],
        probes: &'a [Vec<f32>],
    ) -> Self {
        let subspace = |data: &'a [f32]| Subspace::new(operator, eigenvalues, data);
        Self { data: subspace(data), probes: probes.iter().map(|probe| subspace(probe)).collect() }
    }

    /// The data give the energies; the energies of the probes are the counts.
    pub(crate) fn terms(&self, lambda: f64) -> Vec<Term> {
        let terms = |subspace: &Subspace<'_>| subspace.pencil.terms(lambda, usize::MAX);
        let counted = |term: Term| Term { count: term.energy / self.probes.len() as f32, energy: 0.0, ..term };
        let of_data = terms(&self.data).into_iter().map(|term| Term { count: 0.0, ..term });
        of_data.chain(self.probes.iter().flat_map(terms).map(counted)).collect()
    }

    /// Grows until the solution and λ have both settled. `next(terms, λ)` proposes a better λ.
    pub(crate) fn settle(
        &mut self,
        mut lambda: f64,
        mut next: impl FnMut(&[Term], f64) -> f64,
        stop: Stop,
        progress: &Progress,
    ) -> (f64, Outcome) {
        for iterations in 1..=stop.max_iterations {
            rayon::join(|| self.data.grow(lambda), || self.probes.par_iter_mut().for_each(|probe| probe.grow(lambda)));
            let proposed = next(&self.terms(lambda), lambda).clamp(lambda / LARGEST_STEP, lambda * LARGEST_STEP);
            let error = self.probes.iter().map(|probe| probe.error / PROBE_SLACK).fold(self.data.error, f64::max);
            progress.reach(error.ln() / stop.tolerance.ln());
            let settled = (proposed / lambda).ln().abs() < SETTLED && error < stop.tolerance;
            lambda = proposed;
            if settled {
                return (lambda, Outcome { iterations, converged: true });
            }
        }
        (lambda, Outcome { iterations: stop.max_iterations, converged: false })
    }

    /// Once λ is known, only the data's subspace need grow.
    pub(crate) fn drop_probes(&mut self) {
        self.probes.clear();
    }

    /// The coefficients of the solution so far.
    pub(crate) fn solution(&self, lambda: f64) -> Vec<f32> {
        self.data.solution(lambda).0
    }
}
