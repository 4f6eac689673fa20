//! The directories of a TIFF, and of EXIF. The `tiff` crate reads only those with pixels of a kind that it knows.

use std::io::{Read, Seek, SeekFrom};

use crate::array::SampleType;
use crate::io::raw::Endian;

/// One field, whose value has not been read.
#[derive(Clone, Copy)]
pub(in crate::io) struct Entry {
    pub(in crate::io) tag: u16,
    /// TIFF's number for the type.
    pub(in crate::io) kind: u16,
    pub(in crate::io) count: u64,
    /// The value if it fits, and otherwise its offset.
    value: [u8; 8],
}

impl Entry {
    /// The bytes of one value, and the type of the numbers that it consists of.
    fn sizes(&self) -> Option<(usize, SampleType)> {
        Some(match self.kind {
            1 | 2 | 6 | 7 => (1, SampleType::U8),
            3 | 8 => (2, SampleType::U16),
            4 | 9 | 11 | 13 => (4, SampleType::U32),
            5 | 10 => (8, SampleType::U32),
            12 | 16..=18 => (8, SampleType::U64),
            _ => return None,
        })
    }

    /// In bytes; 0 for an unknown type.
    pub(in crate::io) fn len(&self) -> u64 {
        self.count.saturating_mul(self.sizes().map_or(0, |(size, _)| size as u64))
    }
}

#[derive(Clone)]
pub(in crate::io) struct Directory {
    pub(in crate::io) entries: Vec<Entry>,
    /// The offset of the next, or 0.
    pub(super) next: u64,
}

impl Directory {
    /// Some writers add a second description, which is not the one that counts.
    pub(super) fn find(&self, tag: u16) -> Option<Entry> {
        self.entries.iter().find(|entry| entry.tag == tag).copied()
    }
}

/// Whatever lies beyond the file's end, or is damaged, is `None`.
pub(in crate::io) struct Reader<'a, R: ?Sized> {
    source: &'a mut R,
    pub(super) len: u64,
    pub(super) endian: Endian,
    /// The bytes of an offset: 4, or 8 in a BigTIFF.
    word: usize,
    /// How many bytes may still be read. Directories that all point to one long list could otherwise fill the memory.
    allowance: u64,
}

impl<'a, R: Read + Seek + ?Sized> Reader<'a, R> {
    /// With the offset of the first directory.
    pub(in crate::io) fn new(source: &'a mut R) -> Option<(Self, u64)> {
        const READINGS: u64 = 8;
        const SHARED_BYTES: u64 = 1 << 26;
        let len = source.seek(SeekFrom::End(0)).ok()?;
        let mut reader =
            Self { source, len, endian: Endian::Little, word: 4, allowance: READINGS * len + SHARED_BYTES };
        let version = match reader.bytes_at(0, 4)?[..] {
            [b'I', b'I', version @ (42 | 43), 0] => version,
            [b'M', b'M', 0, version @ (42 | 43)] => {
                reader.endian = Endian::Big;
                version
            }
            _ => return None,
        };
        reader.word = if version == 43 { 8 } else { 4 };
        let first = reader.integer_at(reader.word as u64, reader.word)?;
        Some((reader, first))
    }

    pub(super) fn bytes_at(&mut self, offset: u64, len: u64) -> Option<Vec<u8>> {
        if offset.checked_add(len)? > self.len {
            return None;
        }
        self.allowance = self.allowance.checked_sub(len)?;
        let mut bytes = vec![0; len as usize];
        self.source.seek(SeekFrom::Start(offset)).and_then(|_| self.source.read_exact(&mut bytes)).ok()?;
        Some(bytes)
    }

    pub(super) fn integer_at(&mut self, offset: u64, len: usize) -> Option<u64> {
        self.bytes_at(offset, len as u64).map(|bytes| self.endian.integer(&bytes))
    }

    pub(in crate::io) fn directory(&mut self, offset: u64) -> Option<Directory> {
        let count_len = if self.word == 8 { 8 } else { 2 };
        let entry_len = 4 + 2 * self.word;
        let len = self.integer_at(offset, count_len)?.min(u16::MAX.into()) * entry_len as u64;
        let start = offset + count_len as u64;
        let bytes = self.bytes_at(start, len)?;
        let entries = bytes.chunks(entry_len).map(|bytes| parse_entry(bytes, self.endian, self.word)).collect();
        Some(Directory { entries, next: self.integer_at(start + len, self.word).unwrap_or(0) })
    }

    /// Where a value lies that does not fit into its entry.
    pub(super) fn offset(&self, entry: Entry) -> u64 {
        self.endian.integer(&entry.value[..self.word])
    }

    /// In the machine's byte order.
    pub(in crate::io) fn bytes(&mut self, entry: Entry) -> Option<Vec<u8>> {
        let mut bytes = if entry.len() <= self.word as u64 {
            entry.value[..entry.len() as usize].to_vec()
        } else {
            self.bytes_at(self.offset(entry), entry.len())?
        };
        self.endian.swap(&mut bytes, entry.sizes()?.1);
        Some(bytes)
    }

    /// Of a field of whole numbers.
    pub(in crate::io) fn integers(&mut self, entry: Entry) -> Option<Vec<u64>> {
        let (size, _) = entry.sizes().filter(|_| ![2, 5, 10, 11, 12].contains(&entry.kind))?;
        Some(self.bytes(entry)?.chunks(size).map(|bytes| Endian::NATIVE.integer(bytes)).collect())
    }

    /// The first of a field's numbers.
    pub(super) fn integer(&mut self, directory: &Directory, tag: u16) -> Option<u64> {
        self.integers(directory.find(tag)?)?.first().copied()
    }

    /// A positive fraction at this offset.
    pub(super) fn fraction_at(&mut self, offset: u64) -> Option<f64> {
        let (top, bottom) = (self.integer_at(offset, 4)?, self.integer_at(offset.checked_add(4)?, 4)?);
        (top > 0 && bottom > 0).then(|| top as f64 / bottom as f64)
    }

    /// Of a field that is one positive fraction.
    pub(super) fn fraction(&mut self, directory: &Directory, tag: u16) -> Option<f64> {
        let bytes = self.bytes(directory.find(tag).filter(|entry| entry.kind == 5)?)?;
        let [top, bottom] = [bytes.get(..4)?, bytes.get(4..8)?].map(|part| Endian::NATIVE.integer(part));
        (top > 0 && bottom > 0).then(|| top as f64 / bottom as f64)
    }

    /// As UTF-8, or else as Latin-1.
    pub(super) fn text(&mut self, directory: &Directory, tag: u16) -> Option<String> {
        let text = String::from_utf8(self.bytes(directory.find(tag)?)?)
            .unwrap_or_else(|error| error.as_bytes().iter().map(|&byte| char::from(byte)).collect());
        Some(text.trim_end_matches('\0').into())
    }
}

fn parse_entry(bytes: &[u8], endian: Endian, word: usize) -> Entry {
    let mut value = [0; 8];
    value[..word].copy_from_slice(&bytes[4 + word..]);
    let [tag, kind, count] = [0..2, 2..4, 4..4 + word].map(|span| endian.integer(&bytes[span]));
    Entry { tag: tag as u16, kind: kind as u16, count, value }
}
