//! Denoises or deblurs one frame. Denoising is the blur that does nothing.

use super::choice::{Choice, Smoothing, Spectra};
use super::colour::Mixing;
use super::psf::Blur;
use super::sharpen::{Problem, Solution, variation_weight};
use super::{Boundary, Channel, Estimate, Options, Prior, Select, tiles};
use crate::array::frame::Frame;
use crate::array::units::Units;
use crate::array::{Grid, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::evidence::block::Blocks;
use crate::evidence::fit::{self, Held};
use crate::evidence::refine::{Emphasis, Refined, Search, Trial};
use crate::evidence::terms::{self, Detail};
use crate::operator::Operator;
use crate::operator::blur::blur;
use crate::operator::diagonal::{Diagonal, reciprocal};
use crate::operator::penalty::{Damping, Roughness};
use crate::operator::psf::Kernel;
use crate::solver::{Floor, Outcome};
use crate::transform::Edge;
use crate::warning::Warning;

/// Fewer samples than this cannot tell noise from signal.
const LEAST_SAMPLES: usize = 24;
/// The noise that so few samples are deblurred for, at unit scale: enough to keep the inverse tame.
const CAUTIOUS_SIGMA: f64 = 0.5;
/// Single-precision transforms leave about this much noise at unit scale.
const ARITHMETIC_SIGMA: f64 = 1e-6;
/// When the blur passes less than this power at most frequencies, the spectrum shows the noise plainly.
const ERASED_GAIN: f32 = 0.01;
/// The risk is weighed by an inverse this many times more cautious than the ℓ2 solution's, or its estimate is noisy.
const EMPHASIS_DAMPING: f32 = 10.0;
/// The share of the work that finding the ℓ1 weight takes, for the progress bar.
const REFINING_SHARE: f64 = 0.3;

pub(super) fn restore(
    samples: Samples,
    frame: &Frame,
    stored: SampleType,
    psf: &Blur,
    options: &Options,
) -> Result<(Samples, Estimate)> {
    let (grid, planes) = (frame.grid, frame.starts.len());
    let boundary = match options.boundary {
        Boundary::Auto if options.select == Select::Classic => Boundary::Periodic,
        Boundary::Auto => Boundary::Reflect,
        chosen => chosen,
    };
    let denoising = psf.kernel.is_identity();
    let original = (denoising && options.lambda == Some(0.0) && !options.nonneg).then(|| samples.clone());
    let (units, mut data) = Units::centred(samples, planes);
    if units.missing > 0 {
        refuse!(Data, "{} samples are not finite numbers", units.missing);
    }
    let floor = if options.nonneg { 0.0 } else { f64::NEG_INFINITY };
    if units.scale == 0.0 {
        let estimate = Estimate { psf: psf.report.clone(), ..Estimate::untouched(options, boundary) };
        return Ok((units.restore(data, floor), estimate));
    }
    let edge = if boundary == Boundary::Periodic { Edge::Wrap } else { Edge::Mirror };
    let model = Model { kernel: &psf.kernel, operator: blur(&psf.kernel, grid, edge), options };

    let given_sigma = options.sigma.map(|sigma| sigma / units.scale);
    let automatic = options.select == Select::Auto;
    let mixing = (planes == 3 && automatic).then(|| {
        let noise_level = |plane: &[f32]| given_sigma.unwrap_or_else(|| model.noise_level(plane));
        Mixing::apply(&mut data, grid, !options.nonneg, noise_level)
    });
    let too_small = grid.len() < LEAST_SAMPLES && given_sigma.is_none() && automatic;
    let sigma = match &mixing {
        _ if too_small => Some(0.0),
        Some(mixing) => Some(mixing.sigma),
        None => given_sigma.or_else(|| automatic.then(|| model.block_noise_level(&data)).flatten()),
    };
    let mut estimate = if denoising && sigma == Some(0.0) && options.lambda.is_none() {
        let mut estimate = Estimate::untouched(options, boundary);
        let message = "no noise was found, so the image is unchanged; give --sigma to smooth it anyway";
        estimate.warnings.extend((given_sigma.is_none() && !too_small).then(|| Warning::new("noise_free", message)));
        estimate
    } else {
        let rounding = if stored.range().is_some() && !denoising { 12f64.sqrt().recip() / units.scale } else { 0.0 };
        let least_sigma = if too_small { CAUTIOUS_SIGMA } else { rounding.max(ARITHMETIC_SIGMA) };
        let bound = options.nonneg.then(|| {
            let mut levels = units.zeros();
            mixing.iter().for_each(|mixing| mixing.scale_levels(&mut levels));
            Floor { levels, flux_region: automatic.then(|| vec![1.0; grid.len()]) }
        });
        let (choice, solution) = model.solve(data, sigma, least_sigma, bound.as_ref(), units.scale);
        let estimate = Estimate::new(options, boundary, choice, &solution, units.scale);
        data = solution.image;
        estimate
    };
    if too_small {
        let message = format!("{} samples are too few to find the noise level from; give --sigma", grid.len());
        estimate.warnings.push(Warning::new("too_small", message));
    }
    if let Some(mixing) = mixing {
        mixing.undo(&mut data);
        let sigmas = mixing.channel_sigmas.map(|sigma| options.sigma.unwrap_or(sigma * units.scale));
        estimate.channels = sigmas.map(|sigma| Channel { sigma, ..estimate.channel() }).into();
    }
    estimate.psf = psf.report.clone();
    Ok((original.unwrap_or_else(|| units.restore(data, floor)), estimate))
}

struct Model<'a> {
    kernel: &'a Kernel,
    operator: Diagonal,
    options: &'a Options,
}

impl Model<'_> {
    fn grid(&self) -> Grid {
        self.operator.basis().grid()
    }

    fn noise_level(&self, plane: &[f32]) -> f64 {
        self.block_noise_level(plane).unwrap_or_else(|| {
            let spectrum = self.operator.basis().spectrum_of(plane.to_vec());
            let symbol = Roughness::Isotropic(1.0).symbol(self.operator.basis());
            let terms = terms::list(&self.operator, &spectrum, &symbol, Detail::Pooled);
            fit::with_exponent(&terms, Held::Nothing).levels.sigma
        })
    }

    /// By block evidence, unless the blur is strong enough for the spectrum to do better.
    fn block_noise_level(&self, plane: &[f32]) -> Option<f64> {
        let spectrum = self.operator.basis().spectrum_grid();
        let (mut gains, mut erased, mut seen) = (vec![0.0; spectrum.width()], 0, 0);
        for row in (0..spectrum.rows()).step_by((spectrum.rows() / 64) | 1) {
            self.operator.fill_gain(row, &mut gains);
            erased += gains.iter().filter(|&&gain| gain < ERASED_GAIN).count();
            seen += gains.len();
        }
        (2 * erased < seen)
            .then(|| Blocks::cut(plane, self.grid()))
            .flatten()
            .map(|blocks| blocks.noise_level(self.kernel))
    }

    fn solve(
        &self,
        data: Vec<f32>,
        sigma: Option<f64>,
        least_sigma: f64,
        floor: Option<&Floor>,
        scale: f64,
    ) -> (Choice, Solution) {
        let (basis, options) = (self.operator.basis(), self.options);
        let planes = data.len() / self.grid().len();
        let kept = if options.prior != Prior::L2 || options.nonneg { data.clone() } else { Vec::new() };
        let spectrum = basis.spectrum_of(data);
        let terms = |plane: usize, roughness: Roughness, detail: Detail| {
            let len = basis.spectrum_grid().len();
            terms::list(&self.operator, &spectrum[plane * len..][..len], &roughness.symbol(basis), detail)
        };
        let blurred = !self.kernel.is_identity();
        let choice = Spectra { terms: &terms, planes, sigma, least_sigma, model_error: 0.0, blurred }.choose(options);
        let started = std::time::Instant::now();
        let image = smooth(&self.operator, spectrum, &choice.smooth);
        let smooth = Solution { image, weight: choice.smooth.lambda, outcome: Outcome::EXACT, took: started.elapsed() };
        let problem = Problem { operator: &self.operator, data: &kept, floor };
        let weight = (options.prior == Prior::L1).then(|| {
            variation_weight(&choice, options, scale, |search, start| {
                self.refine(problem, &smooth.image, &choice.smooth, search, start)
            })
        });
        options.progress.reach(REFINING_SHARE);
        let solution = problem.solve(smooth, weight, &choice, options, &options.progress.part(1.0 - REFINING_SHARE));
        (choice, solution)
    }

    fn refine(
        &self,
        problem: Problem<'_>,
        start: &[f32],
        smoothing: &Smoothing,
        search: Search<'_>,
        weight: f64,
    ) -> Refined {
        let grid = self.grid();
        let progress = self.options.progress.part(REFINING_SHARE);
        let floor = problem.floor.map(|floor| Floor { levels: floor.levels.clone(), flux_region: None });
        let trial = |operator, data, start| Trial {
            operator,
            data,
            start,
            measured: None,
            emphasis: None,
            floor: floor.as_ref(),
        };
        let Some((tile, corners)) = tiles::representative(start, grid, self.kernel.reach()) else {
            let emphasis = self.emphasis(&self.operator, smoothing);
            return search.run(&[Trial { emphasis, ..trial(&self.operator, problem.data, start) }], weight, &progress);
        };
        let operator = blur(self.kernel, tile, Edge::Mirror);
        let crops: Vec<_> =
            corners.iter().map(|&corner| [problem.data, start].map(|all| grid.crop(all, corner, tile))).collect();
        let trials: Vec<Trial<'_>> = (crops.iter())
            .map(|[data, start]| Trial {
                emphasis: self.emphasis(&operator, smoothing),
                ..trial(&operator, data, start)
            })
            .collect();
        search.run(&trials, weight, &progress)
    }

    /// Errors of the image show only faintly in blurred data, so the risk is weighed by a regularised inverse.
    fn emphasis<'a>(&self, operator: &'a Diagonal, smoothing: &Smoothing) -> Option<Emphasis<'a>> {
        if self.kernel.is_identity() || self.options.select != Select::Auto {
            return None;
        }
        let symbol = smoothing.roughness.symbol(operator.basis());
        let weights: Vec<f32> = smoothing.weights().iter().map(|weight| weight * EMPHASIS_DAMPING).collect();
        Some(Box::new(move |data| {
            let inverse_gain = |gain: f32, damped: f32| gain * reciprocal(gain + damped) * reciprocal(gain + damped);
            operator.filter(data, &mut Vec::new(), &Damping::new(&symbol, &weights), inverse_gain);
        }))
    }
}

fn smooth(operator: &Diagonal, spectrum: Vec<f32>, smoothing: &Smoothing) -> Vec<f32> {
    operator.smooth(spectrum, &Damping::new(&smoothing.roughness.symbol(operator.basis()), &smoothing.weights()))
}
