//! MATLAB's files: version 5, with or without compression, and 7.3, which is HDF5.
//!
//! The `matfile` crate unpacks every variable at once and without a limit, and skips structures.

use std::io::{Read, Seek, SeekFrom};

use super::datasets::{self, Listed};
use super::format::{Format, Holds, Reader};
use super::hdf5::named;
use super::raw::{self, Endian};
use super::{Opened, Source};
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: "MATLAB",
    extensions: &["mat"],
    holds: Holds::Arrays,
    recognises: |start| {
        matches!(start.bytes.get(HEADER - 4..HEADER), Some([0, 1 | 2, b'I', b'M'] | [1 | 2, 0, b'M', b'I']))
    },
    reader: Reader::Stream(open),
    writer: None,
};

const HEADER: usize = 128;
/// The kinds of element that hold an array.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCTURE: u64 = 2;
const COMPLEX_FLAG: u64 = 0x800;
/// Names and lists of sides or fields are no longer than this.
const LONGEST_NOTE: u64 = 1 << 20;
const DEEPEST: usize = 8;

fn open(mut source: Source) -> Result<Opened> {
    let mark = source.bytes_at(HEADER as u64 - 4, 4)?;
    let endian = if mark[2] == b'I' { Endian::Little } else { Endian::Big };
    let wanted = source.dataset.take();
    let Image { mut header, samples } = if endian.integer(&mark[..2]) == 0x200 {
        named::of_matlab(&named::File::open(source)?, wanted.as_deref())?
    } else {
        let mut listing = Walk { endian, arrays: Vec::new(), wanted: None, found: None };
        listing.file(&mut source)?;
        let wanted = Some(datasets::choose(&listing.arrays, wanted.as_deref())?);
        let mut reading = Walk { arrays: Vec::new(), wanted, ..listing };
        reading.file(&mut source)?;
        reading.found.ok_or_else(damaged)?
    };
    header.shape.reverse();
    let samples = samples.last_axis_fastest(&header.shape);
    // MATLAB has no arrays of one axis.
    if let [1, len] | [len, 1] = header.shape[..] {
        header.shape = vec![len];
    }
    Ok(Image { header, samples }.into())
}

fn damaged() -> Error {
    Error::Format("the MATLAB file is damaged or truncated".into())
}

/// That of an array's class.
fn class_type(class: u64) -> Option<SampleType> {
    use SampleType::*;
    [F64, F32, I8, U8, I16, U16, I32, U32, I64, U64].get(class.checked_sub(6)? as usize).copied()
}

/// That of an element, which may be narrower than its array's.
fn element_type(kind: u32) -> Option<SampleType> {
    use SampleType::*;
    let kinds = [(1, I8), (2, U8), (3, I16), (4, U16), (5, I32), (6, U32), (7, F32), (9, F64), (12, I64), (13, U64)];
    kinds.into_iter().find(|known| known.0 == kind).map(|known| known.1)
}

/// Goes through the arrays of numbers, and reads the one that is `wanted`, with its axes in reverse.
struct Walk {
    endian: Endian,
    arrays: Vec<Listed>,
    wanted: Option<usize>,
    found: Option<Image>,
}

impl Walk {
    fn file(&mut self, source: &mut Source) -> Result<()> {
        let mut offset = HEADER as u64;
        while offset + 8 <= source.len && self.found.is_none() {
            source.bytes.seek(SeekFrom::Start(offset))?;
            let (kind, len) = (self.word(&mut source.bytes)?, u64::from(self.word(&mut source.bytes)?));
            offset += 8 + len;
            if offset > source.len {
                return Err(damaged());
            }
            let mut body = (&mut source.bytes).take(len);
            if kind == COMPRESSED {
                let mut stream = flate2::bufread::ZlibDecoder::new(body);
                if [self.word(&mut stream)?, self.word(&mut stream)?][0] == MATRIX {
                    self.matrix(&mut stream, None, 0)?;
                }
                // The checksum is at the end.
                if self.found.is_some() {
                    std::io::copy(&mut stream.take(u32::MAX.into()), &mut std::io::sink()).map_err(|_| damaged())?;
                }
            } else if kind == MATRIX && len > 0 {
                self.matrix(&mut body, None, 0)?;
            }
        }
        Ok(())
    }

    fn word(&self, stream: &mut dyn Read) -> Result<u32> {
        let mut bytes = [0; 4];
        stream.read_exact(&mut bytes).map_err(|_| damaged())?;
        Ok(self.endian.integer(&bytes) as u32)
    }

    /// Gives the next element to `read`, with its kind and length, and goes on to the one after it.
    fn element<T>(
        &mut self,
        stream: &mut dyn Read,
        read: impl FnOnce(&mut Self, u32, u64, &mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let first = self.word(stream)?;
        // A short one has its length beside its kind.
        let (kind, len, padded) = match u64::from(first >> 16) {
            0 => self.word(stream).map(u64::from).map(|len| (first, len, len.next_multiple_of(8)))?,
            short => (first & 0xFFFF, short, 4),
        };
        let mut body = stream.take(padded);
        let value = read(self, kind, len, &mut body)?;
        std::io::copy(&mut body, &mut std::io::sink()).map_err(|_| damaged())?;
        Ok(value)
    }

    fn note(&mut self, stream: &mut dyn Read) -> Result<Vec<u8>> {
        self.element(stream, |_, _, len, body| {
            let mut bytes = vec![0; Some(len).filter(|&len| len <= LONGEST_NOTE).ok_or_else(damaged)? as usize];
            body.read_exact(&mut bytes).map_err(|_| damaged())?;
            Ok(bytes)
        })
    }

    /// A structure's field has its `path`, and no name of its own.
    fn matrix(&mut self, stream: &mut dyn Read, path: Option<String>, depth: usize) -> Result<()> {
        let endian = self.endian;
        let flags = endian.integer(self.note(stream)?.get(..4).ok_or_else(damaged)?);
        let stored = class_type(flags & 0xFF);
        if stored.is_none() && flags & 0xFF != STRUCTURE {
            return Ok(());
        }
        let shape: Vec<usize> = self.note(stream)?.chunks(4).map(|side| endian.integer(side) as usize).collect();
        let own = self.note(stream)?;
        let name = path.unwrap_or_else(|| String::from_utf8_lossy(&own).into());
        // The workspace of functions has no name.
        if name.is_empty() || shape.contains(&0) {
            return Ok(());
        }
        let Some(stored) = stored else {
            let is_single = shape.iter().all(|&side| side == 1);
            return if is_single && depth < DEEPEST { self.fields(stream, &name, depth) } else { Ok(()) };
        };
        if self.wanted == Some(self.arrays.len()) {
            let reversed = shape.iter().rev().copied().collect();
            let header = Header { complex: flags & COMPLEX_FLAG != 0, ..Header::new(reversed, stored) };
            self.found = Some(Image { samples: self.samples(stream, &header)?, header });
        }
        self.arrays.push(Listed { name, shape });
        Ok(())
    }

    fn fields(&mut self, stream: &mut dyn Read, structure: &str, depth: usize) -> Result<()> {
        let width = self.note(stream)?;
        let width = self.endian.integer(width.get(..4).ok_or_else(damaged)?).max(1);
        for padded in self.note(stream)?.chunks(width as usize) {
            let name = String::from_utf8_lossy(padded.split(|&byte| byte == 0).next().unwrap_or_default());
            self.element(stream, |walk, _, len, body| {
                if len == 0 { Ok(()) } else { walk.matrix(body, Some(format!("{structure}.{name}")), depth + 1) }
            })?;
        }
        Ok(())
    }

    /// All real parts come first, and then all imaginary ones.
    fn samples(&mut self, stream: &mut dyn Read, header: &Header) -> Result<Samples> {
        let count = memory::sample_count(&header.shape)?;
        raw::check_room(2 * header.numbers(), header.stored)?;
        let mut parts = Samples::with_capacity(header.stored, 0);
        for _ in 0..header.numbers() / count {
            let part = self.element(stream, |walk, kind, len, body| match element_type(kind) {
                Some(stored) if len == (count * stored.bytes()) as u64 => raw::read(body, count, stored, walk.endian),
                _ => refuse!(Format, "the MATLAB file is damaged: an array does not have its {count} numbers"),
            })?;
            parts.extend(&part, 0..count);
        }
        Ok(if header.complex { parts.permuted(&[2, count], &[1, 0]) } else { parts })
    }
}
