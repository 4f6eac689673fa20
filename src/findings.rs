//! What each field adds to an estimate, and what a page of diagnostics shows.

use serde::{Deserialize, Serialize};
use tinyvec::ArrayVec;

use crate::array::Grid;
use crate::operator::kernel::Kernel;
use crate::prior::Prior;
use crate::report::figure;

/// A view shows this much of the middle of a picture, at full size.
const VIEW_SIDE: usize = 1024;

/// A figure for each axis, in array order.
pub(crate) type PerAxis = ArrayVec<[f64; 3]>;

/// The last `dimensions` of these figures along Z, Y and X.
pub(crate) fn per_axis(figures: [f64; 3], dimensions: usize) -> PerAxis {
    figures[3 - dimensions.max(1)..].iter().copied().collect()
}

/// The PSF as the report gives it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum PsfReport {
    Gaussian {
        /// The standard deviation along each axis, in pixels.
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        sigma: PerAxis,
        /// Whether it was found from the image.
        estimated: bool,
    },
    Disk {
        radius: f64,
        /// Whether it was found from the image.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        estimated: bool,
    },
    Edges {
        /// The height and the width of the box that holds its light, in pixels.
        size: [usize; 2],
    },
    /// The picture was found to be sharp.
    None,
    Motion {
        length: f64,
        degrees: f64,
    },
    File {
        #[cfg_attr(test, schemars(with = "Vec<usize>"))]
        shape: ArrayVec<[usize; 6]>,
        /// The level that was subtracted.
        background: f64,
        /// Where the centroid of the PSF that was used lies, from its centre. The result moves by the opposite.
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        offset: PerAxis,
        /// How many of the file's samples make one of the image along each axis, if it was resampled.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        #[cfg_attr(test, schemars(with = "Option<Vec<f64>>"))]
        oversampling: Option<PerAxis>,
    },
    Optics {
        na: f64,
        /// Of the emission, in nanometres.
        wavelength: f64,
        /// The refractive index before the lens.
        immersion: f64,
        sample_index: f64,
        /// In micrometres.
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        voxel: PerAxis,
        /// Of a confocal microscope, in Airy units.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pinhole: Option<f64>,
    },
    Stars {
        /// How many stars or beads it is the median of.
        count: usize,
        /// The full width at half maximum along each axis, in pixels.
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        fwhm: PerAxis,
    },
}

/// What in the data the smooth prior would ruin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum SourcesReason {
    PointSources,
    WidefieldHaze,
}

impl SourcesReason {
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::PointSources => "point sources",
            Self::WidefieldHaze => "widefield haze",
        }
    }
}

/// How `--best` chose.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct BestReport {
    pub(crate) scored_by: Scoring,
    /// The usual one for such data comes first. There are none if the data are too few, or have no noise.
    pub(crate) candidates: Vec<Candidate>,
}

/// What a candidate's score estimates, in units of the noise's variance.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum Scoring {
    /// The squared error of the result, by Stein's unbiased estimate.
    Sure,
    /// The squared error in predicting data that the result has not seen. Their own noise makes it 1 or more.
    HeldOut,
}

/// A prior that was tried.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Candidate {
    pub(crate) prior: Prior,
    /// Of the differences of total variation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) order: Option<u32>,
    pub(crate) nonneg: bool,
    /// Lower is better.
    pub(crate) score: f64,
    /// The standard error of its difference from the first candidate's.
    pub(crate) score_error: f64,
    pub(crate) chosen: bool,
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
    /// How many samples the echo lies from the zero frequency along each axis, if it lies elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) echo: Option<Vec<isize>>,
    /// Whether the samples lie along a trajectory, and not on a grid.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) trajectory: bool,
    /// The error of samples where a trajectory crosses itself, beyond the noise and as a share of the signal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) disagreement: Option<f64>,
    /// Whether the coils were mixed to make their noise equal and independent.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) whitened: bool,
    /// How many combinations of the coils were used, if fewer than there are coils.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) virtual_coils: Option<usize>,
    /// How many sets of coil maps were used, if more than one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) map_sets: Option<usize>,
    /// Whether a smooth phase was taken out of an image that was held to be real.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) phase_followed: bool,
    /// Whether a receiver's filter damps the ends of the readout, so that σ was measured between them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) receiver_filter: bool,
}

impl SamplingReport {
    /// What a summary says was found.
    pub(crate) fn in_words(&self) -> impl Iterator<Item = String> {
        let findings = [
            self.echo.as_ref().map(|steps| format!("echo {steps:?} off centre")),
            self.disagreement.map(|share| format!("crossing samples differ by {:.0}%", 100.0 * share)),
            self.whitened.then(|| "coils whitened".into()),
            self.virtual_coils.map(|count| format!("{} coils compressed to {count}", self.coils)),
            self.map_sets.map(|sets| format!("{sets} sets of maps")),
            self.phase_followed.then(|| "phase followed".into()),
            self.receiver_filter.then(|| "σ inside the receiver's band".into()),
        ];
        findings.into_iter().flatten()
    }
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
    /// `fan` or `cone`, unless the beam is parallel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) beam: Option<&'static str>,
    /// Whether the scan is a full turn about an axis near one end of the detector.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) half_acquisition: bool,
    /// The least and the greatest line integral in the air beside the sample, if that was subtracted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) air: Option<[f64; 2]>,
}

impl ScanReport {
    /// What a summary says was found.
    pub(crate) fn in_words(&self) -> impl Iterator<Item = String> {
        let findings = [
            self.beam.map(|beam| format!("{beam} beam")),
            Some(format!("axis {:.2}", self.center)),
            self.half_acquisition.then(|| "half acquisition".into()),
            self.air.map(|[least, most]| format!("air of {} to {} subtracted", figure(least), figure(most))),
        ];
        findings.into_iter().flatten()
    }
}

/// What the report says of light above a background.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct SourcesReport {
    /// The level that the light stands on, at the middle of the frame.
    pub(crate) background: f64,
    /// The standard deviation, in pixels, of the Gaussian that a point is restored to.
    pub(crate) resolution: f64,
}

/// What the report says of frames and channels that help each other.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct JointReport {
    /// How many frames a pixel was averaged over, on average, with its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) frames: Option<f64>,
    /// How many images the channels were restored as: their components, and those that are unrelated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) components: Option<usize>,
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
    /// The data as an image, and the result.
    pub(crate) pair: Option<[View; 2]>,
    /// Whether the data are shown as the sinogram that they are, which has other units than the result.
    pub(crate) shows_sinogram: bool,
    pub(crate) residual: Option<View>,
    pub(crate) psf: Option<Kernel>,
    /// The size of the residual over that of the noise that was found.
    pub(crate) removed_share: Option<f64>,
    /// A band's frequency, and the level in it of the residual and of that noise.
    pub(crate) noise: Vec<[f64; 3]>,
    /// λ, and the logarithm of the evidence less its maximum.
    pub(crate) evidence: Vec<(f64, f64)>,
    /// A band's frequency, and the power in it of the data and of the fitted signal and noise.
    pub(crate) spectrum: Vec<[f64; 3]>,
}

/// A signal or picture of one plane, or of three for colour.
#[derive(Clone, Debug)]
pub(crate) struct View {
    pub(crate) grid: Grid,
    pub(crate) planes: Vec<f32>,
}

impl View {
    pub(crate) fn is_signal(&self) -> bool {
        self.grid.axes().count() <= 1
    }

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
