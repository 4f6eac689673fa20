//! The command line: the only code that prints or exits.

mod arguments;
mod batch;
#[cfg(feature = "python")]
pub(crate) mod call;
mod compare;
mod console;
mod deconv_arguments;
mod inputs;
mod job;
mod manuals;
mod naming;
mod parsers;
mod restore_arguments;
mod side_inputs;
mod simulate;
mod tomo_arguments;
mod wording;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use crate::error::Error;
use arguments::{Cli, Command};
use side_inputs::SideInputs;

/// How a run ends.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Done = 0,
    /// A file could not be read, used or written.
    Failed = 1,
    Usage = 2,
    ThresholdMissed = 3,
}

/// Runs the `ame` program on the process's arguments. Not part of the library's interface.
pub fn run() -> ExitCode {
    ExitCode::from(run_on(std::env::args_os()))
}

/// Returns the exit status.
pub(crate) fn run_on(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let outcome = match Cli::parse_from(arguments).command {
        Command::Restoring(command) => command.job(&mut SideInputs::default()).and_then(|job| batch::run(&job)),
        Command::Simulate(command) => command.run(),
        Command::Compare(command) => command.run(),
        Command::Completions { shell } => manuals::completions(shell),
        Command::Man { folder } => manuals::man_pages(&folder),
    };
    let status = outcome.unwrap_or_else(|error| {
        console::say(&format!("error: {}", wording::explain(&error)));
        if matches!(error.downcast_ref(), Some(Error::Options(_))) { Status::Usage } else { Status::Failed }
    });
    status as u8
}

/// Wrong usage that the argument parser cannot see.
fn usage(message: impl Into<String>) -> anyhow::Error {
    Error::Options(message.into()).into()
}
