//! A restoring command on an image in memory, for a binding. It has the program's options, defaults and checks.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Arg, CommandFactory, Parser};
use serde::Serialize;

use super::arguments::{Cli, Command};
use super::job::cannot_write;
pub(crate) use super::side_inputs::{Matrix, SideInputs};
use super::usage;
pub(crate) use super::wording::explain;
use crate::stream::{InMemory, restore_in_memory};
use crate::{Control, Image, Options};

/// Options that only concern files and the console.
const FOR_FILES: [&str; 17] = [
    "output",
    "out-dir",
    "output-format",
    "output-type",
    "quality",
    "report",
    "json",
    "dataset",
    "save-psf",
    "uncertainty",
    "projections",
    "recursive",
    "skip-existing",
    "shard",
    "quiet",
    "verbose",
    "help",
];

/// One long option of a command.
#[derive(Serialize)]
pub(crate) struct LongOption {
    name: String,
    help: String,
    /// As the help shows its value; `None` for a flag.
    value: Option<String>,
    choices: Vec<String>,
    default: Option<String>,
    /// What stands between several values.
    delimiter: char,
    /// Whether it names a file.
    is_path: bool,
    is_prior: bool,
}

/// Those of `command` that a call can have.
pub(crate) fn long_options(command: &str) -> Vec<LongOption> {
    let mut program = Cli::command();
    program.build();
    let Some(command) = program.find_subcommand(command) else { return Vec::new() };
    let priors = command.get_groups().find(|group| group.get_id() == "prior");
    let describe = |argument: &Arg| {
        let name = argument.get_long().filter(|name| !FOR_FILES.contains(name))?;
        let takes_value = argument.get_action().takes_values();
        let value = argument.get_value_names().and_then(|names| names.first()).filter(|_| takes_value);
        let default = argument.get_default_values().first().filter(|_| takes_value);
        Some(LongOption {
            name: name.into(),
            help: argument.get_help().map(ToString::to_string).unwrap_or_default(),
            value: value.map(ToString::to_string),
            choices: argument.get_possible_values().iter().map(|choice| choice.get_name().into()).collect(),
            default: default.map(|value| value.to_string_lossy().into()),
            delimiter: argument.get_value_delimiter().unwrap_or(','),
            is_path: argument.get_value_parser().type_id() == TypeId::of::<PathBuf>(),
            is_prior: priors.is_some_and(|group| group.get_args().any(|id| id == argument.get_id())),
        })
    };
    command.get_arguments().filter_map(describe).collect()
}

pub(crate) struct Call {
    /// The command, and then its options.
    pub(crate) words: Vec<OsString>,
    pub(crate) image: Image,
    pub(crate) sides: SideInputs,
    pub(crate) uncertainty: bool,
    pub(crate) control: Control,
}

impl Call {
    pub(crate) fn run(mut self) -> Result<InMemory> {
        let words = ["ame".into()].into_iter().chain(self.words).chain(["-".into()]);
        let Command::Restoring(command) = Cli::try_parse_from(words).map_err(refusal)?.command else {
            return Err(usage("that is no restoring command"));
        };
        let job = command.job(&mut self.sides)?;
        let plot = job.destinations.plot.as_deref();
        let page = plot.map(|path| crate::plot::Plot::open(path).with_context(cannot_write(path))).transpose()?;
        if let Some(letters) = &job.axes {
            self.image.header.name_axes(letters)?;
        }
        let options =
            Options { uncertainty: self.uncertainty, diagnose: page.is_some(), control: self.control, ..job.options };
        // The global pool would not survive a fork, by which Python starts its workers.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(job.threads.unwrap_or(0)).build();
        let restore = || restore_in_memory(job.task.borrowed(), self.image, &options, job.max_memory);
        let done = pool.context("cannot start threads")?.install(restore)?;
        if let Some((path, page)) = plot.zip(page) {
            for file in page.seal(&done.report).with_context(cannot_write(path))? {
                file.commit().with_context(cannot_write(path))?;
            }
        }
        Ok(done)
    }
}

/// The parser's complaint, without its usage and its hints at `--help`.
fn refusal(error: clap::Error) -> anyhow::Error {
    let text = error.to_string();
    let complaint = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    usage(complaint.split_whitespace().collect::<Vec<_>>().join(" "))
}
