//! Samples that are missing or clipped.

use crate::array::Grid;
use crate::transform::Edge;

/// Replaces each NaN by a straight line between its measured neighbours, along X if there are any, else Y, else Z.
pub(super) fn bridge(planes: &mut [f32], grid: Grid, edge: Edge) {
    for axis in grid.axes().rev() {
        let (side, stride) = (grid.0[axis], grid.stride(axis));
        for block in planes.chunks_mut(side * stride).filter(|block| block.iter().any(|value| value.is_nan())) {
            (0..stride).for_each(|column| bridge_line(&mut block[column..], side, stride, edge));
        }
    }
    planes.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
}

fn bridge_line(line: &mut [f32], len: usize, stride: usize, edge: Edge) {
    let Some(first) = (0..len).find(|place| !line[place * stride].is_nan()) else { return };
    let mut previous = first;
    for next in first + 1..=first + len {
        let at = |place: usize| if place < len { place * stride } else { (place - len) * stride };
        let (from, to) = (line[at(previous)], line[at(next)]);
        if to.is_nan() {
            continue;
        }
        for place in previous + 1..next {
            let crosses_mirror = next >= len && edge == Edge::Mirror;
            let share = if crosses_mirror {
                f32::from(place >= len)
            } else {
                (place - previous) as f32 / (next - previous) as f32
            };
            line[at(place)] = from + share * (to - from);
        }
        previous = next;
    }
}

/// The samples at `ceilings` (one for each plane) with a neighbour there along every axis. Noise that touches the
/// ceiling here and there does no harm.
pub(super) fn clipped(planes: &[f32], grid: Grid, ceilings: &[f32]) -> Vec<usize> {
    let mut found = Vec::new();
    for (number, (plane, &ceiling)) in planes.chunks(grid.len()).zip(ceilings).enumerate() {
        let is_high = |index: usize| plane.get(index).is_some_and(|&value| value >= ceiling);
        let has_neighbour =
            |index: usize, stride: usize| is_high(index + stride) || is_high(index.wrapping_sub(stride));
        let in_patch = |index: &usize| {
            is_high(*index) && grid.axes().rev().take(2).all(|axis| has_neighbour(*index, grid.stride(axis)))
        };
        found.extend((0..grid.len()).filter(in_patch).map(|index| number * grid.len() + index));
    }
    found
}

/// The bright neighbours of `clipped` samples. They lie on the flank of a highlight of unknown height, and fitting
/// them makes it ring. Dark ones, such as print on white paper, are detail.
pub(super) fn flanks(planes: &[f32], grid: Grid, ceilings: &[f32], clipped: &[usize]) -> Vec<usize> {
    let neighbours = |&index: &usize| {
        let position = grid.position(index);
        grid.axes().flat_map(move |axis| {
            let [before, after] = [position[axis] > 0, position[axis] + 1 < grid.0[axis]];
            [before.then(|| index - grid.stride(axis)), after.then(|| index + grid.stride(axis))].into_iter().flatten()
        })
    };
    // Planes have a mean of 0, so this is halfway from it to the ceiling.
    let is_flank = |index: &usize| (0.5..1.0).contains(&(planes[*index] / ceilings[index / grid.len()]));
    clipped.iter().flat_map(neighbours).filter(is_flank).collect()
}
