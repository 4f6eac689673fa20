//! The evidence of a general operator, from one growing subspace for the data and one for each probe.
//!
//! Each step adds the preconditioned residual at the current λ as a direction. Within the directions so far, the
//! solution and the trace are known for every λ at almost no cost, so λ moves while the subspace grows and nothing is
//! solved twice. Plain Lanczos does the same without a preconditioner, in five to ten times the steps.

use std::borrow::Cow;

use nalgebra::DVector;
use rayon::prelude::*;

use super::pencil::Pencil;
use super::terms::Term;
use crate::array::parallel::{TASK_SAMPLES, for_spans, sum_chunks, with_scratch};
use crate::array::vector::{self, dot};
use crate::control::Progress;
use crate::operator::coefficients::{Coefficients, Workspace};
use crate::operator::diagonal::reciprocal;
use crate::random;
use crate::solver::{Outcome, Stop, relative};

/// A subspace that reaches this many directions keeps only its latest solutions, which bounds its memory.
const MOST_DIRECTIONS: usize = 20;
/// Data that outnumber the unknowns by this factor are not kept for each direction, and so many directions are enough.
const REDUNDANT: usize = 2;
const MOST_DIRECTIONS_IF_REDUNDANT: usize = 8;
/// Their misfit is then a difference of energies. Under this share of theirs it would be mostly rounding, and they are
/// kept after all.
const LEAST_REDUNDANT_MISFIT: f64 = 1e-5;
/// A restart keeps the solutions for these multiples of λ.
const KEPT_SOLUTIONS: [f64; 3] = [1.0, 0.5, 2.0];
/// A product that is summed from others is made afresh once it may have so many times a fresh one's rounding. Left to
/// grow from restart to restart, the rounding passes for a better fit, and σ and λ fall without end.
const MOST_ROUNDING: f64 = 10.0;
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
    /// A bound on the rounding in the product, in units of that in a fresh one.
    rounding: f64,
}

/// What the directions' products should add up to.
enum Target<'a> {
    Data(Cow<'a, [f32]>),
    Redundant {
        /// Aᵀ times the data.
        adjoint: Vec<f32>,
        /// `None` for a probe, which is never fitted closely.
        data: Option<&'a [f32]>,
    },
}

impl Target<'_> {
    fn values(&self) -> &[f32] {
        match self {
            Self::Data(data) => data,
            Self::Redundant { adjoint, .. } => adjoint,
        }
    }

    fn is_redundant(&self) -> bool {
        matches!(self, Self::Redundant { .. })
    }
}

/// Directions for one right-hand side.
struct Subspace<'a> {
    operator: Coefficients<'a>,
    eigenvalues: &'a [f32],
    target: Target<'a>,
    directions: Vec<Direction>,
    pencil: Pencil,
    space: Workspace,
    /// Of the solution, relative to √λ·‖Tu‖, when the last direction was added.
    error: f64,
}

impl<'a> Subspace<'a> {
    fn new(operator: Coefficients<'a>, eigenvalues: &'a [f32], data: Cow<'a, [f32]>) -> Self {
        let pencil = Pencil::empty(dot(&data, &data));
        let mut space = Workspace::default();
        let target = if data.len() > REDUNDANT * eigenvalues.len() {
            let mut adjoint = Vec::new();
            operator.adjoint(&data, &mut adjoint, &mut space);
            Target::Redundant { adjoint, data: if let Cow::Borrowed(data) = data { Some(data) } else { None } }
        } else {
            Target::Data(data)
        };
        Self { operator, eigenvalues, target, directions: Vec::new(), pencil, space, error: f64::INFINITY }
    }

    /// The coefficients of the best solution within the subspace.
    fn solution(&self, lambda: f64) -> Vec<f32> {
        self.combination(&self.pencil.solve(lambda), self.eigenvalues.len(), |direction| &direction.coefficients)
    }

    fn combination(&self, weights: &DVector<f64>, len: usize, part: fn(&Direction) -> &[f32]) -> Vec<f32> {
        let mut sum = vec![0.0; len];
        for_spans(&mut sum, |span, sum| {
            for (direction, &weight) in self.directions.iter().zip(weights) {
                vector::add_scaled_here(sum, weight as f32, &part(direction)[span.clone()]);
            }
        });
        sum
    }

    /// Aᵀ(b − Au) for that solution.
    fn gradient(&mut self, lambda: f64) -> Vec<f32> {
        let target = self.target.values();
        let mut misfit = self.combination(&self.pencil.solve(lambda), target.len(), |direction| &direction.product);
        vector::combine(&mut misfit, target, |model, target| target - model);
        if self.target.is_redundant() {
            return misfit;
        }
        let mut gradient = Vec::new();
        self.operator.adjoint(&misfit, &mut gradient, &mut self.space);
        gradient
    }

    /// The preconditioned residual of that solution.
    fn next_direction(&mut self, lambda: f64) -> Vec<f32> {
        let mut direction = self.gradient(lambda);
        let solution = self.solution(lambda);
        let gains = self.operator.gains();
        let [error, penalty] = sum_chunks(&mut direction, TASK_SAMPLES, |task, direction| {
            let span = task * TASK_SAMPLES..task * TASK_SAMPLES + direction.len();
            let solution = &solution[span.clone()];
            let (eigenvalues, gains) = (&self.eigenvalues[span.clone()], &gains[span]);
            with_scratch(2 * direction.len(), |scratch| {
                let (damped, residual) = scratch.split_at_mut(direction.len());
                for index in 0..direction.len() {
                    let damping = lambda as f32 * eigenvalues[index];
                    damped[index] = damping * solution[index];
                    residual[index] = direction[index] - damped[index];
                    direction[index] = residual[index] * reciprocal(gains[index] + damping);
                }
                [vector::dot_here(direction, residual), vector::dot_here(solution, damped)]
            })
        });
        self.error = relative(error, penalty.max(LEAST_PENALTY * self.pencil.energy)).sqrt();
        direction
    }

    fn grow(&mut self, lambda: f64) {
        let coefficients = self.next_direction(lambda);
        let most = if self.target.is_redundant() { MOST_DIRECTIONS_IF_REDUNDANT } else { MOST_DIRECTIONS };
        if self.directions.len() >= most {
            self.restart(lambda);
        }
        self.add(coefficients);
        if let Target::Redundant { data: Some(data), .. } = self.target
            && self.pencil.misfit(lambda) < LEAST_REDUNDANT_MISFIT * self.pencil.energy
        {
            self.target = Target::Data(data.into());
            self.pencil = Pencil::empty(self.pencil.energy);
            std::mem::take(&mut self.directions).into_iter().for_each(|direction| self.add(direction.coefficients));
        }
    }

    /// Starts again from the latest solution, its neighbours in λ, and the step that led to it.
    fn restart(&mut self, lambda: f64) {
        let mut kept: Vec<_> = KEPT_SOLUTIONS.iter().map(|factor| self.pencil.solve(factor * lambda)).collect();
        let last = self.directions.len() - 1;
        let empty = Pencil::empty(self.pencil.energy);
        let Pencil { gram, roughness, right_side, energy } = std::mem::replace(&mut self.pencil, empty);
        let earlier = Pencil {
            gram: gram.clone().resize(last, last, 0.0),
            roughness: roughness.resize(last, last, 0.0),
            right_side: right_side.clone().remove_row(last),
            energy,
        };
        kept.push(earlier.solve(lambda).push(0.0));
        let (latest, others) = kept.split_at_mut(1);
        for other in others {
            *other -= &latest[0];
        }
        let errors = DVector::from_fn(last + 1, |own, _| self.directions[own].rounding * gram[(own, own)].sqrt());
        let (mut coefficients, mut products): (Vec<_>, Vec<_>) =
            self.directions.drain(..).map(|direction| (direction.coefficients, direction.product)).unzip();
        recombine(&mut coefficients, &kept);
        if !self.target.is_redundant() {
            // The weights can then be large, and their sum of products mostly rounding.
            products.clear();
            return coefficients.into_iter().for_each(|coefficients| self.add(coefficients));
        }
        recombine(&mut products, &kept);
        for ((coefficients, product), weights) in coefficients.into_iter().zip(products).zip(kept) {
            let rounding = weights.abs().dot(&errors) / weights.dot(&(&gram * &weights)).sqrt();
            if rounding <= MOST_ROUNDING {
                self.push(Direction { coefficients, product, rounding }, weights.dot(&right_side));
            } else {
                drop(product);
                self.add(coefficients);
            }
        }
    }

    fn add(&mut self, coefficients: Vec<f32>) {
        let mut product = Vec::new();
        if self.target.is_redundant() {
            self.operator.exact_normal(&coefficients, &mut product, &mut self.space);
        } else {
            self.operator.forward(&coefficients, &mut product, &mut self.space);
        }
        let right_side = dot(if self.target.is_redundant() { &coefficients } else { &product }, self.target.values());
        self.push(Direction { coefficients, product, rounding: 1.0 }, right_side);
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
            let left = if self.target.is_redundant() { &other.coefficients } else { &other.product };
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

/// Replaces `arrays` by fewer: a sum of them for each set of `weights`. It needs no room for those beside the old ones.
fn recombine(arrays: &mut Vec<Vec<f32>>, weights: &[DVector<f64>]) {
    let len = arrays[0].len();
    let mut sums = vec![vec![0.0; TASK_SAMPLES]; weights.len()];
    for start in (0..len).step_by(TASK_SAMPLES) {
        let span = start..len.min(start + TASK_SAMPLES);
        for (sum, weights) in sums.iter_mut().zip(weights) {
            sum.fill(0.0);
            for (array, &weight) in arrays.iter().zip(weights) {
                vector::add_scaled_here(&mut sum[..span.len()], weight as f32, &array[span.clone()]);
            }
        }
        for (array, sum) in arrays.iter_mut().zip(&sums) {
            array[span.clone()].copy_from_slice(&sum[..span.len()]);
        }
    }
    arrays.truncate(weights.len());
}

/// Subspaces for problems that share their λ.
pub(super) struct Krylov<'a> {
    /// One for each problem.
    data: Vec<Subspace<'a>>,
    /// As many for each.
    probes: Vec<Subspace<'a>>,
}

impl<'a> Krylov<'a> {
    /// For operators with their data. `eigenvalues` are those of TᵀT.
    pub(super) fn new(systems: &[(Coefficients<'a>, &'a [f32])], eigenvalues: &'a [f32]) -> Self {
        let data = systems.iter().map(|&(operator, data)| Subspace::new(operator, eigenvalues, data.into())).collect();
        Self { data, probes: Vec::new() }
    }

    /// Adds `count` sets of `len` random data for one problem. Their fit estimates a trace, as Hutchinson's method does.
    pub(super) fn add_probes(&mut self, problem: usize, len: usize, count: usize, seed: u64) {
        let Subspace { operator, eigenvalues, .. } = self.data[problem];
        for _ in 0..count {
            let mut probe = random::signs(len, seed.wrapping_add(self.probes.len() as u64));
            operator.model.keep_measured(&mut probe);
            self.probes.push(Subspace::new(operator, eigenvalues, probe.into()));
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
        self.data[problem].solution(lambda)
    }
}
