//! Noise that is not white and even. Each law is fitted to the data, and says how to make them so.

pub(crate) mod camera;
pub(crate) mod coded;
pub(crate) mod colour;
mod correlated;
mod photon;
mod rician;
mod rings;
mod speckle;
pub(crate) mod spectrum;
mod surface;
mod transfer;
mod varying;

use serde::Serialize;

pub(crate) use transfer::{bands, energy, noise_slope};

use crate::array::units::Units;
use crate::array::{Grid, Planes};
use crate::report::figure;
use spectrum::Spectrum;

/// The kind of noise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NoiseModel {
    /// Whichever a picture clearly asks for, and otherwise Gaussian.
    #[default]
    Auto,
    /// White, and the same everywhere.
    Gaussian,
    /// Shot noise of unknown gain, plus read noise. Fourier samples have none.
    Poisson,
    /// With a level for each scale and colour, as demosaicing, compression and resampling leave it. Only denoising
    /// and deblurring take it.
    Correlated,
    /// In proportion to the value, as in radar and ultrasound images. Only denoising and deblurring take it.
    Speckle,
    /// White, with a level that varies smoothly over the field. Only denoising and deblurring take it.
    Varying,
    /// That of a magnitude image, whose floor is then removed. Only denoising and deblurring take it.
    Rician,
}

/// [`NoiseModel::Auto`] takes the first that the data clearly ask for.
pub(crate) static KINDS: &[&Kind] = &[&speckle::KIND, &varying::KIND, &correlated::KIND, &photon::KIND, &rician::KIND];

/// A noise model other than the Gaussian one.
pub(crate) struct Kind {
    pub(crate) model: NoiseModel,
    /// As the command line and the report have it, with a line of help.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub(crate) name: &'static str,
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub(crate) help: &'static str,
    /// What a summary calls it.
    pub(crate) in_words: &'static str,
    /// Whether neighbours are independent.
    pub(crate) is_white: bool,
    /// Whether it is taken unasked when the weight is given by hand.
    pub(crate) suits_stated_weight: bool,
    /// Whether only the data of denoising and deblurring show it.
    pub(crate) needs_picture: bool,
    /// `None` if the data do not show such noise.
    pub(crate) fit: fn(&Observed<'_>) -> Option<Finding>,
    /// The code and the message of the warning when it was stated, and not found.
    pub(crate) not_found: (&'static str, &'static str),
}

/// What the data show of one kind of noise.
pub(crate) enum Finding {
    Law(Box<dyn Law>),
    Spectrum(Spectrum),
    /// Nothing that is beyond doubt, but perhaps noise of this standard deviation.
    Perhaps(f64),
}

impl NoiseModel {
    pub(crate) fn kind(self) -> Option<&'static Kind> {
        KINDS.iter().copied().find(|kind| kind.model == self)
    }
}

/// That of correlated noise in pictures, if it is stated or beyond doubt.
pub(crate) fn spectrum_of(parts: &[Planes<'_>], is_stated: bool) -> Option<Spectrum> {
    match (correlated::KIND.fit)(&Observed {
        parts,
        is_picture: true,
        is_ordered: true,
        zeros: &[],
        sigma: None,
        is_stated,
    }) {
        Some(Finding::Spectrum(spectrum)) => Some(spectrum),
        _ => None,
    }
}

/// What a law is fitted to, at unit scale. NaN is not measured.
pub(crate) struct Observed<'a> {
    /// They all have the same number of planes.
    pub(crate) parts: &'a [Planes<'a>],
    /// Whether they are pictures, whose planes have a mean of 0.
    pub(crate) is_picture: bool,
    /// Whether neighbours in them are alike, as in a picture or on a detector.
    pub(crate) is_ordered: bool,
    /// Where the value 0 lies in each plane.
    pub(crate) zeros: &'a [f32],
    /// The level, if the caller stated it.
    pub(crate) sigma: Option<f64>,
    /// Whether the caller named this model. Otherwise it must be beyond doubt.
    pub(crate) is_stated: bool,
}

/// The noise of each plane of the data, as plain numbers.
///
/// When the data are the image, a transform of their values makes the noise even. No such transform commutes with any
/// other operator, whose data are weighted instead.
pub(crate) trait Law: Send + Sync {
    /// The level of a plane's noise once it is even, if the law says.
    fn sigma(&self, plane: usize) -> Option<f64>;

    /// Whether the noise depends on the value, and not on the place.
    fn follows_brightness(&self) -> bool {
        true
    }

    /// Whether its transform changes so little that the data need no weights under any operator.
    fn suits_any_operator(&self) -> bool {
        false
    }

    /// Whether the noise may have a spectrum too, once it is even.
    fn may_be_correlated(&self) -> bool {
        false
    }

    /// The variance of each sample of the lead plane of `data`, over the typical one. `brightness` gives that plane
    /// without its noise.
    fn relative_variances(&self, data: Planes<'_>, brightness: &dyn Fn() -> Vec<f32>) -> Vec<f32>;

    /// The variance-stabilising transform of all planes.
    fn stabilise(&self, planes: &mut [f32], grid: Grid);

    /// Its inverse, for planes that were denoised from the transform of `data`.
    fn unstabilise(&self, planes: &mut [f32], data: Planes<'_>);

    /// The square of that inverse's slope at a stabilised value, which converts a variance.
    fn variance_factor(&self, plane: usize, value: f32) -> f32;

    /// `sigma` is the level of the even noise, at unit scale.
    fn figures(&self, units: &Units, sigma: f64) -> NoiseFigures;
}

/// What the report says of the noise, beside its level.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct NoiseFigures {
    /// The value of one photon.
    #[serde(skip_serializing_if = "Option::is_none")]
    gain: Option<f64>,
    /// The standard deviation at the value `offset`.
    #[serde(skip_serializing_if = "Option::is_none")]
    read_noise: Option<f64>,
    /// 0, unless the variance vanishes at a higher value, as it does with a camera's offset.
    #[serde(skip_serializing_if = "Option::is_none")]
    offset: Option<f64>,
    /// Between neighbouring samples, summed over the two axes.
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation: Option<f64>,
    /// Of speckle.
    #[serde(skip_serializing_if = "Option::is_none")]
    looks: Option<f64>,
    /// Whether the image is the `intensity` or the `amplitude` of those looks.
    #[serde(skip_serializing_if = "Option::is_none")]
    speckle: Option<&'static str>,
    /// The least and the greatest level of noise that varies over the field.
    #[serde(skip_serializing_if = "Option::is_none")]
    sigma_range: Option<[f64; 2]>,
    /// Of correlated noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) noise_spectrum: Option<SpectrumReport>,
}

impl NoiseFigures {
    /// What a summary adds to the name of the noise.
    pub(crate) fn in_words(&self) -> String {
        match (self.looks.zip(self.speckle), self.sigma_range) {
            (Some((looks, kind)), _) => format!(" of {looks:.1} looks in {kind}"),
            (_, Some([least, most])) => format!(" from {} to {}", figure(least), figure(most)),
            _ => self.gain.map_or(String::new(), |gain| format!(" with gain {}", figure(gain))),
        }
    }

    /// The variance at the value 0 is negative if the camera has an offset.
    pub(crate) fn of_photons(gain: f64, variance_at_zero: f64) -> Self {
        Self {
            gain: Some(gain),
            read_noise: Some(variance_at_zero.max(0.0).sqrt()),
            offset: Some((-variance_at_zero / gain).max(0.0)),
            ..Self::default()
        }
    }
}

/// The level of the noise at each scale.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct SpectrumReport {
    /// In cycles a pixel.
    frequencies: Vec<f64>,
    /// At each frequency, the standard deviation of white noise that is as strong: for grey, or for luma, red against
    /// blue, and green against both.
    levels: Vec<Vec<f64>>,
}
