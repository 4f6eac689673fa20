//! Slices from parallel-beam sinograms.

mod axis;
mod fbp;
mod field;
mod rings;
mod sample;
mod scan;
mod sinogram;
mod slices;

pub(crate) use slices::ScanPlan;

use crate::array::Image;
use crate::findings::AngleUnit;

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
    /// The side of a slice; `None` is the detector's width.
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
}
