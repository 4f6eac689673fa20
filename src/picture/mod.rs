//! Denoising and deblurring of signals, pictures and stacks. Denoising is the blur that does nothing.

mod clipping;
mod coding;
mod declip;
mod empty;
mod frame;
mod glimpse;
mod joint;
mod outliers;
mod rim;
mod setting;
mod spikes;

pub(crate) use frame::{Restorer, SharedModel, Tile};
pub use outliers::Outliers;

use crate::array::frame::Picture;
use crate::array::metadata::Channels;
use crate::array::{Grid, Header, SampleType, axes};
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::evidence::Select;
use crate::findings::SourcesReason;
use crate::io::Opened;
use crate::memory;
use crate::operator::canvas::{Boundary, Canvas};
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::prior::{KINDS, Kind, Prior, sources};
use crate::psf::{self, Blurs, PreparedPsf, Psf, Search};
use glimpse::Glimpse;

/// The kind of data is judged from at most this many channels.
const GLIMPSED_CHANNELS: usize = 8;

pub(crate) struct PicturePlan {
    pieces: Pieces,
    blurs: Blurs,
    /// With the prior that is used.
    options: Options,
    /// What the data have that calls for [`Prior::Sources`], if that was not stated.
    sources_reason: Option<SourcesReason>,
    /// Whether the slices of a volume were found to be better restored each by itself.
    has_unlike_slices: bool,
    advice: Option<&'static str>,
}

impl PicturePlan {
    /// With no `psf`, for denoising.
    pub(crate) fn new(input: &mut Opened, psf: Option<&Psf>, options: &Options) -> Result<Self> {
        memory::sample_count(&input.header.shape)?;
        if input.header.complex {
            refuse!(Data, "the samples are complex; denoise and deconv take real images");
        }
        let pieces = cut_up(input, psf, options)?;
        let mut blurs = match psf {
            Some(psf) => psf.prepare(&pieces.header, &pieces.frames[0], options)?,
            None => Blurs::Known(vec![PreparedPsf::NONE]),
        };
        if let Blurs::Known(psfs) = &mut blurs
            && pieces.header.metadata.is_bayer
        {
            for psf in psfs {
                psf.kernel = psf::spaced(&psf.kernel, 2.0)?;
            }
        }
        let mut plan = Self {
            pieces,
            blurs,
            options: options.clone(),
            sources_reason: None,
            has_unlike_slices: false,
            advice: None,
        };
        plan.sources_reason = plan.find_sources_reason(input)?;
        let has_map = !(options.uncertainty && plan.pieces.frames[0].grid.is_volume());
        if plan.sources_reason.is_some() && options.may_take_sources() && has_map {
            plan.options.prior = Prior::Sources;
        }

        plan.options.expects_sources = plan.sources_reason.is_some() && options.best;

        let mut header = plan.pieces.header.clone();
        let is_of_sources = plan.options.prior == Prior::Sources || plan.options.expects_sources;
        header.metadata.prefers_float = is_of_sources;
        let known = plan.blurs.known().len();
        if known > 1 || (known == 0 && is_of_sources) {
            header.metadata.channels = Channels::Apart;
        }
        plan.has_unlike_slices = plan.find_unlike_slices(input)?;
        let spatial = if plan.has_unlike_slices { "YX" } else { plan.pieces.spatial };
        plan.pieces = Pieces::cut(&header, &plan.input_axes(), spatial, options.joint)?;
        if options.srgb && options.joint && plan.pieces.along(0, 'C', 2).len() > 1 {
            refuse!(Data, "`joint` mixes these channels, and a mixture has no coding for `srgb` to undo");
        }
        if options.joint && !plan.is_joint() {
            plan.advice = Some("--joint found no frames (T) or channels (C) to join; --axes names them");
        } else if !options.joint && options.lambda.is_none() && options.select == Select::Auto {
            plan.advice = plan.joint_advice(input)?;
        }
        plan.pieces.frames.iter().try_for_each(|frame| plan.options.check_grid(frame.grid))?;
        Ok(plan)
    }

    /// Edges and patches adapt to each slice's contrast by themselves. One linear filter cannot.
    fn find_unlike_slices(&self, input: &mut Opened) -> Result<bool> {
        let grid = self.pieces.frames[0].grid;
        let is_free = self.options.stated_z_weight().is_none() && self.options.select == Select::Auto;
        let [psf] = self.blurs.known() else { return Ok(false) };
        if !(is_free
            && self.options.prior == Prior::L2
            && !self.options.best
            && grid.is_volume()
            && self.pieces.z_axis() == 0
            && psf.kernel.reach()[0] == 0)
        {
            return Ok(false);
        }
        Glimpse::has_unlike_slices(input, &self.pieces, self.pieces.count * self.pieces.frames.len() / 2, &psf.kernel)
    }

    fn find_sources_reason(&self, input: &mut Opened) -> Result<Option<SourcesReason>> {
        let is_at_risk =
            matches!(self.options.prior, Prior::L2 | Prior::Patch) && self.options.select != Select::Classic;
        if !is_at_risk || self.is_denoising() {
            return Ok(None);
        }
        if matches!(self.blurs, Blurs::Sought(Search::Stars)) {
            return Ok(Some(SourcesReason::PointSources));
        }
        let pieces = &self.pieces;
        let channels = pieces.header.channels();
        for channel in (0..channels).step_by(channels.div_ceil(GLIMPSED_CHANNELS)) {
            let all = 0..pieces.count * pieces.frames.len();
            let frames: Vec<usize> = all.filter(|&frame| pieces.channel_of(frame) == channel).collect();
            if let Some(&middle) = frames.get(frames.len() / 2)
                && let Some(reason) = Glimpse::of(input, pieces, middle)?.sources_reason(self.blurs.of_channel(channel))
            {
                return Ok(Some(reason));
            }
        }
        Ok(None)
    }

    /// For a frame that is counted through all pieces. `options` are the caller's.
    pub(crate) fn restorer(&self, frame: usize, options: &Options) -> Restorer<'_> {
        let Options { prior, expects_sources, .. } = self.options;
        Restorer::new(self, self.pieces.channel_of(frame), Options { prior, expects_sources, ..options.clone() })
    }

    /// Those that may be used.
    pub(crate) fn priors(&self) -> impl Iterator<Item = &'static Kind> + '_ {
        let may_be_chosen = |prior| self.options.best && (prior != Prior::Sources || !self.is_denoising());
        KINDS.iter().copied().filter(move |kind| kind.prior == self.options.prior || may_be_chosen(kind.prior))
    }

    /// Those that are known beforehand.
    pub(crate) fn kernels(&self) -> impl Iterator<Item = &Kernel> {
        self.blurs.known().iter().map(|psf| &psf.kernel)
    }

    /// About the most memory that restoring a frame of this shape takes. The data may call for a mask, so room for
    /// one is counted.
    pub(crate) fn frame_bytes(&self, grid: Grid) -> u64 {
        let floats = |kernel: &Kernel, kind: &Kind| {
            if kind.prior == Prior::Sources {
                return sources::floats(grid, self.planes(), kernel);
            }
            let mut arrays = 3 + (kind.arrays)(grid, self.options.levels as usize);
            if self.options.nonneg || self.options.best {
                arrays += 5;
            }
            if self.is_denoising() {
                return arrays * self.planes() * grid.len();
            }
            (arrays + 8) * self.planes() * Canvas::new(grid, kernel, Boundary::Open, false).grid.len()
        };
        let most = |kernel: &Kernel| self.priors().map(|kind| floats(kernel, kind)).max().unwrap_or(0);
        (size_of::<f32>() * self.kernels().map(most).max().unwrap_or_else(|| most(&Kernel::IDENTITY))) as u64
    }

    fn is_denoising(&self) -> bool {
        matches!(&self.blurs, Blurs::Known(psfs) if psfs.iter().all(|psf| psf.kernel.is_identity()))
    }

    /// Of each frame.
    fn planes(&self) -> usize {
        self.pieces.frames[0].starts.len()
    }

    fn stored(&self) -> SampleType {
        self.pieces.header.stored
    }
}

/// Into frames: with three unnamed planes taken for colour, and a Bayer frame by its colours.
fn cut_up(input: &mut Opened, psf: Option<&Psf>, options: &Options) -> Result<Pieces> {
    let mut header: Header = input.header.clone();
    if header.metadata.may_be_colour && !psf.is_some_and(Psf::is_volume) {
        header.axes = Some("CYX".into());
        header.metadata.channels = Channels::Colour;
    }
    let is_called_bayer = std::mem::take(&mut header.metadata.is_bayer);
    let letters = axes::of_image(&header)?;
    let spatial = if psf.is_some_and(Psf::is_flat) { "YX" } else { "ZYX" };
    let pieces = Pieces::new(&header, &letters, spatial)?;

    let grid = pieces.frames[0].grid;
    let is_as_stated = options.select == Select::Classic || (psf.is_none() && options.lambda == Some(0.0));
    if is_as_stated || letters.contains('C') || !letters.ends_with("YX") || grid.0[1].min(grid.0[2]) < 2 {
        return Ok(pieces);
    }
    header.metadata.is_bayer = is_called_bayer || Glimpse::of(input, &pieces, 0)?.is_bayer(grid);
    Pieces::new(&header, &letters, spatial)
}

impl Plan for PicturePlan {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.pieces.header.axes.clone().unwrap_or_default()
    }

    fn piece_bytes(&self) -> u64 {
        let is_held = self.pieces.frames.len() > 1 || self.stored().is_wide();
        let held = if is_held { 8 * self.pieces.piece_len() as u64 } else { 0 };
        let joint = if self.is_joint() { self.joint_bytes() } else { 0 };
        held + joint + self.frame_bytes(self.pieces.frames[0].grid)
    }

    fn restore_frame(&self, number: usize, planes: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        self.restorer(number, options).restore(planes, None, progress)
    }
}
