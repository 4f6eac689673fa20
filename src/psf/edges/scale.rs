//! The picture at one scale, on a periodic grid with a margin, and the kernel that suits a guess at its scene.

use num_complex::Complex32;

use super::neighbours;
use super::taps::Taps;
use crate::array::gaps::{self, Ends};
use crate::array::grid::wrap;
use crate::array::{Grid, Planes, vector};
use crate::operator::blur::{Blur, smoothed};
use crate::operator::diagonal::Diagonal;
use crate::transform::size::fastest_length;
use crate::transform::{Basis, Edge};

/// The margin has room for this much more than the kernel.
const SPARE_MARGIN: usize = 12;
/// Shrinking by a factor f smooths by this times the root of f² − 1.
const SMOOTHING: f64 = 0.25;

pub(super) struct Scale {
    pub(super) basis: Basis,
    /// NaN in the margin, and where the picture says nothing.
    pub(super) data: Vec<f32>,
}

impl Scale {
    /// The `picture`, so many times smaller, with a margin for a kernel of this `reach`.
    pub(super) fn new(picture: Planes<'_>, factor: f64, reach: [usize; 2]) -> Self {
        let whole = picture.grid;
        let frame = Grid(whole.0.map(|side| (side as f64 / factor).ceil() as usize));
        let grid = Grid([
            1,
            fastest_length(frame.0[1] + 2 * reach[0] + SPARE_MARGIN),
            fastest_length(frame.0[2] + 2 * reach[1] + SPARE_MARGIN),
        ]);
        let mut source = picture.values.to_vec();
        gaps::bridge(&mut source, whole, Ends::Free);
        let mut source = smoothed(&source, whole, SMOOTHING * (factor * factor - 1.0).sqrt());
        vector::combine(&mut source, picture.values, |value, datum| if datum.is_nan() { datum } else { value });
        let sample = |place: [usize; 3]| {
            let [rows, columns] = [1, 2].map(|axis| {
                neighbours(place[axis] as f64 * factor).map(|(at, share)| ((at as usize).min(whole.0[axis] - 1), share))
            });
            let row = |y: usize| columns.iter().map(|&(x, share)| share * source[whole.index([0, y, x])]).sum::<f32>();
            if place[1] < frame.0[1] && place[2] < frame.0[2] {
                rows.iter().map(|&(y, share)| share * row(y)).sum()
            } else {
                f32::NAN
            }
        };
        Self {
            data: (0..grid.len()).map(|index| sample(grid.position(index))).collect(),
            basis: Basis::new(grid, Edge::Wrap),
        }
    }

    pub(super) fn grid(&self) -> Grid {
        self.basis.grid()
    }

    pub(super) fn blur(&self, taps: &Taps) -> Diagonal {
        Blur::new(&taps.kernel(), self.grid(), Edge::Wrap).diagonal
    }

    /// The forward differences along Y, and then those along X.
    pub(super) fn gradients(&self, image: &[f32], gradients: &mut Vec<f32>) {
        let (len, width) = (image.len(), self.grid().width());
        vector::fit(gradients, 2 * len);
        for (plane, stride) in gradients.chunks_mut(len).zip([width, 1]) {
            plane[..len - stride].copy_from_slice(&image[stride..]);
            plane[len - stride..].copy_from_slice(&image[..stride]);
            if stride == 1 {
                plane.chunks_mut(width).zip(image.chunks(width)).for_each(|(row, own)| row[width - 1] = own[0]);
            }
            vector::add_scaled(plane, -1.0, image);
        }
    }

    /// The adjoint of [`Self::gradients`].
    pub(super) fn gather(&self, gradients: &[f32], image: &mut Vec<f32>) {
        let (down, across) = gradients.split_at(gradients.len() / 2);
        let Grid([_, height, width]) = self.grid();
        vector::fit(image, down.len());
        crate::array::parallel::for_chunks(image, width, |y, out| {
            let across = &across[y * width..][..width];
            out.copy_from_slice(&down[(y + height - 1) % height * width..][..width]);
            vector::add_scaled_here(out, -1.0, &down[y * width..]);
            vector::add_scaled_here(out, -1.0, across);
            vector::add_scaled_here(&mut out[1..], 1.0, across);
            out[0] += across[width - 1];
        });
    }

    /// The kernel that takes the gradients of a `scene` closest to those of the `data`. `ridge` comes from the scene's energy.
    pub(super) fn refit(&self, taps: &Taps, scene: &[f32], data: &[f32], ridge: impl Fn(f32) -> f32) -> Taps {
        let grid = self.grid();
        let [scene, data] = [scene, data].map(|gradients| self.basis.spectrum_of(gradients.into()));
        let unitary = (grid.len() as f32).sqrt();
        let correlation = |other: &[f32]| {
            let [scene, other] = [&scene[..], other].map(bytemuck::cast_slice::<f32, Complex32>);
            let half = scene.len() / 2;
            let product =
                |at: usize| unitary * (scene[at].conj() * other[at] + scene[half + at].conj() * other[half + at]);
            self.basis.image_of(bytemuck::cast_slice(&(0..half).map(product).collect::<Vec<_>>()).into())
        };
        let (own, with_data) = (correlation(&scene), correlation(&data));
        let at = |[y, x]: [isize; 2]| grid.index([0, wrap(y, grid.0[1]), wrap(x, grid.0[2])]);
        taps.refitted(|lag| own[at(lag)], |lag| with_data[at(lag)], ridge(own[0]))
    }
}

/// Puts `data` into `model`, wherever they are measured.
pub(super) fn complete(model: &mut [f32], data: &[f32]) {
    vector::combine(model, data, |model, datum| if datum.is_nan() { model } else { datum });
}
