//! Seeded random numbers. The generator is named, so a seed means the same in every release.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

pub(crate) fn generator(seed: u64) -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(seed)
}

/// Independent samples of mean 0 and variance 1.
pub(crate) fn normal(count: usize, seed: u64) -> Vec<f32> {
    generator(seed).sample_iter(StandardNormal).take(count).collect()
}

/// Independent samples of ±1: of all probes they give a trace the least variance.
pub(crate) fn signs(count: usize, seed: u64) -> Vec<f32> {
    generator(seed).random_iter::<bool>().take(count).map(|bit| f32::from(bit) * 2.0 - 1.0).collect()
}

/// Independent draws, each true with this `chance`.
pub(crate) fn chances(count: usize, chance: f64, seed: u64) -> Vec<bool> {
    generator(!seed).random_iter::<f64>().take(count).map(|draw| draw < chance).collect()
}
