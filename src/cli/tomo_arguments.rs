//! The options of `ame tomo`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::job::{Job, Task};
use super::parsers::{self, OrAuto, one_of};
use super::restore_arguments::RestoreArguments;
use super::side_inputs::SideInputs;
use super::usage;
use crate::{AngleUnit, Angles, Scan};

const UNITS: &[(&str, AngleUnit, &str)] = &[
    ("auto", AngleUnit::Auto, "radians for a file's list that spans no more than 2π, and otherwise degrees"),
    ("deg", AngleUnit::Degrees, "degrees"),
    ("rad", AngleUnit::Radians, "radians"),
];

#[derive(Args)]
#[command(next_help_heading = "Geometry")]
pub(super) struct Geometry {
    /// A range in degrees without its end, or a file with an angle for each row [default: 0:180]
    #[arg(long, value_name = "START:STOP|FILE", allow_hyphen_values = true)]
    angles: Option<PathBuf>,
    /// The unit of the angles
    #[arg(long, value_name = "UNIT", default_value = "auto", value_parser = one_of(UNITS), hide_short_help = true)]
    angle_unit: AngleUnit,
    /// The rotation axis, in detector pixels from 0
    #[arg(long, value_name = "C|auto", default_value = "auto", value_parser = parsers::or_auto(parsers::finite))]
    center: OrAuto<f64>,
}

impl Geometry {
    fn range(&self) -> Option<(f64, f64)> {
        let (start, stop) = self.angles.as_ref()?.to_str()?.split_once(':')?;
        parsers::finite(start).ok().zip(parsers::finite(stop).ok())
    }

    pub(super) fn angle_file(&self) -> Option<&Path> {
        if self.range().is_some() { None } else { self.angles.as_deref() }
    }

    pub(super) fn scan(&self, sides: &mut SideInputs) -> Result<Scan> {
        let angles = match (self.range(), self.angle_file()) {
            (Some((start, stop)), _) if start == stop => return Err(usage("--angles starts where it stops")),
            (Some((start, stop)), _) => Angles::Range { start, stop },
            (_, Some(path)) => {
                let list = sides.image(path).context("--angles is neither START:STOP nor a list")?;
                let list = crate::io::titled_column(&list, &["angle", "theta", "tilt", "winkel", "θ"]).unwrap_or(list);
                if list.shape().iter().filter(|&&side| side > 1).count() > 1 || list.header.complex {
                    bail!("--angles: {} has the shape {:?}, and is not a list", path.display(), list.shape());
                }
                Angles::List(list.samples.iter().collect())
            }
            _ => Angles::Auto,
        };
        Ok(Scan { angles, angle_unit: self.angle_unit, center: self.center.0, ..Scan::default() })
    }
}

#[derive(Args)]
pub(super) struct TomoCommand {
    #[command(flatten)]
    geometry: Geometry,
    /// The side of a slice, in detector pixels [default: the width that the scan saw]
    #[arg(long, value_name = "N", value_parser = parsers::count, hide_short_help = true, help_heading = "Geometry")]
    size: Option<usize>,
    /// From a point source to the axis: a fan beam for a sinogram, a cone beam for a stack [default: a parallel beam]
    #[arg(long, value_name = "D", value_parser = parsers::positive, help_heading = "Geometry")]
    source_axis: Option<f64>,
    /// From that source to the flat detector, in the same unit
    #[arg(long, value_name = "D", value_parser = parsers::positive, hide_short_help = true, help_heading = "Geometry")]
    source_detector: Option<f64>,
    /// The size of a detector pixel, in the same unit
    #[arg(long, value_name = "P", value_parser = parsers::positive, hide_short_help = true, help_heading = "Geometry")]
    pitch: Option<f64>,
    /// The input files, in natural order, are the views of one scan
    #[arg(long, help_heading = "Scan")]
    projections: bool,
    /// Frames with the beam and no sample; the data are then counts
    #[arg(long, value_name = "FILE", help_heading = "Scan")]
    flat: Option<PathBuf>,
    /// Frames with no beam
    #[arg(long, value_name = "FILE", help_heading = "Scan")]
    dark: Option<PathBuf>,
    /// The data are transmitted intensities, and there are no flats
    #[arg(long, hide_short_help = true, help_heading = "Scan")]
    transmission: bool,
    /// Remove ring artefacts
    #[arg(long, help_heading = "Scan")]
    rings: bool,
    /// Filtered back-projection, for a quick look, in place of a prior
    #[arg(long, help_heading = "Result", conflicts_with_all = ["prior", "lambda", "strength", "nonneg"])]
    fbp: bool,
    #[command(flatten)]
    common: RestoreArguments,
}

impl TomoCommand {
    pub(super) fn job(self, sides: &mut SideInputs) -> Result<Job> {
        let Self { size, transmission, rings, fbp, source_axis, source_detector, pitch, .. } = self;
        let flat = sides.grid("--flat", &self.flat)?;
        let dark = sides.grid("--dark", &self.dark)?;
        let scan = Scan {
            size,
            flat,
            dark,
            transmission,
            rings,
            fbp,
            source_axis,
            source_detector,
            pitch,
            ..self.geometry.scan(sides)?
        };
        let mut job = self.common.job(Task::Tomo(Box::new(scan)))?;
        job.projections = self.projections;
        job.side_inputs
            .extend([self.flat, self.dark, self.geometry.angle_file().map(Into::into)].into_iter().flatten());
        Ok(job)
    }
}
