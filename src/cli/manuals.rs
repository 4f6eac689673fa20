//! Shell completions and manual pages.

use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::arguments::Cli;
use super::job::cannot_write;
use super::{Status, console};

pub(super) fn completions(shell: Shell) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "ame", &mut script);
    console::print(String::from_utf8_lossy(&script).trim_end())?;
    Ok(Status::Done)
}

pub(super) fn man_pages(folder: &Path) -> Result<Status> {
    let write = || clap_mangen::generate_to(Cli::command(), folder);
    std::fs::create_dir_all(folder).and_then(|()| write()).with_context(cannot_write(folder))?;
    Ok(Status::Done)
}
