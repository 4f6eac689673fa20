//! The command line: the only code that prints or exits.

mod arguments;
mod batch;
mod compare;
mod console;
mod deconv_arguments;
mod inputs;
mod job;
mod manuals;
mod naming;
mod parsers;
mod restore_arguments;
mod simulate;
mod tomo_arguments;
mod wording;

use std::process::ExitCode;

use clap::Parser;

use crate::error::Error;
use arguments::{Cli, Command};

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
    let outcome = match Cli::parse().command {
        Command::Denoise(command) => command.job().and_then(|job| batch::run(&job)),
        Command::Deconv(command) => command.job().and_then(|job| batch::run(&job)),
        Command::Deblur { .. } => {
            Err(usage("that command is called deconv, as in: ame deconv photo.jpg --psf auto --l1"))
        }
        Command::Fourier(command) => command.job().and_then(|job| batch::run(&job)),
        Command::Tomo(command) => command.job().and_then(|job| batch::run(&job)),
        Command::Solve(command) => command.job().and_then(|job| batch::run(&job)),
        Command::Simulate(command) => command.run(),
        Command::Compare(command) => command.run(),
        Command::Completions { shell } => manuals::completions(shell),
        Command::Man { folder } => manuals::man_pages(&folder),
    };
    let status = outcome.unwrap_or_else(|error| {
        console::say(&format!("error: {}", wording::explain(&error)));
        if matches!(error.downcast_ref(), Some(Error::Options(_))) { Status::Usage } else { Status::Failed }
    });
    ExitCode::from(status as u8)
}

/// Wrong usage that the argument parser cannot see.
fn usage(message: impl Into<String>) -> anyhow::Error {
    Error::Options(message.into()).into()
}
