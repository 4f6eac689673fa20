//! The part of an image that a tile's groups can reach, and how its copies are laid out.

use multiversion::multiversion;

use super::SIDE;
use super::group::TAPER;
use super::matching::ROWS_AT_ONCE;
use crate::array::Grid;
use crate::array::parallel::with_scratch;

/// The side of a tile, whose surroundings then fit the second-level cache.
pub(super) const TILE_SIDE: usize = 120;
/// The distance between the rows of a copy, which holds a tile and the longest reach to both sides. As it is fixed,
/// the kernels have neither products nor checks of bounds for each row of a patch.
pub(super) const ROW: usize = 176;

/// A box in the image. A copy of it in one plane is a layer.
#[derive(Clone, Copy)]
pub(super) struct Region {
    pub(super) corner: [usize; 3],
    pub(super) grid: Grid,
}

impl Region {
    /// With spare rows, for the vectors and blocks that overhang the last.
    pub(super) fn layer_len(self) -> usize {
        (self.grid.rows() + ROWS_AT_ONCE) * ROW
    }

    /// Of a position in the box, in a layer.
    pub(super) fn index(self, [z, y, x]: [usize; 3]) -> usize {
        (z * self.grid.0[1] + y) * ROW + x
    }

    /// Where the image's row at `z` and `y` starts in a layer, if it is in the box.
    pub(super) fn start_of(self, [z, y]: [usize; 2]) -> Option<usize> {
        let [z, y] = [z.checked_sub(self.corner[0])?, y.checked_sub(self.corner[1])?];
        (z < self.grid.0[0] && y < self.grid.0[1]).then(|| self.index([z, y, 0]))
    }

    /// Its rows in one `plane` of an image of the shape `whole`.
    pub(super) fn rows_of<T>(self, plane: &[T], whole: Grid) -> impl Iterator<Item = &[T]> {
        let [depth, height, width] = self.grid.0;
        let [z, y, x] = self.corner;
        (z..z + depth).flat_map(move |z| (y..y + height).map(move |y| &plane[whole.index([z, y, x])..][..width]))
    }
}

/// Copies `rows` into a layer, and clears the rest of it.
pub(super) fn fill_layer<'a>(layer: &mut [f32], mut rows: impl Iterator<Item = &'a [f32]>) {
    for line in layer.chunks_exact_mut(ROW) {
        let row = rows.next().unwrap_or_default();
        line[..row.len()].copy_from_slice(row);
        line[row.len()..].fill(0.0);
    }
}

/// Spreads each weight from where its patch starts over the patch, by the taper. No patch leaves its row or its slice.
pub(super) fn spread_weights(layer: &mut [f32]) {
    let len = layer.len();
    with_scratch((SIDE - 1) * ROW + len, |padded| {
        for stride in [1, ROW] {
            let (before, copy) = padded.split_at_mut((SIDE - 1) * stride);
            before.fill(0.0);
            copy[..len].copy_from_slice(layer);
            convolve_with_taper(padded, stride, layer);
        }
    });
}

#[multiversion(targets = "simd")]
fn convolve_with_taper(source: &[f32], stride: usize, out: &mut [f32]) {
    let len = out.len();
    let shifted: [&[f32]; SIDE] = std::array::from_fn(|tap| &source[tap * stride..][..len]);
    for index in 0..len {
        let mut sum = 0.0;
        for tap in 0..SIDE {
            sum += TAPER[tap] * shifted[tap][index];
        }
        out[index] = sum;
    }
}
