//! Red, green and blue as components that are nearly independent and have equal noise.
//!
//! Most of a picture's detail lands in one component. The others can then be smoothed harder, which removes colour
//! noise and leaves no fringes.

use nalgebra::{Matrix3, Vector3};

use crate::array::Grid;
use crate::array::statistics::median;
use crate::task::{Channel, Estimate};

/// Channels are evened out by no more than this, so that a blank or noise-free one does not take over.
const LARGEST_NOISE_RATIO: f64 = 16.0;
/// Noise levels that differ by less than this share differ only by the texture that biases them.
const WHITE_NOISE_SPREAD: f64 = 0.15;
/// Differences over this many pixels see detail more than noise.
const LAG: usize = 2;
/// Differences enough to find three axes.
const MOST_DIFFERENCES: usize = 1 << 16;

pub(super) struct Mixing {
    to_components: Matrix3<f64>,
    to_channels: Matrix3<f64>,
    /// Whether components are mixtures, and not just scaled channels.
    pub(super) rotates: bool,
    /// The noise level of each of the original channels.
    channel_sigmas: [f64; 3],
    /// That of every component.
    pub(super) sigma: f64,
}

impl Mixing {
    /// Finds the components of three planes. Without `rotates` they are only scaled, and so keep their signs.
    /// The noise levels are measured unless all are `known`.
    pub(super) fn find(
        planes: &[f32],
        grid: Grid,
        known: [Option<f64>; 3],
        rotates: bool,
        noise_level: impl Fn(&[f32]) -> f64,
    ) -> Self {
        let levels = |planes: &[f32]| [0, 1, 2].map(|plane| noise_level(&planes[plane * grid.len()..][..grid.len()]));
        let mut channel_sigmas =
            if let [Some(red), Some(green), Some(blue)] = known { [red, green, blue] } else { levels(planes) };
        let mut sigma = median(channel_sigmas.into_iter().filter(|&sigma| sigma > 0.0)).max(0.0);
        if sigma == 0.0 {
            return Self {
                to_components: Matrix3::identity(),
                to_channels: Matrix3::identity(),
                rotates: false,
                channel_sigmas,
                sigma,
            };
        }
        let mut to_components = evening(channel_sigmas, sigma);
        if rotates {
            to_components = principal_axes(planes, grid, &to_components) * to_components;
        }
        if rotates && known.contains(&None) {
            // Demosaicing and compression make the channels' noise correlated, so it is not equal after a rotation.
            let mut components = planes.to_vec();
            mix(&mut components, &to_components);
            let mut component_sigmas = levels(&components);
            let typical = median(component_sigmas);
            if component_sigmas.iter().all(|sigma| (sigma / typical).ln().abs() < WHITE_NOISE_SPREAD) {
                // Where it is equal, the quiet components show it better than any channel does.
                component_sigmas = [typical; 3];
                channel_sigmas = channel_sigmas.map(|channel| channel * typical / sigma);
            }
            sigma = Some(component_sigmas[0]).filter(|&sigma| sigma > 0.0).unwrap_or(sigma);
            to_components = evening(component_sigmas, sigma) * to_components;
        }
        Self {
            to_components,
            rotates,
            to_channels: to_components.try_inverse().unwrap_or_else(Matrix3::identity),
            channel_sigmas,
            sigma,
        }
    }

    /// Puts each channel's noise level, unless one was `given`, into an estimate of the components.
    pub(super) fn describe(&self, estimate: &mut Estimate, given: Option<f64>) {
        // The final fit may have corrected the level that the channels were evened out to.
        let unit = if self.sigma > 0.0 { estimate.sigma / self.sigma } else { 0.0 };
        let sigmas = self.channel_sigmas.map(|sigma| given.unwrap_or(sigma * unit));
        estimate.channels = sigmas.map(|sigma| Channel { sigma, ..estimate.channel() }).into();
        estimate.sigma = median(sigmas);
    }

    pub(super) fn apply(&self, planes: &mut [f32]) {
        mix(planes, &self.to_components);
    }

    pub(super) fn undo(&self, planes: &mut [f32]) {
        mix(planes, &self.to_channels);
    }

    /// The same for the variances of independent errors.
    pub(super) fn undo_variances(&self, planes: &mut [f32]) {
        mix(planes, &self.to_channels.map(|factor| factor * factor));
    }

    /// Where these levels of the channels lie in components that were only scaled.
    pub(super) fn scale_levels(&self, levels: &mut [f32]) {
        levels.iter_mut().zip(self.to_channels.diagonal().iter()).for_each(|(level, factor)| *level /= *factor as f32);
    }
}

fn evening(sigmas: [f64; 3], target: f64) -> Matrix3<f64> {
    let factors = sigmas.map(|sigma| (target / sigma).clamp(LARGEST_NOISE_RATIO.recip(), LARGEST_NOISE_RATIO));
    Matrix3::from_diagonal(&factors.into())
}

/// The rows are the axes of the scaled planes' differences, strongest first. Equal noise does not turn them.
fn principal_axes(planes: &[f32], grid: Grid, scaling: &Matrix3<f64>) -> Matrix3<f64> {
    let len = grid.len();
    let mut scatter = Matrix3::zeros();
    for lag in grid.axes().map(|axis| LAG * grid.stride(axis)) {
        for index in (lag..len).step_by((len / MOST_DIFFERENCES) | 1) {
            let difference =
                |plane: usize, _| f64::from(planes[plane * len + index] - planes[plane * len + index - lag]);
            let step = scaling * Vector3::from_fn(difference);
            if step.sum().is_finite() {
                scatter += step * step.transpose();
            }
        }
    }
    let eigen = scatter.symmetric_eigen();
    let mut order = [0, 1, 2];
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    Matrix3::from_rows(&order.map(|axis| eigen.eigenvectors.column(axis).transpose()))
}

fn mix(planes: &mut [f32], matrix: &Matrix3<f64>) {
    let (first, rest) = planes.split_at_mut(planes.len() / 3);
    let (second, third) = rest.split_at_mut(first.len());
    let is_diagonal = *matrix == Matrix3::from_diagonal(&matrix.diagonal());
    let rows = [0, 1, 2].map(|row| [0, 1, 2].map(|column| matrix[(row, column)] as f32));
    // A missing sample must not reach a component that has no share of it.
    let share = |factor: f32, value: f32| if factor == 0.0 && is_diagonal { 0.0 } else { factor * value };
    for ((a, b), c) in first.iter_mut().zip(second).zip(third) {
        [*a, *b, *c] = rows.map(|row| share(row[0], *a) + share(row[1], *b) + share(row[2], *c));
    }
}
