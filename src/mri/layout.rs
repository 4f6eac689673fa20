//! Which axes of an array are frames, coils and space, and how another array's axes line up with them.

use crate::array::{Grid, Header};

pub(super) const SPATIAL: &str = "ZYX";

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub(super) side: usize,
    pub(super) letter: char,
    /// In a BART file.
    pub(super) dimension: Option<usize>,
    /// 0 if one value stands for all along it.
    pub(super) stride: usize,
}

impl Axis {
    pub(super) fn is_spatial(&self) -> bool {
        SPATIAL.contains(self.letter)
    }
}

#[derive(Clone)]
pub(super) struct Layout(pub(super) Vec<Axis>);

impl Layout {
    /// Axes beyond the `letters` have no name.
    pub(super) fn new(header: &Header, letters: &str) -> Self {
        let dimensions = &header.metadata.bart_dimensions;
        let axis = |(number, &side): (usize, &usize)| Axis {
            side,
            letter: letters.chars().nth(number).unwrap_or('?'),
            dimension: dimensions.get(number).copied(),
            stride: header.shape[number + 1..].iter().product(),
        };
        Self(header.shape.iter().enumerate().map(axis).collect())
    }

    /// With the letters that the file gave, if any.
    pub(super) fn of_file(header: &Header) -> Self {
        Self::new(header, header.axes.as_deref().unwrap_or_default())
    }

    /// Only the axes that have one of these `letters`.
    pub(super) fn only(&self, letters: &str) -> Self {
        Self(self.0.iter().copied().filter(|axis| letters.contains(axis.letter)).collect())
    }

    pub(super) fn shape(&self) -> Vec<usize> {
        self.0.iter().map(|axis| axis.side).collect()
    }

    pub(super) fn letters(&self) -> String {
        self.0.iter().map(|axis| axis.letter).collect()
    }

    pub(super) fn count(&self, letters: &str) -> usize {
        self.only(letters).shape().iter().product()
    }

    pub(super) fn grid(&self) -> Grid {
        Grid::new(&self.only(SPATIAL).shape())
    }

    /// Where the frame or coil of this `number` starts.
    fn start(&self, letter: char, mut number: usize) -> usize {
        let mut start = 0;
        for axis in self.0.iter().rev().filter(|axis| axis.letter == letter) {
            start += number % axis.side * axis.stride;
            number /= axis.side;
        }
        start
    }

    /// Where each sample of one coil in one frame lies in the array.
    pub(super) fn plane(&self, frame: usize, coil: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let start = self.start('T', frame) + self.start('C', coil);
        let grid = self.grid();
        let strides: Vec<usize> = self.only(SPATIAL).0.iter().map(|axis| axis.stride).collect();
        let [z_stride, y_stride, x_stride] = Grid::new(&strides).0;
        (0..grid.rows()).flat_map(move |row| {
            let [z, y] = grid.row_position(row);
            (0..grid.width()).map(move |x| start + z * z_stride + y * y_stride + x * x_stride)
        })
    }

    /// Whether the values differ along every axis that has one of these `letters`.
    pub(super) fn spans(&self, letters: &str) -> bool {
        self.only(letters).0.iter().all(|axis| axis.side == 1 || axis.stride > 0)
    }

    /// Every way to spread an `other` array over these axes, the most usual first. Its axes keep their order, but for
    /// a coil axis that is named.
    pub(super) fn alignments(&self, other: &Self) -> Vec<Self> {
        let mut ways = vec![(Self(self.0.iter().map(|axis| Axis { stride: 0, ..*axis }).collect()), 0, 0)];
        for (number, own) in other.0.iter().enumerate().filter(|(_, own)| own.side > 1) {
            let mut longer = Vec::new();
            for (way, next, usual) in &ways {
                for (place, axis) in self.0.iter().enumerate().rev() {
                    let is_coil = own.letter == 'C';
                    let is_in_order = if is_coil { axis.letter == 'C' } else { place >= *next };
                    let is_other_dimension = own.dimension.zip(axis.dimension).is_some_and(|(a, b)| a != b);
                    if is_in_order && axis.side == own.side && way.0[place].stride == 0 && !is_other_dimension {
                        let mut way = way.clone();
                        way.0[place].stride = own.stride;
                        let is_usual = self.usual_place(number, other.0.len()) == Some(place);
                        let usual = usual + 2 * usize::from(is_usual) + usize::from(axis.is_spatial());
                        longer.push((way, if is_coil { *next } else { place + 1 }, usual));
                    }
                }
            }
            ways = longer;
        }
        ways.sort_by_key(|&(_, _, usual)| std::cmp::Reverse(usual));
        ways.into_iter().map(|(way, ..)| way).collect()
    }

    /// Where NumPy would put an axis of an array of this `rank`: among the spatial axes if it has no more than those.
    fn usual_place(&self, axis: usize, rank: usize) -> Option<usize> {
        let is_spatial = rank <= self.only(SPATIAL).0.len();
        (0..self.0.len()).rev().filter(|&place| !is_spatial || self.0[place].is_spatial()).nth(rank - 1 - axis)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::SampleType;

    fn layout(shape: &[usize], letters: &str) -> Layout {
        Layout::new(&Header::new(shape.into(), SampleType::F32), letters)
    }

    fn strides(samples: &Layout, other: Layout) -> Option<Vec<usize>> {
        samples.alignments(&other).first().map(|way| way.0.iter().map(|axis| axis.stride).collect())
    }

    #[test]
    fn axes_line_up_as_in_numpy_and_a_named_coil_axis_goes_anywhere() {
        let samples = layout(&[8, 8, 8], "YXC");
        assert_eq!(strides(&samples, layout(&[8], "")), Some(vec![0, 1, 0]));
        assert_eq!(strides(&samples, layout(&[8, 1], "")), Some(vec![1, 0, 0]));
        assert_eq!(strides(&samples, layout(&[8, 8], "")), Some(vec![8, 1, 0]));
        assert_eq!(strides(&samples, layout(&[1, 8, 1], "")), Some(vec![0, 1, 0]));
        assert_eq!(strides(&samples, layout(&[8, 8, 8], "CYX")), Some(vec![8, 1, 64]));
        assert_eq!(strides(&layout(&[2, 6, 4], "CYX"), layout(&[6], "")), Some(vec![0, 1, 0]));
        assert_eq!(strides(&layout(&[6, 4], "YX"), layout(&[4, 6], "")), None);
    }
}
