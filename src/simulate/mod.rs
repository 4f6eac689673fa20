//! Seeded test data.

pub(crate) mod fourier;
pub(crate) mod phantom;
pub(crate) mod signals;
pub(crate) mod tomo;

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::array::frame::Frame;
use crate::array::units::{Survey, Units};
use crate::array::{Header, Image, axes};
use crate::error::{Result, refuse};
use crate::operator::Operator;
use crate::transform::Edge;
use crate::{Boundary, Psf};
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
    let mut header = image.header.clone();
    header.metadata.is_bayer = false;
    Frame::all(&header, &axes::of_image(&header)?, "ZYX")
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

/// Blurs an image. With an open boundary the result is the part whose surroundings the image holds, as a camera's
/// frame is part of a scene, and `truth` is cut to match.
pub(crate) fn blur(truth: &mut Image, psf: &Psf, boundary: Boundary) -> Result<Image> {
    let frames = frames(truth)?;
    let grid = frames[0].grid;
    let header = Header { axes: Some(axes::of_image(&truth.header)?), ..truth.header.clone() };
    let kernel = match psf.prepare(&header, &frames[0], &crate::Options::default())?.known() {
        [psf] => psf.kernel.clone(),
        [] => refuse!(Options, "this blur is found from an image; to make one, give its width or its PSF"),
        _ => refuse!(Data, "the PSF's channels differ; blur each channel with its own"),
    };
    if boundary == Boundary::Reflect && !kernel.is_symmetric() {
        refuse!(Options, "--boundary reflect needs a PSF that is symmetric along each axis; use --boundary open");
    }
    let operator =
        operator::blur::Blur::new(&kernel, grid, if boundary == Boundary::Reflect { Edge::Mirror } else { Edge::Wrap });
    let mut image = truth.clone();
    for frame in &frames {
        let sharp = frame.gather(&image.samples);
        let surveys = Survey::of_planes(&sharp, frame.starts.len());
        let missing = sharp.len() - surveys.iter().map(|survey| survey.count).sum::<usize>();
        if missing > 0 {
            refuse!(Data, "{missing} samples are not finite numbers, and a blur would spread them");
        }
        let units = Units::centred(&surveys, sharp.is_double());
        let mut blurred = Vec::new();
        operator.forward(&units.reduce(sharp), &mut blurred);
        frame.scatter(&units.restore(blurred, f64::NEG_INFINITY), &mut image.samples);
    }
    if matches!(boundary, Boundary::Auto | Boundary::Open) {
        let mut reaches = kernel.reach().into_iter().skip(3 - frames[0].dimensions);
        let margin = |letter: char| if "ZYX".contains(letter) { reaches.next().unwrap_or(0) } else { 0 };
        let margins: Vec<usize> = axes::of_image(&image.header)?.chars().map(margin).collect();
        (image, *truth) = (trimmed(&image, &margins)?, trimmed(truth, &margins)?);
    }
    Ok(image)
}

fn trimmed(image: &Image, margins: &[usize]) -> Result<Image> {
    let shape = image.shape();
    if shape.iter().zip(margins).any(|(side, margin)| *side <= 2 * margin) {
        refuse!(
            Data,
            "the PSF reaches {margins:?} pixels, which leaves nothing of the shape {shape:?}; try --boundary periodic"
        );
    }
    let inner: Vec<usize> = shape.iter().zip(margins).map(|(side, margin)| side - 2 * margin).collect();
    let source = |place: ndarray::IxDyn| {
        (0..shape.len()).fold(0, |index, axis| index * shape[axis] + place[axis] + margins[axis])
    };
    let samples = image.samples.pick(ndarray::indices(&inner[..]).into_iter().map(source), inner.iter().product());
    Ok(Image { header: Header { shape: inner, ..image.header.clone() }, samples })
}

/// Replaces each sample by a Poisson count of photons, each of which is worth `gain`.
pub(crate) fn count_photons(image: &mut Image, gain: f64, seed: u64) -> Result<()> {
    let mut generator = random::generator(!seed);
    for index in frames(image)?.iter().flat_map(Frame::indices) {
        let mean = image.samples.get(index) / gain;
        if mean < -0.5 {
            refuse!(Data, "--gain counts photons, so the image must not be negative");
        }
        let count = rand_distr::Poisson::new(mean)
            .map_or(if mean <= 0.0 { 0.0 } else { mean }, |poisson| generator.sample(poisson));
        image.samples.set(index, gain * count);
    }
    Ok(())
}
