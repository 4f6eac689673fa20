//! The level of white noise, from wherever the data show it better than the evidence of the whole image does.
//!
//! One stationary prior cannot tell fine texture from noise unless the operator erases some frequencies, or measures
//! something twice. Otherwise the evidence slides towards σ = 0, and the quiet blocks of an image must say.

use super::Problem;
use crate::array::gaps::{self, Ends};
use crate::array::smoothing::box_mean;
use crate::array::vector::{self, dot};
use crate::array::{Grid, Planes};
use crate::control::Progress;
use crate::evidence::block::Blocks;
use crate::evidence::likelihood::MaximumEvidence;
use crate::evidence::passband::{TaperedSpectrum, highest_frequency};
use crate::noise::spectrum::Spectrum;
use crate::operator::penalty::Roughness;
use crate::operator::{Form, ForwardModel};
use crate::random;
use crate::solver::normal::Normal;
use crate::solver::{LeastSquares, Stop};

/// When an operator passes less than this power at most frequencies, the spectrum shows the noise plainly.
const ERASED_GAIN: f32 = 0.01;
/// So do data that outnumber the unknowns by this much.
const REDUNDANT: f64 = 1.25;
/// Gaps are bridged if they spoil more than this share of the blocks.
const MOST_SPOILT: f64 = 0.9;
/// An operator is local if AᵀA keeps this share of the energy of impulses within a quarter of their spacing.
const LOCAL_SHARE: f64 = 0.95;
const IMPULSE_SPACING: usize = 12;
/// The weight of an image that is all but the least-squares one, and how closely it is solved for.
const FAINT_LAMBDA: f64 = 0.01;
const STOP: Stop = Stop { tolerance: 1e-4, max_iterations: 200 };
/// Two box means of this reach, in a picture and in a signal, give the local level of noise to about 5%.
const GAIN_REACH: [usize; 2] = [5, 60];

/// Whether the blur of a picture is too weak for its spectrum to show the noise.
pub(super) fn shows_in_blocks(problem: &Problem<'_>) -> bool {
    problem.canvas().is_some() && passes_most_frequencies(&problem.operator)
}

fn passes_most_frequencies(operator: &ForwardModel<'_>) -> bool {
    operator.share_below(ERASED_GAIN) < 0.5
}

/// Of single `planes`, one of each of the pictures in `sample`, by block evidence where that is the better way.
pub(super) fn of_pictures(sample: &[Problem<'_>], planes: &[Planes<'_>]) -> Option<f64> {
    if !shows_in_blocks(&sample[0]) {
        return None;
    }
    let blur = Some(&sample[0].operator);
    let blocks = Blocks::cut(planes, false);
    if sample.iter().all(|problem| problem.gaps == 0) {
        return Some(blocks?.noise_level(blur));
    }
    // Bridging smooths the noise, and does the same to noise of a known level.
    let bridged = |plane: &Planes<'_>, mut values: Vec<f32>| {
        vector::combine(&mut values, plane.values, |value, datum| if datum.is_nan() { datum } else { value });
        gaps::bridge(&mut values, plane.grid, Ends::Free);
        (values, plane.grid)
    };
    let images: Vec<_> = planes.iter().map(|plane| bridged(plane, plane.values.to_vec())).collect();
    let all = cut(&images)?;
    match blocks {
        Some(blocks) if blocks.len() as f64 >= (1.0 - MOST_SPOILT) * all.len() as f64 => Some(blocks.noise_level(blur)),
        _ => {
            let noise: Vec<_> =
                planes.iter().map(|plane| bridged(plane, random::normal(plane.values.len(), 0))).collect();
            Some(all.noise_level_like(&cut(&noise)?, blur))
        }
    }
}

/// Compression takes the noise out of the quiet blocks that a `spectrum` is measured in, and leaves it elsewhere. The
/// frequencies that a wide blur erases show all of it, at the scales that deblurring amplifies.
pub(super) fn raise_to_erased_band(spectrum: &mut Spectrum, problem: &Problem<'_>, planes: Planes<'_>) {
    /// A crop of this side has the zeros of any blur that a picture can be restored from.
    const CROP_SIDE: usize = 640;
    /// With fewer coefficients in the band, its level is mostly chance.
    const LEAST_COUNT: f64 = 500.0;
    /// The band has the busy parts and the PSF's error in it, which are both allowed for again later.
    const NOISE_SHARE: f64 = 0.75;
    let Some(kernel) = problem.operator.kernel().filter(|_| planes.grid.0[0] == 1 && !shows_in_blocks(problem)) else {
        return;
    };
    let grid = Grid(planes.grid.0.map(|side| side.min(CROP_SIDE)));
    spectrum.raise(planes.grid.crop(planes.values, planes.grid.middle(grid), grid), |plane| {
        let tapered = TaperedSpectrum::of(plane.to_vec(), grid);
        let (fit, count) = tapered.fit(kernel, highest_frequency(kernel), MaximumEvidence::new(None));
        if count >= LEAST_COUNT { NOISE_SHARE * fit.levels.sigma } else { 0.0 }
    });
}

/// Of a general operator that only mixes neighbours, from the blocks of its least-squares image.
pub(super) fn of_local_operator(problem: &LeastSquares<'_>, progress: &Progress) -> Option<f64> {
    let Form::General(operator) = problem.operator.form() else { return None };
    let is_redundant = problem.measured() as f64 > REDUNDANT * problem.operator.image_len() as f64;
    if is_redundant || !passes_most_frequencies(&problem.operator) || !is_local(&problem.operator) {
        return None;
    }
    let eigenvalues = operator.eigenvalues(&Roughness::Isotropic(1.0).symbol(operator.basis()));
    let grid = problem.operator.grid();
    let image_of = |data: &[f32]| {
        let (mut image, _) = Normal::tikhonov(operator, data, FAINT_LAMBDA, &eigenvalues, STOP, progress);
        image.truncate(grid.len());
        image
    };
    let (image, noise) = rayon::join(|| image_of(&problem.data), || image_of(&random::normal(problem.data.len(), 0)));
    // Where the operator's gain varies, the quietest blocks would otherwise set the level.
    let mut local_variance: Vec<f32> = noise.iter().map(|value| value * value).collect();
    for _ in 0..2 {
        box_mean(&mut local_variance, grid, GAIN_REACH[usize::from(grid.axes().count() == 1)]);
    }
    let [blocks, noise] = [image, noise].map(|mut image| {
        vector::combine(&mut image, &local_variance, |value, variance| value / variance.sqrt());
        cut(&[(image, grid)])
    });
    Some(blocks?.noise_level_like(&noise?, None)).filter(|&sigma| sigma > 0.0)
}

fn cut(images: &[(Vec<f32>, Grid)]) -> Option<Blocks> {
    Blocks::cut(&images.iter().map(|(values, grid)| Planes { values, grid: *grid }).collect::<Vec<_>>(), false)
}

fn is_local(operator: &ForwardModel<'_>) -> bool {
    let grid = operator.grid();
    let distance = |index: usize| {
        let from_impulse = |axis: usize| {
            (grid.position(index)[axis] % IMPULSE_SPACING).abs_diff(IMPULSE_SPACING.min(grid.0[axis]) / 2)
        };
        (0..3).map(from_impulse).max().unwrap_or(0)
    };
    let mut impulses = random::signs(operator.image_len(), 0);
    for (index, value) in impulses.iter_mut().enumerate() {
        *value *= f32::from(distance(index) == 0);
    }
    let mut response = Vec::new();
    operator.normal(&mut impulses, &mut response, &mut Vec::new());
    let near = response.iter().enumerate().filter(|(index, _)| distance(*index) <= IMPULSE_SPACING / 4);
    near.map(|(_, value)| f64::from(value * value)).sum::<f64>() > LOCAL_SHARE * dot(&response, &response)
}
