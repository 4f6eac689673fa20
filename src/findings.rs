//! What each field adds to an estimate, and what a page of diagnostics shows.

use serde::{Deserialize, Serialize};

use crate::array::Grid;

/// A view shows this much of the middle of a picture, at full size.
const VIEW_SIDE: usize = 1024;

/// The PSF as the report gives it.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum PsfReport {
    Gaussian {
        /// The standard deviation along each axis, in pixels.
        sigma: Vec<f64>,
        /// Whether it was found from the image.
        estimated: bool,
    },
    Disk {
        radius: f64,
    },
    Motion {
        length: f64,
        degrees: f64,
    },
    File {
        shape: Vec<usize>,
        /// The level that was subtracted.
        background: f64,
        /// Where the centroid of the PSF that was used lies, from its centre. The result moves by the opposite.
        offset: Vec<f64>,
    },
}

/// Where the zero frequency lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dc {
    /// Wherever the data gather.
    #[default]
    Auto,
    /// At sample ⌊n/2⌋ of each axis, where the image's centre then is too.
    Center,
    /// At sample 0, as NumPy has it. The image is not shifted either.
    Corner,
}

/// What the report says of Fourier samples.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct SamplingReport {
    /// Where the zero frequency was found, or said to be.
    pub(crate) dc: Dc,
    /// The share of the samples that was measured.
    pub(crate) sampled: f64,
    pub(crate) coils: usize,
    /// Whether the image was held to be real.
    pub(crate) real: bool,
}

/// The unit of a list of angles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AngleUnit {
    /// Radians for a list that spans no more than 2π, and otherwise degrees.
    #[default]
    Auto,
    /// Degrees.
    #[serde(rename = "deg")]
    Degrees,
    /// Radians.
    #[serde(rename = "rad")]
    Radians,
}

/// What the report says of a scan.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct ScanReport {
    /// The rotation axis, in detector pixels from 0.
    pub(crate) center: f64,
    /// How many angles there are.
    pub(crate) angles: usize,
    /// The unit that they were taken to be in.
    pub(crate) angle_unit: AngleUnit,
    /// Whether the slice is a filtered back-projection, which has no prior and no weight.
    pub(crate) fbp: bool,
}

/// How many samples stood far out of their surroundings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct OutlierCount {
    /// Those that were taken as unmeasured.
    pub(crate) removed: usize,
    /// Those that may be signal, and were taken as data.
    pub(crate) kept: usize,
}

/// What a page shows of one frame, in the image's units.
#[derive(Clone, Debug, Default)]
pub(crate) struct Diagnostics {
    /// The data as an image, the result, and the residual as an image.
    pub(crate) views: Vec<View>,
    /// λ, and the logarithm of the evidence less its maximum.
    pub(crate) evidence: Vec<(f64, f64)>,
    /// A band's frequency, and the power in it of the data, the fitted signal and the fitted noise.
    pub(crate) spectrum: Vec<[f64; 4]>,
}

/// A signal or picture of one plane, or of three for colour.
#[derive(Clone, Debug)]
pub(crate) struct View {
    pub(crate) grid: Grid,
    pub(crate) planes: Vec<f32>,
}

impl View {
    /// The middle of the middle slice, times `scale`. Two planes are a complex image, which is shown by its magnitude.
    pub(crate) fn new(planes: &[f32], grid: Grid, scale: f64) -> Self {
        let is_signal = grid.axes().count() <= 1;
        let part = if is_signal { grid } else { Grid([1, grid.0[1].min(VIEW_SIDE), grid.0[2].min(VIEW_SIDE)]) };
        let mut planes = grid.crop(planes, grid.middle(part), part);
        if planes.len() == 2 * part.len() {
            planes = planes.iter().zip(&planes[part.len()..]).map(|(re, im)| re.hypot(*im)).collect();
        }
        Self { grid: part, planes: planes.into_iter().map(|value| (f64::from(value) * scale) as f32).collect() }
    }
}
