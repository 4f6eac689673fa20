//! The curves of a page of diagnostics.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::Problem;
use super::fit::{Model, weight_unit};
use crate::array::parallel::add;
use crate::array::{Grid, vector};
use crate::evidence::Choice;
use crate::evidence::likelihood::Evidence;
use crate::findings::{Diagnostics, View};
use crate::operator::Form;
use crate::prior::sources::Light;
use crate::random;
use crate::solver::LeastSquares;
use crate::transform::{Basis, Edge};

/// The evidence is drawn for this many decades of λ either way, at this many points in each.
const DECADES: i32 = 2;
const POINTS_PER_DECADE: i32 = 10;
/// Bands of the drawn spectrum in a decade.
const BANDS_PER_DECADE: f64 = 16.0;

/// What a page shows of a solution.
pub(super) struct Shown {
    pub(super) page: Diagnostics,
    /// The data and the residual as images, unless the data are a blurred picture.
    pub(super) back_projections: Option<[Vec<f32>; 2]>,
}

/// `image` is the solution of the `whitened` problem.
pub(super) fn of_weighted(
    problem: &Problem<'_>,
    whitened: &LeastSquares<'_>,
    model: &Model,
    choice: &Choice,
    image: &[f32],
) -> Shown {
    let scale = problem.units.scale;
    let residual = whitened.residual(image);
    let noise = model.whitening.noise_like(whitened, random::signs(residual.len(), 0), choice.sensor_sigma);
    let mut compared = [residual.clone(), noise];
    compared.iter_mut().for_each(|own| model.whitening.weigh_error(own, whitened.operator.grid()));
    let is_general = matches!(whitened.operator.form(), Form::General(_));
    let grid = if is_general { Grid([1, 1, residual.len()]) } else { whitened.operator.grid() };
    let mut page = Diagnostics {
        evidence: evidence_curve(choice, weight_unit(problem, 2)),
        spectrum: spectrum_by_frequency(choice, scale),
        ..beside_noise(compared, grid, scale)
    };
    let back_projections = match whitened.operator.form() {
        Form::General(operator) => {
            Some([operator.back_projection(&whitened.data), operator.back_projection(&residual)])
        }
        _ if problem.canvas().is_none() => Some([whitened.data.to_vec(), residual]),
        _ => {
            let mut predicted = Vec::new();
            whitened.operator.with_weights(None).forward(image, &mut predicted);
            model.whitening.undo(problem, &mut predicted, None);
            let unexplained = unexplained(problem, predicted);
            page.residual = Some(View::new(&unexplained, problem.planes().grid, scale));
            problem.operator.is_identity().then(|| [problem.data.to_vec(), unexplained])
        }
    };
    Shown { page, back_projections }
}

/// `light` is the model of the first plane.
pub(super) fn of_light(problem: &Problem<'_>, light: &Light, predicted: Vec<f32>) -> Diagnostics {
    let (grid, scale) = (problem.planes().grid, problem.units.scale);
    let camera = light.given.camera;
    let variance = |value: f32| camera.floored_variance(value.into());
    let mut even = predicted[..grid.len()].to_vec();
    let unexplained = unexplained(problem, predicted);
    vector::combine(&mut even, &unexplained[..grid.len()], |mean, left| {
        left * (variance(0.0) / variance(mean)).sqrt() as f32
    });
    let mut noise = random::signs(grid.len(), 0);
    let sigma = variance(0.0).sqrt() as f32;
    vector::combine(
        &mut noise,
        &problem.data[..grid.len()],
        |sign, datum| if datum.is_nan() { 0.0 } else { sigma * sign },
    );
    Diagnostics {
        residual: Some(View::new(&unexplained, grid, scale)),
        // The deviance tests this, and is not ruled by one bright star.
        removed_share: None,
        ..beside_noise([even, noise], grid, scale)
    }
}

/// The data of a picture less those that are `predicted`; 0 in the gaps.
fn unexplained(problem: &Problem<'_>, mut predicted: Vec<f32>) -> Vec<f32> {
    vector::combine(&mut predicted, &problem.data, |own, datum| if datum.is_nan() { 0.0 } else { datum - own });
    predicted
}

/// Compares a residual with a draw of the noise that was found. The spectra are those of their first planes.
fn beside_noise(planes: [Vec<f32>; 2], grid: Grid, scale: f64) -> Diagnostics {
    /// A band of fewer coefficients shows only chance.
    const LEAST_COUNT: f64 = 24.0;
    let [removed, expected] = planes.each_ref().map(|own| vector::dot(own, own));
    let basis = Basis::new(grid, Edge::Mirror);
    let [residual, noise] = planes.map(|own| basis.spectrum_of(own[..grid.len()].to_vec()));
    let frequencies = [0, 1, 2].map(|axis| basis.frequencies(axis));
    let power = |index: usize| {
        let position = grid.position(index);
        let omega = (0..3).map(|axis| frequencies[axis][position[axis]].powi(2)).sum::<f64>().sqrt();
        (omega / TAU, [residual[index], noise[index]].map(|value| f64::from(value * value)), 1.0)
    };
    let levels = |[frequency, removed, noise]: [f64; 3]| [frequency, removed.sqrt() * scale, noise.sqrt() * scale];
    Diagnostics {
        removed_share: Some((removed / expected).sqrt()).filter(|share| share.is_finite()),
        noise: bands((1..grid.len()).map(power), LEAST_COUNT).map(levels).collect(),
        ..Diagnostics::default()
    }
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

fn spectrum_by_frequency(choice: &Choice, scale: f64) -> Vec<[f64; 3]> {
    let Some(fitted) = choice.spectrum.as_ref().filter(|fitted| fitted.by_frequency) else { return Vec::new() };
    let noise = fitted.levels.sigma.powi(2);
    let terms = fitted.terms.iter().map(|term| term.widened()).filter(|[_, _, gain, t]| *gain > 0.0 && *t > 0.0);
    let power = |[count, energy, gain, t]: [f64; 4]| {
        let expected = count * noise * (1.0 + gain / (fitted.levels.lambda * t.powf(fitted.exponent)));
        (t.sqrt() / TAU, [energy, expected], count)
    };
    bands(terms.map(power), 0.0)
        .map(|[frequency, data, fit]| [frequency, data * scale * scale, fit * scale * scale])
        .collect()
}

/// From frequencies, each with two energies and a count, to each band's frequency and its two mean powers. A band is
/// widened until it has the `least_count`.
fn bands(powers: impl Iterator<Item = (f64, [f64; 2], f64)>, least_count: f64) -> impl Iterator<Item = [f64; 3]> {
    let mut bands: BTreeMap<i32, [f64; 4]> = BTreeMap::new();
    for (frequency, [first, second], count) in powers {
        let band = bands.entry((BANDS_PER_DECADE * frequency.log10()).round() as i32).or_default();
        *band = add(*band, [count, count * frequency, first, second]);
    }
    let mut gathered = [0.0; 4];
    bands.into_values().filter_map(move |band| {
        gathered = add(gathered, band);
        let [count, sums @ ..] = (gathered[0] >= least_count).then(|| std::mem::take(&mut gathered))?;
        Some(sums.map(|sum| sum / count))
    })
}
