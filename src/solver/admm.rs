//! The alternating direction method of multipliers, for total variation and for a floor on the values.

use super::bound::BoundSplit;
use super::variation::VariationSplit;
use super::{Floor, Outcome, Stop, relative};
use crate::array::vector;
use crate::operator::difference::Difference;
use crate::operator::penalty::{Damping, Symbol};
use crate::operator::{Inverse, Operator};
use crate::progress::Progress;

/// The first shrinkage threshold, as a share of the root mean square of T·start.
const THRESHOLD_SHARE: f64 = 0.8;
/// Residuals cost a pass of their own, and mean little just after the penalty has changed.
const ITERATIONS_PER_CHECK: usize = 4;
/// Convergence is only proven for a penalty that settles.
const MOST_REBALANCINGS: usize = 16;
/// The constraint's residual is relative to the whole image, not to its differences, and so must be smaller.
const BOUND_STRICTNESS: f64 = 20.0;

/// The second term of the objective, before its weight λ. Each plane is multiplied by its factor before T.
#[derive(Clone, Copy)]
pub(crate) enum Regulariser<'a> {
    /// ‖Tu‖².
    Quadratic(&'a Symbol),
    /// The sum, over samples and levels, of the length of the vector of differences along all axes and planes.
    Variation(&'a Difference),
}

/// Minimises ‖Au − b‖² + λ·R(u), and can go on from there with another λ.
pub(crate) struct Admm<'a> {
    inverse: Box<dyn Inverse + 'a>,
    symbol: &'a Symbol,
    plane_factors: &'a [f32],
    variation: Option<VariationSplit<'a>>,
    bound: Option<BoundSplit>,
    image: Vec<f32>,
    damping_weights: Vec<f32>,
    rebalancings: usize,
}

/// What one measured iteration found.
#[derive(Clone, Copy)]
pub(crate) struct Check {
    pub(crate) residual: f64,
    /// The factors on the penalties of the variation and of the bound.
    rebalancing: [f32; 2],
}

impl<'a> Admm<'a> {
    pub(crate) fn new(
        operator: &'a dyn Operator,
        data: &'a [f32],
        start: Vec<f32>,
        regulariser: Regulariser<'a>,
        plane_factors: &'a [f32],
        floor: Option<&'a Floor>,
    ) -> Self {
        let (symbol, variation) = match regulariser {
            Regulariser::Quadratic(symbol) => (symbol, None),
            Regulariser::Variation(difference) => {
                (difference.symbol(), Some(VariationSplit::new(difference, plane_factors, &start, THRESHOLD_SHARE)))
            }
        };
        Self {
            inverse: operator.inverse(data, &start),
            symbol,
            plane_factors,
            variation,
            bound: floor.map(|floor| BoundSplit::new(floor, &start)),
            image: start,
            damping_weights: plane_factors.to_vec(),
            rebalancings: 0,
        }
    }

    /// Iterates until the residuals are within the tolerance.
    pub(crate) fn run(&mut self, weight: f64, stop: Stop, progress: &Progress) -> Outcome {
        let mut first_residual = None;
        converge(stop, |iterations| {
            let check = self.advance(weight, iterations);
            self.rebalance(check);
            let first: f64 = *first_residual.get_or_insert(check.residual);
            // The residual falls about as a power of the iteration count.
            progress.reach(((first / check.residual).ln() / (first / stop.tolerance).ln()).powi(2));
            check.residual
        })
    }

    /// Does `iterations` iterations, and measures the last.
    pub(crate) fn advance(&mut self, weight: f64, iterations: usize) -> Check {
        for _ in 1..iterations {
            self.iterate(weight, false);
        }
        self.iterate(weight, true)
    }

    fn iterate(&mut self, weight: f64, measure: bool) -> Check {
        let smoothing = self.variation.as_ref().map_or(weight as f32, |variation| variation.penalty(weight));
        match &self.variation {
            Some(variation) => variation.pull(smoothing, &mut self.image),
            None => vector::map(&mut self.image, |_| 0.0),
        }
        if let Some(bound) = &self.bound {
            bound.add_pull(&mut self.image);
        }
        for (weight, factor) in self.damping_weights.iter_mut().zip(self.plane_factors) {
            *weight = smoothing * factor * factor;
        }
        let identity = self.bound.as_ref().map_or(0.0, |bound| bound.penalty);
        let damping = Damping { symbol: self.symbol, weights: &self.damping_weights, identity };
        let mut check = Check { residual: self.inverse.solve(&damping, &mut self.image), rebalancing: [1.0; 2] };

        if let Some(variation) = &mut self.variation {
            let norms = variation.update(&self.image, self.inverse.relaxation(), measure);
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
        if let Some(variation) = self.variation.as_mut().filter(|_| for_variation != 1.0) {
            variation.scale_penalty(for_variation);
        }
        if let Some(bound) = self.bound.as_mut().filter(|_| for_bound != 1.0) {
            bound.scale_penalty(for_bound);
        }
    }

    /// The latest iterate.
    pub(crate) fn image(&self) -> &[f32] {
        &self.image
    }

    /// The solution, which meets the constraint exactly.
    pub(crate) fn into_image(mut self) -> Vec<f32> {
        if let Some(bound) = &self.bound {
            bound.copy_to(&mut self.image);
        }
        self.image
    }
}

/// Calls `advance` with a few iterations to do at a time, until the residual that it returns is small enough.
pub(crate) fn converge(stop: Stop, mut advance: impl FnMut(usize) -> f64) -> Outcome {
    let mut iterations = 0;
    while iterations < stop.max_iterations {
        let batch = ITERATIONS_PER_CHECK.min(stop.max_iterations - iterations);
        iterations += batch;
        if advance(batch) <= stop.tolerance {
            return Outcome { iterations, converged: true };
        }
    }
    Outcome { iterations, converged: false }
}
