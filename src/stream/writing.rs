//! From the images of an input file to its outputs and its report.

use std::time::{Duration, Instant};

use super::budget::Budget;
use super::outputs::Outputs;
use super::{Files, Run, Task, provenance, timed};
use crate::array::{Header, Samples};
use crate::control::Progress;
use crate::error::{AboutFile, Result};
use crate::estimate::{Estimate, Fitted};
use crate::io::{Opened, Storage, fits, loss_warning};
use crate::options::Options;
use crate::psf;
use crate::report::{Input, Origin, Output, Report, Seconds};
use crate::warning::Warning;

/// The memory of a reconstruction, as a multiple of its input's, for sharing the budget among files.
const RECONSTRUCTION_MEMORY: u64 = 100;
/// Restoration overshoots at a few bright edges in most pictures; more clipping than this changes the look. As a share
/// of the flux, it shows in photometry.
const NOTABLE_CLIPPING: f64 = 0.01;

/// The work on one file.
struct Writing<'a> {
    task: Task<'a>,
    files: &'a Files,
    options: &'a Options,
    budget: &'a Budget,
    outputs: Outputs<'a>,
    seconds: Seconds,
}

/// One image that has been restored and written.
struct Written {
    input: Input,
    /// Of the result.
    header: Header,
    estimate: Estimate,
    storage: Storage,
}

pub(super) fn restore(
    task: Task<'_>,
    files: &Files,
    options: &Options,
    budget: &Budget,
    origin: impl FnOnce() -> Origin + Send,
) -> Result<Box<Report>> {
    let started = Instant::now();
    let is_whole_file = task.is_of_picture() && files.shard.is_none() && !options.uncertainty;
    let units = if is_whole_file {
        fits::units_of_result(&files.input, files.dataset.as_deref(), &files.output).reading(&files.input)?
    } else {
        Vec::new()
    };
    let only = units.is_empty().then(|| files.open()).transpose()?;
    let outputs = Outputs::open(files)?;
    let seconds = Seconds { read: started.elapsed().as_secs_f64(), ..Seconds::default() };
    let mut writing = Writing { task, files, options, budget, outputs, seconds };
    let progress = options.control.begin();
    let (written, origin) = match only {
        Some(opened) => writing.image(opened, &progress, origin)?,
        None => (writing.units(&units, &progress)?, origin()),
    };

    let Written { input, header, mut estimate, storage } = written;
    if let Some((path, file)) = &mut writing.outputs.psf {
        file.write(&psf::as_image(&estimate.kernels, &header)).writing(path)?;
    }
    estimate.warnings.extend(other_images_warning(&header));
    estimate.warnings.extend(clipping_warning(storage));
    estimate.warnings.extend(files.storing().warning(files.format()?));
    if files.shard.is_none() {
        estimate.warnings.extend(loss_warning(&header, files.format()?));
    }
    let output = Output { path: files.output.display().to_string(), storage };
    let report = Report::new(task.name(), input, output, estimate, origin, writing.seconds);
    writing.outputs.commit(&report)?;
    Ok(Box::new(report))
}

impl Writing<'_> {
    /// Restores the science images of a FITS file, each with a model of its own, and copies the rest.
    fn units(&mut self, units: &[fits::Unit], progress: &Progress) -> Result<Written> {
        let Files { input, output, axes, .. } = self.files;
        let names: Vec<String> = units.iter().filter(|unit| unit.is_restored()).map(fits::Unit::name).collect();
        let mut all = Vec::new();
        for unit in units {
            if unit.is_restored() {
                let opened = unit.open().and_then(|opened| opened.with_axes(axes.as_deref())).reading(input)?;
                all.push(self.image(opened, &progress.part(1.0 / names.len() as f64), || ())?.0);
            } else {
                unit.copy(self.outputs.image.1.bytes()).writing(output)?;
            }
        }
        let estimates = all.iter_mut().map(|written| std::mem::take(&mut written.estimate)).collect();
        let storage = all.iter().map(|written| written.storage).fold(Storage::default(), Storage::worse);
        let first = all.swap_remove(0);
        let input = Input { datasets: names, ..first.input };
        Ok(Written { input, estimate: Estimate::merge(estimates, Fitted::Apart), storage, ..first })
    }

    /// Reading takes one thread, so another is free for work `beside` it.
    fn image<T: Send>(
        &mut self,
        mut opened: Opened,
        progress: &Progress,
        beside: impl FnOnce() -> T + Send,
    ) -> Result<(Written, T)> {
        let Self { task, files, options, budget, .. } = *self;
        let started = Instant::now();
        let given = opened.header.clone();
        let mut loan = None;
        if !task.is_of_picture() {
            loan = Some(budget.borrow(RECONSTRUCTION_MEMORY * (size_of::<f32>() * opened.header.numbers()) as u64));
        }
        // A scan is read by slabs.
        if matches!(task, Task::Fourier(_) | Task::Solve(..)) {
            opened = opened.load().reading(&files.input)?.into();
        }
        let opening = started.elapsed();

        // Entering the pool once saves handing every small loop over to it.
        let work = rayon::scope(|_| task.plan(opened, options, progress)).reading(&files.input)?;
        let planning = started.elapsed() - opening;
        let mut run = Run { work, options, bytes: budget.total, reading: Duration::ZERO };
        let _loan = loan.unwrap_or_else(|| budget.borrow(run.at_once() as u64 * run.work.plan().piece_bytes()));
        let mut writing = Duration::ZERO;
        let (written, other) = rayon::join(|| self.write(&mut run, &mut writing, progress), beside);
        let (mut estimate, storage) = written.reading(&files.input)?;

        let axes = run.work.plan().input_axes();
        estimate.warnings.extend(task.guessed_axes_warning(&given, &axes));
        let restoring = started.elapsed().saturating_sub(opening + planning + run.reading + writing);
        self.seconds.read += (opening + run.reading).as_secs_f64();
        self.seconds.add_work(planning, restoring, &estimate);
        self.seconds.write += writing.as_secs_f64();
        let input = Input { path: files.input.display().to_string(), shape: given.shape, axes, datasets: Vec::new() };
        Ok((Written { input, header: run.work.plan().pieces().header.clone(), estimate, storage }, other))
    }

    /// Restores the pieces that this run is to do, and says how they were stored.
    fn write(&mut self, run: &mut Run<'_>, writing: &mut Duration, progress: &Progress) -> Result<(Estimate, Storage)> {
        let files = self.files;
        let pieces = run.work.plan().pieces();
        let (numbers, mut header) = match files.shard {
            Some(shard) => shard.select(pieces)?,
            None => (0..pieces.count, pieces.header.clone()),
        };
        provenance::record(&mut header, self.task, files, self.options);
        let mut no_data = files.no_data(&mut header)?;
        let mut image = self.outputs.image.1.begin(&header).writing(&files.output)?;
        let mut errors = match &mut self.outputs.errors {
            Some((path, file)) => Some((*path, file.begin(&pieces.error_header()).writing(path)?)),
            None => None,
        };
        let factor = files.storing().factor(&header, files.format()?);
        let mut sink = |mut samples: Samples, standard_errors: Option<Samples>| {
            if let Some(no_data) = &mut no_data {
                no_data.mark(&mut samples)?;
            }
            timed(writing, || image.append(samples)).writing(&files.output)?;
            if let (Some((path, encoder)), Some(mut standard_errors)) = (&mut errors, standard_errors) {
                standard_errors.map(|error| factor * error);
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
}

fn other_images_warning(header: &Header) -> Option<Warning> {
    const SHOWN: usize = 8;
    let others = &header.metadata.other_images;
    let more = if others.len() > SHOWN { "; …" } else { "" };
    let is_fits = !header.metadata.fits_cards.is_empty();
    let whole = if is_fits { ", and a FITS file that is restored whole into a FITS file keeps them all" } else { "" };
    let message = format!(
        "only the file's first image was restored, and not {}{more}; --dataset names another{whole}",
        others[..others.len().min(SHOWN)].join("; ")
    );
    (!others.is_empty()).then(|| Warning::new("other_images", message))
}

pub(crate) fn clipping_warning(storage: Storage) -> Option<Warning> {
    let harm = match storage.lost_flux.filter(|share| share.abs() > NOTABLE_CLIPPING) {
        Some(share) => {
            let verb = if share > 0.0 { "took away" } else { "added" };
            format!("clipping and rounding to the output's integers {verb} {:.1}% of the flux", 100.0 * share.abs())
        }
        None if storage.clipped > NOTABLE_CLIPPING => {
            format!("{:.1}% of the values lay outside the output's range and were clipped", 100.0 * storage.clipped)
        }
        None => return None,
    };
    Some(Warning::new("clipped", format!("{harm}; --output-type f32, in .tif, .fits or .npy, keeps the values")))
}
