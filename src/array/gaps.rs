//! A first guess at missing samples.

use super::parallel::for_chunks;
use super::{Grid, vector};

/// Whether the two ends of a line are neighbours.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ends {
    Free,
    Joined,
}

/// Replaces each NaN by a straight line between its measured neighbours, along X if there are any, else Y, else Z.
pub(crate) fn bridge(planes: &mut [f32], grid: Grid, ends: Ends) {
    for axis in grid.axes().rev() {
        let side = grid.0[axis];
        let stride = grid.stride(axis);
        for_chunks(planes, side * stride, |_, block| {
            if count_missing(block) > 0 {
                bridge_block(block, side, stride, ends);
            }
        });
    }
    vector::map(planes, |value| if value.is_nan() { 0.0 } else { value });
}

fn count_missing(samples: &[f32]) -> usize {
    samples.iter().filter(|value| value.is_nan()).count()
}

/// Bridges each of the `stride` lines of a block. Where whole rows are missing, as in a margin, the lines have the same
/// gaps, and going row by row spares the cache.
fn bridge_block(block: &mut [f32], len: usize, stride: usize, ends: Ends) {
    let has_whole_rows = stride > 1 && block.chunks(stride).all(|row| count_missing(row).is_multiple_of(stride));
    let (lines, width) = if has_whole_rows { (1, stride) } else { (stride, 1) };
    (0..lines).for_each(|column| bridge_line(&mut block[column..], len, [stride, width], ends));
}

/// A line of `len` places that lie `stride` apart, each of `width` samples that are all measured or all missing.
fn bridge_line(line: &mut [f32], len: usize, [stride, width]: [usize; 2], ends: Ends) {
    let Some(first) = (0..len).find(|place| !line[place * stride].is_nan()) else { return };
    let mut previous = first;
    for next in first + 1..=first + len {
        let at = |place: usize| if place < len { place * stride } else { (place - len) * stride };
        if line[at(next)].is_nan() {
            continue;
        }
        for place in previous + 1..next {
            let crosses_end = next >= len && ends == Ends::Free;
            let share = if crosses_end {
                f32::from(place >= len)
            } else {
                (place - previous) as f32 / (next - previous) as f32
            };
            for x in 0..width {
                let (from, to) = (line[at(previous) + x], line[at(next) + x]);
                line[at(place) + x] = from + share * (to - from);
            }
        }
        previous = next;
    }
}

#[cfg(test)]
#[test]
fn whole_rows_and_single_columns_are_bridged_by_the_same_lines() {
    const GAP: f32 = f32::NAN;
    let mut rows = [0.0, 3.0, GAP, GAP, GAP, GAP, 3.0, 9.0, GAP, GAP];
    bridge(&mut rows, Grid([1, 5, 2]), Ends::Joined);
    crate::testing::assert_close(&rows, &[0.0, 3.0, 1.0, 5.0, 2.0, 7.0, 3.0, 9.0, 1.5, 6.0], 1e-6);
    let mut mixed = [0.0, 3.0, GAP, 4.0, 2.0, GAP];
    bridge_block(&mut mixed, 3, 2, Ends::Free);
    assert_eq!(mixed, [0.0, 3.0, 1.0, 4.0, 2.0, 4.0]);
}
