//! Restores a piece that is too large for memory in overlapping tiles, with one set of parameters.
//!
//! Tiles are read and written in slabs along the piece's first axis, so the whole is never held.

use std::ops::Range;

use crate::array::frame::Frame;
use crate::array::{Grid, Header, Samples};
use crate::control::Progress;
use crate::error::{Result, refuse};
use crate::estimate::{Estimate, Fitted};
use crate::evidence::Select;
use crate::memory;
use crate::operator::canvas::Boundary;
use crate::options::Options;
use crate::picture::{Picture, PicturePlan};
use crate::plan::{self, Plan};

/// How far a tile's edge is felt without a blur, in a signal or picture and in a volume.
const PRIOR_REACH: [usize; 2] = [32, 12];
/// A blur's edge is felt for this many times the distance that holds most of its light.
const BLUR_REACHES: usize = 4;
const MOST_LIGHT: f64 = 0.9;
/// The reach that is assumed of a blur whose width is not known yet.
const UNKNOWN_REACH: usize = 12;
/// Activity is measured over this many pixels, where detail outweighs noise.
const LAG: usize = 3;

/// The range that a tile keeps, and the wider one that it is solved on, along one axis.
#[derive(Clone)]
struct Stretch {
    kept: Range<usize>,
    solved: Range<usize>,
}

pub(crate) struct Tiling<'a> {
    plan: &'a PicturePlan<'a>,
    options: &'a Options,
    /// For each axis of a piece.
    stretches: Vec<Vec<Stretch>>,
    spatial: &'static str,
}

impl<'a> Tiling<'a> {
    pub(crate) fn new(plan: &'a PicturePlan<'a>, options: &'a Options, bytes: u64) -> Result<Self> {
        let shape = &plan.pieces().piece.shape;
        let letters = plan.pieces().piece.axes.as_deref().unwrap_or_default();
        let spatial = plan.pieces().spatial;
        let axes: Vec<usize> =
            letters.char_indices().filter(|(_, letter)| spatial.contains(*letter)).map(|(axis, _)| axis).collect();
        let reach = plan.psf.as_ref().map_or([UNKNOWN_REACH; 3], |blur| blur.kernel.reach_of(MOST_LIGHT));
        let own_reach = PRIOR_REACH[usize::from(axes.len() == 3)] + options.prior.kind().reach;
        let mut margins = vec![0; shape.len()];
        axes.iter()
            .zip(&reach[3 - axes.len()..])
            .for_each(|(&axis, reach)| margins[axis] = own_reach + BLUR_REACHES * reach);

        let mut counts = vec![1; shape.len()];
        let side =
            |counts: &[usize], axis: usize| (shape[axis].div_ceil(counts[axis]) + 2 * margins[axis]).min(shape[axis]);
        // A slab is held as it is read, as it is written, and once more while it is decoded.
        let slab_bytes = |counts: &[usize]| {
            (3 * if plan.pieces().piece.stored.is_wide() { 8 } else { 4 } * side(counts, 0) * plan.pieces().piece_len()
                / shape[0]) as u64
        };
        let needed = |counts: &[usize]| {
            slab_bytes(counts)
                + plan.frame_bytes(Grid::new(&axes.iter().map(|&axis| side(counts, axis)).collect::<Vec<_>>()))
        };
        while needed(&counts) > bytes {
            let more = |axis: usize| {
                (0..shape.len())
                    .map(|other| counts[other] + usize::from(other == axis) * counts[other].div_ceil(4))
                    .collect::<Vec<_>>()
            };
            let divisible = axes.iter().filter(|&&axis| shape[axis] / counts[axis] > margins[axis]);
            let Some(finer) = divisible.map(|&axis| more(axis)).min_by_key(|finer| needed(finer)) else {
                refuse!(
                    TooLarge,
                    "even in tiles this image needs {}; raise `max_memory`",
                    memory::size(needed(&counts))
                );
            };
            counts = finer;
        }
        if options.boundary == Boundary::Periodic
            || (options.select == Select::Classic && options.boundary == Boundary::Auto)
        {
            refuse!(
                TooLarge,
                "a periodic image cannot be tiled, and needs {}; raise `max_memory`",
                memory::size(plan.piece_bytes())
            );
        }
        if options.uncertainty {
            refuse!(
                TooLarge,
                "`uncertainty` needs the image whole, which takes {}; raise `max_memory`",
                memory::size(plan.piece_bytes())
            );
        }
        let stretches = |axis: usize| {
            let (len, count, side) = (shape[axis], counts[axis], side(&counts, axis));
            let stretch = |tile: usize| {
                let start = (tile * len / count).saturating_sub(margins[axis]).min(len - side);
                Stretch { kept: tile * len / count..(tile + 1) * len / count, solved: start..start + side }
            };
            (0..count).map(stretch).collect()
        };
        Ok(Self { plan, options, stretches: (0..shape.len()).map(stretches).collect(), spatial })
    }

    /// The tiles of one slab.
    fn tiles(&self, slab: &Stretch) -> Vec<Vec<Stretch>> {
        self.stretches[1..].iter().fold(vec![vec![slab.clone()]], |tiles, stretches| {
            tiles
                .iter()
                .flat_map(|tile| {
                    stretches.iter().map(move |stretch| [&tile[..], std::slice::from_ref(stretch)].concat())
                })
                .collect()
        })
    }

    fn span(&self, slab: &Range<usize>) -> Range<usize> {
        let stride = self.plan.pieces().piece_len() / self.plan.pieces().piece.shape[0];
        slab.start * stride..slab.end * stride
    }

    /// Where the kept samples of a tile lie within the box `within`.
    fn indices(ranges: Vec<Range<usize>>, within: Vec<Range<usize>>) -> impl Iterator<Item = usize> {
        let last = ranges.len() - 1;
        let starts = (0..last).fold(vec![0], |starts: Vec<usize>, axis| {
            let (range, within) = (&ranges[axis], &within[axis]);
            starts
                .iter()
                .flat_map(|start| range.clone().map(move |place| start * within.len() + place - within.start))
                .collect()
        });
        let (row, within) = (ranges[last].clone(), within[last].clone());
        starts.into_iter().flat_map(move |start| {
            row.clone().map({
                let first = start * within.len();
                move |place| first + place - within.start
            })
        })
    }

    /// The box of a slab that has this range along the first axis.
    fn slab_box(&self, range: &Range<usize>) -> Vec<Range<usize>> {
        [range.clone()].into_iter().chain(self.plan.pieces().piece.shape[1..].iter().map(|&side| 0..side)).collect()
    }

    fn cut(&self, slab: &Samples, tile: &[Stretch]) -> Samples {
        let solved: Vec<Range<usize>> = tile.iter().map(|stretch| stretch.solved.clone()).collect();
        let count = solved.iter().map(Range::len).product();
        slab.pick(Self::indices(solved, self.slab_box(&tile[0].solved)), count)
    }

    /// `read` gives a span of the piece, and `write` takes the restored piece a slab at a time.
    pub(crate) fn restore(
        &self,
        read: &mut dyn FnMut(Range<usize>) -> Result<Samples>,
        write: &mut dyn FnMut(Samples) -> Result<()>,
        progress: &Progress,
    ) -> Result<Vec<Estimate>> {
        let shape = self.stretches.iter().map(|stretches| stretches[0].solved.len()).collect();
        let header = Header { shape, ..self.plan.pieces().piece.clone() };
        let frames = Frame::all(&header, header.axes.as_deref().unwrap_or_default(), self.spatial)?;
        let count = self.stretches.iter().map(Vec::len).product::<usize>();
        let typical = self.typical_tile(read, &frames[0])?;
        let sample = self.cut(&read(self.span(&typical[0].solved))?, &typical);
        let share = 1.0 / (count + 1) as f64;
        let grid = frames[0].grid;
        let fit = |frame: &Frame| {
            self.plan.fit(
                vec![Picture { samples: frame.gather(&sample), grid }],
                &progress.part(share / frames.len() as f64),
            )
        };
        let models = frames.iter().map(fit).collect::<Result<Vec<_>>>()?;
        drop(sample);
        let mut estimates: Vec<Vec<Estimate>> = vec![Vec::new(); frames.len()];
        for slab in &self.stretches[0] {
            let input = read(self.span(&slab.solved))?;
            let mut output = Samples::zeros(header.stored, self.span(&slab.kept).len());
            for tile in self.tiles(slab) {
                let part = plan::restore_frames(
                    self.cut(&input, &tile),
                    &frames,
                    &progress.part(share),
                    |frame, samples, progress| {
                        self.plan.restore(Picture { samples, grid }, Some(&models[frame]), self.options, progress)
                    },
                )?;
                let (kept, solved): (Vec<_>, Vec<_>) =
                    tile.into_iter().map(|stretch| (stretch.kept, stretch.solved)).unzip();
                for (from, to) in
                    Self::indices(kept.clone(), solved).zip(Self::indices(kept, self.slab_box(&slab.kept)))
                {
                    output.set(to, part.samples.get(from));
                }
                for (of_frame, own) in estimates.iter_mut().zip(part.estimates) {
                    of_frame.push(own);
                }
            }
            write(output)?;
        }
        Ok(estimates
            .into_iter()
            .map(|tiles| Estimate { tiles: Some(count), ..Estimate::merge(tiles, Fitted::Together) })
            .collect())
    }

    /// The tile whose activity is nearest that of the whole, which the parameters are then found from.
    fn typical_tile(
        &self,
        read: &mut dyn FnMut(Range<usize>) -> Result<Samples>,
        frame: &Frame,
    ) -> Result<Vec<Stretch>> {
        let mut activities = Vec::new();
        for slab in &self.stretches[0] {
            let samples = read(self.span(&slab.solved))?;
            for tile in self.tiles(slab) {
                let planes = frame.gather(&self.cut(&samples, &tile));
                let steps = frame.grid.axes().map(|axis| LAG * frame.grid.stride(axis));
                let differences =
                    steps.flat_map(|lag| planes.iter().zip(planes.iter().skip(lag)).map(|(a, b)| (a - b).abs()));
                activities.push((differences.filter(|difference| difference.is_finite()).sum::<f64>(), tile));
            }
        }
        // Blank tiles, such as a mosaic has around it, say nothing about the weight.
        let lively = || activities.iter().map(|(activity, _)| *activity).filter(|&activity| activity > 0.0);
        let mean = lively().sum::<f64>() / lively().count().max(1) as f64;
        let distance = |activity: f64| (activity / mean).ln().abs();
        Ok(activities
            .into_iter()
            .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)))
            .map(|(_, tile)| tile)
            .unwrap_or_default())
    }
}
