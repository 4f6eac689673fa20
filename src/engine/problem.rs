//! What a task hands to the engine.

use std::sync::Arc;

use crate::array::srgb::Srgb;
use crate::array::units::Units;
use crate::array::{Grid, Planes, vector};
use crate::evidence::terms::Term;
use crate::operator::ForwardModel;
use crate::operator::canvas::Canvas;

/// b = Au + noise, at unit scale.
pub(crate) struct Problem<'a> {
    pub(crate) operator: ForwardModel<'a>,
    /// What the task divided the true operator by.
    pub(crate) operator_unit: f64,
    /// NaN where nothing was measured.
    pub(crate) data: Arc<Vec<f32>>,
    /// How many data are NaN.
    pub(crate) gaps: usize,
    pub(crate) layout: Layout,
    /// Those of the data.
    pub(crate) units: Units,
    pub(crate) clipped: Option<Clipped>,
    pub(crate) noise: KnownNoise,
    /// For an operator of mean gain 1, the automatic Tikhonov weight is no less than this.
    pub(crate) least_lambda: f64,
    /// The image is best at this share of the weight of total variation that predicts the data best.
    pub(crate) variation_share: f64,
}

/// How the data lie beside each other.
#[derive(Clone, Copy)]
pub(crate) enum Layout {
    /// They are planes on the frame of this canvas, which a convolution acts on.
    Picture(Canvas),
    /// They are the rows of a detector, which blurs its own noise; or, of a cone beam, its views, columns and rows.
    Detector(Grid),
    /// Neighbours have nothing in common.
    Unordered,
}

/// Data that are NaN, but are known to exceed a ceiling.
pub(crate) struct Clipped {
    pub(crate) indices: Vec<usize>,
    /// One for each plane.
    pub(crate) ceilings: Vec<f32>,
}

/// What a task knows of the noise, at unit scale.
#[derive(Clone, Copy, Default)]
pub(crate) struct KnownNoise {
    /// Its level, unless the caller states one.
    pub(crate) sigma: Option<f64>,
    /// A level that it does not exceed.
    pub(crate) at_most: Option<f64>,
    /// The part of it that is rounding to integers.
    pub(crate) rounding: f64,
    /// Data that no image explains, and that are therefore not among the operator's.
    pub(crate) unexplained: Option<Term>,
    /// The error that an operator of this kind usually has, as a share of the data's standard deviation.
    pub(crate) usual_model_error: f64,
    /// Whether it has that error even if the data do not show it.
    pub(crate) is_surely_inexact: bool,
    /// If the data are the light of a coded picture, in whose values it is even.
    pub(crate) coding: Option<Srgb>,
}

impl<'a> Problem<'a> {
    /// With unordered data, and nothing known beforehand.
    pub(crate) fn new(operator: ForwardModel<'a>, data: Vec<f32>, gaps: usize, units: Units) -> Self {
        Self {
            operator,
            operator_unit: 1.0,
            data: Arc::new(data),
            gaps,
            layout: Layout::Unordered,
            units,
            clipped: None,
            noise: KnownNoise::default(),
            least_lambda: 0.0,
            variation_share: 1.0,
        }
    }

    /// Those of the solution.
    pub(crate) fn image_units(&self) -> Units {
        self.units.over(self.norm())
    }

    /// From the `variances` of a solution at unit scale. What was filled into a picture's gaps has none.
    pub(super) fn standard_errors(&self, mut variances: Vec<f32>) -> Vec<f32> {
        if self.canvas().is_some() {
            vector::combine(
                &mut variances,
                &self.data,
                |variance, datum| if datum.is_nan() { datum } else { variance },
            );
        }
        let scale = self.image_units().scale;
        variances.into_iter().map(|variance| (f64::from(variance).sqrt() * scale) as f32).collect()
    }

    /// The true operator over the one that is solved with.
    pub(super) fn norm(&self) -> f64 {
        self.operator_unit * self.operator.norm()
    }

    pub(super) fn canvas(&self) -> Option<&Canvas> {
        match &self.layout {
            Layout::Picture(canvas) => Some(canvas),
            _ => None,
        }
    }

    /// Data that have no order are one long row.
    pub(super) fn planes(&self) -> Planes<'_> {
        let grid = match self.layout {
            Layout::Picture(canvas) => canvas.frame,
            Layout::Detector(grid) => grid,
            Layout::Unordered => Grid([1, 1, self.data.len()]),
        };
        Planes { values: &self.data, grid }
    }

    /// How many data of a plane are measured, on average.
    pub(super) fn measured(&self) -> usize {
        (self.data.len() - self.gaps) / self.planes().count()
    }
}
