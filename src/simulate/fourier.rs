//! Undersampled Fourier data, denser at the centre.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Strength;
use crate::array::{Grid, Header, Image, SampleType, Samples, axes};
use crate::error::{Result, refuse};
use crate::random;
use crate::transform::Basis;

/// The density falls as 1/(radius + this)², with the radius 1 at the Nyquist frequency.
const DENSITY_KNEE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pattern {
    Points,
    /// Whole lines along the last axis, as a scanner reads them.
    Lines,
    /// Every sample of a central box, as a radar has.
    Band,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scan {
    pub(crate) pattern: Pattern,
    /// The share of the samples that is measured.
    pub(crate) share: f64,
    pub(crate) centred: bool,
}

/// The samples, with zeros where they are not measured, and the noise level.
pub(crate) fn sample(truth: &Image, scan: Scan, strength: Strength, seed: u64) -> Result<(Image, f64)> {
    let letters = axes::of_image(&truth.header)?;
    if letters.contains(['C', 'T', 'A']) {
        refuse!(Data, "give one grey signal, picture or volume, not the axes {letters}");
    }
    let grid = Grid::new(truth.shape());
    // The place in the file of each place of the transform, in the image and in its spectrum alike.
    let shifted = |place: usize| {
        let position = grid.position(place);
        grid.index(
            [0, 1, 2].map(|axis| (position[axis] + usize::from(scan.centred) * (grid.0[axis] / 2)) % grid.0[axis]),
        )
    };
    let planes: Vec<f32> =
        (0..2 * grid.len()).map(|index| truth.parts(shifted(index % grid.len()))[index / grid.len()] as f32).collect();
    if planes.iter().any(|value| !value.is_finite()) {
        refuse!(Data, "some samples are not finite numbers, and a transform would spread them");
    }
    let spectrum = Basis::complex(grid).spectrum_of(planes);

    let sigma = strength.sigma(truth.real_values(), grid.rows() == 1);
    let mut generator = random::generator(seed);
    let (mask, mut samples) = (mask(grid, scan, &mut generator), vec![0.0; spectrum.len()]);
    for index in (0..spectrum.len()).filter(|index| mask[index / 2]) {
        samples[2 * shifted(index / 2) + index % 2] =
            spectrum[index] + (sigma * generator.sample::<f64, _>(StandardNormal)) as f32;
    }
    let header = Header { complex: true, axes: Some(letters), ..Header::new(truth.shape().into(), SampleType::F32) };
    Ok((Image { header, samples: Samples::Single(samples) }, sigma))
}

/// With DC in the corner.
fn mask(grid: Grid, scan: Scan, generator: &mut impl RngExt) -> Vec<bool> {
    let run = if scan.pattern == Pattern::Lines && grid.rows() > 1 { grid.width() } else { 1 };
    let frequencies = |place: usize| {
        [0, 1, 2].map(|axis| {
            let index = grid.position(place)[axis];
            let side = grid.0[axis];
            2.0 * index.min(side - index) as f64 / side as f64
        })
    };
    if scan.pattern == Pattern::Band {
        let edge = scan.share.powf(1.0 / grid.axes().count().max(1) as f64);
        return (0..grid.len()).map(|place| frequencies(place).iter().all(|&frequency| frequency <= edge)).collect();
    }
    let density = |place: usize| (frequencies(place).iter().map(|f| f * f).sum::<f64>().sqrt() + DENSITY_KNEE).powi(-2);
    // Keeping the lowest of these keys measures each sample with a probability that is its density, capped at 1.
    let keys: Vec<f64> = (0..grid.len())
        .step_by(run)
        .map(|place| f64::from(place > 0) * generator.random::<f64>() / density(place))
        .collect();
    let limit = crate::array::statistics::quantile(keys.iter().copied(), scan.share);
    keys.iter().flat_map(|&key| std::iter::repeat_n(key <= limit, run)).collect()
}

/// A square scene of a few bright points of random phase, as a radar sees.
pub(crate) fn scatterers(side: usize, seed: u64) -> Image {
    /// Pixels for each point.
    const SPARSITY: usize = 400;
    let (mut generator, mut samples) = (random::generator(!seed), vec![0.0; 2 * side * side]);
    for _ in 0..(side * side).div_ceil(SPARSITY) {
        let place = generator.random_range(0..side * side);
        let value = num_complex::Complex32::from_polar(
            generator.random_range(50.0..255.0),
            generator.random_range(0.0..std::f32::consts::TAU),
        );
        samples[2 * place..][..2].copy_from_slice(&[value.re, value.im]);
    }
    Image {
        header: Header { complex: true, ..Header::new(vec![side, side], SampleType::F32) },
        samples: Samples::Single(samples),
    }
}
