//! Writes uncompressed TIFF: the directories, and then all pixels in one run, as ImageJ needs.

use std::io::Cursor;

use tiff::TiffResult;
use tiff::encoder::{DirectoryEncoder, Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{Tag, Type};

use super::{XMP, damaged, imagej};
use crate::array::{Header, SampleType, axes};
use crate::error::{Result, refuse};
use crate::io::exif::{self, CENTIMETRE};
use crate::io::plain::Plain;
use crate::io::raw::Endian;

/// Aligned pixels can be mapped into memory.
const PIXEL_ALIGNMENT: usize = 16;
/// More than the bytes of one directory, without the first one's description and metadata.
const DIRECTORY_BYTES: u64 = 300;

/// An image as pages.
struct Layout {
    /// Frames, slices and channels.
    stack: [usize; 3],
    /// Height, width and interleaved samples.
    page: [usize; 3],
    /// The image's axes in the file's order.
    order: Vec<usize>,
    stored: SampleType,
}

impl Layout {
    fn new(header: &Header) -> Result<Self> {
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
        let interleaved = letters.ends_with('C') && (side('C') == 3 || header.metadata.extra_channels > 0);
        let order = if interleaved { "TZYXC" } else { "TZCYX" }.chars().flat_map(axes_of).collect();
        let (apart, together) = if interleaved { (1, side('C')) } else { (side('C'), 1) };
        if side('Y').max(side('X')) > u32::MAX as usize || together > usize::from(u16::MAX) {
            refuse!(Format, "the shape {:?} is too long for a TIFF; write .npy", header.shape);
        }
        let stored = if header.stored == SampleType::F16 { SampleType::F32 } else { header.stored };
        Ok(Self { stack: [side('T'), side('Z'), apart], page: [side('Y'), side('X'), together], order, stored })
    }

    fn pages(&self) -> u64 {
        self.stack.iter().product::<usize>() as u64
    }

    fn page_bytes(&self) -> u64 {
        (self.page.iter().product::<usize>() * self.stored.bytes()) as u64
    }
}

pub(in crate::io) fn plan(header: &Header) -> Result<Plain> {
    let layout = Layout::new(header)?;
    let metadata = &header.metadata;
    let blocks =
        [&metadata.profile.icc, &metadata.xmp, &metadata.exif.block()].map(|block| block.as_ref().map_or(0, Vec::len));
    let described = blocks.iter().sum::<usize>() as u64;
    let is_big = (layout.page_bytes() + DIRECTORY_BYTES) * (layout.pages() + 1) + described > u64::from(u32::MAX);
    let write = if is_big { directories::<TiffKindBig> } else { directories::<TiffKindStandard> };
    // The directories hold the pixels' offsets, and their own length does not depend on those.
    let pixels_offset = write(header, &layout, 0).map_err(damaged)?.len().next_multiple_of(PIXEL_ALIGNMENT);
    let mut preamble = write(header, &layout, pixels_offset as u64).map_err(damaged)?;
    preamble.resize(pixels_offset, 0);
    Ok(Plain { order: layout.order, ..Plain::new(preamble, layout.stored, Endian::NATIVE) })
}

fn directories<K: TiffKind>(header: &Header, layout: &Layout, pixels_offset: u64) -> TiffResult<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::<_, K>::new_generic(&mut bytes)?;
    let metadata = &header.metadata;
    let mut pointers = Some(metadata.exif.write_directories(&mut encoder)?);
    for page in 0..layout.pages() {
        let mut directory = encoder.image_directory()?;
        if let Some(pointers) = pointers.take() {
            metadata.exif.write_fields(&mut directory, pointers)?;
            if let Some(icc) = &metadata.profile.icc {
                exif::write_bytes(&mut directory, Tag::IccProfile.to_u16(), Type::UNDEFINED, icc)?;
            }
            if let Some(packet) = &metadata.xmp {
                exif::write_bytes(&mut directory, XMP, Type::BYTE, packet)?;
            }
        } else if exif::orientation(metadata) != 1 {
            directory.write_tag(Tag::Orientation, u16::from(exif::orientation(metadata)))?;
        }
        describe(header, layout, &mut directory)?;
        directory.write_tag(Tag::StripOffsets, K::convert_offset(pixels_offset + page * layout.page_bytes())?)?;
        directory.write_tag(Tag::StripByteCounts, K::convert_offset(layout.page_bytes())?)?;
        if page == 0 && (layout.pages() > 1 || header.metadata.voxel.is_some()) {
            directory.write_tag(Tag::ImageDescription, &*imagej::description(layout.stack, &header.metadata))?;
        }
        directory.finish()?;
    }
    Ok(bytes.into_inner())
}

fn describe<K: TiffKind>(
    header: &Header,
    layout: &Layout,
    directory: &mut DirectoryEncoder<'_, &mut Cursor<Vec<u8>>, K>,
) -> TiffResult<()> {
    let ([height, width, samples], metadata) = (layout.page, &header.metadata);
    let is_rgb = samples.saturating_sub(metadata.extra_channels) == 3;
    let format: u16 = layout.stored.range().map_or(3, |(low, _)| if low < 0.0 { 2 } else { 1 });
    for (tag, value) in [(Tag::ImageWidth, width), (Tag::ImageLength, height), (Tag::RowsPerStrip, height)] {
        directory.write_tag(tag, value as u32)?;
    }
    directory.write_tag(Tag::Compression, 1u16)?;
    directory.write_tag(Tag::PhotometricInterpretation, 1 + u16::from(is_rgb))?;
    directory.write_tag(Tag::SamplesPerPixel, samples as u16)?;
    directory.write_tag(Tag::BitsPerSample, &vec![8 * layout.stored.bytes() as u16; samples][..])?;
    directory.write_tag(Tag::SampleFormat, &vec![format; samples][..])?;
    let colours = if is_rgb { 3 } else { 1 };
    let opacity = if metadata.premultiplied { 1 } else { 2 };
    let extras: Vec<u16> = (colours..samples)
        .map(|sample| if sample + metadata.extra_channels == samples { opacity } else { 0 })
        .collect();
    if !extras.is_empty() {
        directory.write_tag(Tag::ExtraSamples, &extras[..])?;
    }
    let calibrated =
        metadata.voxel.as_ref().and_then(|voxel| Some(([voxel.size[2]?, voxel.size[1]?].map(f64::recip), 1u16)));
    let printed = metadata.density.map(|density| (density.map(|density| f64::from(density) * CENTIMETRE), 3));
    let ([x, y], unit) = calibrated.or(printed).unwrap_or(([1.0; 2], 1));
    directory.write_tag(Tag::XResolution, fraction(x))?;
    directory.write_tag(Tag::YResolution, fraction(y))?;
    directory.write_tag(Tag::ResolutionUnit, unit)
}

fn fraction(value: f64) -> Rational {
    let denominator = (f64::from(i32::MAX) / value.max(1.0)).clamp(1.0, 1e9).log10().floor();
    let denominator = 10f64.powf(denominator);
    Rational { n: (value * denominator).round() as u32, d: denominator as u32 }
}
