//! Tests for structure that the model leaves unexplained.

use super::fit::Model;
use super::{Layout, Problem, Solution};
use crate::array::Planes;
use crate::array::statistics::evenly_ranked;
use crate::control::Progress;
use crate::estimate::ResidualTest;
use crate::evidence::block::Blocks;
use crate::evidence::held_out::HeldOut;
use crate::evidence::residual::BlockGrid;
use crate::evidence::{Choice, Select, residual};
use crate::noise;
use crate::operator::Form;
use crate::operator::canvas::Boundary;
use crate::solver::LeastSquares;

/// Tests of the whole sample, so that they do not depend on which tile is solved.
#[derive(Default)]
pub(super) struct PictureTests {
    pub(super) block_grid: Option<BlockGrid>,
    noise_slope: Option<f64>,
    /// Whether a periodic border was taken for a blurred frame whose opposite edges differ.
    pub(super) is_torn: bool,
}

impl PictureTests {
    pub(super) fn of(sample: &[Problem<'_>]) -> Self {
        let Some(canvas) = sample[0].canvas() else { return Self::default() };
        let planes: Vec<Planes<'_>> = sample.iter().map(|problem| problem.planes().lead()).collect();
        let grids = planes.iter().filter_map(|plane| BlockGrid::of(plane.values, plane.grid));
        let block_grid = evenly_ranked(grids.map(|grid| (grid.ratio, grid)).collect(), 1).pop();
        let mut tests = Self { block_grid, ..Self::default() };
        if sample[0].operator.is_identity() {
            // Under a blur the spectrum shows correlated noise better than blocks do.
            tests.noise_slope = Blocks::cut(&planes, false).and_then(|blocks| noise::noise_slope(&blocks));
        } else if canvas.boundary == Boundary::Periodic {
            tests.is_torn = planes.iter().any(|plane| residual::is_torn(plane.values, plane.grid));
        }
        tests
    }
}

/// A result that fits the data almost exactly does so whether or not the operator is right, and its residual says
/// nothing. This is its error on data that it has not seen, over that of a flat image.
pub(super) fn held_out_error(
    problem: &Problem<'_>,
    whitened: &LeastSquares<'_>,
    model: &Model,
    progress: &Progress,
) -> Option<f64> {
    /// With more of the degrees of freedom left to the residual, σ itself says how well new data are predicted.
    const MOST_RESIDUAL_SHARE: f64 = 0.3;
    let regularisation = model.regularisation.as_ref()?;
    let is_open_question = matches!((problem.layout, whitened.operator.form()), (Layout::Unordered, Form::General(_)))
        && model.request.select == Select::Auto
        && model.request.weight.is_none()
        && regularisation.choice.spectrum.as_ref()?.residual_share < MOST_RESIDUAL_SHARE;
    if !is_open_question {
        return None;
    }
    let held_out = HeldOut::new(whitened, model.request.seed)?;
    let image = regularisation.solve(&held_out.training, &model.request, progress);
    Some(held_out.score(&image) / held_out.score_of_flat_image()).filter(|ratio| ratio.is_finite())
}

/// How far the spectrum is from the one that `choice` expects, if its terms are frequencies.
pub(super) fn misfit(choice: &Choice) -> Option<f64> {
    let spectrum = choice.spectrum.as_ref().filter(|spectrum| spectrum.by_frequency)?;
    Some(residual::spectral_misfit(&spectrum.terms, spectrum.exponent, spectrum.levels))
}

pub(super) fn tests(model: &Model, solution: &Solution) -> ResidualTest {
    ResidualTest {
        misfit: model.regularisation.as_ref().and_then(|fitted| misfit(&fitted.choice)),
        blockiness: model.picture_tests.block_grid.map(|grid| grid.ratio),
        noise_slope: model.picture_tests.noise_slope,
        held_out: solution.held_out,
        deviance: None,
        correlation: solution.residual.as_deref().and_then(residual::neighbour_correlation),
    }
}
