//! EXIF, which is a TIFF directory wherever it is kept.
//!
//! Only fields that describe the scene, the camera or the author go through. The thumbnail is left out, as it shows
//! the picture before it was restored, and so is the maker's note, which holds previews, and offsets that break when it
//! moves. A field that is damaged is skipped: the pixels do not depend on it.

use std::io::{Cursor, Read, Seek, Write};

use tiff::TiffResult;
use tiff::encoder::{DirectoryEncoder, TiffEncoder, TiffKind};
use tiff::tags::{Tag, Type};

use super::tiff::directory::Reader;
use crate::array::metadata::{Exif, ExifField, Metadata};

const ORIENTATION: u16 = 274;
const DESCRIPTION: u16 = 270;
const SOFTWARE: u16 = 305;
const RESOLUTIONS: [u16; 2] = [282, 283];
const RESOLUTION_UNIT: u16 = 296;
const CAMERA: u16 = 34665;
const PLACE: u16 = 34853;
const INTEROPERABILITY: u16 = 40965;
/// The fields of the main directory that are not about the file's layout: description, make, model, orientation,
/// software, date, artist, host, rating, copyright, and Windows' title, comment, author, keywords and subject.
const DESCRIPTIVE: [u16; 16] = [
    DESCRIPTION,
    271,
    272,
    ORIENTATION,
    SOFTWARE,
    306,
    315,
    316,
    18246,
    18249,
    33432,
    40091,
    40092,
    40093,
    40094,
    40095,
];
/// How the descriptions of ImageJ, OME and tifffile start.
const LAYOUTS: [&[u8]; 4] = [b"ImageJ=", b"<?xml", b"<OME", b"{\"shape\""];
/// Of the camera's directory: the order of a JPEG's components, its bits for each pixel, and the maker's note.
const STALE: [u16; 3] = [37121, 37122, 37500];
/// The picture's width and height, and the place of the subject in it, which turning it makes wrong.
const SIDES: [u16; 2] = [40962, 40963];
const SUBJECT_PLACES: [u16; 2] = [37396, 41492];
/// All of EXIF fits in this many bytes of a JPEG, so a directory with more is not one to carry.
const MOST_BYTES: u64 = 1 << 16;

pub(super) const INCH: f64 = 0.0254;
pub(super) const CENTIMETRE: f64 = 0.01;

/// Fills `metadata` from the first directory of a TIFF, or of a block of EXIF. A density that it has is kept.
pub(super) fn read(source: &mut (impl Read + Seek + ?Sized), metadata: &mut Metadata) {
    let Some(mut main) = Reader::new(source).and_then(|(mut reader, first)| carried(&mut reader, first, None)) else {
        return;
    };
    let unit = match main.number(RESOLUTION_UNIT) {
        Some(3.0) => Some(CENTIMETRE),
        // These two are not in the standard, but microscopes' converters write them.
        Some(4.0) => Some(1e-3),
        Some(5.0) => Some(1e-6),
        Some(1.0) => None,
        _ => Some(INCH),
    };
    if let ([Some(x), Some(y)], Some(unit), None) = (RESOLUTIONS.map(|tag| main.number(tag)), unit, metadata.density) {
        metadata.density = Some([x, y].map(|density| density / unit));
    }
    // Converters copy a description of a TIFF's layout along with the captions.
    let is_layout =
        |field: &ExifField| field.tag == DESCRIPTION && LAYOUTS.iter().any(|start| field.bytes.starts_with(start));
    main.fields.retain(|field| !is_layout(field));
    metadata.exif = main;
}

/// Fills `metadata` from the bytes of a JPEG's segment, a PNG's chunk or a WebP's.
pub(super) fn read_block(block: &[u8], metadata: &mut Metadata) {
    read(&mut Cursor::new(block.strip_prefix(b"Exif\0\0").unwrap_or(block)), metadata);
}

pub(super) fn forget_instrument(metadata: &mut Metadata) {
    metadata.exif.fields.retain(|field| ![DESCRIPTION, SOFTWARE].contains(&field.tag));
}

/// What goes through of the directory at `offset`, which the tag `pointer` points to unless it is the main one.
fn carried(reader: &mut Reader<'_, impl Read + Seek + ?Sized>, offset: u64, pointer: Option<u16>) -> Option<Exif> {
    let mut directory = Exif::default();
    let mut room = MOST_BYTES;
    let mut followed = Vec::new();
    for entry in reader.directory(offset)?.entries {
        let tag = entry.tag;
        let is_pointer = matches!((pointer, tag), (None, CAMERA | PLACE) | (Some(CAMERA), INTEROPERABILITY));
        let is_wanted = match pointer {
            None => DESCRIPTIVE.contains(&tag) || RESOLUTIONS.contains(&tag) || tag == RESOLUTION_UNIT,
            Some(_) => !STALE.contains(&tag),
        };
        if is_pointer && entry.count == 1 && !followed.contains(&tag) {
            followed.push(tag);
            let inner = reader.integers(entry).and_then(|offsets| carried(reader, offsets[0], Some(tag)));
            directory.directories.extend(inner.filter(|inner| !inner.fields.is_empty()).map(|inner| (tag, inner)));
        } else if !is_pointer && is_wanted && (1..=room).contains(&entry.len()) && entry.kind <= LAST_PLAIN_KIND {
            room -= entry.len();
            directory.fields.extend(reader.bytes(entry).map(|bytes| ExifField { tag, kind: entry.kind, bytes }));
        }
    }
    Some(directory)
}

/// The types after this one are offsets, or only for BigTIFF.
const LAST_PLAIN_KIND: u16 = 12;

impl Exif {
    /// A density alone is no EXIF: each format has a place of its own for that.
    fn is_empty(&self) -> bool {
        self.directories.is_empty() && self.fields.iter().all(|field| !DESCRIPTIVE.contains(&field.tag))
    }

    /// The value of a field that is one short or one positive fraction.
    fn number(&self, tag: u16) -> Option<f64> {
        let field = self.fields.iter().find(|field| field.tag == tag)?;
        match (field.kind, field.bytes.as_chunks::<4>().0, &field.bytes[..]) {
            (3, _, &[first, second]) => Some(u16::from_ne_bytes([first, second]).into()),
            (5, &[top, bottom], _) => Some(f64::from(u32::from_ne_bytes(top)) / f64::from(u32::from_ne_bytes(bottom)))
                .filter(|value| value.is_normal()),
            _ => None,
        }
    }

    fn swap(&mut self, tags: [u16; 2]) {
        for field in self.fields.iter_mut().filter(|field| tags.contains(&field.tag)) {
            field.tag = tags[usize::from(field.tag == tags[0])];
        }
    }

    /// Writes the directories that the main one points to, and returns each one's tag and offset.
    pub(super) fn write_directories<W: Write + Seek, K: TiffKind>(
        &self,
        encoder: &mut TiffEncoder<W, K>,
    ) -> TiffResult<Vec<(u16, K::OffsetType)>> {
        let mut pointers = Vec::new();
        for (tag, inner) in &self.directories {
            let inner_pointers = inner.write_directories(encoder)?;
            let mut directory = encoder.extra_directory()?;
            inner.write_fields(&mut directory, inner_pointers)?;
            pointers.push((*tag, directory.finish_with_offsets()?.offset));
        }
        Ok(pointers)
    }

    pub(super) fn write_fields<W: Write + Seek, K: TiffKind>(
        &self,
        directory: &mut DirectoryEncoder<'_, W, K>,
        pointers: Vec<(u16, K::OffsetType)>,
    ) -> TiffResult<()> {
        for ExifField { tag, kind, bytes } in &self.fields {
            write_bytes(directory, *tag, Type::from_u16(*kind).unwrap_or(Type::UNDEFINED), bytes)?;
        }
        pointers.into_iter().try_for_each(|(tag, offset)| directory.write_tag(Tag::from_u16_exhaustive(tag), offset))
    }

    /// As a JPEG or a PNG holds it; `None` if there is nothing.
    pub(super) fn block(&self) -> Option<Vec<u8>> {
        let write = || {
            let mut bytes = Cursor::new(Vec::new());
            let mut encoder = TiffEncoder::new(&mut bytes)?;
            let pointers = self.write_directories(&mut encoder)?;
            let mut directory = encoder.image_directory()?;
            self.write_fields(&mut directory, pointers)?;
            directory.finish()?;
            TiffResult::Ok(bytes.into_inner())
        };
        if self.is_empty() { None } else { write().ok() }
    }
}

pub(super) fn write_bytes<W: Write + Seek, K: TiffKind>(
    directory: &mut DirectoryEncoder<'_, W, K>,
    tag: u16,
    kind: Type,
    bytes: &[u8],
) -> TiffResult<()> {
    let entry = directory.write_entry_bytes(kind, bytes)?;
    directory.extend_from(&[(Tag::from_u16_exhaustive(tag), entry)].into_iter().collect());
    // The next value is to start at an even offset.
    if bytes.len() > size_of::<K::OffsetType>() && !bytes.len().is_multiple_of(2) {
        directory.write_data(0u8)?;
    }
    Ok(())
}

/// How the pixels are to be turned for display: EXIF's number, from 1 to 8.
pub(super) fn orientation(metadata: &Metadata) -> u8 {
    metadata.exif.number(ORIENTATION).filter(|number| (1.0..=8.0).contains(number)).map_or(1, |number| number as u8)
}

/// Makes `metadata` that of the picture once its pixels have been turned as it said.
pub(super) fn set_upright(metadata: &mut Metadata) {
    let turn = orientation(metadata);
    if turn == 1 {
        return;
    }
    let swaps_sides = turn > 4;
    for field in metadata.exif.fields.iter_mut().filter(|field| field.tag == ORIENTATION) {
        field.bytes = 1u16.to_ne_bytes().into();
    }
    for (_, camera) in metadata.exif.directories.iter_mut().filter(|(tag, _)| *tag == CAMERA) {
        camera.fields.retain(|field| !SUBJECT_PLACES.contains(&field.tag));
        if swaps_sides {
            camera.swap(SIDES);
        }
    }
    if swaps_sides {
        metadata.exif.swap(RESOLUTIONS);
        metadata.density.iter_mut().for_each(|density| density.reverse());
    }
    if let Some(xmp) = &mut metadata.xmp {
        *xmp = super::xmp::upright(xmp, swaps_sides);
    }
}
