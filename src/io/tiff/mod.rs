//! TIFF and BigTIFF: pictures, plain stacks, ImageJ hyperstacks and single-file OME.
//!
//! The `tiff` crate reads and writes the directories. The pixels are decoded here, because its own path drops extra
//! samples, refuses palettes, and fails on some tiled files.

mod decompress;
mod imagej;
mod ome;
mod page;
mod writer;

use std::ops::Range;

use tiff::TiffError;
use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::format::{Complex, Format, Holds, Reader, Writer};
use super::{Bytes, Content, Opened, Source, exif, raw, xmp};
use crate::array::metadata::Metadata;
use crate::array::{Header, Samples};
use crate::error::{Error, Result, refuse};
use crate::memory;
use page::Page;

pub(super) static FORMAT: Format = Format {
    name: "TIFF",
    extensions: &["tif", "tiff", "btf", "tf8"],
    holds: Holds::Array,
    recognises: |start| matches!(start.bytes, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]),
    reader: Reader::Stream(open),
    writer: Writer::plain(Writer::ANY_TYPE, writer::plan, Complex::Magnitude),
};

type Directories = Decoder<Box<dyn Bytes>>;

const XMP: u16 = 700;

/// How the pages of a file make an array.
struct Stack {
    /// The axes before those of a page, slowest first.
    axes: Vec<(char, usize)>,
    /// Which page holds each plane, if they are not in order.
    order: Option<Vec<usize>>,
}

fn damaged(error: TiffError) -> Error {
    match error {
        TiffError::IoError(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
            Error::Format("the TIFF is truncated".into())
        }
        TiffError::IoError(error)
            if error.raw_os_error().is_some() && error.kind() != std::io::ErrorKind::InvalidInput =>
        {
            error.into()
        }
        other => Error::Format(format!("the TIFF is damaged or of an unsupported kind: {other}")),
    }
}

fn open(source: Source) -> Result<Opened> {
    let mut file = Decoder::new(source.bytes).map_err(damaged)?;
    let description = exif::first_description(file.inner(), source.len).unwrap_or_default();
    let description = String::from_utf8(description)
        .unwrap_or_else(|error| error.as_bytes().iter().map(|&byte| char::from(byte)).collect());
    let description = description.trim_end_matches('\0');
    let is_imagej = description.starts_with("ImageJ=");
    let mut metadata = Metadata::default();
    metadata.profile.icc = tag_bytes(&mut file, Tag::IccProfile, source.len)?;
    let resolution = [Tag::XResolution, Tag::YResolution].map(|tag| rational(&mut file, tag));
    metadata.xmp = tag_bytes(&mut file, Tag::from_u16_exhaustive(XMP), source.len)
        .ok()
        .flatten()
        .map(|packet| xmp::fresh(&packet));
    exif::read(file.inner(), &mut metadata);
    // Readers know an instrument's own layout by such a description and the fields beside it, and the result does not
    // have that layout.
    if description.contains(['=', '<', '{']) {
        exif::forget_instrument(&mut metadata);
    }

    let mut pages = vec![Page::describe(&mut file, source.len, is_imagej)?];
    while file.more_images() {
        file.next_image().map_err(damaged)?;
        // Thumbnails, the levels of a pyramid and masks are not planes of the image.
        if file.find_tag_unsigned::<u32>(Tag::NewSubfileType).ok().flatten().unwrap_or(0) & 0b101 == 0 {
            pages.push(Page::describe(&mut file, source.len, is_imagej)?);
        }
    }
    let first = pages[0].clone();
    if let Some(odd) = pages.iter().position(|page| !page.is_like(&first)) {
        refuse!(
            Format,
            "page {} of the TIFF differs from the first in size or type, so they are not one stack",
            odd + 1
        );
    }
    let stack = if is_imagej {
        imagej::read(description, resolution, &mut pages, source.len, &mut metadata)?
    } else if let Some(stack) = ome::read(description, &pages, &mut metadata)? {
        stack
    } else {
        shaped_stack(description, &pages).unwrap_or(Stack { axes: vec![('Z', pages.len())], order: None })
    };
    if let Some(order) = stack.order {
        pages = order.into_iter().map(|page| pages[page].clone()).collect();
    }
    let header = header(&first, stack.axes, metadata)?;
    Ok(Opened { header, content: Box::new(Pages { file, pages, last: None }) })
}

fn header(page: &Page, mut axes: Vec<(char, usize)>, mut metadata: Metadata) -> Result<Header> {
    axes.retain(|&(_, side)| side > 1);
    if page.channels() > 1 && axes.iter().any(|&(letter, _)| letter == 'C') {
        refuse!(Format, "the TIFF has channels that are each in colour; split them into separate files");
    }
    axes.extend([('Y', page.height), ('X', page.width)]);
    axes.extend((page.channels() > 1).then_some(('C', page.channels())));
    (metadata.extra_channels, metadata.premultiplied) = (page.extra_channels, page.premultiplied);
    metadata.has_opacity = page.has_opacity;
    let (letters, shape): (String, Vec<usize>) = axes.into_iter().unzip();
    memory::sample_count(&shape)?;
    let named = crate::array::axes::parse(&letters).ok();
    Ok(Header { axes: named, metadata, ..Header::new(shape, page.stored()) })
}

/// The shape that Python's tifffile notes in the description, as JSON.
fn shaped_stack(description: &str, pages: &[Page]) -> Option<Stack> {
    let noted: serde_json::Value = serde_json::from_str(description).ok()?;
    let shape: Vec<usize> = serde_json::from_value(noted.get("shape")?.clone()).ok()?;
    let letters = noted.get("axes").and_then(serde_json::Value::as_str).unwrap_or_default();
    let leading = (0..shape.len())
        .find(|&count| memory::sample_count(&shape[..count]).is_ok_and(|planes| planes == pages.len()))?;
    let unnamed = if shape[..leading].iter().filter(|&&side| side > 1).count() == 1 { 'Z' } else { '?' };
    let letter = |axis: usize| letters.chars().nth(axis).filter(|letter| "TZC".contains(*letter)).unwrap_or(unnamed);
    Some(Stack { axes: (0..leading).map(|axis| (letter(axis), shape[axis])).collect(), order: None })
}

/// The bytes of a tag, whatever their encoding.
fn tag_bytes(file: &mut Directories, tag: Tag, file_len: u64) -> Result<Option<Vec<u8>>> {
    let Some(entry) = file.image_ifd().find_entry(tag) else { return Ok(None) };
    let mut bytes = vec![0; entry.count().min(file_len) as usize];
    let read = file.image_ifd().find_tag_bytes(tag, &mut bytes, 0).map_err(damaged)?;
    bytes.truncate(read.unwrap_or(0));
    Ok(Some(bytes))
}

fn rational(file: &mut Directories, tag: Tag) -> Option<f64> {
    match file.find_tag(tag).ok().flatten()? {
        tiff::decoder::ifd::Value::Rational(top, bottom) if top > 0 && bottom > 0 => {
            Some(f64::from(top) / f64::from(bottom))
        }
        _ => None,
    }
}

struct Pages {
    file: Directories,
    pages: Vec<Page>,
    /// The page that a read ended in the middle of, which the next one will want.
    last: Option<(usize, Samples)>,
}

impl Pages {
    fn page(&mut self, number: usize) -> Result<Samples> {
        match self.last.take().filter(|(last, _)| *last == number) {
            Some((_, page)) => Ok(page),
            None => self.pages[number].decode(self.file.inner()),
        }
    }
}

impl Content for Pages {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        let stored = self.pages[0].stored();
        let len = self.pages[0].len();
        raw::check_room(span.len().max(len), stored)?;
        if span.len() == len && span.start.is_multiple_of(len) {
            return self.page(span.start / len);
        }
        let mut samples = Samples::with_capacity(stored, span.len());
        for number in span.start / len..span.end.div_ceil(len) {
            let within = span.start.saturating_sub(number * len)..(span.end - number * len).min(len);
            let page = self.page(number)?;
            samples.extend(&page, within.clone());
            self.last = (within.len() < len).then_some((number, page));
        }
        Ok(samples)
    }
}
