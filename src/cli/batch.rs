//! Runs a job over all of its inputs, several at a time.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

use anyhow::{Context, Result, anyhow};
use serde_json::json;

use super::console::{self, Chatter, Console};
use super::job::{Job, Task, cannot_write};
use super::{Status, inputs, wording};
use crate::Options;
use crate::io::Format;
use crate::stream::{Budget, Done, Files};

/// Fewer files than this are hardly a scan.
const LEAST_VIEWS: usize = 8;
/// The warnings that a projection gets when it is taken for a sinogram.
const UNFIT: [&str; 4] = ["poor_fit", "looks_transposed", "looks_like_transmission", "center_unsure"];

pub(super) fn run(job: &Job) -> Result<Status> {
    let (mut found, passed_over) = inputs::expand(&job.inputs, job.recursive)?;
    let is_one_file = job.projections || (found.len() == 1 && !job.inputs[0].is_dir());
    let views =
        if job.projections { inputs::as_one_scan(&mut found, &job.inputs, &job.side_inputs) } else { Vec::new() };
    let kept_safe = [&job.side_inputs[..], &views].concat();
    let mut items = job.destinations.plan(found, &kept_safe, |input| job.usual_format(input))?;
    // One file is split by its slices, and more by files.
    let mut shard = job.shard;
    if !is_one_file && let Some(shard) = shard.take() {
        items = items.into_iter().skip(shard.index).step_by(shard.count).collect();
    }
    rayon::ThreadPoolBuilder::new()
        .num_threads(job.threads.unwrap_or(0))
        .build_global()
        .context("cannot start threads")?;
    let budget = Budget::new(job.max_memory);
    let console = Console::new(job.chatter, items.len());
    if !passed_over.is_empty() {
        console.say(&format!("warning: {}", inputs::in_words(&passed_over)));
    }
    let next = AtomicUsize::new(0);
    let work = |item: &Files| {
        let files = Files {
            projections: views.clone(),
            axes: job.axes.clone(),
            dataset: job.dataset.clone(),
            shard,
            skip_existing: job.skip_existing,
            ..item.clone()
        };
        restore(job, &files, &budget, &console)
    };

    let (sender, receiver) = mpsc::channel();
    let mut tally = Tally::default();
    let mut waiting = BTreeMap::new();
    std::thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, rayon::current_num_threads().min(items.len())) {
            let items = &items;
            let next = &next;
            let work = &work;
            let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&number| number < items.len());
            scope.spawn(move || {
                numbers.map(|number| sender.send((number, work(&items[number])))).all(|sent| sent.is_ok())
            });
        }
        for (number, done) in receiver {
            waiting.insert(number, done);
            // Results are told in the order of the inputs, whichever finishes first.
            while let Some(done) = waiting.remove(&tally.total()) {
                let line = tally.tell(&items[tally.total()], done, &console)?;
                if job.destinations.json {
                    console.above_bar(|| console::print(&line))?;
                }
            }
        }
        anyhow::Ok(())
    })?;
    if items.len() != 1 && job.chatter != Chatter::Quiet {
        console.say(&format!("{} restored, {} skipped, {} failed", tally.restored, tally.skipped, tally.failed));
    }
    if let [_, last] = &job.inputs[..]
        && !last.exists()
        && Format::for_output(last).is_ok()
        && job.destinations.out_dir.is_none()
    {
        console.say(&format!("hint: every name is an input; to name the result, give -o {}", last.display()));
    }
    if matches!(job.task, Task::Tomo(_)) && items.len() >= LEAST_VIEWS && 2 * (tally.unfit + tally.failed) > items.len()
    {
        console.say(
            "warning: most of these files are no sinograms; if they are the views of one scan, give --projections",
        );
    }
    Ok(if tally.failed > 0 { Status::Failed } else { Status::Done })
}

fn restore(job: &Job, files: &Files, budget: &Budget, console: &Console) -> Result<Done> {
    if job.destinations.out_dir.is_some()
        && let Some(folder) = files.output.parent()
    {
        std::fs::create_dir_all(folder).with_context(cannot_write(folder))?;
    }
    let options = Options { control: console.control(&files.input), ..job.options.clone() };
    // A fault in a decoder that one file sets off must not cost the others.
    let done = catch_unwind(AssertUnwindSafe(|| Done::of(job.task.borrowed(), files, &options, budget)));
    // A file that failed or was skipped is done too, for the bar.
    options.control.begin().reach(1.0);
    match done {
        Ok(done) => Ok(done?),
        Err(_) => Err(anyhow!("{}: an internal error stopped this file; please report it", files.input.display())),
    }
}

#[derive(Default)]
struct Tally {
    restored: usize,
    skipped: usize,
    failed: usize,
    /// Those of the restored that have one of the warnings [`UNFIT`].
    unfit: usize,
}

impl Tally {
    fn total(&self) -> usize {
        self.restored + self.skipped + self.failed
    }

    /// Counts a result, says it in words, and returns it as JSON.
    fn tell(&mut self, item: &Files, done: Result<Done>, console: &Console) -> Result<String> {
        let input = json!({"path": item.input.display().to_string()});
        for warning in done.iter().flat_map(|done| &done.warnings) {
            console.say(&format!("warning: {}: {}", item.input.display(), warning.message));
        }
        Ok(match done {
            Ok(Done { report: Some(report), .. }) => {
                self.restored += 1;
                self.unfit += usize::from(report.estimate.warnings.iter().any(|own| UNFIT.contains(&own.code)));
                console.summarise(&report);
                serde_json::to_string(&report)?
            }
            Ok(Done { report: None, .. }) => {
                self.skipped += 1;
                json!({"input": input, "output": {"path": item.output.display().to_string()}, "skipped": true})
                    .to_string()
            }
            Err(error) => {
                self.failed += 1;
                let message = wording::explain(&error);
                console.say(&format!("error: {message}"));
                json!({"input": input, "error": message}).to_string()
            }
        })
    }
}
