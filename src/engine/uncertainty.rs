//! Each pixel's standard error under the smooth prior.
//!
//! The posterior variance is one number for the whole image. It is the sum of the noise that passes the filter, which
//! is the same everywhere, and the signal that the filter loses, which lies where the image has detail.

use crate::array::{Grid, vector};
use crate::evidence::Choice;
use crate::operator::diagonal::reciprocal;
use crate::operator::penalty::Damping;
use crate::operator::{ForwardModel, blur};

/// Lost detail lies within about this many pixels of the gradients that are left of it.
const SPREAD: f64 = 1.0;

/// The variance of each sample of `image`, the Tikhonov solution of a convolution; NaN where nothing was measured.
/// The noise that passes falls as this power of a datum's weight.
pub(super) fn variances(operator: &ForwardModel<'_>, choice: &Choice, image: &[f32], weight_power: f32) -> Vec<f32> {
    // The scene is as rough as the evidence says, whatever weight was used.
    let mut variances = lost(operator, choice, image, choice.tikhonov.lambda / choice.levels.lambda);
    let mut factors = operator.weights().map_or(&[1.0][..], |weights| &weights.factors).iter().cycle();
    for (plane, passed) in variances.chunks_mut(operator.grid().len()).zip(of_planes(operator, choice, |gain, _| gain))
    {
        for (variance, &factor) in plane.iter_mut().zip(&mut factors) {
            *variance += if factor > 0.0 { passed as f32 / factor.powf(weight_power) } else { f32::NAN };
        }
    }
    variances
}

/// This `share` of the variance that the Tikhonov filter loses of the scene, laid where `image` has its detail.
pub(super) fn lost(operator: &ForwardModel<'_>, choice: &Choice, image: &[f32], share: f64) -> Vec<f32> {
    let grid = operator.grid();
    let of_plane = |(plane, lost): (&[f32], f64)| {
        let mut detail = detail(plane, grid);
        let total = detail.iter().map(|&value| f64::from(value)).sum::<f64>().max(1e-30);
        let lost_per_detail = (share * lost * grid.len() as f64 / total) as f32;
        vector::map(&mut detail, move |detail| lost_per_detail * detail);
        detail
    };
    image
        .chunks(grid.len())
        .zip(of_planes(operator, choice, |_, damped| damped).into_iter().cycle())
        .flat_map(of_plane)
        .collect()
}

/// For each plane, σ² times the mean of part(|h|², D)/(|h|² + D)².
fn of_planes(operator: &ForwardModel<'_>, choice: &Choice, part: fn(f32, f32) -> f32) -> Vec<f64> {
    let symbol = operator.symbol(choice.tikhonov.roughness);
    let rule = |gain: f32, damped: f32| part(gain, damped) * reciprocal(gain + damped) * reciprocal(gain + damped);
    let of_plane =
        |weight: f32| choice.levels.sigma.powi(2) * operator.mean_of(&Damping::new(&symbol, &[weight]), rule);
    choice.tikhonov.weights().into_iter().map(of_plane).collect()
}

/// The local energy of the gradient.
fn detail(plane: &[f32], grid: Grid) -> Vec<f32> {
    let energy = |index: usize| {
        let position = grid.position(index);
        let along = |axis: usize| {
            let [before, after] = [position[axis] > 0, position[axis] + 1 < grid.0[axis]]
                .map(|inside| usize::from(inside) * grid.stride(axis));
            (plane[index] - plane[index - before]).powi(2) + (plane[index + after] - plane[index]).powi(2)
        };
        grid.axes().map(along).sum::<f32>()
    };
    let energies: Vec<f32> = (0..grid.len()).map(energy).collect();
    blur::smoothed(&energies, grid, SPREAD).iter().map(|value| value.max(0.0)).collect()
}
