//! The patch prior under a blur: ADMM with the denoiser as its proximal step.

use crate::array::vector::{self, add_scaled};
use crate::operator::Operator;
use crate::operator::penalty::{Damping, Symbol};
use crate::progress::Progress;
use crate::solver::Floor;

/// More rounds gain under 0.05 dB.
const ROUNDS: usize = 6;
/// The noise that the denoiser is told of, in standard errors of a pixel.
const FIRST_LEVEL: f64 = 1.1;
const LAST_LEVEL: f64 = 0.85;
/// With no blur the penalty σ²/level² is exact. Under a strong one the denoiser's input has little noise but for what
/// the multiplier gathers, and this share of it is best.
const LEAST_PENALTY: f64 = 0.4;
/// An inverse that is not exact is improved until its residual is this small, but no more than this often.
const INNER_TOLERANCE: f64 = 0.02;
const MOST_INNER_STEPS: usize = 8;

/// What the ℓ2 fit says of a problem.
#[derive(Clone, Copy)]
pub(crate) struct Doubt {
    /// The noise of the data.
    pub(crate) sigma: f64,
    /// The standard error of a pixel.
    pub(crate) error: f64,
    /// The share of the image that the data decide, γ/n.
    pub(crate) passed: f64,
}

/// Goes on from `start`. Returns the image and the number of rounds.
pub(crate) fn restore(
    operator: &dyn Operator,
    data: &[f32],
    start: Vec<f32>,
    Doubt { sigma, error, passed }: Doubt,
    floor: Option<&Floor>,
    progress: &Progress,
) -> (Vec<f32>, usize) {
    let (grid, identity) = (operator.basis().grid(), Symbol::identity(operator.basis()));
    let (mut inverse, weights) = (operator.inverse(data, &start), vec![0.0; start.len() / grid.len()]);
    let (mut multiplier, mut image, mut clean) = (vec![0.0; start.len()], Vec::new(), start);
    for round in 0..ROUNDS {
        let level = error * (FIRST_LEVEL + (LAST_LEVEL - FIRST_LEVEL) * round as f64 / (ROUNDS - 1) as f64);
        let penalty = ((LEAST_PENALTY + passed * passed).min(1.0) * (sigma / level).powi(2)) as f32;
        vector::combine(&mut clean, &multiplier, move |clean, multiplier| penalty * (clean - multiplier));
        for _ in 0..MOST_INNER_STEPS {
            vector::assign(&mut image, &clean);
            if inverse.solve(&Damping { symbol: &identity, weights: &weights, identity: penalty }, &mut image)
                <= INNER_TOLERANCE
            {
                break;
            }
        }
        add_scaled(&mut multiplier, 1.0, &image);
        clean = super::denoise(&multiplier, grid, level as f32, &progress.part(1.0 / ROUNDS as f64));
        floor.iter().for_each(|floor| floor.project(&mut clean));
        add_scaled(&mut multiplier, -1.0, &clean);
    }
    (clean, ROUNDS)
}
