//! Where patches are looked for, and how closely their references lie.

use super::SIDE;
use super::tile::{ROW, TILE_SIDE};
use crate::array::Grid;
use crate::operator::penalty::Slices;

/// Slices that are tied less strongly than this have no better matches to offer.
const LEAST_Z_WEIGHT: f64 = 0.06;

#[derive(Clone, Copy)]
pub(super) struct Search {
    /// How far from the reference a match may lie along Z, Y and X. Along X it is whole vectors wide.
    pub(super) reach: [usize; 3],
    /// From one reference patch to the next.
    pub(super) step: usize,
}

const _: () = assert!(TILE_SIDE + SIDE + 2 * Search::FINE.reach[2] <= ROW, "a layer holds the longest reach");

impl Search {
    pub(super) const QUICK: Self = Self { reach: [0, 12, 16], step: 6 };
    /// This gains 0.1 dB in nearly three times the time.
    const FINE: Self = Self { reach: [0, 20, 24], step: 4 };
    /// In a stack, the planes above and below offer better matches than the far parts of a patch's own.
    const REACH_IN_STACK: [usize; 3] = [2, 6, 8];

    pub(super) fn new(grid: Grid, slices: Slices, is_fine: bool) -> Self {
        let in_picture = if is_fine { Self::FINE } else { Self::QUICK };
        let is_stack = grid.0[0] > 1 && (slices.axis > 0 || slices.weight >= LEAST_Z_WEIGHT);
        if is_stack { Self { reach: Self::REACH_IN_STACK, ..in_picture } } else { in_picture }
    }
}
