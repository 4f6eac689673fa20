//! Boxes within a piece, which is read in slabs along its first axis.

use std::ops::Range;

use crate::array::Samples;
use crate::error::Result;

/// A range along each axis of a piece.
pub(super) type Extent = Vec<Range<usize>>;

/// Gives a span of a piece's samples.
pub(super) type Read<'a> = dyn FnMut(Range<usize>) -> Result<Samples> + 'a;

/// Every way to take one item for each axis, the last axis changing fastest.
pub(super) fn combinations<T: Clone>(along_axes: &[Vec<T>]) -> Vec<Vec<T>> {
    let mut all = vec![Vec::new()];
    for items in along_axes {
        let extended =
            |start: &Vec<T>| items.iter().map(|item| [start, std::slice::from_ref(item)].concat()).collect::<Vec<_>>();
        all = all.iter().flat_map(extended).collect();
    }
    all
}

/// Where the samples of the box `inner` lie among those of the box `outer`, in order.
pub(super) fn indices(inner: &[Range<usize>], outer: &[Range<usize>]) -> impl Iterator<Item = usize> + use<> {
    let last = inner.len() - 1;
    let mut rows = vec![0];
    for (inner, outer) in inner[..last].iter().zip(outer) {
        rows = rows
            .iter()
            .flat_map(|row| inner.clone().map(move |place| row * outer.len() + place - outer.start))
            .collect();
    }
    let width = outer[last].len();
    let columns = inner[last].start - outer[last].start..inner[last].end - outer[last].start;
    rows.into_iter().flat_map(move |row| row * width + columns.start..row * width + columns.end)
}

/// All of a piece within a range of its first axis.
pub(super) struct Slab {
    pub(super) extent: Extent,
    pub(super) samples: Samples,
}

impl Slab {
    /// `samples` gives those of a span of a piece of this `shape`.
    pub(super) fn new(shape: &[usize], range: Range<usize>, samples: &mut Read<'_>) -> Result<Self> {
        let stride: usize = shape[1..].iter().product();
        let samples = samples(range.start * stride..range.end * stride)?;
        let extent = [range].into_iter().chain(shape[1..].iter().map(|&side| 0..side)).collect();
        Ok(Self { extent, samples })
    }

    pub(super) fn cut(&self, part: &[Range<usize>]) -> Samples {
        self.samples.pick(indices(part, &self.extent), part.iter().map(Range::len).product())
    }
}
