//! What formats of one picture have in common, and those that are only read: BMP, PNM and WebP.

use image::codecs::bmp::BmpDecoder;
use image::codecs::pnm::PnmDecoder;
use image::codecs::webp::WebPDecoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageResult};

use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use super::{Source, exif, xmp};
use crate::array::metadata::Metadata;
use crate::array::{Header, Image, SampleType, axes};
use crate::error::{Error, Result, refuse};
use crate::memory;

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
    reader: Reader::Stream(|source| decode("BMP", BmpDecoder::new(source.bytes), None).map(Into::into)),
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
    decode("WebP", decoder, None)
}

fn read_pnm(source: Source) -> Result<Image> {
    let decoder = PnmDecoder::new(source.bytes);
    let top = decoder.as_ref().map_or(0.0, |decoder| f64::from(decoder.header().maximal_sample()));
    let mut image = decode("PNM", decoder, None)?;
    // The decoder stretches values to the range of their type. Only a bitmap's should be.
    if let Some((_, full)) = image.header.stored.range()
        && top > 1.0
    {
        image.samples.map(|value| (value * top / full).round());
    }
    Ok(image)
}

/// The height, width and channels of an image that a picture format can hold.
pub(super) fn layout(name: &str, header: &Header, longest_side: usize) -> Result<[usize; 3]> {
    let letters = axes::of_image(header)?;
    let channels_last = letters.ends_with('C');
    let (sides, channels) = header.shape.split_at(header.shape.len() - usize::from(channels_last));
    let channels = channels.first().copied().unwrap_or(1);
    let (leading, plane) = sides.split_at(sides.len().saturating_sub(2));
    if leading.iter().any(|&side| side > 1) || channels > axes::MOST_CHANNELS {
        refuse!(Format, "a {name} holds one picture, not the shape {:?} ({letters}); write .tif or .npy", header.shape);
    }
    if plane.iter().any(|&side| side > longest_side) {
        refuse!(Format, "a {name} has at most {longest_side} pixels a side; write .tif or .npy");
    }
    if channels % 2 == 0 && header.metadata.extra_channels == 0 {
        refuse!(Format, "a {name} has no {channels} channels, unless the last is opacity; write .tif or .npy");
    }
    Ok([if plane.len() == 2 { plane[0] } else { 1 }, plane.last().copied().unwrap_or(1), channels])
}

/// Reads a picture through one of the `image` crate's decoders, which do not give its `density`. It is turned the way
/// its EXIF data say.
pub(super) fn decode(name: &str, decoder: ImageResult<impl ImageDecoder>, density: Option<[f64; 2]>) -> Result<Image> {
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
    let mut metadata = Metadata { density, ..Header::picture(1, 1, channels, stored).metadata };
    metadata.profile.icc = icc;
    metadata.xmp = decoder.xmp_metadata().ok().flatten().map(|packet| xmp::fresh(&packet));
    if let Ok(Some(block)) = decoder.exif_metadata() {
        exif::read_block(&block, &mut metadata);
    }
    let mut picture = DynamicImage::from_decoder(decoder).map_err(unreadable)?;
    picture
        .apply_orientation(Orientation::from_exif(exif::orientation(&metadata)).unwrap_or(Orientation::NoTransforms));
    exif::set_upright(&mut metadata);

    let header =
        Header { metadata, ..Header::picture(picture.height() as usize, picture.width() as usize, channels, stored) };
    let samples = raw::read(&mut picture.as_bytes(), header.numbers(), stored, Endian::NATIVE)?;
    Ok(Image { header, samples })
}
