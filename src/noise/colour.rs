//! Red, green and blue as components that are nearly independent and have equal noise.
//!
//! Most of a picture's detail lands in one component. The others can then be smoothed harder, which removes colour
//! noise and leaves no fringes.

use multiversion::multiversion;
use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use crate::array::parallel::TASK_SAMPLES;
use crate::array::statistics::median;
use crate::array::{Planes, vector};

/// Channels are evened out by no more than this, so that a blank or noise-free one does not take over.
const LARGEST_NOISE_RATIO: f64 = 16.0;
/// Noise levels that differ by less than this share differ only by the texture that biases them.
const WHITE_NOISE_SPREAD: f64 = 0.15;
/// Differences over this many pixels see detail more than noise.
const LAG: usize = 2;
/// Differences enough to find three axes.
const MOST_DIFFERENCES: usize = 1 << 16;

/// The rows are luma, red against blue, and green against both. They are orthonormal.
pub(super) const OPPONENTS: Matrix3<f64> = {
    let [half, third, sixth] = [std::f64::consts::FRAC_1_SQRT_2, 0.577_350_269_189_625_8, 0.408_248_290_463_863];
    Matrix3::new(third, third, third, half, 0.0, -half, -sixth, 2.0 * sixth, -sixth)
};

pub(crate) struct Mixing {
    to_components: Matrix3<f64>,
    to_channels: Matrix3<f64>,
    /// Whether components are mixtures, and not just scaled channels.
    pub(crate) rotates: bool,
    /// The noise level of each of the original channels.
    channel_sigmas: [f64; 3],
    /// That of every component.
    pub(crate) sigma: f64,
}

impl Mixing {
    /// Finds the components of `parts` of three planes. Without `rotates` they are only scaled, and so keep their
    /// signs. Unless all are `known`, the noise levels are measured by `noise_level`, on one plane of each part.
    pub(crate) fn find(
        parts: &[Planes<'_>],
        known: [Option<f64>; 3],
        rotates: bool,
        noise_level: impl Fn(&[Planes<'_>]) -> f64,
    ) -> Self {
        let sigmas_of = |parts: &[Planes<'_>]| [0, 1, 2].map(|plane| noise_level(&Planes::plane_of_each(parts, plane)));
        let mut channel_sigmas = match known {
            [Some(red), Some(green), Some(blue)] => [red, green, blue],
            _ => sigmas_of(parts),
        };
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
            to_components = principal_axes(parts, &to_components) * to_components;
        }
        if rotates && known.contains(&None) {
            // Demosaicing and compression make the channels' noise correlated, so it is not equal after a rotation.
            let mut mixed: Vec<Vec<f32>> = parts.iter().map(|part| vector::copy(part.values)).collect();
            let mut components = Vec::new();
            for (values, part) in mixed.iter_mut().zip(parts) {
                mix(values, &to_components);
                components.push(Planes { values, ..*part });
            }
            let mut component_sigmas = sigmas_of(&components);
            let typical = median(component_sigmas);
            if component_sigmas.iter().all(|sigma| (sigma / typical).ln().abs() < WHITE_NOISE_SPREAD) {
                // Where it is equal, the quiet components show it better than any channel does.
                component_sigmas = [typical; 3];
                channel_sigmas = channel_sigmas.map(|channel| channel * typical / sigma);
            }
            if component_sigmas[0] > 0.0 {
                sigma = component_sigmas[0];
            }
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

    /// Turns the channels by `rotation` if there is one, and then gives the planes, whose noise has these `levels`,
    /// that of the first.
    pub(super) fn of_levels(levels: [f64; 3], rotation: Option<Matrix3<f64>>) -> Self {
        let sigma = levels[0];
        let evening = if sigma > 0.0 { evening(levels, sigma) } else { Matrix3::identity() };
        let to_components = evening * rotation.unwrap_or_else(Matrix3::identity);
        let to_channels = to_components.try_inverse().unwrap_or_else(Matrix3::identity);
        let channel_sigmas = [0, 1, 2].map(|channel| sigma * to_channels.row(channel).norm());
        Self { to_components, to_channels, rotates: rotation.is_some(), channel_sigmas, sigma }
    }

    /// The noise level of each channel, if that of the components turned out to be `sigma`.
    pub(crate) fn channel_sigmas(&self, sigma: f64) -> [f64; 3] {
        let unit = if self.sigma > 0.0 { sigma / self.sigma } else { 0.0 };
        self.channel_sigmas.map(|channel| channel * unit)
    }

    pub(crate) fn apply(&self, planes: &mut [f32]) {
        mix(planes, &self.to_components);
    }

    pub(crate) fn undo(&self, planes: &mut [f32]) {
        mix(planes, &self.to_channels);
    }

    /// The same for the variances of independent errors.
    pub(crate) fn undo_variances(&self, planes: &mut [f32]) {
        mix(planes, &self.to_channels.map(|factor| factor * factor));
    }
}

fn evening(sigmas: [f64; 3], target: f64) -> Matrix3<f64> {
    let factors = sigmas.map(|sigma| (target / sigma).clamp(LARGEST_NOISE_RATIO.recip(), LARGEST_NOISE_RATIO));
    Matrix3::from_diagonal(&factors.into())
}

/// The rows are the axes of the scaled planes' differences, strongest first. Equal noise does not turn them.
fn principal_axes(parts: &[Planes<'_>], scaling: &Matrix3<f64>) -> Matrix3<f64> {
    let mut scatter = Matrix3::zeros();
    for Planes { values, grid } in parts {
        let len = grid.len();
        for lag in grid.axes().map(|axis| LAG * grid.stride(axis)) {
            for index in (lag..len).step_by((len * parts.len() / MOST_DIFFERENCES) | 1) {
                let difference =
                    |plane: usize, _| f64::from(values[plane * len + index] - values[plane * len + index - lag]);
                let step = scaling * Vector3::from_fn(difference);
                if step.sum().is_finite() {
                    scatter += step * step.transpose();
                }
            }
        }
    }
    let eigen = scatter.symmetric_eigen();
    let mut order = [0, 1, 2];
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    Matrix3::from_rows(&order.map(|axis| eigen.eigenvectors.column(axis).transpose()))
}

pub(super) fn mix(planes: &mut [f32], matrix: &Matrix3<f64>) {
    let len = planes.len() / 3;
    if *matrix == Matrix3::from_diagonal(&matrix.diagonal()) {
        // A missing sample must not reach a component that has no share of it.
        for (plane, &factor) in planes.chunks_mut(len).zip(&matrix.diagonal()) {
            vector::map(plane, move |value| value * factor as f32);
        }
        return;
    }
    let rows = [0, 1, 2].map(|row| [0, 1, 2].map(|column| matrix[(row, column)] as f32));
    let (first, rest) = planes.split_at_mut(len);
    let (second, third) = rest.split_at_mut(len);
    let spans =
        (first.par_chunks_mut(TASK_SAMPLES), second.par_chunks_mut(TASK_SAMPLES), third.par_chunks_mut(TASK_SAMPLES));
    spans.into_par_iter().for_each(|(first, second, third)| mix_span(rows, first, second, third));
}

#[multiversion(targets = "simd")]
fn mix_span(rows: [[f32; 3]; 3], first: &mut [f32], second: &mut [f32], third: &mut [f32]) {
    for ((a, b), c) in first.iter_mut().zip(second).zip(third) {
        let mixed = |row: usize| rows[row][0] * *a + rows[row][1] * *b + rows[row][2] * *c;
        [*a, *b, *c] = [mixed(0), mixed(1), mixed(2)];
    }
}
