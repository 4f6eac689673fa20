//! Tests for structure that the model leaves unexplained.

use super::{Model, Problem, Solution};
use crate::array::Planes;
use crate::array::statistics::median;
use crate::estimate::ResidualTest;
use crate::evidence::block::Blocks;
use crate::evidence::residual;
use crate::noise;
use crate::operator::canvas::Boundary;

/// Tests of the whole sample, so that they do not depend on which tile is solved.
#[derive(Default)]
pub(super) struct PictureTests {
    blockiness: Option<f64>,
    noise_slope: Option<f64>,
    /// Whether a periodic border was taken for a blurred frame whose opposite edges differ.
    pub(super) is_torn: bool,
}

impl PictureTests {
    pub(super) fn of(sample: &[Problem<'_>]) -> Self {
        let Some(canvas) = sample[0].canvas() else { return Self::default() };
        let planes: Vec<Planes<'_>> = sample.iter().map(|problem| problem.planes().lead()).collect();
        let blockiness = median(planes.iter().filter_map(|plane| residual::blockiness(plane.values, plane.grid)));
        let mut tests = Self { blockiness: blockiness.is_finite().then_some(blockiness), ..Self::default() };
        if sample[0].operator.is_identity() {
            // Under a blur the spectrum shows correlated noise better than blocks do.
            tests.noise_slope = Blocks::cut(&planes, false).and_then(|blocks| noise::noise_slope(&blocks));
        } else if canvas.boundary == Boundary::Periodic {
            tests.is_torn = planes.iter().any(|plane| residual::is_torn(plane.values, plane.grid));
        }
        tests
    }
}

pub(super) fn tests(model: &Model, solution: &Solution) -> ResidualTest {
    let spectrum = model.regularisation.as_ref().and_then(|fitted| fitted.choice.spectrum.as_ref());
    let misfit = match spectrum {
        Some(spectrum) if spectrum.by_frequency => {
            Some(residual::spectral_misfit(&spectrum.terms, spectrum.exponent, spectrum.levels))
        }
        _ => None,
    };
    ResidualTest {
        misfit,
        blockiness: model.picture_tests.blockiness,
        noise_slope: model.picture_tests.noise_slope,
        correlation: solution.residual.as_deref().and_then(residual::neighbour_correlation),
    }
}
