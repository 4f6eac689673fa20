//! The blur as a caller describes it.

mod measured;
mod shapes;
mod width;

use crate::array::frame::Frame;
use crate::array::{Grid, Image};
use crate::error::{Result, refuse};
use crate::findings::PsfReport;
use crate::operator::kernel::Kernel;
use crate::warning::Warning;

/// A blur wider than this many times the image leaves nothing but the mean.
const WIDEST_RELATIVE: f64 = 4.0;
/// The error of a measured PSF, as a share of the image's standard deviation. On real camera shake it is worth 2.5 dB.
/// With an exact PSF it costs a few tenths, unless the noise is far weaker than it.
const MEASURED_ERROR: f64 = 0.025;

/// A point spread function.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Psf {
    /// A Gaussian: its standard deviation in pixels, one for all axes or one for each, in array order.
    Gaussian(Vec<f64>),
    /// A Gaussian whose width along each axis is found from the image.
    UnknownGaussian,
    /// A uniform disk, as a defocused lens gives.
    Disk {
        /// In pixels.
        radius: f64,
    },
    /// Motion along a straight line.
    Motion {
        /// In pixels.
        length: f64,
        /// Anticlockwise from the x axis.
        degrees: f64,
    },
    /// Samples of any sum, centred on sample ⌊n/2⌋ of each axis.
    Measured(Box<Image>),
}

/// A PSF made ready for frames of one shape.
#[derive(Clone, Debug)]
pub(crate) struct PreparedPsf {
    pub(crate) kernel: Kernel,
    pub(crate) report: Option<PsfReport>,
    /// The model error that suits it, as a share of the image's standard deviation.
    pub(crate) usual_error: f64,
    pub(crate) warnings: Vec<Warning>,
}

impl PreparedPsf {
    pub(crate) const NONE: Self =
        Self { kernel: Kernel::IDENTITY, report: None, usual_error: 0.0, warnings: Vec::new() };

    fn exact(kernel: Kernel, report: PsfReport) -> Self {
        Self { kernel, report: Some(report), ..Self::NONE }
    }

    /// A Gaussian with these widths along Z, Y and X, for a frame of this many dimensions.
    pub(crate) fn gaussian(widths: [f64; 3], dimensions: usize, estimated: bool) -> Self {
        Self::exact(
            Kernel::Gaussian(widths),
            PsfReport::Gaussian { sigma: widths[3 - dimensions.max(1)..].into(), estimated },
        )
    }

    /// The Gaussian that best explains some planes of one frame, which have no gaps.
    pub(crate) fn most_evident_gaussian(planes: Vec<(Vec<f32>, Grid)>, dimensions: usize, sigma: Option<f64>) -> Self {
        let found = width::most_evident(planes, sigma);
        let mut psf = Self::gaussian(found.widths, dimensions, true);
        if found.at_bound {
            let message = "the search for the blur's width ended at a bound, so the width is not to be trusted: the \
                           image is sharp already, or too small or too noisy to show it; give --psf-sigma a number";
            psf.warnings.push(Warning::new("psf_width_at_bound", message));
        }
        psf
    }
}

impl Psf {
    /// Refuses what is senseless for any image.
    pub(crate) fn check(&self) -> Result<()> {
        let (option, sizes) = match self {
            Self::Gaussian(widths) if !(1..=3).contains(&widths.len()) => {
                refuse!(Options, "`Psf::Gaussian` takes one to three widths, not {}", widths.len())
            }
            Self::Motion { degrees, .. } if !degrees.is_finite() => {
                refuse!(Options, "`Psf::Motion` needs a finite angle")
            }
            Self::Measured(image) => return measured::check(image),
            _ => self.sizes(),
        };
        match sizes.iter().find(|size| !(size.is_finite() && **size >= 0.0)) {
            Some(size) => refuse!(Options, "{option} must be a finite number of pixels, 0 or more, not {size}"),
            None => Ok(()),
        }
    }

    fn sizes(&self) -> (&'static str, &[f64]) {
        match self {
            Self::Gaussian(widths) => ("`Psf::Gaussian`", widths),
            Self::Disk { radius } => ("`Psf::Disk`", std::slice::from_ref(radius)),
            Self::Motion { length, .. } => ("`Psf::Motion`", std::slice::from_ref(length)),
            Self::UnknownGaussian | Self::Measured(_) => ("`Psf::Measured`", &[]),
        }
    }

    /// Whether it acts within planes, and not across a stack.
    pub(crate) fn is_flat(&self) -> bool {
        match self {
            Self::Gaussian(widths) => widths.len() == 2,
            Self::UnknownGaussian => false,
            Self::Disk { .. } | Self::Motion { .. } => true,
            Self::Measured(image) => measured::is_flat(image),
        }
    }

    /// `None` if it is to be found from each frame. `recentre` moves a measured PSF's centroid to its centre.
    pub(crate) fn prepare(&self, frame: &Frame, recentre: bool) -> Result<Option<PreparedPsf>> {
        self.check()?;
        let dimensions = frame.dimensions.max(1);
        let longest = frame.grid.0.into_iter().max().unwrap_or(1);
        let (option, sizes) = self.sizes();
        if let Some(size) = sizes.iter().find(|&&size| size > WIDEST_RELATIVE * longest as f64) {
            refuse!(
                Data,
                "{option} {size} is far wider than the image, whose longest side is {longest}; it is in pixels"
            );
        }
        Ok(Some(match *self {
            Self::Gaussian(ref given) if given.len() > dimensions => {
                refuse!(
                    Data,
                    "`Psf::Gaussian` gives {} widths, but the image has only {dimensions} spatial axes",
                    given.len()
                )
            }
            Self::Gaussian(ref given) => {
                let given = if let [width] = given[..] { &vec![width; dimensions] } else { given };
                let mut widths = [0.0; 3];
                widths[3 - given.len()..].copy_from_slice(given);
                PreparedPsf::gaussian(widths, dimensions, false)
            }
            Self::UnknownGaussian => return Ok(None),
            Self::Disk { radius } => PreparedPsf::exact(shapes::disk(radius, dimensions)?, PsfReport::Disk { radius }),
            Self::Motion { length, degrees } => PreparedPsf::exact(
                shapes::motion(length, if dimensions > 1 { degrees } else { 0.0 })?,
                PsfReport::Motion { length, degrees },
            ),
            Self::Measured(ref image) => {
                PreparedPsf { usual_error: MEASURED_ERROR, ..measured::prepare(image, dimensions, recentre)? }
            }
        }))
    }
}
