//! Image files: found by their content, read exactly or refused, and written whole or not at all.

pub(crate) mod atomic;
mod bart;
mod exchange;
mod jpeg;
pub(crate) mod matrix;
mod npy;
mod output;
mod plain;
mod png;
mod quantise;
mod raw;
#[cfg(test)]
mod tests;
mod tiff;

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(crate) use quantise::Storage;

use crate::array::{Header, Image, Samples};
use crate::error::{Result, refuse};
pub(crate) use output::Output;

/// A kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Png,
    Jpeg,
    Npy,
    Tiff,
    Bart,
    Exchange,
}

/// The bytes of a file, and how many there are.
pub(crate) struct Source {
    bytes: Box<dyn Bytes>,
    len: u64,
}

trait Bytes: BufRead + Seek + Send {}
impl<T: BufRead + Seek + Send> Bytes for T {}

/// A file whose header has been read, and whose samples can be read a part at a time.
pub(crate) struct Opened {
    pub(crate) header: Header,
    content: Box<dyn Content>,
}

trait Content: Send {
    /// The real numbers at these places, in the order of the header's shape.
    fn read(&mut self, span: Range<usize>) -> Result<Samples>;

    /// All `len` of them.
    fn into_samples(mut self: Box<Self>, len: usize) -> Result<Samples> {
        self.read(0..len)
    }
}

impl Content for Samples {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        Ok(self.pick(span.clone(), span.len()))
    }

    fn into_samples(self: Box<Self>, _len: usize) -> Result<Samples> {
        Ok(*self)
    }
}

impl From<Image> for Opened {
    fn from(image: Image) -> Self {
        Self { header: image.header, content: Box::new(image.samples) }
    }
}

impl Opened {
    pub(crate) fn load(self) -> Result<Image> {
        Ok(Image { samples: self.content.into_samples(self.header.numbers())?, header: self.header })
    }
}

impl Format {
    const BY_EXTENSION: &[(&str, Self)] = &[
        ("png", Self::Png),
        ("jpg", Self::Jpeg),
        ("jpeg", Self::Jpeg),
        ("npy", Self::Npy),
        ("tif", Self::Tiff),
        ("tiff", Self::Tiff),
        ("cfl", Self::Bart),
    ];

    pub(crate) fn from_extension(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?;
        Self::BY_EXTENSION.iter().find(|(known, _)| known.eq_ignore_ascii_case(extension)).map(|&(_, format)| format)
    }

    pub(crate) fn extension(self) -> &'static str {
        Self::BY_EXTENSION.iter().find(|(_, format)| *format == self).map_or("", |(extension, _)| extension)
    }

    /// The format that an output's name asks for.
    pub(crate) fn for_output(path: &Path) -> Result<Self> {
        const WRITTEN: &str = "use .png, .tif, .npy or .cfl";
        match (Self::from_extension(path), path.extension()) {
            (Some(format), _) if format.is_written() => Ok(format),
            (_, Some(extension)) => refuse!(Options, "cannot write .{} files; {WRITTEN}", extension.display()),
            (_, None) => refuse!(Options, "the name has no extension to tell the format by; {WRITTEN}"),
        }
    }

    pub(crate) fn is_written(self) -> bool {
        !matches!(self, Self::Jpeg | Self::Exchange)
    }

    fn from_content(start: &[u8]) -> Result<Self> {
        Ok(match start {
            [] => refuse!(Format, "the file is empty"),
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0xFF, 0xD8, 0xFF, ..] => Self::Jpeg,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [0x89, b'H', b'D', b'F', ..] => Self::Exchange,
            _ => refuse!(Format, "not an image of a known format (PNG, JPEG, TIFF, .npy, .cfl or HDF5)"),
        })
    }
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            refuse!(Format, "this is a folder, not an image file");
        }
        if !metadata.is_file() {
            return Self::from_stream(file);
        }
        Ok(Self { bytes: Box::new(BufReader::new(file)), len: metadata.len() })
    }

    /// A pipe cannot seek, so it is read to its end first.
    pub(crate) fn from_stream(mut stream: impl std::io::Read) -> Result<Self> {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes)?;
        Ok(Self { len: bytes.len() as u64, bytes: Box::new(std::io::Cursor::new(bytes)) })
    }

    pub(crate) fn decode(mut self) -> Result<Opened> {
        match Format::from_content(self.bytes.fill_buf()?)? {
            Format::Png => png::read(self).map(Opened::from),
            Format::Jpeg => jpeg::read(self).map(Opened::from),
            Format::Npy => npy::open(self),
            Format::Exchange => exchange::read(self).map(Opened::from),
            Format::Bart => refuse!(Format, "a BART file is read by its name, with its .hdr beside it"),
            Format::Tiff => tiff::open(self),
        }
    }
}

/// Reads an image file. Its format is found from its content.
pub fn read(path: impl AsRef<Path>) -> Result<Image> {
    open(path.as_ref())?.load()
}

pub(crate) fn open(path: &Path) -> Result<Opened> {
    if companion(path).is_some() { bart::read(path).map(Opened::from) } else { Source::open(path)?.decode() }
}

/// Writes an image in the format that the extension names. The file appears whole or not at all.
///
/// Integer formats round and clip; `.npy` does neither.
pub fn write(path: impl AsRef<Path>, image: &Image) -> Result<()> {
    let mut output = Output::new(path.as_ref())?;
    output.write(image)?;
    output.commit()
}

/// The other file of a pair, if `path` names one half of it.
pub(crate) fn companion(path: &Path) -> Option<PathBuf> {
    let is_header = path.extension().is_some_and(|extension| extension == "hdr");
    (is_header || Format::from_extension(path) == Some(Format::Bart))
        .then(|| path.with_extension(if is_header { "cfl" } else { "hdr" }))
}

/// Writes `image` to `out`, and says how its values were stored.
fn encode(image: &Image, format: Format, out: &mut dyn Write) -> Result<Storage> {
    match format {
        Format::Png => png::write(image, out),
        Format::Npy => npy::plan(&image.header)?.write(image, out),
        Format::Tiff if image.header.complex => encode(&image.magnitude(), format, out),
        Format::Tiff => tiff::plan(&image.header)?.write(image, out),
        Format::Bart => bart::plan(&image.header)?.write(image, out),
        Format::Jpeg | Format::Exchange => refuse!(Options, "this format is only read"),
    }
}
