//! The cost of a scene s² of photons: the deviance of the counts, and the roughness of s.
//!
//! The root makes the light non-negative, and gives bright and faint parts the same noise, so that one weight serves a
//! star and the sky beside it.

use std::f32::consts::LN_2;

use multiversion::multiversion;

use super::window::Window;
use crate::array::parallel::{for_chunks, sum_chunks, with_scratch};
use crate::array::{Grid, math, vector};
use crate::solver::quasi_newton::Cost;

/// A deviance d counts as 2k(√(1 + d/k) − 1), so that a PSF's error on a bright star does not rule the fit. The knee k
/// is higher by this much for a count of 0, since a few photons are seldom near their mean.
const DEVIANCE_KNEE: f32 = 4.0;
const SPARSE_KNEE: f32 = 100.0;
/// A sample of the scene that the frame sees less of than this is scaled as if it saw so much.
const LEAST_SEEN: f32 = 0.02;

/// A frame in photons, shifted so that each value is its own variance.
pub(super) struct Counts {
    pub(super) counts: Vec<f32>,
    pub(super) background: Vec<f32>,
    /// 1 for a measurement, 0 for none, and −1 for a count that is only known to be exceeded.
    pub(super) kinds: Vec<f32>,
}

/// How differences of s are charged.
#[derive(Clone, Copy)]
pub(super) struct Smoothing {
    /// On the squares of those along Z.
    pub(super) z_factor: f32,
    /// A gradient g costs g² below about the inverse root of this, and grows linearly above.
    pub(super) sharpness: f32,
}

pub(super) struct Objective {
    pub(super) window: Window,
    pub(super) data: Counts,
    pub(super) weight: f32,
    smoothing: Smoothing,
    scaling: Vec<f32>,
    /// Working space, of the frame and of the scene.
    model: Vec<f32>,
    stiffness: Vec<f32>,
}

impl Objective {
    pub(super) fn new(mut window: Window, data: Counts, smoothing: Smoothing) -> Self {
        let model: Vec<f32> = data.kinds.iter().map(|kind| kind.abs()).collect();
        let mut scaling = vec![0.0; window.scene.len()];
        window.adjoint(&model, &mut scaling);
        // A sample that is not blurred sees nothing if it is missing, and yet its neighbours hold it.
        let least = if window.scene == window.frame { 1.0 } else { LEAST_SEEN };
        vector::map(&mut scaling, move |seen| seen.max(least).recip());
        Self { stiffness: vec![0.0; scaling.len()], window, data, weight: 0.0, smoothing, scaling, model }
    }

    /// The softened deviance of the data of these `kinds`. The model is left as that cost's slope.
    pub(super) fn deviance(&mut self, roots: &[f32], kinds: Option<&[f32]>) -> f64 {
        self.window.forward(roots, &mut self.model, |root| root * root);
        let Counts { counts, background, kinds: own } = &self.data;
        let kinds = kinds.unwrap_or(own);
        let len = crate::array::parallel::TASK_SAMPLES / 4;
        let [cost] = sum_chunks(&mut self.model, len, |chunk, light| {
            let start = chunk * len;
            with_scratch(light.len(), |costs| {
                deviances(light, costs, &counts[start..], &background[start..], &kinds[start..]);
                [vector::sum_here(costs)]
            })
        });
        cost
    }

    /// The roughness of `roots`. `gradient` holds that of the deviance by the light, and becomes that of all by them.
    fn add_roughness(&mut self, roots: &[f32], gradient: &mut [f32]) -> f64 {
        let Self { smoothing, weight, .. } = *self;
        let grid = self.window.scene;
        let [roughness] = sum_chunks(&mut self.stiffness, grid.width(), |row, stiffness| {
            let [_, after] = neighbours(grid, row);
            with_scratch(grid.width(), |costs| {
                stiffen(stiffness, costs, [row, after[0], after[1]].map(|row| line(roots, grid, row)), smoothing);
                [vector::sum_here(costs)]
            })
        });
        let stiffness = &self.stiffness;
        for_chunks(gradient, grid.width(), |row, gradient| {
            let own = line(roots, grid, row);
            gradient.iter_mut().zip(own).for_each(|(slope, root)| *slope *= 2.0 * root);
            let [before, after] = neighbours(grid, row);
            for (axis, factor) in [weight * smoothing.z_factor, weight].into_iter().enumerate() {
                for (other, holder) in
                    [(before[axis], before[axis]), (after[axis], row)].into_iter().filter(|(other, _)| *other != row)
                {
                    pull(gradient, own, line(roots, grid, other), line(stiffness, grid, holder), factor);
                }
            }
            let last = grid.width() - 1;
            pull(&mut gradient[..last], own, &own[1..], line(stiffness, grid, row), weight);
            pull(&mut gradient[1..], &own[1..], own, line(stiffness, grid, row), weight);
        });
        f64::from(weight) * roughness
    }
}

impl Cost for Objective {
    fn evaluate(&mut self, roots: &[f32], gradient: &mut [f32]) -> f64 {
        let deviance = self.deviance(roots, None);
        self.window.adjoint(&self.model, gradient);
        deviance + self.add_roughness(roots, gradient)
    }

    fn scaling(&self) -> &[f32] {
        &self.scaling
    }
}

fn line(values: &[f32], grid: Grid, row: usize) -> &[f32] {
    &values[row * grid.width()..][..grid.width()]
}

/// The rows before and after one, along Z and Y; the row itself at an edge.
fn neighbours(grid: Grid, row: usize) -> [[usize; 2]; 2] {
    let place = grid.row_position(row);
    let steps = [grid.0[1], 1];
    let before = [0, 1].map(|axis| if place[axis] > 0 { row - steps[axis] } else { row });
    [before, [0, 1].map(|axis| if place[axis] + 1 < grid.0[axis] { row + steps[axis] } else { row })]
}

/// Gives each datum's cost, and replaces its `light` by the slope of that.
#[multiversion(targets = "simd")]
fn deviances(light: &mut [f32], costs: &mut [f32], counts: &[f32], background: &[f32], kinds: &[f32]) {
    let len = light.len();
    let (costs, counts, background, kinds) = (&mut costs[..len], &counts[..len], &background[..len], &kinds[..len]);
    for at in 0..len {
        let count = counts[at];
        let mean = light[at].max(0.0) + background[at];
        let excess = mean - count;
        // Near the count the logarithm cancels against the excess, and its series does not.
        let t = excess / (mean + count);
        let near = excess * t - 2.0 * count * t * t * t * (1.0 / 3.0 + t * t * (1.0 / 5.0 + t * t / 7.0));
        let far = excess - count * LN_2 * math::log2(mean / count);
        let deviance = 2.0 * if t.abs() < 0.2 { near } else { far };
        let softening = (1.0 + deviance / (DEVIANCE_KNEE + SPARSE_KNEE / (1.0 + count))).sqrt();
        let counts_in = f32::from((kinds[at] > 0.0) | ((kinds[at] < 0.0) & (excess < 0.0)));
        costs[at] = counts_in * 2.0 * deviance / (1.0 + softening);
        light[at] = counts_in * 2.0 * excess / (mean * softening);
    }
}

/// Gives the cost of the gradient at each sample of a row, and its slope over that gradient. The other rows are the
/// next along Z and Y.
#[multiversion(targets = "simd")]
fn stiffen(stiffness: &mut [f32], costs: &mut [f32], rows: [&[f32]; 3], smoothing: Smoothing) {
    let len = stiffness.len();
    let (costs, own, deeper, lower) = (&mut costs[..len], &rows[0][..len], &rows[1][..len], &rows[2][..len]);
    for (square, pair) in stiffness.iter_mut().zip(own.windows(2)) {
        *square = (pair[1] - pair[0]).powi(2);
    }
    stiffness[len - 1] = 0.0;
    for x in 0..len {
        let square = stiffness[x] + (lower[x] - own[x]).powi(2) + smoothing.z_factor * (deeper[x] - own[x]).powi(2);
        let root = (1.0 + smoothing.sharpness * square).sqrt();
        costs[x] = 2.0 * square / (1.0 + root);
        stiffness[x] = 2.0 / root;
    }
}

#[multiversion(targets = "simd")]
fn pull(gradient: &mut [f32], own: &[f32], other: &[f32], stiffness: &[f32], factor: f32) {
    for (((slope, own), other), stiffness) in gradient.iter_mut().zip(own).zip(other).zip(stiffness) {
        *slope += factor * stiffness * (own - other);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::kernel::Kernel;
    use crate::random;
    use crate::testing::assert_near;

    #[test]
    fn the_deviance_is_poisson_s_at_any_count() {
        for (count, mean) in [(1e-6, 0.3), (1.0, 0.02), (40.0, 43.0), (40.0, 70.0), (1e6, 1.001e6)] {
            let mut cost = [0.0];
            deviances(&mut [0.0], &mut cost, &[count as f32], &[mean as f32], &[1.0]);
            let deviance = 2.0 * (mean - count - count * f64::ln(mean / count));
            let knee = 4.0 + 100.0 / (1.0 + count);
            assert_near(cost[0].into(), 2.0 * knee * ((1.0 + deviance / knee).sqrt() - 1.0), 1e-3);
        }
    }

    #[test]
    fn the_gradient_is_that_of_the_cost() {
        for (seed, frame) in [Grid([4, 6, 7]), Grid([1, 9, 8]), Grid([1, 1, 30])].into_iter().enumerate() {
            let draw = |len: usize, own: u64| random::normal(len, 10 * seed as u64 + own);
            let widths = frame.0.map(|side| if side > 1 { 0.8 } else { 0.0 });
            let counts = draw(frame.len(), 0).iter().map(|value| 8.0 * value * value + 0.1).collect();
            let kinds = (0..frame.len()).map(|index| [1.0, 1.0, 0.0, -1.0, 1.0][index % 5]).collect();
            let data = Counts { counts, background: vec![2.0; frame.len()], kinds };
            let smoothing = Smoothing { z_factor: 0.25, sharpness: 1.0 };
            let mut objective = Objective::new(Window::new(frame, &Kernel::Gaussian(widths)), data, smoothing);
            objective.weight = 0.3;
            let len = objective.window.scene.len();
            let roots: Vec<f32> = draw(len, 1).iter().map(|value| value + 2.0).collect();
            let (direction, mut gradient) = (draw(len, 2), vec![0.0; len]);
            let [before, after, _] = [-0.01, 0.01, 0.0].map(|step| {
                let mut moved = roots.clone();
                vector::add_scaled(&mut moved, step, &direction);
                objective.evaluate(&moved, &mut gradient)
            });
            assert_near((after - before) / 0.02, vector::dot(&gradient, &direction), 0.01);
        }
    }
}
