//! Whether a reconstruction explains its samples.

use crate::array::vector::{add_scaled, dot};
use crate::engine::Problem;
use crate::report::figure;
use crate::warning::Warning;

/// The model is wrong if it predicts a sample with this many times the noise's level, and this share of the power of
/// all samples.
const MOST_EXCESS: f64 = 2.0;
const MOST_UNEXPLAINED: f64 = 0.02;
/// Samples of less than this weight are mostly signal. A result that leaves this share of their power has the wrong
/// trajectory; one of a real heart leaves a third of that.
const WEIGHT_OF_SIGNAL: f32 = 0.7;
const MOST_LEFT_OF_SIGNAL: f64 = 0.3;

pub(super) struct Fit<'a> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) image: &'a [f32],
    /// Of each coil's samples, if they have any.
    pub(super) weights: &'a [f32],
}

impl Fit<'_> {
    fn residual(&self) -> Vec<f32> {
        let mut residual = Vec::new();
        self.problem.operator.forward(self.image, &mut residual);
        add_scaled(&mut residual, -1.0, &self.problem.data);
        residual
    }

    /// Its root mean square, which samples that the fit has not seen would exceed.
    pub(super) fn residual_level(&self) -> f64 {
        let residual = self.residual();
        (dot(&residual, &residual) / residual.len() as f64).sqrt()
    }

    /// Compares the `error` with which it predicts a sample with the level of the `noise`.
    pub(super) fn of_error(&self, error: f64, noise: f64) -> Option<Warning> {
        let data = &self.problem.data;
        let unexplained = error * error * data.len() as f64 / dot(data, data);
        let message = format!(
            "the result predicts samples that it has not seen with an error of {} times the noise, so the model does not \
             explain the data; check the axes, the trajectory and the coil maps",
            figure(error / noise)
        );
        (error > MOST_EXCESS * noise && unexplained > MOST_UNEXPLAINED).then(|| Warning::new("poor_fit", message))
    }

    /// Where the samples are weighted down for their disagreement, σ does not show how badly the image fits them.
    pub(super) fn of_strongest_samples(&self) -> Option<Warning> {
        if self.weights.is_empty() {
            return None;
        }
        let (mut left, mut power) = (0.0, 0.0);
        for (index, (&datum, residual)) in self.problem.data.iter().zip(self.residual()).enumerate() {
            if self.weights[index / 2 % self.weights.len()] < WEIGHT_OF_SIGNAL {
                left += f64::from(residual).powi(2);
                power += f64::from(datum).powi(2);
            }
        }
        let message = "the result does not predict even the strongest samples; check the order and the directions of the \
                       trajectory's readouts, and the coil maps";
        (left > MOST_LEFT_OF_SIGNAL * power).then(|| Warning::new("poor_fit", message))
    }
}
