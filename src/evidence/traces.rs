//! The published general algorithm: conjugate gradients for the solution, and Monte-Carlo traces.

use rayon::prelude::*;

use super::terms::Moments;
use crate::array::vector::{self, add_scaled, dot};
use crate::operator::general::{General, Workspace};
use crate::random;
use crate::solver::normal::Normal;
use crate::solver::{Stop, relative};

/// Solves for the data and for each probe at one λ after another, each solve starting from the last.
pub(crate) struct Traces<'a> {
    operator: &'a General<'a>,
    eigenvalues: &'a [f32],
    data: &'a [f32],
    /// Right-hand sides and their solutions, as coefficients: first Aᵀb, then the probes.
    systems: Vec<(Vec<f32>, Vec<f32>)>,
    stop: Stop,
    pub(crate) all_converged: bool,
}

impl<'a> Traces<'a> {
    /// `eigenvalues` are those of TᵀT, and `stop` is that of each solve.
    pub(crate) fn new(
        operator: &'a General<'a>,
        eigenvalues: &'a [f32],
        data: &'a [f32],
        probes: usize,
        seed: u64,
        stop: Stop,
    ) -> Self {
        let mut sides = vec![Vec::new()];
        operator.pull_back(data, &mut sides[0], &mut Workspace::default());
        for index in 0..probes.min(operator.image_len()) {
            let mut probe =
                operator.coefficients_of(&random::normal(operator.image_len(), seed.wrapping_add(index as u64)));
            sides[1..].iter().for_each(|earlier| {
                let overlap = dot(&probe, earlier) as f32;
                add_scaled(&mut probe, -overlap, earlier);
            });
            let length = dot(&probe, &probe).sqrt() as f32;
            vector::map(&mut probe, move |value| value / length);
            sides.push(probe);
        }
        let systems = sides.into_iter().map(|side| (side, vec![0.0; eigenvalues.len()])).collect();
        Self { operator, eigenvalues, data, systems, stop, all_converged: true }
    }

    /// The change is from the solution of the call before.
    pub(crate) fn moments(&mut self, lambda: f64) -> Moments {
        let mut change = self.systems[0].1.clone();
        let solve = |(side, solution): &mut (Vec<f32>, Vec<f32>)| {
            let mut normal = Normal::new(self.operator);
            normal.set_damping(lambda, self.eigenvalues);
            normal.solve(side, solution, self.stop).converged
        };
        self.all_converged = self.systems.par_iter_mut().map(solve).reduce(|| true, |a, b| a && b);

        let measure = |coefficients: &[f32]| {
            let mut data = Vec::new();
            self.operator.measure(coefficients, &mut data, &mut Workspace::default());
            data
        };
        let rough = |a: &[f32], b: &[f32]| {
            a.iter().zip(b).zip(self.eigenvalues).map(|((&a, &b), &t)| f64::from(a * t) * f64::from(b)).sum::<f64>()
        };
        let (of_data, of_prior) = (self.systems[1..].iter())
            .map(|(probe, solution)| (dot(&measure(solution), &measure(probe)), rough(solution, probe)))
            .fold((0.0, 0.0), |sums, traces| (sums.0 + traces.0, sums.1 + traces.1));
        // The two traces must add up to n, and scaling them so cancels much of their error.
        let (unknowns, count) = (self.operator.image_len() as f64, self.data.len() as f64);
        let freedom = (unknowns * of_data / (of_data + lambda * of_prior)).max(1.0).min(count - 1.0);

        let solution = &self.systems[0].1;
        let mut misfit = measure(solution);
        add_scaled(&mut misfit, -1.0, self.data);
        add_scaled(&mut change, -1.0, solution);
        let change = relative(dot(&change, &change), dot(solution, solution)).sqrt();
        Moments {
            misfit: dot(&misfit, &misfit),
            roughness: rough(solution, solution),
            freedom,
            slack: count - freedom,
            change,
        }
    }
}
