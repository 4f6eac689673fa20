//! Why a result can be trusted: the test of the residual, and what a page of diagnostics shows.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use serde::Serialize;

use super::choice::Choice;
use crate::array::Grid;
use crate::array::parallel::add;
use crate::evidence::fit::{Evidence, Held};
use crate::evidence::residual;
use crate::transform::{Basis, Edge};
use crate::warning::Warning;

/// Each limit lies well above what photographs with white noise and the right PSF give.
const MOST_MISFIT: f64 = 0.07;
const MOST_BLOCKINESS: f64 = 1.15;
const MOST_NOISE_SLOPE: f64 = 3.0;
const MOST_CORRELATION: f64 = 0.5;
/// A view shows this much of the middle of a picture, at full size.
const VIEW_SIDE: usize = 1024;
/// The evidence is drawn for this many decades of λ either way, at this many points in each.
const DECADES: i32 = 2;
const POINTS_PER_DECADE: i32 = 10;
/// Bands of the drawn spectrum in a decade.
const BANDS_PER_DECADE: f64 = 16.0;

/// Structure in what the fit leaves over. Each task makes the tests that suit it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct ResidualTest {
    /// How far the data's spectrum is from the fitted one, in nats per coefficient; 0 is a perfect fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) misfit: Option<f64>,
    /// The steps across a grid of 8 × 8 blocks over those within them; 1 is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) blockiness: Option<f64>,
    /// In the quietest blocks, the power at middle frequencies over that at the finest; 1 is white.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) noise_slope: Option<f64>,
    /// The correlation between neighbouring residuals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) correlation: Option<f64>,
}

impl ResidualTest {
    /// The likeliest cause, if there is structure in a picture's residual.
    pub(super) fn picture_warning(&self, is_blurred: bool) -> Option<Warning> {
        let exceeds = |value: Option<f64>, limit: f64| value.is_some_and(|value| value > limit);
        let (code, message) = if exceeds(self.blockiness, MOST_BLOCKINESS) {
            (
                "jpeg_artefacts",
                "the image has the 8 × 8 blocks of JPEG compression, which are not white noise and will stay or be \
                 sharpened; use the original, or give a larger --sigma",
            )
        } else if exceeds(self.noise_slope, MOST_NOISE_SLOPE) {
            (
                "correlated_noise",
                "the noise is correlated between neighbours, as after resampling, demosaicing or smoothing, so σ is \
                 too low and grain will stay; give a larger --sigma or --strength",
            )
        } else if is_blurred && exceeds(self.misfit, MOST_MISFIT) {
            (
                "poor_fit",
                "the image's spectrum does not have the pattern of this PSF plus white noise; the PSF's shape, size \
                 or direction is probably wrong, or else the noise is correlated",
            )
        } else {
            return None;
        };
        Some(Warning::new(code, message))
    }

    /// The same for a detector's readings.
    pub(super) fn detector_warning(&self) -> Option<Warning> {
        let message = "the residual has structure, so the model does not explain the data; check the axis and the \
                       angles, or try --rings";
        self.correlation
            .filter(|&correlation| correlation > MOST_CORRELATION)
            .map(|_| Warning::new("poor_fit", message))
    }
}

/// What a page shows of one frame, in the image's units.
#[derive(Clone, Debug, Default)]
pub(crate) struct Diagnostics {
    /// The data as an image, the result, and the residual as an image.
    pub(crate) views: Vec<View>,
    /// λ, and the logarithm of the evidence less its maximum.
    pub(crate) evidence: Vec<(f64, f64)>,
    /// A band's frequency, and the power in it of the data, the fitted signal and the fitted noise.
    pub(crate) spectrum: Vec<[f64; 4]>,
}

/// A signal or picture of one plane, or of three for colour.
#[derive(Clone, Debug)]
pub(crate) struct View {
    pub(crate) grid: Grid,
    pub(crate) planes: Vec<f32>,
}

impl View {
    /// The middle of the middle slice. Two planes are a complex image, which is shown by its magnitude.
    pub(super) fn new(planes: &[f32], grid: Grid, scale: f64) -> Self {
        let part =
            if grid.axes().count() > 1 { Grid([1, grid.0[1].min(VIEW_SIDE), grid.0[2].min(VIEW_SIDE)]) } else { grid };
        let mut planes = grid.crop(planes, [0, 1, 2].map(|axis| (grid.0[axis] - part.0[axis]) / 2), part);
        if planes.len() == 2 * part.len() {
            planes = planes.iter().zip(&planes[part.len()..]).map(|(re, im)| re.hypot(*im)).collect();
        }
        Self { grid: part, planes: planes.into_iter().map(|value| (f64::from(value) * scale) as f32).collect() }
    }
}

impl Choice {
    /// Of the data's spectrum against the fit.
    pub(super) fn misfit(&self) -> Option<f64> {
        self.fitted
            .as_ref()
            .filter(|fitted| fitted.by_frequency)
            .map(|fitted| residual::spectral_misfit(&fitted.terms, fitted.exponent, fitted.levels))
    }

    /// The curves, for data that were divided by `scale`.
    pub(super) fn diagnostics(&self, scale: f64) -> Diagnostics {
        let Some(fitted) = &self.fitted else { return Diagnostics::default() };
        let (levels, (terms, exponent)) =
            (self.levels, fitted.asked.as_ref().map_or((&fitted.terms, fitted.exponent), |asked| (&asked.0, asked.1)));
        let evidence =
            Evidence::new(terms, exponent, if fitted.by_frequency { Held::Sigma(levels.sigma) } else { Held::Nothing });
        let lambdas = (-DECADES * POINTS_PER_DECADE..=DECADES * POINTS_PER_DECADE)
            .map(|step| levels.lambda * 10f64.powf(f64::from(step) / f64::from(POINTS_PER_DECADE)));
        let mut curve: Vec<(f64, f64)> = lambdas.map(|lambda| (lambda, -0.5 * evidence.at(lambda).0)).collect();
        let top = curve.iter().map(|point| point.1).fold(f64::MIN, f64::max);
        curve.iter_mut().for_each(|point| point.1 -= top);

        let noise = fitted.levels.sigma.powi(2);
        let known = fitted
            .terms
            .iter()
            .map(|term| term.widened())
            .filter(|term| fitted.by_frequency && term[2] > 0.0 && term[3] > 0.0);
        let powers = known.map(|[count, energy, gain, t]| {
            (t.sqrt() / TAU, [count, energy, count * noise * gain / (fitted.levels.lambda * t.powf(fitted.exponent))])
        });
        Diagnostics { views: Vec::new(), evidence: curve, spectrum: bands(powers, noise, scale) }
    }
}

/// The spectrum along the data themselves, for an operator whose own has no frequencies. `model` is Au.
pub(super) fn spectrum_along(data: &[f32], model: Vec<f32>, sigma: f64, scale: f64) -> Vec<[f64; 4]> {
    let basis = Basis::new(Grid([1, 1, data.len()]), Edge::Mirror);
    let pairs = basis.spectrum_of(data.to_vec()).into_iter().zip(basis.spectrum_of(model));
    let powers = basis.frequencies(2).into_iter().zip(pairs).skip(1);
    bands(
        powers.map(|(omega, (data, model))| (omega / TAU, [1.0, data * data, model * model].map(f64::from))),
        sigma * sigma,
        scale,
    )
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
