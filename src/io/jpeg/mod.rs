//! JPEG: baseline and progressive ones are read, and baseline ones written.

mod scan;
mod segments;

use std::io::{Cursor, Read, Write};

use image::codecs::jpeg::{JpegDecoder, JpegEncoder, PixelDensity, PixelDensityUnit};
use image::{ExtendedColorType, ImageEncoder};

use super::exif::{CENTIMETRE, INCH};
use super::format::{Format, Holds, Reader, Writer};
use super::raw::{self, Endian};
use super::{Source, Storage, Storing, picture, quantise};
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use segments::{APPLICATION, Segment};

pub(super) static FORMAT: Format = Format {
    name: "JPEG",
    extensions: &["jpg", "jpeg"],
    holds: Holds::Picture,
    recognises: |start| start.bytes.starts_with(&[0xFF, 0xD8, 0xFF]),
    reader: Reader::Stream(|source| read(source).map(Into::into)),
    writer: Writer::whole(&[SampleType::U8], |header| layout(header).map(drop), write, Writer::BARE),
};

/// High enough that the blocks of a restored picture do not show.
const USUAL_QUALITY: u8 = 95;
const XMP_NAME: &[u8] = b"http://ns.adobe.com/xap/1.0/\0";
/// A segment's length is 16 bits, and counts itself.
const SEGMENT_BYTES: usize = u16::MAX as usize - 2;

fn read(mut source: Source) -> Result<Image> {
    let mut bytes = Vec::new();
    source.bytes.read_to_end(&mut bytes)?;
    // The decoder fills what is missing with grey and says nothing.
    let segments = segments::all(&bytes)?;
    scan::check_complete(&segments)?;
    picture::decode("JPEG", JpegDecoder::new(Cursor::new(&bytes)), segments.iter().find_map(density))
}

/// Refuses a JPEG whose data end early, which decoders fill with grey.
pub(super) fn check_complete(bytes: &[u8]) -> Result<()> {
    scan::check_complete(&segments::all(bytes)?)
}

/// That of a JFIF segment, in pixels per metre.
fn density(segment: &Segment<'_>) -> Option<[f64; 2]> {
    let (APPLICATION, &[b'J', b'F', b'I', b'F', 0, _, _, unit @ (1 | 2), a, b, c, d, ..]) =
        (segment.marker, segment.body)
    else {
        return None;
    };
    let unit = if unit == 1 { INCH } else { CENTIMETRE };
    let density = [[a, b], [c, d]].map(|bytes| f64::from(u16::from_be_bytes(bytes)) / unit);
    (!density.contains(&0.0)).then_some(density)
}

fn layout(header: &Header) -> Result<[usize; 3]> {
    if header.metadata.extra_channels > 0 {
        refuse!(Format, "a JPEG cannot hold opacity; write .png or .tif");
    }
    let layout = picture::layout("JPEG", header, u16::MAX.into())?;
    let exif = header.metadata.exif.block().map_or(0, |block| block.len() + b"Exif\0\0".len());
    let xmp = header.metadata.xmp.as_ref().map_or(0, |packet| XMP_NAME.len() + packet.trim_ascii_end().len());
    if exif.max(xmp) > SEGMENT_BYTES {
        refuse!(Format, "a JPEG cannot hold over 64 KB of EXIF or XMP, as this picture has; write .png or .tif");
    }
    Ok(layout)
}

fn write(image: &Image, storing: Storing, out: &mut dyn Write) -> Result<Storage> {
    let [height, width, channels] = layout(&image.header)?;
    let (samples, stored, storage) = quantise::for_picture(image, SampleType::U8);
    let mut pixels = Vec::with_capacity(samples.len());
    let clipped = raw::write(&mut pixels, &samples, stored, Endian::Big)?;

    let metadata = &image.header.metadata;
    let mut bytes = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut bytes, storing.quality.unwrap_or(USUAL_QUALITY));
    if let Some(density) = metadata.density {
        let [x, y] = density.map(|density| (density * INCH).round());
        // A microscope's pixels are too small for 16 bits of dots an inch.
        if x.min(y) >= 1.0 && x.max(y) <= u16::MAX.into() {
            encoder.set_pixel_density(PixelDensity { density: (x as u16, y as u16), unit: PixelDensityUnit::Inches });
        }
    }
    let failed = |error: &dyn std::fmt::Display| Error::Format(format!("cannot encode a JPEG: {error}"));
    if let Some(icc) = &metadata.profile.icc {
        encoder.set_icc_profile(icc.clone()).map_err(|error| failed(&error))?;
    }
    if let Some(block) = metadata.exif.block() {
        encoder.set_exif_metadata(block).map_err(|error| failed(&error))?;
    }
    let colour = if channels == 1 { ExtendedColorType::L8 } else { ExtendedColorType::Rgb8 };
    encoder.write_image(&pixels, width as u32, height as u32, colour).map_err(|error| failed(&error))?;

    // The encoder knows no XMP, whose place is after the JFIF and EXIF segments.
    let leading = segments::all(&bytes)?.into_iter().take_while(|segment| segment.marker & !1 == APPLICATION);
    let (before, after) = bytes.split_at(2 + leading.map(|segment| 4 + segment.body.len()).sum::<usize>());
    out.write_all(before)?;
    if let Some(packet) = metadata.xmp.as_deref().map(<[u8]>::trim_ascii_end) {
        let len = (2 + XMP_NAME.len() + packet.len()) as u16;
        out.write_all(&[&[0xFF, APPLICATION + 1], &len.to_be_bytes(), XMP_NAME, packet].concat())?;
    }
    out.write_all(after)?;
    Ok(storage.with_clipped(clipped, samples.len()))
}
