//! Seeded test data.

pub(crate) mod phantom;
pub(crate) mod signals;

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::array::frame::Frame;
use crate::array::units::Units;
use crate::array::{Image, axes};
use crate::error::{Result, refuse};
use crate::operator::Operator;
use crate::task::Psf;
use crate::transform::Edge;
use crate::{operator, random};

/// How strong the added noise is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Strength {
    Sigma(f64),
    /// The mean of a picture, or the standard deviation of a signal, over σ.
    Ratio(f64),
}

fn frames(image: &Image) -> Result<Vec<Frame>> {
    if image.header.complex {
        refuse!(Data, "the samples are complex; give a real image");
    }
    Frame::all(&image.header, &axes::of_image(&image.header)?, "ZYX")
}

impl Strength {
    /// The noise level for these clean samples.
    pub(crate) fn sigma(self, samples: impl Iterator<Item = f64>, is_signal: bool) -> f64 {
        let ratio = match self {
            Self::Sigma(sigma) => return sigma,
            Self::Ratio(ratio) => ratio,
        };
        let values: Vec<f64> = samples.filter(|value| value.is_finite()).collect();
        let count = values.len().max(1) as f64;
        let mean = values.iter().sum::<f64>() / count;
        let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
        if is_signal { deviation / ratio } else { mean.abs() / ratio }
    }
}

/// Adds white Gaussian noise to all but the opacity, and returns its level.
pub(crate) fn add_noise(image: &mut Image, strength: Strength, seed: u64) -> Result<f64> {
    let frames = frames(image)?;
    let indices = || frames.iter().flat_map(Frame::indices);
    let sigma = strength.sigma(indices().map(|index| image.samples.get(index)), frames[0].dimensions == 1);
    for (index, noise) in indices().zip(random::generator(seed).sample_iter::<f64, _>(StandardNormal)) {
        image.samples.set(index, image.samples.get(index) + sigma * noise);
    }
    Ok(sigma)
}

/// Blurs an image that is mirrored or repeats beyond its frame.
pub(crate) fn blur(image: &mut Image, psf: &Psf, edge: Edge) -> Result<()> {
    let frames = frames(image)?;
    let operator = operator::blur::blur(&psf.prepare(&frames[0])?.kernel, frames[0].grid, edge);
    for frame in frames {
        let (units, sharp) = Units::centred(frame.gather(&image.samples), frame.starts.len());
        if units.missing > 0 {
            refuse!(Data, "{} samples are not finite numbers, and a blur would spread them", units.missing);
        }
        let mut blurred = Vec::new();
        operator.forward(&sharp, &mut blurred);
        frame.scatter(&units.restore(blurred, f64::NEG_INFINITY), &mut image.samples);
    }
    Ok(())
}
