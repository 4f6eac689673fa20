//! An array of samples with named axes.

use ndarray::{ArrayD, ArrayView, Dimension};
use num_complex::Complex32;

use super::metadata::Metadata;
use super::{SampleType, Samples, axes};
use crate::error::Result;

/// All that is known of an image before its samples are read.
#[derive(Clone, Debug)]
pub(crate) struct Header {
    pub(crate) shape: Vec<usize>,
    /// One letter for each axis, when the file or the user named them.
    pub(crate) axes: Option<String>,
    pub(crate) stored: SampleType,
    /// Whether each sample is a pair of numbers, real part first.
    pub(crate) complex: bool,
    pub(crate) metadata: Metadata,
}

impl Header {
    pub(crate) fn new(shape: Vec<usize>, stored: SampleType) -> Self {
        Self { shape, axes: None, stored, complex: false, metadata: Metadata::default() }
    }

    /// A picture with interleaved channels, of which the second of two or the fourth of four is opacity.
    pub(crate) fn picture(height: usize, width: usize, channels: usize, stored: SampleType) -> Self {
        let (shape, axes) =
            if channels == 1 { (vec![height, width], "YX") } else { (vec![height, width, channels], "YXC") };
        let metadata = Metadata {
            extra_channels: 1 - channels % 2,
            has_opacity: channels.is_multiple_of(2),
            ..Metadata::default()
        };
        Self { axes: Some(axes.into()), metadata, ..Self::new(shape, stored) }
    }

    /// How many real numbers the image holds.
    pub(crate) fn numbers(&self) -> usize {
        self.shape.iter().product::<usize>() * (1 + usize::from(self.complex))
    }

    /// How many channels it has, without opacity. Its axes are named.
    pub(crate) fn channels(&self) -> usize {
        self.channel_axis().map_or(1, |axis| self.shape[axis].saturating_sub(self.metadata.extra_channels).max(1))
    }

    /// The channel of the sample at `index`.
    pub(crate) fn channel_at(&self, index: usize) -> usize {
        self.channel_axis()
            .map_or(0, |axis| index / self.shape[axis + 1..].iter().product::<usize>() % self.shape[axis])
    }

    fn channel_axis(&self) -> Option<usize> {
        self.axes.as_ref()?.find('C')
    }

    pub(crate) fn name_axes(&mut self, letters: &str) -> Result<()> {
        self.axes = Some(axes::checked(letters, &self.shape)?);
        self.metadata.may_be_colour = false;
        Ok(())
    }
}

/// A signal, picture or stack, in its own units, with what its file said about it. NaN samples are unmeasured.
#[derive(Clone, Debug)]
pub struct Image {
    pub(crate) header: Header,
    pub(crate) samples: Samples,
}

impl Image {
    pub(crate) fn new(shape: Vec<usize>, values: Vec<f32>) -> Self {
        Self { header: Header::new(shape, SampleType::F32), samples: Samples::Single(values) }
    }

    /// A copy of an array of any memory layout.
    pub fn from_array<D: Dimension>(array: ArrayView<'_, f32, D>) -> Self {
        Self::new(array.shape().to_vec(), array.iter().copied().collect())
    }

    /// A copy of a complex array of any memory layout.
    pub fn from_complex_array<D: Dimension>(array: ArrayView<'_, Complex32, D>) -> Self {
        let mut image =
            Self::new(array.shape().to_vec(), array.iter().flat_map(|value| [value.re, value.im]).collect());
        image.header.complex = true;
        image
    }

    /// Names the axes, one letter each: `Z`, `Y` and `X` are restored jointly, `C` is colour, channel or coil,
    /// `T` independent frames and `A` angle.
    pub fn with_axes(mut self, letters: &str) -> Result<Self> {
        self.header.name_axes(letters)?;
        Ok(self)
    }

    /// The length of each axis, slowest first.
    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    /// The samples; of a complex image, their magnitudes.
    pub fn to_array(&self) -> ArrayD<f32> {
        let values = self.real_values().map(|value| value as f32).collect();
        ArrayD::from_shape_vec(self.shape(), values).expect("the shape is that of the samples")
    }

    /// The samples; of a real image, with no imaginary part.
    pub fn to_complex_array(&self) -> ArrayD<Complex32> {
        let values = (0..self.shape().iter().product()).map(|index| self.parts(index).map(|part| part as f32));
        let values = values.map(|[re, im]| Complex32::new(re, im)).collect();
        ArrayD::from_shape_vec(self.shape(), values).expect("the shape is that of the samples")
    }

    /// The real and the imaginary part of a sample.
    pub(crate) fn parts(&self, index: usize) -> [f64; 2] {
        if self.header.complex {
            [self.samples.get(2 * index), self.samples.get(2 * index + 1)]
        } else {
            [self.samples.get(index), 0.0]
        }
    }

    /// The samples; of a complex image, their magnitudes.
    pub(crate) fn real_values(&self) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        (0..self.shape().iter().product()).map(|index: usize| {
            if self.header.complex {
                self.samples.get(2 * index).hypot(self.samples.get(2 * index + 1))
            } else {
                self.samples.get(index)
            }
        })
    }
}
