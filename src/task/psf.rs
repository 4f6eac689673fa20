//! The blur as a caller describes it.

use serde::Serialize;

use crate::array::frame::Frame;
use crate::error::{Result, refuse};
use crate::operator::psf::Kernel;

/// A blur wider than this many times the image leaves nothing but the mean.
const WIDEST_RELATIVE: f64 = 4.0;

/// A point spread function.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Psf {
    /// A Gaussian: its standard deviation in pixels, one for all axes or one for each, in array order.
    Gaussian(Vec<f64>),
}

/// The PSF as the report gives it.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum PsfReport {
    Gaussian { sigma: Vec<f64> },
}

/// A PSF made ready for frames of one shape.
#[derive(Clone, Debug)]
pub(crate) struct Blur {
    pub(crate) kernel: Kernel,
    pub(crate) report: Option<PsfReport>,
}

impl Blur {
    pub(crate) const NONE: Self = Self { kernel: Kernel::IDENTITY, report: None };
}

impl Psf {
    /// Refuses what is senseless for any image.
    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Gaussian(widths) => {
                if !(1..=3).contains(&widths.len()) {
                    refuse!(Options, "--psf-sigma takes one to three widths, not {}", widths.len());
                }
                if let Some(width) = widths.iter().find(|width| !(width.is_finite() && **width >= 0.0)) {
                    refuse!(Options, "--psf-sigma must be a finite number of pixels, 0 or more, not {width}");
                }
            }
        }
        Ok(())
    }

    pub(crate) fn prepare(&self, frame: &Frame) -> Result<Blur> {
        self.check()?;
        match self {
            Self::Gaussian(widths) => gaussian(widths, frame),
        }
    }
}

fn gaussian(given: &[f64], frame: &Frame) -> Result<Blur> {
    let dimensions = frame.dimensions.max(1);
    if given.len() > dimensions {
        refuse!(Data, "--psf-sigma gives {} widths, but the image has only {dimensions} spatial axes", given.len());
    }
    let sigma = match given {
        [width] => vec![*width; dimensions],
        _ => [&vec![0.0; dimensions - given.len()], given].concat(),
    };
    check_extent("--psf-sigma", given.iter().copied().fold(0.0, f64::max), frame)?;
    let mut widths = [0.0; 3];
    widths[3 - dimensions..].copy_from_slice(&sigma);
    Ok(Blur { kernel: Kernel::Gaussian(widths), report: Some(PsfReport::Gaussian { sigma }) })
}

fn check_extent(option: &str, pixels: f64, frame: &Frame) -> Result<()> {
    let longest = frame.grid.0.into_iter().max().unwrap_or(1);
    if pixels > WIDEST_RELATIVE * longest as f64 {
        refuse!(
            Data,
            "{option} {pixels} is far wider than the image, whose longest side is {longest}; it is in pixels"
        );
    }
    Ok(())
}
