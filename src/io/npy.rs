//! NumPy's `.npy`: any numeric type in, floating point out.

use ndarray_npy::npy::header::{Header as NpyHeader, Layout};

use super::format::{Complex, Format, Holds, Reader, Writer};
use super::plain::{Plain, Run};
use super::raw::Endian;
use super::{Opened, Source};
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: ".npy",
    extensions: &["npy"],
    holds: Holds::Array,
    recognises: |start| start.bytes.starts_with(b"\x93NUMPY"),
    reader: Reader::Stream(open),
    writer: Writer::plain(Writer::ANY_TYPE, plan, Complex::AsGiven, Writer::BARE),
};

/// A numeric array's header is a line or two. The parser's time grows steeply with nesting, which only records have.
const LONGEST_HEADER: usize = 4096;
const MOST_BRACKETS: usize = 2;

/// The most bytes that come before the samples.
pub(super) const LONGEST_START: u64 = 12 + LONGEST_HEADER as u64;

/// What comes before the samples.
pub(super) struct Start {
    pub(super) header: Header,
    pub(super) len: u64,
    endian: Endian,
    is_fortran: bool,
}

impl Start {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        check_header_size(bytes)?;
        let mut rest = bytes;
        let npy = NpyHeader::from_reader(&mut rest)
            .map_err(|_| Error::Format("the .npy header is damaged or truncated".into()))?;
        let descriptor = npy.type_descriptor.as_string().map_or("", String::as_str);
        let Some(kind @ (.., endian)) = sample_type(descriptor) else {
            refuse!(Format, "the .npy type {} is not a plain number", npy.type_descriptor);
        };
        let header = header(npy.shape, kind)?;
        Ok(Self { header, len: (bytes.len() - rest.len()) as u64, endian, is_fortran: npy.layout.is_fortran() })
    }
}

fn header(shape: Vec<usize>, (stored, complex, _): (SampleType, bool, Endian)) -> Result<Header> {
    memory::sample_count(&shape)?;
    Ok(Header { complex, ..Header::new(shape, stored) })
}

/// That of the file that NumPy would save an array in.
#[cfg(feature = "python")]
pub(crate) fn header_of_array(shape: &[usize], descriptor: &str) -> Result<Header> {
    let Some(kind) = sample_type(descriptor) else { refuse!(Data, "the type {descriptor} is not a plain number") };
    header(shape.into(), kind)
}

pub(super) fn open(mut source: Source) -> Result<Opened> {
    let start = Start::parse(&source.bytes_at(0, source.len.min(LONGEST_START))?)?;
    let opened = Run::new(source, start.len, &start.header, start.endian)?.opened(start.header);
    if !start.is_fortran {
        return Ok(opened);
    }
    let Image { header, samples } = opened.load()?;
    Ok(Image { samples: samples.last_axis_fastest(&header.shape), header }.into())
}

fn check_header_size(start: &[u8]) -> Result<()> {
    let (length, text) = match start.get(6..) {
        Some([1, _, a, b, text @ ..]) => (u32::from_le_bytes([*a, *b, 0, 0]), text),
        Some([_, _, a, b, c, d, text @ ..]) => (u32::from_le_bytes([*a, *b, *c, *d]), text),
        _ => refuse!(Format, "the .npy header is truncated"),
    };
    let brackets = text.iter().take(length as usize).filter(|byte| b"([{".contains(byte)).count();
    if length as usize > LONGEST_HEADER || brackets > MOST_BRACKETS {
        refuse!(Format, "the .npy header is damaged, or describes records and not plain numbers");
    }
    Ok(())
}

/// The type of each real number, whether they come in complex pairs, and their byte order.
fn sample_type(descriptor: &str) -> Option<(SampleType, bool, Endian)> {
    let (order, kind) = descriptor.split_at_checked(1)?;
    let bytes: usize = kind.get(1..)?.parse().ok()?;
    let stored = match kind.as_bytes()[0] {
        b'u' | b'b' => SampleType::integer(bytes, false),
        b'i' => SampleType::integer(bytes, true),
        b'f' => SampleType::float(bytes),
        b'c' => SampleType::float(bytes / 2),
        _ => None,
    }?;
    Some((stored, kind.starts_with('c'), if order == ">" { Endian::Big } else { Endian::Little }))
}

fn plan(header: &Header) -> Result<Plain> {
    let is_stated = |stored: SampleType| header.metadata.is_type_stated && header.stored == stored;
    let (descriptor, stored) = match (header.complex, header.stored.is_wide()) {
        (false, _) if is_stated(SampleType::U8) => ("'|u1'", SampleType::U8),
        (false, _) if is_stated(SampleType::U16) => ("'<u2'", SampleType::U16),
        (false, false) => ("'<f4'", SampleType::F32),
        (false, true) => ("'<f8'", SampleType::F64),
        (true, false) => ("'<c8'", SampleType::F32),
        (true, true) => ("'<c16'", SampleType::F64),
    };
    let type_descriptor = descriptor.parse().expect("a Python string");
    let mut npy = NpyHeader { type_descriptor, layout: Layout::Standard, shape: header.shape.clone() };
    if header.metadata.lists_fastest_first {
        npy.layout = Layout::Fortran;
        npy.shape.reverse();
    }
    Ok(Plain::new(npy.to_bytes().map_err(|error| Error::Format(error.to_string()))?, stored, Endian::Little))
}
