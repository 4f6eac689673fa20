//! A checked job, and what it does with one input.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};

use super::console::Chatter;
use super::naming::{Destinations, Item};
use crate::array::Image;
use crate::io::atomic::Staged;
use crate::io::{self, Format, Storage};
use crate::operator::matrix::Matrix;
use crate::progress::Progress;
use crate::report::{Input, Output, Report, Seconds};
use crate::task::{self, Options, Psf, Restored, Sampling, Scan};
use crate::warning::Warning;

/// Restoration overshoots at a few bright edges in most pictures; more clipping than this changes the look.
const NOTABLE_CLIPPING: f64 = 0.01;

pub(super) enum Task {
    Denoise,
    Deconv(Psf),
    Fourier(Box<Sampling>),
    Tomo(Box<Scan>),
    /// The matrix, and the shape of the unknown.
    Solve(Matrix, Vec<usize>),
}

pub(super) struct Job {
    pub(super) task: Task,
    pub(super) options: Options,
    pub(super) inputs: Vec<PathBuf>,
    /// Files that the options name, such as a PSF, which must not be overwritten either.
    pub(super) side_inputs: Vec<PathBuf>,
    pub(super) destinations: Destinations,
    pub(super) axes: Option<String>,
    pub(super) threads: Option<usize>,
    pub(super) chatter: Chatter,
}

impl Task {
    fn name(&self) -> &'static str {
        match self {
            Self::Denoise => "denoise",
            Self::Deconv(_) => "deconv",
            Self::Fourier(_) => "fourier",
            Self::Tomo(_) => "tomo",
            Self::Solve(..) => "solve",
        }
    }

    fn run(&self, image: Image, options: &Options) -> crate::error::Result<Restored> {
        match self {
            Self::Denoise => task::denoise(image, options),
            Self::Deconv(psf) => task::deconv(image, psf, options),
            Self::Fourier(sampling) => task::fourier(image, sampling, options),
            Self::Tomo(scan) => task::tomo(image, scan, options),
            Self::Solve(matrix, shape) => task::solve(image, matrix, shape, options),
        }
    }
}

/// Reads an image, and names its axes if the user did.
pub(super) fn read_image(path: &Path, axes: Option<&str>) -> Result<Image> {
    let read = || axes.into_iter().try_fold(io::read(path)?, Image::with_axes);
    read().with_context(|| path.display().to_string())
}

pub(super) fn cannot_write(path: &Path) -> impl Fn() -> String + Copy {
    || format!("cannot write {}", path.display())
}

impl Job {
    /// The format that `input` is restored to, unless an output is named: its own if that keeps values as they are, or
    /// else PNG for a picture and TIFF for a stack.
    pub(super) fn usual_format(&self, input: &Path) -> Format {
        let keeps_kind = matches!(self.task, Task::Denoise | Task::Deconv(_) | Task::Solve(..));
        match Format::from_extension(input) {
            Some(format) if keeps_kind && format.is_written() && format != Format::Bart => format,
            _ if !keeps_kind && self.gives_stack(input).unwrap_or(false) => Format::Tiff,
            _ => Format::Png,
        }
    }

    /// Whether the samples or sinograms in `input` make more than one picture.
    fn gives_stack(&self, input: &Path) -> Result<bool> {
        // A pipe can only be read once.
        anyhow::ensure!(input.is_file());
        let mut header = io::open(input)?.header;
        self.axes.iter().try_for_each(|letters| header.name_axes(letters))?;
        if matches!(self.task, Task::Tomo(_)) {
            return Ok(header.shape.len() > 2);
        }
        let letters = crate::array::axes::of_image(&header)?;
        Ok(letters.chars().zip(&header.shape).filter(|&(letter, &side)| letter != 'C' && side > 1).count() > 2)
    }

    /// Restores one input. Its image and its report appear together, or not at all.
    pub(super) fn process(&self, item: &Item, progress: Progress) -> Result<Report> {
        let started = Instant::now();
        let image = read_image(&item.input, self.axes.as_deref())?;
        let (shape, axes_guessed) = (image.shape().to_vec(), image.header.axes.is_none() && image.shape().len() > 2);
        // Opened first, so that an output that cannot be written is found before the work and not after.
        let mut image_file = io::Output::new(&item.output).with_context(cannot_write(&item.output))?;
        let mut report_file = Staged::new(&item.report).with_context(cannot_write(&item.report))?;
        let read = Instant::now();

        let options = Options { progress, ..self.options.clone() };
        let Restored { image, mut estimate, input_axes: axes } =
            self.task.run(image, &options).with_context(|| item.input.display().to_string())?;
        let solved = Instant::now();

        let storage = image_file.write(&image).with_context(cannot_write(&item.output))?;
        if axes_guessed && !matches!(self.task, Task::Solve(..)) {
            let message = format!("the axes of the shape {shape:?} were taken as {axes}; --axes names them");
            estimate.warnings.push(Warning::new("axes_guessed", message));
        }
        estimate.warnings.extend(clipping_warning(storage));
        let restoring = (solved - read).as_secs_f64();
        let seconds = Seconds {
            read: (read - started).as_secs_f64(),
            select: restoring * estimate.timing.choosing_share(),
            solve: restoring * (1.0 - estimate.timing.choosing_share()),
            write: solved.elapsed().as_secs_f64(),
        };
        let input = Input { path: item.input.display().to_string(), shape, axes };
        let output = Output { path: item.output.display().to_string(), storage };
        let report = Report::new(self.task.name(), input, output, estimate, seconds);
        let text = serde_json::to_string_pretty(&report)?;
        writeln!(report_file, "{text}").and_then(|()| report_file.flush()).with_context(cannot_write(&item.report))?;
        image_file.commit().with_context(cannot_write(&item.output))?;
        report_file.commit().with_context(cannot_write(&item.report))?;
        Ok(report)
    }
}

pub(super) fn clipping_warning(storage: Storage) -> Option<Warning> {
    let percent = 100.0 * storage.clipped;
    let message =
        format!("{percent:.1}% of the values lay outside the output's range and were clipped; .npy output keeps them");
    (storage.clipped > NOTABLE_CLIPPING).then(|| Warning::new("clipped", message))
}
