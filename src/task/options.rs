//! What a caller may decide. None of it is needed.

use serde::Serialize;

use crate::error::{Result, refuse};
use crate::operator::penalty::Differences;
use crate::progress::Progress;
use crate::solver::Stop;

/// Higher differences than this drown in single-precision rounding.
const MAX_ORDER: f64 = 6.0;
/// The widest stencil then spans 128 samples for each order.
const MAX_LEVELS: u32 = 8;

/// At unit scale this much noise drowns any signal, and the square of much more would overflow.
pub(crate) const DROWNING_SIGMA: f64 = 1e3;
/// Each probe costs as much time and memory as the image.
const MAX_PROBES: usize = 256;

/// What the image is expected to look like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Prior {
    /// Smooth: a quadratic penalty on differences.
    #[default]
    L2,
    /// Sharp edges: isotropic total variation.
    L1,
    /// Similar patches, found in the image itself: best on photographs. For denoising and deblurring only.
    Patch,
}

/// How the noise of a picture depends on its brightness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NoiseModel {
    /// Poisson if the data clearly ask for it, and otherwise Gaussian.
    #[default]
    Auto,
    /// The same everywhere.
    Gaussian,
    /// Shot noise of unknown gain, plus read noise. For denoising and deblurring only.
    Poisson,
}

/// How the weight is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Select {
    /// Maximum evidence, with the refinements that real data need.
    #[default]
    Auto,
    /// The published iteration and ℓ1 formula, unchanged.
    Classic,
    /// The unbiased predictive risk estimate. It needs [`Options::sigma`].
    Upre,
    /// Generalised cross-validation.
    Gcv,
}

/// What lies outside the frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Boundary {
    /// Whichever suits the task.
    #[default]
    Auto,
    /// The frame again.
    Periodic,
    /// The frame's mirror image.
    Reflect,
    /// An unknown scene.
    Open,
}

/// The options of every task. Start from [`Options::default`], which tunes everything from the data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What the image is expected to look like.
    pub prior: Prior,
    /// How the weight is chosen.
    pub select: Select,
    /// How the noise depends on the brightness.
    pub noise: NoiseModel,
    /// The noise level in the image's units, when it is known.
    pub sigma: Option<f64>,
    /// The weight, given by hand.
    pub lambda: Option<f64>,
    /// Multiplies the automatic weight.
    pub strength: f64,
    /// Solve under the constraint u ≥ 0.
    pub nonneg: bool,
    /// The order of the differences; `None` leaves it to the task.
    pub order: Option<f64>,
    /// The number of scales of the differences.
    pub levels: u32,
    /// What lies outside the frame.
    pub boundary: Boundary,
    /// The error of the PSF, as a share of the image's standard deviation; `None` leaves it to the kind of PSF.
    pub psf_error: Option<f64>,
    /// Move a measured PSF by whole pixels, so that its centroid is at its centre.
    pub psf_recenter: bool,
    /// Where the classic iteration starts.
    pub lambda0: f64,
    /// Replaces each iteration's own relative tolerance.
    pub tolerance: Option<f64>,
    /// Replaces each iteration's own limit.
    pub max_iterations: Option<usize>,
    /// How many random probes estimate a trace of a general operator; `None` leaves it to the problem's size.
    pub probes: Option<usize>,
    /// The seed of the Monte-Carlo probes.
    pub seed: u64,
    /// Also give each sample's standard error. Only denoising and deblurring with the smooth prior have one.
    pub uncertainty: bool,
    /// Gather what a page of diagnostics shows.
    pub(crate) diagnose: bool,
    pub(crate) progress: Progress,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            prior: Prior::default(),
            select: Select::default(),
            noise: NoiseModel::default(),
            sigma: None,
            lambda: None,
            strength: 1.0,
            nonneg: false,
            order: None,
            levels: 1,
            boundary: Boundary::default(),
            psf_error: None,
            psf_recenter: false,
            lambda0: 1.0,
            tolerance: None,
            max_iterations: None,
            probes: None,
            seed: 0,
            uncertainty: false,
            diagnose: false,
            progress: Progress::default(),
        }
    }
}

impl Options {
    /// Refuses senseless values and contradictions, by the names that the command line gives them.
    pub(crate) fn check(&self) -> Result<()> {
        for (name, value) in [("--sigma", self.sigma), ("--lambda", self.lambda), ("--psf-error", self.psf_error)] {
            if let Some(value) = value.filter(|value| !(value.is_finite() && *value >= 0.0)) {
                refuse!(Options, "{name} must be a finite number, 0 or more, not {value}");
            }
        }
        for (name, value) in
            [("--strength", Some(self.strength)), ("--lambda0", Some(self.lambda0)), ("--tol", self.tolerance)]
        {
            if let Some(value) = value.filter(|value| !(value.is_finite() && *value > 0.0)) {
                refuse!(Options, "{name} must be a finite number above 0, not {value}");
            }
        }
        if self.max_iterations == Some(0) {
            refuse!(Options, "--max-iter must be at least 1");
        }
        if self.probes.is_some_and(|probes| !(1..=MAX_PROBES).contains(&probes)) {
            refuse!(Options, "--probes must be from 1 to {MAX_PROBES}");
        }
        if self.lambda.is_some() && self.strength != 1.0 {
            refuse!(Options, "--strength multiplies the automatic weight, which --lambda replaces; give one of them");
        }
        if self.select == Select::Upre && self.sigma.is_none() {
            refuse!(Options, "--select upre needs the noise level; give --sigma, or use --select gcv");
        }
        if self.prior == Prior::Patch && (self.lambda.is_some() || self.select != Select::Auto) {
            refuse!(Options, "--patch has no weight to give or select; it takes --sigma and --strength");
        }
        if self.uncertainty && (self.prior != Prior::L2 || self.nonneg) {
            refuse!(Options, "--uncertainty has a calibrated map only for --l2 without --nonneg");
        }
        if self.noise == NoiseModel::Poisson && self.sigma.is_some() {
            refuse!(Options, "--noise poisson finds the noise at each brightness itself, and takes no --sigma");
        }
        self.check_differences()
    }

    /// As [`Self::check`], for a task whose data are not a picture.
    pub(crate) fn check_indirect(&self) -> Result<()> {
        if self.prior == Prior::Patch || self.noise == NoiseModel::Poisson {
            refuse!(Options, "--patch and --noise poisson are for denoise and deconv");
        }
        if self.uncertainty {
            refuse!(Options, "--uncertainty has a calibrated map only for denoise and deconv");
        }
        self.check()
    }

    fn check_differences(&self) -> Result<()> {
        if !(1..=MAX_LEVELS).contains(&self.levels) {
            refuse!(Options, "--levels must be from 1 to {MAX_LEVELS}, not {}", self.levels);
        }
        match self.order {
            Some(order) if !(0.0..=MAX_ORDER).contains(&order) => {
                refuse!(Options, "--order must be from 0 to {MAX_ORDER}, not {order}")
            }
            Some(order) if order.fract() != 0.0 && !self.has_real_order() => {
                refuse!(
                    Options,
                    "--order {order} must be a whole number, except under --l2 --select auto with one level"
                )
            }
            Some(0.0) if self.levels > 1 => refuse!(Options, "--order 0 takes no differences, so it has no --levels"),
            _ => Ok(()),
        }
    }

    /// The given noise level, for data that were divided by `scale`.
    pub(crate) fn unit_sigma(&self, scale: f64) -> Option<f64> {
        self.sigma.map(|sigma| (sigma / scale).min(DROWNING_SIGMA))
    }

    /// Whether T is the isotropic operator of real order, and not whole differences.
    pub(crate) fn has_real_order(&self) -> bool {
        self.prior != Prior::L1 && self.select == Select::Auto && self.levels == 1
    }

    pub(crate) fn differences(&self) -> Differences {
        Differences { order: self.order.map_or(1, |order| order as u32), levels: self.levels }
    }

    /// An iteration's own `usual` stop, with what the caller gave in its place.
    pub(crate) fn stop(&self, usual: Stop) -> Stop {
        Stop {
            tolerance: self.tolerance.unwrap_or(usual.tolerance),
            max_iterations: self.max_iterations.unwrap_or(usual.max_iterations),
        }
    }
}
