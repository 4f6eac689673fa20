//! Writes uncompressed TIFF: the directories, and then all pixels in one run, as ImageJ needs.

use std::io::Cursor;

use tiff::TiffResult;
use tiff::encoder::{DirectoryEncoder, Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{PhotometricInterpretation, Tag, Type};

use super::imagej::blocks;
use super::{XMP, geography, imagej, ome};
use crate::array::metadata::{Metadata, TiffNotes, Voxel, microns_in};
use crate::array::{Header, SampleType, axes};
use crate::error::{Error, Result, refuse};
use crate::io::Format;
use crate::io::exif::{self, CENTIMETRE};
use crate::io::meaning::Meaning;
use crate::io::plain::Plain;
use crate::io::raw::Endian;

/// Aligned pixels can be mapped into memory.
const PIXEL_ALIGNMENT: usize = 16;
/// More than the bytes of one directory, without the first one's description and metadata.
const DIRECTORY_BYTES: u64 = 2000;

/// A pixel of between these sizes, in its unit, has a resolution that a fraction of 31 bits holds well.
const SIZES: std::ops::Range<f64> = 1e-6..1e6;

/// Whose description the first page has.
#[derive(Clone, Copy, PartialEq)]
enum Flavour {
    Plain,
    ImageJ,
    Ome,
}

/// An image as pages.
struct Layout {
    /// Frames, slices and channels.
    stack: [usize; 3],
    /// Height, width and interleaved samples.
    page: [usize; 3],
    /// The image's axes in the file's order.
    order: Vec<usize>,
    stored: SampleType,
    flavour: Flavour,
    /// Those of the input that are true of the result.
    notes: TiffNotes,
}

impl Layout {
    fn new(header: &Header, asks_ome: bool) -> Result<Self> {
        let mut letters = axes::of_image(header)?;
        if letters.contains('A') {
            // A stack of sinograms is a stack of projections.
            letters = "ZYX"[3usize.saturating_sub(letters.len())..].into();
        }
        if letters.len() != header.shape.len() {
            refuse!(Format, "a TIFF cannot hold these samples; write .npy");
        }
        // Echoes, slices and repetitions all become ImageJ's frames.
        let axes_of = |letter: char| letters.match_indices(letter).map(|(axis, _)| axis);
        let side = |letter: char| axes_of(letter).map(|axis| header.shape[axis]).product::<usize>();
        let metadata = &header.metadata;
        let mut notes = metadata.tiff.as_deref().cloned().unwrap_or_default();
        let is_pixel = side('C') == 3 || metadata.extra_channels > 0 || notes.colours_before_bands.is_some();
        let interleaved = letters.ends_with('C') && is_pixel;
        let order = if interleaved { "TZYXC" } else { "TZCYX" }.chars().flat_map(axes_of).collect();
        let (apart, together) = if interleaved { (1, side('C')) } else { (side('C'), 1) };
        if side('Y').max(side('X')) > u32::MAX as usize || together > usize::from(u16::MAX) {
            refuse!(Format, "the shape {:?} is too long for a TIFF; write .npy", header.shape);
        }
        let (stack, page) = ([side('T'), side('Z'), apart], [side('Y'), side('X'), together]);
        let is_ome = asks_ome || notes.ome_xml.is_some();
        if notes.sides[..] != [stack, page].concat() {
            notes = TiffNotes { imagej_keys: Vec::new(), imagej_blocks: Vec::new(), ome_xml: None, ..notes };
        }
        let stored = match header.stored {
            SampleType::F16 => SampleType::F32,
            // ImageJ takes signed bytes for unsigned ones.
            SampleType::I8 if metadata.tiff.is_none() => SampleType::I16,
            other => other,
        };
        let mut layout = Self { stack, page, order, stored, flavour: Flavour::Plain, notes };
        if is_ome || layout.needs_description(metadata) {
            layout.flavour = if is_ome || !layout.suits_imagej() { Flavour::Ome } else { Flavour::ImageJ };
        }
        // OME has no integers of 64 bits. ImageJ's description at least keeps their axes for other readers.
        if layout.flavour == Flavour::Ome && ome::writer::type_name(stored).is_none() {
            if is_ome {
                layout.stored = SampleType::F64;
            } else {
                layout.flavour = Flavour::ImageJ;
            }
        }
        Ok(layout)
    }

    fn needs_description(&self, metadata: &Metadata) -> bool {
        let notes = &self.notes;
        let is_for_imagej = notes.is_inverted || notes.table.is_some() || metadata.calibration.is_some();
        let has_own = !notes.imagej_blocks.is_empty() || !notes.imagej_keys.is_empty();
        let is_named = metadata.labels.iter().any(|label| label.name.is_some());
        self.pages() > 1 || metadata.voxel.is_some() || is_named || ((is_for_imagej || has_own) && self.suits_imagej())
    }

    /// Whether ImageJ opens it under a description of its own.
    fn suits_imagej(&self) -> bool {
        match (self.page[2], self.stored) {
            (1, stored) => stored.bytes() < 8 && stored != SampleType::I8,
            (3 | 4, SampleType::U8) => true,
            (3, SampleType::U16) => self.pages() == 1,
            _ => false,
        }
    }

    /// The size of a pixel as the resolution fields will have it. Only ImageJ's description has other units than cm.
    fn voxel(&self, metadata: &Metadata) -> Option<Voxel> {
        let in_unit = |voxel: &Voxel, unit: &str| {
            let factor = microns_in(&voxel.unit)? / microns_in(unit)?;
            Some(Voxel { size: voxel.size.map(|size| size.map(|size| size * factor)), unit: unit.into() })
        };
        let of_density = |[x, y]: [f64; 2]| Voxel {
            size: [None, Some(y), Some(x)].map(|own| own.map(|own| 1.0 / (own * CENTIMETRE))),
            unit: "cm".into(),
        };
        let printed = metadata.density.map(of_density);
        let Some(voxel) = &metadata.voxel else { return printed };
        if self.flavour != Flavour::ImageJ {
            return in_unit(voxel, "cm").or(printed);
        }
        let others = ["nm", "micron", "mm", "m", "km"].into_iter().filter_map(|unit| in_unit(voxel, unit));
        let fits = |voxel: &Voxel| voxel.size[2].is_none_or(|size| SIZES.contains(&size));
        [voxel.clone()].into_iter().chain(others).find(fits).or(Some(voxel.clone()))
    }

    fn pages(&self) -> u64 {
        self.stack.iter().product::<usize>() as u64
    }

    fn page_bytes(&self) -> u64 {
        (self.page.iter().product::<usize>() * self.stored.bytes()) as u64
    }
}

/// Whether the image has 64 bits, which ImageJ cannot open, and did not come from a TIFF that had them.
pub(in crate::io) fn prefers_single(header: &Header, format: &Format) -> bool {
    std::ptr::eq(format, &super::FORMAT) && header.stored.bytes() == 8 && header.metadata.tiff.is_none()
}

pub(super) fn keeps(header: &Header, asks_ome: bool, meaning: Meaning) -> bool {
    let is_imagej = || Layout::new(header, asks_ome).is_ok_and(|layout| layout.flavour == Flavour::ImageJ);
    match meaning {
        Meaning::Sky | Meaning::Affine => false,
        Meaning::Calibration => is_imagej(),
        Meaning::VoxelSize => {
            is_imagej() || header.metadata.voxel.as_ref().is_some_and(|voxel| microns_in(&voxel.unit).is_some())
        }
        _ => true,
    }
}

pub(super) fn plan(header: &Header, asks_ome: bool) -> Result<Plain> {
    let layout = Layout::new(header, asks_ome)?;
    let failed = |error| Error::Format(format!("cannot encode a TIFF: {error}"));
    let first_len = directories::<TiffKindBig>(header, &layout, 1, 0).map_err(failed)?.len() as u64;
    let is_big = (layout.page_bytes() + DIRECTORY_BYTES) * layout.pages() + first_len > u64::from(u32::MAX);
    // ImageJ reads no BigTIFF. It lets the planes of a large stack follow the first, without directories.
    let is_one_run = is_big && layout.flavour == Flavour::ImageJ && layout.page_bytes() < i32::MAX as u64;
    let write = if is_big && !is_one_run { directories::<TiffKindBig> } else { directories::<TiffKindStandard> };
    let count = if is_one_run { 1 } else { layout.pages() };
    // The directories hold the pixels' offsets, and their own length does not depend on those.
    let pixels_offset = write(header, &layout, count, 0).map_err(failed)?.len().next_multiple_of(PIXEL_ALIGNMENT);
    let mut preamble = write(header, &layout, count, pixels_offset as u64).map_err(failed)?;
    preamble.resize(pixels_offset, 0);
    Ok(Plain { order: layout.order, ..Plain::new(preamble, layout.stored, Endian::NATIVE) })
}

type Fields<'a, 'b, K> = DirectoryEncoder<'a, &'b mut Cursor<Vec<u8>>, K>;

fn directories<K: TiffKind>(header: &Header, layout: &Layout, count: u64, pixels_offset: u64) -> TiffResult<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::<_, K>::new_generic(&mut bytes)?;
    let metadata = &header.metadata;
    let mut pointers = Some(metadata.exif.write_directories(&mut encoder)?);
    for page in 0..count {
        let mut directory = encoder.image_directory()?;
        if let Some(pointers) = pointers.take() {
            metadata.exif.write_fields(&mut directory, pointers)?;
            describe_image(metadata, layout, &mut directory)?;
        } else if exif::orientation(metadata) != 1 {
            directory.write_tag(Tag::Orientation, u16::from(exif::orientation(metadata)))?;
        }
        describe_page(metadata, layout, &mut directory)?;
        directory.write_tag(Tag::StripOffsets, K::convert_offset(pixels_offset + page * layout.page_bytes())?)?;
        directory.write_tag(Tag::StripByteCounts, K::convert_offset(layout.page_bytes())?)?;
        directory.finish()?;
    }
    Ok(bytes.into_inner())
}

/// What only the first page has.
fn describe_image<K: TiffKind>(
    metadata: &Metadata,
    layout: &Layout,
    directory: &mut Fields<'_, '_, K>,
) -> TiffResult<()> {
    let notes = &layout.notes;
    if let Some(icc) = &metadata.profile.icc {
        exif::write_bytes(directory, Tag::IccProfile.to_u16(), Type::UNDEFINED, icc)?;
    }
    if let Some(packet) = &metadata.xmp {
        exif::write_bytes(directory, XMP, Type::BYTE, packet)?;
    }
    for field in &notes.geography {
        exif::write_bytes(directory, field.tag, Type::from_u16(field.kind).unwrap_or(Type::UNDEFINED), &field.bytes)?;
    }
    if let Some(mark) = notes.no_data {
        directory.write_tag(Tag::from_u16_exhaustive(geography::NO_DATA), &*format!("{mark:?}").to_lowercase())?;
    }
    let description = match layout.flavour {
        Flavour::Plain => return Ok(()),
        Flavour::Ome => {
            let sides = std::array::from_fn(|axis| [layout.stack, layout.page][axis / 3][axis % 3]);
            ome::writer::description(sides, layout.stored, metadata, notes)
        }
        Flavour::ImageJ => {
            let mut all = notes.imagej_blocks.clone();
            if all.is_empty() && metadata.labels.len() == layout.stack[2] {
                all = blocks::of_labels(&metadata.labels, layout.pages() as usize);
            }
            if !all.is_empty() {
                let (lengths, items) = blocks::encode(&all);
                directory.write_tag(Tag::Unknown(blocks::LENGTHS), &lengths[..])?;
                exif::write_bytes(directory, blocks::ITEMS, Type::BYTE, &items)?;
            }
            imagej::description(layout.stack, layout.voxel(metadata).as_ref(), metadata, notes)
        }
    };
    exif::write_bytes(directory, Tag::ImageDescription.to_u16(), Type::ASCII, format!("{description}\0").as_bytes())
}

fn describe_page<K: TiffKind>(
    metadata: &Metadata,
    layout: &Layout,
    directory: &mut Fields<'_, '_, K>,
) -> TiffResult<()> {
    let [height, width, samples] = layout.page;
    let usual_colours = if samples.saturating_sub(metadata.extra_channels) == 3 { 3 } else { 1 };
    let colours = layout.notes.colours_before_bands.filter(|&colours| colours <= samples).unwrap_or(usual_colours);
    let format: u16 = layout.stored.range().map_or(3, |(low, _)| if low < 0.0 { 2 } else { 1 });
    for (tag, value) in [(Tag::ImageWidth, width), (Tag::ImageLength, height), (Tag::RowsPerStrip, height)] {
        directory.write_tag(tag, value as u32)?;
    }
    directory.write_tag(Tag::Compression, 1u16)?;
    directory.write_tag(Tag::SamplesPerPixel, samples as u16)?;
    directory.write_tag(Tag::BitsPerSample, &vec![8 * layout.stored.bytes() as u16; samples][..])?;
    directory.write_tag(Tag::SampleFormat, &vec![format; samples][..])?;

    // Without a description, a reader would take these for a change of the values.
    let is_for_display = layout.flavour != Flavour::Plain && samples == 1;
    let table = layout.notes.table.as_ref().filter(|_| is_for_display);
    let photometric = match table {
        _ if colours == 3 => PhotometricInterpretation::RGB,
        Some(_) if layout.stored == SampleType::U8 => PhotometricInterpretation::RGBPalette,
        _ if is_for_display && layout.notes.is_inverted => PhotometricInterpretation::WhiteIsZero,
        _ => PhotometricInterpretation::BlackIsZero,
    };
    directory.write_tag(Tag::PhotometricInterpretation, photometric.to_u16())?;
    if let Some(table) = table {
        directory
            .write_tag(Tag::ColorMap, &table.iter().map(|&colour| 257 * u16::from(colour)).collect::<Vec<_>>()[..])?;
    }
    let opacity = if metadata.premultiplied { 1 } else { 2 };
    let extras: Vec<u16> = (colours..samples)
        .map(|sample| if sample + metadata.extra_channels == samples { opacity } else { 0 })
        .collect();
    if !extras.is_empty() {
        directory.write_tag(Tag::ExtraSamples, &extras[..])?;
    }

    let voxel = layout.voxel(metadata);
    let [_, y, x] = voxel.as_ref().map_or([None; 3], |voxel| voxel.size);
    directory.write_tag(Tag::XResolution, fraction(x.or(y).map_or(1.0, f64::recip)))?;
    directory.write_tag(Tag::YResolution, fraction(y.or(x).map_or(1.0, f64::recip)))?;
    let is_in_centimetres = x.or(y).is_some() && voxel.is_some_and(|voxel| voxel.unit == "cm");
    directory.write_tag(Tag::ResolutionUnit, if is_in_centimetres { 3u16 } else { 1 })
}

/// The nearest one with terms of 31 bits, by a continued fraction.
fn fraction(value: f64) -> Rational {
    const LARGEST: f64 = i32::MAX as f64;
    let mut rest = value.clamp(LARGEST.recip(), LARGEST);
    let (mut earlier, mut latest) = ([0.0, 1.0], [1.0, 0.0]);
    loop {
        let next = [0, 1].map(|term| rest.floor() * latest[term] + earlier[term]);
        if !next.iter().all(|term| *term <= LARGEST) {
            return Rational { n: latest[0] as u32, d: latest[1] as u32 };
        }
        (earlier, latest) = (latest, next);
        rest = rest.fract().recip();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_resolution_keeps_nine_digits_at_any_scale() {
        for exponent in -8..=8 {
            let value = std::f64::consts::E * 10f64.powi(exponent);
            let fraction = super::fraction(value);
            assert!((f64::from(fraction.n) / f64::from(fraction.d) / value - 1.0).abs() < 1e-9, "{value}");
        }
    }
}
