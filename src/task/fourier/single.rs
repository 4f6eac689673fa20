//! One coil: the Fourier transform diagonalises the problem.

use std::time::Instant;

use super::kspace::KSpace;
use crate::array::statistics::{median, quantile};
use crate::evidence::refine::{Refined, Search, Trial};
use crate::evidence::risk::Risk;
use crate::evidence::terms::{self, Detail, Moments, Term};
use crate::operator::Operator;
use crate::operator::diagonal::{Diagonal, Response};
use crate::operator::penalty::{Damping, Roughness, Symbol};
use crate::solver::{Floor, Outcome};
use crate::task::choice::{Noise, Spectra};
use crate::task::sharpen::{Problem, Solution, Weight};
use crate::task::{Boundary, Estimate, Options, Prior, Select};
use crate::transform::{Basis, Edge};
use crate::warning::Warning;

/// Single-precision transforms leave about this much noise at unit scale.
const ARITHMETIC_SIGMA: f64 = 1e-6;
/// The outermost samples, this share of them, are as near to pure noise as the data come.
const OUTER_SHARE: f64 = 0.1;
/// The median magnitude of complex noise, in standard deviations of one part: √(2 ln 2).
const MEDIAN_MAGNITUDE: f64 = 1.1774;
/// The risk judges the measured samples, which are mostly of low frequency. The image, with its fine detail, is best
/// at this share of that weight.
const IMAGE_WEIGHT_SHARE: f64 = 0.8;
/// σ rests on the freedom that the fit leaves over. With less than this share of it, σ can be a third off.
const SURE_SLACK: f64 = 0.45;

/// The problem as one of real or of complex images. Its data are the image that has the measured spectrum.
struct Sampled {
    operator: Diagonal,
    spectrum: Vec<f32>,
    /// What a real image cannot explain: the difference of opposite samples. It is pure noise.
    asymmetry: Term,
}

impl Sampled {
    fn complex(kspace: &KSpace) -> Self {
        let mut response = vec![0.0; 2 * kspace.grid.len()];
        kspace.measured.iter().for_each(|&place| response[2 * place..][..2].fill(1.0));
        let operator = Diagonal::new(Basis::complex(kspace.grid), Response::Real(response));
        Self { operator, spectrum: kspace.coils[0].clone(), asymmetry: Term::default() }
    }

    /// Opposite samples measure one coefficient. Their mean stands for both, and a lone one has half the gain.
    fn real(kspace: &KSpace) -> Self {
        let (basis, samples) = (Basis::new(kspace.grid, Edge::Wrap), kspace.coils[0].as_chunks::<2>().0);
        let half = basis.spectrum_grid();
        let mut is_measured = vec![0.0f32; kspace.grid.len()];
        kspace.measured.iter().for_each(|&place| is_measured[place] = 1.0);
        let (mut response, mut spectrum) = (vec![0.0; half.len()], vec![0.0; half.len()]);
        for index in (0..half.len()).step_by(2) {
            let [z, y, x] = half.position(index);
            let place = kspace.grid.index([z, y, x / 2]);
            let (own, other) = (samples[place], samples[kspace.opposite(place)]);
            let h = ((is_measured[place] + is_measured[kspace.opposite(place)]) / 2.0).sqrt();
            if h > 0.0 {
                response[index..][..2].fill(h);
                spectrum[index..][..2]
                    .copy_from_slice(&[(own[0] + other[0]) / (2.0 * h), (own[1] - other[1]) / (2.0 * h)]);
            }
        }
        let paired = kspace.measured.iter().filter(|&&place| is_measured[kspace.opposite(place)] > 0.0);
        let difference = |&place: &usize| {
            let (own, other) = (samples[place], samples[kspace.opposite(place)]);
            f64::from((own[0] - other[0]).powi(2) + (own[1] + other[1]).powi(2)) / 4.0
        };
        let (count, energy) = (paired.clone().count() as f32, paired.map(difference).sum::<f64>() as f32);
        Self {
            operator: Diagonal::new(basis, Response::Real(response)),
            spectrum,
            asymmetry: Term { count, energy, gain: 0.0, roughness: 1.0 },
        }
    }

    fn terms(&self, roughness: Roughness, detail: Detail) -> Vec<Term> {
        let mut terms = terms::list(&self.operator, &self.spectrum, &roughness.symbol(self.operator.basis()), detail);
        terms.retain(|term| term.gain > 0.0);
        terms.extend((self.asymmetry.count > 0.0).then_some(self.asymmetry));
        terms
    }
}

pub(super) fn restore(kspace: &KSpace, real: bool, options: &Options) -> (Vec<f32>, Estimate) {
    let sampled = if real { Sampled::real(kspace) } else { Sampled::complex(kspace) };
    let (operator, basis) = (&sampled.operator, sampled.operator.basis());
    let (automatic, data) = (options.select == Select::Auto, basis.image_of(sampled.spectrum.clone()));
    let given = options.unit_sigma(kspace.scale);
    // With T = I the evidence cannot tell signal from noise, but the dark part of a sparse scene can. If the scene
    // is not sparse after all, its outer samples are the better bound.
    let sigma = given.or_else(|| {
        (automatic && options.order == Some(0.0)).then(|| background_level(kspace).min(outer_level(kspace)))
    });
    let noise = Noise { sigma, least: ARITHMETIC_SIGMA, model_error: 0.0 };
    let mut choice =
        Spectra { terms: &|_, roughness, detail| sampled.terms(roughness, detail), planes: 1, noise, has_width: false }
            .choose(options);
    choice.repeat_planes(basis.planes_per_spectrum());

    let (symbol, weights, started) = (choice.smooth.roughness.symbol(basis), choice.smooth.weights(), Instant::now());
    let image = operator.smooth(sampled.spectrum.clone(), &Damping::new(&symbol, &weights));
    let smooth = Solution { image, weight: choice.smooth.lambda, outcome: Outcome::EXACT, took: started.elapsed() };
    let floor = options.nonneg.then(|| Floor { levels: vec![0.0] });
    let weight = Weight::choose(&choice, options, kspace.scale, |search, _| {
        let (identity, level) = (Symbol::identity(basis), outer_level(kspace));
        let keep_measured = |probe: &mut Vec<f32>| {
            operator.filter(probe, &mut Vec::new(), &Damping::new(&identity, &[0.0]), |gain, _| f32::from(gain > 0.0));
        };
        let trial = Trial {
            keep_measured: Some(Box::new(keep_measured)),
            floor: floor.as_ref(),
            ..Trial::new(operator, &data, &smooth.image)
        };
        let risk = if given.is_some() { search.risk } else { Risk::CrossValidation };
        let refined = Search { risk, sigma: level, ..search }.run(&[trial], level, &options.progress.part(0.8));
        Refined { weight: refined.weight * if automatic { IMAGE_WEIGHT_SHARE } else { 1.0 }, ..refined }
    });
    weight.iter().for_each(|weight| weight.correct_noise(&mut choice, options));

    let fit = Moments::of(
        &sampled.terms(choice.smooth.roughness, Detail::Pooled),
        choice.smooth.lambda,
        choice.smooth.lambda,
    );
    let slack = weight
        .and_then(|weight| weight.refined)
        .map_or(fit.slack / (fit.slack + fit.freedom), |refined| refined.slack_share);
    let problem = Problem { operator, data: &data, floor: floor.as_ref(), inexact_start: floor.is_some() };
    let solution = problem.solve(smooth, weight, &choice, options, &options.progress.part(0.2));
    let mut estimate = Estimate::new(options, Boundary::Periodic, choice, &solution, kspace.scale);
    if options.diagnose {
        let mut residual = Vec::new();
        operator.forward(&solution.image, &mut residual);
        crate::array::vector::combine(&mut residual, &data, |model, data| data - model);
        estimate.show([&data, &solution.image, &residual].map(|image| kspace.view(image, kspace.scale)));
    }
    if given.is_none() && slack < SURE_SLACK {
        let message = "Fourier samples with little noise hardly show its level, so σ is poorly determined; the \
                       picture does not suffer";
        estimate.warnings.push(Warning::new("sigma_unsure", message));
    }
    if options.prior == Prior::L2 && kspace.measured.len() < kspace.grid.len() {
        estimate.advice = Some("--l2 adds little to zero filling; try --l1");
    }
    (solution.image, estimate)
}

/// The level of the samples furthest from DC, which is at least that of the noise.
fn outer_level(kspace: &KSpace) -> f64 {
    let radius = |place: usize| {
        (0..3).map(|axis| (kspace.cycles(place)[axis] as f64 / kspace.grid.0[axis] as f64).powi(2)).sum::<f64>()
    };
    let least = quantile(kspace.measured.iter().map(|&place| radius(place)), 1.0 - OUTER_SHARE);
    let outer = kspace.measured.iter().filter(|&&place| radius(place) >= least);
    let magnitudes = outer.map(|&place| f64::from(kspace.coils[0][2 * place].hypot(kspace.coils[0][2 * place + 1])));
    (median(magnitudes) / MEDIAN_MAGNITUDE).max(ARITHMETIC_SIGMA)
}

/// The noise level at which the zero-filled image would have its median magnitude.
fn background_level(kspace: &KSpace) -> f64 {
    let image = Basis::complex(kspace.grid).image_of(kspace.coils[0].clone());
    let (re, im) = image.split_at(kspace.grid.len());
    let sampled = kspace.measured.len() as f64 / kspace.grid.len() as f64;
    median(re.iter().zip(im).map(|(re, im)| f64::from(re.hypot(*im)))) / MEDIAN_MAGNITUDE / sampled.sqrt()
}
