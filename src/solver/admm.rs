//! The alternating direction method of multipliers, for total variation and for a lower bound on the values.

use std::sync::Arc;

use super::bound::BoundSplit;
use super::inverse::Inverse;
use super::recursive::RecursiveInverse;
use super::variation::VariationSplit;
use super::{LeastSquares, Solved, Stop, relative};
use crate::array::Grid;
use crate::array::parallel::for_chunks;
use crate::control::Progress;
use crate::operator::difference::Difference;
use crate::operator::penalty::{Damping, Symbol};

/// The first shrinkage threshold, as a share of the root mean square of T·start. With 1, denoising takes a third
/// more iterations.
const THRESHOLD_SHARE: f64 = 0.8;
/// Residuals mean little just after the penalty has changed.
pub(crate) const ITERATIONS_PER_CHECK: usize = 4;
/// Convergence is only proven for a penalty that settles.
const MOST_REBALANCINGS: usize = 16;
/// The constraint's residual is relative to the whole image, not to its differences, and so must be smaller.
const BOUND_STRICTNESS: f64 = 20.0;

/// At this residual a picture is within 0.1 dB of the exact minimiser.
pub(crate) const STOP: Stop = Stop { tolerance: 1e-2, max_iterations: 1000 };

/// The second term of the objective, before its weight λ. Each plane is multiplied by its factor before T.
#[derive(Clone, Copy)]
pub(crate) enum Regulariser<'a> {
    /// ‖Tu‖².
    Quadratic(&'a Symbol),
    /// The sum, over samples and scales, of the length of the vector of differences along all axes and planes.
    Variation(&'a Difference),
}

/// Minimises ‖Au − b‖² + λ·R(u), and can go on from there with another λ.
pub(crate) struct Admm<'a> {
    inverse: Box<dyn Inverse + 'a>,
    grid: Grid,
    symbol: &'a Symbol,
    plane_factors: &'a [f32],
    variation: Option<VariationSplit<'a>>,
    bound: Option<BoundSplit>,
    image: Vec<f32>,
    damping_weights: Vec<f32>,
    rebalancings: usize,
}

/// What one iteration found.
#[derive(Clone, Copy)]
pub(crate) struct Check {
    pub(crate) residual: f64,
    /// The factors on the penalties of the variation and of the bound.
    rebalancing: [f32; 2],
}

impl<'a> Admm<'a> {
    pub(crate) fn new(
        problem: &'a LeastSquares<'a>,
        start: Vec<f32>,
        regulariser: Regulariser<'a>,
        plane_factors: &'a [f32],
    ) -> Self {
        Self::for_data(problem, problem.data.clone(), start, regulariser, plane_factors)
    }

    /// With other `data` than the problem's, which are weighted already.
    pub(crate) fn for_data(
        problem: &'a LeastSquares<'a>,
        data: Arc<Vec<f32>>,
        start: Vec<f32>,
        regulariser: Regulariser<'a>,
        plane_factors: &'a [f32],
    ) -> Self {
        let inverse = match regulariser {
            Regulariser::Variation(difference) if RecursiveInverse::suits(problem, difference) => {
                Box::new(RecursiveInverse::new(difference.grid(), data))
            }
            _ => problem.inverse_for(data, &start),
        };
        let (symbol, variation) = match regulariser {
            Regulariser::Quadratic(symbol) => (symbol, None),
            Regulariser::Variation(difference) => {
                (difference.symbol(), Some(VariationSplit::new(difference, plane_factors, &start, THRESHOLD_SHARE)))
            }
        };
        Self {
            inverse,
            grid: problem.operator.grid(),
            symbol,
            plane_factors,
            variation,
            bound: problem.bound.as_ref().map(|bound| BoundSplit::new(bound, &start)),
            image: start,
            damping_weights: plane_factors.to_vec(),
            rebalancings: 0,
        }
    }

    /// For a solve that will stop far from the minimum.
    pub(crate) fn rough(mut self) -> Self {
        self.inverse.loosen();
        self
    }

    /// Iterates until the residuals are within the tolerance.
    pub(crate) fn run(mut self, weight: f64, stop: Stop, progress: &Progress) -> Solved {
        let mut first_residual = None;
        let outcome = stop.iterate(ITERATIONS_PER_CHECK, |iterations| {
            let check = self.advance(weight, iterations);
            self.rebalance(check);
            let first: f64 = *first_residual.get_or_insert(check.residual);
            // The residual falls about as a power of the iteration count.
            progress.reach(((first / check.residual).ln() / (first / stop.tolerance).ln()).powi(2));
            (!progress.is_cancelled()).then_some(check.residual)
        });
        Solved { image: self.into_image(), outcome }
    }

    /// Does `iterations` iterations, and tells what the last found.
    pub(crate) fn advance(&mut self, weight: f64, iterations: usize) -> Check {
        let is_recursive = self.bound.is_none() && self.inverse.as_recursive().is_some();
        if is_recursive {
            return self.iterate(weight, iterations);
        }
        for _ in 1..iterations {
            self.iterate(weight, 1);
        }
        self.iterate(weight, 1)
    }

    /// Only the recursive inverse does more than one of the `iterations` at a time.
    fn iterate(&mut self, weight: f64, iterations: usize) -> Check {
        let smoothing = self.variation.as_ref().map_or(weight as f32, |variation| variation.penalty(weight));
        for (weight, factor) in self.damping_weights.iter_mut().zip(self.plane_factors) {
            *weight = smoothing * factor * factor;
        }
        let identity = self.bound.as_ref().map_or(0.0, |bound| bound.penalty);
        let damping = Damping { symbol: self.symbol, weights: &self.damping_weights, identity };
        let mut check = Check { residual: 0.0, rebalancing: [1.0; 2] };
        match (self.inverse.as_recursive(), &mut self.variation, &self.bound) {
            (Some(inverse), Some(variation), None) => {
                inverse.iterate((variation, smoothing), &damping, iterations, &mut self.image);
            }
            (_, variation, bound) => {
                let width = self.grid.width();
                for_chunks(&mut self.image, width, |row, out| {
                    match &*variation {
                        Some(variation) => variation.pull(smoothing, row, out),
                        None => out.fill(0.0),
                    }
                    if let Some(bound) = bound {
                        bound.add_pull(row * width, out);
                    }
                });
                check.residual = self.inverse.solve(&damping, &mut self.image);
            }
        }

        if let Some(variation) = &mut self.variation {
            let norms = variation.update(&self.image, self.inverse.relaxation());
            let primal = relative(norms.primal, norms.split.max(norms.multiplier));
            check.residual = check.residual.max(primal).max(relative(norms.dual, norms.multiplier));
            check.rebalancing[0] = norms.rebalancing();
        }
        if let Some(bound) = &mut self.bound {
            let norms = bound.update(&self.image, self.inverse.relaxation());
            let residual = relative(norms.primal.hypot(norms.dual), norms.split.hypot(norms.multiplier));
            check.residual = check.residual.max(BOUND_STRICTNESS * residual);
            check.rebalancing[1] = if norms.multiplier > 0.0 { norms.rebalancing() } else { 0.5 };
        }
        check
    }

    /// Changes the penalties as `check` asks.
    pub(crate) fn rebalance(&mut self, check: Check) {
        let [for_variation, for_bound] = check.rebalancing;
        if check.rebalancing == [1.0; 2] || self.rebalancings >= MOST_REBALANCINGS {
            return;
        }
        self.rebalancings += 1;
        if let Some(variation) = &mut self.variation
            && for_variation != 1.0
        {
            variation.scale_penalty(for_variation);
        }
        if let Some(bound) = &mut self.bound
            && for_bound != 1.0
        {
            bound.scale_penalty(for_bound);
        }
    }

    /// The latest iterate.
    pub(crate) fn image(&self) -> &[f32] {
        &self.image
    }

    /// The solution, which meets the constraint exactly.
    fn into_image(mut self) -> Vec<f32> {
        if let Some(bound) = &self.bound {
            bound.copy_to(&mut self.image);
        }
        self.image
    }
}
