//! How an image falls into frames for denoising or deblurring, and their restoration one by one.

use std::time::Instant;

use rayon::prelude::*;

use super::deblur::{self, Recipe};
use super::psf::Blur;
use super::{Estimate, Options, Prior, Psf, Restored};
use crate::array::frame::Frame;
use crate::array::{Grid, Header, Image, SampleType, Samples, axes};
use crate::error::{Result, refuse};
use crate::memory;
use crate::progress::Progress;
use crate::solver::patch;

/// A frame this large keeps all threads busy by itself.
const LARGE_FRAME: usize = 1 << 20;

/// An image is a run of pieces: stretches of its samples that have nothing to do with each other, such as the frames
/// of a film. They can be read, restored and written one at a time.
pub(crate) struct Plan<'a> {
    /// With its axes named.
    pub(crate) header: Header,
    pub(crate) pieces: usize,
    /// The header of one piece, and its frames.
    pub(super) piece: Header,
    pub(super) frames: Vec<Frame>,
    /// `None` if it is to be found from each frame.
    pub(super) blur: Option<Blur>,
    pub(super) options: &'a Options,
}

impl<'a> Plan<'a> {
    /// With no `psf`, for denoising.
    pub(crate) fn new(header: &Header, psf: Option<&Psf>, options: &'a Options) -> Result<Self> {
        options.check()?;
        memory::sample_count(&header.shape)?;
        if header.complex {
            refuse!(Data, "the samples are complex; denoise and deconv take real images");
        }
        let (letters, spatial) = (axes::of_image(header)?, if psf.is_some_and(Psf::is_flat) { "YX" } else { "ZYX" });
        let is_apart = |letter: &char| {
            !spatial.contains(*letter) && *letter != 'A' && (*letter != 'C' || header.metadata.extra_channels == 0)
        };
        let leading = letters.chars().take_while(is_apart).count().min(letters.len().saturating_sub(1));
        let piece =
            Header { shape: header.shape[leading..].into(), axes: Some(letters[leading..].into()), ..header.clone() };
        let frames = Frame::all(&piece, &letters[leading..], spatial)?;
        let blur = psf.map_or(Ok(Some(Blur::NONE)), |psf| psf.prepare(&frames[0], options.psf_recenter))?;
        if options.prior == Prior::Patch && !patch::suits(frames[0].grid) {
            refuse!(Data, "--patch needs a picture of at least 16 × 16 pixels; use --l1");
        }
        let header = Header { axes: Some(letters), ..header.clone() };
        Ok(Self { pieces: header.shape[..leading].iter().product(), header, piece, frames, blur, options })
    }

    pub(crate) fn piece_len(&self) -> usize {
        self.piece.numbers()
    }

    /// About the most memory that restoring a piece takes.
    pub(crate) fn piece_bytes(&self) -> u64 {
        let held = if self.frames.len() > 1 || self.piece.stored.is_wide() { 8 * self.piece_len() as u64 } else { 0 };
        held + self.frame_bytes(self.frames[0].grid)
    }

    /// The same for a frame of this shape. The data may call for a mask, so room for one is counted.
    pub(super) fn frame_bytes(&self, grid: Grid) -> u64 {
        let for_prior = match self.options.prior {
            Prior::L2 => 0,
            Prior::L1 => 3 + (grid.axes().count() + 1) * self.options.levels as usize,
            Prior::Patch => 10,
        };
        let is_blurred = self.blur.as_ref().is_none_or(|blur| !blur.kernel.is_identity());
        let arrays = 3 + for_prior + if self.options.nonneg { 5 } else { 0 } + if is_blurred { 8 } else { 0 };
        let canvas =
            self.blur.as_ref().filter(|_| is_blurred).map_or(grid, |blur| deblur::open_grid(grid, &blur.kernel));
        (4 * arrays * self.frames[0].starts.len() * canvas.len()) as u64
    }

    /// How many pieces are worth restoring side by side, within `bytes`.
    pub(crate) fn pieces_at_once(&self, bytes: u64) -> usize {
        let wanted = if self.piece_len() < LARGE_FRAME { rayon::current_num_threads() } else { 1 };
        wanted.min((bytes / self.piece_bytes()) as usize).max(1)
    }

    /// Restores the pieces from number `first` on, side by side. Each gives its samples, and the estimate of each of its frames.
    pub(crate) fn restore_pieces(
        &self,
        first: usize,
        pieces: Vec<Samples>,
        progress: &Progress,
    ) -> Result<Vec<(Samples, Vec<Estimate>)>> {
        let share = 1.0 / (pieces.len() * self.frames.len()) as f64;
        let restore = |(step, samples): (usize, Samples)| {
            self.restore_piece(samples, &self.frames, first + step == self.pieces / 2, &|_| Default::default(), &|| {
                progress.part(share)
            })
        };
        pieces.into_par_iter().enumerate().map(restore).collect()
    }

    /// `recipe(frame)` holds what is already known of a frame, and `progress()` gives a frame's share.
    pub(super) fn restore_piece(
        &self,
        mut samples: Samples,
        frames: &[Frame],
        is_shown: bool,
        recipe: &(dyn Fn(usize) -> std::sync::Arc<Recipe> + Sync),
        progress: &(dyn Fn() -> Progress + Sync),
    ) -> Result<(Samples, Vec<Estimate>)> {
        let restore = |samples: Samples, number: usize| {
            let (options, started) = (
                Options {
                    progress: progress(),
                    diagnose: self.options.diagnose && is_shown && number == 0,
                    ..self.options.clone()
                },
                Instant::now(),
            );
            let job = deblur::Job {
                frame: &frames[number],
                stored: self.header.stored,
                blur: self.blur.as_ref(),
                options: &options,
                recipe: &recipe(number),
            };
            let (samples, mut estimate) = job.restore(samples)?;
            estimate.timing.total = started.elapsed();
            options.progress.reach(1.0);
            Result::<_>::Ok((samples, estimate))
        };
        if frames[0].is_whole(samples.len()) {
            return restore(samples, 0).map(|(samples, estimate)| (samples, vec![estimate]));
        }
        let mut estimates = Vec::new();
        for (number, frame) in frames.iter().enumerate() {
            let (restored, estimate) = restore(frame.gather(&samples), number)?;
            frame.scatter(&restored, &mut samples);
            estimates.push(estimate);
        }
        Ok((samples, estimates))
    }

    /// The header of the standard errors.
    pub(crate) fn error_header(&self) -> Header {
        Header { stored: SampleType::F32, ..self.header.clone() }
    }

    /// Takes the standard errors out of the estimates of one piece's frames.
    pub(crate) fn take_errors(&self, estimates: &mut [Estimate]) -> Samples {
        let mut errors = Samples::zeros(SampleType::F32, self.piece_len());
        for (frame, estimate) in self.frames.iter().zip(estimates) {
            estimate.errors.take().into_iter().for_each(|planes| frame.scatter(&Samples::Single(planes), &mut errors));
        }
        errors
    }

    /// One estimate from those of all frames.
    pub(crate) fn conclude(estimates: Vec<Estimate>) -> Result<Estimate> {
        if estimates.iter().all(|estimate| estimate.is_void) {
            refuse!(Data, "every sample is NaN or infinite");
        }
        Ok(Estimate::of_frames(estimates))
    }
}

pub(super) fn restore(image: Image, psf: Option<&Psf>, options: &Options) -> Result<Restored> {
    let plan = Plan::new(&image.header, psf, options)?;
    memory::check(plan.piece_bytes(), "restoring this image")?;
    let (len, at_once) = (plan.piece_len(), plan.pieces_at_once(memory::available()));
    let (mut samples, mut estimates) = (image.samples, Vec::new());
    let mut errors = options.uncertainty.then(|| Samples::Single(Vec::new()));
    for first in (0..plan.pieces).step_by(at_once) {
        let numbers = first..plan.pieces.min(first + at_once);
        let pieces = numbers.clone().map(|number| samples.pick(number * len..(number + 1) * len, len)).collect();
        let progress = options.progress.part(numbers.len() as f64 / plan.pieces as f64);
        for (number, (restored, mut own)) in numbers.zip(plan.restore_pieces(first, pieces, &progress)?) {
            restored.iter().enumerate().for_each(|(index, value)| samples.set(number * len + index, value));
            errors.iter_mut().for_each(|errors| errors.extend(&plan.take_errors(&mut own), 0..len));
            estimates.extend(own);
        }
    }
    let input_axes = plan.header.axes.clone().unwrap_or_default();
    let uncertainty = errors.map(|samples| Image { header: plan.error_header(), samples });
    Ok(Restored {
        uncertainty,
        image: Image { header: plan.header, samples },
        estimate: Plan::conclude(estimates)?,
        input_axes,
    })
}
