//! The files of one restoration, and whether it has to be done.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::budget::Budget;
use super::provenance::{self, Standing};
use super::writing::restore;
use super::{Shard, Task, safety};
use crate::array::Header;
use crate::error::{AboutFile, Result, refuse};
use crate::estimate::Estimate;
use crate::io::{self, Format, NoData, Opened, OutputType, Storing};
use crate::options::Options;
use crate::report::{Origin, Report};
use crate::warning::Warning;

/// The files of one restoration, and how the work on them is cut up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Files {
    /// What is restored.
    pub input: PathBuf,
    /// The views of a scan, a file each and in order. If there are any, `input` is only their name, such as their
    /// folder's.
    pub projections: Vec<PathBuf>,
    /// Where the image goes. The extension picks the format.
    pub output: PathBuf,
    /// The extension of the format that goes to standard output, such as `csv`; `None` is PNG.
    pub output_format: Option<String>,
    /// The type of its samples; `None` is the input's, as far as the format allows.
    pub output_type: Option<OutputType>,
    /// From 1 to 100, if it is a JPEG; `None` is 95.
    pub quality: Option<u8>,
    /// Where the JSON report goes.
    pub report: Option<PathBuf>,
    /// Where a page of diagnostics goes.
    pub plot: Option<PathBuf>,
    /// Where each sample's standard error goes.
    pub uncertainty: Option<PathBuf>,
    /// Where the PSF that was used goes. Of a film whose frames each have their own, it is the first's.
    pub save_psf: Option<PathBuf>,
    /// Which array of an `.npz`, MATLAB or HDF5 file, or which image of a FITS or TIFF file: its name, or its number from
    /// 0. FITS also takes a name and a version, as in `SCI,2`; `None` is then every science image if the output is FITS
    /// too, and otherwise the first.
    pub dataset: Option<String>,
    /// The letters of the input's axes, as for [`Image::with_axes`](crate::Image::with_axes).
    pub axes: Option<String>,
    /// The bytes of working memory to stay within, by tiles if need be; `None` is three quarters of the machine's.
    pub max_memory: Option<u64>,
    /// The share of a stack's slices to restore.
    pub shard: Option<Shard>,
    /// Leave a result that exists, if its report says that it was made from this input with these options.
    pub skip_existing: bool,
}

impl Files {
    /// With the report beside the image, under the image's name plus `.json`.
    pub fn new(input: impl Into<PathBuf>, output: impl Into<PathBuf>) -> Self {
        let output = output.into();
        Self {
            input: input.into(),
            projections: Vec::new(),
            report: (!io::is_standard_stream(&output)).then(|| output.with_added_extension("json")),
            output,
            output_format: None,
            output_type: None,
            quality: None,
            plot: None,
            uncertainty: None,
            save_psf: None,
            dataset: None,
            axes: None,
            max_memory: None,
            shard: None,
            skip_existing: false,
        }
    }

    pub(crate) fn storing(&self) -> Storing {
        let stream_format = self.output_format.as_ref().and_then(|extension| Format::for_stream(extension).ok());
        Storing { stream_format, output_type: self.output_type, quality: self.quality }
    }

    /// That of the image.
    pub(crate) fn format(&self) -> Result<&'static Format> {
        if let Some(extension) = &self.output_format {
            Format::for_stream(extension)?;
        }
        self.storing().format_of(&self.output)
    }

    /// What marks the cells of a map again that had no data. A result with this `header` is about to be written.
    pub(super) fn no_data(&self, header: &mut Header) -> Result<Option<NoData>> {
        // A pipe can only be read once.
        let reopen = || self.input.is_file().then(|| self.open().ok()).flatten();
        Ok(NoData::of(header, self.format()?, self.storing(), reopen))
    }

    pub(crate) fn outputs(&self) -> impl Iterator<Item = &Path> {
        let others = [&self.report, &self.plot, &self.uncertainty, &self.save_psf];
        [&self.output].into_iter().chain(others.into_iter().flatten()).map(PathBuf::as_path)
    }

    /// The report is written last, so with it there the rest is whole.
    pub(super) fn is_done(&self) -> bool {
        self.report.is_some() && self.outputs().all(Path::is_file)
    }

    pub(super) fn open(&self) -> Result<Opened> {
        let opened = match &self.projections[..] {
            [] => io::open_dataset(&self.input, self.dataset.as_deref()),
            views => io::open_views(views),
        };
        opened.and_then(|opened| opened.with_axes(self.axes.as_deref())).reading(&self.input)
    }
}

/// Restores one file into another, a piece at a time, so that neither need fit in memory. Returns `None` if
/// [`Files::skip_existing`] left an earlier result.
///
/// An error that is about one of the files is an [`Error::Input`](crate::Error::Input) or an
/// [`Error::Output`](crate::Error::Output).
pub fn restore_file(task: Task<'_>, files: &Files, options: &Options) -> Result<Option<Estimate>> {
    let inputs = [&files.input].into_iter().chain(&files.projections).map(PathBuf::as_path);
    let inputs = inputs.filter(|input| !io::is_standard_stream(input));
    safety::check_safe(inputs, files.outputs().map(|output| (output, &*files.input)))?;
    let done = Done::of(task, files, options, &Budget::new(files.max_memory))?;
    let Some(Report { mut estimate, .. }) = done.report.map(|report| *report) else { return Ok(None) };
    estimate.warnings.extend(done.warnings);
    Ok(Some(estimate))
}

/// What became of one input.
pub(crate) struct Done {
    /// `None` if it was skipped.
    pub(crate) report: Option<Box<Report>>,
    /// About the files of earlier runs. They say nothing of the result, and so are not in its report.
    pub(crate) warnings: Vec<Warning>,
}

impl Done {
    /// Restores it with memory from `budget`. It may have to wait for that, so it must not be called from a thread of
    /// the pool while other files are in flight.
    pub(crate) fn of(task: Task<'_>, files: &Files, options: &Options, budget: &Budget) -> Result<Self> {
        let options =
            Options { uncertainty: files.uncertainty.is_some(), diagnose: files.plot.is_some(), ..options.clone() };
        task.check(&options)?;
        files.storing().check(files.format().writing(&files.output)?)?;
        if files.shard.is_some() && !task.is_of_picture() && !matches!(task, Task::Tomo(_)) {
            refuse!(Data, "`shard` splits many files, or the slices of a stack for denoise, deconv and tomo");
        }
        if files.shard.is_some() && (options.uncertainty || files.save_psf.is_some()) {
            refuse!(Options, "`uncertainty` and `save_psf` cannot be split by `shard`");
        }
        if !files.projections.is_empty() && !matches!(task, Task::Tomo(_)) {
            refuse!(Options, "`projections` is for tomo");
        }
        if files.save_psf.is_some() && !matches!(task, Task::Deconv(_)) {
            refuse!(Options, "`save_psf` is for deconv");
        }
        let origin = LazyLock::new(|| provenance::origin(task, files, &options));
        let standing = |files: &Files| {
            if files.is_done() { provenance::standing(task, files, &options, &origin) } else { Standing::Absent }
        };
        let mut done = Self { report: None, warnings: Vec::new() };
        if files.skip_existing && done.keeps(files, standing(files)) {
            return Ok(done);
        }
        let own = files.shard.map_or_else(|| files.clone(), |shard| shard.part_of(files));
        if !(files.skip_existing && files.shard.is_some() && done.keeps(&own, standing(&own))) {
            done.report = Some(restore(task, &own, &options, budget, || Origin::clone(&origin))?);
        }
        if let Some(shard) = files.shard {
            done.warnings.extend(shard.join_if_last(task, files, &options, standing)?);
        }
        Ok(done)
    }

    /// Whether the result in `files` is kept. If it is there and is not, a warning says why.
    fn keeps(&mut self, files: &Files, standing: Standing) -> bool {
        if let Standing::Stale(reason) = standing {
            let message = format!("{} was {reason}, so it is made again", files.output.display());
            self.warnings.push(Warning::new("redone", message));
        }
        standing == Standing::Current
    }
}
