//! The curves of a page of diagnostics.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::fit::{Model, weight_unit};
use super::{Problem, Solution};
use crate::array::Grid;
use crate::array::parallel::add;
use crate::estimate::Estimate;
use crate::evidence::Choice;
use crate::evidence::likelihood::Evidence;
use crate::operator::Form;
use crate::transform::{Basis, Edge};

/// The evidence is drawn for this many decades of λ either way, at this many points in each.
const DECADES: i32 = 2;
const POINTS_PER_DECADE: i32 = 10;
/// Bands of the drawn spectrum in a decade.
const BANDS_PER_DECADE: f64 = 16.0;

/// Gives `estimate` its curves. Returns the data and the residual as images, unless they are a blurred picture.
pub(super) fn add_to(
    estimate: &mut Estimate,
    problem: &Problem<'_>,
    model: &Model,
    solution: &Solution,
) -> Option<[Vec<f32>; 2]> {
    let choice = &model.regularisation.as_ref()?.choice;
    let scale = problem.units.scale;
    let page = estimate.diagnostics.get_or_insert_default();
    page.evidence = evidence_curve(choice, weight_unit(problem, 2));
    page.spectrum = spectrum_by_frequency(choice, scale);
    if problem.canvas().is_some() {
        if !problem.operator.is_identity() {
            return None;
        }
        let residual = problem.data.iter().zip(&solution.image).map(|(data, image)| data - image).collect();
        return Some([problem.data.to_vec(), residual]);
    }
    let whitened = model.whitening.whiten(problem);
    let residual = whitened.residual(&solution.image);
    let Form::General(operator) = whitened.operator.form() else { return Some([whitened.data.to_vec(), residual]) };
    let predicted = whitened.data.iter().zip(&residual).map(|(data, residual)| data - residual).collect();
    page.spectrum = spectrum_along(&whitened.data, predicted, choice.sensor_sigma, scale);
    Some([operator.back_projection(&whitened.data), operator.back_projection(&residual)])
}

/// λ times `unit`, and the logarithm of the evidence less its maximum.
fn evidence_curve(choice: &Choice, unit: f64) -> Vec<(f64, f64)> {
    let Some(fitted) = &choice.spectrum else { return Vec::new() };
    let (terms, exponent) = match &fitted.asked {
        Some((terms, exponent)) => (terms, *exponent),
        None => (&fitted.terms, fitted.exponent),
    };
    let evidence = Evidence::new(terms, exponent, fitted.by_frequency.then_some(choice.levels.sigma));
    let point = |step: i32| {
        let lambda = choice.levels.lambda * 10f64.powf(f64::from(step) / f64::from(POINTS_PER_DECADE));
        (lambda * unit, -0.5 * evidence.at(lambda).0)
    };
    let curve: Vec<(f64, f64)> = (-DECADES * POINTS_PER_DECADE..=DECADES * POINTS_PER_DECADE).map(point).collect();
    let top = curve.iter().map(|point| point.1).fold(f64::MIN, f64::max);
    curve.into_iter().map(|(lambda, height)| (lambda, height - top)).collect()
}

fn spectrum_by_frequency(choice: &Choice, scale: f64) -> Vec<[f64; 4]> {
    let Some(fitted) = choice.spectrum.as_ref().filter(|fitted| fitted.by_frequency) else { return Vec::new() };
    let noise = fitted.levels.sigma.powi(2);
    let mut powers = Vec::new();
    for [count, energy, gain, t] in fitted.terms.iter().map(|term| term.widened()) {
        if gain > 0.0 && t > 0.0 {
            let signal = count * noise * gain / (fitted.levels.lambda * t.powf(fitted.exponent));
            powers.push((t.sqrt() / TAU, [count, energy, signal]));
        }
    }
    bands(powers.into_iter(), noise, scale)
}

/// The spectrum along the data themselves, for an operator whose own has no frequencies.
fn spectrum_along(data: &[f32], predicted: Vec<f32>, sigma: f64, scale: f64) -> Vec<[f64; 4]> {
    let basis = Basis::new(Grid([1, 1, data.len()]), Edge::Mirror);
    let pairs = basis.spectrum_of(data.to_vec()).into_iter().zip(basis.spectrum_of(predicted));
    let powers = basis.frequencies(2).into_iter().zip(pairs).skip(1);
    let powers =
        powers.map(|(omega, (data, signal))| (omega / TAU, [1.0, data * data, signal * signal].map(f64::from)));
    bands(powers, sigma * sigma, scale)
}

/// From frequencies, each with a count, the data's energy and the fitted signal's.
fn bands(powers: impl Iterator<Item = (f64, [f64; 3])>, noise: f64, scale: f64) -> Vec<[f64; 4]> {
    let mut bands: BTreeMap<i32, [f64; 3]> = BTreeMap::new();
    for (frequency, sums) in powers {
        let band = bands.entry((BANDS_PER_DECADE * frequency.log10()).round() as i32).or_default();
        *band = add(*band, sums);
    }
    let band = |(place, [count, energy, signal]): (i32, [f64; 3])| {
        let [data, signal, noise] = [energy / count, signal / count, noise].map(|power| power * scale * scale);
        [10f64.powf(f64::from(place) / BANDS_PER_DECADE), data, signal, noise]
    };
    bands.into_iter().map(band).collect()
}
