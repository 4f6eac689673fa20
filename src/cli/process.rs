//! What a job does with one input: read, restore and write, a piece at a time where it can.

use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::budget::Budget;
use super::job::{Job, Task, cannot_write, clipping_warning, open_image};
use super::naming::Item;
use super::shard::Shard;
use crate::array::{Header, Samples};
use crate::io::atomic::{Sealed, Staged};
use crate::io::{self, Encoder, Opened, Storage};
use crate::plot;
use crate::progress::Progress;
use crate::report::{Input, Output, Report, Seconds};
use crate::task::plan::Plan;
use crate::task::tiling::Tiling;
use crate::task::tomo::Reconstruction;
use crate::task::{self, Estimate, Options, Restored};
use crate::warning::Warning;

/// The memory of the general path, as a multiple of its input's, for sharing the budget among files.
const GENERAL_MEMORY: u64 = 100;

const CANNOT_WRITE_ERRORS: &str = "cannot write the file of --uncertainty";

pub(super) struct Resources<'a> {
    pub(super) pool: &'a rayon::ThreadPool,
    pub(super) budget: &'a Budget,
    /// The part of the input's pieces that this run is to do.
    pub(super) shard: Option<Shard>,
}

pub(super) enum Done {
    Restored(Box<Report>),
    Skipped,
}

impl Job {
    /// Restores one input. Its files appear together when all are written, the report last.
    pub(super) fn process(&self, whole: &Item, resources: &Resources<'_>, progress: &Progress) -> Result<Done> {
        if self.skip_existing && whole.is_done() {
            return Ok(Done::Skipped);
        }
        let Some(shard) = resources.shard else { return self.restore(whole, resources, progress) };
        let part = shard.part_of(whole);
        let done = if self.skip_existing && part.is_done() {
            Done::Skipped
        } else {
            self.restore(&part, resources, progress)?
        };
        shard.join_if_last(whole, || self.output_header(&whole.input))?;
        Ok(done)
    }

    fn restore(&self, item: &Item, resources: &Resources<'_>, progress: &Progress) -> Result<Done> {
        let started = Instant::now();
        let opened = open_image(&item.input, self.axes.as_deref())?;
        let (shape, axes_guessed) =
            (opened.header.shape.clone(), opened.header.axes.is_none() && opened.header.shape.len() > 2);
        if let Some(folder) = item.output.parent().filter(|_| self.destinations.out_dir.is_some()) {
            std::fs::create_dir_all(folder).with_context(cannot_write(folder))?;
        }
        // Opened first, so that an output that cannot be written is found before the work and not after.
        let mut image_file = io::Output::new(&item.output).with_context(cannot_write(&item.output))?;
        let stage = |path: &Path| Staged::new(path).with_context(cannot_write(path));
        let [page_file, report_file] = [&self.destinations.plot, &item.report]
            .map(|path| path.as_deref().map(|path| stage(path).map(|file| (path, file))).transpose());
        let (page_file, report_file) = (page_file?, report_file?);
        let open_errors = |path| io::Output::new(path).map(|file| (path, file)).with_context(cannot_write(path));
        let mut error_file = self.destinations.uncertainty.as_deref().map(open_errors).transpose()?;

        let options = Options { progress: progress.clone(), ..self.options.clone() };
        let mut flow = Flow { item, resources, options: &options, reading: started.elapsed(), writing: Duration::ZERO };
        let (mut estimate, axes, storage) =
            flow.run(&self.task, opened, &mut image_file, error_file.as_mut().map(|(_, file)| file))?;
        if axes_guessed && !matches!(self.task, Task::Solve(..)) {
            let message = format!("the axes of the shape {shape:?} were taken as {axes}; --axes names them");
            estimate.warnings.push(Warning::new("axes_guessed", message));
        }
        estimate.warnings.extend(clipping_warning(storage));
        let restoring = (started.elapsed() - flow.reading - flow.writing).as_secs_f64();
        let select = restoring * estimate.timing.choosing_share();
        let seconds = Seconds {
            read: flow.reading.as_secs_f64(),
            select,
            solve: restoring - select,
            write: flow.writing.as_secs_f64(),
        };
        let input = Input { path: item.input.display().to_string(), shape, axes };
        let output = Output { path: item.output.display().to_string(), storage };
        let report = Report::new(self.task.name(), input, output, estimate, seconds);

        let mut files = vec![(&*item.output, image_file.seal().with_context(cannot_write(&item.output))?)];
        if let Some((path, file)) = error_file {
            files.push((path, file.seal().with_context(cannot_write(path))?));
        }
        let page = page_file.map(|file| (file, plot::page(&report)));
        for ((path, mut file), text) in
            page.into_iter().chain(report_file.zip(Some(serde_json::to_string_pretty(&report)? + "\n")))
        {
            file.write_all(text.as_bytes()).with_context(cannot_write(path))?;
            files.push((path, vec![file.seal().with_context(cannot_write(path))?]));
        }
        for (path, sealed) in files {
            sealed.into_iter().try_for_each(Sealed::commit).with_context(cannot_write(path))?;
        }
        Ok(Done::Restored(Box::new(report)))
    }

    /// The header of the whole result, but for its shape, where the input has one to pass on.
    fn output_header(&self, input: &Path) -> Result<Option<Header>> {
        let (Task::Denoise | Task::Deconv(_)) = self.task else { return Ok(None) };
        Ok(Some(Plan::new(&open_image(input, self.axes.as_deref())?.header, self.task.psf(), &self.options)?.header))
    }
}

/// One input on its way through.
struct Flow<'a> {
    item: &'a Item,
    resources: &'a Resources<'a>,
    options: &'a Options,
    reading: Duration,
    writing: Duration,
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}

impl Flow<'_> {
    /// The estimate, the input's axes and how the output was stored.
    fn run(
        &mut self,
        task: &Task,
        opened: Opened,
        file: &mut io::Output,
        errors: Option<&mut io::Output>,
    ) -> Result<(Estimate, String, Storage)> {
        let Resources { pool, budget, .. } = *self.resources;
        if let Task::Denoise | Task::Deconv(_) = task {
            let plan = Plan::new(&opened.header, task.psf(), self.options).with_context(self.input())?;
            let at_once = pool.install(|| plan.pieces_at_once(budget.total)).min(plan.pieces);
            let _loan = budget.borrow(at_once as u64 * plan.piece_bytes());
            return pool.install(|| self.by_pieces(&plan, at_once, opened, file, errors));
        }
        let _loan = budget.borrow(GENERAL_MEMORY * 4 * opened.header.numbers() as u64);
        let data = timed(&mut self.reading, || opened.load()).with_context(self.input())?;
        pool.install(|| {
            let restored = match task {
                Task::Tomo(scan) => {
                    return self
                        .by_slices(&Reconstruction::new(data, scan, self.options).with_context(self.input())?, file);
                }
                _ if self.resources.shard.is_some() => {
                    anyhow::bail!("--shard splits many files, or the slices of a stack for denoise, deconv and tomo")
                }
                Task::Fourier(sampling) => task::fourier(data, sampling, self.options),
                Task::Solve(matrix, shape) => task::solve(data, matrix, shape, self.options),
                Task::Denoise | Task::Deconv(_) => unreachable!("they go by pieces"),
            };
            let Restored { image, estimate, input_axes, .. } = restored.with_context(self.input())?;
            let storage = timed(&mut self.writing, || file.begin(&image.header)?.write_whole(image.samples));
            Ok((estimate, input_axes, storage.with_context(cannot_write(&self.item.output))?))
        })
    }

    fn input(&self) -> impl Fn() -> String + use<> {
        let name = self.item.input.display().to_string();
        move || name.clone()
    }

    /// The pieces that this run is to do, of `count`, and the encoder that takes them.
    fn begin<'f>(
        &self,
        header: &Header,
        count: usize,
        file: &'f mut io::Output,
    ) -> Result<(Range<usize>, Encoder<'f>)> {
        let (numbers, header) = match self.resources.shard {
            Some(shard) => shard.select(header, count).with_context(self.input())?,
            None => (0..count, header.clone()),
        };
        Ok((numbers, file.begin(&header).with_context(cannot_write(&self.item.output))?))
    }

    fn append(&mut self, encoder: &mut Encoder<'_>, samples: Samples) -> Result<()> {
        timed(&mut self.writing, || encoder.append(samples)).with_context(cannot_write(&self.item.output))
    }

    fn finish(&mut self, encoder: Encoder<'_>) -> Result<Storage> {
        timed(&mut self.writing, || encoder.finish()).with_context(cannot_write(&self.item.output))
    }

    fn by_pieces(
        &mut self,
        plan: &Plan<'_>,
        at_once: usize,
        opened: Opened,
        file: &mut io::Output,
        errors: Option<&mut io::Output>,
    ) -> Result<(Estimate, String, Storage)> {
        let (len, budget, input) = (plan.piece_len(), self.resources.budget.total, self.input());
        let tiling =
            (plan.piece_bytes() > budget).then(|| Tiling::new(plan, budget)).transpose().with_context(&input)?;
        let (numbers, mut encoder) = self.begin(&plan.header, plan.pieces, file)?;
        let mut errors =
            errors.map(|file| file.begin(&plan.error_header())).transpose().context(CANNOT_WRITE_ERRORS)?;
        let (mut opened, mut estimates) = (Some(opened), Vec::new());
        let mut read = |span: Range<usize>| match opened
            .take_if(|opened| span.len() == opened.header.numbers() && tiling.is_none())
        {
            Some(whole) => whole.load().map(|image| image.samples),
            None => opened.as_mut().map_or_else(|| Ok(Samples::Single(Vec::new())), |opened| opened.read(span)),
        };
        for first in numbers.clone().step_by(at_once) {
            let batch = first..numbers.end.min(first + at_once);
            let progress = self.options.progress.part(batch.len() as f64 / numbers.len() as f64);
            if let Some(tiling) = &tiling {
                let mut read = |span: Range<usize>| {
                    timed(&mut self.reading, || read(first * len + span.start..first * len + span.end))
                };
                let mut write = |samples| timed(&mut self.writing, || encoder.append(samples));
                estimates.extend(tiling.restore(&mut read, &mut write, &progress).with_context(&input)?);
                continue;
            }
            let pieces = timed(&mut self.reading, || {
                batch.map(|number| read(number * len..(number + 1) * len)).collect::<Result<_, _>>()
            });
            for (samples, mut own) in
                pieces.and_then(|pieces| plan.restore_pieces(first, pieces, &progress)).with_context(&input)?
            {
                self.append(&mut encoder, samples)?;
                errors
                    .iter_mut()
                    .try_for_each(|errors| errors.append(plan.take_errors(&mut own)))
                    .context(CANNOT_WRITE_ERRORS)?;
                estimates.extend(own);
            }
        }
        let mut estimate = Plan::conclude(estimates).with_context(&input)?;
        if let Some(Storage { scale: Some(scale), offset: Some(offset), .. }) =
            errors.map(Encoder::finish).transpose().context(CANNOT_WRITE_ERRORS)?
        {
            let message = format!(
                "the standard errors were mapped to 16 bits: each is {offset:.5e} + {scale:.5e} × its sample; .tif \
                 or .npy keeps them as they are"
            );
            estimate.warnings.push(Warning::new("uncertainty_mapped", message));
        }
        Ok((estimate, plan.header.axes.clone().unwrap_or_default(), self.finish(encoder)?))
    }

    fn by_slices(
        &mut self,
        reconstruction: &Reconstruction<'_>,
        file: &mut io::Output,
    ) -> Result<(Estimate, String, Storage)> {
        let (numbers, mut encoder) = self.begin(&reconstruction.header, reconstruction.slices(), file)?;
        let mut estimate = reconstruction.estimate();
        for number in numbers {
            let (slice, own) = reconstruction.slice(number);
            self.append(&mut encoder, Samples::Single(slice))?;
            estimate.absorb(own);
        }
        Ok((estimate, reconstruction.input_axes(), self.finish(encoder)?))
    }
}
