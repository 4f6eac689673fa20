//! The photon transfer curve: variance = gain·mean + constant, fitted over blocks.
//!
//! A block's lowest frequencies say whether it is quiet, and its others measure the noise. Under white noise the two
//! are independent, so choosing blocks does not bias the measure.

use std::f64::consts::PI;

use nalgebra::{Matrix3, Vector3};

use crate::array::Grid;
use crate::array::statistics::{median, quantile};
use crate::evidence::block::Blocks;

/// Blocks are sorted by brightness into at most this many classes of at least this many blocks.
const MOST_CLASSES: usize = 12;
const LEAST_BLOCKS: usize = 12;
/// The quietest blocks of each class, this share of them, measure its noise.
const QUIET_SHARE: f64 = 0.4;
/// Frequencies whose indices add up to less than this share of a side are the low ones, and those whose
/// indices average more than this one are the finest.
const LOW_FREQUENCIES: f64 = 0.5;
const FINEST_FREQUENCIES: f64 = 0.55;
/// The data clearly ask for photon noise when the variance at the bright end is this many times that at the dark end,
/// and a line leaves less than this share of the scatter that a constant does.
const CLEAR_GROWTH: f64 = 2.0;
const CLEAR_FIT: f64 = 0.3;
/// Slightly correlated noise keeps at least this share of its power at the finest frequencies; detail does not.
const LEAST_FINEST_SHARE: f64 = 0.55;
/// More correlation between neighbours than this is taken for texture.
const LARGEST_CORRELATION: f64 = 0.2;

/// At unit scale.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transfer {
    /// The variance that each unit of brightness adds.
    pub(crate) gain: f64,
    /// The variance at a brightness of 0, which may be negative.
    pub(crate) constant: f64,
    /// Between neighbours, summed over the two axes of a plane.
    pub(crate) correlation: f64,
    /// Whether the growth is beyond doubt.
    pub(crate) is_clear: bool,
}

impl Transfer {
    /// `None` if the noise does not grow at all, or the blocks are too few to tell.
    pub(crate) fn fit(blocks: &Blocks) -> Option<Self> {
        let shape = blocks.shape();
        let spectra = blocks.spectra();
        let [_, high, finest] = bands(shape);
        let quiet_classes = quiet_classes(&spectra, shape)?;
        let classes = quiet_classes.len();
        let mut points = Vec::new();
        let mut finest_variances = Vec::new();
        let mut spectrum = vec![0.0; shape.len()];
        for quiet in quiet_classes {
            let mean = |value: &dyn Fn(&[f32]) -> f64| {
                quiet.iter().map(|block| value(block)).sum::<f64>() / quiet.len() as f64
            };
            let variance = mean(&|block| energy(block, &high));
            for &index in &high {
                spectrum[index] += mean(&|block| f64::from(block[index].powi(2))) / variance / classes as f64;
            }
            finest_variances.push(mean(&|block| energy(block, &finest)));
            points.push((mean(&|block| f64::from(block[0])) / (shape.len() as f64).sqrt(), variance));
        }
        let (gain, constant) = line(&points)?;
        let (whole, correlation) = colour(shape, &high, &spectrum);
        let at = |brightness: f64| (gain * brightness + constant).max(f64::MIN_POSITIVE);
        let level = points.iter().map(|point| point.1.ln()).sum::<f64>() / classes as f64;
        let scatter = |model: &dyn Fn(f64) -> f64| {
            points.iter().map(|&(mean, variance)| (variance.ln() - model(mean)).powi(2)).sum::<f64>()
        };
        let is_clear = at(points[classes - 1].0) > CLEAR_GROWTH * at(points[0].0)
            && scatter(&|mean| at(mean).ln()) < CLEAR_FIT * scatter(&|_| level);
        // The detail of bright things, such as stars, also grows with brightness, but not at the finest scale.
        // The median, because a class may hold nothing but texture.
        let finest_shares = finest_variances.iter().zip(&points).map(|(finest, point)| finest / point.1);
        let is_white = median(finest_shares) > LEAST_FINEST_SHARE;
        let is_clear = is_clear && is_white && finest_variances[classes - 1] > CLEAR_GROWTH * finest_variances[0];
        (gain > 0.0).then_some(Self { gain: gain * whole, constant: constant * whole, correlation, is_clear })
    }

    pub(crate) fn variance(&self, brightness: f64) -> f64 {
        self.gain * brightness + self.constant
    }
}

/// The `spectra` of the quietest blocks in each class of brightness, darkest first; `None` if there are under three.
pub(super) fn quiet_classes(spectra: &[f32], shape: Grid) -> Option<Vec<Vec<&[f32]>>> {
    let [low, ..] = bands(shape);
    let mut sorted: Vec<&[f32]> = spectra.chunks_exact(shape.len()).collect();
    sorted.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let classes = (sorted.len() / LEAST_BLOCKS).min(MOST_CLASSES);
    let quiet = |class: usize| {
        let members = &sorted[class * sorted.len() / classes..(class + 1) * sorted.len() / classes];
        let limit = quantile(members.iter().map(|block| energy(block, &low)), QUIET_SHARE);
        members.iter().copied().filter(|block| energy(block, &low) <= limit).collect()
    };
    (classes >= 3).then(|| (0..classes).map(quiet).collect())
}

/// The coefficients of a block, but for its mean: the low ones, the others, and the finest of those.
pub(crate) fn bands(shape: Grid) -> [Vec<usize>; 3] {
    let frequency =
        |index: usize| (0..3).map(|axis| shape.position(index)[axis] as f64 / shape.0[axis] as f64).sum::<f64>();
    let (low, high): (Vec<usize>, Vec<usize>) = (1..shape.len()).partition(|&index| frequency(index) < LOW_FREQUENCIES);
    let finest = high
        .iter()
        .copied()
        .filter(|&index| frequency(index) > FINEST_FREQUENCIES * shape.axes().count() as f64)
        .collect();
    [low, high, finest]
}

pub(crate) fn energy(block: &[f32], band: &[usize]) -> f64 {
    band.iter().map(|&index| f64::from(block[index].powi(2))).sum::<f64>() / band.len() as f64
}

/// In the quietest blocks, the power at middle frequencies over that at the finest: 1 for white noise.
pub(crate) fn noise_slope(blocks: &Blocks) -> Option<f64> {
    /// Even a busy picture has this share of blocks with hardly anything but noise.
    const QUIETEST_SHARE: f64 = 0.1;
    let [low, mut middle, finest] = bands(blocks.shape());
    let spectra = blocks.spectra();
    middle.retain(|index| !finest.contains(index));
    let all = spectra.chunks_exact(blocks.shape().len());
    let limit = quantile(all.clone().map(|block| energy(block, &low)), QUIETEST_SHARE);
    let quiet: Vec<&[f32]> = all.filter(|block| energy(block, &low) <= limit).collect();
    let [middle, finest] = [middle, finest].map(|band| quiet.iter().map(|block| energy(block, &band)).sum::<f64>());
    let slope = middle / finest;
    (slope.is_finite() && quiet.len() >= LEAST_BLOCKS).then_some(slope)
}

/// The slope and intercept of least relative error.
pub(super) fn line(points: &[(f64, f64)]) -> Option<(f64, f64)> {
    let sum = |term: fn(f64, f64) -> f64| points.iter().map(|&(x, y)| term(x, y) / (y * y)).sum::<f64>();
    let (weight, x, y, xx, xy) = (sum(|_, _| 1.0), sum(|x, _| x), sum(|_, y| y), sum(|x, _| x * x), sum(|x, y| x * y));
    let slope = (weight * xy - x * y) / (weight * xx - x * x);
    slope.is_finite().then_some((slope, (y - slope * x) / weight))
}

/// Fits a·(1 + 2 Σ ρ cos ω) to the noise's `spectrum` at the `high` frequencies. Returns a and Σ ρ.
fn colour(shape: Grid, high: &[usize], spectrum: &[f64]) -> (f64, f64) {
    let cosines = |index: usize| {
        let mut along =
            shape.axes().map(|axis| 2.0 * (PI * shape.position(index)[axis] as f64 / shape.0[axis] as f64).cos());
        Vector3::new(1.0, along.next().unwrap_or(0.0), along.next().unwrap_or(0.0))
    };
    let mut normal = Matrix3::identity() * 1e-9;
    let mut pull = Vector3::zeros();
    for &index in high {
        normal += cosines(index) * cosines(index).transpose();
        pull += cosines(index) * spectrum[index];
    }
    let fitted = normal.try_inverse().map_or(Vector3::x(), |inverse| inverse * pull);
    let [first, second] = [1, 2].map(|axis| (fitted[axis] / fitted[0]).clamp(0.0, LARGEST_CORRELATION));
    let mean = high.iter().map(|&index| cosines(index).dot(&Vector3::new(1.0, first, second))).sum::<f64>()
        / high.len() as f64;
    (mean.recip(), first + second)
}
