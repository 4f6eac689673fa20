//! Finds the model of a sample of problems: the noise, the Tikhonov weight and the prior's own.

use super::residual::PictureTests;
use super::whitening::Whitening;
use super::{Layout, Problem, model_error, noise_level};
use crate::array::Planes;
use crate::control::Progress;
use crate::error::Result;
use crate::evidence::block::Blocks;
use crate::evidence::{self, Choice, Levels, NoiseLevel, Request, Select};
use crate::noise::NoiseModel;
use crate::noise::spectrum::Spectrum;
use crate::options::Options;
use crate::prior::{self, Fitted};
use crate::solver::{LeastSquares, Solved};

/// Fewer samples of a picture than this cannot tell noise from signal.
const LEAST_SAMPLES: usize = 24;
/// The noise that so few samples are deblurred for, at unit scale: enough to keep the inverse tame.
const CAUTIOUS_SIGMA: f64 = 0.5;
/// At unit scale, the error of single-precision transforms, and that of a PSF cut off at its edge.
pub(crate) const ARITHMETIC_SIGMA: f64 = 1e-6;
const TRUNCATION_SIGMA: f64 = 1e-4;
/// At unit scale this much noise drowns any signal, and the square of much more would overflow.
const DROWNING_SIGMA: f64 = 1e3;

/// A camera's noise is stronger in busy parts than in the quiet ones that show its spectrum, and deblurring amplifies
/// what is not allowed for. This factor gains half a decibel.
const DEBLURRING_MARGIN: f64 = 1.25;

/// The noise and the weights, as plain numbers at unit scale.
pub(crate) struct Model {
    pub(super) request: Request,
    /// The noise model that was looked for.
    pub(super) sought: NoiseModel,
    pub(super) whitening: Whitening,
    /// `None` if there is nothing to remove.
    pub(super) regularisation: Option<Regularisation>,
    /// How many samples there were, if they were too few to find the noise from.
    pub(super) too_few_samples: Option<usize>,
    /// As a share of the data's standard deviation, if none was stated and the data call for one.
    pub(super) assumed_psf_error: Option<f64>,
    pub(super) picture_tests: PictureTests,
    /// Of a volume.
    pub(super) z_weight: Option<f64>,
    /// Whether the prior has a weight of its own.
    pub(super) has_weight: bool,
    /// Whether to give each sample's variance.
    pub(super) has_variances: bool,
}

pub(super) struct Regularisation {
    pub(super) choice: Choice,
    pub(super) prior: Box<dyn Fitted>,
}

impl Regularisation {
    /// The image of other data than it was fitted to.
    pub(super) fn solve(&self, problem: &LeastSquares<'_>, request: &Request, progress: &Progress) -> Vec<f32> {
        let smooth = evidence::solve_tikhonov(problem, &self.choice, request, &progress.part(0.0));
        self.prior.solve(problem, smooth, progress).image
    }
}

/// The work on one of the sample that [`apply`](super::apply) need not do again.
pub(crate) struct WarmStart<'a> {
    pub(super) whitened: LeastSquares<'a>,
    pub(super) smooth: Solved,
}

/// A sample with its noise found and made white: all that does not depend on the prior.
pub(super) struct Whitened<'a> {
    sought: NoiseModel,
    pub(super) whitening: Whitening,
    picture_tests: PictureTests,
    pub(super) noise: NoiseLevel,
    /// Empty if there is nothing to remove.
    pub(super) parts: Vec<LeastSquares<'a>>,
    too_few_samples: Option<usize>,
    assumed_psf_error: Option<f64>,
    /// That which suits the smooth prior, of a volume for which none was stated.
    smooth_z_weight: Option<f64>,
}

impl<'a> Whitened<'a> {
    pub(super) fn new(sample: &[Problem<'a>], options: &Options, progress: &Progress) -> Self {
        let first = &sample[0];
        let request = request(first, options);
        let is_picture = first.canvas().is_some();
        let is_automatic = request.select == Select::Auto;
        let sought = sought_noise(first, &request, options);

        let (mut whitening, picture_tests) =
            rayon::join(|| Whitening::find(sample, sought, &request, options.nonneg), || PictureTests::of(sample));
        if first.planes().count() == 3 && (is_automatic || whitening.spectrum.is_some()) {
            whitening.fit_mixing(sample, request.sigma);
        }
        let measured: usize = sample.iter().map(Problem::measured).sum();
        let is_too_small = is_picture && measured < LEAST_SAMPLES && request.sigma.is_none() && is_automatic;
        let mut noise = known_noise(sample, &whitening, &request, options);
        if is_too_small {
            noise = NoiseLevel { sigma: Some(0.0), least: CAUTIOUS_SIGMA, ..noise };
        }
        let mut whitened = Self {
            sought,
            whitening,
            picture_tests,
            noise,
            parts: Vec::new(),
            too_few_samples: is_too_small.then_some(measured),
            assumed_psf_error: None,
            smooth_z_weight: None,
        };
        let is_clean = first.operator.is_identity() && noise.sigma == Some(0.0) && request.weight.is_none();
        let is_blank = !is_picture
            && sample.iter().all(|problem| problem.data.iter().all(|&value| value == 0.0 || value.is_nan()));
        if !is_clean && !is_blank {
            whitened.parts = sample.iter().map(|problem| whitened.whitening.whiten(problem)).collect();
            whitened.measure_parts(first, &request, options, progress);
        }
        whitened
    }

    /// Finds what only shows in the whitened data.
    fn measure_parts(&mut self, first: &Problem<'_>, request: &Request, options: &Options, progress: &Progress) {
        let Self { parts, noise, .. } = self;
        // Under a law the noise of an image changes at its edges, so its blocks do not show one level.
        let has_even_noise = self.whitening.law.is_none() && matches!(first.layout, Layout::Unordered);
        if request.select == Select::Auto && noise.sigma.is_none() && has_even_noise {
            noise.sigma = noise_level::of_local_operator(&parts[0], progress);
        }
        if noise.model_error > 0.0 && options.psf_error.is_none() {
            if first.noise.is_surely_inexact || model_error::is_present(parts, noise, request, &progress.part(0.0)) {
                self.assumed_psf_error = Some(first.noise.usual_model_error);
            } else {
                noise.model_error = 0.0;
            }
        }
        if first.operator.grid().is_volume() && options.stated_z_weight().is_none() {
            self.smooth_z_weight = Some(evidence::z_weight::find(parts, noise, request, &progress.part(0.0)));
        }
    }

    /// Of a volume, for the prior of these `options`.
    pub(super) fn z_weight(&self, options: &Options) -> Option<f64> {
        let operator = &self.parts.first().filter(|part| part.operator.grid().is_volume())?.operator;
        match self.smooth_z_weight {
            Some(weight) if options.prior.kind().power == Some(1) => Some(prior::variation::z_weight(weight, operator)),
            found => found.or(options.stated_z_weight()),
        }
    }
}

/// The problems of `sample` have the same units, and operators of one kind. Each gets a warm start, if it needs one.
pub(super) fn fit<'a>(
    sample: &[Problem<'a>],
    fit_prior: prior::Fit,
    options: &Options,
    progress: &Progress,
) -> Result<(Model, Vec<WarmStart<'a>>)> {
    let request = request(&sample[0], options);
    let whitened = Whitened::new(sample, options, progress);
    let z_weight = whitened.z_weight(options);
    let Whitened { sought, whitening, picture_tests, noise, parts, too_few_samples, assumed_psf_error, .. } = whitened;
    let mut regularisation = None;
    let mut warm_starts = Vec::new();
    if !parts.is_empty() {
        let parts: Vec<_> = parts.into_iter().map(|part| part.with_z_weight(z_weight.unwrap_or(1.0))).collect();
        let (mut fitted, starts) = regularise(&parts, &noise, &request, fit_prior, progress);
        if request.sigma.is_none() {
            separate_model_error(sample, &mut fitted.choice);
        }
        regularisation = Some(fitted);
        warm_starts.extend(parts.into_iter().zip(starts).map(|(whitened, smooth)| WarmStart { whitened, smooth }));
    }
    progress.refuse_if_cancelled()?;
    progress.reach(1.0);
    let model = Model {
        request,
        sought,
        whitening,
        regularisation,
        too_few_samples,
        assumed_psf_error,
        picture_tests,
        z_weight,
        has_weight: options.prior.kind().power.is_some(),
        has_variances: options.uncertainty,
    };
    Ok((model, warm_starts))
}

pub(super) fn sought_noise(problem: &Problem<'_>, request: &Request, options: &Options) -> NoiseModel {
    let is_free = request.select == Select::Auto && request.sigma.is_none() && request.weight != Some(0.0);
    match options.noise {
        NoiseModel::Auto if !is_free || problem.canvas().is_none() => NoiseModel::Gaussian,
        model => model,
    }
}

/// The weights, and the Tikhonov solution of each part.
pub(super) fn regularise(
    parts: &[LeastSquares<'_>],
    noise: &NoiseLevel,
    request: &Request,
    fit_prior: prior::Fit,
    progress: &Progress,
) -> (Regularisation, Vec<Solved>) {
    let tikhonov_share = if request.is_quadratic { 1.0 } else { 0.3 };
    let (mut choice, starts) = evidence::fit_tikhonov(parts, noise, request, &progress.part(tikhonov_share));
    let sample = prior::Sample { parts, starts: &starts, choice: &choice, noise, request };
    let prior = fit_prior(&sample, &progress.part(1.0 - tikhonov_share));
    if let Some(search) = prior.search()
        && !choice.sigma_is_trusted
    {
        // Only the smooth fit vouched for the noise level, and the sharper one leaves a truer residual.
        choice.sensor_sigma = search.sigma;
        choice.levels =
            Levels { sigma: search.sigma, lambda: (search.sigma / choice.levels.eta).powi(2), ..choice.levels };
    }
    (Regularisation { choice, prior }, starts)
}

/// A detector sees a scene that does not consist of pixels, so the residual holds their error as well as the noise.
/// Its readings are a picture, whose quiet blocks show the noise alone.
fn separate_model_error(sample: &[Problem<'_>], choice: &mut Choice) {
    /// A detector's blur hides some of its noise from the blocks, but not this much.
    const CLEAR_EXCESS: f64 = 1.5;
    if !matches!(sample[0].layout, Layout::Detector(_)) {
        return;
    }
    let planes: Vec<Planes<'_>> = sample.iter().map(Problem::planes).collect();
    if let Some(sigma) = Blocks::cut(&planes, false).map(|blocks| blocks.noise_level(None))
        && choice.sensor_sigma > CLEAR_EXCESS * sigma
    {
        choice.sensor_sigma = sigma;
    }
}

/// What a weight at unit scale is multiplied by to be that of the problem as it was given, for a penalty ‖Tu‖ᵖₚ.
pub(super) fn weight_unit(problem: &Problem<'_>, power: i32) -> f64 {
    problem.units.scale.powi(2 - power) * problem.norm().powi(power)
}

/// The options at unit scale.
pub(super) fn request(problem: &Problem<'_>, options: &Options) -> Request {
    let power = options.prior.kind().power;
    Request {
        select: options.select,
        is_quadratic: power == Some(2),
        sigma: options.sigma.map(|sigma| (sigma / problem.units.scale).min(DROWNING_SIGMA)),
        weight: options.lambda.map(|lambda| lambda / weight_unit(problem, power.unwrap_or(2))),
        strength: options.strength,
        order: options.order,
        has_real_order: options.has_real_order(),
        differences: options.differences(),
        first_lambda: options.lambda0 / weight_unit(problem, 2),
        least_lambda: if options.select == Select::Auto { problem.least_lambda } else { 0.0 },
        variation_share: if options.select == Select::Auto { problem.variation_share } else { 1.0 },
        limits: options.limits(),
        probes: options.probes,
        seed: options.seed,
        takes_time: options.best,
        diagnose: options.diagnose,
    }
}

/// What is known of the level of the whitened noise before the weight is sought.
fn known_noise(sample: &[Problem<'_>], whitening: &Whitening, request: &Request, options: &Options) -> NoiseLevel {
    let first = &sample[0];
    let found = || {
        if let Some(mixing) = &whitening.mixing {
            return (whitening.law.is_some() || noise_level::shows_in_blocks(first)).then_some(mixing.sigma);
        }
        // The weights of other data are only roughly those of the law, so the evidence finds their level.
        if let Some(law) = whitening.law()
            && first.canvas().is_some()
        {
            return law.sigma(first.planes().count() / 2);
        }
        if request.select != Select::Auto {
            return None;
        }
        let planes: Vec<Planes<'_>> = sample.iter().map(Problem::planes).collect();
        first.noise.sigma.or_else(|| noise_level::of_pictures(sample, &planes))
    };
    let margin = if first.operator.is_identity() { 1.0 } else { DEBLURRING_MARGIN };
    let level = |spectrum: &Spectrum| whitening.mixing.as_ref().map_or_else(|| spectrum.level(), |mixing| mixing.sigma);
    let of_spectrum = whitening.spectrum.as_ref().map(|spectrum| margin * level(spectrum));
    let is_blurred_picture = first.canvas().is_some() && !first.operator.is_identity();
    let usual_error = if request.select == Select::Classic { 0.0 } else { first.noise.usual_model_error };
    let error_share = if first.canvas().is_some() { options.psf_error.unwrap_or(usual_error) } else { usual_error };
    NoiseLevel {
        sigma: of_spectrum.or(request.sigma).or_else(found),
        least: if is_blurred_picture { first.noise.rounding.max(TRUNCATION_SIGMA) } else { ARITHMETIC_SIGMA },
        at_most: first.noise.at_most,
        model_error: if error_share > 0.0 { (error_share * deviation(sample)).min(DROWNING_SIGMA) } else { 0.0 },
        unexplained: first.noise.unexplained,
        detector_stride: match first.layout {
            Layout::Detector(grid) => Some(if grid.is_volume() { grid.width() } else { 1 }),
            _ => None,
        },
        is_correlated: of_spectrum.is_some(),
    }
}

/// The root mean square of the measured data, which for a picture is their standard deviation.
fn deviation(sample: &[Problem<'_>]) -> f64 {
    let measured = sample.iter().flat_map(|problem| problem.data.iter()).filter(|value| !value.is_nan());
    let squares: f64 = measured.map(|value| f64::from(value * value)).sum();
    let count: usize = sample.iter().map(|problem| problem.data.len() - problem.gaps).sum();
    (squares / count.max(1) as f64).sqrt()
}
