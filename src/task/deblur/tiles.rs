//! A few small tiles that stand for a large frame when weights are tried.

use crate::array::Grid;

/// Samples in all tiles together. The best weight of this many is within a few percent of the whole frame's.
const BUDGET: usize = 1 << 16;
/// The least number of samples in a tile.
const LEAST_TILE: f64 = 4096.0;
/// A tile is this many times the PSF's reach, so that its edges matter little.
const REACHES_PER_SIDE: usize = 10;
/// Tiles are chosen from no more than this many.
const MOST_CANDIDATES: usize = 256;

/// The shape and corners of tiles that span the range of activity in the `frame` at the first corner of `grid`;
/// `None` if the grid is small anyway.
pub(super) fn representative(
    plane: &[f32],
    grid: Grid,
    frame: Grid,
    reach: [usize; 3],
) -> Option<(Grid, Vec<[usize; 3]>)> {
    let least_side = LEAST_TILE.powf(1.0 / grid.axes().count().max(1) as f64).round() as usize;
    let side = |axis: usize| crate::transform::size::fast_length(least_side.max(REACHES_PER_SIDE * reach[axis]));
    let tile = Grid([0, 1, 2].map(|axis| if side(axis) < frame.0[axis] { side(axis) } else { grid.0[axis] }));
    let wanted = (BUDGET / tile.len()).max(2);
    if 2 * wanted * tile.len() > grid.len() {
        return None;
    }
    let places = Grid([0, 1, 2].map(|axis| (frame.0[axis] / tile.0[axis]).max(1)));
    let count = places.len().min(MOST_CANDIDATES);
    let candidate = |index: usize| {
        let place = places.position(index * places.len() / count);
        let margin = |axis: usize| frame.0[axis].saturating_sub(places.0[axis] * tile.0[axis]) / 2;
        let corner = [0, 1, 2].map(|axis| margin(axis) + place[axis] * tile.0[axis]);
        (activity(&grid.crop(plane, corner, tile)), corner)
    };
    let mut candidates: Vec<(f32, [usize; 3])> = (0..count).map(candidate).collect();
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let wanted = wanted.min(count);
    let rank = |draw: usize| (2 * draw + 1) * count / (2 * wanted);
    Some((tile, (0..wanted).map(|draw| candidates[rank(draw)].1).collect()))
}

fn activity(samples: &[f32]) -> f32 {
    samples.iter().zip(&samples[1..]).step_by(3).map(|(a, b)| (a - b).abs()).sum()
}
