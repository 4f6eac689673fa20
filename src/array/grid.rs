//! The shape of one plane of samples.

/// Sides in Z, Y, X order, X fastest. Signals and pictures have leading sides of 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid(pub(crate) [usize; 3]);

impl Grid {
    /// From at most three sides, slowest first.
    pub(crate) fn new(shape: &[usize]) -> Self {
        let mut sides = [1; 3];
        sides[3 - shape.len()..].copy_from_slice(shape);
        Self(sides)
    }

    /// Of odd sides, which extend this far from the middle sample.
    pub(crate) fn of_reach(reach: [usize; 3]) -> Self {
        Self(reach.map(|reach| 2 * reach + 1))
    }

    pub(crate) fn len(self) -> usize {
        self.rows() * self.width()
    }

    pub(crate) fn width(self) -> usize {
        self.0[2]
    }

    /// How many lines run along X.
    pub(crate) fn rows(self) -> usize {
        self.0[0] * self.0[1]
    }

    /// The Z and Y of a row. Rows past the last wrap around, as they do in an array of several planes.
    pub(crate) fn row_position(self, row: usize) -> [usize; 2] {
        [row / self.0[1] % self.0[0], row % self.0[1]]
    }

    pub(crate) fn position(self, index: usize) -> [usize; 3] {
        let [z, y] = self.row_position(index / self.width());
        [z, y, index % self.width()]
    }

    pub(crate) fn index(self, [z, y, x]: [usize; 3]) -> usize {
        (z * self.0[1] + y) * self.0[2] + x
    }

    /// Of a sample from the centre, which is sample ⌊n/2⌋ of each axis.
    pub(crate) fn offset(self, index: usize) -> [isize; 3] {
        let position = self.position(index);
        [0, 1, 2].map(|axis| position[axis] as isize - (self.0[axis] / 2) as isize)
    }

    /// The index of any `position`, on a grid that repeats.
    pub(crate) fn wrapped_index(self, position: [isize; 3]) -> usize {
        self.index([0, 1, 2].map(|axis| wrap(position[axis], self.0[axis])))
    }

    pub(crate) fn stride(self, axis: usize) -> usize {
        // Not a product over a slice: for AVX-512, Rust 1.95 makes that a masked load from a reused stack slot
        // (https://github.com/llvm/llvm-project/issues/215453). scripts/test_vector_paths.sh looks for such faults.
        match axis {
            0 => self.0[1] * self.0[2],
            1 => self.0[2],
            _ => 1,
        }
    }

    /// The index of the opposite frequency, in a spectrum with the zero frequency in the corner.
    pub(crate) fn opposite(self, index: usize) -> usize {
        let position = self.position(index);
        self.index([0, 1, 2].map(|axis| (self.0[axis] - position[axis]) % self.0[axis]))
    }

    /// Whether a sample is at least these `margins` from the edges.
    pub(crate) fn is_inside(self, index: usize, margins: [usize; 3]) -> bool {
        let position = self.position(index);
        (0..3).all(|axis| position[axis].min(self.0[axis] - 1 - position[axis]) >= margins[axis])
    }

    /// The corner and shape of the smallest box that holds every index that `is_wanted`; `None` if there is none.
    pub(crate) fn bounding_box(self, is_wanted: impl Fn(usize) -> bool) -> Option<([usize; 3], Grid)> {
        let mut first = [usize::MAX; 3];
        let mut last = [0; 3];
        for row in 0..self.rows() {
            let [z, y] = self.row_position(row);
            let mut wanted = (0..self.width()).filter(|x| is_wanted(row * self.width() + x));
            let Some(left) = wanted.next() else { continue };
            first = [first[0].min(z), first[1].min(y), first[2].min(left)];
            last = [last[0].max(z), last[1].max(y), last[2].max(wanted.next_back().unwrap_or(left))];
        }
        (first[0] != usize::MAX).then(|| (first, Grid([0, 1, 2].map(|axis| last[axis] + 1 - first[axis]))))
    }

    /// The corner of a box of shape `part` in the middle.
    pub(crate) fn middle(self, part: Grid) -> [usize; 3] {
        [0, 1, 2].map(|axis| (self.0[axis] - part.0[axis]) / 2)
    }

    /// Whether it has slices, and something within them.
    pub(crate) fn is_volume(self) -> bool {
        self.0[0] > 1 && self.stride(0) > 1
    }

    /// The axes that are longer than one sample.
    pub(crate) fn axes(self) -> impl DoubleEndedIterator<Item = usize> {
        (0..3).filter(move |&axis| self.0[axis] > 1)
    }

    /// The box of shape `part` at `corner`, from every plane of `samples`.
    pub(crate) fn crop<T: Copy>(self, samples: &[T], corner: [usize; 3], part: Grid) -> Vec<T> {
        let mut cropped = Vec::with_capacity(samples.len() / self.len() * part.len());
        for plane in samples.chunks_exact(self.len()) {
            for row in 0..part.rows() {
                let [z, y] = part.row_position(row);
                let start = self.index([corner[0] + z, corner[1] + y, corner[2]]);
                cropped.extend_from_slice(&plane[start..start + part.width()]);
            }
        }
        cropped
    }
}

/// One or more planes of one shape, one after another.
#[derive(Clone, Copy)]
pub(crate) struct Planes<'a> {
    pub(crate) values: &'a [f32],
    pub(crate) grid: Grid,
}

impl Planes<'_> {
    pub(crate) fn count(self) -> usize {
        self.values.len() / self.grid.len()
    }

    pub(crate) fn plane(self, number: usize) -> Self {
        Self { values: &self.values[number * self.grid.len()..][..self.grid.len()], ..self }
    }

    /// The same plane of each of the `parts`.
    pub(crate) fn plane_of_each(parts: &[Self], number: usize) -> Vec<Self> {
        parts.iter().map(|part| part.plane(number)).collect()
    }

    /// The only plane, or the green one.
    pub(crate) fn lead(self) -> Self {
        self.plane(self.count() / 2)
    }
}

/// Where `index` falls in a line of `length` samples that is mirrored about its ends, each end sample repeated.
pub(crate) fn mirror(index: isize, length: usize) -> usize {
    let folded = index.rem_euclid(2 * length as isize) as usize;
    folded.min(2 * length - 1 - folded)
}

/// Where `index` falls in a line of `length` samples that repeats.
pub(crate) fn wrap(index: isize, length: usize) -> usize {
    index.rem_euclid(length as isize) as usize
}
