//! A few small crops that stand for large problems when weights are tried.

use std::borrow::Cow;

use crate::array::Grid;
use crate::array::statistics::evenly_ranked;
use crate::solver::{LeastSquares, Solved};
use crate::transform::size::fast_length;

/// Samples in all crops together. The best weight of this many is within a few percent of the whole frame's.
const BUDGET: usize = 1 << 16;
/// The least number of samples in a crop.
const LEAST_SAMPLES: f64 = 4096.0;
/// A crop is this many times the distance that holds this share of the PSF's light, so that its edges matter little.
pub(crate) const REACHES_PER_SIDE: usize = 10;
pub(crate) const REACHED_LIGHT: f64 = 0.95;
/// Crops are chosen from no more than this many.
const MOST_CANDIDATES: usize = 256;

/// Problems with their starts: crops that span the range of activity in `parts`, or else the parts themselves, if
/// those are small anyway or a crop cannot stand for them.
pub(super) fn representative<'a>(
    parts: &[LeastSquares<'a>],
    starts: &'a [Solved],
) -> Vec<(LeastSquares<'a>, Cow<'a, [f32]>)> {
    let whole = || parts.iter().zip(starts).map(|(part, start)| (part.clone(), Cow::from(&start.image[..]))).collect();
    let Some(shapes) = parts.iter().map(|part| shape(part, LEAST_SAMPLES, usize::MAX)).collect::<Option<Vec<Grid>>>()
    else {
        return whole();
    };
    let wanted = (BUDGET / shapes[0].len()).max(2);
    let images: Vec<&[f32]> = starts.iter().map(|start| &start.image[..]).collect();
    let Some(places) = spanning(parts, &images, &shapes, wanted) else { return whole() };
    let crop = |(number, corner): Place| {
        let start = parts[number].operator.grid().crop(images[number], corner, shapes[number]);
        Some((parts[number].crop(corner, shapes[number])?, Cow::from(start)))
    };
    places.into_iter().filter_map(crop).collect()
}

/// The number of a part, and a corner in it.
pub(crate) type Place = (usize, [usize; 3]);

/// Where the `wanted` crops lie that span the range of activity in the `images` of `parts`. `None` if they would be
/// much of the whole.
pub(crate) fn spanning(
    parts: &[LeastSquares<'_>],
    images: &[&[f32]],
    shapes: &[Grid],
    wanted: usize,
) -> Option<Vec<Place>> {
    if 2 * wanted * shapes[0].len() > parts.iter().map(|part| part.operator.grid().len()).sum() {
        return None;
    }
    let mut candidates = Vec::new();
    for (number, (part, &shape)) in parts.iter().zip(shapes).enumerate() {
        for corner in corners(part.frame, shape, MOST_CANDIDATES.div_ceil(parts.len())) {
            candidates.push((activity(&part.operator.grid().crop(images[number], corner, shape)), (number, corner)));
        }
    }
    Some(evenly_ranked(candidates, wanted))
}

/// Of about this many `samples` where the PSF is small, and with no side above `longest`. `None` but for a convolution.
pub(crate) fn shape(problem: &LeastSquares<'_>, samples: f64, longest: usize) -> Option<Grid> {
    let reach = problem.operator.kernel()?.reach_of(REACHED_LIGHT);
    let grid = problem.operator.grid();
    let least_side = samples.powf(1.0 / grid.axes().count().max(1) as f64).round() as usize;
    Some(Grid([0, 1, 2].map(|axis| {
        let side = fast_length(least_side.max(longest.min(REACHES_PER_SIDE * reach[axis])));
        if side < problem.frame.0[axis] { side } else { grid.0[axis] }
    })))
}

/// Of up to `most` crops that lie side by side in the middle of `frame`.
pub(crate) fn corners(frame: Grid, crop: Grid, most: usize) -> impl Iterator<Item = [usize; 3]> {
    let places = Grid([0, 1, 2].map(|axis| (frame.0[axis] / crop.0[axis]).max(1)));
    let count = places.len().min(most);
    (0..count).map(move |index| {
        let place = places.position(index * places.len() / count);
        let margin = |axis: usize| frame.0[axis].saturating_sub(places.0[axis] * crop.0[axis]) / 2;
        [0, 1, 2].map(|axis| margin(axis) + place[axis] * crop.0[axis])
    })
}

pub(crate) fn activity(samples: &[f32]) -> f64 {
    samples.windows(2).step_by(3).map(|pair| (pair[0] - pair[1]).abs()).sum::<f32>().into()
}
