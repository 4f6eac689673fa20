//! Point spread functions as the solvers use them: centred, and of sum 1.

use super::diagonal::Response;
use crate::transform::Basis;

/// A Gaussian is sampled out to this many standard deviations, rounded up. What is left is under 10⁻⁴ of its sum.
const GAUSSIAN_REACH: f64 = 4.0;
/// A response below this is rounding, and its square would be subnormal, which is slow.
const NEGLIGIBLE_RESPONSE: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(crate) enum Kernel {
    /// The standard deviation along Z, Y and X. Zero is no blur.
    Gaussian([f64; 3]),
}

impl Kernel {
    pub(crate) const IDENTITY: Self = Self::Gaussian([0.0; 3]);

    pub(crate) fn is_identity(&self) -> bool {
        self.reach() == [0; 3]
    }

    /// How far it extends from its centre along each axis.
    pub(crate) fn reach(&self) -> [usize; 3] {
        match self {
            Self::Gaussian(widths) => widths.map(|width| (GAUSSIAN_REACH * width).ceil() as usize),
        }
    }

    /// Its eigenvalues in `basis`.
    pub(crate) fn response(&self, basis: &Basis) -> Response {
        match self {
            Self::Gaussian(widths) => Response::Separable([0, 1, 2].map(|axis| {
                gaussian_response(widths[axis], &basis.frequencies(axis)).into_iter().map(|h| h as f32).collect()
            })),
        }
    }
}

/// The transform of a sampled Gaussian at each of `frequencies`.
pub(crate) fn gaussian_response(width: f64, frequencies: &[f64]) -> Vec<f64> {
    let reach = (GAUSSIAN_REACH * width).ceil() as usize;
    let taps: Vec<f64> = (1..=reach).map(|offset| (-0.5 * (offset as f64 / width).powi(2)).exp()).collect();
    let total = 1.0 + 2.0 * taps.iter().sum::<f64>();
    let response = |omega: &f64| {
        // Clenshaw's recurrence sums the cosine series with one cosine.
        let cosine = omega.cos();
        let (first, second) = taps.iter().rev().fold((0.0, 0.0), |(b1, b2), tap| (tap + 2.0 * cosine * b1 - b2, b1));
        let h = (1.0 + 2.0 * (cosine * first - second)) / total;
        if h.abs() < NEGLIGIBLE_RESPONSE { 0.0 } else { h }
    };
    frequencies.iter().map(response).collect()
}
