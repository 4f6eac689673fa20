//! Noise with a spectrum, as demosaicing, compression and resampling leave it.

use std::ops::Range;

use super::rings::{FAINTEST, Powers, QUIET, RingBlocks};
use super::spectrum::Spectrum;
use super::{Finding, Kind, NoiseModel, Observed};

pub(super) static KIND: Kind = Kind {
    model: NoiseModel::Correlated,
    name: "correlated",
    help: "with a level for each scale and colour, as cameras, JPEG and resampling leave it",
    in_words: "correlated noise",
    is_white: false,
    suits_stated_weight: false,
    needs_picture: true,
    fit,
    not_found: (
        "not_correlated",
        "the image is too small or too flat to show the spectrum of its noise, so that was taken as white",
    ),
};

/// More blocks than this gain nothing, and this few show that noise is white.
const MOST_BLOCKS: usize = 1024;
const GLANCED_BLOCKS: usize = 96;
/// The blocks that come after the quiet ones, and the busy ones, as shares of all.
const NEXT: [f64; 2] = [QUIET[1], 0.5];
const BUSY: [f64; 2] = [0.5, 1.0];

/// White noise leaves a floor under the finest rings. Its power is taken to fall there, or to be less in the chromas
/// than in luma, beyond these natural logarithms. A glance is less sure, and lets this share of them pass.
const LEAST_FINE_FALL: f64 = 0.3;
const LEAST_CHROMA_LACK: f64 = 2.0;
const GLANCE_SHARE: f64 = 0.5;

/// The weights of the signs are a logistic fit to 600 crops of 55 pictures, clean and with real or made noise, each
/// counted by the decibels that a mistake costs. The odds start where a texture is spoilt about as seldom as one in
/// fifty, since a picture that is left noisy can be run again.
const START: f64 = 0.5;
/// Odds between this logarithm and 0 are a close call.
const CLOSE: f64 = -1.5;

fn fit(observed: &Observed<'_>) -> Option<Finding> {
    if observed.is_stated {
        return Spectrum::of(&RingBlocks::cut(observed.parts, MOST_BLOCKS)?).map(Finding::Spectrum);
    }
    let glance = RingBlocks::cut(observed.parts, GLANCED_BLOCKS);
    if glance.is_some_and(|blocks| Signs::of(&blocks).looks_white(GLANCE_SHARE)) {
        return None;
    }
    // A signal has too few blocks, and too many kinds of detail, for the signs to mean much.
    let blocks = RingBlocks::cut(observed.parts, MOST_BLOCKS).filter(|blocks| blocks.dimensions() == 2)?;
    let signs = Signs::of(&blocks);
    let spectrum = Spectrum::of(&blocks).filter(|_| !signs.looks_white(1.0))?;
    match signs.log_odds() {
        0.0.. => Some(Finding::Spectrum(spectrum)),
        CLOSE..0.0 => Some(Finding::Perhaps(spectrum.sigma())),
        _ => None,
    }
}

/// What tells noise from texture in the quiet blocks. Each is the natural logarithm of a ratio of powers.
struct Signs {
    /// Luma's fall over the finest rings.
    fine_fall: f64,
    /// Luma over the chromas there. Compression leaves them nothing fine.
    chroma_lack: f64,
    /// Luma's rise towards the coarsest rings. Noise levels off, and detail does not.
    coarse_rise: f64,
    /// The chromas' fall from coarse to fine, or luma's in a grey picture.
    chroma_fall: f64,
    /// The weaker chroma over luma, at middle scales. A camera's channels have noise of their own, but share detail.
    colourfulness: f64,
    /// The next blocks over the quiet ones. Noise is a floor that many blocks share.
    spread: f64,
    /// How much steeper the busy blocks are. A texture is alike in all blocks; a scene is steeper than its noise.
    steepening: f64,
}

impl Signs {
    fn of(blocks: &RingBlocks) -> Self {
        let logarithms = |component, shares| blocks.powers(component, shares).map(|power| power.max(FAINTEST).ln());
        let [luma, next, busy] = [QUIET, NEXT, BUSY].map(|shares| logarithms(0, shares));
        let chromas = (blocks.components() == 3).then(|| [1, 2].map(|component| logarithms(component, QUIET)));
        let chroma =
            chromas.map_or(luma, |[first, second]| std::array::from_fn(|ring| (first[ring] + second[ring]) / 2.0));
        let weaker = |[first, second]: [Powers; 2]| mean(&first, 1..5).min(mean(&second, 1..5));
        let fall = |logarithms: &Powers, from, to| mean(logarithms, from) - mean(logarithms, to);
        Self {
            fine_fall: fall(&luma, 4..6, 6..8),
            chroma_lack: mean(&luma, 4..7) - mean(&chroma, 4..7),
            coarse_rise: fall(&luma, 0..2, 2..4),
            chroma_fall: fall(&chroma, 0..2, 4..8),
            colourfulness: chromas.map_or(f64::NEG_INFINITY, weaker) - mean(&luma, 1..5),
            spread: mean(&next, 1..5) - mean(&luma, 1..5),
            steepening: fall(&busy, 0..2, 3..5) - fall(&luma, 0..2, 3..5),
        }
    }

    /// With each limit times `share`.
    fn looks_white(&self, share: f64) -> bool {
        self.fine_fall < share * LEAST_FINE_FALL && self.chroma_lack < share * LEAST_CHROMA_LACK
    }

    /// Of noise against texture.
    fn log_odds(&self) -> f64 {
        // Each sign with its weight. One that speaks for noise counts only as far as cameras take it.
        let signs = [
            (self.coarse_rise, -3.83),
            (self.spread, -1.85),
            (self.steepening.min(2.5), 2.32),
            (self.fine_fall.min(2.0), 0.87),
            (self.chroma_fall.min(6.5), 0.66),
            ((self.colourfulness + 1.5).clamp(0.0, 1.5), 4.0),
        ];
        START + signs.iter().map(|(sign, weight)| sign * weight).sum::<f64>()
    }
}

fn mean(logarithms: &Powers, rings: Range<usize>) -> f64 {
    logarithms[rings.clone()].iter().sum::<f64>() / rings.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::{Grid, Planes, vector};
    use crate::operator::blur::smoothed;
    use crate::random;
    use crate::testing::{assert_near, noisy, scene};

    const GRID: Grid = Grid([1, 200, 240]);

    fn found(values: &[f32], grid: Grid, is_stated: bool) -> Option<Spectrum> {
        crate::noise::spectrum_of(&[Planes { values, grid }], is_stated)
    }

    #[test]
    fn smoothed_noise_has_its_whole_deviation_at_any_scale() {
        for (seed, width, size) in [(1, 0.6, 0.1), (2, 0.9, 1e-4), (3, 1.2, 0.2)] {
            let mut noise = smoothed(&random::normal(3 * GRID.len(), seed), GRID, width);
            vector::map(&mut noise, move |value| value * size);
            let deviation = (vector::dot(&noise, &noise) / noise.len() as f64).sqrt();
            vector::add_scaled(&mut noise, 10.0 * size, &scene(GRID).repeat(3));
            for values in [&noise[..GRID.len()], &noise] {
                assert_near(found(values, GRID, false).unwrap().sigma(), deviation, 0.12);
            }
        }
    }

    #[test]
    fn a_signal_has_a_spectrum_only_if_that_is_stated() {
        let grid = Grid([1, 1, 20_000]);
        let noise = smoothed(&random::normal(grid.len(), 1), grid, 1.0);
        assert!(found(&noise, grid, false).is_none());
        // A Gaussian of width w passes 1/(2√π·w) of white noise's variance.
        assert_near(found(&noise, grid, true).unwrap().sigma(), (2.0 * std::f64::consts::PI.sqrt()).powf(-0.5), 0.1);
    }

    #[test]
    fn white_noise_and_a_texture_of_all_scales_are_not_taken_for_it() {
        for seed in 0..20 {
            assert!(found(&noisy(&scene(GRID).repeat(3), 0.02 * (1 + seed) as f32, seed), GRID, false).is_none());
        }
        let mut texture = vec![0.0; GRID.len()];
        for (seed, width) in [0.7, 1.4, 2.8, 5.6, 11.2].into_iter().enumerate() {
            let layer = smoothed(&random::normal(GRID.len(), seed as u64), GRID, width);
            vector::add_scaled(&mut texture, width as f32, &layer);
        }
        assert!(found(&texture, GRID, false).is_none());
    }
}
