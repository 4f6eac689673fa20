//! Photon noise, made even: by a transform of the values for denoising, and by weights on the data under a blur,
//! which no such transform commutes with.

use serde::Serialize;

use crate::array::gaps::{self, Ends};
use crate::array::{Grid, vector};
use crate::evidence::block::Blocks;
use crate::evidence::photon::Photons;
use crate::operator::Operator;
use crate::operator::blur::blur;
use crate::operator::psf::Kernel;
use crate::task::NoiseModel;
use crate::transform::Edge;

/// Anscombe's offset, in photons.
const OFFSET: f64 = 3.0 / 8.0;
/// The root is continued by a straight line below this many photons, where read noise may take a sample.
const KNEE: f64 = 0.1;
/// The brightness that a sample's weight comes from is averaged over this width, so that it hardly depends on that
/// sample's own noise, which would darken the result.
const WEIGHT_SMOOTHING: f64 = 2.0;
/// No sample is taken to have less than this share of the variance at the mean brightness.
const LEAST_VARIANCE: f64 = 0.1;

/// The photon noise that was found, in the image's units.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct PhotonReport {
    /// The value of one photon.
    gain: f64,
    /// The standard deviation at the value `offset`.
    read_noise: f64,
    /// 0, unless the variance vanishes at a higher value, as it does with a camera's offset.
    offset: f64,
    /// Between neighbouring samples, summed over the two axes.
    correlation: f64,
}

/// The noise of each plane of a frame, whose means are 0.
pub(super) struct Shot {
    grid: Grid,
    /// `None` for a plane whose noise does not grow.
    planes: Vec<Option<Photons>>,
    lead: Photons,
    /// The size of each plane's correction, once it is known.
    corrections: [std::sync::OnceLock<f64>; 3],
}

impl Shot {
    /// `None` if the noise is to be taken as Gaussian.
    pub(super) fn find(planes: &[f32], grid: Grid, model: NoiseModel) -> Option<Self> {
        let count = planes.len() / grid.len();
        let fit = |plane: usize| {
            let blocks = Blocks::cut(&planes[plane * grid.len()..][..grid.len()], grid, true)?;
            Photons::fit(&blocks).filter(|photons| photons.constant > 0.0)
        };
        let lead = (model != NoiseModel::Gaussian).then(|| fit(count / 2))??;
        let planes = (lead.is_clear || model == NoiseModel::Poisson)
            .then(|| (0..count).map(|plane| if plane == count / 2 { Some(lead) } else { fit(plane) }));
        Some(Self { grid, planes: planes?.collect(), lead, corrections: Default::default() })
    }

    /// The noise of a plane at its mean brightness.
    pub(super) fn sigma(&self, plane: usize) -> Option<f64> {
        self.planes[plane].map(|photons| photons.constant.sqrt())
    }

    /// For planes that had this `scale` and these `means` taken out.
    pub(super) fn report(&self, scale: f64, means: &[f64]) -> PhotonReport {
        let (gain, at_zero) =
            (self.lead.gain * scale, self.lead.variance(-means[means.len() / 2] / scale) * scale * scale);
        PhotonReport {
            gain,
            read_noise: at_zero.max(0.0).sqrt(),
            offset: (-at_zero / gain).max(0.0),
            correlation: self.lead.correlation,
        }
    }

    /// The generalised Anscombe transform, scaled to keep the noise at the mean brightness, and with that at 0.
    pub(super) fn stabilise(&self, planes: &mut [f32]) {
        for (plane, photons) in planes.chunks_mut(planes.len() / self.planes.len()).zip(&self.planes) {
            let Some(curve) = photons.map(Curve::new) else { continue };
            vector::map(plane, move |value| curve.forward(value.into()) as f32);
        }
    }

    /// The inverse, for denoised planes. The root of a mean exceeds the mean of the roots, so a correction is added,
    /// of the shape that Mäkitalo and Foi found and of the size that gives each plane its mean again.
    pub(super) fn unstabilise(&self, planes: &mut [f32], has_gaps: bool) {
        for ((plane, photons), size) in
            planes.chunks_mut(planes.len() / self.planes.len()).zip(&self.planes).zip(&self.corrections)
        {
            let Some(curve) = photons.map(Curve::new) else { continue };
            let size = *size.get_or_init(|| {
                let [values, corrections] =
                    plane.iter().map(|&value| curve.inverse(value.into())).fold([0.0; 2], crate::array::parallel::add);
                if has_gaps || corrections <= 0.0 { 1.0 } else { (-values / corrections).clamp(0.0, 2.0) }
            });
            vector::map(plane, move |value| {
                let [value, correction] = curve.inverse(value.into());
                (value + size * correction) as f32
            });
        }
    }

    /// Converts the variances of `stabilised` planes to the data's units.
    pub(super) fn unstabilise_variances(&self, stabilised: &[f32], variances: &mut [f32]) {
        for (index, (variance, &value)) in variances.iter_mut().zip(stabilised).enumerate() {
            let curve = self.planes[index / self.grid.len()].map(Curve::new);
            *variance *= curve
                .map_or(1.0, |curve| (f64::from(value) / curve.unit + curve.mean_root).powi(2).max(OFFSET) / curve.mean)
                as f32;
        }
    }

    /// For each pixel, the root of the noise at the mean brightness over its own. The full ratio would be right if
    /// contrast did not grow with brightness too; the root equals a prior on the stabilised image.
    pub(super) fn scales(&self, lead_plane: &[f32]) -> Vec<f32> {
        let (mut plane, mut scales, photons) = (lead_plane.to_vec(), Vec::new(), self.lead);
        gaps::bridge(&mut plane, self.grid, Ends::Free);
        blur(&Kernel::Gaussian([WEIGHT_SMOOTHING; 3]), self.grid, Edge::Mirror).forward(&plane, &mut scales);
        vector::map(&mut scales, move |brightness| {
            (photons.variance(brightness.into()) / photons.constant).max(LEAST_VARIANCE).sqrt().sqrt().recip() as f32
        });
        scales
    }
}

#[derive(Clone, Copy)]
struct Curve {
    gain: f64,
    /// The photons that would give the variance at the mean brightness, and their root after the offset.
    mean: f64,
    mean_root: f64,
    /// The value of one unit of the root.
    unit: f64,
}

impl Curve {
    fn new(photons: Photons) -> Self {
        let mean = photons.constant / photons.gain.powi(2);
        Self { gain: photons.gain, mean, mean_root: (mean + OFFSET).sqrt(), unit: 2.0 * photons.constant.sqrt() }
    }

    #[inline(always)]
    fn forward(self, value: f64) -> f64 {
        let count = value / self.gain + self.mean + OFFSET;
        let root = if count < KNEE { (count + KNEE) / (2.0 * KNEE.sqrt()) } else { count.sqrt() };
        self.unit * (root - self.mean_root)
    }

    /// The plain inverse, and the correction.
    #[inline(always)]
    fn inverse(self, value: f64) -> [f64; 2] {
        let root = value / self.unit + self.mean_root;
        let count = if root < KNEE.sqrt() { 2.0 * KNEE.sqrt() * root - KNEE } else { root * root };
        let (r, slope) = (0.5 / root.max(OFFSET.sqrt()), 1.5f64.sqrt());
        let correction = 0.25 + r * (0.25 * slope + r * (-11.0 / 8.0 + r * 5.0 / 8.0 * slope));
        [self.gain * (count - OFFSET - self.mean), self.gain * correction]
    }
}
