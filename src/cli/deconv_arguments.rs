//! The options of `deconv`: the blur.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use super::job::{Job, Task};
use super::parsers::{self, Numbers, OrAuto};
use super::restore_arguments::RestoreArguments;
use super::side_inputs::SideInputs;
use super::usage;
use crate::{Optics, Psf};

#[derive(Args)]
pub(super) struct DeconvCommand {
    #[command(flatten)]
    psf: PsfArguments,
    /// Move the PSF of --psf so that its centroid is at its centre
    #[arg(long, conflicts_with_all = ["psf_sigma", "psf_disk", "psf_motion"], hide_short_help = true, help_heading = PSF_HEADING)]
    psf_recenter: bool,
    /// The PSF's error, as a share of the image's standard deviation [default: 0, or 0.025 if the data contradict --psf]
    #[arg(long, value_name = "E", value_parser = parsers::not_negative, hide_short_help = true, help_heading = PSF_HEADING)]
    psf_error: Option<f64>,
    /// How many times finer the samples of --psf FILE are than the image's [default: from the sizes that both files state]
    #[arg(long, value_name = "F", value_parser = parsers::positive, hide_short_help = true, help_heading = PSF_HEADING)]
    psf_oversampling: Option<f64>,
    /// Also write the PSF that was used, fit for --psf
    #[arg(long, value_name = "FILE", conflicts_with = "shard", hide_short_help = true, help_heading = PSF_HEADING)]
    save_psf: Option<PathBuf>,
    /// The values are gamma-coded, as a photograph's are: undo the blur in linear light
    #[arg(long, hide_short_help = true, help_heading = PSF_HEADING)]
    srgb: bool,
    #[command(flatten)]
    optics: OpticsArguments,
    #[command(flatten)]
    common: RestoreArguments,
}

impl DeconvCommand {
    pub(super) fn job(self, sides: &mut SideInputs) -> Result<Job> {
        if self.psf_oversampling.is_some() && self.psf.file().is_none() {
            return Err(usage("--psf-oversampling describes a PSF file; give one with --psf"));
        }
        let has_prior = self.common.states_prior();
        let mut job = self.common.job(Task::Deconv(self.psf.psf(self.optics.into(), sides)?))?;
        job.options.auto_sources = !has_prior;
        job.options.psf_oversampling = self.psf_oversampling;
        job.options.psf_error = self.psf_error;
        job.options.psf_recenter = self.psf_recenter;
        job.options.srgb = self.srgb;
        job.options.check()?;
        job.destinations.save_psf = self.save_psf;
        job.side_inputs.extend(self.psf.file().map(Into::into));
        Ok(job)
    }
}

const PSF_HEADING: &str = "Blur (give one)";

#[derive(Args)]
#[command(next_help_heading = PSF_HEADING)]
#[group(multiple = false)]
pub(super) struct PsfArguments {
    /// A Gaussian's standard deviation in pixels: one, one for each axis in array order, or `auto`
    #[arg(long, value_name = "W[,W[,W]]", value_parser = parsers::or_auto(parsers::widths), allow_hyphen_values = true)]
    psf_sigma: Option<OrAuto<Numbers>>,
    /// A PSF centred on sample n/2; or `optics`, `stars` (or beads), `edges` (camera shake), or `auto` for whichever applies
    #[arg(long, value_name = "FILE|HOW")]
    psf: Option<PathBuf>,
    /// A defocus disk of this radius in pixels, or `auto`
    #[arg(long, value_name = "RADIUS", value_parser = parsers::or_auto(parsers::not_negative))]
    psf_disk: Option<OrAuto<f64>>,
    /// Straight motion, anticlockwise from the x axis
    #[arg(long, value_name = "LENGTH,DEGREES", value_parser = parsers::pair, allow_hyphen_values = true)]
    psf_motion: Option<(f64, f64)>,
}

impl PsfArguments {
    /// A file is preferred to the route of its name.
    fn route(&self) -> Option<&str> {
        let path = self.psf.as_deref().filter(|path| !path.is_file())?;
        path.to_str().filter(|word| ["auto", "optics", "stars", "edges"].contains(word))
    }

    pub(super) fn file(&self) -> Option<&Path> {
        self.psf.as_deref().filter(|_| self.route().is_none())
    }

    pub(super) fn psf(&self, optics: Optics, sides: &mut SideInputs) -> Result<Psf> {
        match self.route() {
            Some("auto") => return Ok(Psf::Auto(optics)),
            Some("optics") => return Ok(Psf::Optics(optics)),
            _ if optics != Optics::default() => {
                return Err(usage(
                    "--na, --wavelength, --immersion, --sample-index, --voxel and --pinhole are for --psf optics",
                ));
            }
            Some("edges") => return Ok(Psf::Edges),
            Some(_) => return Ok(Psf::Stars),
            None => {}
        }
        if let Some(path) = &self.psf {
            let psf = Psf::Measured(Box::new(crate::io::as_grid(sides.image(path).context("--psf")?)));
            psf.check().with_context(|| path.display().to_string())?;
            return Ok(psf);
        }
        let psf = match (&self.psf_sigma, &self.psf_disk, self.psf_motion) {
            (Some(OrAuto(Some(widths))), ..) => Psf::Gaussian(widths.0.clone()),
            (_, &Some(OrAuto(Some(radius))), _) => Psf::Disk { radius },
            (_, Some(OrAuto(None)), _) => Psf::UnknownDisk,
            (.., Some((length, degrees))) => Psf::Motion { length, degrees },
            (Some(OrAuto(None)), ..) => Psf::UnknownGaussian,
            _ => {
                return Err(usage(
                    "which blur? --psf auto finds it; --psf FILE, --psf-sigma, --psf-disk and --psf-motion state it",
                ));
            }
        };
        psf.check()?;
        Ok(psf)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Optics, where the file lacks them or is wrong")]
struct OpticsArguments {
    /// The objective's numerical aperture
    #[arg(long, value_name = "NA", value_parser = parsers::positive, hide_short_help = true)]
    na: Option<f64>,
    /// The emission wavelength in nanometres: one, or one for each channel
    #[arg(long, value_name = "NM[,NM…]", value_delimiter = ',', value_parser = parsers::positive, hide_short_help = true)]
    wavelength: Vec<f64>,
    /// The refractive index before the lens [default: air, water or oil, as suits the NA]
    #[arg(long, value_name = "INDEX", value_parser = parsers::positive, hide_short_help = true)]
    immersion: Option<f64>,
    /// The refractive index of the sample, whose coverslip is at the first slice [default: the immersion's]
    #[arg(long, value_name = "INDEX", value_parser = parsers::positive, hide_short_help = true)]
    sample_index: Option<f64>,
    /// The size of a voxel in micrometres
    #[arg(long, value_name = "[Z,]Y,X", value_delimiter = ',', value_parser = parsers::positive, hide_short_help = true)]
    voxel: Vec<f64>,
    /// The diameter of a confocal microscope's pinhole [default: widefield]
    #[arg(long, value_name = "AIRY_UNITS", value_parser = parsers::positive, hide_short_help = true)]
    pinhole: Option<f64>,
}

impl From<OpticsArguments> for Optics {
    fn from(arguments: OpticsArguments) -> Self {
        let OpticsArguments { na, wavelength, immersion, sample_index, voxel, pinhole } = arguments;
        Self { na, wavelength, immersion, sample_index, voxel, pinhole }
    }
}
