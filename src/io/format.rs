//! The table of formats.

use std::ffi::OsStr;
use std::io::Write;
use std::path::Path;

use super::atomic::STANDARD_STREAM;
use super::meaning::Meaning;
use super::plain::Plain;
use super::{Opened, Source, Storage, Storing, bart, fits, foreign, hdf5, jpeg, mrc, npy, picture, png, text, tiff};
use crate::array::{Header, Image, SampleType};
use crate::error::{Result, refuse};

/// A file is of the first format that recognises it.
static FORMATS: &[&Format] = &[
    // Its first 128 bytes may be those of a TIFF.
    #[cfg(feature = "dicom")]
    &super::dicom::FORMAT,
    &png::FORMAT,
    &jpeg::FORMAT,
    &tiff::FORMAT,
    &fits::FORMAT,
    &npy::FORMAT,
    #[cfg(feature = "npz")]
    &super::npz::FORMAT,
    #[cfg(feature = "matlab")]
    &super::matlab::FORMAT,
    &hdf5::FORMAT,
    #[cfg(feature = "nifti")]
    &super::nifti::FORMAT,
    #[cfg(feature = "microscopes")]
    &super::nd2::FORMAT,
    #[cfg(feature = "microscopes")]
    &super::deltavision::FORMAT,
    &picture::WEBP,
    &picture::BMP,
    &picture::PNM,
    &mrc::FORMAT,
    &bart::FORMAT,
    &text::FORMAT,
];

/// Extensions of written formats that promise a kind of them which is not written.
const ONLY_READ: [&str; 3] = ["fz", "stk", "lsm"];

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
    /// Several arrays, each with a name.
    Arrays,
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
    pub(super) keeps: Keeps,
    /// The content of the second file of a pair.
    pub(super) companion: Option<fn(&Header) -> Result<String>>,
}

/// Whether a file keeps this much of what an image means.
pub(super) type Keeps = fn(&Header, Meaning) -> bool;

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
    /// Of a format that has only numbers.
    pub(super) const BARE: Keeps = |_, _| false;

    pub(super) const fn plain(
        types: &'static [SampleType],
        plan: fn(&Header) -> Result<Plain>,
        complex: Complex,
        keeps: Keeps,
    ) -> Option<Self> {
        Some(Self { types, complex, encoding: Encoding::Plain(plan), keeps, companion: None })
    }

    pub(super) const fn whole(
        types: &'static [SampleType],
        check: fn(&Header) -> Result<()>,
        write: fn(&Image, Storing, &mut dyn Write) -> Result<Storage>,
        keeps: Keeps,
    ) -> Option<Self> {
        Some(Self {
            types,
            complex: Complex::AsGiven,
            encoding: Encoding::Whole { check, write },
            keeps,
            companion: None,
        })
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
        matches!(self.bytes, [b'P', b'K', 3, 4, ..])
    }

    pub(super) fn format(&self) -> Result<&'static Format> {
        if self.bytes.is_empty() {
            refuse!(Format, "the file is empty");
        }
        foreign::refuse_file(self.bytes)?;
        if let Some(format) = FORMATS.iter().find(|format| (format.recognises)(self)) {
            return Ok(format);
        }
        if self.is_archive() {
            return Err(foreign::archive([].into_iter()));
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

    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        FORMATS.iter().copied()
    }

    /// The one before `.gz`, if there is that.
    pub(crate) fn from_extension(path: &Path) -> Option<&'static Self> {
        Self::named(without_gzip(path).extension()?)
    }

    pub(crate) fn named(extension: &OsStr) -> Option<&'static Self> {
        Self::all().find(|format| format.extensions.iter().any(|own| extension.eq_ignore_ascii_case(own)))
    }

    pub(super) fn has_datasets(&self) -> bool {
        self.holds == Holds::Arrays || [&fits::FORMAT, &tiff::FORMAT, &hdf5::FORMAT].contains(&self)
    }

    /// Whether a result that has no name given is packed by gzip if its input was, as the format's users expect.
    #[cfg(feature = "cli")]
    pub(crate) fn stays_packed(&self) -> bool {
        self.extension() == "nii"
    }

    /// The format whose pair of files `path` is one of, and the other file.
    pub(super) fn of_pair(path: &Path) -> Option<(&'static Self, std::path::PathBuf)> {
        FORMATS.iter().find_map(|&format| match format.reader {
            Reader::Pair(header, _) if path.extension()? == header => {
                Some((format, path.with_extension(format.extension())))
            }
            Reader::Pair(header, _) if Self::named(path.extension()?)? == format => {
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
        let plain = without_gzip(path);
        let is_of_read_kind =
            plain.extension().is_some_and(|own| ONLY_READ.iter().any(|known| own.eq_ignore_ascii_case(known)));
        let is_ome = |name: &OsStr| Path::new(name).extension().is_some_and(|inner| inner.eq_ignore_ascii_case("ome"));
        match Self::from_extension(path) {
            Some(format) if *format == tiff::FORMAT && plain.file_stem().is_some_and(is_ome) => return Ok(&tiff::OME),
            Some(Self { reader: Reader::Pair(..), .. }) if is_gzip(path) => {}
            Some(format) if format.is_written() && !is_of_read_kind => return Ok(format),
            _ => {}
        }
        let written: Vec<&str> =
            FORMATS.iter().filter(|format| format.is_written()).map(|format| format.extension()).collect();
        let written = written.join(", .");
        match path.extension() {
            Some(extension) => refuse!(Options, "cannot write .{} files; use one of .{written}", extension.display()),
            None => refuse!(Options, "the name has no extension to tell the format by; use one of .{written}"),
        }
    }

    /// The format of an extension, for a stream.
    pub(crate) fn for_stream(extension: &str) -> Result<&'static Self> {
        let name = format!("stream.{}", extension.trim_start_matches('.'));
        let format = Self::for_output(name.as_ref())?;
        if is_gzip(name.as_ref()) || matches!(format.reader, Reader::Pair(..)) {
            refuse!(Options, "`output_format` must be that of one plain file, not {extension}");
        }
        Ok(format)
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

pub(crate) fn is_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

/// The file's name, without a last `.gz`.
fn without_gzip(path: &Path) -> &Path {
    Path::new(if is_gzip(path) { path.file_stem() } else { path.file_name() }.unwrap_or_default())
}
