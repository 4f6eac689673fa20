//! The elements of a DICOM file, as far as they describe its pixels.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use dicom_core::value::PrimitiveValue;
use dicom_core::{Tag, VR};
use dicom_encoding::transfer_syntax::{AdapterFreeTransferSyntax, Codec, Endianness};
use dicom_parser::dataset::LazyDataToken;
use dicom_parser::dataset::lazy_read::LazyDataSetReader;

use crate::error::{Error, Result, refuse};
use crate::io::raw::Endian;
use crate::memory;

pub(super) const PREAMBLE: usize = 132;
const TRANSFER_SYNTAX: Tag = Tag(0x0002, 0x0010);
const PIXELS: [Tag; 3] = [Tag(0x7FE0, 0x0010), Tag(0x7FE0, 0x0008), Tag(0x7FE0, 0x0009)];
/// The sequences that describe an enhanced image's frames: all at once, and each.
const FUNCTIONAL_GROUPS: [Tag; 2] = [Tag(0x5200, 0x9229), Tag(0x5200, 0x9230)];
pub(super) const MODALITY_TABLE: Tag = Tag(0x0028, 0x3000);
/// The groups of the file, the acquisition, the place and the pixels.
const GROUPS: [u16; 4] = [0x0002, 0x0018, 0x0020, 0x0028];
const UID_ROOT: &str = "1.2.840.10008.1.2";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coding {
    Plain(Endian),
    Runs,
    Jpeg,
}

#[derive(Default)]
pub(super) struct Elements {
    /// One value of each, or one for each frame.
    values: BTreeMap<Tag, Vec<PrimitiveValue>>,
    /// As the file has them: whole, or a table of offsets and then fragments.
    pub(super) pixels: Vec<Vec<u8>>,
    pub(super) are_floats: bool,
    /// Whether they are stored two bytes at a time, also if each has only one.
    pub(super) are_words: bool,
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::Format(format!("the DICOM file is damaged or truncated: {error}"))
}

impl Elements {
    pub(super) fn read(file: &[u8]) -> Result<(Self, Coding)> {
        // The first element gives the length of the others that describe the file.
        let start = PREAMBLE + 12;
        let split = file
            .get(start - 4..start)
            .and_then(|len| file[start..].split_at_checked(Endian::Little.integer(len) as usize));
        let (about_file, mut rest) = split.ok_or_else(|| damaged("its first group is cut short"))?;
        let mut elements = Self::default();
        elements.add(about_file, Endianness::Little, true)?;
        let syntax = elements.text(TRANSFER_SYNTAX).unwrap_or_default();
        let kind = syntax.strip_prefix(UID_ROOT).unwrap_or("?");
        let coding = match kind {
            "" | ".1" | ".1.99" => Coding::Plain(Endian::Little),
            ".2" => Coding::Plain(Endian::Big),
            ".5" => Coding::Runs,
            ".4.50" | ".4.51" | ".4.57" | ".4.70" => Coding::Jpeg,
            _ => refuse!(
                Format,
                "DICOM's transfer syntax {} is not read, as JPEG 2000 and JPEG-LS are not; GDCM converts it: gdcmconv -w IN out.dcm",
                syntax.escape_debug()
            ),
        };
        let mut unpacked = Vec::new();
        if kind == ".1.99" {
            let most = memory::available() / 4;
            let len =
                flate2::bufread::DeflateDecoder::new(rest).take(most).read_to_end(&mut unpacked).map_err(damaged)?;
            memory::check(4 * (len as u64 + 1), "unpacking this file")?;
            rest = &unpacked;
        }
        elements.add(rest, if kind == ".2" { Endianness::Big } else { Endianness::Little }, !kind.is_empty())?;
        Ok((elements, coding))
    }

    /// The crate makes room for a value by its stated length, so that is checked first.
    fn add(&mut self, bytes: &[u8], order: Endianness, has_types: bool) -> Result<()> {
        let syntax = AdapterFreeTransferSyntax::new("", "", order, has_types, Codec::None).erased();
        let mut reader = LazyDataSetReader::new_with_ts(Cursor::new(bytes), &syntax).map_err(damaged)?;
        let mut sequences: Vec<Tag> = Vec::new();
        while let Some(token) = reader.advance() {
            let token = token.map_err(damaged)?;
            let is_in_words = matches!(&token, LazyDataToken::LazyValue { header, .. } if header.vr == VR::OW);
            let (tag, len) = match &token {
                LazyDataToken::LazyValue { header, .. } => (header.tag, header.len.0),
                LazyDataToken::LazyItemValue { len, .. } => (PIXELS[0], *len),
                other => {
                    self.follow(other, &mut sequences);
                    continue;
                }
            };
            if len as usize > bytes.len() {
                return Err(damaged(format!("the element {tag} is longer than the file")));
            }
            // An icon has pixels too.
            if PIXELS.contains(&tag) && sequences.first().is_none_or(|outer| PIXELS.contains(outer)) {
                self.are_floats = tag != PIXELS[0];
                self.are_words = is_in_words;
                if sequences.is_empty() || self.pixels.is_empty() {
                    self.pixels.push(Vec::new());
                }
                let last = self.pixels.len() - 1;
                token.read_value_into(&mut self.pixels[last]).map_err(damaged)?;
                if self.pixels[last].len() < len as usize {
                    return Err(damaged("its pixels are cut short"));
                }
            } else if GROUPS.contains(&tag.group())
                && sequences.first().is_none_or(|outer| FUNCTIONAL_GROUPS.contains(outer))
            {
                self.values.entry(tag).or_default().push(token.into_value().map_err(damaged)?);
            } else {
                token.skip().map_err(damaged)?;
            }
        }
        Ok(())
    }

    /// Keeps track of the `sequences` that the next value lies in.
    fn follow<D>(&mut self, token: &LazyDataToken<D>, sequences: &mut Vec<Tag>) {
        match token {
            LazyDataToken::SequenceStart { tag, .. } => {
                if *tag == MODALITY_TABLE {
                    self.values.entry(*tag).or_default();
                }
                sequences.push(*tag);
            }
            LazyDataToken::PixelSequenceStart => sequences.push(PIXELS[0]),
            LazyDataToken::ItemStart { .. } if sequences[..] == PIXELS[..1] => self.pixels.push(Vec::new()),
            LazyDataToken::SequenceEnd => _ = sequences.pop(),
            _ => {}
        }
    }

    pub(super) fn has(&self, tag: Tag) -> bool {
        self.values.contains_key(&tag)
    }

    pub(super) fn text(&self, tag: Tag) -> Option<String> {
        Some(self.values.get(&tag)?.first()?.to_str().trim_matches(['\0', ' ']).into())
    }

    /// Those of this frame, or those that all frames share.
    pub(super) fn numbers<const N: usize>(&self, tag: Tag, frame: usize) -> Option<[f64; N]> {
        let all = self.values.get(&tag)?;
        let numbers = all.get(frame).or(all.first())?.to_multi_float64().ok()?;
        numbers.first_chunk().copied().filter(|numbers| numbers.iter().all(|number| number.is_finite()))
    }

    pub(super) fn number(&self, tag: Tag, frame: usize) -> Option<f64> {
        self.numbers(tag, frame).map(|[number]| number)
    }
}
