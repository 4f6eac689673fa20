//! Compression that several formats have in common.

use std::io::Read;

use jpeg_decoder::{ColorTransform, Decoder, PixelFormat};

use crate::error::{Error, Result, refuse};

/// Appends what a stream unpacks to, up to `len` bytes. Says whether it was sound that far.
fn unpack(stream: impl Read, len: usize, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    // Asking for one byte more takes the decoder to its checksum.
    let is_sound = stream.take(len as u64 + 1).read_to_end(out).is_ok();
    out.truncate(start + len);
    is_sound
}

pub(super) fn zlib(packed: &[u8], len: usize, out: &mut Vec<u8>) -> bool {
    unpack(flate2::bufread::ZlibDecoder::new(packed), len, out)
}

#[cfg(feature = "zstd")]
pub(super) fn zstandard(packed: &[u8], len: usize, out: &mut Vec<u8>) -> bool {
    ruzstd::decoding::StreamingDecoder::new(packed).is_ok_and(|stream| unpack(stream, len, out))
}

/// Appends runs and literal bytes, until `out` has `len` bytes or more.
pub(super) fn pack_bits(mut packed: &[u8], len: usize, out: &mut Vec<u8>) {
    while let ([code, rest @ ..], true) = (packed, out.len() < len) {
        let used = match (*code as i8, rest.first()) {
            (count @ 0.., _) => {
                let literal = &rest[..rest.len().min(count as usize + 1)];
                out.extend_from_slice(literal);
                literal.len()
            }
            (i8::MIN, _) | (_, None) => 0,
            (count, Some(&byte)) => {
                out.resize(out.len() + 1 + usize::from(count.unsigned_abs()), byte);
                1
            }
        };
        packed = &rest[used..];
    }
}

/// A JPEG inside another format, lossless ones too, as that format describes it.
pub(super) struct InnerJpeg {
    pub(super) width: usize,
    /// It may have fewer rows.
    pub(super) height: usize,
    pub(super) samples: usize,
    /// Whether its three components are luma and chroma.
    pub(super) is_ycbcr: bool,
}

impl InnerJpeg {
    /// Its pixels in the machine's byte order, and the bytes of each sample.
    pub(super) fn decode(&self, bytes: &[u8]) -> Result<(Vec<u8>, usize)> {
        let damaged = |error| Error::Format(format!("the JPEG data are damaged or of an unsupported kind: {error}"));
        let mut decoder = Decoder::new(bytes);
        decoder.read_info().map_err(damaged)?;
        let Some(info) = decoder.info() else { unreachable!("the header has been read") };
        let size = if info.pixel_format == PixelFormat::L16 { 2 } else { 1 };
        let sides = [info.width, info.height].map(usize::from);
        if sides[0] != self.width || sides[1] > self.height || info.pixel_format.pixel_bytes() != size * self.samples {
            refuse!(Format, "the JPEG data do not have the size or the samples that the file's header gives them");
        }
        super::jpeg::check_complete(bytes)?;
        if self.samples == 3 {
            decoder.set_color_transform(if self.is_ycbcr { ColorTransform::YCbCr } else { ColorTransform::RGB });
        }
        Ok((decoder.decode().map_err(damaged)?, size))
    }
}
