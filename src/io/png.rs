//! PNG, of every colour type and depth.

use std::io::{Seek, Write};

use png::text_metadata::ITXtChunk;
use png::{BitDepth, ColorType, DecodingError, EncodingError, Info, PixelDimensions, Transformations, Unit};

use super::format::{Format, Holds, Reader, Writer};
use super::meaning::Meaning;
use super::raw::{self, Endian};
use super::{Source, Storage, Storing, exif, picture, quantise, xmp};
use crate::array::metadata::ColourProfile;
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: "PNG",
    extensions: &["png"],
    holds: Holds::Picture,
    recognises: |start| start.bytes.starts_with(b"\x89PNG"),
    reader: Reader::Stream(|source| read(source).map(Into::into)),
    writer: Writer::whole(
        &[SampleType::U8, SampleType::U16],
        |header| layout(header).map(drop),
        write,
        |header, meaning| meaning == Meaning::VoxelSize && density(header).is_some(),
    ),
};

/// Deflate cannot shrink data by more than this, so a header that promises more is lying.
const LARGEST_COMPRESSION: u64 = 1032;

const XMP_KEYWORD: &str = "XML:com.adobe.xmp";

fn read(mut source: Source) -> Result<Image> {
    // Text that is damaged or very long stops the decoder, and must not cost the picture.
    decode(&mut source, true).or_else(|_| {
        source.bytes.rewind()?;
        decode(&mut source, false)
    })
}

fn decode(source: &mut Source, reads_text: bool) -> Result<Image> {
    let mut decoder = png::Decoder::new(&mut source.bytes);
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(!reads_text);
    let info = decoder.read_header_info().map_err(damaged)?;
    let width = info.width as usize;
    let height = info.height as usize;
    let pixels = memory::sample_count(&[height, width])?;
    if pixels as u64 * info.bits_per_pixel() as u64 / 8 > LARGEST_COMPRESSION * source.len {
        refuse!(Format, "the PNG is truncated: {} bytes cannot hold {width} × {height} pixels", source.len);
    }
    let mut reader = decoder.read_info().map_err(damaged)?;
    if let Some(animation) = reader.info().animation_control.filter(|animation| animation.num_frames > 1) {
        refuse!(Format, "this PNG is an animation of {} frames; save them as separate files", animation.num_frames);
    }
    let (colour, depth) = reader.output_color_type();
    let stored = if depth == BitDepth::Sixteen { SampleType::U16 } else { SampleType::U8 };
    let mut header = Header::picture(height, width, colour.samples(), stored);
    raw::check_room(header.numbers(), stored)?;
    let mut bytes = vec![0; header.numbers() * stored.bytes()];
    reader.next_frame(&mut bytes).and_then(|_| reader.finish()).map_err(damaged)?;

    let info = reader.info();
    header.metadata.profile = ColourProfile {
        icc: info.icc_profile.as_deref().map(Vec::from),
        srgb: info.srgb,
        gamma: info.gama_chunk,
        primaries: info.chrm_chunk,
        code_points: info.coding_independent_code_points.map(|points| {
            [
                points.color_primaries,
                points.transfer_function,
                points.matrix_coefficients,
                points.is_video_full_range_image.into(),
            ]
        }),
    };
    header.metadata.density = info
        .pixel_dims
        .filter(|size| size.unit == Unit::Meter && size.xppu.min(size.yppu) > 0)
        .map(|size| [size.xppu, size.yppu].map(f64::from));
    header.metadata.xmp = xmp_packet(info);
    if let Some(block) = &info.exif_metadata {
        exif::read_block(block, &mut header.metadata);
    }
    let samples = raw::read(&mut &bytes[..], header.numbers(), stored, Endian::Big)?;
    Ok(Image { header, samples })
}

fn damaged(error: DecodingError) -> Error {
    match error {
        DecodingError::IoError(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
            Error::Format("the PNG is truncated".into())
        }
        DecodingError::IoError(error) => error.into(),
        other => Error::Format(format!("the PNG is damaged: {other}")),
    }
}

fn layout(header: &Header) -> Result<[usize; 3]> {
    picture::layout("PNG", header, i32::MAX as usize)
}

/// In whole pixels a metre, if that is within a thousandth.
fn density(header: &Header) -> Option<[u32; 2]> {
    let of_voxel = || match header.metadata.voxel.as_ref()?.microns() {
        [_, Some(y), Some(x)] => Some([1e6 / x, 1e6 / y]),
        _ => None,
    };
    let density = of_voxel().or(header.metadata.density)?;
    let whole = density.map(|density| density.round().min(i32::MAX.into()) as u32);
    (0..2).all(|axis| (f64::from(whole[axis]) / density[axis] - 1.0).abs() < 1e-3).then_some(whole)
}

/// The packet in an international text chunk, unless it unpacks to more than the crate's limit.
fn xmp_packet(info: &Info<'_>) -> Option<Vec<u8>> {
    let mut chunk = info.utf8_text.iter().find(|chunk| chunk.keyword == XMP_KEYWORD)?.clone();
    chunk.decompress_text().ok()?;
    Some(xmp::fresh(chunk.get_text().ok()?.as_bytes()))
}

fn write(image: &Image, _: Storing, out: &mut dyn Write) -> Result<Storage> {
    let [height, width, channels] = layout(&image.header)?;
    let (samples, stored, storage) = quantise::for_picture(image, SampleType::U16);
    let mut bytes = Vec::with_capacity(samples.len() * stored.bytes());
    let clipped = raw::write(&mut bytes, &samples, stored, Endian::Big)?;

    let metadata = &image.header.metadata;
    let mut info = Info::with_size(width as u32, height as u32);
    info.color_type = [ColorType::Grayscale, ColorType::GrayscaleAlpha, ColorType::Rgb, ColorType::Rgba][channels - 1];
    info.bit_depth = if stored == SampleType::U8 { BitDepth::Eight } else { BitDepth::Sixteen };
    info.icc_profile = metadata.profile.icc.as_deref().map(Into::into);
    if info.icc_profile.is_none() {
        info.srgb = metadata.profile.srgb;
    }
    info.source_gamma = metadata.profile.gamma;
    info.source_chromaticities = metadata.profile.primaries;
    info.pixel_dims = density(&image.header).map(|[xppu, yppu]| PixelDimensions { xppu, yppu, unit: Unit::Meter });
    info.exif_metadata = metadata.exif.block().map(Into::into);
    info.utf8_text
        .extend(metadata.xmp.as_ref().map(|packet| ITXtChunk::new(XMP_KEYWORD, String::from_utf8_lossy(packet))));
    let encode = || {
        let mut encoder = png::Encoder::with_info(out, info)?;
        // The default level takes longer than the restoration, and saves little on a photograph.
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        if let Some(code_points) = metadata.profile.code_points {
            writer.write_chunk(png::chunk::cICP, &code_points)?;
        }
        writer.write_image_data(&bytes)?;
        writer.finish()
    };
    match encode() {
        Ok(()) => Ok(storage.with_clipped(clipped, samples.len())),
        Err(EncodingError::IoError(error)) => Err(error.into()),
        Err(other) => refuse!(Format, "cannot encode a PNG: {other}"),
    }
}
