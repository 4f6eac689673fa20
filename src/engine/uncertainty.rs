//! Each pixel's standard error under the smooth prior.
//!
//! The posterior variance is one number for the whole image. It is the sum of the noise that passes the filter, which
//! is the same everywhere, and the signal that the filter loses, which lies where the image has detail.

use crate::array::Grid;
use crate::evidence::Choice;
use crate::operator::diagonal::reciprocal;
use crate::operator::penalty::Damping;
use crate::operator::{ForwardModel, blur};

/// Lost detail lies within about this many pixels of the gradients that are left of it.
const SPREAD: f64 = 1.0;

/// The variance of each sample of `image`, the Tikhonov solution of a convolution; NaN where nothing was measured.
/// The noise that passes falls as this power of a datum's weight.
pub(super) fn variances(operator: &ForwardModel<'_>, choice: &Choice, image: &[f32], weight_power: f32) -> Vec<f32> {
    let grid = operator.grid();
    let symbol = operator.symbol(choice.tikhonov.roughness);
    let noise = choice.levels.sigma.powi(2);
    let mut factors = operator.weights().map_or(&[1.0][..], |weights| &weights.factors).iter().cycle();
    let mut variances = Vec::with_capacity(image.len());
    for (plane, weight) in image.chunks(grid.len()).zip(choice.tikhonov.weights()) {
        let weights = [weight];
        let damping = Damping::new(&symbol, &weights);
        let passed = noise * operator.mean_of(&damping, |gain, damped| gain * reciprocal(gain + damped).powi(2));
        let mut lost = noise * operator.mean_of(&damping, |gain, damped| damped * reciprocal(gain + damped).powi(2));
        // The scene is as rough as the evidence says, whatever weight was used.
        lost *= choice.tikhonov.lambda / choice.levels.lambda;
        let detail = detail(plane, grid);
        let mean_detail = detail.iter().map(|&value| f64::from(value)).sum::<f64>().max(1e-30) / grid.len() as f64;
        let lost_per_detail = (lost / mean_detail) as f32;
        for (detail, &factor) in detail.into_iter().zip(&mut factors) {
            variances.push(if factor > 0.0 {
                passed as f32 / factor.powf(weight_power) + lost_per_detail * detail
            } else {
                f32::NAN
            });
        }
    }
    variances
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
