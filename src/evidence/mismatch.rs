//! Data that contradict the PSF.
//!
//! A PSF wider than the true blur says that fine detail is all but erased. The evidence then explains the detail that
//! is there by a scene of enormous contrast, and the restoration is garbage. Raising |h|² to a power below 1 narrows
//! any PSF, so the evidence for that power shows the fault, and the narrowed model says which λ does least harm.

use super::likelihood::{Evidence, Fit, MaximumEvidence};
use super::search::{self, SCAN_STEP, minimise, scan};
use super::terms::Term;
use crate::array::parallel::add;
use crate::solver::Stop;

/// The power that is tried first. If it is less evident than 1, the width is right to about 10%.
const PROBED_POWER: f64 = 0.65;
const LEAST_POWER: f64 = 0.01;
/// In −2 ln evidence: far more than one free parameter gains by chance.
const DECISIVE: f64 = 30.0;
/// The weight is overruled only if it would give this many times the least squared error.
const TOLERATED_HARM: f64 = 1.6;
const WELL_PASSED: f32 = 0.5;
/// Stands in for a gain that was flushed to zero, which no power could raise.
const LEAST_GAIN: f32 = 1e-20;

/// Half-decades of gain in which the scene's level is measured, if they have enough coefficients and their signal is
/// at least this share of the noise.
const BANDS: usize = 32;
const LEAST_BAND_COUNT: f64 = 24.0;
const VISIBLE_SIGNAL: f64 = 0.5;
const TOLERATED_RISE: f64 = 2.0;
/// Less than this share of the data's energy is no garbage, whatever its cause.
const NOTABLE_ENERGY: f64 = 0.02;

/// What the data say in place of the PSF.
pub(crate) struct Contradiction {
    /// The blur that the data show is this share of the PSF's width.
    pub(crate) width_share: f64,
    /// The terms under that blur, and their fit.
    pub(crate) terms: Vec<Term>,
    pub(crate) fit: Fit,
}

/// Tests the fit `found`. The terms' roughness is of first order.
pub(crate) fn find(terms: &[Term], found: &Fit, search: MaximumEvidence) -> Option<Contradiction> {
    let narrowed = |power: f64| -> Vec<Term> {
        terms.iter().map(|term| Term { gain: term.gain.max(LEAST_GAIN).powf(power as f32), ..*term }).collect()
    };
    let cost = |power: f64| search.with_exponent(&narrowed(power)).cost;
    let energy: f64 = terms.iter().map(|term| f64::from(term.energy)).sum();
    if rising_energy(terms, found) < NOTABLE_ENERGY * energy || cost(PROBED_POWER) > found.cost {
        return None;
    }
    let power = minimise(cost, LEAST_POWER..=1.0, PROBED_POWER, 0.2, Stop { tolerance: 0.01, ..search::STOP }).place;
    let narrow = narrowed(power);
    let contradiction = Contradiction { width_share: power.sqrt(), fit: search.with_exponent(&narrow), terms: narrow };
    let error = |lambda: f64| contradiction.error(terms, found.exponent, lambda);
    let harm = error(found.levels.lambda) / error(contradiction.safest_lambda(terms, found.exponent));
    (found.cost - contradiction.fit.cost > DECISIVE && harm > TOLERATED_HARM).then_some(contradiction)
}

/// The energy that the fit restores in bands where the scene that the PSF implies grows stronger again. Stars on a
/// nebula also have more fine detail than a power law expects, but their spectrum only levels off.
fn rising_energy(terms: &[Term], found: &Fit) -> f64 {
    // Logarithms are averaged, so that the few bright coefficients of a grating do not count as a band.
    let mut bands = [[0.0; 4]; BANDS];
    for [count, energy, gain, t] in terms.iter().map(|term| term.widened()) {
        let band = &mut bands[((-2.0 * gain.log10()) as usize).min(BANDS - 1)];
        if t > 0.0 && energy > 0.0 && gain > 0.0 {
            let restored = energy * gain / (gain + found.levels.lambda * t.powf(found.exponent)).powi(2);
            *band = add(*band, [count, count * (energy / count).ln(), count * gain.ln(), restored]);
        }
    }
    let noise = found.levels.sigma.powi(2);
    let mut weakest = f64::INFINITY;
    let mut rising = 0.0;
    for [count, energies, gains, restored] in bands.into_iter().filter(|band| band[0] >= LEAST_BAND_COUNT) {
        let signal = (energies / count).exp() - noise;
        if signal > VISIBLE_SIGNAL * noise {
            let scene = signal / (gains / count).exp();
            weakest = weakest.min(scene);
            rising += if scene > TOLERATED_RISE * weakest { restored } else { 0.0 };
        }
    }
    rising
}

impl Contradiction {
    /// The λ of least expected error, for a restoration with the `claimed` terms and this exponent of their roughness.
    pub(crate) fn safest_lambda(&self, claimed: &[Term], exponent: f64) -> f64 {
        let error = |place: f64| self.error(claimed, exponent, place.exp());
        // Whatever the narrowed model says, the frequencies that the PSF passes well are not given up.
        let passed =
            claimed.iter().filter(|term| term.gain >= WELL_PASSED).map(|term| term.roughness).fold(1e-6, f32::max);
        let bounds = *Evidence::new(claimed, exponent, None).bounds().start()..=-exponent * f64::from(passed).ln();
        let start = scan(error, &bounds, SCAN_STEP).0;
        minimise(error, bounds, start, SCAN_STEP / 4.0, search::STOP).place.exp()
    }

    fn error(&self, claimed: &[Term], exponent: f64, lambda: f64) -> f64 {
        let levels = self.fit.levels;
        let error = |(claimed, actual): (&Term, &Term)| {
            let [count, _, gain, t] = claimed.widened();
            let filter = gain.sqrt() / (gain + lambda * t.powf(exponent));
            let lost = 1.0 - filter * f64::from(actual.gain).sqrt();
            count * ((levels.eta * lost).powi(2) / t.powf(self.fit.exponent) + (levels.sigma * filter).powi(2))
        };
        claimed.iter().zip(&self.terms).filter(|(term, _)| term.roughness > 0.0).map(error).sum()
    }
}
