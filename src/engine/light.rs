//! Fits, applies and describes the prior that has a likelihood of its own. Each plane is restored apart.

use super::check::{MOST_DEVIANCE, search_warning, solve_warning};
use super::{Problem, Restoration, bootstrap, diagnostics};
use crate::array::Planes;
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::estimate::{Endings, Estimate, Fitted};
use crate::evidence::Levels;
use crate::findings::SourcesReport;
use crate::noise::camera::Camera;
use crate::noise::{self, NoiseFigures, NoiseModel};
use crate::operator::canvas::Boundary;
use crate::options::Options;
use crate::prior::sources::{Exposure, Given, Light, Solution, Start};
use crate::solver::Ending;
use crate::warning::Warning;

/// The clipped samples of one plane, counted within it.
fn clipped(problem: &Problem<'_>, plane: usize) -> (Vec<usize>, f32) {
    let len = problem.planes().grid.len();
    let Some(clipped) = &problem.clipped else { return (Vec::new(), 0.0) };
    (
        clipped.indices.iter().filter(|&index| index / len == plane).map(|index| index % len).collect(),
        clipped.ceilings[plane],
    )
}

pub(super) fn fit(
    sample: &[Problem<'_>],
    options: &Options,
    progress: &Progress,
) -> Result<(Vec<Light>, Vec<Option<Start>>)> {
    let first = &sample[0];
    let Some(psf) = first.operator.kernel() else { refuse!(Options, "`Prior::Sources` is for denoise and deconv") };
    let planes = first.planes().count();
    let of_plane = |plane: usize| {
        let parts: Vec<Planes<'_>> = sample.iter().map(|problem| problem.planes().plane(plane)).collect();
        let Some(mut camera) = Camera::of(&parts) else {
            refuse!(
                Data,
                "`Prior::Sources` needs 10 measured samples in a row to find the noise from; use `Prior::L1`"
            );
        };
        if options.noise == NoiseModel::Gaussian || options.sigma.is_some() {
            let stated = options.sigma.map(|sigma| (sigma / first.units.scale).powi(2));
            camera = Camera { gain: None, floor: stated.unwrap_or(camera.floored_variance(0.0)), ..camera };
        }
        camera.floor = camera.floor.max(super::ARITHMETIC_SIGMA.powi(2));
        let is_stated = options.noise == NoiseModel::Correlated;
        let may_be_correlated = is_stated || (options.noise == NoiseModel::Auto && options.sigma.is_none());
        let spectrum = may_be_correlated.then(|| noise::spectrum_of(&parts, is_stated)).flatten();
        let given = Given {
            camera,
            correlated_variance: spectrum.map(|spectrum| {
                spectrum.with_sigma(options.sigma.map(|sigma| sigma / first.units.scale)).level().powi(2)
            }),
            psf_error: options.psf_error,
            least: if options.nonneg { first.units.in_each_plane(0.0)[plane] } else { f32::NEG_INFINITY },
            weight: options.lambda,
            z_weight: options.stated_z_weight(),
            strength: options.strength,
            limits: options.limits(),
            seed: options.seed,
        };
        let clipped: Vec<_> = sample.iter().map(|problem| clipped(problem, plane)).collect();
        let exposures: Vec<Exposure<'_>> = parts
            .iter()
            .zip(&clipped)
            .map(|(&plane, (indices, ceiling))| Exposure { plane, clipped: (indices, *ceiling) })
            .collect();
        Ok(Light::fit(&exposures, psf, given, &progress.part(1.0 / planes as f64)))
    };
    let fitted = (0..planes).map(of_plane).collect::<Result<_>>()?;
    progress.refuse_if_cancelled()?;
    Ok(fitted)
}

pub(super) fn restore(
    problem: &Problem<'_>,
    lights: &[Light],
    mut starts: Vec<Option<Start>>,
    options: &Options,
    progress: &Progress,
) -> Result<Restoration> {
    let (mut image, mut variances, mut predicted) = (Vec::new(), Vec::new(), Vec::new());
    let mut estimates = Vec::new();
    for (plane, light) in lights.iter().enumerate() {
        let (indices, ceiling) = clipped(problem, plane);
        let exposure = Exposure { plane: problem.planes().plane(plane), clipped: (&indices, ceiling) };
        let start = starts.get_mut(plane).and_then(Option::take);
        let progress = progress.part(1.0 / lights.len() as f64);
        let share = bootstrap::solving_share(options.uncertainty);
        let solution = light.solve(exposure, start, options.uncertainty || options.diagnose, &progress.part(share));
        if options.uncertainty {
            variances.extend(bootstrap::of_light(light, exposure, &solution, &progress.part(1.0 - share)));
        }
        progress.refuse_if_cancelled()?;
        estimates.push(describe(problem, plane, light, &solution, options));
        image.extend(solution.image);
        predicted.extend(solution.predicted.unwrap_or_default());
    }
    let mut estimate = Estimate::merge(estimates, Fitted::Apart);
    if options.diagnose {
        estimate.diagnostics = Some(Box::new(diagnostics::of_light(problem, &lights[0], predicted)));
    }
    let standard_errors = options.uncertainty.then(|| problem.standard_errors(variances));
    Ok(Restoration { image, standard_errors, back_projections: None, estimate })
}

/// The data that the restoration of `problem` explains, in its gaps too.
pub(super) fn predict(problem: &Problem<'_>, lights: &[Light], progress: &Progress) -> Vec<f32> {
    let of_plane = |(plane, light): (usize, &Light)| {
        let exposure = Exposure { plane: problem.planes().plane(plane), clipped: (&[], 0.0) };
        light.solve(exposure, None, true, progress).predicted.unwrap_or_default()
    };
    lights.iter().enumerate().flat_map(of_plane).collect()
}

fn describe(
    problem: &Problem<'_>,
    plane: usize,
    light: &Light,
    &Solution { deviance, dark, outcome, .. }: &Solution,
    options: &Options,
) -> Estimate {
    let (scale, offset) = (problem.units.scale, problem.units.offsets[plane]);
    let Given { camera, correlated_variance, .. } = light.given;
    let mut estimate = Estimate::untouched(options, Boundary::Open);
    estimate.sigma = options.sigma.unwrap_or(camera.floored_variance(0.0).sqrt() * scale);
    // The root of the light is in units of its own noise, so the weight is the inverse of its gradient's variance.
    let levels = |weight: f64| Levels { sigma: estimate.sigma, eta: estimate.sigma / weight.sqrt(), lambda: weight };
    let history: Vec<Levels> = light.tried.iter().map(|&(weight, _)| levels(weight)).collect();
    estimate.eta = if light.weight > 0.0 { levels(light.weight).eta } else { 0.0 };
    (estimate.lambda, estimate.lambda_l2) = (light.weight, light.weight);
    (estimate.iterations, estimate.history) = (history.len(), history);
    estimate.z_weight = light.z_weight;
    estimate.solver_iterations = outcome.iterations;
    estimate.model_error = light.model_error * scale;
    estimate.set_endings(Endings { search: light.ending, solve: outcome.ending });
    if let Some(gain) = camera.gain {
        estimate.noise = NoiseModel::Poisson;
        estimate.noise_figures =
            NoiseFigures::of_photons(gain * scale, camera.variance(-offset / scale) * scale * scale);
    }
    if correlated_variance.is_some() {
        estimate.noise = NoiseModel::Correlated;
    }
    estimate.sources =
        Some(SourcesReport { background: offset + scale * light.background, resolution: light.resolution });
    estimate.residual.deviance = Some(deviance);

    // Noise-free data want no weight, and an empty sky any.
    let is_at_bound = matches!(light.ending, Ending::LowerBound | Ending::UpperBound);
    estimate
        .warnings
        .extend([search_warning(light.ending).filter(|_| !is_at_bound), solve_warning(outcome)].into_iter().flatten());
    if deviance > MOST_DEVIANCE && options.lambda.is_none() && options.strength <= 1.0 {
        let cause = if problem.operator.is_identity() {
            "the noise is probably stronger than was thought"
        } else {
            "the PSF is probably too wide or of another shape"
        };
        let message = format!(
            "the result leaves {deviance:.1} times the misfit that the noise explains; {cause}, or the scene has dark \
             objects, which --l1 allows"
        );
        estimate.warnings.push(Warning::new("poor_fit", message));
    } else if dark > 0 {
        let message = format!(
            "samples that are clearly darker than the background were raised to it, {dark} in all; if they are objects \
             and not faults of the detector, --l1 keeps them"
        );
        estimate.warnings.push(Warning::new("below_background", message));
    }
    estimate
}
