//! One coil: the Fourier transform diagonalises the problem.

use super::floor::MEDIAN_MAGNITUDE;
use super::kspace::KSpace;
use crate::array::Planes;
use crate::array::statistics::median;
use crate::engine::{KnownNoise, Problem};
use crate::evidence::block::Blocks;
use crate::evidence::terms::Term;
use crate::operator::ForwardModel;
use crate::operator::diagonal::{Diagonal, reciprocal};
use crate::operator::sampling::FourierSampling;
use crate::options::Options;
use crate::transform::{Basis, Edge};
use crate::warning::Warning;

/// The risk judges the samples that were measured, which are mostly of low frequency. The image, with its fine detail,
/// is best at this share of that weight, by 0.1 dB.
const VARIATION_SHARE: f64 = 0.8;

/// `outer_level` is that of the outermost samples.
pub(super) fn problem(kspace: &KSpace, real: bool, outer_level: f64, options: &Options) -> Problem<'static> {
    let measured = kspace.indices();
    let mut noise = KnownNoise { at_most: Some(outer_level), ..KnownNoise::default() };
    if options.order == Some(0.0) {
        // With T = I the evidence cannot tell signal from noise, but the dark part of a sparse scene can. If the scene
        // is not sparse after all, its outer samples are the better bound.
        noise.sigma = Some(background_level(kspace).min(outer_level));
    }
    let (operator, spectrum) = if real {
        let operator = FourierSampling::real(kspace.grid, &measured);
        let spectrum = symmetric_part(kspace, &operator.diagonal);
        noise.unexplained = asymmetric_part(kspace, &measured);
        (operator, spectrum)
    } else {
        (FourierSampling::complex(kspace.grid, &measured), kspace.spectrum(0))
    };
    let zero_filled = operator.diagonal.basis().image_of(spectrum);
    Problem {
        noise,
        variation_share: VARIATION_SHARE,
        ..Problem::new(ForwardModel::new(operator, Edge::Wrap), zero_filled, 0, kspace.units.clone())
    }
}

/// The data of a real image. Opposite samples measure one coefficient, and their mean stands for both.
fn symmetric_part(kspace: &KSpace, operator: &Diagonal) -> Vec<f32> {
    let whole = kspace.spectrum(0);
    let samples = whole.as_chunks::<2>().0;
    let half = operator.basis().spectrum_grid();
    let mut spectrum = vec![0.0; half.len()];
    for (row, out) in spectrum.chunks_mut(half.width()).enumerate() {
        operator.fill_gain(row, out);
        for (x, pair) in out.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let place = row * kspace.grid.width() + x;
            let own = samples[place];
            let other = samples[kspace.grid.opposite(place)];
            let factor = reciprocal(2.0 * pair[0].sqrt());
            *pair = [factor * (own[0] + other[0]), factor * (own[1] - other[1])];
        }
    }
    spectrum
}

/// What a real image cannot explain: the difference of opposite samples. It is pure noise.
fn asymmetric_part(kspace: &KSpace, measured: &[usize]) -> Option<Term> {
    let whole = kspace.spectrum(0);
    let samples = whole.as_chunks::<2>().0;
    let mut is_measured = vec![false; kspace.grid.len()];
    for &place in measured {
        is_measured[place] = true;
    }
    let (mut count, mut energy) = (0, 0.0);
    for &place in measured {
        let opposite = kspace.grid.opposite(place);
        if is_measured[opposite] {
            let [own, other] = [samples[place], samples[opposite]];
            count += 1;
            energy += f64::from((own[0] - other[0]).powi(2) + (own[1] + other[1]).powi(2)) / 4.0;
        }
    }
    (count > 0).then_some(Term { count: count as f32, energy: energy as f32, gain: 0.0, roughness: 1.0 })
}

/// The noise level at which the zero-filled image would have its median magnitude.
fn background_level(kspace: &KSpace) -> f64 {
    let image = Basis::complex(kspace.grid).image_of(kspace.spectrum(0));
    let (re, im) = image.split_at(kspace.grid.len());
    let sampled = kspace.places.len() as f64 / kspace.grid.len() as f64;
    median(re.iter().zip(im).map(|(re, im)| f64::from(re.hypot(*im)))) / MEDIAN_MAGNITUDE / sampled.sqrt()
}

/// For a real image whose phase cannot be measured: whether opposite samples disagree by more than the noise.
pub(super) fn phase_warning(kspace: &KSpace, outer_level: f64) -> Option<Warning> {
    /// Their difference is pure noise in a real image; this many times its power is a phase.
    const MOST_POWER: f64 = 4.0;
    let part = kspace.is_cartesian.then(|| asymmetric_part(kspace, &kspace.indices()))??;
    let message = "the image has a phase, and the centre of k-space is not sampled fully enough to follow it, so parts \
                   of the result are too dark or negative; leave out --real";
    (f64::from(part.energy / part.count) > MOST_POWER * outer_level * outer_level)
        .then(|| Warning::new("not_real", message))
}

/// With every sample measured the image is only noisy, and its quiet blocks show σ better than any fit does.
pub(super) fn level_in_image(kspace: &KSpace) -> Option<f64> {
    /// A few samples may be spikes, or zero by chance.
    const LEAST_SAMPLED: f64 = 0.99;
    if (kspace.places.len() as f64) < LEAST_SAMPLED * kspace.grid.len() as f64 {
        return None;
    }
    let image = Basis::complex(kspace.grid).image_of(kspace.spectrum(0));
    let parts: Vec<Planes<'_>> =
        image.chunks(kspace.grid.len()).map(|values| Planes { values, grid: kspace.grid }).collect();
    Some(Blocks::cut(&parts, false)?.noise_level(None)).filter(|&sigma| sigma > 0.0)
}
