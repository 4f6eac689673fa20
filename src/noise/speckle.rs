//! Noise in proportion to the value: the mean of a few looks at a rough surface in coherent light or sound.
//!
//! Its logarithm has one level. A value of 0 has none, and is not a measurement.

use super::transfer::{bands, energy, line, quiet_classes};
use super::{Finding, Kind, Law, NoiseFigures, NoiseModel, Observed};
use crate::array::gaps::{self, Ends};
use crate::array::parallel::{add, sum_spans};
use crate::array::smoothing::box_mean;
use crate::array::statistics::{median, quantile};
use crate::array::units::Units;
use crate::array::{Grid, Planes, math, vector};
use crate::evidence::block::{Blocks, MOST_BLOCKS};

pub(super) static KIND: Kind = Kind {
    model: NoiseModel::Speckle,
    name: "speckle",
    help: "in proportion to the value, as in radar and ultrasound",
    in_words: "speckle",
    is_white: true,
    suits_stated_weight: false,
    needs_picture: true,
    fit: |observed| Some(Finding::Law(Box::new(fit(observed)?))),
    not_found: (
        "not_speckle",
        "the image is too small to show speckle, or has values that are not positive, so the noise was taken as \
         Gaussian; speckle in decibels is that already",
    ),
};

/// These few blocks show that most pictures have none.
const GLANCED_BLOCKS: usize = 256;
/// The logarithm's variance is no less than that of 30 looks. Fluorescence has as much in its texture, and photon
/// noise serves such faint speckle nearly as well.
const LEAST_VARIANCE: f64 = 1.0 / 30.0;
/// It is beyond doubt if the brightness spans this factor, and the logarithm's variance differs from class to class
/// by no more than this share, nor by much more than the best photon noise would leave. A glance allows twice as much.
const LEAST_SPAN: f64 = 1.8;
const MOST_SCATTER: f64 = 0.2;
const CHANCE_SCATTER: f64 = 0.02;
/// That is asked of this share of the classes. The others may be all texture.
const PLAIN_SHARE: f64 = 0.7;
/// Stated speckle may have this share of negative values, as resampling leaves. This share of the blocks have no zero.
const MOST_NEGATIVE_SHARE: f64 = 0.01;
const LEAST_POSITIVE_SHARE: f64 = 0.1;
/// With fewer looks than this, the logarithm's long tail would stay as black dots. It is cut off so far below the mean
/// of the logarithms of the intensity within this reach, which takes about this share of the variance from the deviation.
const FEW_LOOKS: f64 = 3.0;
const TAIL_DEPTH: f64 = 1.5;
const TAIL_REACH: usize = 2;
const TAIL_SHARE: f64 = 0.085;
/// The logarithm's skew is about minus its deviation in intensity, and twice that in amplitude.
const AMPLITUDE_SKEW: f64 = 1.35;
/// The factor that keeps the mean is within this share of the one that suits most samples, which a few bright
/// scatterers must not overrule.
const MEAN_TOLERANCE: f64 = 0.1;
/// The logarithm of a value that is 0 throughout.
const LOWEST_LOGARITHM: f32 = -30.0;

struct Speckle {
    /// Each plane's mean above the value 0.
    means: Vec<f32>,
    /// The deviation of each plane's logarithm.
    deviations: Vec<f64>,
    is_amplitude: bool,
}

fn fit(observed: &Observed<'_>) -> Option<Speckle> {
    let means: Vec<f32> = observed.zeros.iter().map(|zero| -zero).collect();
    let lead = means.len() / 2;
    let logarithms = |plane: usize, most: usize| {
        let planes = Planes::plane_of_each(observed.parts, plane);
        let mean = Some(means[plane]).filter(|&mean| mean > 0.0)?;
        let blocks = Blocks::cut_at_most(&planes, true, most)?;
        let all = blocks.len();
        let negative = blocks.samples().iter().filter(|&&value| value + mean < 0.0).count();
        let allowed = if observed.is_stated { MOST_NEGATIVE_SHARE * blocks.samples().len() as f64 } else { 0.0 };
        let blocks = (negative as f64 <= allowed).then(|| blocks.mapped(move |value| logarithm(value, mean)))?;
        (blocks.len() as f64 > LEAST_POSITIVE_SHARE * all as f64).then_some(blocks)
    };
    let shows = |most: usize, tolerance: f64| logarithms(lead, most).is_some_and(|blocks| is_clear(&blocks, tolerance));
    if !(observed.is_stated || (shows(GLANCED_BLOCKS, 2.0) && shows(MOST_BLOCKS, 1.0))) {
        return None;
    }
    let blocks: Vec<Blocks> = (0..means.len()).map(|plane| logarithms(plane, MOST_BLOCKS)).collect::<Option<_>>()?;
    let deviations: Vec<f64> = blocks.iter().map(|blocks| blocks.noise_level(None)).collect();
    (deviations[lead] > 0.0).then(|| Speckle { is_amplitude: is_amplitude(&blocks[lead]), means, deviations })
}

/// Of a value over the `mean` of its plane, which it is counted from; NaN if it is not positive.
#[inline(always)]
fn logarithm(value: f32, mean: f32) -> f32 {
    if value + mean > 0.0 { std::f32::consts::LN_2 * math::log2((value + mean) / mean) } else { f32::NAN }
}

fn is_clear(logarithms: &Blocks, tolerance: f64) -> bool {
    let shape = logarithms.shape();
    let spectra = logarithms.spectra();
    let Some(classes) = quiet_classes(&spectra, shape) else { return false };
    let [_, high, _] = bands(shape);
    let point = |quiet: &Vec<&[f32]>| {
        let mean =
            |value: &dyn Fn(&[f32]) -> f64| quiet.iter().map(|block| value(block)).sum::<f64>() / quiet.len() as f64;
        let brightness = (mean(&|block| block[0].into()) / (shape.len() as f64).sqrt()).exp();
        (brightness, brightness * brightness * mean(&|block| energy(block, &high)))
    };
    let points: Vec<(f64, f64)> = classes.iter().map(point).collect();
    let scatter = |model: &dyn Fn(f64) -> f64| {
        let misses = points
            .iter()
            .map(|&(brightness, variance)| (variance / model(brightness).max(f64::MIN_POSITIVE)).ln().abs());
        quantile(misses, PLAIN_SHARE)
    };
    let level = median(points.iter().map(|(brightness, variance)| variance / brightness.powi(2)));
    let of_photons =
        line(&points).map_or(f64::INFINITY, |(gain, constant)| scatter(&|brightness| gain * brightness + constant));
    level > LEAST_VARIANCE
        && points[points.len() - 1].0 > LEAST_SPAN * points[0].0
        && scatter(&|brightness| level * brightness * brightness)
            < tolerance * MOST_SCATTER.min(of_photons + CHANCE_SCATTER)
}

/// From the blocks that have the least beside the noise.
fn is_amplitude(logarithms: &Blocks) -> bool {
    const QUIET_SHARE: f64 = 0.7;
    let len = logarithms.shape().len();
    let [low, high, _] = bands(logarithms.shape());
    let busyness: Vec<f64> =
        logarithms.spectra().chunks(len).map(|block| energy(block, &low) / energy(block, &high)).collect();
    let limit = quantile(busyness.iter().copied(), QUIET_SHARE);
    let moments = |block: &[f32]| {
        let mean = vector::sum_here(block) / len as f64;
        block
            .iter()
            .map(|&value| f64::from(value) - mean)
            .map(|value| [1.0, value.powi(2), value.powi(3)])
            .fold([0.0; 3], add)
    };
    let quiet = logarithms.samples().chunks(len).zip(busyness).filter(|(_, own)| *own <= limit);
    let [count, squares, cubes] = quiet.map(|(block, _)| moments(block)).fold([0.0; 3], add);
    -cubes * count > AMPLITUDE_SKEW * squares * squares
}

/// The looks L whose intensity has a logarithm of this variance, which is ψ′(L).
fn looks(variance: f64) -> f64 {
    let trigamma = |x: f64| {
        let far = x + 2.0;
        x.powi(-2) + (x + 1.0).powi(-2) + 1.0 / far + 0.5 * far.powi(-2) + far.powi(-3) / 6.0
    };
    (0..20).fold(0.5 + 1.0 / variance, |looks, _| looks * (trigamma(looks) / variance).sqrt())
}

impl Speckle {
    /// The intensity is this power of the values.
    fn power(&self) -> f64 {
        if self.is_amplitude { 2.0 } else { 1.0 }
    }

    /// The share of a plane's deviation that is left without its tail, if that is cut off.
    fn share_without_tail(&self, plane: usize) -> Option<f64> {
        let variance = (self.power() * self.deviations[plane]).powi(2);
        (looks(variance) < FEW_LOOKS).then(|| 1.0 - TAIL_SHARE * variance.min(2.0))
    }
}

impl Law for Speckle {
    fn sigma(&self, plane: usize) -> Option<f64> {
        Some(f64::from(self.means[plane]) * self.deviations[plane] * self.share_without_tail(plane).unwrap_or(1.0))
    }

    /// Most instruments sample more finely than they resolve.
    fn may_be_correlated(&self) -> bool {
        true
    }

    fn relative_variances(&self, data: Planes<'_>, brightness: &dyn Fn() -> Vec<f32>) -> Vec<f32> {
        let mean = self.means[self.means.len() / 2];
        let mut variances = brightness();
        let variance = move |level: f32, value: f32| {
            if value + mean <= 0.0 { f32::INFINITY } else { (1.0 + level / mean).powi(2) }
        };
        vector::combine(&mut variances, data.lead().values, variance);
        variances
    }

    fn stabilise(&self, planes: &mut [f32], grid: Grid) {
        for (plane, (values, &mean)) in planes.chunks_mut(grid.len()).zip(&self.means).enumerate() {
            let mut logarithms = vector::copy(values);
            vector::map(&mut logarithms, move |value| logarithm(value, mean));
            if logarithms.iter().all(|value| value.is_nan()) {
                logarithms.fill(LOWEST_LOGARITHM);
            }
            gaps::bridge(&mut logarithms, grid, Ends::Free);
            if self.share_without_tail(plane).is_some() {
                let (mut around, depth) = (vector::copy(&logarithms), (TAIL_DEPTH / self.power()) as f32);
                box_mean(&mut around, grid, TAIL_REACH);
                vector::combine(&mut logarithms, &around, move |own, around| own.max(around - depth));
            }
            vector::combine(
                values,
                &logarithms,
                move |value, logarithm| if value.is_nan() { value } else { mean * logarithm },
            );
        }
    }

    /// The mean of the logarithms is less than the logarithm of the mean, by the same everywhere.
    fn unstabilise(&self, planes: &mut [f32], data: Planes<'_>) {
        for (plane, (values, &mean)) in planes.chunks_mut(data.grid.len()).zip(&self.means).enumerate() {
            vector::map(values, move |value| mean * (value / mean).exp());
            let [count, ratios, measured, restored] = sum_spans(values.len(), |span| {
                let pairs = data.plane(plane).values[span.clone()].iter().map(|datum| datum + mean).zip(&values[span]);
                let sums = |(datum, &value): (f32, &f32)| [1.0, datum / value, datum, value].map(f64::from);
                pairs.filter(|(datum, _)| *datum > 0.0).map(sums).fold([0.0; 4], add)
            });
            let usual = ratios / count;
            let factor = (measured / restored).max((1.0 - MEAN_TOLERANCE) * usual).min((1.0 + MEAN_TOLERANCE) * usual);
            let factor = if factor.is_finite() { factor as f32 } else { 1.0 };
            vector::map(values, move |value| factor * value - mean);
        }
    }

    fn variance_factor(&self, plane: usize, value: f32) -> f32 {
        (2.0 * value / self.means[plane] + self.deviations[plane].powi(2) as f32).exp()
    }

    fn figures(&self, _: &Units, sigma: f64) -> NoiseFigures {
        let lead = self.means.len() / 2;
        let deviation = sigma / f64::from(self.means[lead]) / self.share_without_tail(lead).unwrap_or(1.0);
        let speckle = Some(if self.is_amplitude { "amplitude" } else { "intensity" });
        NoiseFigures { looks: Some(looks((self.power() * deviation).powi(2))), speckle, ..NoiseFigures::default() }
    }
}

#[cfg(test)]
#[test]
fn looks_invert_the_trigamma_function() {
    let of_one = std::f64::consts::PI.powi(2) / 6.0;
    for (variance, expected) in
        [(3.0 * of_one, 0.5), (of_one, 1.0), (of_one - 1.0 - 0.25 - 1.0 / 9.0, 4.0), (0.010_05, 100.0)]
    {
        crate::testing::assert_near(looks(variance), expected, 1e-3);
    }
}
