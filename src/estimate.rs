//! What a task returns.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::array::Image;
use crate::evidence::{Levels, Select};
use crate::findings::{
    BestReport, Diagnostics, JointReport, OutlierCount, PsfReport, SamplingReport, ScanReport, SourcesReason,
    SourcesReport, View,
};
use crate::noise::{NoiseFigures, NoiseModel};
use crate::operator::canvas::Boundary;
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::prior::Prior;
use crate::solver::Ending;
use crate::warning::{self, Warning};

/// A restored image, and how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The result, in the input's units.
    pub image: Image,
    /// What was found from the data.
    pub estimate: Estimate,
    /// Each sample's standard error, if [`Options::uncertainty`] asked for it; NaN where a picture was not
    /// measured. A complex sample has one, which is that of each of its parts.
    pub uncertainty: Option<Image>,
}

/// The levels and the weight that were found, in the image's units. Of several channels or frames, the typical one's.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Estimate {
    /// The prior that was used.
    pub prior: Prior,
    /// Why it was taken, if none was stated and it is not the smooth one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) prior_reason: Option<SourcesReason>,
    /// How it was chosen, under `--best`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) best: Option<BestReport>,
    /// The noise model that was used.
    pub noise: NoiseModel,
    #[serde(flatten)]
    pub(crate) noise_figures: NoiseFigures,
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
    /// Of a volume: how strongly the prior ties neighbouring slices, if 1 is as strongly as neighbouring pixels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub z_weight: Option<f64>,
    /// What helped each other under `--joint`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) joint: Option<JointReport>,
    /// Whether the result was held to u ≥ 0.
    pub nonneg: bool,
    /// How the weight was chosen.
    pub select: Select,
    /// What was taken to lie outside the frame.
    pub boundary: Boundary,
    /// The blur that was undone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) psf: Option<PsfReport>,
    /// That of each channel's first frame, by the channel's number.
    #[serde(skip)]
    pub(crate) kernels: BTreeMap<usize, Kernel>,
    /// Whether the image is a raw Bayer frame, whose four colour planes were restored apart.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) bayer: bool,
    /// Whether the blur was undone in linear light.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) srgb: bool,
    /// The error that was allowed for in the PSF, as a share of the image's standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) psf_error: Option<f64>,
    #[serde(skip)]
    pub(crate) psf_error_is_assumed: bool,
    #[serde(flatten)]
    pub(crate) sources: Option<SourcesReport>,
    /// How Fourier samples were taken.
    #[serde(flatten)]
    pub(crate) sampling: Option<SamplingReport>,
    /// The geometry of a sinogram.
    #[serde(flatten)]
    pub(crate) scan: Option<ScanReport>,
    /// Whether both the choice of the weight and the solve converged.
    pub converged: bool,
    /// Why each of them ended.
    pub(crate) ended: Endings,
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
    /// The share of the pixels that were one constant beside noisy data, and were left as they were.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) empty: Option<f64>,
    /// Of all channels and frames together, if there were any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) outliers: Option<OutlierCount>,
    /// Whether the result was corrected for noise that is clipped at black or white.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) declipped: bool,
    /// How many tiles the image was restored in, if it did not fit in memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tiles: Option<usize>,
    /// Whether there was no measured sample at all.
    #[serde(skip)]
    pub(crate) is_void: bool,
    /// What would probably give a better picture.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) advice: Option<&'static str>,
    /// The time that its frames took to fit their models, summed even if they did so side by side.
    #[serde(skip)]
    pub(crate) fitting: Duration,
    /// That, and the time to solve with them.
    #[serde(skip)]
    pub(crate) restoring: Duration,
}

/// Why the iterations ended. Of several frames, the worst reasons.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Endings {
    /// The search for the weight.
    pub(crate) search: Ending,
    pub(crate) solve: Ending,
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
    /// As [`Estimate::z_weight`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub z_weight: Option<f64>,
    /// The prior that `--best` chose for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) prior: Option<Prior>,
    /// Whether `--best` held it to u ≥ 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) nonneg: Option<bool>,
    /// The blur that was undone in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) psf: Option<PsfReport>,
}

pub(crate) fn whole_if_possible<S: serde::Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if value.fract() == 0.0 { serializer.serialize_u64(*value as u64) } else { serializer.serialize_f64(*value) }
}

impl Estimate {
    /// The rotation axis of a sinogram, in detector pixels from 0.
    pub fn center(&self) -> Option<f64> {
        self.scan.as_ref().map(|scan| scan.center)
    }

    /// That of data with nothing to remove.
    pub(crate) fn untouched(options: &Options, boundary: Boundary) -> Self {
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

    pub(crate) fn set_endings(&mut self, ended: Endings) {
        self.ended = ended;
        self.converged = ended.search.is_converged() && ended.solve.is_converged();
    }

    pub(crate) fn set_psf(&mut self, psf: Option<PsfReport>) {
        self.psf = psf;
        self.channels.iter_mut().for_each(|channel| channel.psf = psf);
    }

    /// Replaces the count, and the warning that goes with it.
    pub(crate) fn set_outliers(&mut self, count: OutlierCount) {
        const CODE: &str = "outliers_kept";
        self.outliers = (count != OutlierCount::default()).then_some(count);
        self.warnings.retain(|warning| warning.code != CODE);
        if count.kept > 0 {
            let message = format!(
                "single samples stand far out of their surroundings, {} in all, and were kept since they may be stars or \
                 beads; if they are hot pixels or cosmic rays, give --outliers remove",
                count.kept
            );
            self.warnings.push(Warning::new(CODE, message));
        }
    }

    /// Gives the page of diagnostics the data and the result, and the residual unless it has one.
    pub(crate) fn show(&mut self, [before, after, residual]: [View; 3]) -> &mut Diagnostics {
        let page = self.diagnostics.get_or_insert_default();
        page.pair = Some([before, after]);
        page.residual.get_or_insert(residual);
        page
    }

    pub(crate) fn solving_share(&self) -> f64 {
        if self.restoring.is_zero() { 1.0 } else { 1.0 - self.fitting.div_duration_f64(self.restoring).min(1.0) }
    }

    pub(crate) fn channel(&self) -> Channel {
        Channel {
            sigma: self.sigma,
            eta: self.eta,
            lambda: self.lambda,
            order: self.order,
            z_weight: self.z_weight,
            prior: self.best.as_ref().map(|_| self.prior),
            nonneg: self.best.as_ref().map(|_| self.nonneg),
            psf: self.psf,
        }
    }

    /// One estimate for frames, tiles, slices or shards: that of the part of median noise, with all their warnings.
    pub(crate) fn merge(mut parts: Vec<Self>, fitted: Fitted) -> Self {
        if parts.len() <= 1 {
            return parts.pop().unwrap_or_default();
        }
        let mut all = Self { is_void: true, converged: true, ..Self::default() };
        let mut outliers = OutlierCount::default();
        for part in &mut parts {
            outliers.removed += part.outliers.map_or(0, |count| count.removed);
            outliers.kept += part.outliers.map_or(0, |count| count.kept);
            all.declipped |= part.declipped;
            if fitted == Fitted::Apart && part.channels.is_empty() {
                all.channels.push(part.channel());
            } else if fitted == Fitted::Apart {
                all.channels.extend(&part.channels);
            }
            for (channel, kernel) in std::mem::take(&mut part.kernels) {
                all.kernels.entry(channel).or_insert(kernel);
            }
            all.converged &= part.converged;
            all.is_void &= part.is_void;
            all.ended.search = all.ended.search.max(part.ended.search);
            all.ended.solve = all.ended.solve.max(part.ended.solve);
            all.fitting += part.fitting;
            all.restoring += part.restoring;
            all.diagnostics = all.diagnostics.or(part.diagnostics.take());
            warning::merge(&mut all.warnings, std::mem::take(&mut part.warnings));
        }
        // A part that is blank says nothing of a model that all share.
        if fitted == Fitted::Together && parts.iter().any(|part| part.sigma > 0.0) {
            parts.retain(|part| part.sigma > 0.0);
        }
        parts.sort_by(|a, b| a.sigma.total_cmp(&b.sigma));
        let typical = parts.swap_remove(parts.len() / 2);
        let Self { converged, is_void, ended, fitting, restoring, diagnostics, warnings, declipped, .. } = all;
        let channels = if fitted == Fitted::Apart { all.channels } else { typical.channels.clone() };
        let mut merged = Self {
            converged,
            is_void,
            ended,
            fitting,
            restoring,
            diagnostics,
            warnings,
            channels,
            declipped,
            kernels: all.kernels,
            ..typical
        };
        merged.set_outliers(outliers);
        merged
    }
}

/// Whether the parts of an image each have a model of their own.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fitted {
    Apart,
    Together,
}

/// Structure in what the fit leaves over. Each task makes the tests that suit it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct ResidualTest {
    /// How far the data's spectrum is from the fitted one, in nats per coefficient; 0 is a perfect fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) misfit: Option<f64>,
    /// The steps across a grid of 8 × 8 blocks over those within them; 1 is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) blockiness: Option<f64>,
    /// In the quietest blocks, the power at middle frequencies over that at the finest; 1 is white.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) noise_slope: Option<f64>,
    /// Of light above a background, the mean deviance of the counts: about 1 if noise is all that is left.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) deviance: Option<f64>,
    /// The correlation between neighbouring residuals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) correlation: Option<f64>,
    /// The squared error in predicting held-out data, over that of a flat image; tested if the fit is nearly exact.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) held_out: Option<f64>,
}
