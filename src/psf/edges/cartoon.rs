//! The scene as a cartoon: the fewest edges that explain the data (Xu, Zheng and Jia), by half-quadratic splitting.

use super::scale::{Scale, complete};
use crate::array::vector;
use crate::operator::diagonal::{Diagonal, Way, multiply, reciprocal};
use crate::operator::penalty::{Damping, Roughness};

/// The penalty starts at twice the weight, and grows by this factor up to the last.
const GROWTH: f32 = 2.5;
const LAST_PENALTY: f32 = 100.0;

/// Its gradients. `completed` are the data with a guess in their gaps, which it improves.
pub(super) fn find(scale: &Scale, blur: &Diagonal, completed: &mut Vec<f32>, weight: f32) -> Vec<f32> {
    let symbol = Roughness::Isotropic(1.0).symbol(&scale.basis);
    let mut pull = scale.basis.spectrum_of(completed.clone());
    blur.apply(Way::Adjoint, &mut pull);
    let mut scene = completed.clone();
    let (mut gradients, mut spectrum) = (Vec::new(), Vec::new());
    let mut penalty = 2.0 * weight;
    while penalty < LAST_PENALTY {
        scale.gradients(&scene, &mut gradients);
        keep_edges(&mut gradients, weight / penalty);
        scale.gather(&gradients, &mut scene);
        scale.basis.forward(&mut scene, &mut spectrum);
        vector::combine(&mut spectrum, &pull, move |edges, data| penalty * edges + data);
        blur.for_rows(&mut spectrum, &Damping::new(&symbol, &[penalty]), |_, row, gain, damped| {
            multiply(row, gain, damped, |gain, damped| reciprocal(gain + damped));
        });
        scale.basis.inverse(&mut spectrum, &mut scene);
        penalty *= GROWTH;
    }
    blur.convolve(Way::Forward, &scene, completed);
    complete(completed, &scale.data);
    scale.gradients(&scene, &mut gradients);
    gradients
}

/// Those whose square is at least `least`.
#[multiversion::multiversion(targets = "simd")]
fn keep_edges(gradients: &mut [f32], least: f32) {
    let (down, across) = gradients.split_at_mut(gradients.len() / 2);
    for (down, across) in down.iter_mut().zip(across) {
        let kept = f32::from(*down * *down + *across * *across >= least);
        *down *= kept;
        *across *= kept;
    }
}
