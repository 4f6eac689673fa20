//! The split z = u of the constraint u ≥ floor.

use multiversion::multiversion;

use super::Residuals;
use crate::array::parallel::{add, for_chunks, sum_chunks, with_scratch};
use crate::array::vector::{self, dot_here};

/// The constraint.
#[derive(Clone, Debug)]
pub(crate) struct Floor {
    /// The least value of each plane.
    pub(crate) levels: Vec<f32>,
    /// If given, each plane also keeps the sum that it had at the start, over the samples where this is 1 and not 0.
    /// Without it, noise that can no longer go negative adds light to a dark sky.
    pub(crate) flux_region: Option<Vec<f32>>,
}

impl Floor {
    /// Raises what is below it.
    pub(crate) fn project(&self, planes: &mut [f32]) {
        for (plane, &level) in planes.chunks_mut(planes.len() / self.levels.len()).zip(&self.levels) {
            vector::map(plane, move |value| value.max(level));
        }
    }
}

/// A small share of the largest eigenvalue of AᵀA, which is about 1. Rebalancing takes it from there.
const FIRST_PENALTY: f32 = 0.1;
/// The shift that keeps the flux moves little from one iteration to the next, and Newton's method is exact once it
/// has the right samples above the floor.
const FLUX_STEPS: usize = 2;
/// Samples in a chunk of the state.
const CHUNK: usize = 1024;

pub(super) struct BoundSplit<'a> {
    region: Option<&'a [f32]>,
    planes: Vec<Plane>,
    pub(super) penalty: f32,
}

struct Plane {
    /// Chunks of z + w, each followed by the same chunk of z.
    state: Vec<f32>,
    level: f32,
    /// The sum above the floor that is to be kept.
    flux: Option<f64>,
    shift: f32,
}

impl<'a> BoundSplit<'a> {
    pub(super) fn new(floor: &'a Floor, image: &[f32]) -> Self {
        let region = floor.flux_region.as_deref();
        let plane = |(samples, &level): (&[f32], &f32)| {
            let flux = |region: &[f32]| vector::dot(region, samples) - f64::from(level) * vector::dot(region, region);
            let state = samples.chunks(CHUNK).flat_map(|chunk| chunk.iter().chain(chunk)).copied().collect();
            Plane { state, level, flux: region.map(flux).filter(|&flux| flux > 0.0), shift: 0.0 }
        };
        let planes = image.chunks(image.len() / floor.levels.len()).zip(&floor.levels).map(plane).collect();
        let mut split = Self { region, planes, penalty: FIRST_PENALTY };
        split.update(image, 0.0);
        split
    }

    /// Moves z + w by relaxation·(image − z), and projects that onto the constraint.
    pub(super) fn update(&mut self, image: &[f32], relaxation: f32) -> Residuals {
        let planes = image.chunks(image.len() / self.planes.len()).zip(&mut self.planes);
        let squares = planes.map(|(image, plane)| plane.update(image, self.region, relaxation));
        Residuals::from_squares(squares.fold([0.0; 4], add))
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
            plane.shift /= factor;
            for_chunks(&mut plane.state, 2 * CHUNK, |_, state| {
                let (sums, z) = state.split_at_mut(state.len() / 2);
                sums.iter_mut().zip(&*z).for_each(|(sum, z)| *sum = z + (*sum - z) / factor);
            });
        }
    }
}

impl Plane {
    fn update(&mut self, image: &[f32], region: Option<&[f32]>, relaxation: f32) -> [f64; 4] {
        static NOWHERE: [f32; CHUNK] = [0.0; CHUNK];
        let step = |chunk: usize, shift: f32| Step {
            image: &image[chunk * CHUNK..],
            region: region.map_or(&NOWHERE, |region| &region[chunk * CHUNK..]),
            relaxation,
            shift,
            level: self.level,
        };
        for flux in std::iter::repeat_n(self.flux, FLUX_STEPS).flatten() {
            let shift = self.shift;
            let [total, above] = sum_chunks(&mut self.state, 2 * CHUNK, |chunk, state| {
                with_scratch(state.len(), |scratch| projected_flux(&step(chunk, shift), state, scratch))
            });
            self.shift = if above > 0.0 { shift + ((total - flux) / above) as f32 } else { shift / 2.0 };
        }
        let shift = self.shift;
        sum_chunks(&mut self.state, 2 * CHUNK, |chunk, state| {
            with_scratch(2 * state.len(), |scratch| project(&step(chunk, shift), state, scratch))
        })
    }
}

struct Step<'a> {
    image: &'a [f32],
    region: &'a [f32],
    relaxation: f32,
    shift: f32,
    level: f32,
}

/// The flux that this step would leave in the region, and how many samples there it would leave above the floor.
#[multiversion(targets = "simd")]
fn projected_flux(step: &Step<'_>, state: &[f32], scratch: &mut [f32]) -> [f64; 2] {
    let len = state.len() / 2;
    let ((sums, z), (heights, above)) = (state.split_at(len), scratch.split_at_mut(len));
    let (image, region) = (&step.image[..len], &step.region[..len]);
    for x in 0..len {
        heights[x] = (sums[x] + step.relaxation * (image[x] - z[x]) - step.shift - step.level).max(0.0);
        above[x] = f32::from(heights[x] > 0.0);
    }
    [dot_here(heights, region), dot_here(above, region)]
}

/// Takes the step, and returns the squares of its [`Residuals`].
#[multiversion(targets = "simd")]
fn project(step: &Step<'_>, state: &mut [f32], scratch: &mut [f32]) -> [f64; 4] {
    let len = state.len() / 2;
    let ((sums, z), (steps, multiplier)) = (state.split_at_mut(len), scratch.split_at_mut(2 * len));
    let ((primal, dual), multiplier) = (steps.split_at_mut(len), &mut multiplier[..len]);
    let (image, region) = (&step.image[..len], &step.region[..len]);
    for x in 0..len {
        let change = step.relaxation * (image[x] - z[x]);
        sums[x] += change;
        let projected = (sums[x] - step.shift * region[x]).max(step.level);
        (dual[x], multiplier[x]) = (projected - z[x], sums[x] - projected);
        (primal[x], z[x]) = (change - dual[x], projected);
    }
    [&*primal, dual, z, multiplier].map(|values| dot_here(values, values))
}
