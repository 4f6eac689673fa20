//! Expectation-maximisation of a noise variance that a mixture of block spectra shares.
//!
//! Signal levels are counted in units of the noise. Each block's whitened energy under each class is then computed
//! once, and an iteration costs one exponential for each block and class.

use std::f32::consts::LOG2_E;

use multiversion::multiversion;

use crate::array::math;
use crate::array::parallel::{add, for_chunks, reduce};
use crate::array::statistics::quantile;
use crate::array::vector::LANES;

/// Signal levels, and the ratio between neighbours: from far under the noise to far above it.
const RUNGS: usize = 21;
const LOWEST_RUNG: f64 = 1.0 / 8.0;
const RUNG_RATIO: f64 = 2.0;
/// Room for pure noise and for two shapes at each level, in whole vectors.
const CLASSES: usize = 48;
/// A block whose energy is this many nats better explained by a variance of its own is ignored: an edge above the
/// top rung, or a patch with less noise than the rest.
const OUTLIER_PENALTY: f32 = 12.0;
const MAX_ITERATIONS: usize = 30;
const TOLERANCE: f64 = 2e-4;
const BLOCKS_PER_TASK: usize = 256;

type PerClass = [f32; CLASSES];

/// `energies` holds the squared coefficients of blocks, and each of `shapes` a variance for each coefficient.
/// The first coefficient, the block's mean, is not used.
pub(super) fn noise_variance(energies: &[f32], shapes: &[Vec<f64>]) -> f64 {
    let len = shapes[0].len();
    let (precisions, log_determinants, used) = classes(shapes);
    let mut whitened = vec![[0.0; CLASSES]; energies.len() / len];
    for_chunks(whitened.as_flattened_mut(), CLASSES, |block, out| {
        whiten(&energies[block * len..][1..len], &precisions, out);
    });
    // Starting low keeps texture from passing for noise: the iteration climbs to the nearest optimum.
    let quiet_half =
        |block: &[f32]| block[len / 2..].iter().map(|&x| f64::from(x)).sum::<f64>() / (len - len / 2) as f64;
    let mut variance = quantile(energies.chunks_exact(len).map(quiet_half), 0.2);
    let mut shares: [f64; CLASSES] = std::array::from_fn(|class| if class < used { 1.0 / used as f64 } else { 0.0 });
    let degrees_of_freedom = (len - 1) as f32;
    // A class has a say in σ as far as its variance is noise. Busy blocks would only hold σ to their rung.
    let say: [f64; CLASSES] =
        std::array::from_fn(|class| precisions.iter().map(|precision| f64::from(precision[class]).powi(2)).sum());
    for _ in 0..MAX_ITERATIONS {
        let priors =
            std::array::from_fn(|class| (shares[class].max(1e-300).ln() - 0.5 * log_determinants[class]) as f32);
        let leaf = |span: std::ops::Range<usize>| expect(&whitened[span], &priors, variance as f32, degrees_of_freedom);
        let (counts, energies) =
            reduce(0..whitened.len(), BLOCKS_PER_TASK, &leaf, &|a, b| (add(a.0, b.0), add(a.1, b.1)));
        let total: f64 = counts.iter().sum();
        if total.is_nan() || total < 0.5 {
            break;
        }
        shares = counts.map(|count| count / total);
        let heard = |sums: [f64; CLASSES]| sums.iter().zip(&say).map(|(sum, say)| sum * say).sum::<f64>();
        let previous =
            std::mem::replace(&mut variance, heard(energies) / (heard(counts) * f64::from(degrees_of_freedom)));
        if (variance / previous - 1.0).abs() < TOLERANCE {
            break;
        }
    }
    variance
}

/// For each coefficient but the first, 1/v in each class; each class's Σ ln v; and how many classes there are.
fn classes(shapes: &[Vec<f64>]) -> (Vec<PerClass>, [f64; CLASSES], usize) {
    let mut precisions = vec![[1.0; CLASSES]; shapes[0].len() - 1];
    let mut log_determinants = [0.0; CLASSES];
    for (index, shape) in shapes.iter().enumerate() {
        let mean = shape[1..].iter().sum::<f64>() / precisions.len() as f64;
        for rung in 0..RUNGS {
            let class = 1 + index * RUNGS + rung;
            let level = LOWEST_RUNG * RUNG_RATIO.powi(rung as i32) / mean;
            for (precision, signal) in precisions.iter_mut().zip(&shape[1..]) {
                precision[class] = (1.0 + level * signal).recip() as f32;
                log_determinants[class] += (level * signal).ln_1p();
            }
        }
    }
    (precisions, log_determinants, 1 + shapes.len() * RUNGS)
}

#[multiversion(targets = "simd")]
fn whiten(energies: &[f32], precisions: &[PerClass], out: &mut [f32]) {
    let mut sums = [0.0; CLASSES];
    for (energy, precisions) in energies.iter().zip(precisions) {
        for class in 0..CLASSES {
            sums[class] += energy * precisions[class];
        }
    }
    out.copy_from_slice(&sums);
}

/// How many of `blocks` each class takes, and the whitened energy that they have in those classes.
#[multiversion(targets = "simd")]
fn expect(
    blocks: &[PerClass],
    priors: &PerClass,
    variance: f32,
    degrees_of_freedom: f32,
) -> ([f64; CLASSES], [f64; CLASSES]) {
    let (mut counts, mut energies) = ([0.0f32; CLASSES], [0.0f32; CLASSES]);
    let slope = -0.5 / variance;
    for whitened in blocks {
        let mut odds: PerClass = std::array::from_fn(|class| priors[class] + slope * whitened[class]);
        let own_variance = math::log2(whitened[0] / (degrees_of_freedom * variance)) / LOG2_E;
        let outlier = -0.5 * degrees_of_freedom * (own_variance + 1.0) - OUTLIER_PENALTY;
        let top = fold_lanes(&odds, |a, b| if a > b { a } else { b }).max(outlier);
        odds.iter_mut().for_each(|odds| *odds = math::exp2(((*odds - top) * LOG2_E).max(-60.0)));
        let scale = (fold_lanes(&odds, |a, b| a + b) + math::exp2((outlier - top) * LOG2_E)).recip();
        for class in 0..CLASSES {
            counts[class] += scale * odds[class];
            energies[class] += scale * odds[class] * whitened[class];
        }
    }
    (counts.map(f64::from), energies.map(f64::from))
}

#[inline(always)]
fn fold_lanes(values: &PerClass, merge: impl Fn(f32, f32) -> f32) -> f32 {
    let vectors = values.as_chunks::<LANES>().0;
    let mut lanes = vectors[0];
    for vector in &vectors[1..] {
        for lane in 0..LANES {
            lanes[lane] = merge(lanes[lane], vector[lane]);
        }
    }
    lanes[1..].iter().fold(lanes[0], |a, &b| merge(a, b))
}
