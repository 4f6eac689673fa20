//! The blur as a caller describes it.

mod diffraction;
mod disk;
mod edges;
mod measured;
mod moffat;
mod optics;
mod peaks;
mod photograph;
mod resample;
mod samples;
mod saved;
mod search;
mod shapes;
mod stars;
mod width;

pub use optics::Optics;
pub(crate) use resample::spaced;
pub(crate) use saved::as_image;
pub(crate) use search::Search;

use crate::array::frame::Frame;
use crate::array::{Header, Image};
use crate::error::{Result, refuse};
use crate::findings::{PsfReport, per_axis};
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::warning::Warning;

/// How many times finer or coarser than the image's a PSF's samples can be.
pub(crate) const OVERSAMPLING: std::ops::RangeInclusive<f64> = 0.0625..=32.0;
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
    /// A disk whose radius is found from the picture.
    UnknownDisk,
    /// A kernel of any shape, as a shaken camera gives, that is found from the picture's edges.
    Edges,
    /// Motion along a straight line.
    Motion {
        /// In pixels.
        length: f64,
        /// Anticlockwise from the x axis.
        degrees: f64,
    },
    /// Samples of any sum, centred on sample ⌊n/2⌋ of each axis. With a `C` axis, one PSF for each channel.
    Measured(Box<Image>),
    /// That of a widefield or confocal microscope, for each channel.
    Optics(Optics),
    /// That of the stars or beads in each frame.
    Stars,
    /// The first that applies: that of these optics, if any are stated or the file has them all; that of the stars or
    /// beads; the most evident of a Gaussian, a disk and a free kernel, unless the picture is sharp.
    Auto(Optics),
}

/// The blurs of an image.
pub(crate) enum Blurs {
    /// One for all channels, or one for each.
    Known(Vec<PreparedPsf>),
    /// Each frame's is to be found from it.
    Sought(Search),
}

impl Blurs {
    pub(crate) fn known(&self) -> &[PreparedPsf] {
        match self {
            Self::Known(psfs) => psfs,
            Self::Sought(_) => &[],
        }
    }

    pub(crate) fn of_channel(&self, channel: usize) -> Option<&PreparedPsf> {
        self.known().get(channel).or(self.known().first())
    }
}

/// A PSF made ready for frames of one shape.
#[derive(Clone, Debug)]
pub(crate) struct PreparedPsf {
    pub(crate) kernel: Kernel,
    pub(crate) report: Option<PsfReport>,
    /// The model error that suits it, as a share of the image's standard deviation.
    pub(crate) usual_error: f64,
    /// Whether it has that error even if the data do not show it.
    pub(crate) is_surely_inexact: bool,
    pub(crate) warnings: Vec<Warning>,
}

impl PreparedPsf {
    pub(crate) const NONE: Self = Self {
        kernel: Kernel::IDENTITY,
        report: None,
        usual_error: 0.0,
        is_surely_inexact: false,
        warnings: Vec::new(),
    };

    /// Of a picture that was found to have no blur.
    const SHARP: Self = Self {
        kernel: Kernel::IDENTITY,
        report: Some(PsfReport::None),
        usual_error: 0.0,
        is_surely_inexact: false,
        warnings: Vec::new(),
    };

    fn exact(kernel: Kernel, report: PsfReport) -> Self {
        Self { kernel, report: Some(report), ..Self::NONE }
    }

    /// One that was measured or modelled, and that the data may contradict.
    fn inexact(kernel: Kernel, report: PsfReport) -> Self {
        Self { usual_error: MEASURED_ERROR, ..Self::exact(kernel, report) }
    }

    /// One that was found from a photograph.
    fn found(kernel: Kernel, report: PsfReport) -> Self {
        Self { is_surely_inexact: true, ..Self::inexact(kernel, report) }
    }

    /// A Gaussian with these widths along Z, Y and X, for a frame of this many dimensions.
    pub(crate) fn gaussian(widths: [f64; 3], dimensions: usize, estimated: bool) -> Self {
        Self::exact(Kernel::Gaussian(widths), PsfReport::Gaussian { sigma: per_axis(widths, dimensions), estimated })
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
            Self::Optics(optics) | Self::Auto(optics) => return optics.check(),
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
            _ => ("`Psf::Measured`", &[]),
        }
    }

    /// Whether it acts within planes, and not across a stack.
    pub(crate) fn is_flat(&self) -> bool {
        match self {
            Self::Gaussian(widths) => widths.len() == 2,
            Self::UnknownGaussian | Self::Optics(_) | Self::Stars | Self::Auto(_) => false,
            Self::Disk { .. } | Self::UnknownDisk | Self::Edges | Self::Motion { .. } => true,
            Self::Measured(image) => measured::is_flat(image),
        }
    }

    /// Whether it is stated to have three dimensions.
    pub(crate) fn is_volume(&self) -> bool {
        match self {
            Self::Gaussian(widths) => widths.len() == 3,
            Self::Measured(image) => !measured::is_flat(image) && !measured::may_be_colour(image),
            Self::Optics(optics) | Self::Auto(optics) => optics.voxel.len() == 3,
            _ => false,
        }
    }

    /// For frames like `frame`, of the image that `header` describes with its axes named.
    pub(crate) fn prepare(&self, header: &Header, frame: &Frame, options: &Options) -> Result<Blurs> {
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
        let psf = match *self {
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
            Self::Disk { radius } => {
                PreparedPsf::exact(shapes::disk(radius, dimensions)?, PsfReport::Disk { radius, estimated: false })
            }
            Self::Motion { length, degrees } => PreparedPsf::exact(
                shapes::motion(length, if dimensions > 1 { degrees } else { 0.0 })?,
                PsfReport::Motion { length, degrees },
            ),
            Self::Measured(ref image) => {
                return measured::prepare(image, header, dimensions, options).map(Blurs::Known);
            }
            Self::UnknownGaussian => return Ok(Blurs::Sought(Search::Gaussian)),
            Self::UnknownDisk => return Ok(Blurs::Sought(Search::Disk)),
            Self::Edges => return Ok(Blurs::Sought(Search::Edges)),
            Self::Stars => return Ok(Blurs::Sought(Search::Stars)),
            Self::Auto(ref optics) if !optics.apply_to(header, frame.grid) => return Ok(Blurs::Sought(Search::Any)),
            Self::Optics(ref optics) | Self::Auto(ref optics) => {
                return optics.prepare(header, frame.grid, dimensions).map(Blurs::Known);
            }
        };
        Ok(Blurs::Known(vec![psf]))
    }
}
