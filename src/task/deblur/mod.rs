//! Denoises or deblurs one frame. Denoising is the blur that does nothing.

mod canvas;
mod clipping;
mod colour;

mod model;
mod observed;
mod rim;
mod shot;
mod tiles;

use super::choice::Noise;
use super::psf::Blur;
use super::{Boundary, Estimate, NoiseModel, Options, Select};
use crate::array::frame::Frame;
use crate::array::gaps::{self, Ends};
use crate::array::{SampleType, Samples};
use crate::error::{Result, refuse};
use crate::evidence::fit::Held;
use crate::evidence::width;
use crate::solver::Floor;
use crate::warning::Warning;
use canvas::Canvas;
use colour::Mixing;
use model::Model;
use observed::Observed;
pub(crate) use shot::PhotonReport;
use shot::Shot;

/// Fewer samples than this cannot tell noise from signal.
const LEAST_SAMPLES: usize = 24;
/// The noise that so few samples are deblurred for, at unit scale: enough to keep the inverse tame.
const CAUTIOUS_SIGMA: f64 = 0.5;
/// At unit scale, the error of single-precision transforms, and that of a PSF cut off at its edge.
const ARITHMETIC_SIGMA: f64 = 1e-6;
const TRUNCATION_SIGMA: f64 = 1e-4;
/// An unknown width is found from the middle of the frame, up to this many samples along each axis.
const WIDTH_SURVEY_SIDE: usize = 1024;

/// With no `blur`, a Gaussian one is found from the frame.
pub(super) fn restore(
    samples: Samples,
    frame: &Frame,
    stored: SampleType,
    blur: Option<&Blur>,
    options: &Options,
) -> Result<(Samples, Estimate)> {
    let denoising = blur.is_some_and(|blur| blur.kernel.is_identity());
    let original = (denoising && options.lambda == Some(0.0) && !options.nonneg).then(|| samples.clone());
    let mut observed = Observed::new(samples, frame, stored, denoising);
    let found = if blur.is_none() { find_blur(&observed, frame, options) } else { Blur::NONE };
    let blur = blur.unwrap_or(&found);
    let boundary = resolve_boundary(&observed, blur, options)?;
    let mut estimate = match observed.units.scale > 0.0 {
        true => restore_planes(&mut observed, blur, boundary, options),
        false => Estimate::untouched(options, boundary),
    };
    estimate.psf = blur.report.clone();
    estimate.warnings.extend(blur.warnings.iter().cloned());
    estimate.warnings.extend(observed.warnings().into_iter().filter(|_| original.is_none()));
    Ok((original.unwrap_or_else(|| observed.into_samples(options.nonneg)), estimate))
}

fn find_blur(observed: &Observed, frame: &Frame, options: &Options) -> Blur {
    if observed.units.scale == 0.0 {
        return Blur::gaussian([0.0; 3], frame.dimensions, true);
    }
    let middle = crate::array::Grid(frame.grid.0.map(|side| side.min(WIDTH_SURVEY_SIDE)));
    let corner = [0, 1, 2].map(|axis| (frame.grid.0[axis] - middle.0[axis]) / 2);
    let mut plane = frame.grid.crop(observed.lead_plane(), corner, middle);
    gaps::bridge(&mut plane, middle, Ends::Free);
    let held = options
        .sigma
        .filter(|&sigma| sigma > 0.0)
        .map_or(Held::Nothing, |sigma| Held::Sigma(sigma / observed.units.scale));
    let found = width::most_evident(plane, middle, held);
    let mut blur = Blur::gaussian(found.widths, frame.dimensions, true);
    let message = "the search for the blur's width ended at a bound, so the width is not to be trusted: the image is \
                   sharp already, or too small or too noisy to show it; give --psf-sigma a number";
    blur.warnings.extend(found.at_bound.then(|| Warning::new("psf_width_at_bound", message)));
    blur
}

fn resolve_boundary(observed: &Observed, blur: &Blur, options: &Options) -> Result<Boundary> {
    let symmetric = blur.kernel.is_symmetric();
    Ok(match options.boundary {
        Boundary::Auto if options.select == Select::Classic => Boundary::Periodic,
        Boundary::Auto if symmetric && !rim::is_creased(observed.lead_plane(), observed.grid, &blur.kernel) => {
            Boundary::Reflect
        }
        Boundary::Auto => Boundary::Open,
        Boundary::Reflect if !symmetric => {
            refuse!(Options, "--boundary reflect needs a PSF that is symmetric along each axis; use --boundary open")
        }
        chosen => chosen,
    })
}

/// Replaces the observed planes by restored ones.
fn restore_planes(observed: &mut Observed, blur: &Blur, boundary: Boundary, options: &Options) -> Estimate {
    let (grid, scale, denoising) = (observed.grid, observed.units.scale, blur.kernel.is_identity());
    let automatic = options.select == Select::Auto;
    let canvas = Canvas::new(grid, &blur.kernel, boundary, automatic);
    let model = Model::new(&blur.kernel, canvas, options);
    let error_share =
        options.psf_error.unwrap_or(if options.select == Select::Classic { 0.0 } else { blur.usual_error });
    let model_error = if error_share > 0.0 { error_share * observed.deviation() } else { 0.0 };
    let mut zeros = observed.units.levels(0.0);

    let may_choose = automatic && options.sigma.is_none() && options.lambda != Some(0.0);
    let noise_model =
        if options.noise == NoiseModel::Auto && !may_choose { NoiseModel::Gaussian } else { options.noise };
    let shot = Shot::find(&observed.planes, grid, noise_model);
    let trust = shot.as_ref().filter(|_| !denoising).map(|shot| shot.scales(observed.lead_plane()));
    if let Some(shot) = shot.as_ref().filter(|_| denoising) {
        shot.stabilise(&mut observed.planes);
        shot.stabilise(&mut zeros);
    }
    let given = options.sigma.map(|sigma| sigma / scale);
    let known = |plane: usize| given.or_else(|| shot.as_ref()?.sigma(plane));
    let mixing = (zeros.len() == 3 && automatic).then(|| {
        let rotate = !options.nonneg && observed.share_gaps();
        let noise_level = |plane: &[f32]| given.unwrap_or_else(|| model.noise_level(plane));
        Mixing::apply(&mut observed.planes, grid, [0, 1, 2].map(known), rotate, noise_level)
    });
    let too_small = observed.measured() < LEAST_SAMPLES && given.is_none() && automatic;
    let sigma = match &mixing {
        _ if too_small => Some(0.0),
        Some(mixing) => given.or((shot.is_some() || model.shows_noise_in_blocks()).then_some(mixing.sigma)),
        None => {
            known(zeros.len() / 2).or_else(|| automatic.then(|| model.block_noise_level(&observed.planes)).flatten())
        }
    };

    let mut estimate = if denoising && sigma == Some(0.0) && options.lambda.is_none() {
        let mut estimate = Estimate::untouched(options, boundary);
        let message = "no noise was found, so the image is unchanged; give --sigma to smooth it anyway";
        estimate.warnings.extend((given.is_none() && !too_small).then(|| Warning::new("noise_free", message)));
        gaps::bridge(&mut observed.planes, grid, canvas.ends());
        estimate
    } else {
        let least = match (too_small, denoising) {
            (true, _) => CAUTIOUS_SIGMA,
            (_, true) => ARITHMETIC_SIGMA,
            _ => observed.rounding.max(TRUNCATION_SIGMA),
        };
        let scale_levels = |mut levels: Vec<f32>| {
            mixing.iter().for_each(|mixing| mixing.scale_levels(&mut levels));
            levels
        };
        let flux_region = || automatic.then(|| canvas.embed(vec![1.0; grid.len()], 0.0));
        let floor = options.nonneg.then(|| Floor { levels: scale_levels(zeros), flux_region: flux_region() });
        let (data, window) = observed.onto(&canvas, scale_levels, trust);
        let (choice, mut solution) =
            model.solve(data, window, Noise { sigma, least, model_error }, floor.as_ref(), scale);
        observed.planes = canvas.extract(std::mem::take(&mut solution.image));
        Estimate::new(options, boundary, choice, &solution, scale)
    };

    if too_small {
        let message = format!("{} samples are too few to find the noise level from; give --sigma", observed.measured());
        estimate.warnings.push(Warning::new("too_small", message));
    }
    if let Some(mixing) = mixing {
        mixing.undo(&mut observed.planes);
        mixing.describe(&mut estimate, options.sigma);
    }
    if let Some(shot) = shot {
        (estimate.noise, estimate.photons) = (NoiseModel::Poisson, Some(shot.report(scale, &observed.units.offsets)));
        if denoising {
            shot.unstabilise(&mut observed.planes, observed.gaps > 0);
        }
    } else if noise_model == NoiseModel::Poisson {
        let message = "the noise does not grow with the brightness, or the image is too small to show it, so it was taken as Gaussian";
        estimate.warnings.push(Warning::new("not_poisson", message));
    }
    estimate
}
