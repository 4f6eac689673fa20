//! The grid that a frame is solved on: the frame itself, or the frame and a margin.

use serde::Serialize;

use crate::array::Grid;
use crate::array::grid::mirror;
use crate::operator::kernel::Kernel;
use crate::transform::Edge;
use crate::transform::size::{fast_length, is_slow};

/// Between the scene beyond one edge and that beyond the opposite one, which the transform makes neighbours.
const OPEN_GAP: usize = 6;
/// An open margin holds all of a compact PSF. Of one with long faint wings it need hold only this share of the light,
/// if it is also this share of the side; the wings then see the wrong part of a haze.
const CORE_LIGHT: f64 = 0.8;
const MARGIN_SHARE: f64 = 0.25;
/// Shorter lines are quick at any length.
const LONG_LINE: usize = 300;
/// A mirrored margin this wide, plus the PSF, hides the second mirror beyond it.
const MIRROR_MARGIN: usize = 32;

/// What lies outside the frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Boundary {
    /// Whichever suits the task.
    #[default]
    Auto,
    /// The frame again.
    Periodic,
    /// The frame's mirror image.
    Reflect,
    /// An unknown scene.
    Open,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Canvas {
    pub(crate) frame: Grid,
    /// The frame lies at its first corner.
    pub(crate) grid: Grid,
    pub(crate) boundary: Boundary,
}

impl Canvas {
    /// With `may_pad`, a mirrored frame with a slow side is continued by its mirror image to a fast one.
    pub(crate) fn new(frame: Grid, kernel: &Kernel, boundary: Boundary, may_pad: bool) -> Self {
        let reach = kernel.reach();
        let core = kernel.reach_of(CORE_LIGHT);
        let side = |axis: usize| match (boundary, frame.0[axis]) {
            (_, 1) => 1,
            (Boundary::Open, side) => {
                let enough = (2 * core[axis]).min(side).max((MARGIN_SHARE * side as f64) as usize);
                fast_length(side + (2 * reach[axis]).min(enough) + OPEN_GAP)
            }
            (Boundary::Reflect, side) if may_pad && side >= LONG_LINE && is_slow(side) => {
                fast_length(side + MIRROR_MARGIN + (4 * reach[axis]).min(side / 2))
            }
            (_, side) => side,
        };
        Self { frame, grid: Grid([0, 1, 2].map(side)), boundary }
    }

    pub(crate) fn edge(&self) -> Edge {
        if self.boundary == Boundary::Reflect { Edge::Mirror } else { Edge::Wrap }
    }

    /// The frame's planes on the canvas. An open margin gets the value `beyond`.
    pub(crate) fn embed(&self, planes: &[f32], beyond: f32) -> Vec<f32> {
        let Self { frame, grid, boundary } = *self;
        let open = boundary == Boundary::Open;
        let mut embedded = vec![0.0; planes.len() / frame.len() * grid.len()];
        crate::array::parallel::for_chunks(&mut embedded, grid.width(), |row, out| {
            let [z, y] = grid.row_position(row);
            if open && (z >= frame.0[0] || y >= frame.0[1]) {
                return out.fill(beyond);
            }
            let start = frame.index([mirror(z as isize, frame.0[0]), mirror(y as isize, frame.0[1]), 0]);
            let source = &planes[row / grid.rows() * frame.len() + start..][..frame.width()];
            let (inside, margin) = out.split_at_mut(frame.width());
            inside.copy_from_slice(source);
            for (x, value) in (frame.width()..).zip(margin) {
                *value = if open { beyond } else { source[mirror(x as isize, frame.width())] };
            }
        });
        embedded
    }

    /// Cuts planes on the canvas down to the frame.
    pub(crate) fn extract(&self, planes: &mut Vec<f32>) {
        let Self { frame, grid, .. } = *self;
        let count = planes.len() / grid.len();
        if grid != frame {
            for row in 0..count * frame.rows() {
                let [z, y] = frame.row_position(row);
                let start = row / frame.rows() * grid.len() + grid.index([z, y, 0]);
                planes.copy_within(start..start + frame.width(), row * frame.width());
            }
            planes.truncate(count * frame.len());
        }
    }
}
