//! One pass of the patch filter over an image, tile by tile.

use rayon::prelude::*;

use super::SIDE;
use super::group::{Group, PITCH};
use super::matching::Matcher;
use crate::array::Grid;
use crate::array::parallel::for_chunks;
use crate::array::vector::{self, add_scaled_here};
use crate::control::Progress;

/// From one reference patch to the next. A step of 4 with a wider search gains 0.1 dB in nearly three times the time.
const STEP: usize = 6;
/// Reference patches along each side of a tile, whose surroundings then fit the second-level cache.
const TILE_REFERENCES: usize = 20;
/// Tiles in flight for each thread.
const TILES_PER_THREAD: usize = 8;
/// Patches are matched in the pilot plus this share of what it has removed: a smooth pilot alone hides faint texture.
const MATCHED_SHARE: f32 = 0.85;

/// The first plane has a filter of its own, and the others, which are colour, share one.
pub(super) fn filter_sets(planes: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    [0..1, 1..planes].into_iter().filter(|set| !set.is_empty())
}

pub(super) struct Pass<'a> {
    pub(super) grid: Grid,
    /// How far a match may lie along each axis.
    pub(super) reach: [usize; 3],
    /// What is filtered.
    pub(super) noisy: &'a [f32],
    /// An estimate of the clean planes, which the filters are fitted to.
    pub(super) pilot: &'a [f32],
    /// For each set of planes, the share of the noise's variance that is left at each pixel; `None` if all is.
    pub(super) noise_left: Option<&'a [f32]>,
    /// The ridge where all the noise is left.
    pub(super) ridge: f32,
    pub(super) steepenings: usize,
    /// Where the grid of reference patches starts, so that the passes' seams do not coincide.
    pub(super) offset: usize,
}

/// The weighted sums of one tile's estimates, over the box that its groups can reach.
struct Sums {
    corner: [usize; 3],
    grid: Grid,
    /// The sums of each plane, and then the weights of each set of planes.
    planes: Vec<Vec<f32>>,
}

impl Pass<'_> {
    fn planes(&self) -> usize {
        self.noisy.len() / self.grid.len()
    }

    /// The estimate from groups of `K` patches.
    pub(super) fn run<const K: usize>(&self, progress: &Progress) -> Vec<f32> {
        let rows = self.references(1);
        let columns = self.references(2);
        let mut tiles: Vec<(usize, &[usize], &[usize])> = Vec::new();
        for z in 0..self.grid.0[0] {
            for rows in rows.chunks(TILE_REFERENCES) {
                tiles.extend(columns.chunks(TILE_REFERENCES).map(|columns| (z, rows, columns)));
            }
        }
        let len = self.grid.len();
        let mut sums = vec![0.0; self.noisy.len()];
        let mut weights = vec![0.0; filter_sets(self.planes()).count() * len];
        let at_once = TILES_PER_THREAD * rayon::current_num_threads();
        for (done, batch) in tiles.chunks(at_once).enumerate() {
            if progress.is_cancelled() {
                break;
            }
            let results: Vec<Sums> =
                batch.par_iter().with_max_len(1).map(|&(z, rows, columns)| self.tile::<K>(z, rows, columns)).collect();
            self.add_tiles(&results, 0, &mut sums);
            self.add_tiles(&results, self.planes(), &mut weights);
            progress.reach(((done + 1) * at_once) as f64 / tiles.len() as f64);
        }
        for (set, weights) in filter_sets(self.planes()).zip(weights.chunks(len)) {
            for plane in set {
                vector::combine(&mut sums[plane * len..][..len], weights, |sum, weight| sum / weight);
            }
        }
        sums
    }

    /// Where reference patches start along an axis. They cover it.
    fn references(&self, axis: usize) -> Vec<usize> {
        let last = self.grid.0[axis] - SIDE;
        let mut starts: Vec<usize> = [0].into_iter().chain((self.offset..last).step_by(STEP)).chain([last]).collect();
        starts.dedup();
        starts
    }

    /// Adds the tiles' planes from `first` on to `totals`. Their fixed order keeps that independent of the threads.
    fn add_tiles(&self, tiles: &[Sums], first: usize, totals: &mut [f32]) {
        for_chunks(totals, self.grid.len(), |plane, totals| {
            for Sums { corner, grid, planes } in tiles {
                for (row, values) in planes[first + plane][..grid.len()].chunks_exact(grid.width()).enumerate() {
                    let [z, y] = grid.row_position(row);
                    let start = self.grid.index([corner[0] + z, corner[1] + y, corner[2]]);
                    add_scaled_here(&mut totals[start..], 1.0, values);
                }
            }
        });
    }

    fn tile<const K: usize>(&self, z: usize, rows: &[usize], columns: &[usize]) -> Sums {
        let reach = self.reach;
        let first = [z, rows[0], columns[0]];
        let last = [z, rows[rows.len() - 1] + SIDE - 1, columns[columns.len() - 1] + SIDE - 1];
        let corner = [0, 1, 2].map(|axis| first[axis].saturating_sub(reach[axis]));
        let grid = Grid([0, 1, 2].map(|axis| (last[axis] + reach[axis] + 1).min(self.grid.0[axis]) - corner[axis]));
        let crop = |planes: &[f32]| -> Vec<Vec<f32>> {
            let padded = |plane: &[f32]| [&self.grid.crop(plane, corner, grid)[..], &[0.0; PITCH]].concat();
            planes.chunks(self.grid.len()).map(padded).collect()
        };
        let noisy = crop(self.noisy);
        let pilot = crop(self.pilot);
        let noise_left = self.noise_left.map(crop);

        let guide = pilot[0].iter().zip(&noisy[0]).map(|(pilot, noisy)| pilot + MATCHED_SHARE * (noisy - pilot));
        let mut matcher = Matcher::new(guide, grid, reach);
        let mut group = Group::<K>::new(grid.width());
        let mut planes = vec![vec![0.0; grid.len() + PITCH]; noisy.len() + filter_sets(noisy.len()).count()];
        let mut members = [0; K];
        let to_middle = SIDE / 2 * (grid.width() + 1);
        for y in rows {
            for x in columns {
                matcher.find([z - corner[0], y - corner[1], x - corner[2]], &mut members);
                for (number, set) in filter_sets(noisy.len()).enumerate() {
                    let share = noise_left.as_ref().map_or(1.0, |left| {
                        members.iter().map(|start| left[number][start + to_middle]).sum::<f32>() / K as f32
                    });
                    group.fit(&members, &pilot[set.clone()], self.ridge * share, self.steepenings);
                    for plane in set {
                        group.add_estimates(&members, &noisy[plane], &mut planes[plane]);
                    }
                    group.add_weights(&members, &mut planes[noisy.len() + number]);
                }
            }
        }
        Sums { corner, grid, planes }
    }
}
