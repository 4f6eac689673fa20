//! Nikon's ND2, from its third version on: named chunks, with a map of them at the end.
//!
//! The `nd2-rs` crate reads only 16 bits, and gives neither the voxel size nor the optics.

mod experiment;
mod tree;

use std::collections::BTreeMap;

use super::datasets::{self, Listed};
use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use super::{Opened, Source, codecs, planes};
use crate::array::metadata::Metadata;
use crate::array::{Header, SampleType, Samples};
use crate::error::{Error, Result, refuse};
use crate::memory;
use tree::Value;

pub(super) static FORMAT: Format = Format {
    name: "ND2",
    extensions: &["nd2"],
    holds: Holds::Arrays,
    recognises: |start| start.bytes.starts_with(&CHUNK_MARK),
    reader: Reader::Stream(open),
    writer: None,
};

const CHUNK_MARK: [u8; 4] = [0xDA, 0xCE, 0xBE, 0x0A];
const MAP_MARK: &[u8] = b"ND2 CHUNK MAP SIGNATURE 0000001!";
const CONVERT: &str = "Bio-Formats converts it: bfconvert IN out.ome.tif";
const LOSSLESS: f64 = 0.0;
const LOSSY: f64 = 1.0;
/// A frame starts with its time.
const TIME_BYTES: usize = 8;

fn damaged(part: &str) -> Error {
    Error::Format(format!("the ND2 file is damaged or truncated: its {part} cannot be read"))
}

struct Chunks {
    source: Source,
    offsets: BTreeMap<String, u64>,
}

impl Chunks {
    fn new(mut source: Source) -> Result<Self> {
        let end = source.bytes_at(source.len.saturating_sub(40), 40)?;
        let Some(offset) = end.strip_prefix(MAP_MARK) else { return Err(damaged("map of chunks")) };
        let mut chunks = Self { source, offsets: BTreeMap::new() };
        let map = chunks.at(Endian::Little.integer(offset))?;
        // Each name ends with its only exclamation mark, and has an offset and a length after it.
        let mut rest = &map[..];
        while !rest.starts_with(MAP_MARK) {
            let len = rest.iter().position(|&byte| byte == b'!');
            let Some(entry) = len.and_then(|len| rest.split_off(..len + 17)) else {
                return Err(damaged("map of chunks"));
            };
            let (name, numbers) = entry.split_at(entry.len() - 17);
            chunks.offsets.insert(String::from_utf8_lossy(name).into(), Endian::Little.integer(&numbers[1..9]));
        }
        Ok(chunks)
    }

    /// A chunk has its mark, the lengths of its name and its data, and those two.
    fn at(&mut self, offset: u64) -> Result<Vec<u8>> {
        let start = self.source.bytes_at(offset, 16)?;
        if !start.starts_with(&CHUNK_MARK) {
            return Err(damaged("chunks"));
        }
        self.source.bytes_at(offset + 16 + Endian::Little.integer(&start[4..8]), Endian::Little.integer(&start[8..]))
    }

    fn tree(&mut self, name: &str) -> Result<Option<Value>> {
        let Some(&offset) = self.offsets.get(name) else { return Ok(None) };
        Value::parse(&self.at(offset)?).map(Some).ok_or_else(|| damaged(name))
    }
}

/// How each frame is stored, with its channels interleaved.
struct Frame {
    /// Height, width and channels.
    sides: [usize; 3],
    row_bytes: usize,
    stored: SampleType,
    is_packed: bool,
    /// Whether the channels are blue, green and red.
    is_colour: bool,
}

impl Frame {
    fn new(attributes: &Value, metadata: &Metadata) -> Result<Self> {
        let sides = ["uiHeight", "uiWidth", "uiComp"].map(|name| attributes.count(name));
        let stored = match attributes.count("uiBpcInMemory") {
            8 => SampleType::U8,
            16 => SampleType::U16,
            32 => SampleType::F32,
            other => refuse!(Format, "ND2 samples of {other} bits are not read; {CONVERT}"),
        };
        if attributes.number("eCompression") == Some(LOSSY) {
            refuse!(Format, "ND2's lossy compression is not read; {CONVERT}");
        }
        raw::check_room(memory::sample_count(&sides)?, stored)?;
        let row_bytes = attributes.count("uiWidthBytes");
        if !(0..64).contains(&row_bytes.wrapping_sub(sides[1] * sides[2] * stored.bytes())) {
            return Err(damaged("length of a row"));
        }
        let is_packed = attributes.number("eCompression") == Some(LOSSLESS);
        Ok(Self { sides, row_bytes, stored, is_packed, is_colour: sides[2] == 3 && metadata.labels.len() == 1 })
    }

    /// As planes of channels, or as red, green and blue.
    fn decode(&self, chunk: &[u8]) -> Result<Samples> {
        let [height, width, channels] = self.sides;
        let mut bytes = chunk.get(TIME_BYTES..).unwrap_or_default();
        let mut unpacked = Vec::new();
        if self.is_packed {
            let is_sound = codecs::zlib(bytes, height * self.row_bytes, &mut unpacked);
            bytes = if is_sound { &unpacked } else { &[] };
        }
        let Some(bytes) = bytes.get(..height * self.row_bytes) else { return Err(damaged("frames")) };
        let len = height * width * channels;
        let mut samples = Samples::with_capacity(self.stored, len);
        for mut row in bytes.chunks(self.row_bytes) {
            samples.extend(&raw::read(&mut row, width * channels, self.stored, Endian::Little)?, 0..width * channels);
        }
        if self.is_colour {
            return Ok(samples.pick((0..len).map(|index| index + 2 - 2 * (index % 3)), len));
        }
        Ok(samples.permuted(&[height * width, channels], &[1, 0]))
    }
}

fn open(mut source: Source) -> Result<Opened> {
    let wanted = source.dataset.take();
    let mut chunks = Chunks::new(source)?;
    let Some(attributes) = chunks.tree("ImageAttributesLV")? else {
        refuse!(Format, "this ND2 file is of an old version; {CONVERT}")
    };
    let mut loops = chunks.tree("ImageMetadataLV")?.map_or_else(Vec::new, |tree| experiment::loops(&tree));
    let picture = chunks.tree("ImageMetadataSeqLV|0")?.unwrap_or(Value::Level(Vec::new()));
    let mut metadata = experiment::metadata(&picture, &loops);
    let frame = Frame::new(&attributes, &metadata)?;

    // An acquisition that was stopped has fewer turns of its outer loop.
    let held = attributes.count("uiSequenceCount").min(chunks.offsets.len());
    let inner = loops.iter().skip(1).fold(1usize, |product, own| product.saturating_mul(own.count));
    match loops.first_mut() {
        Some(outer) if held >= inner && held.is_multiple_of(inner) && held / inner <= outer.count => {
            outer.count = held / inner
        }
        None if held == 1 => {}
        _ => refuse!(Format, "the ND2 file's {held} frames do not fill the loops of its experiment; {CONVERT}"),
    }

    let [height, width, channels] = frame.sides;
    let mut axes: Vec<(char, usize)> =
        loops.iter().filter(|own| own.letter != 'P').map(|own| (own.letter, own.count)).collect();
    axes.push(('C', if frame.is_colour { 1 } else { channels }));
    axes.retain(|&(_, side)| side > 1);
    axes.extend([('Y', height), ('X', width)].into_iter().chain(frame.is_colour.then_some(('C', 3))));
    let (letters, shape): (String, Vec<usize>) = axes.into_iter().unzip();
    memory::sample_count(&shape)?;

    let position_of = |mut number: usize| {
        let (mut position, mut stride) = (0, 1);
        for own in loops.iter().rev() {
            if own.letter == 'P' {
                position += stride * (number % own.count);
                stride *= own.count;
            }
            number /= own.count;
        }
        position
    };
    let positions = (0..=position_of(held - 1)).map(|number| Listed { name: number.to_string(), shape: shape.clone() });
    let position = datasets::choose(&positions.collect::<Vec<_>>(), wanted.as_deref())?;
    let offset_of = |number: usize| chunks.offsets.get(&format!("ImageDataSeq|{number}")).copied();
    let offsets =
        (0..held).filter(|&number| position_of(number) == position).map(offset_of).collect::<Option<Vec<u64>>>();
    let offsets = offsets.ok_or_else(|| damaged("frames"))?;

    if metadata.labels.len() != channels {
        metadata.labels.clear();
    }
    let header =
        Header { axes: crate::array::axes::parse(&letters).ok(), metadata, ..Header::new(shape, frame.stored) };
    Ok(planes::opened(header, offsets.len(), move |number| frame.decode(&chunks.at(offsets[number])?)))
}
