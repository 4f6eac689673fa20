//! One pass of the patch filter over an image, tile by tile.

use std::ops::Range;

use half::bf16;
use multiversion::multiversion;
use rayon::prelude::*;

use super::SIDE;
use super::group::Group;
use super::matching::Matcher;
use super::search::Search;
use super::sums::{Sums, TileSums, filter_sets};
use super::tile::{ROW, Region, TILE_SIDE, fill_layer, spread_weights};
use crate::array::parallel::with_scratch;
use crate::array::{Grid, smoothing};
use crate::control::Progress;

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
            let [z, y, _] = self.reached_by(tile).corner;
            first_needed[number] = first_needed[number + 1].min(z * self.grid.0[1] + y);
        }

        let mut sums = Sums::new(self.grid, self.data.len() / self.grid.len());
        let mut filtered = Vec::new();
        let mut done = 0;
        for batch in tiles.chunks(TILES_PER_THREAD * rayon::current_num_threads()) {
            if progress.is_cancelled() {
                break;
            }
            filtered.resize_with(batch.len(), TileSums::default);
            let jobs = batch.par_iter().zip(&mut filtered).with_max_len(1);
            jobs.for_each(|(tile, out)| self.filter::<K>(tile, estimate, out));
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

    /// The box that a tile's groups can reach.
    fn reached_by(&self, &Tile { z, rows, columns }: &Tile<'_>) -> Region {
        let reach = self.search.reach;
        let first = [z, rows[0], columns[0]];
        let last = [z, rows[rows.len() - 1] + SIDE - 1, columns[columns.len() - 1] + SIDE - 1];
        let corner = [0, 1, 2].map(|axis| first[axis].saturating_sub(reach[axis]));
        let sides = [0, 1, 2].map(|axis| (last[axis] + reach[axis] + 1).min(self.grid.0[axis]) - corner[axis]);
        Region { corner, grid: Grid(sides) }
    }

    /// Fills a layer with the share of the noise's variance that is left in a `set` of planes, judged by what was
    /// removed.
    fn find_variance_left(&self, set: Range<usize>, region: Region, layer: &mut [f32]) {
        let scale = (self.sigma * (set.len() as f32).sqrt()).max(f32::MIN_POSITIVE).recip();
        let width = region.grid.width();
        with_scratch(region.grid.len(), |energies| {
            energies.fill(0.0);
            for plane in set {
                let removed = region.rows_of(&self.removed[plane * self.grid.len()..], self.grid);
                energies
                    .chunks_exact_mut(width)
                    .zip(removed)
                    .for_each(|(row, removed)| add_energy(row, removed, scale));
            }
            smoothing::box_mean(energies, region.grid, REMOVED_REACH);
            energy_to_variance_left(energies, self.noise_kept);
            fill_layer(layer, energies.chunks_exact(width));
        });
    }

    fn filter<const K: usize>(&self, tile: &Tile<'_>, estimate: &[f32], out: &mut TileSums) {
        let region = self.reached_by(tile);
        let len = region.layer_len();
        let planes = self.data.len() / self.grid.len();
        let sets = filter_sets(planes).count();
        out.clear(region, planes + sets);
        let (sums, totals) = out.layers.split_at_mut(planes * len);
        with_scratch((2 * planes + sets + 1) * len, |scratch| {
            let (noisy, scratch) = scratch.split_at_mut(planes * len);
            let (pilot, scratch) = scratch.split_at_mut(planes * len);
            let (noise_left, guide) = scratch.split_at_mut(sets * len);
            for (image, copy) in [(self.data, &mut *noisy), (estimate, &mut *pilot)] {
                for (plane, layer) in image.chunks(self.grid.len()).zip(copy.chunks_exact_mut(len)) {
                    fill_layer(layer, region.rows_of(plane, self.grid));
                }
            }
            for (removed, layer) in self.removed.chunks(self.grid.len()).zip(noisy.chunks_exact_mut(len)) {
                let rows = layer.chunks_exact_mut(ROW).zip(region.rows_of(removed, self.grid));
                rows.for_each(|(row, removed)| take_off(row, removed));
            }
            if !self.removed.is_empty() {
                for (set, layer) in filter_sets(planes).zip(noise_left.chunks_exact_mut(len)) {
                    self.find_variance_left(set, region, layer);
                }
            }
            fill_guide(guide, pilot, noisy);

            let mut matcher = Matcher::new(guide, region, self.search.reach);
            let mut group = Group::<K>::new();
            let mut members = [0; K];
            let [z, top, left] = region.corner;
            for y in tile.rows {
                for x in tile.columns {
                    matcher.find([tile.z - z, y - top, x - left], &mut members);
                    for (number, set) in filter_sets(planes).enumerate() {
                        let share = if self.removed.is_empty() {
                            1.0
                        } else {
                            let at_middles = &noise_left[number * len + SIDE / 2 * (ROW + 1)..];
                            members.iter().map(|&start| at_middles[start]).sum::<f32>() / K as f32
                        };
                        let pilots = set.clone().map(|plane| &pilot[plane * len..]);
                        group.fit(&members, pilots, self.ridge * share, self.steepenings);
                        for plane in set {
                            group.add_estimates(&members, &noisy[plane * len..], &mut sums[plane * len..]);
                        }
                        group.add_weights(&members, &mut totals[number * len..]);
                    }
                }
            }
        });
        totals.chunks_exact_mut(len).for_each(spread_weights);
    }
}

#[multiversion(targets = "simd")]
fn take_off(noisy: &mut [f32], removed: &[bf16]) {
    noisy.iter_mut().zip(removed).for_each(|(noisy, removed)| *noisy -= widened(*removed));
}

#[multiversion(targets = "simd")]
fn add_energy(energies: &mut [f32], removed: &[bf16], scale: f32) {
    energies.iter_mut().zip(removed).for_each(|(energy, removed)| *energy += (widened(*removed) * scale).powi(2));
}

#[multiversion(targets = "simd")]
fn energy_to_variance_left(values: &mut [f32], least_share: f32) {
    values.iter_mut().for_each(|value| *value = (1.0 - value.max(0.0).sqrt()).max(least_share).powi(2));
}

#[multiversion(targets = "simd")]
fn fill_guide(guide: &mut [f32], pilot: &[f32], noisy: &[f32]) {
    for ((guide, pilot), noisy) in guide.iter_mut().zip(pilot).zip(noisy) {
        *guide = pilot + MATCHED_SHARE * (noisy - pilot);
    }
}

/// The crate's own conversion tests for NaN, which keeps a loop from being vectorised.
fn widened(value: bf16) -> f32 {
    f32::from_bits(u32::from(value.to_bits()) << 16)
}
