//! The power of a picture's blocks in rings of frequency, and what the quiet ones among them have.
//!
//! Half of a block's coefficients say whether it is quiet, and the other half measure it. For noise the halves are
//! independent, so choosing blocks does not bias the measure.

use rayon::prelude::*;

use super::colour::{OPPONENTS, mix};
use crate::array::statistics::quantile;
use crate::array::{Grid, Planes};
use crate::evidence::block::{corners, has_flat_part};
use crate::transform::{Basis, Edge};

pub(super) const RINGS: usize = 8;
/// Where each ring but the last ends, and the middle of each, in cycles a pixel.
const OUTER_EDGES: [f64; RINGS - 1] = [0.08, 0.12, 0.165, 0.23, 0.32, 0.42, 0.515];
pub(super) const MIDDLES: [f64; RINGS] = [0.06, 0.1, 0.14, 0.2, 0.27, 0.37, 0.47, 0.58];

/// Even a busy picture has about this share of blocks with little but noise.
pub(super) const QUIET: [f64; 2] = [0.0, 0.15];
/// At unit scale, a lesser power is the rounding of single precision.
pub(super) const FAINTEST: f64 = 1e-14;

/// The side of a block of a picture, and the length of one of a signal: the least that resolve the first ring.
const PICTURE_SIDE: usize = 16;
const SIGNAL_SIDE: usize = 64;
/// Fewer blocks than this have no quiet share to speak of.
const LEAST_BLOCKS: usize = 8;
/// A block is judged by its first so many rings, where detail shows most.
const JUDGING_RINGS: usize = 5;
/// A block with this share of its samples at the least or the greatest value has lost some of its noise.
const CLIPPED_SHARE: f64 = 0.02;
/// Clipped blocks are used after all if fewer than this share of the blocks are not.
const LEAST_UNCLIPPED_SHARE: f64 = 0.1;

/// The mean square of an orthonormal coefficient in each ring. White noise has its variance in all of them.
pub(super) type Powers = [f64; RINGS];

/// The sum of squares in each ring, for each half of a block's coefficients.
type Halves = [[f32; RINGS]; 2];

pub(super) struct RingBlocks {
    /// For the only plane or for each opponent colour, and for each block.
    components: Vec<Vec<Halves>>,
    /// How many coefficients those sums have.
    counts: Halves,
    shape: Grid,
}

impl RingBlocks {
    /// Up to `most` blocks, without those that are missing, flat or clipped. `None` if there are too few.
    pub(super) fn cut(parts: &[Planes<'_>], most: usize) -> Option<Self> {
        let shape = block_shape(parts.iter().max_by_key(|part| part.grid.len())?.grid)?;
        let mut blocks = usable_blocks(parts, shape, most);
        if blocks.len() < LEAST_BLOCKS {
            return None;
        }
        let places: Vec<Option<(usize, usize)>> = (0..shape.len()).map(|index| place(shape, index)).collect();
        let sums = |squares: &mut dyn Iterator<Item = f32>| {
            let mut sums = Halves::default();
            for (square, place) in squares.zip(&places) {
                if let Some((half, ring)) = *place {
                    sums[half][ring] += square;
                }
            }
            sums
        };
        if parts[0].count() == 3 {
            blocks.iter_mut().for_each(|block| mix(block, &OPPONENTS));
        }
        let basis = Basis::new(shape, Edge::Mirror);
        let of_component = |component: usize| {
            let planes = blocks.iter().map(|block| &block[component * shape.len()..][..shape.len()]);
            let spectra = basis.spectrum_of(planes.collect::<Vec<_>>().concat());
            spectra.chunks(shape.len()).map(|block| sums(&mut block.iter().map(|value| value * value))).collect()
        };
        let components = (0..parts[0].count()).into_par_iter().map(of_component).collect();
        Some(Self { components, counts: sums(&mut std::iter::repeat(1.0)), shape })
    }

    pub(super) fn components(&self) -> usize {
        self.components.len()
    }

    /// How many axes a block has.
    pub(super) fn dimensions(&self) -> usize {
        self.shape.axes().count()
    }

    /// Of the blocks that lie between these two shares of all, from the quietest to the busiest.
    pub(super) fn powers(&self, component: usize, [from, to]: [f64; 2]) -> Powers {
        let blocks = &self.components[component];
        let mut sums = [0.0; RINGS];
        let mut counts = [0.0; RINGS];
        for (judging, measuring) in [(0, 1), (1, 0)] {
            let activity = |block: &Halves| f64::from(block[judging][..JUDGING_RINGS].iter().sum::<f32>());
            let [least, most] = [from, to].map(|share| quantile(blocks.iter().map(activity), share));
            for block in blocks.iter().filter(|block| (least..=most).contains(&activity(block))) {
                for ring in 0..RINGS {
                    sums[ring] += f64::from(block[measuring][ring]);
                    counts[ring] += f64::from(self.counts[measuring][ring]);
                }
            }
        }
        let mut powers = [0.0; RINGS];
        for ring in 0..RINGS {
            // A signal has no frequency in the last ring.
            powers[ring] = if counts[ring] > 0.0 { sums[ring] / counts[ring] } else { powers[ring - 1] };
        }
        powers
    }

    /// The variance of a sample of noise with these `powers`.
    pub(super) fn variance(&self, powers: &Powers) -> f64 {
        (0..self.shape.len()).map(|index| powers[ring(self.shape, index)]).sum::<f64>() / self.shape.len() as f64
    }
}

/// A square in Y and X, or else a line along X.
fn block_shape(grid: Grid) -> Option<Grid> {
    match grid.0 {
        [_, height, width] if height.min(width) >= PICTURE_SIDE => Some(Grid([1, PICTURE_SIDE, PICTURE_SIDE])),
        [_, _, width] if width >= SIGNAL_SIDE => Some(Grid([1, 1, SIGNAL_SIDE])),
        _ => None,
    }
}

/// Each with all of its planes.
fn usable_blocks(parts: &[Planes<'_>], shape: Grid, most: usize) -> Vec<Vec<f32>> {
    let planes = parts[0].count();
    let mut blocks = Vec::new();
    for Planes { values, grid } in parts.iter().filter(|part| block_shape(part.grid) == Some(shape)) {
        blocks.extend(corners(*grid, shape, parts.len(), most).map(|corner| grid.crop(values, corner, shape)));
    }
    let plane = |number: usize| number * shape.len()..(number + 1) * shape.len();
    blocks.retain(|block| {
        !block.iter().sum::<f32>().is_nan() && !has_flat_part(&block[plane(planes / 2)], shape.width())
    });
    let extremes = |number: usize| {
        let values = blocks.iter().flat_map(|block| &block[plane(number)]);
        values.fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)))
    };
    let extremes: Vec<(f32, f32)> = (0..planes).map(extremes).collect();
    let is_unclipped = |block: &Vec<f32>| {
        // A channel that is blank throughout has no noise to lose.
        extremes.iter().enumerate().filter(|(_, (low, high))| low < high).all(|(number, &(low, high))| {
            let at_limits = block[plane(number)].iter().filter(|&&value| value == low || value == high).count();
            (at_limits as f64) < CLIPPED_SHARE * shape.len() as f64
        })
    };
    let unclipped = blocks.iter().filter(|block| is_unclipped(block)).count();
    if unclipped >= LEAST_BLOCKS && unclipped as f64 >= LEAST_UNCLIPPED_SHARE * blocks.len() as f64 {
        blocks.retain(is_unclipped);
    }
    blocks
}

fn ring(shape: Grid, index: usize) -> usize {
    let [_, y, x] = shape.position(index);
    let frequency = (y as f64).hypot(x as f64) / (2 * shape.width()) as f64;
    OUTER_EDGES.partition_point(|&edge| edge < frequency)
}

/// The half and the ring of a coefficient. Slopes and straight edges gather on a picture's axes and at a signal's
/// first few frequencies, which are therefore left out.
fn place(shape: Grid, index: usize) -> Option<(usize, usize)> {
    let [_, y, x] = shape.position(index);
    let is_used = if shape.rows() > 1 { y > 0 && x > 0 } else { x > SIGNAL_SIDE / PICTURE_SIDE };
    is_used.then(|| ((y + x) % 2, ring(shape, index)))
}
