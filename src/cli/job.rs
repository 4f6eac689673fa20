//! A checked job.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::console::Chatter;
use super::naming::Destinations;
use crate::array::Image;
use crate::io::{self, Format, Holds};
use crate::{LinearOperator, Options, Psf, Sampling, Scan, Shard};

/// A [`crate::Task`] that owns what it needs.
pub(super) enum Task {
    Denoise,
    Deconv(Psf),
    Fourier(Box<Sampling>),
    Tomo(Box<Scan>),
    /// The matrix, and the shape of the unknown.
    Solve(Box<dyn LinearOperator>, Vec<usize>),
}

pub(super) struct Job {
    pub(super) task: Task,
    pub(super) options: Options,
    pub(super) inputs: Vec<PathBuf>,
    /// Files that the options name, such as a PSF, which must not be overwritten either.
    pub(super) side_inputs: Vec<PathBuf>,
    pub(super) destinations: Destinations,
    pub(super) axes: Option<String>,
    pub(super) dataset: Option<String>,
    pub(super) threads: Option<usize>,
    pub(super) max_memory: Option<u64>,
    pub(super) recursive: bool,
    /// Whether the inputs are the views of one scan.
    pub(super) projections: bool,
    pub(super) skip_existing: bool,
    pub(super) shard: Option<Shard>,
    pub(super) chatter: Chatter,
}

impl Task {
    pub(super) fn borrowed(&self) -> crate::Task<'_> {
        match self {
            Self::Denoise => crate::Task::Denoise,
            Self::Deconv(psf) => crate::Task::Deconv(psf),
            Self::Fourier(sampling) => crate::Task::Fourier(sampling),
            Self::Tomo(scan) => crate::Task::Tomo(scan),
            Self::Solve(matrix, shape) => crate::Task::Solve(&**matrix, shape),
        }
    }
}

pub(super) fn read_image(path: &Path, axes: Option<&str>) -> Result<Image> {
    io::open(path).and_then(|opened| opened.with_axes(axes)?.load()).with_context(|| path.display().to_string())
}

pub(super) fn cannot_write(path: &Path) -> impl Fn() -> String + Copy {
    || format!("cannot write {}", path.display())
}

impl Job {
    /// The format that `input` is restored to, unless an output is named: its own if that keeps values as they are, or
    /// else PNG for a picture and TIFF for a stack.
    pub(super) fn usual_format(&self, input: &Path) -> &'static Format {
        let keeps_kind = matches!(self.task, Task::Denoise | Task::Deconv(_) | Task::Solve(..));
        match Format::from_extension(input) {
            Some(format)
                if keeps_kind && format.is_written() && matches!(format.holds, Holds::Array | Holds::Table) =>
            {
                format
            }
            _ if self.projections => Format::FOR_STACKS,
            // Formats that only hold one picture need no look inside.
            Some(format) if format.holds == Holds::Picture => Format::FOR_PICTURES,
            _ if self.gives_stack(input).unwrap_or(false) => Format::FOR_STACKS,
            _ => Format::FOR_PICTURES,
        }
    }

    /// Whether `input` makes more than one picture.
    fn gives_stack(&self, input: &Path) -> Result<bool> {
        // A pipe can only be read once.
        anyhow::ensure!(input.is_file());
        let header = io::open_dataset(input, self.dataset.as_deref())?.with_axes(self.axes.as_deref())?.header;
        let header = match &self.task {
            Task::Tomo(_) => return Ok(header.shape.len() > 2),
            Task::Fourier(sampling) => sampling.image_header(&header)?,
            _ => header,
        };
        let letters = crate::array::axes::of_image(&header)?;
        let is_colour =
            letters.ends_with('C') && (header.shape.last() == Some(&3) || header.metadata.extra_channels > 0);
        Ok(header.shape.iter().filter(|&&side| side > 1).count() > 2 + usize::from(is_colour))
    }
}
