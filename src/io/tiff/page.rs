//! One directory of a TIFF, and its pixels.

use std::io::SeekFrom;
use std::sync::Arc;

use tiff::tags::{ByteOrder, Tag};

use super::decompress::{self, Compression};
use super::{Directories, damaged};
use crate::array::{SampleType, Samples};
use crate::error::{Result, refuse};
use crate::io::Bytes;
use crate::io::raw::{self, Endian};
use crate::memory;

#[derive(Clone, PartialEq)]
enum Meaning {
    Values,
    /// White is zero.
    Inverted,
    /// All the reds, then the greens, then the blues, in 8 bits.
    Palette(Arc<[u8]>),
}

#[derive(Clone, Copy, PartialEq)]
enum Predictor {
    None,
    Horizontal,
    FloatingPoint,
}

#[derive(Clone)]
pub(super) struct Page {
    pub(super) width: usize,
    pub(super) height: usize,
    pub(super) extra_channels: usize,
    pub(super) has_opacity: bool,
    pub(super) premultiplied: bool,
    samples: usize,
    bits: usize,
    /// The least type that holds `bits`.
    container: SampleType,
    meaning: Meaning,
    endian: Endian,
    compression: Compression,
    predictor: Predictor,
    /// Whether each sample of a pixel has chunks of its own.
    planar: bool,
    /// The width and height of a strip or tile.
    chunk: [usize; 2],
    /// The offset and length of each.
    chunks: Vec<(u64, u64)>,
}

impl Page {
    /// With `is_imagej`, a palette only colours the values for display.
    pub(super) fn describe(file: &mut Directories, file_len: u64, is_imagej: bool) -> Result<Self> {
        let (width, height) =
            file.dimensions().map(|(width, height)| (width as usize, height as usize)).map_err(damaged)?;
        let endian = if file.byte_order() == ByteOrder::LittleEndian { Endian::Little } else { Endian::Big };
        let mut list =
            |tag: Tag| file.find_tag_unsigned_vec::<u64>(tag).map(Option::unwrap_or_default).map_err(damaged);
        let extras = list(Tag::ExtraSamples)?;
        let colour_map = list(Tag::ColorMap)?;
        let tiled = !list(Tag::TileOffsets)?.is_empty();
        let offsets = list(if tiled { Tag::TileOffsets } else { Tag::StripOffsets })?;
        let lengths = list(if tiled { Tag::TileByteCounts } else { Tag::StripByteCounts })?;
        let mut number =
            |tag: Tag, usual: usize| list(tag).map(|values| values.first().map_or(usual, |&value| value as usize));

        let samples = number(Tag::SamplesPerPixel, 1)?;
        let bits = number(Tag::BitsPerSample, 1)?;
        let container = container(number(Tag::SampleFormat, 1)?, bits)?;
        let (meaning, colours) = match number(Tag::PhotometricInterpretation, 1)? {
            0 if container.range().is_some_and(|(low, _)| low == 0.0) && samples == 1 => (Meaning::Inverted, 1),
            1 => (Meaning::Values, 1),
            2 if samples >= 3 => (Meaning::Values, 3),
            3 if is_imagej => (Meaning::Values, 1),
            3 if samples == 1 && bits <= 16 && colour_map.len() == 3 << bits => (palette(&colour_map), 1),
            other => {
                let name = ["white-is-zero", "", "RGB", "palette", "mask", "CMYK", "YCbCr"]
                    .get(other)
                    .unwrap_or(&"an unknown colour space");
                refuse!(
                    Format,
                    "this kind of TIFF ({name}, {samples} samples of {bits} bits) is not read; convert it to grey or \
                     RGB"
                )
            }
        };
        let predictor = match (number(Tag::Predictor, 1)?, bits == 8 * container.bytes()) {
            (1, _) => Predictor::None,
            (2, true) => Predictor::Horizontal,
            (3, true) => Predictor::FloatingPoint,
            (other, _) => refuse!(Format, "the TIFF's predictor {other} is not read for {bits} bits"),
        };
        if number(Tag::FillOrder, 1)? != 1 || number(Tag::Unknown(IMAGE_DEPTH), 1)? != 1 {
            refuse!(Format, "TIFFs with reversed bits, or with a depth to each page, are not read");
        }
        let chunk = if tiled {
            [number(Tag::TileWidth, 0)?, number(Tag::TileLength, 0)?]
        } else {
            [width, number(Tag::RowsPerStrip, height)?.min(height)]
        };
        // Unspecified extra samples of a grey picture are more channels of data; all others pass through.
        let is_opacity = |extra: &&u64| **extra != 0;
        let extra_channels = if colours == 3 {
            samples - 3
        } else {
            extras.iter().rev().take_while(is_opacity).count().min(samples - 1)
        };
        let page = Self {
            width,
            height,
            extra_channels,
            has_opacity: extra_channels > 0
                && extras.iter().rev().nth(extra_channels - 1).is_some_and(|extra| *extra != 0),
            premultiplied: extras.contains(&1),
            samples,
            bits,
            container,
            meaning,
            endian,
            compression: Compression::from_tag(number(Tag::Compression, 1)?)?,
            predictor,
            planar: number(Tag::PlanarConfiguration, 1)? == 2,
            chunk,
            chunks: offsets.into_iter().zip(lengths).collect(),
        };
        page.check(file_len)?;
        Ok(page)
    }

    fn check(&self, file_len: u64) -> Result<()> {
        memory::sample_count(&[self.height, self.width, self.samples])?;
        memory::sample_count(&[self.chunk[0], self.chunk[1], self.samples])?;
        let [across, down, planes] = self.chunk_counts();
        if self.chunks.len() < across * down * planes {
            refuse!(
                Format,
                "the TIFF is damaged: it lists {} strips or tiles and needs {}",
                self.chunks.len(),
                across * down * planes
            );
        }
        let stored: u64 = self.chunks.iter().map(|(_, len)| *len.min(&file_len)).sum();
        let needed = (self.row_bytes() * across * planes) as u64 * self.height as u64;
        if self.chunks.iter().any(|(offset, len)| offset.saturating_add(*len) > file_len)
            || needed > stored.saturating_mul(self.compression.largest_ratio())
        {
            refuse!(Format, "the TIFF is truncated");
        }
        Ok(())
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        let key = |page: &Self| (page.width, page.height, page.channels(), page.stored(), page.bits);
        key(self) == key(other)
    }

    pub(super) fn channels(&self) -> usize {
        if matches!(self.meaning, Meaning::Palette(_)) { 3 } else { self.samples }
    }

    pub(super) fn stored(&self) -> SampleType {
        if matches!(self.meaning, Meaning::Palette(_)) { SampleType::U8 } else { self.container }
    }

    pub(super) fn len(&self) -> usize {
        self.width * self.height * self.channels()
    }

    /// The page that lies `steps` pages further on in one uncompressed run of pixels, if this is such a run.
    pub(super) fn stepped(&self, steps: usize, file_len: u64) -> Option<Self> {
        let start = self.chunks[0].0;
        let len = (self.row_bytes() * self.height) as u64;
        let offset = start.checked_add(len.checked_mul(steps as u64)?)?;
        let is_run =
            self.compression == Compression::None && self.chunk[0] == self.width && self.chunk_counts()[2] == 1;
        (is_run && offset.checked_add(len)? <= file_len).then(|| Self {
            chunk: [self.width, self.height],
            chunks: vec![(offset, len)],
            ..self.clone()
        })
    }

    /// Chunks across, down, and for each pixel.
    fn chunk_counts(&self) -> [usize; 3] {
        [
            self.width.div_ceil(self.chunk[0]),
            self.height.div_ceil(self.chunk[1]),
            if self.planar { self.samples } else { 1 },
        ]
    }

    /// Samples of one pixel in a chunk.
    fn interleaved(&self) -> usize {
        if self.planar { 1 } else { self.samples }
    }

    fn row_bytes(&self) -> usize {
        (self.chunk[0] * self.interleaved() * self.bits).div_ceil(8)
    }

    pub(super) fn decode(&self, source: &mut dyn Bytes) -> Result<Samples> {
        let ([across, down, planes], size) = (self.chunk_counts(), self.container.bytes());
        let pixel = self.samples * size;
        let piece = self.interleaved() * size;
        let mut pixels = vec![0; self.width * self.height * pixel];
        let mut packed = Vec::new();
        let mut bytes = Vec::new();
        let mut row_buffer = Vec::new();
        for (index, &(offset, len)) in self.chunks[..across * down * planes].iter().enumerate() {
            let plane = index / (across * down);
            let top = index / across % down * self.chunk[1];
            let left = index % across * self.chunk[0];
            packed.resize(len as usize, 0);
            source.seek(SeekFrom::Start(offset))?;
            source.read_exact(&mut packed)?;
            decompress::expand(
                self.compression,
                &mut packed,
                self.chunk[1].min(self.height - top) * self.row_bytes(),
                &mut bytes,
            )?;
            for (y, row) in (top..).zip(bytes.chunks_exact_mut(self.row_bytes())) {
                let row = self.native_row(row, &mut row_buffer);
                let out =
                    &mut pixels[(y * self.width + left) * pixel..][..self.chunk[0].min(self.width - left) * pixel];
                if piece == pixel {
                    out.copy_from_slice(&row[..out.len()]);
                } else {
                    out.chunks_exact_mut(pixel)
                        .zip(row.chunks_exact(piece))
                        .for_each(|(out, own)| out[plane * size..][..size].copy_from_slice(own));
                }
            }
        }
        Ok(self.interpret(raw::read(&mut &pixels[..], pixels.len() / size, self.container, Endian::NATIVE)?))
    }

    /// A row as whole samples in the machine's byte order, with its prediction undone.
    fn native_row<'a>(&self, row: &'a mut [u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
        let size = self.container.bytes();
        if self.bits != 8 * size {
            decompress::unpack(row, self.bits, size, self.chunk[0] * self.interleaved(), buffer);
            return buffer;
        }
        if self.predictor == Predictor::FloatingPoint {
            decompress::undo_float_prediction(row, self.interleaved(), size, buffer);
            Endian::Big.swap(buffer, self.container);
            return buffer;
        }
        self.endian.swap(row, self.container);
        if self.predictor == Predictor::Horizontal {
            decompress::undo_differences(row, self.interleaved(), size);
        }
        row
    }

    fn interpret(&self, mut samples: Samples) -> Samples {
        if let Meaning::Palette(colours) = &self.meaning {
            let colour =
                |value: f64| [0, 1, 2].map(|channel| f32::from(colours[(channel << self.bits) + value as usize]));
            return Samples::Single(samples.iter().flat_map(colour).collect());
        }
        // As in PNG, depths under 8 bits are spread over 0..255.
        let top = 2f64.powi(self.bits as i32) - 1.0;
        let factor = if self.bits < 8 { 255.0 / top } else { 1.0 };
        let inverted = self.meaning == Meaning::Inverted;
        for index in (0..samples.len()).take_while(|_| inverted || self.bits < 8) {
            samples.set(index, (if inverted { top - samples.get(index) } else { samples.get(index) } * factor).round());
        }
        samples
    }
}

/// Silicon Graphics' tag for volumes.
const IMAGE_DEPTH: u16 = 32997;

fn container(format: usize, bits: usize) -> Result<SampleType> {
    let stored = match (format, bits % 8) {
        (1 | 4, _) if bits <= 16 => SampleType::integer(bits.div_ceil(8), false),
        (1 | 2 | 4, 0) => SampleType::integer(bits / 8, format == 2),
        (3, 0) => SampleType::float(bits / 8),
        _ => None,
    };
    let Some(stored) = stored else {
        refuse!(
            Format,
            "TIFF samples of {bits} bits in format {format} are not read; use 8, 16, 32 or 64 bits, integer or float"
        );
    };
    Ok(stored)
}

fn palette(colour_map: &[u64]) -> Meaning {
    // Some writers store 8-bit colours where the standard has 16.
    let shift = if colour_map.iter().all(|&colour| colour < 256) { 0 } else { 8 };
    Meaning::Palette(colour_map.iter().map(|colour| (colour >> shift) as u8).collect())
}
