//! The evidence of a blurred picture at the frequencies that the blur passes. Beyond them there is only noise, and a
//! camera's is not white.

use super::likelihood::{Fit, MaximumEvidence};
use super::terms::{self, Detail, Pool};
use crate::array::Grid;
use crate::array::gaps::{self, Ends};
use crate::array::smoothing::taper_about_mean;
use crate::operator::blur::Blur;
use crate::operator::kernel::Kernel;
use crate::operator::penalty::Roughness;
use crate::transform::{Basis, Edge};

/// The share of each side that is faded out, so that the frame's edge is not taken for detail.
const TAPER: f64 = 0.2;
/// A kernel passes next to nothing beyond this frequency times its standard deviation.
const PASSED_PHASE: f64 = 6.0;

/// That of one slice of one plane.
pub(crate) struct TaperedSpectrum {
    pub(crate) values: Vec<f32>,
    grid: Grid,
}

/// In radians a pixel.
pub(crate) fn highest_frequency(kernel: &Kernel) -> f64 {
    PASSED_PHASE / kernel.widest_deviation()
}

impl TaperedSpectrum {
    pub(crate) fn of(mut plane: Vec<f32>, grid: Grid) -> Self {
        gaps::bridge(&mut plane, grid, Ends::Free);
        taper_about_mean(&mut plane, grid, TAPER);
        Self { values: Basis::new(grid, Edge::Wrap).spectrum_of(plane), grid }
    }

    /// The fit of the coefficients below the frequency `highest`, and how many they are.
    pub(crate) fn fit(&self, kernel: &Kernel, highest: f64, search: MaximumEvidence) -> (Fit, f64) {
        let blur = Blur::new(kernel, self.grid, Edge::Wrap).diagonal;
        let symbol = Roughness::Isotropic(1.0).symbol(blur.basis());
        let mut pool = Pool::default();
        let all = terms::list(&blur, &self.values, &symbol, Detail::Exact);
        all.into_iter().filter(|term| f64::from(term.roughness) < highest * highest).for_each(|term| pool.add(term));
        let terms = pool.into_terms();
        (search.with_exponent(&terms), terms.iter().map(|term| f64::from(term.count)).sum())
    }
}
