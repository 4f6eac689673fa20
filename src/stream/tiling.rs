//! Restores a piece that is too large for memory in overlapping tiles, with one model for each frame.
//!
//! Tiles are read and written in slabs along the piece's first axis, so the whole is never held.

use std::ops::Range;

use super::boxes::{self, Extent, Read, Slab};
use super::sample::Survey;
use crate::array::frame::Frame;
use crate::array::{Grid, Header, Samples};
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::estimate::{Estimate, Fitted};
use crate::evidence::Select;
use crate::memory;
use crate::operator::canvas::Boundary;
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::picture::{PicturePlan, Restorer, SharedModel, Tile};
use crate::plan::{self, Plan};

/// How far a tile's edge is felt without a blur, in a signal or picture and in a volume.
const PRIOR_REACH: [usize; 2] = [32, 12];
/// A blur's edge is felt for this many times the distance that holds most of its light.
const BLUR_REACHES: usize = 4;
const MOST_LIGHT: f64 = 0.9;
/// The reach that is assumed of a blur whose width is not known yet.
const UNKNOWN_REACH: usize = 12;
/// The model is fitted to as many samples as a tile has, in about this many crops if those are wider than two margins.
const CROPS: f64 = 32.0;

/// The range that a tile keeps, and the wider one that it is solved on, along one axis.
#[derive(Clone)]
struct Stretch {
    kept: Range<usize>,
    solved: Range<usize>,
}

pub(super) struct Tiling<'a> {
    plan: &'a PicturePlan,
    /// One for each frame of the piece.
    restorers: Vec<Restorer<'a>>,
    /// The axes of a piece that are cut.
    spatial_axes: Vec<usize>,
    /// For each axis of a piece: how far tiles overlap, and how many there are.
    margins: Vec<usize>,
    counts: Vec<usize>,
}

/// How far a blur makes an edge felt. Haze is so faint that the scene beyond a tile stands in for it.
fn felt(kernel: &Kernel) -> [usize; 3] {
    kernel.reach_of(MOST_LIGHT).map(|reach| if kernel.is_hazy() { reach } else { BLUR_REACHES * reach })
}

impl<'a> Tiling<'a> {
    /// The fewest tiles of the piece of this `number` that need no more than `bytes`.
    pub(super) fn new(plan: &'a PicturePlan, number: usize, options: &Options, bytes: u64) -> Result<Self> {
        let whole = memory::size(plan.piece_bytes());
        let is_classic_border = options.select == Select::Classic && options.boundary == Boundary::Auto;
        if options.boundary == Boundary::Periodic || is_classic_border {
            refuse!(TooLarge, "a periodic image cannot be tiled, and needs {whole}; raise `max_memory`");
        }
        if plan.is_joint() {
            refuse!(TooLarge, "`joint` needs its frames whole, which takes {whole}; raise `max_memory`");
        }
        if options.uncertainty {
            refuse!(TooLarge, "`uncertainty` needs the image whole, which takes {whole}; raise `max_memory`");
        }
        let pieces = plan.pieces();
        let letters = pieces.piece.axes.as_deref().unwrap_or_default();
        let spatial_axes: Vec<usize> = letters
            .char_indices()
            .filter(|(_, letter)| pieces.spatial.contains(*letter))
            .map(|(axis, _)| axis)
            .collect();
        let widest = |a: [usize; 3], b: [usize; 3]| [0, 1, 2].map(|axis| a[axis].max(b[axis]));
        let blur_reach = plan.kernels().map(felt).reduce(widest).unwrap_or([BLUR_REACHES * UNKNOWN_REACH; 3]);
        let prior_reach =
            PRIOR_REACH[usize::from(spatial_axes.len() == 3)] + plan.priors().map(|kind| kind.reach).max().unwrap_or(0);
        let mut margins = vec![0; letters.len()];
        for (&axis, reach) in spatial_axes.iter().zip(&blur_reach[3 - spatial_axes.len()..]) {
            margins[axis] = pieces.period(axis) * (prior_reach + reach);
        }

        let frames = number * pieces.frames.len()..(number + 1) * pieces.frames.len();
        let restorers = frames.map(|frame| plan.restorer(frame, options)).collect();
        let mut tiling = Self { plan, restorers, spatial_axes, margins, counts: vec![1; letters.len()] };
        while tiling.bytes(&tiling.counts) > bytes {
            let Some(finer) = tiling.finer_counts().min_by_key(|finer| tiling.bytes(finer)) else {
                let least = memory::size(tiling.bytes(&tiling.counts));
                refuse!(TooLarge, "even in tiles this image needs {least}; raise `max_memory`");
            };
            tiling.counts = finer;
        }
        Ok(tiling)
    }

    fn piece(&self) -> &Header {
        &self.plan.pieces().piece
    }

    /// The counts with a quarter more tiles along one axis, for each that can take them.
    fn finer_counts(&self) -> impl Iterator<Item = Vec<usize>> {
        let is_divisible = |axis: &&usize| self.piece().shape[**axis] / self.counts[**axis] > self.margins[**axis];
        self.spatial_axes.iter().filter(is_divisible).map(|&axis| {
            let mut finer = self.counts.clone();
            finer[axis] += finer[axis].div_ceil(4);
            finer
        })
    }

    /// The shape that each tile is solved on.
    fn tile_shape(&self, counts: &[usize]) -> Vec<usize> {
        let shape = &self.piece().shape;
        let side = |axis: usize| {
            let side = (shape[axis].div_ceil(counts[axis]) + 2 * self.margins[axis]).min(shape[axis]);
            // So that the last tile starts at a whole period too.
            side + (shape[axis] - side) % self.plan.pieces().period(axis)
        };
        (0..shape.len()).map(side).collect()
    }

    fn frame_bytes(&self, shape: &[usize]) -> u64 {
        self.plan.frame_bytes(Grid::new(&self.spatial_axes.iter().map(|&axis| shape[axis]).collect::<Vec<_>>()))
    }

    fn bytes(&self, counts: &[usize]) -> u64 {
        let tile = self.tile_shape(counts);
        let slab_len = tile[0] * self.piece().numbers() / self.piece().shape[0];
        let sample_bytes = if self.piece().stored.is_wide() { 8 } else { 4 };
        // A slab is held as it is read, as it is written, and once more while it is decoded.
        (3 * sample_bytes * slab_len) as u64 + self.frame_bytes(&tile)
    }

    fn stretches(&self, axis: usize) -> Vec<Stretch> {
        let len = self.piece().shape[axis];
        let count = self.counts[axis];
        let side = self.tile_shape(&self.counts)[axis];
        let stretch = |tile: usize| {
            let kept = tile * len / count..(tile + 1) * len / count;
            let start = kept.start.saturating_sub(self.margins[axis]).min(len - side);
            let start = start - start % self.plan.pieces().period(axis);
            Stretch { kept, solved: start..start + side }
        };
        (0..count).map(stretch).collect()
    }

    /// The model of each frame.
    fn fit(&self, read: &mut Read<'_>, progress: &Progress) -> Result<Vec<SharedModel>> {
        let tile = self.tile_shape(&self.counts);
        let mut crop = tile.clone();
        let crops_per_side = CROPS.powf(1.0 / self.spatial_axes.len() as f64);
        for &axis in &self.spatial_axes {
            crop[axis] = ((tile[axis] as f64 / crops_per_side) as usize).max(2 * self.margins[axis]).min(tile[axis]);
        }
        let count = (self.frame_bytes(&tile) / self.frame_bytes(&crop)) as usize;
        let survey = Survey::new(self.plan.pieces(), crop, read)?;
        let frames = self.plan.pieces().frames.len();
        let fit = |frame: usize| {
            self.restorers[frame].fit(survey.sample(frame, count, read)?, &progress.part(1.0 / frames as f64))
        };
        (0..frames).map(fit).collect()
    }

    /// `write` takes the restored piece a slab at a time. Returns the estimate of each frame.
    pub(super) fn restore(
        &self,
        read: &mut Read<'_>,
        write: &mut dyn FnMut(Samples) -> Result<()>,
        progress: &Progress,
    ) -> Result<Vec<Estimate>> {
        let count: usize = self.counts.iter().product();
        let share = 1.0 / (count + 1) as f64;
        let models = self.fit(read, &progress.part(share))?;
        let header = Header { shape: self.tile_shape(&self.counts), ..self.piece().clone() };
        let frames = Frame::all(&header, header.axes.as_deref().unwrap_or_default(), self.plan.pieces().spatial)?;

        let tiles = boxes::combinations(&(0..self.counts.len()).map(|axis| self.stretches(axis)).collect::<Vec<_>>());
        let mut estimates = vec![Vec::new(); frames.len()];
        for tiles in tiles.chunks(count / self.counts[0]) {
            let Stretch { kept, solved } = tiles[0][0].clone();
            let input = Slab::new(&self.piece().shape, solved, read)?;
            let mut output =
                Slab::new(&self.piece().shape, kept, &mut |span| Ok(Samples::zeros(header.stored, span.len())))?;
            for tile in tiles {
                let (kept, solved): (Extent, Extent) =
                    tile.iter().map(|own| (own.kept.clone(), own.solved.clone())).unzip();
                let within = |&axis: &usize| {
                    let place = |end: usize| (end - solved[axis].start).div_ceil(self.plan.pieces().period(axis));
                    place(kept[axis].start)..place(kept[axis].end)
                };
                let own: Vec<Range<usize>> = self.spatial_axes.iter().map(within).collect();
                let restore = |frame: usize, picture, progress: &Progress| {
                    self.restorers[frame].restore(picture, Some(Tile { model: &models[frame], own: &own }), progress)
                };
                let part = plan::restore_frames(input.cut(&solved), &frames, &progress.part(share), restore)?;
                for (from, to) in boxes::indices(&kept, &solved).zip(boxes::indices(&kept, &output.extent)) {
                    output.samples.set(to, part.samples.get(from));
                }
                for (of_frame, own) in estimates.iter_mut().zip(part.estimates) {
                    of_frame.push(own);
                    // Merging as they come keeps one page of diagnostics, and not one for each tile.
                    *of_frame = vec![Estimate::merge(std::mem::take(of_frame), Fitted::Together)];
                }
            }
            write(output.samples)?;
        }
        Ok(estimates.into_iter().flatten().map(|estimate| Estimate { tiles: Some(count), ..estimate }).collect())
    }
}
