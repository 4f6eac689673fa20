//! Image files: found by their content, read exactly or refused, and written whole or not at all.

pub(crate) mod atomic;
mod jpeg;
mod npy;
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
use std::path::Path;

pub(crate) use quantise::Storage;

use crate::array::{Header, Image, Samples};
use crate::error::{Result, refuse};
use atomic::Staged;

/// A kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Png,
    Jpeg,
    Npy,
    Tiff,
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
}

impl Opened {
    pub(crate) fn load(mut self) -> Result<Image> {
        Ok(Image { samples: self.content.read(0..self.header.numbers())?, header: self.header })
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
    ];

    pub(crate) fn from_extension(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?;
        Self::BY_EXTENSION.iter().find(|(known, _)| known.eq_ignore_ascii_case(extension)).map(|&(_, format)| format)
    }

    /// The format that an output's name asks for.
    pub(crate) fn for_output(path: &Path) -> Result<Self> {
        const WRITTEN: &str = "use .png, .tif or .npy";
        match (Self::from_extension(path), path.extension()) {
            (Some(format), _) if format.is_written() => Ok(format),
            (_, Some(extension)) => refuse!(Options, "cannot write .{} files; {WRITTEN}", extension.display()),
            (_, None) => refuse!(Options, "the name has no extension to tell the format by; {WRITTEN}"),
        }
    }

    pub(crate) fn is_written(self) -> bool {
        self != Self::Jpeg
    }

    fn from_content(start: &[u8]) -> Result<Self> {
        Ok(match start {
            [] => refuse!(Format, "the file is empty"),
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0xFF, 0xD8, 0xFF, ..] => Self::Jpeg,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            _ => refuse!(Format, "not an image of a known format (PNG, JPEG, TIFF or .npy)"),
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

    pub(crate) fn read(mut self) -> Result<Image> {
        match Format::from_content(self.bytes.fill_buf()?)? {
            Format::Png => png::read(self),
            Format::Jpeg => jpeg::read(self),
            Format::Npy => npy::read(self),
            Format::Tiff => tiff::open(self)?.load(),
        }
    }
}

/// Reads an image file. Its format is found from its content.
pub fn read(path: impl AsRef<Path>) -> Result<Image> {
    Source::open(path.as_ref())?.read()
}

/// Writes an image in the format that the extension names. The file appears whole or not at all.
///
/// Integer formats round and clip; `.npy` does neither.
pub fn write(path: impl AsRef<Path>, image: &Image) -> Result<()> {
    let path = path.as_ref();
    let format = Format::for_output(path)?;
    let mut staged = Staged::new(path)?;
    encode(image, format, &mut staged)?;
    Ok(staged.commit()?)
}

/// Writes `image` to `out`, and says how its values were stored.
pub(crate) fn encode(image: &Image, format: Format, out: &mut dyn Write) -> Result<Storage> {
    match format {
        Format::Png => png::write(image, out),
        Format::Npy => npy::plan(&image.header)?.write(image, out),
        Format::Tiff => tiff::plan(&image.header)?.write(image, out),
        Format::Jpeg => refuse!(Options, "cannot write JPEG files"),
    }
}
