//! The header of NIfTI-1 and of NIfTI-2, which have the same fields in other places.

use crate::array::SampleType::{self, F32, F64, I16, I32, I64, U8};
use crate::array::Samples;
use crate::io::raw::{self, Endian};

/// Its place and its type in each version. Most are the first of a list.
#[derive(Clone, Copy)]
pub(super) struct Field([(usize, SampleType); 2]);

const LENGTH: Field = Field([(0, I32), (0, I32)]);
pub(super) const SIDES: Field = Field([(40, I16), (16, I64)]);
pub(super) const TYPE: Field = Field([(70, I16), (12, I16)]);
pub(super) const BITS: Field = Field([(72, I16), (14, I16)]);
pub(super) const STEPS: Field = Field([(76, F32), (104, F64)]);
pub(super) const OFFSET: Field = Field([(108, F32), (168, I64)]);
/// And the intercept.
pub(super) const SLOPE: Field = Field([(112, F32), (176, F64)]);
pub(super) const UNITS: Field = Field([(123, U8), (500, I32)]);
/// Whether there is a quaternion, and whether there is a matrix.
pub(super) const FORMS: Field = Field([(252, I16), (344, I32)]);
/// Three of its parts, and a shift.
pub(super) const QUATERNION: Field = Field([(256, F32), (352, F64)]);
pub(super) const MATRIX: Field = Field([(280, F32), (400, F64)]);

/// Of each version: the header's length, and its mark with the place of that.
const VERSIONS: [(usize, usize, &[u8]); 2] = [(348, 344, b"n+1\0"), (540, 4, b"n+2\0\r\n\x1A\n")];
/// The bytes after the header that say whether extensions follow.
const EXTENDER: usize = 4;

pub(super) struct Fields {
    pub(super) bytes: Vec<u8>,
    pub(super) endian: Endian,
    version: usize,
}

impl Fields {
    /// `None` unless `bytes` start with the header of a single file.
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let has_mark =
            |&(len, place, mark): &(usize, usize, &[u8])| bytes.len() >= len && bytes[place..].starts_with(mark);
        let version = VERSIONS.iter().position(has_mark)?;
        let has_length = |endian: &Endian| endian.integer(&bytes[..4]) == VERSIONS[version].0 as u64;
        Some(Self { bytes: bytes.into(), endian: [Endian::Little, Endian::Big].into_iter().find(has_length)?, version })
    }

    /// Of the first version, unless a side is too long for that.
    pub(super) fn new(longest_side: usize) -> Self {
        let version = usize::from(longest_side > i16::MAX as usize);
        let (len, place, mark) = VERSIONS[version];
        let mut fields = Self { bytes: vec![0; len + EXTENDER], endian: Endian::Little, version };
        fields.bytes[place..][..mark.len()].copy_from_slice(mark);
        fields.put(LENGTH, &[len as f64]);
        fields
    }

    /// Where the samples start at the earliest.
    pub(super) fn least_offset(&self) -> usize {
        VERSIONS[self.version].0 + EXTENDER
    }

    pub(super) fn get<const N: usize>(&self, field: Field) -> [f64; N] {
        let (place, kind) = field.0[self.version];
        std::array::from_fn(|index| self.endian.number(&self.bytes, place + index * kind.bytes(), kind))
    }

    pub(super) fn put(&mut self, field: Field, values: &[f64]) {
        let (place, kind) = field.0[self.version];
        raw::write(&mut &mut self.bytes[place..], &Samples::Double(values.into()), kind, self.endian)
            .expect("the header has room for its fields");
    }
}
