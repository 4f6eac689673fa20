//! The part of the objective that does not depend on the prior.

use std::sync::Arc;

use super::LowerBound;
use super::inverse::{ExactInverse, Inverse};
use super::margin::MarginInverse;
use super::masked::MaskedInverse;
use super::normal::IterativeInverse;
use crate::array::gaps::{self, Ends};
use crate::array::{Grid, vector};
use crate::operator::margin::Slab;
use crate::operator::penalty::Slices;
use crate::operator::{DataWeights, Form, ForwardModel};
use crate::transform::Edge;

/// ‖W(Au − b)‖², with white noise in W·b, and perhaps a bound on u. Clones share their arrays.
#[derive(Clone)]
pub(crate) struct LeastSquares<'a> {
    pub(crate) operator: ForwardModel<'a>,
    /// W·b.
    pub(crate) data: Arc<Vec<f32>>,
    pub(crate) bound: Option<LowerBound>,
    /// The part of the image that is wanted, at the first corner of its grid. The rest is a margin.
    pub(crate) frame: Grid,
}

impl<'a> LeastSquares<'a> {
    pub(crate) fn new(operator: ForwardModel<'a>, data: Vec<f32>) -> Self {
        Self { frame: operator.grid(), operator, data: Arc::new(data), bound: None }
    }

    /// The same problem with other data, which are weighted already.
    pub(crate) fn with_data(&self, data: Vec<f32>) -> Self {
        Self { data: Arc::new(data), ..self.clone() }
    }

    pub(crate) fn with_z_weight(self, weight: f64) -> Self {
        let slices = Slices { weight, ..self.operator.slices() };
        Self { operator: self.operator.with_slices(slices), ..self }
    }

    /// `start` is a guess at the image.
    pub(super) fn inverse(&self, start: &[f32]) -> Box<dyn Inverse + '_> {
        self.inverse_for(self.data.clone(), start)
    }

    /// With other `data`, which it keeps only if it needs them.
    pub(super) fn inverse_for(&self, data: Arc<Vec<f32>>, start: &[f32]) -> Box<dyn Inverse + '_> {
        match self.operator.form() {
            Form::Diagonal(diagonal) => Box::new(ExactInverse::new(diagonal, &data)),
            Form::Masked(diagonal, weights) => match self.margin() {
                Some(slabs) => Box::new(MarginInverse::new(diagonal, slabs, data, start)),
                None => Box::new(MaskedInverse::new(diagonal, weights, data, start)),
            },
            Form::General(operator) => Box::new(IterativeInverse::new(operator, &data, start)),
        }
    }

    /// The slabs of its margin, if that is thin and all that is missing.
    pub(crate) fn margin(&self) -> Option<Vec<Slab>> {
        Slab::all(&self.operator, self.frame, self.data.len() / self.operator.grid().len())
    }

    /// W·(b − A·image).
    pub(crate) fn residual(&self, image: &[f32]) -> Vec<f32> {
        let mut residual = Vec::new();
        self.operator.forward(image, &mut residual);
        vector::combine(&mut residual, &self.data, |model, data| data - model);
        residual
    }

    /// How many data have a weight.
    pub(crate) fn measured(&self) -> usize {
        self.operator.weights().map_or(self.data.len(), |weights| weights.count_measured(0, self.data.len()))
    }

    /// Whether the Tikhonov solvers see all of it. They know no bound, and of a diagonal operator's weights only
    /// which are 0.
    pub(crate) fn is_solved_by_tikhonov(&self) -> bool {
        let is_weighted = matches!(self.operator.form(), Form::Masked(_, weights) if !weights.is_mask());
        self.bound.is_none() && !is_weighted
    }

    /// The data of a diagonal operator without their weights, and with straight lines across their gaps.
    pub(crate) fn bridged_data(&self) -> Vec<f32> {
        let mut data = vector::copy(&self.data);
        if let Some(weights) = self.operator.weights() {
            weights.combine(&mut data, |value, factor| if factor > 0.0 { value / factor } else { f32::NAN });
            let ends = if self.operator.basis().edge() == Edge::Mirror { Ends::Free } else { Ends::Joined };
            gaps::bridge(&mut data, self.operator.grid(), ends);
        }
        data
    }

    /// The box of shape `part` at `corner`, if the operator is a convolution. If the whole is not mirrored, neither
    /// is the part, and the data near its edges are dropped.
    pub(crate) fn crop(&self, corner: [usize; 3], part: Grid) -> Option<LeastSquares<'static>> {
        let kernel = self.operator.kernel()?;
        let grid = self.operator.grid();
        let crop = |planes: &Vec<f32>| grid.crop(planes, corner, part);
        let mut data = crop(&self.data);
        let mut weights = (self.operator.weights()).map(|weights| DataWeights {
            factors: crop(&weights.factors),
            at_least: weights.at_least.as_ref().map(crop),
        });
        let edge = if kernel.is_identity() { Edge::Mirror } else { self.operator.basis().edge() };
        if edge == Edge::Wrap {
            let margins = [0, 1, 2].map(|axis| {
                if part.0[axis] < grid.0[axis] { (kernel.reach()[axis] + 1).min(part.0[axis] / 4) } else { 0 }
            });
            let inner =
                DataWeights::new((0..part.len()).map(|index| f32::from(part.is_inside(index, margins))).collect());
            inner.apply(&mut data);
            inner.apply(&mut weights.get_or_insert_with(|| inner.clone()).factors);
        }
        let operator =
            ForwardModel::convolution(kernel, part, edge).with_weights(weights).with_slices(self.operator.slices());
        Some(LeastSquares { bound: self.bound.clone(), ..LeastSquares::new(operator, data) })
    }
}
