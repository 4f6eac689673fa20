//! TIFF and BigTIFF: pictures, maps, plain stacks, and those of ImageJ, OME and some microscopes.
//!
//! The `tiff` crate only writes the directories. Its reader drops extra samples, refuses palettes, knows no
//! sub-directories, and fails on some tiled files.

mod decompress;
pub(super) mod directory;
mod geography;
mod imagej;
mod ome;
mod page;
mod stacks;
mod writer;

use std::collections::BTreeSet;

use tiff::tags::Tag;

use super::datasets::{self, Listed};
use super::format::{Complex, Format, Holds, Reader, Writer};
use super::{Bytes, Opened, Source, exif, foreign, planes, xmp};
use crate::array::Header;
use crate::array::metadata::{Metadata, TiffNotes};
use crate::error::{Error, Result, refuse};
use crate::memory;
use directory::Directory;
pub(super) use geography::is_on_map;
pub(super) use imagej::{forget_values, has_curve};
use page::Page;
pub(super) use writer::prefers_single;

const PLAIN: Format = Format {
    name: "TIFF",
    extensions: &["tif", "tiff", "btf", "tf8", "stk", "lsm"],
    holds: Holds::Array,
    recognises: |start| matches!(start.bytes, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]),
    reader: Reader::Stream(open),
    writer: Writer::plain(
        Writer::ANY_TYPE,
        |header| writer::plan(header, false),
        Complex::Magnitude,
        |header, meaning| writer::keeps(header, false, meaning),
    ),
};
pub(super) static FORMAT: Format = PLAIN;
/// For a name that asks for OME's XML.
pub(super) static OME: Format = Format {
    writer: Writer::plain(
        Writer::ANY_TYPE,
        |header| writer::plan(header, true),
        Complex::Magnitude,
        |header, meaning| writer::keeps(header, true, meaning),
    ),
    ..PLAIN
};

type File<'a> = directory::Reader<'a, dyn Bytes>;

const XMP: u16 = 700;
const SUB_DIRECTORIES: u16 = 330;
const DNG_VERSION: u16 = 50706;

/// The pages of one image, and how they make an array.
struct Stack {
    /// The axes before those of a page, slowest first.
    axes: Vec<(char, usize)>,
    pages: Vec<Page>,
}

fn open(mut source: Source) -> Result<Opened> {
    let truncated = || Error::Format("the TIFF is truncated or damaged: a directory cannot be read".into());
    let mut metadata = Metadata::default();
    exif::read(&mut *source.bytes, &mut metadata);
    let (mut file, first) = File::new(&mut *source.bytes).ok_or_else(truncated)?;
    let chain = chain(&mut file, first).ok_or_else(truncated)?;
    let description = file.text(&chain[0], Tag::ImageDescription.to_u16()).unwrap_or_default();
    // Readers know an instrument's own layout by such a description and the fields beside it, and the result does not
    // have that layout.
    if description.contains(['=', '<', '{']) {
        exif::forget_instrument(&mut metadata);
    }
    let mut bytes_of = |tag: u16| chain[0].find(tag).and_then(|entry| file.bytes(entry));
    metadata.profile.icc = bytes_of(Tag::IccProfile.to_u16());
    metadata.xmp = bytes_of(XMP).map(|packet| xmp::fresh(&packet));

    let mut notes = TiffNotes::default();
    let wanted = source.dataset.as_deref();
    let stack = if ome::is_its_description(&description) {
        ome::read(&mut file, &chain, &description, wanted, &mut metadata, &mut notes)?
    } else {
        let images = full_images(&mut file, &chain)?;
        let (series, is_first) = one_series(&mut file, images, wanted)?;
        geography::read(&mut file, &series[0], &mut notes);
        let own = file.text(&series[0], Tag::ImageDescription.to_u16()).unwrap_or_default();
        let description = if is_first { &description } else { &own };
        if description.starts_with("ImageJ=") {
            imagej::read(&mut file, &series, description, &mut metadata, &mut notes)?
        } else {
            stacks::read(&mut file, &series, description, &mut metadata)?
        }
    };
    let no_data = notes.no_data;
    let header = header(&stack, metadata, notes)?;
    let Stack { pages, .. } = stack;
    Ok(planes::opened(header, pages.len(), move |number| {
        let mut samples = pages[number].decode(&mut *source.bytes)?;
        if let Some(mark) = no_data {
            // The mark is written in decimals.
            let mark = if samples.is_double() { mark } else { f64::from(mark as f32) };
            samples.map(|value| if value == mark { f64::NAN } else { value });
        }
        Ok(samples)
    }))
}

/// The directories that follow each other from this `offset`. There is at least one.
fn chain(file: &mut File<'_>, mut offset: u64) -> Option<Vec<Directory>> {
    let mut seen = BTreeSet::new();
    let mut directories = Vec::new();
    while offset != 0 {
        if !seen.insert(offset) {
            return None;
        }
        let directory = file.directory(offset)?;
        offset = directory.next;
        directories.push(directory);
    }
    (!directories.is_empty()).then_some(directories)
}

/// Thumbnails, the levels of a pyramid and masks are not planes of the image, which may lie under its thumbnail.
fn full_images(file: &mut File<'_>, chain: &[Directory]) -> Result<Vec<Directory>> {
    let is_full = |file: &mut File<'_>, directory: &Directory| {
        file.integer(directory, Tag::NewSubfileType.to_u16()).unwrap_or(0) & 0b101 == 0
            && file.integer(directory, Tag::SubfileType.to_u16()) != Some(2)
    };
    let mut images = Vec::new();
    for directory in chain {
        if is_full(file, directory) {
            images.push(directory.clone());
            continue;
        }
        for offset in directory.find(SUB_DIRECTORIES).and_then(|entry| file.integers(entry)).unwrap_or_default() {
            let Some(inner) = file.directory(offset) else {
                refuse!(Format, "the TIFF is truncated: a sub-directory is missing")
            };
            if is_full(file, &inner) {
                images.push(inner);
            }
        }
    }
    if images.is_empty() {
        if chain[0].find(DNG_VERSION).or(chain[0].find(SUB_DIRECTORIES)).is_some() {
            return Err(foreign::camera_raw());
        }
        // A level that was cut out of a pyramid keeps its mark.
        return Ok(chain.into());
    }
    Ok(images)
}

/// Pages of one size and type are a series. Also says whether it is the first.
fn one_series(file: &mut File<'_>, images: Vec<Directory>, wanted: Option<&str>) -> Result<(Vec<Directory>, bool)> {
    const KIND: [Tag; 5] =
        [Tag::ImageLength, Tag::ImageWidth, Tag::SamplesPerPixel, Tag::BitsPerSample, Tag::SampleFormat];
    let mut numbers = std::collections::BTreeMap::new();
    let mut all: Vec<([usize; 5], Vec<Directory>)> = Vec::new();
    for image in images {
        let kind = KIND.map(|tag| file.integer(&image, tag.to_u16()).unwrap_or(1) as usize);
        let number = *numbers.entry(kind).or_insert(all.len());
        if number == all.len() {
            all.push((kind, Vec::new()));
        }
        all[number].1.push(image);
    }
    let listed = |(number, ([height, width, samples, ..], pages)): (usize, &([usize; 5], Vec<Directory>))| {
        let mut shape = vec![*height, *width];
        shape.splice(..0, Some(pages.len()).filter(|&count| count > 1));
        shape.extend(Some(*samples).filter(|&count| count > 1));
        Listed { name: number.to_string(), shape }
    };
    let number = datasets::choose(&all.iter().enumerate().map(listed).collect::<Vec<_>>(), wanted)?;
    Ok((all.swap_remove(number).1, number == 0))
}

/// If the values `are_measured`, tables are only for display.
fn pages<'a>(
    file: &mut File<'_>,
    directories: impl IntoIterator<Item = &'a Directory>,
    are_measured: bool,
) -> Result<Vec<Page>> {
    let describe = |directory| Page::describe(file, directory, are_measured);
    let pages = directories.into_iter().map(describe).collect::<Result<Vec<Page>>>()?;
    if let Some(odd) = pages.iter().position(|page| !page.is_like(&pages[0])) {
        refuse!(
            Format,
            "plane {} of the TIFF differs from the first in size or type, so they are not one stack",
            odd + 1
        );
    }
    Ok(pages)
}

fn header(stack: &Stack, mut metadata: Metadata, mut notes: TiffNotes) -> Result<Header> {
    let page = &stack.pages[0];
    let mut axes: Vec<(char, usize)> = stack.axes.iter().copied().filter(|&(_, side)| side > 1).collect();
    if page.channels() > 1 && axes.iter().any(|&(letter, _)| letter == 'C') {
        refuse!(Format, "the TIFF has channels that are each in colour; split them into separate files");
    }
    let side = |letter: char| axes.iter().find(|axis| axis.0 == letter).map_or(1, |axis| axis.1);
    notes.sides = [side('T'), side('Z'), side('C'), page.height, page.width, page.channels()];
    notes.is_inverted = page.is_shown_inverted;
    let has_bands = page.channels() > (page.colours + page.extra_channels).max(3 * usize::from(page.is_indexed()));
    notes.colours_before_bands =
        (has_bands && (page.colours == 3 || !notes.geography.is_empty())).then_some(page.colours);
    axes.extend([('Y', page.height), ('X', page.width)]);
    axes.extend((page.channels() > 1).then_some(('C', page.channels())));
    metadata.extra_channels = page.extra_channels;
    metadata.has_opacity = page.extra_channels > 0;
    metadata.premultiplied = page.premultiplied;
    metadata.tiff = Some(Box::new(notes));
    let (letters, shape): (String, Vec<usize>) = axes.into_iter().unzip();
    memory::sample_count(&shape)?;
    let named = crate::array::axes::parse(&letters).ok();
    Ok(Header { axes: named, metadata, ..Header::new(shape, page.stored()) })
}
