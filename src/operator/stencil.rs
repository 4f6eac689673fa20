//! A short filter along one axis of a grid, with its edges folded in.

use std::ops::Range;

use crate::array::Grid;
use crate::array::grid::{mirror, wrap};
use crate::transform::Edge;

/// A banded matrix: plain taps in the interior, listed entries near the ends.
pub(super) struct Stencil {
    grid: Grid,
    axis: usize,
    taps: Vec<(isize, f32)>,
    interior: Range<usize>,
    /// Output index, input index and value, sorted.
    border: Vec<(usize, usize, f32)>,
}

/// out[to] += value · input[row][from..], for as many samples as `to` has.
pub(crate) struct Run {
    pub(crate) to: Range<usize>,
    pub(crate) row: usize,
    pub(crate) from: usize,
    pub(crate) value: f32,
}

impl Stencil {
    /// The filter with these centred taps, and its adjoint.
    pub(super) fn with_adjoint(grid: Grid, axis: usize, edge: Edge, values: &[f64]) -> (Self, Self) {
        let len = grid.0[axis];
        let first = -((values.len() as isize - 1) / 2);
        let taps: Vec<(isize, f32)> = (first..).zip(values).map(|(offset, &value)| (offset, value as f32)).collect();
        let reach = values.len() / 2;
        let interior = if len > 2 * reach { reach..len - reach } else { 0..0 };
        let fold = if edge == Edge::Mirror { mirror } else { wrap };
        let near_ends = (0..len.min(2 * reach)).chain(len.saturating_sub(2 * reach).max(2 * reach)..len);
        let entries: Vec<(usize, usize, f32)> = near_ends
            .flat_map(|to| taps.iter().map(move |&(offset, value)| (to, fold(to as isize + offset, len), value)))
            .collect();
        let build = |taps: Vec<(isize, f32)>, mut border: Vec<(usize, usize, f32)>| {
            border.retain(|(to, ..)| !interior.contains(to));
            border.sort_by_key(|&(to, from, _)| (to, from));
            Self { grid, axis, taps, interior: interior.clone(), border }
        };
        let flipped = taps.iter().map(|&(offset, value)| (-offset, value)).collect();
        let adjoint = build(flipped, entries.iter().map(|&(to, from, value)| (from, to, value)).collect());
        (build(taps, entries), adjoint)
    }

    /// Lists what adds up to one row of the output.
    #[inline(always)]
    pub(super) fn for_runs(&self, row: usize, mut add: impl FnMut(Run)) {
        if self.axis == 2 {
            let taps = if self.interior.is_empty() { &[] } else { &self.taps[..] };
            for &(offset, value) in taps {
                add(Run {
                    to: self.interior.clone(),
                    row,
                    from: self.interior.start.wrapping_add_signed(offset),
                    value,
                });
            }
            for &(to, from, value) in &self.border {
                add(Run { to: to..to + 1, row, from, value });
            }
            return;
        }
        let place = self.grid.row_position(row)[self.axis];
        let step = self.grid.stride(self.axis) / self.grid.width();
        let run = |from: usize, value| Run {
            to: 0..self.grid.width(),
            row: row - place * step + from * step,
            from: 0,
            value,
        };
        if self.interior.contains(&place) {
            for &(offset, value) in &self.taps {
                add(run(place.wrapping_add_signed(offset), value));
            }
        } else {
            let entries = &self.border[self.border.partition_point(|&(to, ..)| to < place)..];
            for &(_, from, value) in entries.iter().take_while(|(to, ..)| *to == place) {
                add(run(from, value));
            }
        }
    }
}
