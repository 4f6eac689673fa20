//! Held-out samples: solve without some of the data, and see how well the result predicts them.
//!
//! That judges any prior, weight or operator by one measure, with no noise level needed. The operator must mix
//! neighbours: a pixel that is left out of a denoising problem is only interpolated.

use super::search::{bracket, vertex};
use crate::array::vector::dot;
use crate::operator::ForwardModel;
use crate::random;
use crate::solver::{Ending, LeastSquares};

/// The share of the data that is held out. With more, the rest would call for another weight.
const SHARE: f64 = 0.1;
/// With fewer data held out, the score is mostly chance.
const LEAST_COUNT: f64 = 16.0;
/// The score is nearly a parabola over steps of this size in the logarithm of a weight.
const LOG_STEP: f64 = 1.2;

pub(crate) struct HeldOut<'a> {
    /// The problem without them.
    pub(crate) training: LeastSquares<'a>,
    pub(crate) test: LeastSquares<'a>,
    pub(crate) count: f64,
}

impl<'a> HeldOut<'a> {
    /// `None` if there are too few data to spare.
    pub(crate) fn new(problem: &LeastSquares<'a>, seed: u64) -> Option<Self> {
        Self::between(problem, problem.operator.split(problem.data.len(), SHARE, seed), seed)
    }

    /// With the data shared out as between these `operators`: that of training, and that of the test.
    pub(crate) fn between(problem: &LeastSquares<'a>, operators: [ForwardModel<'a>; 2], seed: u64) -> Option<Self> {
        let [training, test] = operators.map(|operator| {
            let mut data = problem.data.to_vec();
            operator.keep_measured(&mut data);
            LeastSquares { operator, ..problem.with_data(data) }
        });
        let mut probe = random::signs(problem.data.len(), seed);
        test.operator.keep_measured(&mut probe);
        let count = dot(&probe, &probe);
        (count >= LEAST_COUNT).then_some(Self { training, test, count })
    }

    /// The mean squared error with which `image` predicts them.
    pub(crate) fn score(&self, image: &[f32]) -> f64 {
        let residual = self.test.residual(image);
        dot(&residual, &residual) / self.count
    }

    /// The score of the flat image that fits the training data best, which any result should beat.
    pub(crate) fn score_of_flat_image(&self) -> f64 {
        let mut flat = vec![1.0; self.training.operator.image_len()];
        let mut data = Vec::new();
        self.training.operator.forward(&flat, &mut data);
        flat.fill((dot(&data, &self.training.data) / dot(&data, &data).max(f64::MIN_POSITIVE)) as f32);
        self.score(&flat)
    }

    /// The weight of the best score, downhill of `start`. `solve(weight)` gives an image from the training data.
    pub(crate) fn best_weight(
        &self,
        mut solve: impl FnMut(f64) -> Vec<f32>,
        start: f64,
        [least, greatest]: [f64; 2],
        most_tries: usize,
    ) -> (f64, Ending) {
        let mut score = |place: f64| self.score(&solve(place.exp()));
        let (points, ending) =
            bracket(&mut score, &(least.ln()..=greatest.ln()), start.ln(), LOG_STEP, 1.0, most_tries);
        (vertex(points).exp(), ending)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Grid;
    use crate::operator::kernel::Kernel;
    use crate::operator::radon::Radon;
    use crate::operator::sampling::FourierSampling;
    use crate::testing::{assert_near, noisy, scene};
    use crate::transform::Edge;

    #[test]
    fn the_two_parts_make_up_the_data_and_the_truth_scores_the_noise() {
        let grid = Grid([1, 96, 96]);
        let measured: Vec<usize> = (0..grid.len()).filter(|place| place / 96 % 3 != 1).collect();
        let angles: Vec<f64> = (0..90).map(|view| f64::from(view) * 0.035).collect();
        for operator in [
            ForwardModel::convolution(&Kernel::Gaussian([1.0; 3]), grid, Edge::Mirror),
            ForwardModel::new(FourierSampling::real(grid, &measured), Edge::Wrap),
            ForwardModel::new(FourierSampling::complex(grid, &measured), Edge::Wrap),
            ForwardModel::new(Radon::new(96, 96, 47.5, &angles), Edge::Mirror),
        ] {
            let truth = scene(grid).repeat(operator.image_len() / grid.len());
            let mut data = Vec::new();
            operator.forward(&truth, &mut data);
            data = noisy(&data, 0.02, 1);
            operator.keep_measured(&mut data);
            let problem = LeastSquares::new(operator, data);
            let held_out = HeldOut::new(&problem, 2).unwrap();

            let image = random::normal(truth.len(), 3);
            let [whole, training, test] = [&problem, &held_out.training, &held_out.test].map(|part| {
                let residual = part.residual(&image);
                dot(&residual, &residual)
            });
            assert_near(training + test, whole, 1e-4);
            assert_near(held_out.score(&truth), 0.02 * 0.02, 0.15);
            assert!(held_out.score_of_flat_image() > 2.0 * held_out.score(&truth));
        }
    }
}
