//! BART's pair of files: `x.hdr` lists up to 16 sizes, and `x.cfl` holds complex numbers with the first index fastest.
//! Dimensions 0 to 2 are space and 3 is the coil; the others, such as echoes and time, are frames.

use std::path::Path;

use super::Source;
use super::format::{Complex, Encoding, Format, Holds, Reader, Writer};
use super::plain::Plain;
use super::raw::{self, Endian};
use crate::array::{Header, Image, SampleType, axes};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: ".cfl",
    extensions: &["cfl"],
    holds: Holds::Scan,
    // The samples have no mark.
    recognises: |_| false,
    reader: Reader::Pair("hdr", |path| read(path).map(Into::into)),
    writer: Some(Writer {
        types: &[SampleType::F32],
        complex: Complex::Always,
        encoding: Encoding::Plain(plan),
        keeps: Writer::BARE,
        companion: Some(header_text),
    }),
};

const DIMENSIONS: usize = 16;
const COIL: usize = 3;
/// BART's dimension for time.
const TIME: usize = 10;
/// A header is a few lines; a larger file is something else.
const LONGEST_HEADER: u64 = 1 << 20;

/// From the name of either file.
fn read(path: &Path) -> Result<Image> {
    let open = |extension: &str| {
        let path = path.with_extension(extension);
        Source::open(&path)
            .map_err(|error| Error::Format(format!("cannot read {}, half of a BART pair: {error}", path.display())))
    };
    let mut text = Vec::new();
    std::io::Read::read_to_end(&mut std::io::Read::take(open("hdr")?.bytes, LONGEST_HEADER), &mut text)?;
    decode(&String::from_utf8_lossy(&text), open("cfl")?)
}

pub(super) fn decode(text: &str, mut data: Source) -> Result<Image> {
    let line = text.lines().skip_while(|line| line.trim() != "# Dimensions").nth(1).unwrap_or_default();
    let sizes = line.split_whitespace().map(str::parse).collect::<Result<Vec<usize>, _>>().ok();
    let Some(sizes) = sizes.filter(|sizes| (1..=DIMENSIONS).contains(&sizes.len())) else {
        refuse!(Format, "the .hdr file has no line of sizes after \"# Dimensions\"");
    };
    let count = memory::sample_count(&sizes)?;
    if 8 * count as u64 != data.len {
        refuse!(
            Format,
            "the .hdr file's sizes ({}) need {} bytes, but the .cfl file has {}",
            line.trim(),
            8 * count as u64,
            data.len
        );
    }
    let used: Vec<usize> = (0..sizes.len()).filter(|&dimension| sizes[dimension] > 1).collect();
    let spatial = used.iter().filter(|&&dimension| dimension < COIL).count();
    let others: String = used[spatial..].iter().map(|&dimension| if dimension == COIL { 'C' } else { 'T' }).collect();
    let shape: Vec<usize> = used.iter().map(|&dimension| sizes[dimension]).collect();

    let samples = raw::read(&mut data.bytes, 2 * count, SampleType::F32, Endian::Little)?.last_axis_fastest(&shape);
    let mut header = Header {
        complex: true,
        axes: Some(format!("{}{others}", &"ZYX"[3 - spatial..])),
        ..Header::new(shape, SampleType::F32)
    };
    header.metadata.bart_dimensions = used;
    Ok(Image { header, samples })
}

/// For each of the image's axes, its dimension in the file: the one it was read from, if it was.
fn dimensions(header: &Header) -> Result<Vec<usize>> {
    let letters = axes::of_image(header)?;
    let remembered = &header.metadata.bart_dimensions;
    if remembered.len() == letters.len() {
        return Ok(remembered.clone());
    }
    let mut spatial = 0..COIL;
    let mut frames = (TIME..DIMENSIONS).filter(|&dimension| dimension != TIME + 1);
    let dimension = |letter: char| match letter {
        'C' => Some(COIL),
        'T' => frames.next(),
        _ => spatial.next().or(Some(TIME + 1)),
    };
    match letters.chars().map(dimension).collect() {
        Some(dimensions) => Ok(dimensions),
        None => refuse!(Format, "a .cfl file cannot hold the axes {letters}; write .npy"),
    }
}

/// The text of the `.hdr` file.
pub(super) fn header_text(header: &Header) -> Result<String> {
    let mut sizes = [1; DIMENSIONS];
    dimensions(header)?.into_iter().zip(&header.shape).for_each(|(dimension, &side)| sizes[dimension] = side);
    Ok(format!("# Dimensions\n{}\n", sizes.map(|size| size.to_string()).join(" ")))
}

fn plan(header: &Header) -> Result<Plain> {
    let dimensions = dimensions(header)?;
    let mut order: Vec<usize> = (0..dimensions.len()).collect();
    order.sort_by_key(|&axis| std::cmp::Reverse(dimensions[axis]));
    Ok(Plain { order, ..Plain::new(Vec::new(), SampleType::F32, Endian::Little) })
}
