//! One coil: the Fourier transform diagonalises the problem.

use super::kspace::KSpace;
use crate::array::statistics::{median, quantile};
use crate::engine::{ARITHMETIC_SIGMA, KnownNoise, Problem};
use crate::evidence::terms::Term;
use crate::operator::ForwardModel;
use crate::operator::diagonal::{Diagonal, reciprocal};
use crate::operator::sampling::FourierSampling;
use crate::options::Options;
use crate::transform::{Basis, Edge};

/// The outermost samples, this share of them, are as near to pure noise as the data come.
const OUTER_SHARE: f64 = 0.1;
/// The median magnitude of complex noise, in standard deviations of one part: √(2 ln 2).
const MEDIAN_MAGNITUDE: f64 = 1.1774;

pub(super) fn problem(kspace: &KSpace, real: bool, options: &Options) -> Problem<'static> {
    let outer_level = outer_level(kspace);
    let mut noise = KnownNoise { at_most: Some(outer_level), ..KnownNoise::default() };
    if options.order == Some(0.0) {
        // With T = I the evidence cannot tell signal from noise, but the dark part of a sparse scene can. If the scene
        // is not sparse after all, its outer samples are the better bound.
        noise.sigma = Some(background_level(kspace).min(outer_level));
    }
    let (operator, spectrum) = if real {
        let operator = FourierSampling::real(kspace.grid, &kspace.measured);
        let spectrum = symmetric_part(kspace, &operator.diagonal);
        noise.unexplained = asymmetric_part(kspace);
        (operator, spectrum)
    } else {
        (FourierSampling::complex(kspace.grid, &kspace.measured), kspace.coils[0].clone())
    };
    let zero_filled = operator.diagonal.basis().image_of(spectrum);
    Problem { noise, ..Problem::new(ForwardModel::new(operator, Edge::Wrap), zero_filled, 0, kspace.units.clone()) }
}

/// The data of a real image. Opposite samples measure one coefficient, and their mean stands for both.
fn symmetric_part(kspace: &KSpace, operator: &Diagonal) -> Vec<f32> {
    let samples = kspace.coils[0].as_chunks::<2>().0;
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
fn asymmetric_part(kspace: &KSpace) -> Option<Term> {
    let samples = kspace.coils[0].as_chunks::<2>().0;
    let mut is_measured = vec![false; kspace.grid.len()];
    for &place in &kspace.measured {
        is_measured[place] = true;
    }
    let (mut count, mut energy) = (0, 0.0);
    for &place in &kspace.measured {
        let opposite = kspace.grid.opposite(place);
        if is_measured[opposite] {
            let [own, other] = [samples[place], samples[opposite]];
            count += 1;
            energy += f64::from((own[0] - other[0]).powi(2) + (own[1] + other[1]).powi(2)) / 4.0;
        }
    }
    (count > 0).then_some(Term { count: count as f32, energy: energy as f32, gain: 0.0, roughness: 1.0 })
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
