//! Runs a task a piece at a time, from memory or from file to file, in tiles and shards where it must.

mod boxes;
mod budget;
mod file;
mod in_memory;
mod outputs;
mod provenance;
mod safety;
mod sample;
mod shard;
mod task;
mod tiling;
mod writing;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use rayon::prelude::*;

pub use file::{Files, restore_file};
pub(crate) use in_memory::restore_image;
#[cfg(feature = "python")]
pub(crate) use in_memory::{InMemory, restore_in_memory};
pub use shard::Shard;
pub use task::Task;
use task::Work;
use tiling::Tiling;
#[cfg(feature = "cli")]
pub(crate) use {
    budget::Budget,
    file::Done,
    safety::{check_safe, resolved},
    writing::clipping_warning,
};

use crate::array::Samples;
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::estimate::Estimate;
use crate::options::Options;
use crate::plan::{self, Plan};

/// A piece this large keeps all threads busy by itself.
const LARGE_PIECE: usize = 1 << 20;

/// Takes the samples of a result in order, each stretch with its standard errors if there are any.
type Sink<'a> = dyn FnMut(Samples, Option<Samples>) -> Result<()> + Send + 'a;

/// A planned task on its way through its pieces.
struct Run<'a> {
    work: Work<'a>,
    options: &'a Options,
    /// The memory that it may use.
    bytes: u64,
    reading: Duration,
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}

impl Run<'_> {
    /// How many pieces are worth restoring side by side.
    fn at_once(&self) -> usize {
        let plan = self.work.plan();
        let wanted = if plan.pieces().piece_len() < LARGE_PIECE { rayon::current_num_threads() } else { 1 };
        wanted.min((self.bytes / plan.piece_bytes()) as usize).clamp(1, plan.pieces().count)
    }

    /// Restores the pieces of these `numbers`.
    fn restore(&mut self, numbers: Range<usize>, sink: &mut Sink<'_>, progress: &Progress) -> Result<Estimate> {
        let at_once = self.at_once();
        let share = 1.0 / numbers.len() as f64;
        let mut estimates = Vec::new();
        let mut window = BTreeMap::new();
        for first in numbers.clone().step_by(at_once) {
            let batch = first..numbers.end.min(first + at_once);
            if let Work::Picture(plan, Some(input)) = &mut self.work
                && plan.piece_bytes() > self.bytes
            {
                let start = first * plan.pieces().piece_len();
                let mut read =
                    |span: Range<usize>| timed(&mut self.reading, || input.read(start + span.start..start + span.end));
                let options = Options {
                    diagnose: self.options.diagnose && first == plan.pieces().count / 2,
                    ..self.options.clone()
                };
                let tiling = Tiling::new(plan, first, &options, self.bytes)?;
                estimates.extend(tiling.restore(
                    &mut read,
                    &mut |samples| sink(samples, None),
                    &progress.part(share),
                )?);
                continue;
            }
            timed(&mut self.reading, || self.work.plan().prepare(batch.clone(), numbers.end, self.bytes))?;
            for part in self.restore_batch(batch, &mut window, &|| progress.part(share))? {
                let step = 1 + usize::from(self.work.plan().pieces().header.complex);
                let errors = part.standard_errors.map(|own| own.pick((0..own.len()).step_by(step), own.len() / step));
                sink(part.samples, errors)?;
                estimates.extend(part.estimates);
            }
        }
        let estimate = Estimate::merge(estimates, self.work.plan().fitted());
        if estimate.is_void {
            refuse!(Data, "every sample is NaN or infinite");
        }
        progress.reach(1.0);
        Ok(estimate)
    }

    /// `window` keeps the pieces that a film's next batch reads too.
    fn restore_batch(
        &mut self,
        batch: Range<usize>,
        window: &mut BTreeMap<usize, Samples>,
        progress: &(dyn Fn() -> Progress + Sync),
    ) -> Result<Vec<plan::Part>> {
        let options = self.options;
        if let Work::Picture(plan, Some(input)) = &mut self.work
            && plan.is_joint()
        {
            let wanted: BTreeSet<usize> = batch.clone().flat_map(|number| plan.window(number)).collect();
            window.retain(|number, _| wanted.contains(number));
            let len = plan.pieces().piece_len();
            for number in wanted {
                if let Entry::Vacant(entry) = window.entry(number) {
                    entry.insert(timed(&mut self.reading, || input.read(number * len..(number + 1) * len))?);
                }
            }
            return batch
                .into_par_iter()
                .map(|number| plan.restore_jointly(number, window, options, &progress()))
                .collect();
        }
        let inputs = batch.clone().map(|number| self.read(number)).collect::<Result<Vec<_>>>()?;
        let plan = self.work.plan();
        batch
            .into_par_iter()
            .zip(inputs)
            .map(|(number, samples)| restore_piece(plan, number, samples, options, &progress()))
            .collect()
    }

    /// A piece as it starts: a picture's own samples, or else zeros.
    fn read(&mut self, number: usize) -> Result<Samples> {
        let pieces = self.work.plan().pieces();
        let len = pieces.piece_len();
        let count = pieces.count;
        let stored = pieces.piece.stored;
        let Work::Picture(_, input) = &mut self.work else { return Ok(Samples::zeros(stored, len)) };
        timed(&mut self.reading, || match input.take() {
            // Some formats have decoded the whole already, and hand it over without a copy.
            Some(whole) if count == 1 => Ok(whole.load()?.samples),
            Some(opened) => input.insert(opened).read(number * len..(number + 1) * len),
            None => unreachable!("the only piece is read once"),
        })
    }
}

fn restore_piece(
    plan: &dyn Plan,
    number: usize,
    samples: Samples,
    options: &Options,
    progress: &Progress,
) -> Result<plan::Part> {
    let pieces = plan.pieces();
    plan::restore_frames(samples, &pieces.frames, progress, |frame, planes, progress| {
        let is_shown = number == pieces.count / 2 && frame == 0;
        let options = Options { diagnose: options.diagnose && is_shown, ..options.clone() };
        plan.restore_frame(number * pieces.frames.len() + frame, planes, &options, progress)
    })
}
