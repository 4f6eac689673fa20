//! The subcommands, and the options that each has of its own.

use anyhow::Result;
use clap::{Args, Parser, Subcommand};

use super::compare::CompareCommand;
use super::job::{Job, Task};
use super::parsers::{self, Numbers};
use super::restore_arguments::RestoreArguments;
use super::simulate::SimulateCommand;
use crate::task::Psf;

/// Restores images with no knob to tune: the noise level and the regularisation weight come from the data.
#[derive(Parser)]
#[command(
    name = "ame",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  ame denoise photo.png --l1                  writes photo.ame.png and photo.ame.png.json
  ame deconv photo.png --psf-sigma 1.33 --l1  removes a Gaussian blur too

Exit status: 0 done; 1 a file could not be read, used or written; 2 wrong usage; 3 a threshold of compare was missed."
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Command,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Remove noise
    #[command(after_long_help = "\
Examples:
  ame denoise photo.png --l1
  ame denoise photo.jpg --l1 --strength 0.5 -o grainy.png
  ame denoise signal.npy --select classic --order 2 --json")]
    Denoise(DenoiseCommand),
    /// Remove blur and noise
    #[command(after_long_help = "\
Examples:
  ame deconv photo.png --psf-sigma 1.33 --l1
  ame deconv stack.npy --psf-sigma 3,1.2,1.2 --nonneg")]
    Deconv(DeconvCommand),
    /// Make seeded test data from an image, a phantom or a signal
    #[command(subcommand)]
    Simulate(SimulateCommand),
    /// Measure an image against a reference, and fail if it misses a threshold
    #[command(after_long_help = "\
Example:
  ame compare restored.png truth.png --min-psnr 28 --min-ssim 0.8")]
    Compare(CompareCommand),
}

#[derive(Args)]
pub(super) struct DenoiseCommand {
    #[command(flatten)]
    common: RestoreArguments,
}

impl DenoiseCommand {
    pub(super) fn job(self) -> Result<Job> {
        self.common.job(Task::Denoise)
    }
}

#[derive(Args)]
pub(super) struct DeconvCommand {
    #[command(flatten)]
    psf: PsfArguments,
    #[command(flatten)]
    common: RestoreArguments,
}

impl DeconvCommand {
    pub(super) fn job(self) -> Result<Job> {
        self.common.job(Task::Deconv(self.psf.psf()?))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Blur")]
pub(super) struct PsfArguments {
    /// A Gaussian: its standard deviation in pixels, one for all axes or one for each in array order
    #[arg(long, value_name = "W[,W[,W]]", value_parser = parsers::widths, allow_hyphen_values = true)]
    psf_sigma: Numbers,
}

impl PsfArguments {
    pub(super) fn psf(self) -> Result<Psf> {
        let psf = Psf::Gaussian(self.psf_sigma.0);
        psf.check()?;
        Ok(psf)
    }
}
