//! The principal components of planes that are akin, as far as they stand above the noise.

use nalgebra::DMatrix;

use super::kinship::{mostly_measured, principal_axes};
use super::{local_mean, noise_of_mean};
use crate::array::parallel::for_spans;
use crate::array::{Grid, vector};

/// Samples enough for a covariance.
const MOST_SAMPLES: usize = 1 << 16;
/// Noise levels that were measured are off by a few percent, which spreads the variances of pure noise by this factor.
const LEVEL_TOLERANCE: f64 = 1.1;
/// Missing samples are found from the other planes in so many rounds.
const FILLING_ROUNDS: usize = 10;
/// What the components miss is kept where its mean over one of these reaches is so many deviations.
const REMAINDER_REACHES: [usize; 3] = [0, 1, 3];
const REMAINDER_DEVIATIONS: f32 = 5.0;

pub(super) struct Components {
    /// A row for each plane, and an orthonormal column for each component.
    axes: DMatrix<f64>,
    /// Whether each plane's noise is its own, so that every component has the same level.
    pub(super) has_even_noise: bool,
}

impl Components {
    /// The `planes` have a mean of 0 and noise of deviation 1. `detail` is the covariance that is to become diagonal.
    pub(super) fn of(planes: &[Vec<f32>], detail: &DMatrix<f64>, is_guessed: &[bool]) -> Self {
        let len = is_guessed.len();
        let places = mostly_measured((0..len).step_by((len / MOST_SAMPLES) | 1).collect(), |at| is_guessed[at]);
        let count = places.len();
        let samples = DMatrix::from_fn(count, planes.len(), |row, plane| f64::from(planes[plane][places[row]]));
        let (axes, variances) = principal_axes(samples.transpose() * &samples / count as f64);
        // The edges of Marchenko and Pastur.
        let [lowest, highest] =
            [-1.0, 1.0].map(|side| (1.0 + side * (planes.len() as f64 / count as f64).sqrt()).powi(2));
        let above = variances.iter().filter(|&&variance| variance > LEVEL_TOLERANCE * highest).count().max(1);
        let span = axes.columns(0, above);
        let (turn, _) = principal_axes(span.transpose() * detail * span);
        Self { axes: span * turn, has_even_noise: variances[planes.len() - 1] > lowest / 2.0 }
    }

    pub(super) fn count(&self) -> usize {
        self.axes.ncols()
    }

    /// The share of a plane's noise variance that lies within them.
    pub(super) fn noise_share(&self, plane: usize) -> f64 {
        self.axes.row(plane).norm_squared()
    }

    /// One component of these planes.
    fn component(&self, planes: &[Vec<f32>], number: usize) -> Vec<f32> {
        combination(planes, self.axes.column(number).as_slice())
    }

    /// One plane of these components.
    pub(super) fn plane(&self, components: &[Vec<f32>], number: usize) -> Vec<f32> {
        combination(components, self.axes.row(number).transpose().as_slice())
    }

    /// All of them. The samples of each plane at its `gaps` are guesses, and are replaced by what the others say.
    pub(super) fn filling(&self, planes: &mut [Vec<f32>], gaps: &[Vec<usize>]) -> Vec<Vec<f32>> {
        let mut components: Vec<Vec<f32>> = (0..self.count()).map(|number| self.component(planes, number)).collect();
        for _ in 0..FILLING_ROUNDS {
            for ((plane, gaps), shares) in planes.iter_mut().zip(gaps).zip(self.axes.row_iter()) {
                for &at in gaps {
                    let guess: f32 = components.iter().zip(&shares).map(|(own, &share)| share as f32 * own[at]).sum();
                    let change = guess - std::mem::replace(&mut plane[at], guess);
                    components.iter_mut().zip(&shares).for_each(|(own, &share)| own[at] += share as f32 * change);
                }
            }
        }
        components
    }
}

fn combination(planes: &[Vec<f32>], shares: &[f64]) -> Vec<f32> {
    let mut sum = vec![0.0; planes[0].len()];
    for_spans(&mut sum, |span, sum| {
        for (plane, &share) in planes.iter().zip(shares) {
            vector::add_scaled_here(sum, share as f32, &plane[span.clone()]);
        }
    });
    sum
}

/// What is surely signal in a `remainder` with noise of deviation 1: a spot that one plane alone has is too small to
/// make a component.
pub(super) fn beyond_doubt(mut remainder: Vec<f32>, grid: Grid, blotchiness: f32) -> Vec<f32> {
    let mut signal = vec![0.0; remainder.len()];
    for reach in REMAINDER_REACHES {
        let least = REMAINDER_DEVIATIONS * noise_of_mean(grid, reach, blotchiness);
        let keep = move |found: f32, mean: f32| if found == 0.0 && mean.abs() > least { mean } else { found };
        vector::combine(&mut signal, &local_mean(&remainder, grid, reach), keep);
        // What has been found must not spread to its surroundings at the next reach.
        vector::map(&mut remainder, move |value| value.max(-least).min(least));
    }
    signal
}
