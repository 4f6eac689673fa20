//! One directory of a TIFF, and its pixels.

use std::io::SeekFrom;
use std::sync::Arc;

use tiff::tags::Tag;

use super::File;
use super::decompress::{self, Compression};
use super::directory::Directory;
use crate::array::{SampleType, Samples};
use crate::error::{Error, Result, refuse};
use crate::io::codecs::InnerJpeg;
use crate::io::raw::{self, Endian};
use crate::io::{Bytes, foreign};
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
    pub(super) premultiplied: bool,
    /// How many of the samples of a pixel are its colour.
    pub(super) colours: usize,
    /// Whether zero is white, but only for display.
    pub(super) is_shown_inverted: bool,
    samples: usize,
    bits: usize,
    /// The least type that holds `bits`.
    container: SampleType,
    meaning: Meaning,
    endian: Endian,
    compression: Compression,
    /// What the chunks of a JPEG have in common, and whether they hold luma and chroma.
    jpeg_tables: Vec<u8>,
    is_ycbcr: bool,
    predictor: Predictor,
    /// Whether each sample of a pixel has chunks of its own.
    pub(super) planar: bool,
    /// The width and height of a strip or tile.
    chunk: [usize; 2],
    /// The offset and length of each.
    chunks: Vec<(u64, u64)>,
}

impl Page {
    /// If the values `are_measured`, as under ImageJ and OME, a palette or an inversion is only for display.
    pub(super) fn describe(file: &mut File<'_>, directory: &Directory, are_measured: bool) -> Result<Self> {
        let (file_len, endian) = (file.len, file.endian);
        let jpeg_tables =
            directory.find(Tag::JPEGTables.to_u16()).and_then(|entry| file.bytes(entry)).unwrap_or_default();
        let mut list = |tag: Tag| match directory.find(tag.to_u16()) {
            Some(entry) => file.integers(entry).ok_or_else(|| {
                Error::Format(format!("the TIFF is truncated or damaged: its field {tag:?} cannot be read"))
            }),
            None => Ok(Vec::new()),
        };
        let extras = list(Tag::ExtraSamples)?;
        let colour_map = if are_measured { Vec::new() } else { list(Tag::ColorMap)? };
        let tiled = !list(Tag::TileOffsets)?.is_empty();
        let offsets = list(if tiled { Tag::TileOffsets } else { Tag::StripOffsets })?;
        let lengths = list(if tiled { Tag::TileByteCounts } else { Tag::StripByteCounts })?;
        let mut number =
            |tag: Tag, usual: usize| list(tag).map(|values| values.first().map_or(usual, |&value| value as usize));

        let (width, height) = (number(Tag::ImageWidth, 0)?, number(Tag::ImageLength, 0)?);
        let samples = number(Tag::SamplesPerPixel, 1)?;
        let bits = number(Tag::BitsPerSample, 1)?;
        let photometric = number(Tag::PhotometricInterpretation, 1)?;
        if CAMERA_RAW.contains(&photometric) {
            return Err(foreign::camera_raw());
        }
        let container = container(number(Tag::SampleFormat, 1)?, bits)?;
        let compression = Compression::from_tag(number(Tag::Compression, 1)?)?;
        let planar = number(Tag::PlanarConfiguration, 1)? == 2;
        if compression == Compression::Jpeg && bits != 8 {
            refuse!(Format, "a TIFF's JPEG compression is only read for 8 bits, not {bits}");
        }
        // Other types have no white to count down from.
        let has_white = container.range().is_some_and(|(low, _)| low == 0.0);
        let (meaning, colours) = match photometric {
            0 if (are_measured && bits >= 8) || !has_white => (Meaning::Values, 1),
            0 if samples == 1 => (Meaning::Inverted, 1),
            1 => (Meaning::Values, 1),
            2 if samples >= 3 => (Meaning::Values, 3),
            // Zeiss calls two channels RGB.
            2 if samples == 2 => (Meaning::Values, 1),
            3 if are_measured => (Meaning::Values, 1),
            3 if samples == 1 && has_white && bits <= 16 && colour_map.len() == 3 << bits => (palette(&colour_map), 1),
            6 if samples == 3 && compression == Compression::Jpeg && !planar => (Meaning::Values, 3),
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
        // Unspecified extra samples are more bands of data. Opacity, and what follows it, passes through.
        let extra_channels = match extras.iter().position(|&extra| extra != 0) {
            Some(opacity) => (extras.len() - opacity).min(samples.saturating_sub(colours)),
            None => usize::from(extras.is_empty() && colours == 3 && samples == 4 && !planar),
        };
        let page = Self {
            width,
            height,
            extra_channels,
            colours,
            is_shown_inverted: photometric == 0 && meaning == Meaning::Values,
            jpeg_tables,
            is_ycbcr: photometric == 6,
            premultiplied: extras.contains(&1),
            samples,
            bits,
            container,
            meaning,
            endian,
            compression,
            predictor,
            planar,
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

    pub(super) fn is_indexed(&self) -> bool {
        matches!(self.meaning, Meaning::Palette(_))
    }

    pub(super) fn channels(&self) -> usize {
        if self.is_indexed() { 3 } else { self.samples }
    }

    pub(super) fn stored(&self) -> SampleType {
        if self.is_indexed() { SampleType::U8 } else { self.container }
    }

    /// Each sample of a planar page as a page of its own.
    pub(super) fn planes(&self) -> impl Iterator<Item = Self> {
        let [across, down, planes] = self.chunk_counts();
        let grey = Self { samples: 1, colours: 1, extra_channels: 0, chunks: Vec::new(), ..self.clone() };
        self.chunks.chunks(across * down).take(planes).map(move |chunks| Self { chunks: chunks.into(), ..grey.clone() })
    }

    /// This page and those that follow it in one uncompressed run of pixels, if the file has so many.
    pub(super) fn run(&self, count: usize, file_len: u64) -> Option<Vec<Self>> {
        self.stepped(count.checked_sub(1)?, file_len)?;
        memory::check((count * (size_of::<Self>() + 32)) as u64, "listing the planes").ok()?;
        (0..count).map(|step| self.stepped(step, file_len)).collect()
    }

    /// The page that lies `steps` pages further on in one uncompressed run of pixels, if this is such a run.
    fn stepped(&self, steps: usize, file_len: u64) -> Option<Self> {
        let start = self.chunks[0].0;
        let len = (self.row_bytes() * self.height) as u64;
        let offset = start.checked_add(len.checked_mul(steps as u64)?)?;
        let is_run =
            self.compression == Compression::None && self.chunk[0] == self.width && self.chunk_counts()[2] == 1;
        (is_run && offset.checked_add(len)? <= file_len).then(|| Self {
            chunk: [self.width, self.height],
            chunks: vec![(offset, len)],
            jpeg_tables: Vec::new(),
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
        memory::check(self.row_bytes() as u64 * self.chunk[1] as u64, "a tile of this TIFF")?;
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
            if self.compression == Compression::Jpeg {
                packed = self.decode_jpeg(&packed)?;
            }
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

    fn decode_jpeg(&self, chunk: &[u8]) -> Result<Vec<u8>> {
        // The tables are a JPEG of their own: its end and the chunk's start are dropped.
        let tables = &self.jpeg_tables[..self.jpeg_tables.len().saturating_sub(2)];
        let whole =
            if tables.is_empty() { chunk.into() } else { [tables, chunk.get(2..).unwrap_or_default()].concat() };
        // A last strip may be padded to whole blocks.
        let height = self.chunk[1].next_multiple_of(16);
        let jpeg = InnerJpeg { width: self.chunk[0], height, samples: self.interleaved(), is_ycbcr: self.is_ycbcr };
        match jpeg.decode(&whole)? {
            (pixels, 1) => Ok(pixels),
            _ => refuse!(Format, "the TIFF is damaged: its JPEG data have more than 8 bits"),
        }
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

/// The kinds of colour of a sensor's mosaic, and of a linear raw picture.
const CAMERA_RAW: [usize; 2] = [32803, 34892];
/// Silicon Graphics' tag for volumes.
const IMAGE_DEPTH: u16 = 32997;

fn container(format: usize, bits: usize) -> Result<SampleType> {
    let stored = match (format, bits % 8) {
        (1 | 4, _) if (1..=16).contains(&bits) => SampleType::integer(bits.div_ceil(8), false),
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
