//! Finds a frame's PSF from the frame itself.

use super::photograph::{self, Crops};
use super::{PreparedPsf, edges, stars, width};
use crate::array::gaps::{self, Ends};
use crate::array::{Grid, Planes, vector};
use crate::error::{Result, refuse};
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
    /// From parts of one frame, whose noise may be known to be `sigma`.
    pub(crate) fn find(self, colours: &[Planes<'_>], dimensions: usize, sigma: Option<f64>) -> Result<PreparedPsf> {
        let parts = &colours.iter().map(|planes| planes.lead()).collect::<Vec<_>>();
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
        let (side, most) =
            if self == Self::Gaussian { (CHECKED_SIDE, 1) } else { (photograph::CROP_SIDE, photograph::MOST_CROPS) };
        // In one channel an edge between two colours may vanish, or be another edge's ghost.
        let lumas: Vec<Vec<f32>> = colours.iter().map(|&planes| luma(planes)).collect();
        let lumas: Vec<Planes<'_>> = lumas.iter().zip(colours).map(|(values, &own)| Planes { values, ..own }).collect();
        match (self, Crops::of(&lumas, side, most, sigma)) {
            (Self::Disk | Self::Edges, Some(crop)) if crop.is_drawing() => Ok(PreparedPsf::SHARP),
            (Self::Gaussian, Some(crop)) if crop.is_drawing() => {
                let mut psf = PreparedPsf::gaussian([0.0; 3], dimensions, true);
                let message = "the picture's edges are one pixel wide, so it has no blur, and none was removed";
                psf.warnings.push(Warning::new("psf_width_at_bound", message));
                Ok(psf)
            }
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

/// With the noise of one plane, if theirs are independent.
fn luma(planes: Planes<'_>) -> Vec<f32> {
    let mut sum = vec![0.0; planes.grid.len()];
    let factor = (planes.count() as f32).sqrt().recip();
    planes.values.chunks(sum.len()).for_each(|plane| vector::add_scaled(&mut sum, factor, plane));
    sum
}

fn other_shape_warning(crop: &Crops, gaussian: &PreparedPsf) -> Result<Option<Warning>> {
    let best = crop.best_shape(gaussian.clone())?;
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
