//! The evidence of a general operator, from one growing subspace for the data and one for each probe.
//!
//! Each step adds the preconditioned residual at the current λ as a direction. Within the directions so far, the
//! solution and the trace are known for every λ at almost no cost, so λ moves while the subspace grows and nothing is
//! solved twice. Plain Lanczos does the same without a preconditioner, in five to ten times the steps.

use nalgebra::DVector;
use rayon::prelude::*;

use super::pencil::Pencil;
use super::terms::Term;
use crate::array::parallel::for_spans;
use crate::array::vector::{self, add_scaled, dot};
use crate::control::Progress;
use crate::operator::coefficients::{Coefficients, Workspace};
use crate::operator::diagonal::reciprocal;
use crate::random;
use crate::solver::{LeastSquares, Outcome, Stop};

/// A subspace that reaches this many directions keeps only its latest solutions, which bounds its memory.
const MOST_DIRECTIONS: usize = 20;
/// Data that outnumber the unknowns by this factor are not kept for each direction, and so many directions are enough.
const REDUNDANT: usize = 2;
const MOST_DIRECTIONS_IF_REDUNDANT: usize = 8;
/// They are kept for these multiples of λ.
const KEPT_SOLUTIONS: [f64; 3] = [1.0, 0.5, 2.0];
/// A young subspace only knows the problem near the λ that it was built for.
const LARGEST_STEP: f64 = 3.0;
/// λ has settled when a step changes it by less than this share.
const SETTLED: f64 = 0.02;
/// A trace needs less accuracy than the picture: its tolerance is this many times wider, which saves a quarter
/// of the steps with coils.
const PROBE_TOLERANCE_FACTOR: f64 = 5.0;

/// The error is relative to the penalty λ‖Tu‖², but to no less than this share of ‖b‖²: with λ near 0, single
/// precision could never get there.
const LEAST_PENALTY: f64 = 2.5e-7;

struct Direction {
    coefficients: Vec<f32>,
    /// A times them; or AᵀA times them, if the data are redundant.
    product: Vec<f32>,
}

/// Directions for one right-hand side.
struct Subspace<'a> {
    operator: Coefficients<'a>,
    eigenvalues: &'a [f32],
    data: &'a [f32],
    /// Aᵀ·data, if they are redundant.
    back_projection: Option<Vec<f32>>,
    directions: Vec<Direction>,
    pencil: Pencil,
    space: Workspace,
    /// Of the solution, relative to √λ·‖Tu‖, when the last direction was added.
    error: f64,
}

impl<'a> Subspace<'a> {
    fn new(operator: Coefficients<'a>, eigenvalues: &'a [f32], data: &'a [f32]) -> Self {
        let pencil = Pencil::empty(data);
        let mut space = Workspace::default();
        let back_projection = (data.len() > REDUNDANT * eigenvalues.len()).then(|| {
            let mut coefficients = Vec::new();
            operator.adjoint(data, &mut coefficients, &mut space);
            coefficients
        });
        Self {
            operator,
            eigenvalues,
            data,
            back_projection,
            directions: Vec::new(),
            pencil,
            space,
            error: f64::INFINITY,
        }
    }

    /// The best solution within the subspace.
    fn solution(&self, lambda: f64) -> Direction {
        self.combination(&self.pencil.solve(lambda))
    }

    fn combination(&self, weights: &DVector<f64>) -> Direction {
        let combine = |len: usize, part: fn(&Direction) -> &[f32]| {
            let mut sum = vec![0.0; len];
            for_spans(&mut sum, |span, sum| {
                for (direction, &weight) in self.directions.iter().zip(weights) {
                    vector::add_scaled_here(sum, weight as f32, &part(direction)[span.clone()]);
                }
            });
            sum
        };
        Direction {
            coefficients: combine(self.eigenvalues.len(), |direction| &direction.coefficients),
            product: combine(self.back_projection.as_deref().unwrap_or(self.data).len(), |direction| {
                &direction.product
            }),
        }
    }

    fn grow(&mut self, lambda: f64) {
        let Direction { coefficients: solution, product: mut misfit } = self.solution(lambda);
        let most = if self.back_projection.is_some() { MOST_DIRECTIONS_IF_REDUNDANT } else { MOST_DIRECTIONS };
        if self.directions.len() >= most {
            self.restart(lambda);
        }
        vector::combine(&mut misfit, self.back_projection.as_deref().unwrap_or(self.data), |model, data| data - model);
        let mut residual = Vec::new();
        if self.back_projection.is_some() {
            std::mem::swap(&mut residual, &mut misfit);
        } else {
            self.operator.adjoint(&misfit, &mut residual, &mut self.space);
        }
        let mut damped = solution.clone();
        vector::combine(&mut damped, self.eigenvalues, move |value, t| lambda as f32 * t * value);
        add_scaled(&mut residual, -1.0, &damped);
        let mut direction = self.eigenvalues.to_vec();
        vector::combine(&mut direction, self.operator.gains(), move |t, gain| reciprocal(gain + lambda as f32 * t));
        vector::combine(&mut direction, &residual, |factor, residual| factor * residual);
        self.error = crate::solver::relative(
            dot(&direction, &residual),
            dot(&solution, &damped).max(LEAST_PENALTY * self.pencil.energy),
        )
        .sqrt();
        let (direction, right_side) = self.measured(direction);
        self.push(direction, right_side);
    }

    /// Starts again from the latest solution, its neighbours in λ, and the step that led to it.
    fn restart(&mut self, lambda: f64) {
        let mut kept: Vec<_> = KEPT_SOLUTIONS.iter().map(|factor| self.pencil.solve(factor * lambda)).collect();
        let last = self.directions.len() - 1;
        let Pencil { gram, roughness, right_side, energy } =
            std::mem::replace(&mut self.pencil, Pencil::empty(self.data));
        let gram = gram.resize(last, last, 0.0);
        let roughness = roughness.resize(last, last, 0.0);
        let earlier = Pencil { gram, roughness, right_side: right_side.clone().remove_row(last), energy };
        kept.push(earlier.solve(lambda).push(0.0));
        let (latest, others) = kept.split_at_mut(1);
        for other in others {
            *other -= &latest[0];
        }
        let combined: Vec<Direction> = kept.iter().map(|weights| self.combination(weights)).collect();
        self.directions.clear();
        for (direction, weights) in combined.into_iter().zip(kept) {
            // Without redundant data the weights can be large, and their sum of products mostly rounding.
            let (direction, right_side) = match self.back_projection {
                Some(_) => (direction, weights.dot(&right_side)),
                None => self.measured(direction.coefficients),
            };
            self.push(direction, right_side);
        }
    }

    /// With its product, and the dot product of its data with the given ones.
    fn measured(&mut self, coefficients: Vec<f32>) -> (Direction, f64) {
        let mut product = Vec::new();
        self.operator.forward(&coefficients, &mut product, &mut self.space);
        let right_side = dot(&product, self.data);
        if self.back_projection.is_some() {
            self.operator.adjoint(&std::mem::take(&mut product), &mut product, &mut self.space);
        }
        (Direction { coefficients, product }, right_side)
    }

    fn push(&mut self, direction: Direction, right_side: f64) {
        let mut damped = direction.coefficients.clone();
        vector::combine(&mut damped, self.eigenvalues, |value, t| t * value);
        let last = self.directions.len();
        let pencil = &mut self.pencil;
        pencil.gram.resize_mut(last + 1, last + 1, 0.0);
        pencil.roughness.resize_mut(last + 1, last + 1, 0.0);
        pencil.right_side.resize_vertically_mut(last + 1, right_side);
        for (index, other) in self.directions.iter().chain([&direction]).enumerate() {
            let left = if self.back_projection.is_some() { &other.coefficients } else { &other.product };
            let gram = dot(left, &direction.product);
            let roughness = dot(&other.coefficients, &damped);
            for place in [(index, last), (last, index)] {
                pencil.gram[place] = gram;
                pencil.roughness[place] = roughness;
            }
        }
        self.directions.push(direction);
    }
}

/// Subspaces for problems that share their λ.
pub(super) struct Krylov<'a> {
    /// One for each problem.
    data: Vec<Subspace<'a>>,
    /// As many for each.
    probes: Vec<Subspace<'a>>,
}

/// For each problem, `count` sets of random data, whose fit estimates a trace as Hutchinson's method does.
pub(super) fn probes(problems: &[LeastSquares<'_>], count: usize, seed: u64) -> Vec<Vec<f32>> {
    let probe = |index: usize| {
        let problem = &problems[index / count];
        let mut probe = random::signs(problem.data.len(), seed.wrapping_add(index as u64));
        problem.operator.keep_measured(&mut probe);
        probe
    };
    (0..count * problems.len()).map(probe).collect()
}

impl<'a> Krylov<'a> {
    /// For operators with their data. `eigenvalues` are those of TᵀT.
    pub(super) fn new(
        systems: &[(Coefficients<'a>, &'a [f32])],
        eigenvalues: &'a [f32],
        probes: &'a [Vec<f32>],
    ) -> Self {
        let of_probe = |(index, probe): (usize, &'a Vec<f32>)| {
            Subspace::new(systems[index * systems.len() / probes.len()].0, eigenvalues, probe)
        };
        Self {
            data: systems.iter().map(|&(operator, data)| Subspace::new(operator, eigenvalues, data)).collect(),
            probes: probes.iter().enumerate().map(of_probe).collect(),
        }
    }

    /// The data give the energies; the energies of the probes are the counts.
    pub(super) fn terms(&self, lambda: f64) -> Vec<Term> {
        let terms = |subspace: &Subspace<'_>| subspace.pencil.terms(lambda, usize::MAX);
        let probes_each = (self.probes.len() / self.data.len()) as f32;
        let counted = |term: Term| Term { count: term.energy / probes_each, energy: 0.0, ..term };
        let of_data = self.data.iter().flat_map(terms).map(|term| Term { count: 0.0, ..term });
        of_data.chain(self.probes.iter().flat_map(terms).map(counted)).collect()
    }

    /// Grows until the solutions and λ have both settled. `next(terms, λ)` proposes a better λ.
    pub(super) fn settle(
        &mut self,
        mut lambda: f64,
        mut next: impl FnMut(&[Term], f64) -> f64,
        stop: Stop,
        progress: &Progress,
    ) -> (f64, Outcome) {
        let outcome = stop.iterate(1, |_| {
            self.data.par_iter_mut().chain(&mut self.probes).with_max_len(1).for_each(|subspace| subspace.grow(lambda));
            let proposed = next(&self.terms(lambda), lambda).clamp(lambda / LARGEST_STEP, lambda * LARGEST_STEP);
            let of_probes = self.probes.iter().map(|probe| probe.error / PROBE_TOLERANCE_FACTOR);
            let error = self.data.iter().map(|subspace| subspace.error).chain(of_probes).fold(0.0, f64::max);
            progress.reach(error.ln() / stop.tolerance.ln());
            let has_settled = proposed == lambda || (proposed / lambda).ln().abs() < SETTLED;
            lambda = proposed;
            (!progress.is_cancelled()).then_some(if has_settled { error } else { f64::INFINITY })
        });
        (lambda, outcome)
    }

    /// Once λ is known, only the data's subspaces need grow.
    pub(super) fn drop_probes(&mut self) {
        self.probes.clear();
    }

    /// The coefficients of one problem's solution so far.
    pub(super) fn solution(&self, problem: usize, lambda: f64) -> Vec<f32> {
        self.data[problem].solution(lambda).coefficients
    }
}
