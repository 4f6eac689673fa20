//! The split z = u of a lower bound on the image.

use multiversion::multiversion;

use super::Residuals;
use crate::array::parallel::{add, for_chunks, sum_chunks, with_scratch};
use crate::array::vector::{self, dot_here};

/// The constraint.
#[derive(Clone, Debug)]
pub(crate) struct LowerBound {
    /// The least value of each plane.
    pub(crate) least: Vec<f32>,
}

impl LowerBound {
    /// Raises what is below it.
    pub(crate) fn project(&self, planes: &mut [f32]) {
        for (plane, &least) in planes.chunks_mut(planes.len() / self.least.len()).zip(&self.least) {
            vector::map(plane, move |value| value.max(least));
        }
    }
}

/// A small share of the largest eigenvalue of AᵀA, which is about 1. Rebalancing takes it from there.
const FIRST_PENALTY: f32 = 0.1;
/// Samples in a chunk of the state.
const CHUNK: usize = 1024;

pub(super) struct BoundSplit {
    planes: Vec<Plane>,
    pub(super) penalty: f32,
}

struct Plane {
    /// Chunks of z + w, each followed by the same chunk of z.
    state: Vec<f32>,
    least: f32,
}

impl BoundSplit {
    pub(super) fn new(bound: &LowerBound, image: &[f32]) -> Self {
        let mut planes = Vec::new();
        for (samples, &least) in image.chunks(image.len() / bound.least.len()).zip(&bound.least) {
            let state = samples.chunks(CHUNK).flat_map(|chunk| chunk.iter().chain(chunk)).copied().collect();
            planes.push(Plane { state, least });
        }
        let mut split = Self { planes, penalty: FIRST_PENALTY };
        split.update(image, 0.0);
        split
    }

    /// Moves z + w by relaxation·(image − z), and projects that onto the constraint.
    pub(super) fn update(&mut self, image: &[f32], relaxation: f32) -> Residuals {
        let mut squares = [0.0; 4];
        for (image, Plane { state, least }) in image.chunks(image.len() / self.planes.len()).zip(&mut self.planes) {
            let own = sum_chunks(state, 2 * CHUNK, |chunk, state| {
                let image = &image[chunk * CHUNK..];
                with_scratch(2 * state.len(), |scratch| project(image, relaxation, *least, state, scratch))
            });
            squares = add(squares, own);
        }
        Residuals::from_squares(squares)
    }

    /// image ← rule(image, z + w, z).
    fn apply(&self, image: &mut [f32], rule: impl Fn(f32, f32, f32) -> f32 + Sync) {
        for (image, plane) in image.chunks_mut(self.planes[0].state.len() / 2).zip(&self.planes) {
            for_chunks(image, CHUNK, |chunk, image| {
                let (sums, z) = plane.state[2 * chunk * CHUNK..].split_at(image.len());
                image.iter_mut().zip(sums.iter().zip(z)).for_each(|(u, (&sum, &z))| *u = rule(*u, sum, z));
            });
        }
    }

    /// image ← image + penalty·(z − w).
    pub(super) fn add_pull(&self, image: &mut [f32]) {
        let penalty = self.penalty;
        self.apply(image, move |u, sum, z| u + penalty * (2.0 * z - sum));
    }

    /// image ← z, which meets the constraint exactly.
    pub(super) fn copy_to(&self, image: &mut [f32]) {
        self.apply(image, |_, _, z| z);
    }

    /// Multiplies the penalty by `factor`, keeping z and the unscaled multiplier.
    pub(super) fn scale_penalty(&mut self, factor: f32) {
        self.penalty *= factor;
        for plane in &mut self.planes {
            for_chunks(&mut plane.state, 2 * CHUNK, |_, state| {
                let (sums, z) = state.split_at_mut(state.len() / 2);
                sums.iter_mut().zip(&*z).for_each(|(sum, z)| *sum = z + (*sum - z) / factor);
            });
        }
    }
}

/// Takes the step for one chunk, and returns the squares of its [`Residuals`].
#[multiversion(targets = "simd")]
fn project(image: &[f32], relaxation: f32, least: f32, state: &mut [f32], scratch: &mut [f32]) -> [f64; 4] {
    let len = state.len() / 2;
    let (sums, z) = state.split_at_mut(len);
    let (primal, scratch) = scratch.split_at_mut(len);
    let (dual, scratch) = scratch.split_at_mut(len);
    let multiplier = &mut scratch[..len];
    let image = &image[..len];
    for x in 0..len {
        let change = relaxation * (image[x] - z[x]);
        sums[x] += change;
        let projected = sums[x].max(least);
        dual[x] = projected - z[x];
        primal[x] = change - dual[x];
        multiplier[x] = sums[x] - projected;
        z[x] = projected;
    }
    [&*primal, dual, z, multiplier].map(|values| dot_here(values, values))
}
