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

    /// out ← rule(out, z + w, z), for the samples of one plane from the image's sample `first` on.
    fn apply(&self, first: usize, mut out: &mut [f32], rule: impl Fn(f32, f32, f32) -> f32) {
        let len = self.planes[0].state.len() / 2;
        let mut skipped = first % len % CHUNK;
        for chunk in self.planes[first / len].state.chunks(2 * CHUNK).skip(first % len / CHUNK) {
            let (sums, z) = chunk.split_at(chunk.len() / 2);
            let own;
            (own, out) = out.split_at_mut(out.len().min(z.len() - skipped));
            own.iter_mut()
                .zip(sums[skipped..].iter().zip(&z[skipped..]))
                .for_each(|(u, (&sum, &z))| *u = rule(*u, sum, z));
            if out.is_empty() {
                break;
            }
            skipped = 0;
        }
    }

    /// out ← out + penalty·(z − w), for the row that starts at the image's sample `first`.
    pub(super) fn add_pull(&self, first: usize, out: &mut [f32]) {
        let penalty = self.penalty;
        self.apply(first, out, move |u, sum, z| u + penalty * (2.0 * z - sum));
    }

    /// image ← z, which meets the constraint exactly.
    pub(super) fn copy_to(&self, image: &mut [f32]) {
        let len = image.len() / self.planes.len();
        for (number, plane) in image.chunks_mut(len).enumerate() {
            for_chunks(plane, CHUNK, |chunk, out| self.apply(number * len + chunk * CHUNK, out, |_, _, z| z));
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;
    use crate::testing::assert_close;

    #[test]
    fn rows_that_straddle_chunks_get_their_own_pull() {
        let (width, len) = (700, 5 * 700);
        let (image, least) = (random::normal(2 * len, 1), vec![0.0, 0.5]);
        let split = BoundSplit::new(&LowerBound { least: least.clone() }, &image);
        let projected: Vec<f32> = image.iter().enumerate().map(|(at, value)| value.max(least[at / len])).collect();
        let mut values = vec![1.0; image.len()];
        values.chunks_mut(width).enumerate().for_each(|(row, out)| split.add_pull(row * width, out));
        let expected: Vec<f32> =
            projected.iter().zip(&image).map(|(z, u)| 1.0 + FIRST_PENALTY * (2.0 * z - u)).collect();
        assert_close(&values, &expected, 1e-6);
        split.copy_to(&mut values);
        assert_eq!(values, projected);
    }
}
