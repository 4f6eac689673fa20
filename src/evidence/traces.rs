//! The published general algorithm: conjugate gradients for the solution, and Hutchinson's estimate of the traces.

use rayon::prelude::*;

use super::iterative::coefficients;
use super::terms::Moments;
use crate::array::vector::{self, add_scaled, dot};
use crate::control::Progress;
use crate::operator::coefficients::Workspace;
use crate::random;
use crate::solver::normal::Normal;
use crate::solver::{Ending, LeastSquares, Stop, relative};

/// Solves for the data and for each probe at one λ after another, each solve starting from the last.
pub(super) struct Traces<'a> {
    problem: &'a LeastSquares<'a>,
    eigenvalues: &'a [f32],
    /// Right-hand sides and their solutions, as coefficients: first Aᵀb, then the probes.
    systems: Vec<(Vec<f32>, Vec<f32>)>,
    stop: Stop,
    /// The worst of the latest solves.
    pub(super) ending: Ending,
}

impl<'a> Traces<'a> {
    /// `eigenvalues` are those of TᵀT, and `stop` is that of each solve.
    pub(super) fn new(
        problem: &'a LeastSquares<'a>,
        eigenvalues: &'a [f32],
        probes: usize,
        seed: u64,
        stop: Stop,
    ) -> Self {
        let operator = coefficients(problem);
        let unknowns = problem.operator.image_len();
        let mut sides = vec![Vec::new()];
        operator.adjoint(&problem.data, &mut sides[0], &mut Workspace::default());
        for index in 0..probes.min(unknowns) {
            let mut probe = operator.coefficients_of(&random::normal(unknowns, seed.wrapping_add(index as u64)));
            for earlier in &sides[1..] {
                let overlap = dot(&probe, earlier) as f32;
                add_scaled(&mut probe, -overlap, earlier);
            }
            let length = dot(&probe, &probe).sqrt() as f32;
            vector::map(&mut probe, move |value| value / length);
            sides.push(probe);
        }
        let systems = sides.into_iter().map(|side| (side, vec![0.0; eigenvalues.len()])).collect();
        Self { problem, eigenvalues, systems, stop, ending: Ending::Exact }
    }

    /// The change is from the solution of the call before.
    pub(super) fn moments(&mut self, lambda: f64, progress: &Progress) -> Moments {
        let operator = coefficients(self.problem);
        let mut change = self.systems[0].1.clone();
        let solve = |(side, solution): &mut (Vec<f32>, Vec<f32>)| {
            let mut normal = Normal::new(operator);
            normal.set_damping(lambda, self.eigenvalues);
            normal.solve(side, solution, self.stop, progress).ending
        };
        self.ending = self.systems.par_iter_mut().map(solve).max().unwrap_or_default();

        let measure = |coefficients: &[f32]| {
            let mut data = Vec::new();
            operator.forward(coefficients, &mut data, &mut Workspace::default());
            data
        };
        let rough = |a: &[f32], b: &[f32]| {
            a.iter().zip(b).zip(self.eigenvalues).map(|((&a, &b), &t)| f64::from(a * t) * f64::from(b)).sum::<f64>()
        };
        let (mut of_data, mut of_prior) = (0.0, 0.0);
        for (probe, solution) in &self.systems[1..] {
            of_data += dot(&measure(solution), &measure(probe));
            of_prior += rough(solution, probe);
        }
        // The two traces must add up to n, and scaling them so cancels much of their error.
        let unknowns = self.problem.operator.image_len() as f64;
        let count = self.problem.measured() as f64;
        let degrees_of_freedom = (unknowns * of_data / (of_data + lambda * of_prior)).max(1.0).min(count - 1.0);

        let solution = &self.systems[0].1;
        let mut misfit = measure(solution);
        add_scaled(&mut misfit, -1.0, &self.problem.data);
        add_scaled(&mut change, -1.0, solution);
        let change = relative(dot(&change, &change), dot(solution, solution)).sqrt();
        Moments {
            misfit: dot(&misfit, &misfit),
            roughness: rough(solution, solution),
            degrees_of_freedom,
            residual_freedom: count - degrees_of_freedom,
            change,
        }
    }
}
