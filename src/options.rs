//! What a caller may decide. None of it is needed.

use crate::array::Grid;
use crate::control::Control;
use crate::error::{Result, refuse};
use crate::evidence::Select;
use crate::noise::NoiseModel;
use crate::operator::canvas::Boundary;
use crate::operator::penalty::Differences;
use crate::picture::Outliers;
use crate::prior::{Kind, Prior};
use crate::psf::OVERSAMPLING;
use crate::solver::Limits;
use crate::transform::Edge;

/// Higher differences than this drown in single-precision rounding.
const MAX_ORDER: f64 = 6.0;
/// The widest stencil then spans 128 samples for each order.
const MAX_LEVELS: u32 = 8;

/// Slices are then thirty to a pixel's length.
const MAX_Z_WEIGHT: f64 = 1000.0;
/// Each probe costs as much time and memory as the image.
const MAX_PROBES: usize = 256;

/// The options of every task. Start from [`Options::default`], which tunes everything from the data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What the image is expected to look like.
    pub prior: Prior,
    /// In deblurring, take [`Prior::Sources`] in place of [`Prior::L2`] for data that the latter would ruin, such as
    /// stars and widefield stacks, unless another option needs it.
    pub auto_sources: bool,
    /// Take the time to choose the prior, its order and the bound from the data. Patches then search more finely. An
    /// `order` or a bound that is stated is kept.
    pub best: bool,
    /// How the weight is chosen.
    pub select: Select,
    /// The kind of noise.
    pub noise: NoiseModel,
    /// What becomes of hot, cold and struck samples.
    pub outliers: Outliers,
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
    /// How strongly the prior ties neighbouring slices, if 1 is as strongly as neighbouring pixels; `None` leaves it to
    /// the data.
    pub z_weight: Option<f64>,
    /// In denoising and deblurring, let frames (`T`) and channels (`C`) help each other.
    pub joint: bool,
    /// What lies outside the frame.
    pub boundary: Boundary,
    /// The error of the PSF, as a share of the image's standard deviation; `None` leaves it to the data.
    pub psf_error: Option<f64>,
    /// Move a measured PSF by whole pixels, so that its centroid is at its centre.
    pub psf_recenter: bool,
    /// How many times finer a measured PSF's samples are than the image's; `None` leaves it to the sizes that both state.
    pub psf_oversampling: Option<f64>,
    /// In deblurring, the values are gamma-coded as sRGB, and the blur acted on their light. White is the top of an
    /// integer type; in floating point it is 1, 255 or 65535, as suits the values.
    pub srgb: bool,
    /// Where the classic iteration starts.
    pub lambda0: f64,
    /// Replaces the relative tolerances of the search for the weight and of the solve.
    pub tolerance: Option<f64>,
    /// The most steps that the search for the weight and the solve may each take.
    pub max_iterations: Option<usize>,
    /// How many random probes estimate a trace of a general operator; `None` leaves it to the problem's size.
    pub probes: Option<usize>,
    /// The seed of the Monte-Carlo probes.
    pub seed: u64,
    /// Also give each sample's standard error.
    pub uncertainty: bool,
    /// Follows the work, and stops it.
    pub control: Control,
    /// Gather what a page of diagnostics shows.
    pub(crate) diagnose: bool,
    /// Whether the data are of a kind that calls for [`Prior::Sources`].
    pub(crate) expects_sources: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            prior: Prior::default(),
            auto_sources: false,
            best: false,
            select: Select::default(),
            noise: NoiseModel::default(),
            outliers: Outliers::default(),
            sigma: None,
            lambda: None,
            strength: 1.0,
            nonneg: false,
            order: None,
            levels: 1,
            z_weight: None,
            joint: false,
            boundary: Boundary::default(),
            psf_error: None,
            psf_recenter: false,
            psf_oversampling: None,
            srgb: false,
            lambda0: 1.0,
            tolerance: None,
            max_iterations: None,
            probes: None,
            seed: 0,
            uncertainty: false,
            diagnose: false,
            expects_sources: false,
            control: Control::default(),
        }
    }
}

impl Options {
    /// Refuses senseless values and contradictions.
    pub(crate) fn check(&self) -> Result<()> {
        for (name, value) in [("`sigma`", self.sigma), ("`lambda`", self.lambda), ("`psf_error`", self.psf_error)] {
            if let Some(value) = value.filter(|value| !(value.is_finite() && *value >= 0.0)) {
                refuse!(Options, "{name} must be a finite number, 0 or more, not {value}");
            }
        }
        for (name, value) in
            [("`strength`", Some(self.strength)), ("`lambda0`", Some(self.lambda0)), ("`tolerance`", self.tolerance)]
        {
            if let Some(value) = value.filter(|value| !(value.is_finite() && *value > 0.0)) {
                refuse!(Options, "{name} must be a finite number above 0, not {value}");
            }
        }
        if let Some(factor) = self.psf_oversampling.filter(|factor| !OVERSAMPLING.contains(factor)) {
            refuse!(
                Options,
                "`psf_oversampling` must be from {} to {}, not {factor}",
                OVERSAMPLING.start(),
                OVERSAMPLING.end()
            );
        }
        if let Some(weight) = self.z_weight.filter(|weight| !(0.0..=MAX_Z_WEIGHT).contains(weight)) {
            refuse!(Options, "`z_weight` must be from 0 to {MAX_Z_WEIGHT}, not {weight}");
        }
        if self.joint && self.uncertainty {
            refuse!(Options, "`uncertainty` has no calibrated map under `joint`");
        }
        if self.max_iterations == Some(0) {
            refuse!(Options, "`max_iterations` must be at least 1");
        }
        if self.probes.is_some_and(|probes| !(1..=MAX_PROBES).contains(&probes)) {
            refuse!(Options, "`probes` must be from 1 to {MAX_PROBES}");
        }
        if self.lambda.is_some() && self.strength != 1.0 {
            refuse!(Options, "`strength` multiplies the automatic weight, which `lambda` replaces; give one of them");
        }
        if self.best && self.prior != Prior::default() {
            refuse!(Options, "`best` chooses the prior, so it takes no `Prior::{:?}`", self.prior);
        }
        if self.best && (self.lambda.is_some() || self.select != Select::Auto) {
            refuse!(Options, "`best` finds a weight for each prior, so it takes no `lambda` or `select`");
        }
        if self.select == Select::Upre && self.sigma.is_none() {
            refuse!(Options, "`Select::Upre` needs the noise level; give `sigma`, or use `Select::Gcv`");
        }
        if self.prior == Prior::Sources && self.needs_least_squares() {
            refuse!(
                Options,
                "`Prior::Sources` has an open border and one smoothing; it takes no `select`, `order`, `levels` or other `boundary`"
            );
        }
        if self.prior == Prior::Patch && (self.lambda.is_some() || self.select != Select::Auto) {
            refuse!(Options, "`Prior::Patch` has no weight to give or select; it takes `sigma` and `strength`");
        }
        if self.noise.kind().is_some_and(|kind| kind.is_white) && self.sigma.is_some() {
            refuse!(
                Options,
                "`NoiseModel::{:?}` finds the noise at each brightness or place itself, and takes no `sigma`",
                self.noise
            );
        }
        if self.prior == Prior::Sources && self.has_noise_of_no_camera() {
            refuse!(Options, "`Prior::Sources` counts photons, and cannot have `NoiseModel::{:?}`", self.noise);
        }
        self.check_differences()
    }

    /// Whether something is stated that light above a background has no place for.
    fn needs_least_squares(&self) -> bool {
        let has_open_border = matches!(self.boundary, Boundary::Auto | Boundary::Open);
        self.select != Select::Auto || self.order.is_some() || self.levels != 1 || !has_open_border
    }

    fn has_noise_of_no_camera(&self) -> bool {
        matches!(self.noise, NoiseModel::Speckle | NoiseModel::Varying | NoiseModel::Rician)
    }

    /// A weight that is given by hand, and the published method, take the axes to be alike.
    pub(crate) fn stated_z_weight(&self) -> Option<f64> {
        self.z_weight.or((self.lambda.is_some() || self.select == Select::Classic).then_some(1.0))
    }

    /// Whether light above a background may be taken unasked. A stated level or weight is one of least squares.
    pub(crate) fn may_take_sources(&self) -> bool {
        let is_stated = self.sigma.is_some() || self.lambda.is_some() || self.has_noise_of_no_camera();
        self.auto_sources && !self.best && self.prior == Prior::L2 && !is_stated && !self.needs_least_squares()
    }

    /// The shortest side that a part of an image may be cut down to.
    pub(crate) fn least_side(&self) -> usize {
        if self.best { Prior::Patch } else { self.prior }.kind().least_side
    }

    /// About the share of the time that goes into fitting, for the progress bar.
    pub(crate) fn fitting_share(&self) -> f64 {
        const OF_BEST: f64 = 0.5;
        if self.best { OF_BEST } else { self.prior.kind().fitting_share }
    }

    /// Refuses an image that is too small for the prior.
    pub(crate) fn check_grid(&self, grid: Grid) -> Result<()> {
        let Kind { prior, least_side, .. } = *self.prior.kind();
        if grid.0[1].min(grid.0[2]) < least_side {
            refuse!(
                Data,
                "`Prior::{prior:?}` needs a picture of at least {least_side} × {least_side} pixels; use `Prior::L1`"
            );
        }
        if self.uncertainty && grid.is_volume() && (prior == Prior::Sources || self.expects_sources) {
            refuse!(
                Data,
                "`uncertainty` has no calibrated map for a stack under `Prior::Sources`; `Prior::L1` has one"
            );
        }
        Ok(())
    }

    fn check_differences(&self) -> Result<()> {
        if !(1..=MAX_LEVELS).contains(&self.levels) {
            refuse!(Options, "`levels` must be from 1 to {MAX_LEVELS}, not {}", self.levels);
        }
        match self.order {
            Some(order) if !(0.0..=MAX_ORDER).contains(&order) => {
                refuse!(Options, "`order` must be from 0 to {MAX_ORDER}, not {order}")
            }
            Some(order) if order.fract() != 0.0 && !self.has_real_order() => {
                refuse!(
                    Options,
                    "`order` {order} must be a whole number, except under `Prior::L2` `Select::Auto` with one level"
                )
            }
            Some(0.0) if self.levels > 1 => refuse!(Options, "`order` 0 takes no differences, so it has no `levels`"),
            _ => Ok(()),
        }
    }

    /// Whether T is the isotropic operator of real order, and not whole differences.
    pub(crate) fn has_real_order(&self) -> bool {
        self.prior.kind().power != Some(1) && self.select == Select::Auto && self.levels == 1
    }

    pub(crate) fn differences(&self) -> Differences {
        Differences { order: self.order.map_or(1, |order| order as u32), scales: self.levels }
    }

    pub(crate) fn limits(&self) -> Limits {
        Limits { tolerance: self.tolerance, max_iterations: self.max_iterations }
    }

    /// The edges of T for an image that is not a picture's own frame, which has no margin to leave open.
    pub(crate) fn closed_edge(&self) -> Result<Edge> {
        Ok(match self.boundary {
            Boundary::Open => {
                refuse!(Options, "`Boundary::Open` is for denoise and deconv; here it is reflect or periodic")
            }
            Boundary::Periodic => Edge::Wrap,
            Boundary::Auto if self.select == Select::Classic => Edge::Wrap,
            _ => Edge::Mirror,
        })
    }
}
