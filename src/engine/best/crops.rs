//! The parts of a large picture that candidates are tried on.

use crate::array::{Grid, vector};
use crate::prior::crops::{self, Place};
use crate::solver::{LeastSquares, LowerBound};

/// Samples in all crops together, and in each. Patches need about so many to find their matches in.
const BUDGET: usize = 4 * 112 * 112;
const CROP_SAMPLES: f64 = 112.0 * 112.0;
/// However wide the PSF, no crop of a picture, and of a volume, has a longer side.
const LONGEST_SIDES: [usize; 2] = [320, 64];

/// Crops that span the range of activity, or the parts themselves if no crop can stand for them. If a `bound` may be
/// chosen, the place that is furthest below it is among them.
pub(super) fn cut<'a>(parts: &[LeastSquares<'a>], bound: Option<&LowerBound>) -> Vec<(Place, LeastSquares<'a>)> {
    let whole = || parts.iter().enumerate().map(|(number, part)| ((number, [0; 3]), part.clone())).collect();
    let shape =
        |part: &LeastSquares<'_>| crops::shape(part, CROP_SAMPLES, LONGEST_SIDES[usize::from(part.frame.is_volume())]);
    let Some(shapes) = parts.iter().map(shape).collect::<Option<Vec<Grid>>>().filter(|shapes| !shapes.is_empty())
    else {
        return whole();
    };
    let data: Vec<&[f32]> = parts.iter().map(|part| &part.data[..]).collect();
    let Some(mut places) = crops::spanning(parts, &data, &shapes, (BUDGET / shapes[0].len()).max(1)) else {
        return whole();
    };
    if let Some(corner) = bound.and_then(|bound| around_lowest(&parts[0], bound, shapes[0])) {
        places.push((0, corner));
    }
    let crop = |(number, corner): Place| Some(((number, corner), parts[number].crop(corner, shapes[number])?));
    places.into_iter().filter_map(crop).collect()
}

/// The corner of a crop of this `shape` about the data that are furthest below the `bound`, if any are.
fn around_lowest(part: &LeastSquares<'_>, bound: &LowerBound, shape: Grid) -> Option<[usize; 3]> {
    /// Neighbours are summed, so that noise does not decide.
    const RUN: usize = 8;
    let mut excess = part.bridged_data();
    let least = bound.least[0];
    vector::map(&mut excess, move |value| value - least);
    let sums = excess.chunks(RUN).map(|run| run.iter().sum::<f32>()).enumerate();
    let (lowest, _) = sums.filter(|(_, sum)| *sum < 0.0).min_by(|a, b| a.1.total_cmp(&b.1))?;
    let middle = part.operator.grid().position(lowest * RUN);
    Some([0, 1, 2].map(|axis| {
        middle[axis].saturating_sub(shape.0[axis] / 2).min(part.frame.0[axis].saturating_sub(shape.0[axis]))
    }))
}
