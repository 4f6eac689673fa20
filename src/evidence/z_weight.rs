//! How alike neighbouring slices are: the weight on the Z term of t, by maximum evidence along with λ and the order.

use std::ops::RangeInclusive;

use super::block::Blocks;
use super::likelihood::MaximumEvidence;
use super::search::{self, minimise};
use super::spectral::add_noise;
use super::terms::{self, Detail, Moments, Term};
use super::{NoiseLevel, Request, fit_tikhonov};
use crate::array::gaps::{self, Ends};
use crate::array::smoothing::taper_about_mean;
use crate::array::statistics::evenly_ranked;
use crate::array::{Grid, Planes, vector};
use crate::control::Progress;
use crate::operator::blur::Blur;
use crate::operator::diagonal::{Diagonal, Way};
use crate::operator::kernel::Kernel;
use crate::operator::penalty::{Roughness, Slices};
use crate::operator::{Form, Structure};
use crate::prior::crops;
use crate::random;
use crate::solver::{LeastSquares, Stop};
use crate::transform::Edge;

/// From slices that have nothing in common to ten for each pixel's length.
const RANGE: RangeInclusive<f64> = 1e-5..=100.0;
/// In its logarithm. The picture does not show a tenth.
const STOP: Stop = Stop { tolerance: 0.07, ..search::STOP };
const FIRST_STEP: f64 = -1.0;
/// The order depends on it a little, so they are found in turn, so many times.
const ROUNDS: usize = 5;
/// It is found from so many crops of at most this shape.
const CROPS: usize = 3;
const CROP: [usize; 3] = [32, 128, 128];
const MOST_CANDIDATES: usize = 64;
/// The share of each side of a blurred crop that is faded out: Hann's window. A steeper one leaks so much
/// into the frequencies that the blur erases that the slices seem unrelated.
const TAPER: f64 = 0.5;

/// Of volumes under any operator.
pub(crate) fn find(parts: &[LeastSquares<'_>], noise: &NoiseLevel, request: &Request, progress: &Progress) -> f64 {
    let operator = &parts[0].operator;
    let axis = operator.slices().axis;
    match (operator.structure(), operator.form()) {
        (Structure::Convolution(kernel, _), Form::Masked(diagonal, weights))
            if operator.basis().edge() == Edge::Wrap =>
        {
            // What lies beyond an open border is filled in by a first fit, and given noise like the rest.
            let (part, grid) = (&parts[0], operator.grid());
            let frame = grid.crop(&part.bridged_data()[..grid.len()], [0; 3], part.frame);
            let first = of_blurred(&[Planes { values: &frame, grid: part.frame }], axis, kernel, noise);
            let (choice, solutions) =
                fit_tikhonov(&[part.clone().with_z_weight(first)], noise, &request.automatic_variation(), progress);
            let mut completed = Vec::new();
            diagonal.convolve(Way::Forward, &solutions[0].image[..grid.len()], &mut completed);
            vector::add_scaled(&mut completed, choice.sensor_sigma as f32, &random::normal(grid.len(), request.seed));
            for ((value, datum), &factor) in completed.iter_mut().zip(&*part.data).zip(&weights.factors) {
                *value = if factor > 0.0 { datum / factor } else { *value };
            }
            most_evident(diagonal, axis, &[diagonal.basis().spectrum_of(completed)], noise, false)
        }
        (_, Form::Diagonal(diagonal) | Form::Masked(diagonal, _)) => {
            let len = operator.image_len();
            let alike = parts.iter().filter(|part| part.operator.grid() == operator.grid()).take(CROPS);
            let spectrum = |part: &LeastSquares<'_>| diagonal.basis().spectrum_of(part.bridged_data()[..len].into());
            let is_sampled = matches!(operator.structure(), Structure::Sampling(_));
            most_evident(diagonal, axis, &alike.map(spectrum).collect::<Vec<_>>(), noise, is_sampled)
        }
        (_, Form::General(general)) => {
            // The data that a diagonal operator of the same gains would need, to give the same solution.
            let (choice, mut solutions) = fit_tikhonov(&parts[..1], noise, &request.automatic_variation(), progress);
            let lambda = choice.tikhonov.lambda as f32;
            let mut factors = general.eigenvalues(&operator.symbol(choice.tikhonov.roughness));
            vector::combine(&mut factors, general.gains(), move |t, gain| (gain + lambda * t) / gain.sqrt());
            let mut spectrum = operator.basis().spectrum_of(solutions.remove(0).image);
            vector::combine(&mut spectrum, &factors, |value, factor| value * factor);
            most_evident(&operator.diagonal_like(general.gains()), axis, &[spectrum], &NoiseLevel::default(), false)
        }
    }
}

/// Of single planes, which may have NaN, and whose Z is this `axis`.
pub(crate) fn of_blurred(parts: &[Planes<'_>], axis: usize, kernel: &Kernel, noise: &NoiseLevel) -> f64 {
    let shape = Grid([0, 1, 2].map(|axis| parts.iter().map(|part| part.grid.0[axis]).fold(CROP[axis], usize::min)));
    let crops = parts.iter().flat_map(|&Planes { values, grid }| {
        crops::corners(grid, shape, MOST_CANDIDATES.div_ceil(parts.len())).map(move |corner| {
            let mut crop = grid.crop(values, corner, shape);
            gaps::bridge(&mut crop, shape, Ends::Free);
            (crops::activity(&crop), crop)
        })
    });
    // The creases of a mirror are sharper than a blur allows.
    let edge = if kernel.is_identity() { Edge::Mirror } else { Edge::Wrap };
    let diagonal = Blur::new(kernel, shape, edge).diagonal;
    let spectrum = |mut crop: Vec<f32>| {
        if edge == Edge::Wrap {
            taper_about_mean(&mut crop, shape, TAPER);
        }
        diagonal.basis().spectrum_of(crop)
    };
    let spectra: Vec<Vec<f32>> = evenly_ranked(crops.collect(), CROPS).into_iter().map(spectrum).collect();
    most_evident(&diagonal, axis, &spectra, noise, false)
}

/// With `is_sampled`, the coefficients without gain were not measured.
fn most_evident(diagonal: &Diagonal, axis: usize, spectra: &[Vec<f32>], noise: &NoiseLevel, is_sampled: bool) -> f64 {
    let added = noise.model_error.hypot(noise.least);
    let search = MaximumEvidence::new(noise.sigma.map(|sigma| sigma.hypot(added)));
    let terms_at = |place: f64| {
        let mut terms = terms_of(diagonal, spectra, Slices { axis, weight: place.exp() });
        terms.retain(|term| !is_sampled || term.gain > 0.0);
        add_noise(&mut terms, (added * added) as f32);
        terms
    };
    let mut place = 0.0;
    for _ in 0..ROUNDS {
        let fit = search.with_exponent(&terms_at(place));
        let cost = |place: f64| search.at_exponent(&terms_at(place), fit.exponent, Some(fit.levels.lambda)).cost;
        let better = minimise(cost, RANGE.start().ln()..=RANGE.end().ln(), place, FIRST_STEP, STOP).place;
        if (std::mem::replace(&mut place, better) - better).abs() < STOP.tolerance {
            break;
        }
    }
    place.exp()
}

/// Whether a linear filter of their own would leave the slices of these `slabs` less error than one for the volume, as
/// it does if they have little in common and differ in contrast. `kernel` acts within them.
pub(crate) fn slices_are_better_apart(slabs: &[f32], slab: Grid, kernel: &Kernel) -> bool {
    /// One weight can be stated and repeated, which is worth a tenth of a decibel.
    const CLEAR_SHARE: f64 = 0.977;
    let slice = Grid([1, slab.0[1], slab.0[2]]);
    let planes: Vec<Planes<'_>> = slabs.chunks(slab.len()).map(|values| Planes { values, grid: slab }).collect();
    let sigma = Blocks::cut(&planes, false).map_or(0.0, |blocks| blocks.noise_level(None));
    if sigma == 0.0 {
        return false;
    }
    let spectra_on = |grid: Grid| {
        let diagonal = Blur::new(kernel, grid, Edge::Mirror).diagonal;
        let spectra: Vec<Vec<f32>> =
            slabs.chunks(grid.len()).map(|part| diagonal.basis().spectrum_of(part.into())).collect();
        (diagonal, spectra)
    };
    // Stein's estimate of the error, and what the prior expects it to be.
    let risk = |diagonal: &Diagonal, spectra: &[Vec<f32>], z_weight: f64| {
        let mut terms = terms_of(diagonal, spectra, Slices { axis: 0, weight: z_weight });
        let fit = MaximumEvidence::new(Some(sigma)).with_exponent(&terms);
        terms.iter_mut().for_each(|term| term.roughness = term.roughness.powf(fit.exponent as f32));
        let moments = Moments::of(&terms, fit.levels.lambda, fit.levels.lambda);
        [
            moments.misfit + sigma * sigma * (moments.degrees_of_freedom - moments.residual_freedom),
            sigma * sigma * moments.degrees_of_freedom,
        ]
    };
    let (diagonal, spectra) = spectra_on(slab);
    let z_weight =
        most_evident(&diagonal, 0, &spectra, &NoiseLevel { sigma: Some(sigma), ..NoiseLevel::default() }, false);
    let [together, expected] = risk(&diagonal, &spectra, z_weight);
    let (diagonal, spectra) = spectra_on(slice);
    let apart: f64 = spectra.chunks(1).map(|spectrum| risk(&diagonal, spectrum, 1.0)[0]).sum();
    // An error of σ shifts both estimates alike, so their difference is set against the error that the prior expects.
    together - apart > (1.0 - CLEAR_SHARE) * expected
}

fn terms_of(diagonal: &Diagonal, spectra: &[Vec<f32>], slices: Slices) -> Vec<Term> {
    let symbol = Roughness::Isotropic(1.0).weighed_symbol(diagonal.basis(), slices);
    terms::join(spectra.iter().map(|spectrum| terms::list(diagonal, spectrum, &symbol, Detail::Pooled)), Detail::Pooled)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::ForwardModel;
    use crate::operator::penalty::Damping;
    use crate::testing::{assert_near, noisy};

    #[test]
    fn it_is_that_of_the_prior_which_the_volume_was_drawn_from() {
        let grid = Grid([24, 48, 40]);
        for (seed, z_weight) in [(1, 0.02), (2, 1.0), (3, 6.0)] {
            let operator = ForwardModel::convolution(&Kernel::IDENTITY, grid, Edge::Mirror)
                .with_slices(Slices { axis: 0, weight: z_weight });
            let Form::Diagonal(diagonal) = operator.form() else { unreachable!() };
            let symbol = operator.symbol(Roughness::Isotropic(1.5));
            let mut scene = random::normal(grid.len(), seed);
            let deviation = |_, t: f32| if t > 0.0 { t.sqrt().recip() } else { 0.0 };
            diagonal.filter(&mut scene, &mut Vec::new(), &Damping::new(&symbol, &[1.0]), deviation);
            let data = Planes { values: &noisy(&scene, 0.2, seed + 10), grid };
            assert_near(of_blurred(&[data], 0, &Kernel::IDENTITY, &NoiseLevel::default()), z_weight, 0.2);
        }
    }
}
