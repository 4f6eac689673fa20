//! Denoising and deblurring of signals, pictures and stacks. Denoising is the blur that does nothing.

mod clipping;
mod declip;
mod empty;
mod frame;
mod outliers;
mod rim;
mod setting;
mod spikes;

pub(crate) use frame::{SharedModel, Tile};
pub use outliers::Outliers;

use crate::array::frame::Picture;
use crate::array::{Grid, Header, SampleType, axes};
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::memory;
use crate::operator::canvas::{Boundary, Canvas};
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::psf::{PreparedPsf, Psf};

pub(crate) struct PicturePlan<'a> {
    pieces: Pieces,
    /// `None` if it is to be found from each frame.
    pub(crate) psf: Option<PreparedPsf>,
    options: &'a Options,
}

impl<'a> PicturePlan<'a> {
    /// With no `psf`, for denoising.
    pub(crate) fn new(header: &Header, psf: Option<&Psf>, options: &'a Options) -> Result<Self> {
        memory::sample_count(&header.shape)?;
        if header.complex {
            refuse!(Data, "the samples are complex; denoise and deconv take real images");
        }
        let spatial = if psf.is_some_and(Psf::is_flat) { "YX" } else { "ZYX" };
        let pieces = Pieces::new(header, &axes::of_image(header)?, spatial)?;
        let psf = match psf {
            Some(psf) => psf.prepare(&pieces.frames[0], options.psf_recenter)?,
            None => Some(PreparedPsf::NONE),
        };
        options.check_grid(pieces.frames[0].grid)?;
        Ok(Self { pieces, psf, options })
    }

    /// About the most memory that restoring a frame of this shape takes. The data may call for a mask, so room for
    /// one is counted.
    pub(crate) fn frame_bytes(&self, grid: Grid) -> u64 {
        let mut arrays = 3 + (self.options.prior.kind().arrays)(grid, self.options.levels as usize);
        if self.options.nonneg {
            arrays += 5;
        }
        let mut solved = grid;
        if !self.is_denoising() {
            arrays += 8;
            if let Some(psf) = &self.psf {
                solved = Canvas::new(grid, &psf.kernel, Boundary::Open, false).grid;
            }
        }
        (size_of::<f32>() * arrays * self.planes() * solved.len()) as u64
    }

    fn is_denoising(&self) -> bool {
        self.psf.as_ref().is_some_and(|psf| psf.kernel.is_identity())
    }

    /// The value at which highlights are clipped, if they would ring. They do not when they are only denoised.
    fn ceiling(&self) -> Option<f64> {
        if self.is_denoising() { None } else { self.stored().range().map(|(_, top)| top) }
    }

    /// Of each frame.
    fn planes(&self) -> usize {
        self.pieces.frames[0].starts.len()
    }

    fn stored(&self) -> SampleType {
        self.pieces.header.stored
    }
}

impl Plan for PicturePlan<'_> {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.pieces.header.axes.clone().unwrap_or_default()
    }

    fn piece_bytes(&self) -> u64 {
        let is_held = self.pieces.frames.len() > 1 || self.stored().is_wide();
        let held = if is_held { 8 * self.pieces.piece_len() as u64 } else { 0 };
        held + self.frame_bytes(self.pieces.frames[0].grid)
    }

    fn restore_frame(&self, _: usize, planes: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        self.restore(planes, None, options, progress)
    }
}
