//! A task on an image in memory.

use std::time::{Duration, Instant};

use super::{Run, Task};
use crate::array::{Image, Samples};
use crate::error::Result;
use crate::estimate::Restored;
use crate::io::Opened;
use crate::memory;
use crate::options::Options;

pub(crate) fn restore_image(task: Task<'_>, image: Image, options: &Options) -> Result<Restored> {
    Ok(restore(task, image, options, memory::available())?.0)
}

/// Within so many `bytes`. Also gives the letters of the input's axes, and the time that planning took.
fn restore(task: Task<'_>, image: Image, options: &Options, bytes: u64) -> Result<(Restored, String, Duration)> {
    let started = Instant::now();
    let progress = options.control.begin();
    let work = task.plan(Opened::from(image), options, &progress)?;
    let planning = started.elapsed();
    let mut run = Run { work, options, bytes, reading: Duration::ZERO };
    let pieces = run.work.plan().pieces();
    let header = pieces.header.clone();
    let error_header = pieces.error_header();
    let count = pieces.count;
    memory::check((size_of::<f32>() * header.numbers()) as u64, "holding the whole result")?;

    let mut samples = Samples::with_capacity(header.stored, 0);
    let mut standard_errors = Samples::Single(Vec::new());
    let mut sink = |own: Samples, errors: Option<Samples>| {
        samples.append(own);
        if let Some(errors) = errors {
            standard_errors.append(errors);
        }
        Ok(())
    };
    let estimate = run.restore(0..count, &mut sink, &progress)?;
    let uncertainty = options.uncertainty.then_some(Image { header: error_header, samples: standard_errors });
    let restored = Restored { image: Image { header, samples }, estimate, uncertainty };
    Ok((restored, run.work.plan().input_axes(), planning))
}

/// All that the program would have written.
#[cfg(feature = "python")]
pub(crate) struct InMemory {
    pub(crate) image: Image,
    pub(crate) uncertainty: Option<Image>,
    pub(crate) psf: Option<Image>,
    pub(crate) report: crate::report::Report,
}

/// As the program does it, with a report.
#[cfg(feature = "python")]
pub(crate) fn restore_in_memory(
    task: Task<'_>,
    image: Image,
    options: &Options,
    max_memory: Option<u64>,
) -> Result<InMemory> {
    use super::{Budget, Files, provenance};
    use crate::report::{Input, Origin, Output, Report, Seconds};

    /// What the report has for a path.
    const NAME: &str = "<array>";
    let started = Instant::now();
    let given = image.header.clone();
    let (restored, axes, planning) = restore(task, image, options, Budget::new(max_memory).total)?;
    let Restored { image, mut estimate, uncertainty } = restored;
    estimate.warnings.extend(task.guessed_axes_warning(&given, &axes));
    let mut seconds = Seconds::default();
    seconds.add_work(planning, started.elapsed() - planning, &estimate);

    let psf = matches!(task, Task::Deconv(_)).then(|| crate::psf::as_image(&estimate.kernels, &image.header));
    let files = Files { axes: given.axes, ..Files::new(NAME, NAME) };
    let origin = Origin { input: None, settings: provenance::settings(task, &files, options) };
    let input = Input { path: NAME.into(), shape: given.shape, axes, datasets: Vec::new() };
    let output = Output { path: NAME.into(), storage: Default::default() };
    Ok(InMemory { image, uncertainty, psf, report: Report::new(task.name(), input, output, estimate, origin, seconds) })
}
