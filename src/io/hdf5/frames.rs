//! A stack of frames in a dataset, of which only the wanted rows are read.

use std::ops::Range;

use hdf5_reader::{Dataset, Datatype, H5Type, SliceInfo, SliceInfoElem};

use super::{damaged, number_type, shape_of};
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::Result;
use crate::io::{Content, Opened, raw};
use crate::memory;

pub(super) struct Frames {
    dataset: Dataset,
    stored: SampleType,
    /// The height and the width of each.
    sides: [usize; 2],
    /// Those that are used, in order.
    pub(super) numbers: Vec<usize>,
}

impl Frames {
    /// `None` unless the dataset has three axes of numbers that can be read in parts.
    pub(super) fn of(dataset: Dataset) -> Result<Option<Self>> {
        let shape = shape_of(&dataset);
        let stored = number_type(dataset.dtype()).map(|(stored, _)| stored).filter(|&stored| {
            stored != SampleType::F16 && !shape.contains(&0) && !matches!(dataset.dtype(), Datatype::Enum { .. })
        });
        let (Some(stored), &[count, height, width]) = (stored, &shape[..]) else { return Ok(None) };
        memory::sample_count(&shape)?;
        memory::check(8 * count as u64, "listing these frames")?;
        Ok(Some(Self { dataset, stored, sides: [height, width], numbers: (0..count).collect() }))
    }

    pub(super) fn opened(self) -> Opened {
        let header = Header::new(vec![self.numbers.len(), self.sides[0], self.sides[1]], self.stored);
        Opened { header, content: Box::new(self) }
    }

    /// Of the finite values of these frames; `None` if there are no frames.
    pub(super) fn mean(&self, numbers: &[usize]) -> Result<Option<Image>> {
        let [height, width] = self.sides;
        raw::check_room(2 * height * width, SampleType::F32)?;
        let (mut means, mut counts) = (vec![f32::NAN; height * width], vec![0u32; height * width]);
        for &number in numbers {
            for ((mean, count), value) in means.iter_mut().zip(&mut counts).zip(self.rows(&[number], 0..height)?.iter())
            {
                if value.is_finite() {
                    *count += 1;
                    *mean = if *count == 1 { value as f32 } else { *mean + (value as f32 - *mean) / *count as f32 };
                }
            }
        }
        Ok((!numbers.is_empty()).then(|| Image::new(vec![1, height, width], means)))
    }

    fn rows(&self, numbers: &[usize], rows: Range<usize>) -> Result<Samples> {
        raw::check_room(numbers.len() * rows.len() * self.sides[1], self.stored)?;
        let mut samples = Samples::with_capacity(self.stored, 0);
        for run in numbers.chunk_by(|a, b| a + 1 == *b) {
            let ranges = [run[0]..run[0] + run.len(), rows.clone(), 0..self.sides[1]];
            let slice = |range: Range<usize>| SliceInfoElem::Slice {
                start: range.start as u64,
                end: range.end as u64,
                step: 1,
            };
            let part = SliceInfo { selections: ranges.map(slice).into() };
            samples.append(match self.stored {
                SampleType::U8 => Samples::Single(self.converted(&part, |value: u8| value.into())?),
                SampleType::I8 => Samples::Single(self.converted(&part, |value: i8| value.into())?),
                SampleType::U16 => Samples::Single(self.converted(&part, |value: u16| value.into())?),
                SampleType::I16 => Samples::Single(self.converted(&part, |value: i16| value.into())?),
                SampleType::F16 | SampleType::F32 => Samples::Single(self.converted(&part, |value: f32| value)?),
                SampleType::U32 => Samples::Double(self.converted(&part, |value: u32| value.into())?),
                SampleType::I32 => Samples::Double(self.converted(&part, |value: i32| value.into())?),
                SampleType::U64 => Samples::Double(self.converted(&part, |value: u64| value as f64)?),
                SampleType::I64 => Samples::Double(self.converted(&part, |value: i64| value as f64)?),
                SampleType::F64 => Samples::Double(self.converted(&part, |value: f64| value)?),
            });
        }
        Ok(samples)
    }

    fn converted<T: H5Type + Copy, V>(&self, part: &SliceInfo, convert: impl Fn(T) -> V) -> Result<Vec<V>> {
        Ok(self.dataset.read_slice::<T>(part).map_err(damaged)?.iter().map(|&value| convert(value)).collect())
    }
}

impl Content for Frames {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        let len = self.sides[0] * self.sides[1];
        let whole = self.rows(&self.numbers[span.start / len..span.end.div_ceil(len)], 0..self.sides[0])?;
        let first = span.start % len;
        Ok(if whole.len() == span.len() { whole } else { whole.pick(first..first + span.len(), span.len()) })
    }

    fn read_along(&mut self, axis: usize, range: Range<usize>) -> Option<Result<Samples>> {
        (axis == 1).then(|| self.rows(&self.numbers, range))
    }
}
