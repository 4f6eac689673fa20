//! One pass of the patch filter over an image, tile by tile.

use half::bf16;
use rayon::prelude::*;

use super::SIDE;
use super::group::{Group, PITCH};
use super::matching::Matcher;
use super::search::Search;
use super::sums::{Sums, TileSums, filter_sets};
use crate::array::{Grid, smoothing};
use crate::control::Progress;

/// The side of a tile, whose surroundings then fit the second-level cache.
const TILE_SIDE: usize = 120;
/// Tiles in flight for each thread.
const TILES_PER_THREAD: usize = 8;
/// Patches are matched in the pilot plus this share of what it has removed: a smooth pilot alone hides faint texture.
const MATCHED_SHARE: f32 = 0.85;
/// The noise that has been removed is measured over this many pixels each way.
const REMOVED_REACH: usize = 5;

pub(super) struct Pass<'a> {
    pub(super) grid: Grid,
    pub(super) search: Search,
    /// As they were given, with noise of level `sigma`.
    pub(super) data: &'a [f32],
    pub(super) sigma: f32,
    /// What is taken off them before they are filtered, if anything: all but the share `noise_kept` of what earlier
    /// passes took for noise. Two bytes hold noise finely enough, and spare half a copy of the image.
    pub(super) removed: &'a [bf16],
    pub(super) noise_kept: f32,
    /// The ridge where all the noise is left.
    pub(super) ridge: f32,
    pub(super) steepenings: usize,
    /// Where the grid of reference patches starts, so that the passes' seams do not coincide.
    pub(super) offset: usize,
}

/// The reference patches that are filtered together.
struct Tile<'a> {
    z: usize,
    rows: &'a [usize],
    columns: &'a [usize],
}

impl Pass<'_> {
    /// Replaces `estimate` by a better one, from groups of `K` patches whose filters are fitted to it.
    pub(super) fn run<const K: usize>(&self, estimate: &mut [f32], progress: &Progress) {
        let rows = self.references(1);
        let columns = self.references(2);
        let per_tile = TILE_SIDE / self.search.step;
        let mut tiles = Vec::new();
        for z in 0..self.grid.0[0] {
            for rows in rows.chunks(per_tile) {
                tiles.extend(columns.chunks(per_tile).map(|columns| Tile { z, rows, columns }));
            }
        }
        // The first row that each tile, or any after it, reads and adds to.
        let mut first_needed = vec![self.grid.rows(); tiles.len() + 1];
        for (number, tile) in tiles.iter().enumerate().rev() {
            let ([z, y, _], _) = self.reached_by(tile);
            first_needed[number] = first_needed[number + 1].min(z * self.grid.0[1] + y);
        }

        let mut sums = Sums::new(self.grid, self.data.len() / self.grid.len());
        let mut done = 0;
        for batch in tiles.chunks(TILES_PER_THREAD * rayon::current_num_threads()) {
            if progress.is_cancelled() {
                break;
            }
            let filtered: Vec<TileSums> =
                batch.par_iter().with_max_len(1).map(|tile| self.filter::<K>(tile, estimate)).collect();
            done += batch.len();
            sums.add(&filtered);
            sums.finish(first_needed[done], estimate);
            progress.reach(done as f64 / tiles.len() as f64);
        }
    }

    /// Where reference patches start along an axis. They cover it.
    fn references(&self, axis: usize) -> Vec<usize> {
        let last = self.grid.0[axis] - SIDE;
        let mut starts: Vec<usize> =
            [0].into_iter().chain((self.offset..last).step_by(self.search.step)).chain([last]).collect();
        starts.dedup();
        starts
    }

    /// The corner and the shape of the box that a tile's groups can reach.
    fn reached_by(&self, &Tile { z, rows, columns }: &Tile<'_>) -> ([usize; 3], Grid) {
        let reach = self.search.reach;
        let first = [z, rows[0], columns[0]];
        let last = [z, rows[rows.len() - 1] + SIDE - 1, columns[columns.len() - 1] + SIDE - 1];
        let corner = [0, 1, 2].map(|axis| first[axis].saturating_sub(reach[axis]));
        let sides = [0, 1, 2].map(|axis| (last[axis] + reach[axis] + 1).min(self.grid.0[axis]) - corner[axis]);
        (corner, Grid(sides))
    }

    /// For each set of planes, the share of the noise's variance that is left, judged by what was `removed`.
    fn variance_left(&self, removed: &[Vec<bf16>], grid: Grid) -> Vec<Vec<f32>> {
        let of_set = |set: std::ops::Range<usize>| {
            let scale = (self.sigma * (set.len() as f32).sqrt()).max(f32::MIN_POSITIVE).recip();
            let mut left = vec![0.0; grid.len()];
            for plane in set {
                for (energy, removed) in left.iter_mut().zip(&removed[plane]) {
                    *energy += (widened(*removed) * scale).powi(2);
                }
            }
            smoothing::box_mean(&mut left, grid, REMOVED_REACH);
            for value in &mut left {
                *value = (1.0 - value.max(0.0).sqrt()).max(self.noise_kept).powi(2);
            }
            left
        };
        filter_sets(removed.len()).map(of_set).collect()
    }

    fn filter<const K: usize>(&self, tile: &Tile<'_>, pilot: &[f32]) -> TileSums {
        let (corner, grid) = self.reached_by(tile);
        let crop = |planes: &[f32]| -> Vec<Vec<f32>> {
            let padded = |plane: &[f32]| [&self.grid.crop(plane, corner, grid)[..], &[0.0; PITCH]].concat();
            planes.chunks(self.grid.len()).map(padded).collect()
        };
        let mut noisy = crop(self.data);
        let pilot = crop(pilot);
        let removed: Vec<Vec<bf16>> =
            self.removed.chunks(self.grid.len()).map(|plane| self.grid.crop(plane, corner, grid)).collect();
        for (noisy, removed) in noisy.iter_mut().zip(&removed) {
            noisy.iter_mut().zip(removed).for_each(|(noisy, removed)| *noisy -= widened(*removed));
        }
        let noise_left = (!removed.is_empty()).then(|| self.variance_left(&removed, grid));

        let guide = pilot[0].iter().zip(&noisy[0]).map(|(pilot, noisy)| pilot + MATCHED_SHARE * (noisy - pilot));
        let mut matcher = Matcher::new(guide, grid, self.search.reach);
        let mut group = Group::<K>::new(grid.width());
        let mut layers = vec![vec![0.0; grid.len() + PITCH]; noisy.len() + filter_sets(noisy.len()).count()];
        let mut members = [0; K];
        let to_middle = SIDE / 2 * (grid.width() + 1);
        for y in tile.rows {
            for x in tile.columns {
                matcher.find([tile.z - corner[0], y - corner[1], x - corner[2]], &mut members);
                for (number, set) in filter_sets(noisy.len()).enumerate() {
                    let share = noise_left.as_ref().map_or(1.0, |left| {
                        members.iter().map(|start| left[number][start + to_middle]).sum::<f32>() / K as f32
                    });
                    group.fit(&members, &pilot[set.clone()], self.ridge * share, self.steepenings);
                    for plane in set {
                        group.add_estimates(&members, &noisy[plane], &mut layers[plane]);
                    }
                    group.add_weights(&members, &mut layers[noisy.len() + number]);
                }
            }
        }
        TileSums { corner, grid, layers }
    }
}

/// The crate's own conversion tests for NaN, which keeps a loop from being vectorised.
fn widened(value: bf16) -> f32 {
    f32::from_bits(u32::from(value.to_bits()) << 16)
}
