//! White noise whose level varies smoothly over the field, as shading correction and parallel MRI leave it.
//!
//! A block's finest frequencies measure the level, if its middle ones are no stronger than that. Texture's are, so it
//! has no say. Each frame or tile has a map of its own.

use super::surface::Surface;
use super::transfer::{energy, line};
use super::{Finding, Kind, Law, NoiseFigures, NoiseModel, Observed};
use crate::array::statistics::quantile;
use crate::array::units::Units;
use crate::array::{Grid, Planes, math, vector};
use crate::evidence::block::{Blocks, MOST_BLOCKS};

pub(super) static KIND: Kind = Kind {
    model: NoiseModel::Varying,
    name: "varying",
    help: "white, with a level that varies smoothly over the field",
    in_words: "noise that varies",
    is_white: true,
    suits_stated_weight: false,
    needs_picture: true,
    fit: |observed| Some(Finding::Law(Box::new(fit(observed)?))),
    not_found: (
        "not_varying",
        "the image is too small or too busy to map its noise, so that was taken to have one level",
    ),
};

/// The mean frequency, as a share of the highest, at which a block's middle and its finest coefficients begin.
const MIDDLE: f64 = 0.25;
const FINEST: f64 = 0.55;
/// A quiet block has no more than these multiples of the map's power there.
const QUIET_POWERS: [f64; 2] = [1.5, 3.0];
/// The map starts from all blocks, and sinks to the quiet ones in so many rounds.
const ROUNDS: usize = 8;
/// These few blocks show that most pictures have one level.
const GLANCED_BLOCKS: usize = 256;
/// The noise clearly varies if its level spans this factor, by this much evidence for each node beyond what the
/// brightness explains, and this share of
/// the blocks are quiet where it is strongest.
const LEAST_SPAN: f64 = 1.35;
const LEAST_EVIDENCE: f64 = 5.0;
const LEAST_QUIET_SHARE: f64 = 0.2;
/// Their middle frequencies have no more than this multiple of the map's power on average. Fine grass has 1.2 or more.
const MOST_MIDDLE_POWER: f64 = 1.16;
/// The map goes no further than this beyond the logarithms of the powers that were seen.
const EXTRAPOLATION: f64 = 0.4;

struct Block {
    place: [usize; 3],
    brightness: f64,
    /// At the middle and the finest frequencies.
    powers: [f64; 2],
    /// The logarithm of the map's power there.
    level: f64,
}

impl Block {
    fn is_quiet(&self) -> bool {
        let power = self.level.exp();
        self.powers[0] < QUIET_POWERS[0] * power && self.powers[1] < QUIET_POWERS[1] * power
    }
}

/// The logarithm of the noise's power in one plane.
struct Map {
    surface: Surface,
    nodes: usize,
    blocks: Vec<Block>,
    /// That of the logarithm of one block's power.
    precision: f64,
}

impl Map {
    fn of(plane: Planes<'_>, most_blocks: usize) -> Option<Self> {
        let cut = Blocks::cut_at_most(&[plane], false, most_blocks)?;
        let shape = cut.shape();
        let frequency = |index: usize| {
            shape.axes().map(|axis| shape.position(index)[axis] as f64 / shape.0[axis] as f64).sum::<f64>()
                / shape.axes().count() as f64
        };
        let bands = [MIDDLE..FINEST, FINEST..1.0]
            .map(|band| (0..shape.len()).filter(|&index| band.contains(&frequency(index))).collect::<Vec<_>>());
        let block = |(spectrum, corner): (&[f32], &[usize; 3])| Block {
            place: [0, 1, 2].map(|axis| corner[axis] + shape.0[axis] / 2),
            powers: bands.each_ref().map(|band| energy(spectrum, band).max(super::rings::FAINTEST)),
            brightness: spectrum[0].into(),
            level: 0.0,
        };
        let mut blocks: Vec<Block> = cut.spectra().chunks(shape.len()).zip(cut.corners()).map(block).collect();
        let precision = bands[1].len() as f64 / 2.0;
        let nodes = lattice(plane.grid, shape, most_blocks);
        let all = blocks.iter().map(|block| (block.place, block.powers[1].ln(), precision));
        let mut surface = Surface::fit(plane.grid, nodes, all)?;
        for round in 0..=ROUNDS {
            blocks.iter_mut().for_each(|block| block.level = surface.at(block.place));
            if round < ROUNDS {
                // Fisher's scoring, for powers with a gamma distribution.
                let sight =
                    |block: &Block| (block.place, block.level + block.powers[1] / block.level.exp() - 1.0, precision);
                surface = Surface::fit(plane.grid, nodes, blocks.iter().filter(|block| block.is_quiet()).map(sight))?;
            }
        }
        Some(Self { surface, nodes: nodes.len(), blocks, precision })
    }

    fn quiet(&self) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().filter(|block| block.is_quiet())
    }
}

/// A node for about every 16 blocks, up to a few along each axis.
fn lattice(frame: Grid, block: Grid, most_blocks: usize) -> Grid {
    const BLOCKS_PER_CELL: usize = 16;
    /// In a signal, a picture and a volume.
    const MOST_CELLS: [usize; 3] = [16, 8, 5];
    let axes = frame.axes().count();
    let cells = (frame.len() / block.len()).min(most_blocks) / BLOCKS_PER_CELL;
    let along = ((cells as f64).powf(1.0 / axes as f64).round() as usize).clamp(1, MOST_CELLS[axes - 1]);
    Grid([0, 1, 2].map(|axis| (along + 1).min(frame.0[axis] / block.0[axis])))
}

struct Varying {
    /// The typical level of each plane, and the least and the greatest of the lead one.
    sigmas: Vec<f64>,
    range: [f64; 2],
}

fn fit(observed: &Observed<'_>) -> Option<Varying> {
    let maps = |plane: usize, most: usize| -> Vec<Map> {
        observed.parts.iter().filter_map(|part| Map::of(part.plane(plane), most)).collect()
    };
    let planes = observed.parts[0].count();
    if !observed.is_stated
        && span(&maps(planes / 2, GLANCED_BLOCKS)).is_none_or(|[low, high]| high - low < LEAST_SPAN.ln())
    {
        return None;
    }
    let lead = maps(planes / 2, MOST_BLOCKS);
    let range = span(&lead)?;
    if !observed.is_stated && !is_clear(&lead, range) {
        return None;
    }
    let typical = |maps: &[Map]| {
        let levels = maps.iter().flat_map(|map| &map.blocks).map(|block| block.level);
        (0.5 * levels.clone().sum::<f64>() / levels.count() as f64).exp()
    };
    let sigma = |plane: usize| if plane == planes / 2 { typical(&lead) } else { typical(&maps(plane, MOST_BLOCKS)) };
    Some(Varying { sigmas: (0..planes).map(sigma).collect(), range: range.map(|level| (0.5 * level).exp()) })
}

/// The least and the greatest level that a fair number of quiet blocks have.
fn span(maps: &[Map]) -> Option<[f64; 2]> {
    let levels = maps.iter().flat_map(Map::quiet).map(|block| block.level);
    Some([0.03, 0.97].map(|share| quantile(levels.clone(), share))).filter(|[low, _]| !low.is_nan())
}

fn is_clear(maps: &[Map], [low, high]: [f64; 2]) -> bool {
    const CLASSES: usize = 8;
    let mut quiet: Vec<&Block> = maps.iter().flat_map(Map::quiet).collect();
    quiet.sort_by(|a, b| a.brightness.total_cmp(&b.brightness));
    let point = |blocks: &[&Block]| {
        let mean = |value: fn(&&Block) -> f64| blocks.iter().map(value).sum::<f64>() / blocks.len() as f64;
        (mean(|block| block.brightness), mean(|block| block.powers[1]))
    };
    let points: Vec<(f64, f64)> = quiet.chunks(quiet.len().div_ceil(CLASSES)).map(point).collect();
    let (gain, constant) = line(&points).filter(|(gain, _)| *gain > 0.0).unwrap_or((0.0, point(&quiet).1));
    let cost = |block: &Block, power: f64| power.ln() + block.powers[1] / power;
    let gained = |block: &&Block| {
        cost(block, (gain * block.brightness + constant).max(low.exp() / 2.0)) - cost(block, block.level.exp())
    };
    let evidence = maps[0].precision * quiet.iter().map(gained).sum::<f64>();
    let loud = maps.iter().flat_map(|map| &map.blocks).filter(|block| block.level > (low + 2.0 * high) / 3.0);
    let middles: Vec<f64> =
        loud.clone().filter(|block| block.is_quiet()).map(|block| block.powers[0] / block.level.exp()).collect();
    high - low > 2.0 * LEAST_SPAN.ln()
        && evidence > LEAST_EVIDENCE * maps.iter().map(|map| map.nodes as f64).sum::<f64>()
        && middles.len() as f64 > LEAST_QUIET_SHARE * loud.count() as f64
        && middles.iter().sum::<f64>() < MOST_MIDDLE_POWER * middles.len() as f64
}

impl Varying {
    /// This power of the variance at each sample of `data`, over the typical one.
    fn powers(&self, data: Planes<'_>, power: f32) -> Vec<f32> {
        let map = Map::of(data.lead(), MOST_BLOCKS);
        let Some((map, [low, high])) = map.as_ref().zip(span(map.as_slice())) else {
            return vec![1.0; data.grid.len()];
        };
        let [low, high] = [low - EXTRAPOLATION, high + EXTRAPOLATION].map(|level| level as f32);
        let typical = 2.0 * self.sigmas[self.sigmas.len() / 2].ln() as f32;
        let mut powers = map.surface.samples();
        vector::map(&mut powers, move |level| {
            math::exp2(power * std::f32::consts::LOG2_E * (level.max(low).min(high) - typical))
        });
        powers
    }

    fn multiply(planes: &mut [f32], factors: &[f32]) {
        planes
            .chunks_mut(factors.len())
            .for_each(|plane| vector::combine(plane, factors, |value, factor| value * factor));
    }
}

impl Law for Varying {
    fn sigma(&self, plane: usize) -> Option<f64> {
        Some(self.sigmas[plane]).filter(|sigma| sigma.is_finite())
    }

    fn follows_brightness(&self) -> bool {
        false
    }

    fn relative_variances(&self, data: Planes<'_>, _: &dyn Fn() -> Vec<f32>) -> Vec<f32> {
        self.powers(data, 1.0)
    }

    fn stabilise(&self, planes: &mut [f32], grid: Grid) {
        let factors = self.powers(Planes { values: planes, grid }, -0.5);
        Self::multiply(planes, &factors);
    }

    fn unstabilise(&self, planes: &mut [f32], data: Planes<'_>) {
        Self::multiply(planes, &self.powers(data, 0.5));
    }

    /// Only the smooth prior has variances, and its data are weighted.
    fn variance_factor(&self, _: usize, _: f32) -> f32 {
        1.0
    }

    fn figures(&self, units: &Units, _: f64) -> NoiseFigures {
        NoiseFigures { sigma_range: Some(self.range.map(|sigma| sigma * units.scale)), ..NoiseFigures::default() }
    }
}
