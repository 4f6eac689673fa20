//! The subcommands, and the options that each has of its own.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};

use super::compare::CompareCommand;
use super::deconv_arguments::DeconvCommand;
use super::job::{Job, Task};
use super::parsers::{self, one_of};
use super::restore_arguments::RestoreArguments;
use super::side_inputs::SideInputs;
use super::simulate::SimulateCommand;
use super::tomo_arguments::TomoCommand;
use super::usage;
use crate::{Dc, Sampling};

/// Restores images with no knob to tune: the noise level and the regularisation weight come from the data.
#[derive(Parser)]
#[command(
    name = "ame",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  ame denoise photo.png --patch               writes photo.ame.png and photo.ame.png.json
  ame deconv photo.png --psf-sigma 1.33 --l1  removes a Gaussian blur too
  ame deconv photo.jpg --psf auto --best      finds the blur and the prior as well

Exit status: 0 done; 1 a file could not be read, used or written; 2 wrong usage; 3 a threshold of compare was missed."
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Command,
}

#[derive(Subcommand)]
pub(super) enum Restoring {
    /// Remove noise
    #[command(after_long_help = "\
Examples:
  ame denoise photo.jpg --patch -o clean.jpg
  ame denoise photo.jpg --patch --strength 0.5 -o grainy.png
  ame denoise drawing.png --l1
  ame denoise cells.tif --best --plot cells.html
  ame denoise spectrum.csv --json")]
    Denoise(DenoiseCommand),
    /// Remove blur and noise
    #[command(after_long_help = "\
Examples:
  ame deconv photo.png --psf-sigma 1.33 --patch
  ame deconv photo.jpg --psf auto --l1
  ame deconv shaken.png --psf trail.png --best
  ame deconv stack.tif --psf bead.tif --psf-recenter --sources
  ame deconv stack.tif --psf optics --na 1.4 --wavelength 520 --voxel 0.2,0.08,0.08 --sources
  ame deconv galaxy.fits --psf stars --sources --save-psf psf.fits")]
    Deconv(DeconvCommand),
    /// What people try for `deconv`.
    #[command(hide = true, alias = "sharpen", disable_help_flag = true)]
    Deblur {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        words: Vec<std::ffi::OsString>,
    },
    /// Reconstruct an image from Fourier samples (MRI, SAR)
    #[command(after_long_help = "\
Examples:
  ame fourier kspace.npy --l1
  ame fourier kspace.cfl --l1 --coil-maps maps.cfl -o image.cfl
  ame fourier spokes.npy --traj path.npy --size 256 --l1
  ame fourier scan.h5 --patch                   ISMRMRD or fastMRI
  ame fourier radar.npy --l1 --order 0          point scatterers")]
    #[command(mut_args(hiding(&["sources", "joint"])))]
    Fourier(FourierCommand),
    /// Reconstruct slices from a sinogram or a scan (CT)
    #[command(after_long_help = "\
Examples:
  ame tomo scan.h5 --l1                 flats, darks, angles and axis come from the file
  ame tomo sinogram.npy --angles 0:360 --l1 --nonneg
  ame tomo counts.tif --flat flats.tif --dark darks.tif --rings --fbp -o look.tif
  ame tomo views/ --projections --flat flat.tif --angles 0:360 --l1 \\
      --source-axis 80 --source-detector 400 --pitch 0.1")]
    #[command(mut_args(hiding(&["sources", "joint"])))]
    Tomo(TomoCommand),
    /// Solve any linear problem, given its matrix
    #[command(after_long_help = "\
Examples:
  ame solve data.npy --matrix A.npy --l1
  ame solve data.npy --matrix A.mtx --shape 64x64 -o image.png")]
    #[command(mut_args(hiding(&["sources", "joint", "uncertainty"])))]
    Solve(SolveCommand),
}

impl Restoring {
    pub(super) fn job(self, sides: &mut SideInputs) -> Result<Job> {
        match self {
            Self::Denoise(command) => command.common.job(Task::Denoise),
            Self::Deconv(command) => command.job(sides),
            Self::Deblur { .. } => {
                Err(usage("that command is called deconv, as in: ame deconv photo.jpg --psf auto --l1"))
            }
            Self::Fourier(command) => command.job(sides),
            Self::Tomo(command) => command.job(sides),
            Self::Solve(command) => command.job(sides),
        }
    }
}

#[derive(Subcommand)]
pub(super) enum Command {
    #[command(flatten)]
    Restoring(Box<Restoring>),
    /// Make seeded test data from an image, a phantom or a signal
    #[command(subcommand)]
    Simulate(SimulateCommand),
    /// Measure an image against a reference, and fail if it misses a threshold
    #[command(after_long_help = "\
Example:
  ame compare restored.png truth.png --min-psnr 28 --min-ssim 0.8")]
    Compare(CompareCommand),
    /// Print the script that completes ame's options in a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    /// Write the manual pages
    Man {
        /// Where they go, such as ~/.local/share/man/man1
        folder: PathBuf,
    },
}

/// Hides the options of these names, which a command refuses with the reason.
fn hiding(refused: &'static [&'static str]) -> impl Fn(clap::Arg) -> clap::Arg {
    move |argument| if refused.contains(&argument.get_id().as_str()) { argument.hide(true) } else { argument }
}

#[derive(Args)]
pub(super) struct DenoiseCommand {
    #[command(flatten)]
    common: RestoreArguments,
}

pub(super) const DC: &[(&str, Dc, &str)] = &[
    ("auto", Dc::Auto, "wherever the data gather"),
    ("center", Dc::Center, "at sample n/2 of each axis, as the image's centre then is"),
    ("corner", Dc::Corner, "at sample 0, as NumPy has it"),
];

#[derive(Args)]
#[command(next_help_heading = "Sampling")]
pub(super) struct FourierCommand {
    /// Non-zero where a sample was measured [default: exact zeros are unmeasured]
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// Where radial, spiral or other samples lie: k in cycles per field of view, along its last axis
    #[arg(long = "traj", value_name = "FILE")]
    trajectory: Option<PathBuf>,
    /// The sides of a trajectory's image [default: what it covers]
    #[arg(long, value_name = "N[,N[,N]]", value_delimiter = ',', value_parser = parsers::count, hide_short_help = true)]
    size: Vec<usize>,
    /// The image is real but for a smooth phase, so each sample also measures its opposite
    #[arg(long)]
    real: bool,
    /// The coils' sensitivities [default: estimated from the fully sampled centre]
    #[arg(long, value_name = "FILE")]
    coil_maps: Option<PathBuf>,
    /// Where the zero frequency lies
    #[arg(long, value_name = "WHERE", default_value = "auto", value_parser = one_of(DC), hide_short_help = true)]
    dc: Dc,
    #[command(flatten)]
    common: RestoreArguments,
}

impl FourierCommand {
    fn job(self, sides: &mut SideInputs) -> Result<Job> {
        let mask = sides.grid("--mask", &self.mask)?;
        let coil_maps = sides.grid("--coil-maps", &self.coil_maps)?;
        let trajectory = sides.grid("--traj", &self.trajectory)?;
        let sampling = Sampling { mask, coil_maps, trajectory, size: self.size, dc: self.dc, real: self.real };
        let mut job = self.common.job(Task::Fourier(Box::new(sampling)))?;
        job.side_inputs.extend(self.mask.into_iter().chain(self.coil_maps).chain(self.trajectory));
        Ok(job)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Problem")]
pub(super) struct SolveCommand {
    /// A, with a row for each datum: a dense array, or sparse in Matrix Market format
    #[arg(long, value_name = "FILE")]
    matrix: PathBuf,
    /// The shape of the unknown, whose samples are A's columns row after row [default: a 1-D signal]
    #[arg(long, value_name = "HxW", value_delimiter = 'x', value_parser = parsers::count)]
    shape: Vec<usize>,
    #[command(flatten)]
    common: RestoreArguments,
}

impl SolveCommand {
    fn job(self, sides: &mut SideInputs) -> Result<Job> {
        let (matrix, columns) = sides.matrix(&self.matrix)?;
        let shape = if self.shape.is_empty() { vec![columns] } else { self.shape };
        let unknowns = crate::memory::sample_count(&shape)?;
        if unknowns != columns {
            anyhow::bail!("--shape has {unknowns} samples, but the matrix has {columns} columns");
        }
        let mut job = self.common.job(Task::Solve(matrix, shape))?;
        job.side_inputs.push(self.matrix);
        Ok(job)
    }
}
