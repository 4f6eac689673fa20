//! Denoises or deblurs one frame. Denoising is the blur that does nothing.

mod canvas;
mod clipping;
mod colour;

mod model;
mod observed;
mod rim;
mod shot;
mod signs;
mod tiles;
mod uncertainty;

use std::sync::OnceLock;

use super::choice::{Choice, Noise};
use super::diagnosis::View;
use super::options::DROWNING_SIGMA;
use super::psf::Blur;
use super::sharpen::Weight;
use super::{Boundary, Estimate, NoiseModel, Options, Select};
use crate::array::frame::Frame;
use crate::array::gaps::{self, Ends};
use crate::array::units::Units;
use crate::array::{Grid, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::evidence::fit::Held;
use crate::evidence::width;
use crate::operator::Operator;
use crate::operator::blur::blur;
use crate::operator::psf::Kernel;
use crate::solver::Floor;
use crate::transform::Edge;
use crate::warning::Warning;
use canvas::Canvas;
use colour::Mixing;
use model::Model;
use observed::Observed;
pub(crate) use shot::PhotonReport;
use shot::Shot;
use signs::Signs;

/// Fewer samples than this cannot tell noise from signal.
const LEAST_SAMPLES: usize = 24;
/// The noise that so few samples are deblurred for, at unit scale: enough to keep the inverse tame.
const CAUTIOUS_SIGMA: f64 = 0.5;
/// At unit scale, the error of single-precision transforms, and that of a PSF cut off at its edge.
const ARITHMETIC_SIGMA: f64 = 1e-6;
const TRUNCATION_SIGMA: f64 = 1e-4;
/// An unknown width is found from the middle of the frame, up to this many samples along each axis.
const WIDTH_SURVEY_SIDE: usize = 1024;

/// What has been found for a frame. A new one is filled in on the way; the tiles of a large image share one, and so
/// are all restored with the parameters of the first.
#[derive(Default)]
pub(super) struct Recipe {
    units: OnceLock<Units>,
    blur: OnceLock<Blur>,
    boundary: OnceLock<Boundary>,
    signs: OnceLock<Signs>,
    shot: OnceLock<Option<Shot>>,
    mixing: OnceLock<Mixing>,
    noise: OnceLock<Noise>,
    choice: OnceLock<Choice>,
    weight: OnceLock<Option<Weight>>,
}

/// One frame to restore.
pub(super) struct Job<'a> {
    pub(super) frame: &'a Frame,
    pub(super) stored: SampleType,
    /// `None` finds a Gaussian one from the frame.
    pub(super) blur: Option<&'a Blur>,
    pub(super) options: &'a Options,
    pub(super) recipe: &'a Recipe,
}

impl Job<'_> {
    pub(super) fn restore(&self, samples: Samples) -> Result<(Samples, Estimate)> {
        let Self { frame, options, recipe, .. } = *self;
        let denoising = self.blur.is_some_and(|blur| blur.kernel.is_identity());
        let original = (denoising && options.lambda == Some(0.0) && !options.nonneg).then(|| samples.clone());
        let before = options.diagnose.then(|| samples.iter().map(|value| value as f32).collect::<Vec<_>>());
        let mut observed = Observed::new(samples, frame, self.stored, denoising, recipe.units.get());
        recipe.units.get_or_init(|| observed.units.clone());
        let blur = self.blur.unwrap_or_else(|| recipe.blur.get_or_init(|| find_blur(&observed, frame, options)));
        if options.boundary == Boundary::Reflect && !blur.kernel.is_symmetric() {
            refuse!(Options, "--boundary reflect needs a PSF that is symmetric along each axis; use --boundary open");
        }
        let boundary = *recipe.boundary.get_or_init(|| resolve_boundary(&observed, blur, options));
        let mut estimate = match observed.units.scale > 0.0 && observed.measured() > 0 {
            true => restore_planes(&mut observed, blur, boundary, options, recipe),
            false => Estimate::untouched(options, boundary),
        };
        (estimate.psf, estimate.is_void) = (blur.report.clone(), observed.measured() == 0);
        estimate.warnings.extend(blur.warnings.iter().cloned());
        estimate.warnings.extend(observed.warnings().into_iter().filter(|_| original.is_none()));
        let samples = original.unwrap_or_else(|| observed.into_samples(options.nonneg));
        before.into_iter().for_each(|before| estimate.show(views(before, &samples, frame.grid, &blur.kernel)));
        Ok((samples, estimate))
    }
}

/// The data, the result and the residual. Near the edges the blur takes in what lies outside, so none is shown there.
fn views(before: Vec<f32>, after: &Samples, grid: Grid, kernel: &Kernel) -> [View; 3] {
    let (after, mut residual, reach) =
        (after.iter().map(|value| value as f32).collect::<Vec<_>>(), Vec::new(), kernel.reach_of(0.99));
    blur(kernel, grid, Edge::Wrap).forward(&after, &mut residual);
    for (index, (model, data)) in residual.iter_mut().zip(&before).enumerate() {
        let position = grid.position(index);
        let is_inner =
            |axis: usize| position[axis].min(grid.0[axis] - 1 - position[axis]) >= reach[axis].min(grid.0[axis] / 4);
        *model = if (0..3).all(is_inner) { data - *model } else { 0.0 };
    }
    [before, after, residual].map(|planes| View::new(&planes, grid, 1.0))
}

/// The grid that a frame is solved on if its border is open.
pub(super) fn open_grid(frame: Grid, kernel: &Kernel) -> Grid {
    Canvas::new(frame, kernel, Boundary::Open, false).grid
}

fn find_blur(observed: &Observed, frame: &Frame, options: &Options) -> Blur {
    if observed.units.scale == 0.0 {
        return Blur::gaussian([0.0; 3], frame.dimensions, true);
    }
    let middle = Grid(frame.grid.0.map(|side| side.min(WIDTH_SURVEY_SIDE)));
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

fn resolve_boundary(observed: &Observed, blur: &Blur, options: &Options) -> Boundary {
    let can_mirror =
        || blur.kernel.is_symmetric() && !rim::is_creased(observed.lead_plane(), observed.grid, &blur.kernel);
    match options.boundary {
        Boundary::Auto if options.select == Select::Classic => Boundary::Periodic,
        Boundary::Auto if can_mirror() => Boundary::Reflect,
        Boundary::Auto => Boundary::Open,
        chosen => chosen,
    }
}

/// Replaces the observed planes by restored ones.
fn restore_planes(
    observed: &mut Observed,
    blur: &Blur,
    boundary: Boundary,
    options: &Options,
    recipe: &Recipe,
) -> Estimate {
    let (grid, scale, denoising) = (observed.grid, observed.units.scale, blur.kernel.is_identity());
    let automatic = options.select == Select::Auto;
    let canvas = Canvas::new(grid, &blur.kernel, boundary, automatic);
    let model = Model::new(&blur.kernel, canvas, options, recipe);
    let mut zeros = observed.units.levels(0.0);

    let error_share =
        options.psf_error.unwrap_or(if options.select == Select::Classic { 0.0 } else { blur.usual_error });
    let model_error = if error_share > 0.0 { (error_share * observed.deviation()).min(DROWNING_SIGMA) } else { 0.0 };
    let may_choose = automatic && options.sigma.is_none() && options.lambda != Some(0.0);
    let noise_model =
        if options.noise == NoiseModel::Auto && !may_choose { NoiseModel::Gaussian } else { options.noise };
    let (shot, signs) = rayon::join(
        || recipe.shot.get_or_init(|| Shot::find(&observed.planes, grid, noise_model)).as_ref(),
        || recipe.signs.get_or_init(|| Signs::of(observed.lead_plane(), grid, denoising, boundary)),
    );
    let trust = shot.filter(|_| !denoising).map(|shot| shot.scales(observed.lead_plane()));
    if let Some(shot) = shot.filter(|_| denoising) {
        shot.stabilise(&mut observed.planes);
        shot.stabilise(&mut zeros);
    }
    let given = options.unit_sigma(scale);
    let known = |plane: usize| given.or_else(|| shot?.sigma(plane));
    let mixing = (zeros.len() == 3 && automatic).then(|| {
        let noise_level = |plane: &[f32]| model.noise_level(plane);
        let find = || {
            Mixing::find(
                &observed.planes,
                grid,
                [0, 1, 2].map(known),
                !options.nonneg && observed.can_share_gaps(),
                noise_level,
            )
        };
        let mixing = recipe.mixing.get_or_init(find);
        mixing.apply(&mut observed.planes);
        observed.gaps_shared = mixing.rotates;
        mixing
    });
    let too_small = grid.len().min(recipe.noise.get().map_or(observed.measured(), |_| usize::MAX)) < LEAST_SAMPLES
        && given.is_none()
        && automatic;
    let noise = *recipe.noise.get_or_init(|| {
        let sigma = match mixing {
            _ if too_small => Some(0.0),
            Some(mixing) => given.or((shot.is_some() || model.shows_noise_in_blocks()).then_some(mixing.sigma)),
            None => known(zeros.len() / 2)
                .or_else(|| automatic.then(|| model.block_noise_level(&observed.planes)).flatten()),
        };
        let least = match (too_small, denoising) {
            (true, _) => CAUTIOUS_SIGMA,
            (_, true) => ARITHMETIC_SIGMA,
            _ => observed.rounding.max(TRUNCATION_SIGMA),
        };
        Noise { sigma, least, model_error }
    });

    let mut estimate = if denoising && noise.sigma == Some(0.0) && options.lambda.is_none() {
        let mut estimate = Estimate::untouched(options, boundary);
        let message = "no noise was found, so the image is unchanged; give --sigma to smooth it anyway";
        estimate.warnings.extend((given.is_none() && !too_small).then(|| Warning::new("noise_free", message)));
        gaps::bridge(&mut observed.planes, grid, canvas.ends());
        estimate
    } else {
        let scale_levels = |mut levels: Vec<f32>| {
            mixing.iter().for_each(|mixing| mixing.scale_levels(&mut levels));
            levels
        };
        let floor = options.nonneg.then(|| Floor { levels: scale_levels(zeros) });
        let (data, window) = observed.onto(&canvas, scale_levels, trust);
        let (choice, mut solution, variances) = model.solve(data, window, noise, floor.as_ref(), scale);
        observed.planes = canvas.extract(std::mem::take(&mut solution.image));
        Estimate {
            errors: variances.map(|variances| canvas.extract(variances)),
            ..Estimate::new(options, boundary, choice, &solution, scale)
        }
    };

    if too_small {
        let message = format!("{} samples are too few to find the noise level from; give --sigma", observed.measured());
        estimate.warnings.push(Warning::new("too_small", message));
    }
    if let Some(mixing) = mixing {
        mixing.undo(&mut observed.planes);
        estimate.errors.iter_mut().for_each(|variances| mixing.undo_variances(variances));
        mixing.describe(&mut estimate, options.sigma);
    }
    if let Some(shot) = shot {
        (estimate.noise, estimate.photons) = (NoiseModel::Poisson, Some(shot.report(scale, &observed.units.offsets)));
        if denoising {
            estimate.errors.iter_mut().for_each(|variances| shot.unstabilise_variances(&observed.planes, variances));
            shot.unstabilise(&mut observed.planes, observed.gaps > 0);
        }
    } else if noise_model == NoiseModel::Poisson {
        let message = "the noise does not grow with the brightness, or the image is too small to show it, so it was \
                       taken as Gaussian";
        estimate.warnings.push(Warning::new("not_poisson", message));
    }
    estimate.errors.iter_mut().flatten().for_each(|variance| *variance = (f64::from(*variance).sqrt() * scale) as f32);
    signs.judge(&mut estimate, options, denoising);
    estimate
}
