//! Finds a frame's PSF from the frame itself.

use super::{PreparedPsf, stars, width};
use crate::array::gaps::{self, Ends};
use crate::array::{Grid, Planes};
use crate::error::{Result, refuse};
use crate::warning::Warning;

/// A Gaussian's width is found from the middle of a frame, up to this many samples along each axis.
const SURVEY_SIDE: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Search {
    Gaussian,
    Stars,
    /// Stars if there are several, and otherwise a Gaussian.
    Any,
}

impl Search {
    /// From single planes of one frame, whose noise may be known to be `sigma`.
    pub(crate) fn find(self, parts: &[Planes<'_>], dimensions: usize, sigma: Option<f64>) -> Result<PreparedPsf> {
        if self != Self::Gaussian
            && parts[0].grid.0[1] > 1
            && let Some(psf) = stars::find(parts, dimensions, self == Self::Stars)
        {
            return Ok(psf);
        }
        if self == Self::Stars {
            refuse!(
                Data,
                "no star or bead was found that is single, unsaturated and well above the noise; give another PSF"
            );
        }
        Ok(most_evident_gaussian(parts, dimensions, sigma))
    }
}

fn most_evident_gaussian(parts: &[Planes<'_>], dimensions: usize, sigma: Option<f64>) -> PreparedPsf {
    let middle_of = |&Planes { values, grid }: &Planes<'_>| {
        let middle = Grid(grid.0.map(|side| side.min(SURVEY_SIDE)));
        let mut plane = grid.crop(values, grid.middle(middle), middle);
        gaps::bridge(&mut plane, middle, Ends::Free);
        (plane, middle)
    };
    let found = width::most_evident(parts.iter().map(middle_of).collect(), sigma);
    let mut psf = PreparedPsf::gaussian(found.widths, dimensions, true);
    if found.at_bound {
        let message = "the search for the blur's width ended at a bound, so the width is not to be trusted: the image is \
                       sharp already, or too small or too noisy to show it; give --psf-sigma a number";
        psf.warnings.push(Warning::new("psf_width_at_bound", message));
    }
    psf
}
