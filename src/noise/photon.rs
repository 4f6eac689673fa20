//! Shot noise of unknown gain, plus read noise.

use super::camera::Camera;
use super::transfer::Transfer;
use super::{Finding, Kind, Law, NoiseFigures, NoiseModel, Observed};
use crate::array::parallel::{add, sum_spans};
use crate::array::units::{Survey, Units};
use crate::array::{Grid, Planes, contrast, vector};
use crate::evidence::block::Blocks;

pub(super) static KIND: Kind = Kind {
    model: NoiseModel::Poisson,
    name: "poisson",
    help: "shot noise of unknown gain, plus read noise",
    in_words: "photon noise",
    is_white: true,
    suits_stated_weight: true,
    needs_picture: false,
    fit: |observed| Some(Finding::Law(Box::new(fit(observed)?))),
    not_found: (
        "not_poisson",
        "the noise does not grow with the brightness, or the image is too small to show it, so it was taken as Gaussian",
    ),
};

/// Anscombe's offset, in photons.
const OFFSET: f64 = 3.0 / 8.0;
/// The root is continued by a straight line below this many photons, where read noise may take a sample.
const KNEE: f64 = 0.1;

/// Each curve is that of a plane about its mean.
struct Photons {
    /// `None` for a plane whose noise does not grow.
    planes: Vec<Option<Transfer>>,
    lead: Transfer,
    /// The lead plane's mean. That of a picture is 0.
    mean: f64,
    /// Whether the size of the curves was measured. Otherwise they give only its shape, and σ gives the size.
    is_measured: bool,
}

fn fit(observed: &Observed<'_>) -> Option<Photons> {
    let leads = observed.parts.iter().map(|part| Survey::of_values(part.lead().values));
    let mean = if observed.is_picture { 0.0 } else { leads.fold(Survey::EMPTY, Survey::merge).mean() };
    if !observed.is_ordered {
        // With no neighbours to tell read noise by, the data are taken for plain counts.
        let lead = Transfer { gain: 1.0, constant: mean, correlation: 0.0, is_clear: false };
        return (mean > 0.0).then(|| Photons { planes: vec![None], lead, mean, is_measured: false });
    }
    let fit_plane = |plane: usize| {
        let planes = Planes::plane_of_each(observed.parts, plane);
        let of_blocks = Blocks::cut(&planes, true).and_then(|blocks| Transfer::fit(&blocks));
        let is_settled = !observed.is_picture || of_blocks.is_some_and(|transfer| transfer.is_clear);
        let transfer = if is_settled { of_blocks } else { without_quiet_blocks(&planes).or(of_blocks) }?;
        let constant = transfer.variance(mean);
        (constant > 0.0).then_some(Transfer { constant, ..transfer })
    };
    let count = observed.parts[0].count();
    let lead = fit_plane(count / 2)?;
    if !lead.is_clear && !observed.is_stated {
        return None;
    }
    let planes = (0..count).map(|plane| if plane == count / 2 { Some(lead) } else { fit_plane(plane) }).collect();
    Some(Photons { planes, lead, mean, is_measured: true })
}

/// Stars have no quiet blocks of their brightness, and counts that are mostly 0 have no noise in their quiet ones.
fn without_quiet_blocks(planes: &[Planes<'_>]) -> Option<Transfer> {
    /// The gain of sparse counts is the step between their values, to within this factor.
    const STEP_FACTOR: f64 = 1.5;
    let step = sparse_step(planes);
    if step.is_none() && !contrast::has_points(planes) {
        return None;
    }
    let camera = Camera::of(planes)?;
    let gain = camera.gain.filter(|gain| step.is_none_or(|step| (gain / step).ln().abs() < STEP_FACTOR.ln()))?;
    Some(Transfer { gain, constant: camera.variance(0.0), correlation: 0.0, is_clear: true })
}

/// From the lowest value to the next, if more than half of the samples have the lowest.
fn sparse_step(planes: &[Planes<'_>]) -> Option<f64> {
    const PROBES: usize = 1 << 12;
    let probes = planes.iter().flat_map(|plane| plane.values.iter().step_by((plane.values.len() / PROBES) | 1));
    let probes = probes.copied().filter(|value| !value.is_nan());
    let lowest = probes.clone().reduce(f32::min)?;
    let others = probes.clone().filter(|&value| value > lowest);
    let next = others.clone().reduce(f32::min)?;
    (2 * others.count() < probes.count()).then(|| f64::from(next - lowest))
}

impl Law for Photons {
    fn sigma(&self, plane: usize) -> Option<f64> {
        self.planes[plane].map(|transfer| transfer.constant.sqrt())
    }

    fn relative_variances(&self, _: Planes<'_>, brightness: &dyn Fn() -> Vec<f32>) -> Vec<f32> {
        let mut variances = brightness();
        vector::map(&mut variances, |value| {
            (self.lead.variance(f64::from(value) - self.mean) / self.lead.constant) as f32
        });
        variances
    }

    fn stabilise(&self, planes: &mut [f32], grid: Grid) {
        for (values, transfer) in planes.chunks_mut(grid.len()).zip(&self.planes) {
            if let Some(anscombe) = transfer.map(Anscombe::new) {
                vector::map(values, move |value| anscombe.forward(value.into()) as f32);
            }
        }
    }

    fn unstabilise(&self, planes: &mut [f32], data: Planes<'_>) {
        for (plane, values) in planes.chunks_mut(data.grid.len()).enumerate() {
            if let Some(anscombe) = self.planes[plane].map(Anscombe::new) {
                let survey = Survey::of_values(data.plane(plane).values);
                anscombe.undo(values, (survey.count == values.len()).then(|| survey.mean()));
            }
        }
    }

    fn variance_factor(&self, plane: usize, value: f32) -> f32 {
        let Some(anscombe) = self.planes[plane].map(Anscombe::new) else { return 1.0 };
        (anscombe.root(value.into()).powi(2).max(OFFSET) / anscombe.mean) as f32
    }

    fn figures(&self, units: &Units, sigma: f64) -> NoiseFigures {
        let size = if self.is_measured { 1.0 } else { sigma * sigma / self.lead.constant };
        let gain = size * self.lead.gain * units.scale;
        let zero = -units.offsets[units.offsets.len() / 2] / units.scale;
        let variance_at_zero = size * self.lead.variance(zero - self.mean) * units.scale * units.scale;
        NoiseFigures { correlation: Some(self.lead.correlation), ..NoiseFigures::of_photons(gain, variance_at_zero) }
    }
}

/// The generalised Anscombe transform, scaled to keep the noise at the mean brightness, and with that at 0.
#[derive(Clone, Copy)]
struct Anscombe {
    gain: f64,
    /// The photons that would give the variance at the mean brightness, and their root after the offset.
    mean: f64,
    mean_root: f64,
    /// The value of one unit of the root.
    unit: f64,
}

impl Anscombe {
    fn new(transfer: Transfer) -> Self {
        let mean = transfer.constant / transfer.gain.powi(2);
        Self { gain: transfer.gain, mean, mean_root: (mean + OFFSET).sqrt(), unit: 2.0 * transfer.constant.sqrt() }
    }

    /// The root of a mean exceeds the mean of the roots, so a correction is added, of the shape that Mäkitalo and Foi
    /// found and of the size that gives the plane its `mean` again, if that is known.
    fn undo(self, values: &mut [f32], mean: Option<f64>) {
        let mut size = 1.0;
        if let Some(mean) = mean {
            let [sum, corrections] = sum_spans(values.len(), |span| {
                values[span].iter().map(|&value| self.inverse(value.into())).fold([0.0; 2], add)
            });
            if corrections > 0.0 {
                size = ((mean * values.len() as f64 - sum) / corrections).clamp(0.0, 2.0);
            }
        }
        vector::map(values, move |value| {
            let [value, correction] = self.inverse(value.into());
            (value + size * correction) as f32
        });
    }

    #[inline(always)]
    fn forward(self, value: f64) -> f64 {
        let count = value / self.gain + self.mean + OFFSET;
        let root = if count < KNEE { (count + KNEE) / (2.0 * KNEE.sqrt()) } else { count.sqrt() };
        self.unit * (root - self.mean_root)
    }

    #[inline(always)]
    fn root(self, stabilised: f64) -> f64 {
        stabilised / self.unit + self.mean_root
    }

    /// The plain inverse, and the correction.
    #[inline(always)]
    fn inverse(self, stabilised: f64) -> [f64; 2] {
        let root = self.root(stabilised);
        let count = if root < KNEE.sqrt() { 2.0 * KNEE.sqrt() * root - KNEE } else { root * root };
        let r = 0.5 / root.max(OFFSET.sqrt());
        let slope = 1.5f64.sqrt();
        let correction = 0.25 + r * (0.25 * slope + r * (-11.0 / 8.0 + r * 5.0 / 8.0 * slope));
        [self.gain * (count - OFFSET - self.mean), self.gain * correction]
    }
}
