//! Finds a frame's PSF from the frame itself.

use super::photograph::{self, Crop};
use super::{PreparedPsf, edges, stars, width};
use crate::array::gaps::{self, Ends};
use crate::array::{Grid, Planes};
use crate::error::{Result, refuse};
use crate::findings::PsfReport;
use crate::warning::Warning;

/// A Gaussian's width is found from the middle of a frame, up to this many samples along each axis.
const SURVEY_SIDE: usize = 1024;
/// Whether the blur is one at all is judged from a crop of this side.
const CHECKED_SIDE: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Search {
    Gaussian,
    Disk,
    Edges,
    Stars,
    /// Stars if there are several, and otherwise the most evident of the others.
    Any,
}

impl Search {
    /// From single planes of one frame, whose noise may be known to be `sigma`.
    pub(crate) fn find(self, parts: &[Planes<'_>], dimensions: usize, sigma: Option<f64>) -> Result<PreparedPsf> {
        if matches!(self, Self::Stars | Self::Any)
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
        let side = if self == Self::Gaussian { CHECKED_SIDE } else { photograph::CROP_SIDE };
        match (self, Crop::of(parts, side, sigma)) {
            (Self::Disk, Some(crop)) => crop.disk(),
            (Self::Edges, Some(crop)) => Ok(crop.free_kernel()),
            (Self::Disk | Self::Edges, None) => {
                refuse!(
                    Data,
                    "a blur can only be found from a picture with edges, of {0} × {0} pixels or more",
                    edges::LEAST_SIDE
                )
            }
            (Self::Any, Some(crop)) => {
                let best = crop.best_shape(most_evident_gaussian(&[crop.planes()], dimensions, sigma))?;
                Ok(if photograph::is_slight(&best) {
                    PreparedPsf {
                        warnings: best.warnings.into_iter().filter(|warning| warning.code == "poor_fit").collect(),
                        ..PreparedPsf::SHARP
                    }
                } else {
                    best
                })
            }
            (_, crop) => {
                let mut psf = most_evident_gaussian(parts, dimensions, sigma);
                psf.warnings.extend(crop.map(|crop| other_shape_warning(&crop, &psf)).transpose()?.flatten());
                Ok(psf)
            }
        }
    }
}

fn other_shape_warning(crop: &Crop, gaussian: &PreparedPsf) -> Result<Option<Warning>> {
    let best = crop.best_shape(gaussian.clone())?;
    if best.report == Some(PsfReport::None) && gaussian.warnings.is_empty() {
        let message = "the picture's edges are sharp already, so the width that was found is not to be trusted";
        return Ok(Some(Warning::new("psf_too_wide", message)));
    }
    let message = "the blur is no Gaussian, but more like a defocus or a shake, which --psf auto finds";
    Ok((best.report != gaussian.report && !photograph::is_slight(&best)).then(|| Warning::new("poor_fit", message)))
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
