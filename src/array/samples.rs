//! Sample storage, and the types that files store samples in.

/// How a file stores one sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SampleType {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
}

impl SampleType {
    pub(crate) fn integer(bytes: usize, signed: bool) -> Option<Self> {
        let kinds = if signed {
            [Self::I8, Self::I16, Self::I32, Self::I64]
        } else {
            [Self::U8, Self::U16, Self::U32, Self::U64]
        };
        kinds.into_iter().find(|kind| kind.bytes() == bytes)
    }

    pub(crate) fn float(bytes: usize) -> Option<Self> {
        [Self::F16, Self::F32, Self::F64].into_iter().find(|kind| kind.bytes() == bytes)
    }

    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// The least and greatest value of an integer type.
    pub(crate) fn range(self) -> Option<(f64, f64)> {
        let span = 256f64.powi(self.bytes() as i32);
        match self {
            Self::U8 | Self::U16 | Self::U32 | Self::U64 => Some((0.0, span - 1.0)),
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => Some((-span / 2.0, span / 2.0 - 1.0)),
            Self::F16 | Self::F32 | Self::F64 => None,
        }
    }

    /// The type of floating point that holds its values.
    pub(crate) fn as_float(self) -> Self {
        if self.is_wide() { Self::F64 } else { Self::F32 }
    }

    /// Whether it has values that an f32 cannot hold.
    pub(crate) fn is_wide(self) -> bool {
        self.bytes() >= 4 && self != Self::F32
    }
}

/// Samples in the file's own units. Wide types stay f64 until their offset is taken out, so no digit is lost.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Samples {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

impl Samples {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Single(values) => values.len(),
            Self::Double(values) => values.len(),
        }
    }

    pub(crate) fn is_double(&self) -> bool {
        matches!(self, Self::Double(_))
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> f64 {
        match self {
            Self::Single(values) => f64::from(values[index]),
            Self::Double(values) => values[index],
        }
    }

    #[inline]
    pub(crate) fn set(&mut self, index: usize, value: f64) {
        match self {
            Self::Single(values) => values[index] = value as f32,
            Self::Double(values) => values[index] = value,
        }
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        (0..self.len()).map(|index| self.get(index))
    }

    /// sample ← rule(sample).
    pub(crate) fn map(&mut self, rule: impl Fn(f64) -> f64) {
        match self {
            Self::Single(values) => values.iter_mut().for_each(|value| *value = rule(f64::from(*value)) as f32),
            Self::Double(values) => values.iter_mut().for_each(|value| *value = rule(*value)),
        }
    }

    /// No samples yet, but room for `count` of this type.
    pub(crate) fn with_capacity(stored: SampleType, count: usize) -> Self {
        if stored.is_wide() { Self::Double(Vec::with_capacity(count)) } else { Self::Single(Vec::with_capacity(count)) }
    }

    pub(crate) fn zeros(stored: SampleType, count: usize) -> Self {
        if stored.is_wide() { Self::Double(vec![0.0; count]) } else { Self::Single(vec![0.0; count]) }
    }

    /// Appends `span` of `other`.
    pub(crate) fn extend(&mut self, other: &Self, span: std::ops::Range<usize>) {
        match (self, other) {
            (Self::Single(values), Self::Single(more)) => values.extend_from_slice(&more[span]),
            (Self::Single(values), _) => values.extend(span.map(|index| other.get(index) as f32)),
            (Self::Double(values), _) => values.extend(span.map(|index| other.get(index))),
        }
    }

    /// Appends all of `other`, without a copy if there is nothing yet.
    pub(crate) fn append(&mut self, other: Self) {
        if self.len() == 0 {
            *self = other;
        } else {
            self.extend(&other, 0..other.len());
        }
    }

    /// The samples at `indices`, in that order.
    pub(crate) fn pick(&self, indices: impl Iterator<Item = usize>, count: usize) -> Self {
        fn pick<T: Copy>(values: &[T], indices: impl Iterator<Item = usize>, count: usize) -> Vec<T> {
            let mut picked = Vec::with_capacity(count);
            indices.for_each(|index| picked.push(values[index]));
            picked
        }
        match self {
            Self::Single(values) => Self::Single(pick(values, indices, count)),
            Self::Double(values) => Self::Double(pick(values, indices, count)),
        }
    }

    /// The samples with their axes rearranged: axis k of the result is axis `order[k]` of `shape`.
    pub(crate) fn permuted(&self, shape: &[usize], order: &[usize]) -> Self {
        fn permuted<T: Copy>(values: &[T], shape: &[usize], order: &[usize]) -> Vec<T> {
            let view = ndarray::ArrayViewD::from_shape(shape, values).expect("the shape is that of the samples");
            view.permuted_axes(order).as_standard_layout().into_owned().into_raw_vec_and_offset().0
        }
        match self {
            Self::Single(values) => Self::Single(permuted(values, shape, order)),
            Self::Double(values) => Self::Double(permuted(values, shape, order)),
        }
    }

    /// From samples, real or complex, of this shape with the first axis fastest, as Fortran has them.
    pub(crate) fn last_axis_fastest(&self, shape: &[usize]) -> Self {
        let parts = self.len() / shape.iter().product::<usize>();
        let reversed: Vec<usize> = shape.iter().rev().copied().chain([parts]).collect();
        self.permuted(&reversed, &(0..shape.len()).rev().chain([shape.len()]).collect::<Vec<_>>())
    }

    /// The least and greatest finite sample, if there is one.
    pub(crate) fn extremes(&self) -> Option<(f64, f64)> {
        self.iter().filter(|value| value.is_finite()).fold(None, |extremes, value| {
            let (low, high) = extremes.unwrap_or((value, value));
            Some((low.min(value), high.max(value)))
        })
    }
}
