//! From an input file to its outputs, which appear together when all are written, the report last.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::budget::Budget;
use super::provenance::{self, Standing};
use super::{Run, Shard, Task, safety, timed};
use crate::array::Samples;
use crate::control::Progress;
use crate::error::{AboutFile, Result, refuse};
use crate::estimate::Estimate;
use crate::io::atomic::{Sealed, Staged};
use crate::io::{self, Format, Opened, OutputType, Storage, Storing};
use crate::options::Options;
use crate::plot;
use crate::report::{Input, Origin, Output, Report, Seconds};
use crate::warning::Warning;

/// The memory of a reconstruction, as a multiple of its input's, for sharing the budget among files.
const RECONSTRUCTION_MEMORY: u64 = 100;
/// Restoration overshoots at a few bright edges in most pictures; more clipping than this changes the look.
const NOTABLE_CLIPPING: f64 = 0.01;

/// The files of one restoration, and how the work on them is cut up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Files {
    /// What is restored.
    pub input: PathBuf,
    /// Where the image goes. The extension picks the format.
    pub output: PathBuf,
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
            report: (!io::is_standard_stream(&output)).then(|| output.with_added_extension("json")),
            output,
            output_type: None,
            quality: None,
            plot: None,
            uncertainty: None,
            axes: None,
            max_memory: None,
            shard: None,
            skip_existing: false,
        }
    }

    pub(crate) fn storing(&self) -> Storing {
        Storing { output_type: self.output_type, quality: self.quality }
    }

    pub(crate) fn outputs(&self) -> impl Iterator<Item = &Path> {
        let others = [&self.report, &self.plot, &self.uncertainty];
        [&self.output].into_iter().chain(others.into_iter().flatten()).map(PathBuf::as_path)
    }

    /// The report is written last, so with it there the rest is whole.
    pub(super) fn is_done(&self) -> bool {
        self.report.is_some() && self.outputs().all(Path::is_file)
    }

    pub(super) fn open(&self) -> Result<Opened> {
        io::open_with_axes(&self.input, self.axes.as_deref()).reading(&self.input)
    }
}

/// Restores one file into another, a piece at a time, so that neither need fit in memory. Returns `None` if
/// [`Files::skip_existing`] left an earlier result.
///
/// An error that is about one of the files is an [`Error::Input`](crate::Error::Input) or an
/// [`Error::Output`](crate::Error::Output).
pub fn restore_file(task: Task<'_>, files: &Files, options: &Options) -> Result<Option<Estimate>> {
    let inputs = [&*files.input].into_iter().filter(|input| !io::is_standard_stream(input));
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
        files.storing().check(Format::for_output(&files.output).writing(&files.output)?)?;
        if files.shard.is_some() && !task.is_of_picture() && !matches!(task, Task::Tomo(_)) {
            refuse!(Data, "`shard` splits many files, or the slices of a stack for denoise, deconv and tomo");
        }
        if files.shard.is_some() && options.uncertainty {
            refuse!(Options, "`uncertainty` cannot be split by `shard`");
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

/// The outputs of one input. They are opened first, so that one that cannot be written is found before the work.
struct Outputs<'a> {
    image: (&'a Path, io::Output),
    errors: Option<(&'a Path, io::Output)>,
    page: Option<(&'a Path, Staged)>,
    report: Option<(&'a Path, Staged)>,
}

impl<'a> Outputs<'a> {
    fn open(files: &'a Files) -> Result<Self> {
        let image = |path: &'a Path, storing| Result::<_>::Ok((path, io::Output::with(path, storing).writing(path)?));
        let text = |path: &'a Path| Result::<_>::Ok((path, Staged::new(path).writing(path)?));
        Ok(Self {
            image: image(&files.output, files.storing())?,
            errors: files.uncertainty.as_deref().map(|path| image(path, Storing::default())).transpose()?,
            page: files.plot.as_deref().map(text).transpose()?,
            report: files.report.as_deref().map(text).transpose()?,
        })
    }

    fn commit(self, report: &Report) -> Result<()> {
        let mut sealed: Vec<(&Path, Vec<Sealed>)> = Vec::new();
        for (path, file) in [self.image].into_iter().chain(self.errors) {
            sealed.push((path, file.seal().writing(path)?));
        }
        let page = self.page.map(|file| (file, plot::page(report)));
        let json = self.report.map(|file| (file, report.to_json()));
        for ((path, mut file), text) in page.into_iter().chain(json) {
            file.write_all(text.as_bytes()).writing(path)?;
            sealed.push((path, vec![file.seal().writing(path)?]));
        }
        for (path, files) in sealed {
            files.into_iter().try_for_each(Sealed::commit).writing(path)?;
        }
        Ok(())
    }
}

fn restore(
    task: Task<'_>,
    files: &Files,
    options: &Options,
    budget: &Budget,
    origin: impl FnOnce() -> Origin + Send,
) -> Result<Box<Report>> {
    let started = Instant::now();
    let mut opened = files.open()?;
    let mut outputs = Outputs::open(files)?;
    let shape = opened.header.shape.clone();
    let axes_are_guessed = opened.header.axes.is_none() && shape.len() > 2 && !matches!(task, Task::Solve(..));
    let mut loan = None;
    if !task.is_of_picture() {
        loan = Some(budget.borrow(RECONSTRUCTION_MEMORY * (size_of::<f32>() * opened.header.numbers()) as u64));
        opened = opened.load().reading(&files.input)?.into();
    }
    let opening = started.elapsed();

    let progress = options.control.begin();
    // Entering the pool once saves handing every small loop over to it.
    let work = rayon::scope(|_| task.plan(opened, options, &progress)).reading(&files.input)?;
    let planning = started.elapsed() - opening;
    let mut run = Run { work, options, bytes: budget.total, reading: Duration::ZERO };
    let _loan = loan.unwrap_or_else(|| budget.borrow(run.at_once() as u64 * run.work.plan().piece_bytes()));
    let mut writing = Duration::ZERO;
    // Reading takes one thread, so another is free to find the input's checksum.
    let (written, origin) = rayon::join(|| write(&mut run, files, &mut outputs, &mut writing, &progress), origin);
    let (mut estimate, storage) = written.reading(&files.input)?;

    let axes = run.work.plan().input_axes();
    if axes_are_guessed {
        let message = format!("the axes of the shape {shape:?} were taken as {axes}; --axes names them");
        estimate.warnings.push(Warning::new("axes_guessed", message));
    }
    estimate.warnings.extend(clipping_warning(storage));
    estimate.warnings.extend(files.storing().warning(Format::for_output(&files.output)?));
    let restoring = started.elapsed().saturating_sub(opening + planning + run.reading + writing).as_secs_f64();
    let solve = restoring * estimate.solving_share();
    let seconds = Seconds {
        read: (opening + run.reading).as_secs_f64(),
        select: planning.as_secs_f64() + restoring - solve,
        solve,
        write: writing.as_secs_f64(),
    };
    let input = Input { path: files.input.display().to_string(), shape, axes };
    let output = Output { path: files.output.display().to_string(), storage };
    let report = Report::new(task.name(), input, output, estimate, origin, seconds);
    outputs.commit(&report)?;
    Ok(Box::new(report))
}

/// Restores the pieces that this run is to do into `outputs`, and says how they were stored.
fn write(
    run: &mut Run<'_>,
    files: &Files,
    outputs: &mut Outputs<'_>,
    writing: &mut Duration,
    progress: &Progress,
) -> Result<(Estimate, Storage)> {
    let pieces = run.work.plan().pieces();
    let (numbers, header) = match files.shard {
        Some(shard) => shard.select(pieces)?,
        None => (0..pieces.count, pieces.header.clone()),
    };
    let mut image = outputs.image.1.begin(&header).writing(&files.output)?;
    let mut errors = match &mut outputs.errors {
        Some((path, file)) => Some((*path, file.begin(&pieces.error_header()).writing(path)?)),
        None => None,
    };
    let mut sink = |samples: Samples, standard_errors: Option<Samples>| {
        timed(writing, || image.append(samples)).writing(&files.output)?;
        if let (Some((path, encoder)), Some(standard_errors)) = (&mut errors, standard_errors) {
            encoder.append(standard_errors).writing(path)?;
        }
        Ok(())
    };
    let mut estimate = run.restore(numbers, &mut sink, progress)?;
    if let Some((path, encoder)) = errors
        && let Storage { scale: Some(scale), offset: Some(offset), .. } = encoder.finish().writing(path)?
    {
        let message = format!(
            "the standard errors were mapped to integers: each is {offset:.5e} + {scale:.5e} × its sample; .tif or .npy \
             keeps them as they are"
        );
        estimate.warnings.push(Warning::new("uncertainty_mapped", message));
    }
    let storage = timed(writing, || image.finish()).writing(&files.output)?;
    Ok((estimate, storage))
}

pub(crate) fn clipping_warning(storage: Storage) -> Option<Warning> {
    let percent = 100.0 * storage.clipped;
    let message =
        format!("{percent:.1}% of the values lay outside the output's range and were clipped; .npy output keeps them");
    (storage.clipped > NOTABLE_CLIPPING).then(|| Warning::new("clipped", message))
}
