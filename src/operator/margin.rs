//! The open margin of a large frame, as thin slabs. A blur reaches only so far, so what it does in the margin is
//! found by transforms of the slabs, and not of the whole canvas.

use super::ForwardModel;
use super::diagonal::Diagonal;
use super::{Form, Structure};
use crate::array::Grid;
use crate::transform::Edge;
use crate::transform::size::fastest_length;

/// Slabs with more of the canvas than this would save too little.
const LARGEST_SHARE: f64 = 0.35;

/// The margin along one axis, with a part of the frame on either side.
pub(crate) struct Slab {
    pub(crate) operator: ForwardModel<'static>,
    /// All of it.
    pub(crate) whole: Vec<Run>,
    /// Its share of the margin. A corner belongs to one slab only.
    pub(crate) own: Vec<Run>,
}

/// Samples that follow each other both on the canvas and in a slab.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    canvas: usize,
    slab: usize,
    len: usize,
}

impl Run {
    pub(crate) fn on_canvas(self) -> std::ops::Range<usize> {
        self.canvas..self.canvas + self.len
    }

    pub(crate) fn in_slab(self) -> std::ops::Range<usize> {
        self.slab..self.slab + self.len
    }
}

impl Slab {
    /// `None` unless the data of `operator` are those of a large `frame`, with no gaps and no weights of their own.
    pub(crate) fn all(operator: &ForwardModel<'_>, frame: Grid, planes: usize) -> Option<Vec<Self>> {
        let (Form::Masked(_, weights), Some(kernel)) = (operator.form(), operator.kernel()) else { return None };
        let grid = operator.grid();
        let reach = kernel.reach();
        let shape = |axis: usize| {
            let mut sides = grid.0;
            sides[axis] = fastest_length(grid.0[axis] - frame.0[axis] + 2 * reach[axis]);
            Grid(sides)
        };
        let axes: Vec<usize> = grid.axes().filter(|&axis| frame.0[axis] < grid.0[axis]).collect();
        let samples: usize = axes.iter().map(|&axis| shape(axis).len()).sum();
        let is_thin = samples > 0 && (samples as f64) < LARGEST_SHARE * grid.len() as f64;
        let is_plain = || weights.is_mask() && weights.count_measured(0, planes * grid.len()) == planes * frame.len();
        if !(is_thin && operator.basis().edge() == Edge::Wrap && is_plain()) {
            return None;
        }
        let slab = |&axis: &usize| {
            let part = shape(axis);
            let first = frame.0[axis] - (part.0[axis] + frame.0[axis] - grid.0[axis]) / 2;
            let (mut whole, mut own) = (Vec::new(), Vec::new());
            for row in 0..planes * part.rows() {
                let [z, y] = part.row_position(row);
                let mut x = 0;
                while x < part.width() {
                    let mut at = [z, y, x];
                    at[axis] = (first + at[axis]) % grid.0[axis];
                    let end = if at[2] < frame.width() { frame.width() } else { grid.width() };
                    let len = (end - at[2]).min(part.width() - x);
                    let canvas = row / part.rows() * grid.len() + grid.index(at);
                    let run = Run { canvas, slab: row * part.width() + x, len };
                    whole.push(run);
                    if (0..3).find(|&axis| at[axis] >= frame.0[axis]) == Some(axis) {
                        own.push(run);
                    }
                    x += len;
                }
            }
            let operator = ForwardModel::convolution(kernel, part, Edge::Wrap).with_slices(operator.slices());
            Self { operator, whole, own }
        };
        Some(axes.iter().map(slab).collect())
    }

    pub(crate) fn diagonal(&self) -> &Diagonal {
        let Structure::Convolution(_, diagonal) = self.operator.structure() else { unreachable!("a slab is blurred") };
        diagonal
    }

    /// Its samples in all planes.
    pub(crate) fn len(&self) -> usize {
        self.whole.last().map_or(0, |run| run.in_slab().end)
    }
}
