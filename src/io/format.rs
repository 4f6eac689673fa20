//! The table of formats.

use std::io::Write;
use std::path::Path;

use super::atomic::STANDARD_STREAM;
use super::plain::Plain;
use super::{Opened, Source, Storage, Storing, bart, fits, hdf5, jpeg, mrc, npy, picture, png, text, tiff};
use crate::array::{Header, Image, SampleType};
use crate::error::{Result, refuse};

/// A file is of the first format that recognises it.
static FORMATS: &[&Format] = &[
    &png::FORMAT,
    &jpeg::FORMAT,
    &tiff::FORMAT,
    &fits::FORMAT,
    &npy::FORMAT,
    &hdf5::FORMAT,
    &picture::WEBP,
    &picture::BMP,
    &picture::PNM,
    &mrc::FORMAT,
    &bart::FORMAT,
    &text::FORMAT,
];

/// All that the rest of the program knows of a kind of file.
pub(crate) struct Format {
    pub(super) name: &'static str,
    /// The first is the usual one.
    pub(super) extensions: &'static [&'static str],
    pub(crate) holds: Holds,
    pub(super) recognises: fn(&Start<'_>) -> bool,
    pub(super) reader: Reader,
    pub(super) writer: Option<Writer>,
}

/// What a format is for, which decides the format of a result that has no name given.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Holds {
    /// One picture.
    Picture,
    /// An array of any shape, whose result keeps the format if that can be written.
    Array,
    /// A scanner's raw data.
    Scan,
    /// Columns of numbers. In a folder these are more often notes than data.
    Table,
}

pub(super) enum Reader {
    Stream(fn(Source) -> Result<Opened>),
    /// A header lies in a file of its own, with this extension.
    Pair(&'static str, fn(&Path) -> Result<Opened>),
}

pub(super) struct Writer {
    /// Those that may be asked of it.
    pub(super) types: &'static [SampleType],
    pub(super) complex: Complex,
    pub(super) encoding: Encoding,
    /// The content of the second file of a pair.
    pub(super) companion: Option<fn(&Header) -> Result<String>>,
}

/// What a writer is given of complex samples.
#[derive(Clone, Copy)]
pub(super) enum Complex {
    AsGiven,
    Magnitude,
    /// Real samples too are made complex.
    Always,
}

pub(super) enum Encoding {
    /// A preamble and plain samples, which are written as they come.
    Plain(fn(&Header) -> Result<Plain>),
    /// The image is gathered first. `check` refuses one that the format cannot hold, before the work.
    Whole { check: fn(&Header) -> Result<()>, write: fn(&Image, Storing, &mut dyn Write) -> Result<Storage> },
}

impl Writer {
    pub(super) const ANY_TYPE: &[SampleType] = &[SampleType::U8, SampleType::U16, SampleType::F32];

    pub(super) const fn plain(
        types: &'static [SampleType],
        plan: fn(&Header) -> Result<Plain>,
        complex: Complex,
    ) -> Option<Self> {
        Some(Self { types, complex, encoding: Encoding::Plain(plan), companion: None })
    }

    pub(super) const fn whole(
        types: &'static [SampleType],
        check: fn(&Header) -> Result<()>,
        write: fn(&Image, Storing, &mut dyn Write) -> Result<Storage>,
    ) -> Option<Self> {
        Some(Self { types, complex: Complex::AsGiven, encoding: Encoding::Whole { check, write }, companion: None })
    }
}

/// What a file is recognised by.
pub(super) struct Start<'a> {
    /// Its first few thousand bytes.
    pub(super) bytes: &'a [u8],
    /// The format that its extension names.
    pub(super) named: Option<&'static Format>,
}

impl Start<'_> {
    pub(super) fn is_named(&self, format: &Format) -> bool {
        self.named == Some(format)
    }

    /// Whether it has too many zeros to be text, even in UTF-16.
    pub(super) fn is_binary(&self) -> bool {
        let controls = self.bytes.iter().filter(|&&byte| byte < 9).count();
        controls * 10 > self.bytes.len() * 8 || self.bytes.windows(4).any(|four| four == [0; 4])
    }

    pub(super) fn is_archive(&self) -> bool {
        matches!(self.bytes, [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..])
    }

    pub(super) fn format(&self) -> Result<&'static Format> {
        if self.bytes.is_empty() {
            refuse!(Format, "the file is empty");
        }
        if let Some(format) = FORMATS.iter().find(|format| (format.recognises)(self)) {
            return Ok(format);
        }
        if self.is_archive() {
            refuse!(Format, "the file is a compressed archive or a workbook; unpack it, or save it as CSV");
        }
        let names: Vec<&str> = FORMATS.iter().map(|format| format.name).collect();
        refuse!(Format, "not an image of a known format ({})", names.join(", "))
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Format {
    /// Where a picture goes, and where a stack does, unless their input's format is kept.
    pub(crate) const FOR_PICTURES: &'static Self = &png::FORMAT;
    #[cfg(feature = "cli")]
    pub(crate) const FOR_STACKS: &'static Self = &tiff::FORMAT;

    pub(crate) fn from_extension(path: &Path) -> Option<&'static Self> {
        let extension = path.extension()?;
        FORMATS.iter().copied().find(|format| format.extensions.iter().any(|own| extension.eq_ignore_ascii_case(own)))
    }

    /// The format whose pair of files `path` is one of, and the other file.
    pub(super) fn of_pair(path: &Path) -> Option<(&'static Self, std::path::PathBuf)> {
        FORMATS.iter().find_map(|&format| match format.reader {
            Reader::Pair(header, _) if path.extension()? == header => {
                Some((format, path.with_extension(format.extension())))
            }
            Reader::Pair(header, _) if Self::from_extension(path)? == format => {
                Some((format, path.with_extension(header)))
            }
            _ => None,
        })
    }

    pub(crate) fn extension(&self) -> &'static str {
        self.extensions[0]
    }

    /// The format that an output's name asks for.
    pub(crate) fn for_output(path: &Path) -> Result<&'static Self> {
        if path == Path::new(STANDARD_STREAM) {
            return Ok(Self::FOR_PICTURES);
        }
        if let Some(format) = Self::from_extension(path).filter(|format| format.is_written()) {
            return Ok(format);
        }
        let written: Vec<&str> =
            FORMATS.iter().filter(|format| format.is_written()).map(|format| format.extension()).collect();
        let written = written.join(", .");
        match path.extension() {
            Some(extension) => refuse!(Options, "cannot write .{} files; use one of .{written}", extension.display()),
            None => refuse!(Options, "the name has no extension to tell the format by; use one of .{written}"),
        }
    }

    /// Whether viewers take the greatest value of its integer types for white.
    pub(super) fn is_shown(&self) -> bool {
        self.holds == Holds::Picture || *self == tiff::FORMAT
    }

    pub(crate) fn is_written(&self) -> bool {
        self.writer.is_some()
    }

    /// Whether complex samples keep their phase in it.
    #[cfg(feature = "cli")]
    pub(crate) fn keeps_phase(&self) -> bool {
        matches!(
            self.writer,
            Some(Writer { complex: Complex::AsGiven | Complex::Always, encoding: Encoding::Plain(_), .. })
        )
    }
}
