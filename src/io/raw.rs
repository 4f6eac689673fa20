//! Runs of plain binary samples, which most formats come down to.

use std::io::{self, Read, Write};

use half::f16;

use crate::array::{SampleType, Samples};
use crate::error::{Error, Result};
use crate::memory;

/// Samples converted at a time: few enough to stay in the cache.
const CHUNK: usize = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Endian {
    Little,
    Big,
}

impl Endian {
    pub(super) const NATIVE: Self = if cfg!(target_endian = "little") { Self::Little } else { Self::Big };

    /// An unsigned one of up to eight bytes.
    pub(super) fn integer(self, bytes: &[u8]) -> u64 {
        let add = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        if self == Self::Big { bytes.iter().fold(0, add) } else { bytes.iter().rev().fold(0, add) }
    }

    /// The number of this type that `bytes` have at a `place`; NaN beyond their end.
    pub(super) fn number(self, bytes: &[u8], place: usize, stored: SampleType) -> f64 {
        let one = bytes.get(place..).and_then(|mut rest| read(&mut rest, 1, stored, self).ok());
        one.map_or(f64::NAN, |one| one.get(0))
    }

    /// Swaps between this byte order and the machine's.
    pub(super) fn swap(self, bytes: &mut [u8], stored: SampleType) {
        match stored.bytes() {
            _ if self == Self::NATIVE => {}
            2 => bytes.as_chunks_mut::<2>().0.iter_mut().for_each(|sample| sample.reverse()),
            4 => bytes.as_chunks_mut::<4>().0.iter_mut().for_each(|sample| sample.reverse()),
            8 => bytes.as_chunks_mut::<8>().0.iter_mut().for_each(|sample| sample.reverse()),
            _ => {}
        }
    }
}

/// Refuses `count` samples if they and one working copy would not fit in memory.
pub(super) fn check_room(count: usize, stored: SampleType) -> Result<()> {
    memory::check(count as u64 * if stored.is_wide() { 12 } else { 8 }, "reading this image")
}

pub(super) fn read(source: &mut dyn Read, count: usize, stored: SampleType, endian: Endian) -> Result<Samples> {
    check_room(count, stored)?;
    let mut reader = Reader { source, count, stored, endian };
    let samples = match stored {
        SampleType::U8 => reader.convert(|[byte]| f32::from(byte)).map(Samples::Single),
        SampleType::I8 => reader.convert(|bytes| f32::from(i8::from_ne_bytes(bytes))).map(Samples::Single),
        SampleType::U16 => reader.convert(|bytes| f32::from(u16::from_ne_bytes(bytes))).map(Samples::Single),
        SampleType::I16 => reader.convert(|bytes| f32::from(i16::from_ne_bytes(bytes))).map(Samples::Single),
        SampleType::F16 => reader.convert(|bytes| f32::from(f16::from_ne_bytes(bytes))).map(Samples::Single),
        SampleType::U32 => reader.convert(|bytes| f64::from(u32::from_ne_bytes(bytes))).map(Samples::Double),
        SampleType::I32 => reader.convert(|bytes| f64::from(i32::from_ne_bytes(bytes))).map(Samples::Double),
        SampleType::U64 => reader.convert(|bytes| u64::from_ne_bytes(bytes) as f64).map(Samples::Double),
        SampleType::I64 => reader.convert(|bytes| i64::from_ne_bytes(bytes) as f64).map(Samples::Double),
        SampleType::F32 => reader.copy().map(Samples::Single),
        SampleType::F64 => reader.copy().map(Samples::Double),
    };
    samples.map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => Error::Format("the file is truncated".into()),
        _ => error.into(),
    })
}

struct Reader<'a> {
    source: &'a mut dyn Read,
    count: usize,
    stored: SampleType,
    endian: Endian,
}

impl Reader<'_> {
    fn copy<T: bytemuck::Pod>(&mut self) -> io::Result<Vec<T>> {
        let mut values = bytemuck::zeroed_vec(self.count);
        self.source.read_exact(bytemuck::cast_slice_mut(&mut values))?;
        self.endian.swap(bytemuck::cast_slice_mut(&mut values), self.stored);
        Ok(values)
    }

    fn convert<T, const N: usize>(&mut self, value: impl Fn([u8; N]) -> T) -> io::Result<Vec<T>> {
        let mut values = Vec::with_capacity(self.count);
        let mut buffer = vec![[0; N]; CHUNK.min(self.count)];
        while values.len() < self.count {
            let chunk = &mut buffer[..CHUNK.min(self.count - values.len())];
            self.source.read_exact(chunk.as_flattened_mut())?;
            self.endian.swap(chunk.as_flattened_mut(), self.stored);
            values.extend(chunk.iter().map(|&bytes| value(bytes)));
        }
        Ok(values)
    }
}

/// Writes samples as `stored`. Integers are rounded and clipped, and NaN becomes 0. Returns how many were clipped.
pub(super) fn write(out: &mut dyn Write, samples: &Samples, stored: SampleType, endian: Endian) -> io::Result<usize> {
    let mut writer = Writer { out, samples, stored, endian };
    match (stored, samples) {
        (SampleType::F32, Samples::Single(values)) if endian == Endian::NATIVE => {
            writer.out.write_all(bytemuck::cast_slice(values)).map(|()| 0)
        }
        (SampleType::U8, _) => writer.convert(|value| [value as u8]),
        (SampleType::I8, _) => writer.convert(|value| (value as i8).to_ne_bytes()),
        (SampleType::U16, _) => writer.convert(|value| (value as u16).to_ne_bytes()),
        (SampleType::I16, _) => writer.convert(|value| (value as i16).to_ne_bytes()),
        (SampleType::U32, _) => writer.convert(|value| (value as u32).to_ne_bytes()),
        (SampleType::I32, _) => writer.convert(|value| (value as i32).to_ne_bytes()),
        (SampleType::U64, _) => writer.convert(|value| (value as u64).to_ne_bytes()),
        (SampleType::I64, _) => writer.convert(|value| (value as i64).to_ne_bytes()),
        (SampleType::F16, _) => writer.convert(|value| f16::from_f64(value).to_ne_bytes()),
        (SampleType::F32, _) => writer.convert(|value| (value as f32).to_ne_bytes()),
        (SampleType::F64, _) => writer.convert(f64::to_ne_bytes),
    }
}

struct Writer<'a> {
    out: &'a mut dyn Write,
    samples: &'a Samples,
    stored: SampleType,
    endian: Endian,
}

impl Writer<'_> {
    fn convert<const N: usize>(&mut self, bytes: impl Fn(f64) -> [u8; N] + Copy) -> io::Result<usize> {
        let range =
            self.stored.range().or((self.stored == SampleType::F32).then_some((f32::MIN.into(), f32::MAX.into())));
        let rounds = self.stored.range().is_some();
        let (mut buffer, mut clipped) = (vec![[0; N]; CHUNK.min(self.samples.len())], 0);
        for start in (0..self.samples.len()).step_by(CHUNK) {
            let chunk = &mut buffer[..CHUNK.min(self.samples.len() - start)];
            clipped += match self.samples {
                Samples::Single(values) => convert_chunk(&values[start..], range, rounds, bytes, chunk),
                Samples::Double(values) => convert_chunk(&values[start..], range, rounds, bytes, chunk),
            };
            self.endian.swap(chunk.as_flattened_mut(), self.stored);
            self.out.write_all(chunk.as_flattened())?;
        }
        Ok(clipped)
    }
}

#[multiversion::multiversion(targets = "simd")]
fn convert_chunk<T: Copy + Into<f64>, F: Fn(f64) -> [u8; N], const N: usize>(
    values: &[T],
    range: Option<(f64, f64)>,
    rounds: bool,
    bytes: F,
    out: &mut [[u8; N]],
) -> usize {
    let mut clipped = 0;
    for (out, &value) in out.iter_mut().zip(values) {
        let mut value: f64 = value.into();
        if let Some((low, high)) = range {
            value = if rounds { value.round_ties_even() } else { value };
            clipped += usize::from(value < low || value > high);
            value = value.clamp(low, high);
        }
        *out = bytes(value);
    }
    clipped
}
