//! The picture formats that are only read: JPEG, BMP, PNM and WebP. They are turned the way their EXIF data say.

use std::io::{Cursor, Read};

use image::codecs::bmp::BmpDecoder;
use image::codecs::jpeg::JpegDecoder;
use image::codecs::pnm::PnmDecoder;
use image::codecs::webp::WebPDecoder;
use image::{DynamicImage, ImageDecoder, ImageResult};

use super::Source;
use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static JPEG: Format = Format {
    name: "JPEG",
    extensions: &["jpg", "jpeg"],
    holds: Holds::Picture,
    recognises: |start| start.bytes.starts_with(&[0xFF, 0xD8, 0xFF]),
    reader: Reader::Stream(|source| read_jpeg(source).map(Into::into)),
    writer: None,
};

pub(super) static WEBP: Format = Format {
    name: "WebP",
    extensions: &["webp"],
    holds: Holds::Picture,
    recognises: |start| start.bytes.starts_with(b"RIFF") && start.bytes.get(8..12) == Some(b"WEBP"),
    reader: Reader::Stream(|source| read_webp(source).map(Into::into)),
    writer: None,
};

pub(super) static BMP: Format = Format {
    name: "BMP",
    extensions: &["bmp"],
    holds: Holds::Picture,
    recognises: |start| start.bytes.starts_with(b"BM") && start.bytes.get(13) == Some(&0),
    reader: Reader::Stream(|source| decode("BMP", BmpDecoder::new(source.bytes)).map(Into::into)),
    writer: None,
};

pub(super) static PNM: Format = Format {
    name: "PNM",
    extensions: &["pgm", "ppm", "pbm", "pnm", "pam"],
    holds: Holds::Picture,
    // A table's first title could be P1.
    recognises: |start| {
        matches!(start.bytes, [b'P', b'1'..=b'7', b' ' | b'\n' | b'\r', ..]) && !start.is_named(&super::text::FORMAT)
    },
    reader: Reader::Stream(|source| read_pnm(source).map(Into::into)),
    writer: None,
};

fn read_webp(source: Source) -> Result<Image> {
    let decoder = WebPDecoder::new(source.bytes);
    if decoder.as_ref().is_ok_and(WebPDecoder::has_animation) {
        refuse!(Format, "this WebP is an animation; save its frames as separate files");
    }
    decode("WebP", decoder)
}

fn read_pnm(source: Source) -> Result<Image> {
    let decoder = PnmDecoder::new(source.bytes);
    let top = decoder.as_ref().map_or(0.0, |decoder| f64::from(decoder.header().maximal_sample()));
    let mut image = decode("PNM", decoder)?;
    // The decoder stretches values to the range of their type. Only a bitmap's should be.
    if let Some((_, full)) = image.header.stored.range()
        && top > 1.0
    {
        image.samples.map(|value| (value * top / full).round());
    }
    Ok(image)
}

fn read_jpeg(mut source: Source) -> Result<Image> {
    let mut bytes = Vec::new();
    source.bytes.read_to_end(&mut bytes)?;
    // The decoder fills what is missing with grey and says nothing.
    if !is_complete(&bytes) {
        refuse!(Format, "the JPEG is truncated");
    }
    decode("JPEG", JpegDecoder::new(Cursor::new(bytes)))
}

/// Whether the end marker follows the first scan. Earlier segments are skipped, as a thumbnail has an end of its own.
fn is_complete(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xDA;
    const END: [u8; 2] = [0xFF, 0xD9];
    let mut rest = bytes.get(2..).unwrap_or_default();
    loop {
        let skip = match *rest {
            [0xFF, START_OF_SCAN, ..] => return rest.windows(2).any(|pair| pair == END),
            [0xFF, 0xC0..=0xFE, high, low, ..] => 2 + usize::from(u16::from_be_bytes([high, low])),
            [_, ..] => 1,
            [] => return false,
        };
        rest = rest.get(skip..).unwrap_or_default();
    }
}

/// Reads a picture through one of the `image` crate's decoders.
fn decode(name: &str, decoder: ImageResult<impl ImageDecoder>) -> Result<Image> {
    let unreadable = |error| Error::Format(format!("the {name} is damaged or of an unsupported kind: {error}"));
    let mut decoder = decoder.map_err(unreadable)?;
    let ((width, height), colour) = (decoder.dimensions(), decoder.color_type());
    let channels = usize::from(colour.channel_count());
    let stored = match usize::from(colour.bytes_per_pixel()) / channels {
        1 => SampleType::U8,
        2 => SampleType::U16,
        _ => SampleType::F32,
    };
    raw::check_room(memory::sample_count(&[height as usize, width as usize, channels])?, stored)?;
    // A CMYK picture is converted to RGB, which its profile does not describe.
    let icc = decoder.icc_profile().ok().flatten().filter(|icc| icc.get(16..20) != Some(b"CMYK"));
    let orientation = decoder.orientation().map_err(unreadable)?;
    let mut picture = DynamicImage::from_decoder(decoder).map_err(unreadable)?;
    picture.apply_orientation(orientation);

    let mut header = Header::picture(picture.height() as usize, picture.width() as usize, channels, stored);
    header.metadata.profile.icc = icc;
    let samples = raw::read(&mut picture.as_bytes(), header.numbers(), stored, Endian::NATIVE)?;
    Ok(Image { header, samples })
}
