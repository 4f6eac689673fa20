//! A non-local prior learned from the image itself.
//!
//! Similar patches are grouped, a Gaussian is fitted to each group, and every patch is replaced by its posterior mean:
//! empirical Bayes once more. The first pass fits to the noisy patches, and the second to its result. The algebra
//! is that of Herbreteau and Kervrann's NL-Ridge, in the space of the group's patches.

mod group;
mod matching;
pub(crate) mod splitting;

use rayon::prelude::*;

use crate::array::Grid;
use crate::array::vector::add_scaled_here;
use crate::progress::Progress;
use group::Group;
use matching::{Matcher, REACH};

/// The side of a patch: one row is half a vector, and a patch is four.
const SIDE: usize = 8;
const AREA: usize = SIDE * SIDE;
/// From one reference patch to the next. A step of 3 gains 0.03 dB for half as much time again.
const STEP: usize = 4;
/// Patches in a group. A fit to noisy patches needs far fewer of them than a patch has samples.
const FIRST_GROUP: usize = 16;
const SECOND_GROUP: usize = 64;
/// Reference patches along each side of a tile, whose surroundings then fit the second-level cache.
const TILE_REFERENCES: usize = 24;
/// Tiles in flight for each thread.
const TILES_PER_THREAD: usize = 8;

/// Whether there are enough patches to make groups of.
pub(crate) fn suits(grid: Grid) -> bool {
    grid.0[1].min(grid.0[2]) >= 2 * SIDE
}

/// Removes white noise of level `sigma` from planes that share their structure, which the first shows best.
pub(crate) fn denoise(noisy: &[f32], grid: Grid, sigma: f32, progress: &Progress) -> Vec<f32> {
    let pass = Pass { noisy, pilot: None, grid, sigma };
    let rough = pass.run::<FIRST_GROUP>(&progress.part(0.25));
    Pass { pilot: Some(&rough), ..pass }.run::<SECOND_GROUP>(&progress.part(0.75))
}

#[derive(Clone, Copy)]
struct Pass<'a> {
    noisy: &'a [f32],
    /// An earlier estimate, to group by and to fit to.
    pilot: Option<&'a [f32]>,
    grid: Grid,
    sigma: f32,
}

/// The weighted sums of one tile's estimates, over the box that its groups can reach.
struct Sums {
    corner: [usize; 3],
    grid: Grid,
    /// For each plane, the sums and then the weights.
    values: Vec<f32>,
}

impl Pass<'_> {
    /// With groups of `K` patches.
    fn run<const K: usize>(self, progress: &Progress) -> Vec<f32> {
        let [rows, columns] = [1, 2].map(|axis| {
            let last = self.grid.0[axis] - SIDE;
            (0..last).step_by(STEP).chain([last]).collect::<Vec<usize>>()
        });
        let tiles: Vec<(usize, &[usize], &[usize])> = (0..self.grid.0[0])
            .flat_map(|z| rows.chunks(TILE_REFERENCES).map(move |rows| (z, rows)))
            .flat_map(|(z, rows)| columns.chunks(TILE_REFERENCES).map(move |columns| (z, rows, columns)))
            .collect();
        let (mut totals, len) = (vec![0.0; 2 * self.noisy.len()], self.grid.len());
        let at_once = TILES_PER_THREAD * rayon::current_num_threads();
        for (done, batch) in tiles.chunks(at_once).enumerate() {
            let sums: Vec<Sums> =
                batch.par_iter().with_max_len(1).map(|&(z, rows, columns)| self.tile::<K>(z, rows, columns)).collect();
            // Adding the tiles in their order keeps the result independent of the threads.
            for Sums { corner, grid, values } in sums {
                for (row, values) in values.chunks_exact(grid.width()).enumerate() {
                    let [z, y] = grid.row_position(row);
                    let start = row / grid.rows() * len + self.grid.index([corner[0] + z, corner[1] + y, corner[2]]);
                    add_scaled_here(&mut totals[start..], 1.0, values);
                }
            }
            progress.reach(((done + 1) * at_once) as f64 / tiles.len() as f64);
        }
        totals
            .chunks_exact(2 * len)
            .flat_map(|plane| plane[..len].iter().zip(&plane[len..]).map(|(sum, weight)| sum / weight))
            .collect()
    }

    fn tile<const K: usize>(&self, z: usize, rows: &[usize], columns: &[usize]) -> Sums {
        let reach = REACH[usize::from(self.grid.0[0] > 1)];
        let (first, last) =
            ([z, rows[0], columns[0]], [z, rows[rows.len() - 1] + SIDE - 1, columns[columns.len() - 1] + SIDE - 1]);
        let corner = [0, 1, 2].map(|axis| first[axis].saturating_sub(reach[axis]));
        let grid = Grid([0, 1, 2].map(|axis| (last[axis] + reach[axis] + 1).min(self.grid.0[axis]) - corner[axis]));
        let noisy = self.grid.crop(self.noisy, corner, grid);
        let pilot = self.pilot.map(|pilot| self.grid.crop(pilot, corner, grid));
        let guide = pilot.as_ref().unwrap_or(&noisy);
        let (mut matcher, mut group) =
            (Matcher::new(&guide[..grid.len()], grid, reach), Box::new(Group::<K>::new(self.sigma, pilot.is_some())));
        let (mut values, mut members) = (vec![0.0; 2 * noisy.len()], [0; K]);
        for (y, x) in rows.iter().flat_map(|y| columns.iter().map(move |x| (y - corner[1], x - corner[2]))) {
            matcher.find([z - corner[0], y, x], &mut members);
            for ((noisy, guide), out) in
                noisy.chunks(grid.len()).zip(guide.chunks(grid.len())).zip(values.chunks_mut(2 * grid.len()))
            {
                group.estimate(&members, noisy, guide, grid.width(), out);
            }
        }
        Sums { corner, grid, values }
    }
}
