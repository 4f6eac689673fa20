//! What a task returns.

use std::time::Duration;

use serde::Serialize;

use super::choice::Choice;
use super::deblur::PhotonReport;
use super::diagnosis::{Diagnostics, ResidualTest, View};
use super::fourier::SamplingReport;
use super::psf::PsfReport;
use super::sharpen::Solution;
use super::tomo::ScanReport;
use super::{Boundary, NoiseModel, Options, Prior, Select};
use crate::array::Image;
use crate::evidence::Levels;
use crate::warning::{self, Warning};

/// A restored image, and how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The result, in the input's units.
    pub image: Image,
    /// What was found from the data.
    pub estimate: Estimate,
    /// Each sample's standard error, if [`Options::uncertainty`] asked for it; NaN where nothing was measured.
    pub uncertainty: Option<Image>,
    /// The letters that the input's axes were given, or taken to have.
    pub(crate) input_axes: String,
}

/// The levels and the weight that were found, in the image's units. Of several channels or frames, the typical one's.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Estimate {
    /// The prior that was used.
    pub prior: Prior,
    /// The noise model that was used.
    pub noise: NoiseModel,
    /// The gain and read noise of the Poisson model.
    #[serde(flatten)]
    pub(crate) photons: Option<PhotonReport>,
    /// The standard deviation of the noise, at the mean brightness if it grows with that; 0 for noise-free data.
    pub sigma: f64,
    /// The standard deviation of Tu under the prior.
    pub eta: f64,
    /// The weight of the objective that was solved.
    pub lambda: f64,
    /// σ²/η², with any model error added to σ in quadrature.
    pub lambda_l2: f64,
    /// The standard deviation of the error that is put down to the model and not to the sensor.
    pub model_error: f64,
    /// The order of the differences.
    #[serde(serialize_with = "whole_if_possible")]
    pub order: f64,
    /// The number of scales of the differences.
    pub levels: u32,
    /// Whether the result was held to u ≥ 0.
    pub nonneg: bool,
    /// How the weight was chosen.
    pub select: Select,
    /// What was taken to lie outside the frame.
    pub boundary: Boundary,
    /// The blur that was undone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) psf: Option<PsfReport>,
    /// How Fourier samples were taken.
    #[serde(flatten)]
    pub(crate) sampling: Option<SamplingReport>,
    /// The geometry of a sinogram.
    #[serde(flatten)]
    pub(crate) scan: Option<ScanReport>,
    /// Whether both the choice of the weight and the solve converged.
    pub converged: bool,
    /// Steps of the search for the weight.
    pub iterations: usize,
    /// Iterations of the final solve; 0 for a direct one.
    pub solver_iterations: usize,
    /// The levels at each step of the search.
    pub history: Vec<Levels>,
    /// The figures of each channel of each frame, in the image's order, when there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<Channel>,
    /// Reasons to doubt the result.
    pub warnings: Vec<Warning>,
    /// Tests for structure in what the fit leaves over.
    pub(crate) residual: ResidualTest,
    #[serde(skip)]
    pub(crate) diagnostics: Option<Box<Diagnostics>>,
    /// The standard errors of the frame's planes, until they are taken.
    #[serde(skip)]
    pub(super) errors: Option<Vec<f32>>,
    /// How many tiles the image was restored in, if it did not fit in memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tiles: Option<usize>,
    /// Whether there was no measured sample at all.
    #[serde(skip)]
    pub(super) is_void: bool,
    /// What would probably give a better picture.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) advice: Option<&'static str>,
    #[serde(skip)]
    pub(crate) timing: Timing,
}

/// The time spent on a frame, and how much of it went into solving once the weight was known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub(super) total: Duration,
    solving: Duration,
}

impl Timing {
    pub(crate) fn choosing_share(self) -> f64 {
        if self.total.is_zero() { 0.0 } else { self.total.saturating_sub(self.solving).div_duration_f64(self.total) }
    }
}

/// The figures of one channel of one frame. Red, green and blue are solved together, and differ only in σ.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Channel {
    /// As [`Estimate::sigma`].
    pub sigma: f64,
    /// As [`Estimate::eta`].
    pub eta: f64,
    /// As [`Estimate::lambda`].
    pub lambda: f64,
    /// As [`Estimate::order`].
    #[serde(serialize_with = "whole_if_possible")]
    pub order: f64,
}

fn whole_if_possible<S: serde::Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if value.fract() == 0.0 { serializer.serialize_u64(*value as u64) } else { serializer.serialize_f64(*value) }
}

impl Estimate {
    /// The rotation axis of a sinogram, in detector pixels from 0.
    pub fn center(&self) -> Option<f64> {
        self.scan.as_ref().map(|scan| scan.center)
    }

    /// That of data with nothing to remove.
    pub(super) fn untouched(options: &Options, boundary: Boundary) -> Self {
        Self {
            prior: options.prior,
            noise: NoiseModel::Gaussian,
            lambda: options.lambda.unwrap_or(0.0),
            order: options.order.unwrap_or(1.0),
            levels: options.levels,
            nonneg: options.nonneg,
            select: options.select,
            boundary,
            converged: true,
            ..Self::default()
        }
    }

    /// From a choice and a solution at unit scale, for data of this `scale`.
    pub(super) fn new(options: &Options, boundary: Boundary, choice: Choice, solution: &Solution, scale: f64) -> Self {
        let scaled = |levels: Levels| Levels { sigma: levels.sigma * scale, eta: levels.eta * scale, ..levels };
        let residual = ResidualTest { misfit: choice.misfit(), ..ResidualTest::default() };
        let diagnostics = options.diagnose.then(|| Box::new(choice.diagnostics(scale)));
        let mut warnings = choice.warnings;
        if !solution.outcome.converged {
            let message = format!(
                "the solver had not converged after {} iterations, so the result may be unfinished; raise --max-iter",
                solution.outcome.iterations
            );
            warning::merge(&mut warnings, [Warning::new("not_converged", message)]);
        }
        let weight_unit = if options.prior == Prior::L1 { scale } else { 1.0 };
        Self {
            sigma: options.sigma.unwrap_or(choice.sensor_sigma * scale),
            eta: choice.levels.eta * scale,
            lambda: options.lambda.unwrap_or(solution.weight * weight_unit),
            lambda_l2: choice.levels.lambda,
            model_error: (choice.levels.sigma.powi(2) - choice.sensor_sigma.powi(2)).max(0.0).sqrt() * scale,
            order: choice.order,
            converged: choice.converged && solution.outcome.converged,
            iterations: choice.history.len(),
            solver_iterations: solution.outcome.iterations,
            history: choice.history.into_iter().map(scaled).collect(),
            warnings,
            residual,
            diagnostics,
            timing: Timing { total: solution.took, solving: solution.took },
            ..Self::untouched(options, boundary)
        }
    }

    /// Converts from an operator that was divided by `norm` to the operator itself.
    pub(super) fn for_operator_of_norm(&mut self, norm: f64) {
        self.eta /= norm;
        self.lambda_l2 *= norm * norm;
        self.lambda *= if self.prior == Prior::L1 { norm } else { norm * norm };
        self.diagnostics.iter_mut().flat_map(|page| &mut page.evidence).for_each(|point| point.0 *= norm * norm);
        for levels in &mut self.history {
            (levels.eta, levels.lambda) = (levels.eta / norm, levels.lambda * norm * norm);
        }
    }

    /// Takes on what went wrong in another part that was restored with the same parameters.
    pub(crate) fn absorb(&mut self, other: Self) {
        self.converged &= other.converged;
        self.is_void &= other.is_void;
        warning::merge(&mut self.warnings, other.warnings);
    }

    /// Gives the page of diagnostics the data, the result and the residual.
    pub(super) fn show(&mut self, views: [View; 3]) {
        self.diagnostics.get_or_insert_default().views = views.into();
    }

    pub(super) fn channel(&self) -> Channel {
        Channel { sigma: self.sigma, eta: self.eta, lambda: self.lambda, order: self.order }
    }

    /// One estimate for several frames: that of the frame of median noise, with a list of all and all their warnings.
    pub(crate) fn of_frames(mut frames: Vec<Self>) -> Self {
        if frames.len() <= 1 {
            return frames.pop().unwrap_or_default();
        }
        let own = |frame: &Self| if frame.channels.is_empty() { vec![frame.channel()] } else { frame.channels.clone() };
        let channels = frames.iter().flat_map(own).collect();
        let converged = frames.iter().all(|frame| frame.converged);
        let mut warnings = Vec::new();
        warning::merge(&mut warnings, frames.iter_mut().flat_map(|frame| std::mem::take(&mut frame.warnings)));
        let diagnostics = frames.iter_mut().find_map(|frame| frame.diagnostics.take());
        frames.sort_by(|a, b| a.sigma.total_cmp(&b.sigma));
        Self { channels, converged, warnings, diagnostics, ..frames.swap_remove(frames.len() / 2) }
    }
}
