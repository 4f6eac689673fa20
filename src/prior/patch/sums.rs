//! The weighted sums of the patches' estimates. A row has them only while tiles can still reach it.

use std::ops::Range;

use rayon::prelude::*;

use super::tile::Region;
use crate::array::Grid;
use crate::array::vector::add_scaled_here;

/// The first plane has a filter of its own, and the others, which are colour, share one.
pub(super) fn filter_sets(planes: usize) -> impl Iterator<Item = Range<usize>> {
    [0..1, 1..planes].into_iter().filter(|set| !set.is_empty())
}

/// Of one tile, over the box that its groups can reach.
pub(super) struct TileSums {
    pub(super) region: Region,
    /// The sums of each plane, and then the weights of each set of planes.
    pub(super) layers: Vec<f32>,
}

impl Default for TileSums {
    fn default() -> Self {
        Self { region: Region { corner: [0; 3], grid: Grid([0; 3]) }, layers: Vec::new() }
    }
}

impl TileSums {
    /// For another tile, in the memory that it already has.
    pub(super) fn clear(&mut self, region: Region, layers: usize) {
        self.region = region;
        self.layers.clear();
        self.layers.resize(layers * region.layer_len(), 0.0);
    }
}

pub(super) struct Sums {
    grid: Grid,
    planes: usize,
    /// Each holds its layers one after another, or nothing.
    rows: Vec<Vec<f32>>,
    finished: usize,
}

impl Sums {
    pub(super) fn new(grid: Grid, planes: usize) -> Self {
        Self { grid, planes, rows: vec![Vec::new(); grid.rows()], finished: 0 }
    }

    /// The tiles' fixed order keeps the sums independent of the threads.
    pub(super) fn add(&mut self, tiles: &[TileSums]) {
        let Self { grid, finished, .. } = *self;
        let width = grid.width();
        let end = |tile: &TileSums| (tile.region.corner[0] + tile.region.grid.0[0]) * grid.0[1];
        let end = tiles.iter().map(end).max().unwrap_or(finished);
        self.rows[finished..end].par_iter_mut().enumerate().for_each(|(number, row)| {
            for TileSums { region, layers } in tiles {
                let Some(start) = region.start_of(grid.row_position(finished + number)) else { continue };
                let layers = layers.chunks_exact(region.layer_len());
                row.resize(layers.len() * width, 0.0);
                for (totals, layer) in row.chunks_exact_mut(width).zip(layers) {
                    add_scaled_here(&mut totals[region.corner[2]..], 1.0, &layer[start..][..region.grid.width()]);
                }
            }
        });
    }

    /// Writes the weighted means of the rows before `end` to `estimate`, and frees their sums.
    pub(super) fn finish(&mut self, end: usize, estimate: &mut [f32]) {
        let Self { grid, planes, finished, .. } = *self;
        let width = grid.width();
        let rows = &mut self.rows[finished..end];
        for (number, set) in filter_sets(planes).enumerate() {
            for plane in set {
                let means = estimate[plane * grid.len() + finished * width..].par_chunks_mut(width);
                means.zip(&*rows).for_each(|(means, row)| {
                    let layers = row[plane * width..].iter().zip(&row[(planes + number) * width..]);
                    for (mean, (sum, weight)) in means.iter_mut().zip(layers) {
                        *mean = sum / weight;
                    }
                });
            }
        }
        rows.fill_with(Vec::new);
        self.finished = end;
    }
}
