//! How a task's result falls into pieces and frames.

use std::time::Instant;

use crate::array::frame::{self, Frame, Picture};
use crate::array::{Header, SampleType, Samples};
use crate::control::Progress;
use crate::error::Result;
use crate::estimate::{Estimate, Fitted};
use crate::options::Options;

/// A task that is ready to give any frame of its result.
pub(crate) trait Plan: Send + Sync {
    fn pieces(&self) -> &Pieces;

    /// The letters that the input's axes were given, or taken to have.
    fn input_axes(&self) -> String;

    fn fitted(&self) -> Fitted {
        Fitted::Apart
    }

    /// About the most memory that restoring a piece takes.
    fn piece_bytes(&self) -> u64;

    /// Called before each `batch` of pieces is restored, in a run that stops at `end` and may use so many `bytes`.
    fn prepare(&self, _batch: std::ops::Range<usize>, _end: usize, _bytes: u64) -> Result<()> {
        Ok(())
    }

    /// Restores a frame, counted through all pieces. `planes` are the input's, if that has the shape of the result.
    fn restore_frame(&self, number: usize, planes: Picture, options: &Options, progress: &Progress) -> Result<Part>;
}

/// A restored frame, tile or piece.
pub(crate) struct Part {
    pub(crate) samples: Samples,
    pub(crate) standard_errors: Option<Samples>,
    /// One for each frame.
    pub(crate) estimates: Vec<Estimate>,
}

impl Part {
    pub(crate) fn frame(samples: Samples, estimate: Estimate) -> Self {
        Self { samples, standard_errors: None, estimates: vec![estimate] }
    }

    pub(crate) fn with_errors(self, standard_errors: Option<Vec<f32>>) -> Self {
        Self { standard_errors: standard_errors.map(Samples::Single), ..self }
    }
}

/// An image is a run of pieces: stretches of its samples that have nothing to do with each other, such as the frames
/// of a film. They can be read, restored and written one at a time. A piece has several frames if they interleave.
pub(crate) struct Pieces {
    /// With its axes named.
    pub(crate) header: Header,
    pub(crate) count: usize,
    /// The header of one piece, and its frames.
    pub(crate) piece: Header,
    pub(crate) frames: Vec<Frame>,
    /// The letters of the axes that a frame has.
    pub(crate) spatial: &'static str,
}

impl Pieces {
    pub(crate) fn new(header: &Header, letters: &str, spatial: &'static str) -> Result<Self> {
        Self::cut(header, letters, spatial, false)
    }

    /// With `joins_channels`, a piece has all of them.
    pub(crate) fn cut(header: &Header, letters: &str, spatial: &'static str, joins_channels: bool) -> Result<Self> {
        let has_opacity = header.metadata.extra_channels > 0;
        let has_colour =
            letters.find('C').is_some_and(|axis| header.shape[axis] == 3 && frame::is_colour(header, axis));
        let is_apart = |letter: &char| {
            !spatial.contains(*letter)
                && *letter != 'A'
                && !(*letter == 'C' && (has_opacity || has_colour || joins_channels))
        };
        let leading = letters.chars().take_while(is_apart).count().min(letters.len().saturating_sub(1));
        let piece =
            Header { shape: header.shape[leading..].into(), axes: Some(letters[leading..].into()), ..header.clone() };
        let mut frames = Frame::all(&piece, &letters[leading..], spatial)?;
        if header.complex {
            frames = frames.into_iter().map(Frame::complex).collect();
        }
        let count = header.shape[..leading].iter().product();
        Ok(Self { header: Header { axes: Some(letters.into()), ..header.clone() }, count, piece, frames, spatial })
    }

    /// The axis of a frame's grid that is Z, if it is a volume.
    pub(crate) fn z_axis(&self) -> usize {
        let letters = self.header.axes.as_deref().unwrap_or_default().matches(['Z', 'Y', 'X']);
        let axis = letters.clone().position(|letter| letter == "Z");
        axis.filter(|_| letters.count() == 3 && self.spatial.contains('Z')).unwrap_or(0)
    }

    pub(crate) fn piece_len(&self) -> usize {
        self.piece.numbers()
    }

    /// After how many samples the colours of a Bayer frame repeat along an axis of a piece; otherwise 1.
    pub(crate) fn period(&self, axis: usize) -> usize {
        1 + usize::from(self.header.metadata.is_bayer && axis + 2 >= self.piece.shape.len())
    }

    /// Where a frame that is counted through all pieces starts in the image.
    fn start_of(&self, frame: usize) -> usize {
        frame / self.frames.len() * self.piece_len() + self.frames[frame % self.frames.len()].starts[0]
    }

    pub(crate) fn channel_of(&self, frame: usize) -> usize {
        self.header.channel_at(self.start_of(frame))
    }

    /// Up to `most` frames around this one, with it, that differ from it only along the axis of this `letter`.
    pub(crate) fn along(&self, frame: usize, letter: char, most: usize) -> Vec<usize> {
        let Some(axis) = self.header.axes.as_ref().and_then(|letters| letters.find(letter)) else { return vec![frame] };
        let side = self.header.shape[axis];
        let stride: usize = self.header.shape[axis + 1..].iter().product();
        let start = self.start_of(frame);
        let (own, count) = (start / stride % side, most.min(side));
        let first = own.saturating_sub(count / 2).min(side - count);
        let frame_at = |place: usize| {
            let start = start - own * stride + place * stride;
            let within = self.frames.iter().position(|frame| frame.starts[0] == start % self.piece_len())?;
            Some(start / self.piece_len() * self.frames.len() + within)
        };
        (first..first + count).filter_map(frame_at).collect()
    }

    /// The header of the standard errors. The two parts of a complex sample share theirs.
    pub(crate) fn error_header(&self) -> Header {
        let mut header = Header { stored: SampleType::F32, complex: false, ..self.header.clone() };
        if let Some(calibration) = &mut header.metadata.calibration {
            calibration.offset = 0.0;
        }
        header
    }
}

/// Replaces each of the `frames` of `samples` by `restore(its number, its planes, its progress)`.
pub(crate) fn restore_frames(
    mut samples: Samples,
    frames: &[Frame],
    progress: &Progress,
    restore: impl Fn(usize, Picture, &Progress) -> Result<Part>,
) -> Result<Part> {
    let timed = |number: usize, planes: Picture| {
        progress.refuse_if_cancelled()?;
        let started = Instant::now();
        let progress = progress.part(1.0 / frames.len() as f64);
        let mut part = restore(number, planes, &progress)?;
        part.estimates[0].restoring += started.elapsed();
        progress.reach(1.0);
        Ok(part)
    };
    if frames[0].is_whole(samples.len()) {
        return timed(0, Picture { samples, grid: frames[0].grid, set_aside: 0 });
    }
    let len = samples.len();
    let stored = if samples.is_double() { SampleType::F64 } else { SampleType::F32 };
    let mut standard_errors = None;
    let mut estimates = Vec::new();
    for (number, frame) in frames.iter().enumerate() {
        let planes = frame.gather_seen(&samples);
        // A frame that holds every sample in another order, as a colour photograph does, need not have them twice.
        let holds_all = frame.len() == len;
        if holds_all {
            samples = Samples::zeros(stored, 0);
        }
        let part = timed(number, planes)?;
        if holds_all {
            samples = Samples::zeros(stored, len);
        }
        frame.scatter_seen(part.samples, &mut samples);
        if let Some(own) = &part.standard_errors {
            frame.scatter(own, standard_errors.get_or_insert_with(|| Samples::zeros(SampleType::F32, len)));
        }
        estimates.extend(part.estimates);
    }
    Ok(Part { samples, standard_errors, estimates })
}
