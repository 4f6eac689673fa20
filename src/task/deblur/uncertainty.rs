//! Each pixel's standard error under the smooth prior.
//!
//! The posterior variance is one number for the whole image. It is the sum of the noise that passes the filter, which
//! is the same everywhere, and the signal that the filter loses, which lies where the image has detail.

use crate::array::Grid;
use crate::operator::Operator;
use crate::operator::blur::blur;
use crate::operator::diagonal::reciprocal;
use crate::operator::penalty::Damping;
use crate::operator::psf::Kernel;
use crate::operator::window::Windowed;
use crate::task::choice::Choice;
use crate::transform::Edge;

/// Lost detail lies within about this many pixels of the gradients that are left of it.
const SPREAD: f64 = 1.0;

/// The variance of each sample of `image`, the ℓ2 solution; NaN where nothing was measured.
pub(super) fn variances(operator: &Windowed, choice: &Choice, image: &[f32]) -> Vec<f32> {
    let (grid, smoothing) = (operator.basis().grid(), &choice.smooth);
    let (symbol, variance) = (smoothing.roughness.symbol(operator.basis()), choice.levels.sigma.powi(2));
    let scales = operator.window.as_ref().map_or(&[1.0][..], |window| &window.scales);
    let mut scales = scales.iter().cycle();
    let mut variances = Vec::with_capacity(image.len());
    for (plane, weight) in image.chunks(grid.len()).zip(smoothing.weights()) {
        let mean_of = |rule: fn(f32, f32) -> f32| {
            let weights = [weight];
            operator.diagonal.mean_of(&Damping::new(&symbol, &weights), |gain, damped| {
                rule(gain, damped) * reciprocal(gain + damped).powi(2)
            })
        };
        let passed = (variance * mean_of(|gain, _| gain)) as f32;
        // The scene is as rough as the evidence says, whatever weight was used.
        let lost = variance * mean_of(|_, damped| damped) * smoothing.lambda / choice.levels.lambda;
        let detail = detail(plane, grid);
        let factor =
            (lost * grid.len() as f64 / detail.iter().map(|&value| f64::from(value)).sum::<f64>().max(1e-30)) as f32;
        let own = |(detail, &scale): (f32, &f32)| {
            if scale > 0.0 { passed / scale.powi(4) + factor * detail } else { f32::NAN }
        };
        variances.extend(detail.into_iter().zip(&mut scales).map(own));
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
    let mut smoothed = Vec::new();
    blur(&Kernel::Gaussian([SPREAD; 3]), grid, Edge::Mirror)
        .forward(&(0..grid.len()).map(energy).collect::<Vec<_>>(), &mut smoothed);
    smoothed.iter().map(|value| value.max(0.0)).collect()
}
