//! Where each part of one frame lies in another, to a whole pixel: block matching from coarse to fine.
//!
//! Blocks follow the motion of the whole frame unless they clearly have their own, or they would match their noise.

use rayon::prelude::*;

use crate::array::parallel::for_chunks;
use crate::array::{Grid, Planes};

const BLOCK: usize = 16;
/// The frames are halved up to so many times, while they stay this long, and searched this far there.
const MOST_HALVINGS: usize = 4;
const LEAST_SIDE: usize = 24;
const COARSEST_REACH: isize = 3;
/// Noise alone makes the mean squares of two matches differ by its variance times the root of 12 over their count.
/// A better match must gain this many times that.
const CLEAR_GAIN: f32 = 2.0;

/// Along Y and X.
type Shift = [isize; 2];

/// The mean of a frame's planes and slices, at one scale.
struct Level {
    values: Vec<f32>,
    grid: Grid,
}

/// Finest first.
pub(super) struct Pyramid(Vec<Level>);

impl Pyramid {
    pub(super) fn of(planes: Planes<'_>) -> Self {
        let grid = Grid([1, planes.grid.0[1], planes.grid.0[2]]);
        let share = grid.len() as f32 / planes.values.len() as f32;
        let mut values = vec![0.0; grid.len()];
        for slice in planes.values.chunks(grid.len()) {
            values
                .iter_mut()
                .zip(slice)
                .for_each(|(sum, value)| *sum += if value.is_nan() { 0.0 } else { share * value });
        }
        let halved =
            |level: &Level| level.grid.axes().all(|axis| level.grid.0[axis] >= 2 * LEAST_SIDE).then(|| level.halved());
        Self(std::iter::successors(Some(Level { values, grid }), halved).take(1 + MOST_HALVINGS).collect())
    }
}

impl Level {
    fn halved(&self) -> Self {
        let grid = Grid(self.grid.0.map(|side| (side / 2).max(1)));
        let mut values = vec![0.0; grid.len()];
        for_chunks(&mut values, grid.width(), |y, out| {
            for row in [2 * y, (2 * y + 1).min(self.grid.0[1] - 1)] {
                let pairs = self.values[row * self.grid.width()..].as_chunks::<2>().0;
                out.iter_mut().zip(pairs).for_each(|(out, [left, right])| *out += 0.25 * (left + right));
            }
        });
        Self { values, grid }
    }

    /// The variance of the differences between a box of this level and `other` shifted; infinite if half of it leaves
    /// the frame. A change of brightness is no motion.
    fn mismatch(&self, other: &Self, corner: [usize; 2], sides: [usize; 2], shift: Shift) -> f32 {
        let [rows, columns] = [0, 1].map(|axis| {
            let side = self.grid.0[1 + axis] as isize;
            let end = ((corner[axis] + sides[axis]) as isize).min(side);
            let kept = (corner[axis] as isize).max(-shift[axis])..end.min(side - shift[axis]);
            if 2 * (kept.end - kept.start) > end - corner[axis] as isize { kept } else { 0..0 }
        });
        if rows.is_empty() || columns.is_empty() {
            return f32::INFINITY;
        }
        let width = self.grid.width() as isize;
        let (mut sums, mut squares) = ([0.0; BLOCK], [0.0; BLOCK]);
        for y in rows.clone() {
            let own = &self.values[(y * width + columns.start) as usize..][..columns.len()];
            let others = &other.values[((y + shift[0]) * width + columns.start + shift[1]) as usize..];
            for (own, others) in own.chunks(BLOCK).zip(others.chunks(BLOCK)) {
                for (((sum, square), own), other) in sums.iter_mut().zip(&mut squares).zip(own).zip(others) {
                    *sum += own - other;
                    *square += (own - other) * (own - other);
                }
            }
        }
        let count = (rows.len() * columns.len()) as f32;
        squares.iter().sum::<f32>() / count - (sums.iter().sum::<f32>() / count).powi(2)
    }
}

/// A shift for each block.
pub(super) struct Motion {
    blocks: Grid,
    shifts: Vec<Shift>,
    whole: Shift,
}

impl Motion {
    /// `variance` is that of the noise in the finest level.
    pub(super) fn between(own: &Pyramid, other: &Pyramid, variance: f32) -> Self {
        let mut motion = Self { blocks: Grid([1; 3]), shifts: vec![[0, 0]], whole: [0, 0] };
        for (halvings, (level, other)) in own.0.iter().zip(&other.0).enumerate().rev() {
            let reach = if halvings + 1 == own.0.len() { COARSEST_REACH } else { 1 };
            let averaged = 1 << (halvings * level.grid.axes().count());
            motion = motion.refined(level, other, reach, variance / averaged as f32);
        }
        motion
    }

    /// From that of the next coarser level.
    fn refined(&self, own: &Level, other: &Level, reach: isize, variance: f32) -> Self {
        let best = |corner: [usize; 2], sides: [usize; 2], usual: Shift, others: &[Shift]| {
            let cost = |shift: Shift| (own.mismatch(other, corner, sides, shift), shift);
            let lower = |best: (f32, Shift), next: (f32, Shift)| if next.0 < best.0 { next } else { best };
            let of_usual = cost(usual);
            let [y, x] = others.iter().copied().filter(|&shift| shift != usual).map(cost).fold(of_usual, lower).1;
            let around = (-reach..=reach).flat_map(|down| (-reach..=reach).map(move |across| [y + down, x + across]));
            let found = around.map(cost).fold(of_usual, lower);
            let count = sides[0].min(own.grid.0[1]) * sides[1].min(own.grid.0[2]);
            let margin = CLEAR_GAIN * variance * (12.0 / count as f32).sqrt();
            if found.0 < of_usual.0 - margin { found.1 } else { usual }
        };
        let doubled = |shift: Shift| shift.map(|steps| 2 * steps);
        let whole = best([0, 0], [own.grid.0[1], own.grid.0[2]], doubled(self.whole), &[[0, 0]]);
        let blocks = Grid(own.grid.0.map(|side| side.div_ceil(BLOCK)));
        let of_block = |block: usize| {
            let [_, y, x] = blocks.position(block);
            // Its own coarser block, and those that it lies next to.
            let [rows, columns] = [(y, 1), (x, 2)].map(|(place, axis)| {
                [place.saturating_sub(1), place + 1].map(|place| (place / 2).min(self.blocks.0[axis] - 1))
            });
            let inherited = |[y, x]: [usize; 2]| doubled(self.shifts[self.blocks.index([0, rows[y], columns[x]])]);
            let others = [inherited([0, 0]), inherited([0, 1]), inherited([1, 0]), inherited([1, 1]), [0, 0]];
            best([y * BLOCK, x * BLOCK], [BLOCK; 2], whole, &others)
        };
        Self { blocks, shifts: (0..blocks.len()).into_par_iter().map(of_block).collect(), whole }
    }

    /// The other frame's `planes`, moved onto the own. What it does not see is NaN.
    pub(super) fn undo(&self, Planes { values, grid }: Planes<'_>) -> Vec<f32> {
        let [_, height, width] = grid.0;
        let mut moved = vec![0.0; values.len()];
        for_chunks(&mut moved, width, |row, out| {
            let (slice, y) = (row / height, row % height);
            for (x, out) in out.iter_mut().enumerate() {
                let [down, across] = self.shifts[self.blocks.index([0, y / BLOCK, x / BLOCK])];
                let (y, x) = (y.wrapping_add_signed(down), x.wrapping_add_signed(across));
                *out = if y < height && x < width { values[(slice * height + y) * width + x] } else { f32::NAN };
            }
        });
        moved
    }
}

#[cfg(test)]
#[test]
fn a_pan_and_an_object_with_its_own_motion_are_both_undone() {
    use crate::operator::blur::smoothed;
    let (scene, frame) = (Grid([1, 200, 220]), Grid([1, 128, 160]));
    let [ground, object] = [1, 2].map(|seed| smoothed(&crate::random::normal(scene.len(), seed), scene, 2.5));
    let seen = |pan: [usize; 2], left: usize| -> Vec<f32> {
        let sample = |[_, y, x]: [usize; 3]| {
            let is_of_object = (32..96).contains(&y) && (left..left + 64).contains(&x);
            if is_of_object {
                object[scene.index([0, y, x - left])]
            } else {
                ground[scene.index([0, y + pan[0], x + pan[1]])]
            }
        };
        (0..frame.len()).map(|index| sample(frame.position(index))).collect()
    };
    let (own, other) = (seen([20, 20], 48), seen([31, 13], 45));
    let planes = |values| Planes { values, grid: frame };
    let moved = Motion::between(&Pyramid::of(planes(&own)), &Pyramid::of(planes(&other)), 1e-6).undo(planes(&other));
    for place in [[0, 20, 20], [0, 120, 130], [0, 60, 70], [0, 80, 100]] {
        assert_eq!(moved[frame.index(place)], own[frame.index(place)], "{place:?}");
    }
    assert!(moved[0].is_nan());
}
