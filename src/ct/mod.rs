//! Slices from sinograms, of parallel, fan and cone beams.

mod air;
mod axis;
mod cone;
mod diagnosis;
mod fbp;
mod field;
mod geometry;
mod redundancy;
mod rings;
mod sample;
mod scan;
mod sinogram;
mod slabs;
mod slices;
mod survey;
mod zingers;

use crate::array::metadata::Voxel;
use crate::array::{Header, Image};
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::findings::AngleUnit;
use crate::io::Opened;
use crate::options::Options;
use crate::plan::Plan;
use survey::Surveyed;

/// The angles of a sinogram's rows.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Angles {
    /// Those in the file, or else a half turn from 0.
    #[default]
    Auto,
    /// Evenly spaced, without the stop. In degrees, unless the unit says otherwise.
    Range {
        /// The first angle.
        start: f64,
        /// One step past the last.
        stop: f64,
    },
    /// One for each row, in any order.
    List(Vec<f64>),
}

/// How a scan was taken, and what to make of it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scan {
    /// The angle of each row.
    pub angles: Angles,
    /// Their unit.
    pub angle_unit: AngleUnit,
    /// The rotation axis in detector pixels from 0; `None` finds it from the data.
    pub center: Option<f64>,
    /// The side of a slice; `None` is the width that the scan saw.
    pub size: Option<usize>,
    /// Frames with the beam and no sample. With them the data are counts.
    pub flat: Option<Image>,
    /// Frames with no beam.
    pub dark: Option<Image>,
    /// The data are transmitted intensities, though there are no flats.
    pub transmission: bool,
    /// Remove the stripes that become rings.
    pub rings: bool,
    /// Filtered back-projection in place of the regularised solve.
    pub fbp: bool,
    /// From a point source to the axis. With it a sinogram is of a fan beam, and a stack of a cone beam.
    pub source_axis: Option<f64>,
    /// From that source to the flat detector, in the same unit.
    pub source_detector: Option<f64>,
    /// The size of a detector pixel, in the same unit.
    pub pitch: Option<f64>,
}

impl Scan {
    /// From a point source to the axis, in pixels of the image; `None` for a parallel beam.
    pub(crate) fn source_distance(&self) -> Result<Option<f64>> {
        let parts =
            [("`source_axis`", self.source_axis), ("`source_detector`", self.source_detector), ("`pitch`", self.pitch)];
        let missing: Vec<&str> = parts.iter().filter(|(_, value)| value.is_none()).map(|(name, _)| *name).collect();
        let (Some(axis), Some(detector), Some(pitch)) = (self.source_axis, self.source_detector, self.pitch) else {
            if missing.len() < parts.len() {
                refuse!(Options, "a point source needs {} too", missing.join(" and "));
            }
            return Ok(None);
        };
        if [axis, detector, pitch, detector / pitch].iter().any(|length| !(length.is_normal() && *length > 0.0)) {
            refuse!(Options, "`source_axis`, `source_detector` and `pitch` must be lengths above 0");
        }
        if detector < axis {
            refuse!(
                Options,
                "`source_detector` {detector} is less than `source_axis` {axis}, but the detector lies beyond the axis"
            );
        }
        Ok(Some(detector / pitch))
    }

    /// That of the result, if the `input` gives the size of its pixels.
    pub(crate) fn voxel(&self, input: &Header) -> Option<Voxel> {
        let (own, letters) = (input.metadata.voxel.as_ref()?, scan::letters(input).ok()?);
        let reduction = self.source_axis.zip(self.source_detector).map_or(1.0, |(axis, detector)| axis / detector);
        let size = |letter: char| Some(own.size[3 - letters.len() + letters.find(letter)?]? * reduction);
        let pixel = Some(size('X')?);
        Some(Voxel { size: [size('Z').or(pixel), pixel, pixel], unit: own.unit.clone() })
    }
}

/// Uses a share of `progress`.
pub(crate) fn plan(input: Opened, scan: &Scan, options: &Options, progress: &Progress) -> Result<Box<dyn Plan>> {
    let surveyed = Surveyed::new(input, scan, options)?;
    Ok(if surveyed.is_cone() {
        Box::new(cone::ConePlan::new(surveyed, options)?)
    } else {
        Box::new(slices::SlicePlan::new(surveyed, options, progress)?)
    })
}
