//! Crops that stand for a piece that is too large to fit a model to.
//!
//! Each frame gets its own, from wherever it has signal.

use super::boxes::{self, Extent, Read, Slab};
use crate::array::frame::{Frame, Picture};
use crate::array::statistics::evenly_ranked;
use crate::array::{Grid, Header, Samples};
use crate::error::Result;
use crate::plan::Pieces;

/// Activity is measured over this many pixels, where detail outweighs noise, at every so many samples.
const LAG: usize = 3;
const STEP: usize = 5;
/// A colour plane is left out of a sample that has less than this share of its greatest activity.
const NEGLIGIBLE_SHARE: f64 = 0.05;

/// A piece cut into crops of one shape, with the activity of each.
pub(super) struct Survey<'a> {
    shape: &'a [usize],
    crops: Vec<Extent>,
    /// The frames of a crop.
    frames: Vec<Frame>,
    /// By crop, frame and plane.
    activities: Vec<Vec<Vec<f64>>>,
}

impl<'a> Survey<'a> {
    pub(super) fn new(pieces: &'a Pieces, crop_shape: Vec<usize>, read: &mut Read<'_>) -> Result<Self> {
        let shape = &pieces.piece.shape[..];
        let along = |(axis, (&len, &side)): (usize, (&usize, &usize))| {
            let count = len.div_ceil(side);
            let starts = (0..count).map(|crop| crop * (len - side) / (count - 1).max(1));
            starts.map(|start| start - start % pieces.period(axis)).map(|start| start..start + side).collect()
        };
        let crops = boxes::combinations(&shape.iter().zip(&crop_shape).enumerate().map(along).collect::<Vec<_>>());
        let header = Header { shape: crop_shape, ..pieces.piece.clone() };
        let frames = Frame::all(&header, header.axes.as_deref().unwrap_or_default(), pieces.spatial)?;
        let mut survey = Self { shape, crops, frames, activities: Vec::new() };
        let all: Vec<usize> = (0..survey.crops.len()).collect();
        survey.activities = survey.visit(&all, read, |samples| {
            survey.frames.iter().map(|frame| activities(&frame.gather_seen(samples).samples, frame.grid)).collect()
        })?;
        Ok(survey)
    }

    /// About `count` crops of one frame that span the range of its activity. Blank ones, such as a mosaic has around
    /// it, say nothing about the model.
    pub(super) fn sample(&self, frame: usize, count: usize, read: &mut Read<'_>) -> Result<Vec<Picture>> {
        let of_crop = |crop: usize| &self.activities[crop][frame];
        let totals = (0..self.crops.len()).map(|crop| (of_crop(crop).iter().sum::<f64>(), crop));
        let mut chosen = evenly_ranked(totals.filter(|(total, _)| *total > 0.0).collect(), count);
        for plane in 0..of_crop(0).len() {
            let activity = |crop: &usize| of_crop(*crop)[plane];
            let liveliest = (0..self.crops.len()).max_by(|a, b| activity(a).total_cmp(&activity(b))).unwrap_or(0);
            if chosen.iter().all(|crop| activity(crop) < NEGLIGIBLE_SHARE * activity(&liveliest)) {
                chosen.push(liveliest);
            }
        }
        chosen.sort_unstable();
        let frame = &self.frames[frame];
        self.visit(&chosen, read, |samples| frame.gather_seen(samples))
    }

    /// What `take` makes of each of these crops, which are in order.
    fn visit<T>(&self, numbers: &[usize], read: &mut Read<'_>, take: impl Fn(&Samples) -> T) -> Result<Vec<T>> {
        let mut taken = Vec::new();
        for numbers in numbers.chunk_by(|&a, &b| self.crops[a][0] == self.crops[b][0]) {
            let slab = Slab::new(self.shape, self.crops[numbers[0]][0].clone(), read)?;
            taken.extend(numbers.iter().map(|&number| take(&slab.cut(&self.crops[number]))));
        }
        Ok(taken)
    }
}

/// For each plane, the sum of its differences. It is 0 only if the plane is constant.
fn activities(planes: &Samples, grid: Grid) -> Vec<f64> {
    let of_plane = |start: usize| {
        let mut sum = 0.0;
        for lag in grid.axes().map(|axis| LAG * grid.stride(axis)) {
            let differences =
                (start + lag..start + grid.len()).step_by(STEP).map(|at| planes.get(at) - planes.get(at - lag));
            sum += differences.filter(|difference| difference.is_finite()).map(f64::abs).sum::<f64>();
        }
        let mut finite = (start..start + grid.len()).map(|at| planes.get(at)).filter(|value| value.is_finite());
        let first = finite.next();
        if sum == 0.0 && finite.any(|value| Some(value) != first) { f64::MIN_POSITIVE } else { sum }
    };
    (0..planes.len()).step_by(grid.len()).map(of_plane).collect()
}
