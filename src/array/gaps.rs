//! A first guess at missing samples.

use super::Grid;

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
        for block in planes.chunks_mut(side * stride).filter(|block| block.iter().any(|value| value.is_nan())) {
            (0..stride).for_each(|column| bridge_line(&mut block[column..], side, stride, ends));
        }
    }
    planes.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
}

fn bridge_line(line: &mut [f32], len: usize, stride: usize, ends: Ends) {
    let Some(first) = (0..len).find(|place| !line[place * stride].is_nan()) else { return };
    let mut previous = first;
    for next in first + 1..=first + len {
        let at = |place: usize| if place < len { place * stride } else { (place - len) * stride };
        let from = line[at(previous)];
        let to = line[at(next)];
        if to.is_nan() {
            continue;
        }
        for place in previous + 1..next {
            let crosses_end = next >= len && ends == Ends::Free;
            let share = if crosses_end {
                f32::from(place >= len)
            } else {
                (place - previous) as f32 / (next - previous) as f32
            };
            line[at(place)] = from + share * (to - from);
        }
        previous = next;
    }
}
