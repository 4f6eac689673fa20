//! Runs a job over all of its inputs.

use anyhow::{Context, Result};
use serde_json::json;

use super::Status;
use super::console::{self, Console};
use super::job::Job;

pub(super) fn run(job: &Job) -> Result<Status> {
    let items = job.destinations.plan(&job.inputs, &job.side_inputs, |input| job.usual_format(input))?;
    if let Some(folder) = &job.destinations.out_dir {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(job.threads.unwrap_or(0))
        .build()
        .context("cannot start threads")?;
    let console = Console::new(job.chatter, items.len());
    let mut status = Status::Done;
    for item in &items {
        let progress = console.progress();
        let line = match pool.install(|| job.process(item, progress.clone())) {
            Ok(report) => {
                console.summarise(&report);
                serde_json::to_string(&report)?
            }
            Err(error) => {
                status = Status::Failed;
                console.say(&format!("error: {error:#}"));
                json!({"input": {"path": item.input.display().to_string()}, "error": format!("{error:#}")}).to_string()
            }
        };
        progress.reach(1.0);
        if job.destinations.json {
            console.above_bar(|| console::print(&line))?;
        }
    }
    Ok(status)
}
