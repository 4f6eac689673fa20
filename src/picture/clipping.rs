//! Highlights that are clipped at the top of their range.

use crate::array::Grid;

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
