//! Image files: found by their content, read exactly or refused, and written whole or not at all.

pub(crate) mod atomic;
mod bart;
mod exif;
pub(crate) mod fits;
mod flux;
mod format;
mod hdf5;
mod jpeg;
#[cfg(any(feature = "cli", test))]
pub(crate) mod matrix;
#[cfg(test)]
mod metadata_tests;
mod mrc;
mod npy;
mod output;
mod picture;
mod plain;
mod png;
mod quantise;
mod raw;
mod storing;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod views;
mod xmp;

use std::fs::File;
use std::io::{BufRead, BufReader, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(crate) use format::Format;
#[cfg(feature = "cli")]
pub(crate) use format::Holds;
use format::{Reader, Start};
pub(crate) use output::{Encoder, Output};
pub(crate) use quantise::Storage;
pub use storing::OutputType;
pub(crate) use storing::Storing;
#[cfg(feature = "cli")]
pub(crate) use text::as_grid;

pub(crate) use views::open as open_views;

use crate::array::{Header, Image, Samples};
use crate::error::{Result, refuse};

/// Reads an image file. Its format is found from its content.
pub fn read(path: impl AsRef<Path>) -> Result<Image> {
    open(path.as_ref())?.load()
}

/// Writes an image in the format that the extension names. The file appears whole or not at all.
///
/// An image that was read as integers is rounded and clipped to them again, except in `.npy`.
pub fn write(path: impl AsRef<Path>, image: &Image) -> Result<()> {
    let mut output = Output::new(path.as_ref())?;
    output.write(image)?;
    output.commit()
}

pub(crate) fn open(path: &Path) -> Result<Opened> {
    open_dataset(path, None)
}

/// The image of this name, in a file that has several.
pub(crate) fn open_dataset(path: &Path, dataset: Option<&str>) -> Result<Opened> {
    match Format::of_pair(path) {
        Some((Format { reader: Reader::Pair(_, open), .. }, _)) if dataset.is_none() => open(path),
        _ => Source { dataset: dataset.map(Into::into), ..Source::open(path)? }.decode(Format::from_extension(path)),
    }
}

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new(atomic::STANDARD_STREAM)
}

/// The other file of a pair, if `path` names one half of it.
pub(crate) fn companion(path: &Path) -> Option<PathBuf> {
    Format::of_pair(path).map(|(_, other)| other)
}

/// The bytes of a file, and how many there are.
struct Source {
    bytes: Box<dyn Bytes>,
    len: u64,
    /// The name of the image that is wanted.
    dataset: Option<String>,
}

trait Bytes: BufRead + Seek + Send {}
impl<T: BufRead + Seek + Send> Bytes for T {}

impl Source {
    fn open(path: &Path) -> Result<Self> {
        if path == Path::new(atomic::STANDARD_STREAM) {
            return Self::from_stream(std::io::stdin());
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            refuse!(Format, "this is a folder, not an image file");
        }
        if !metadata.is_file() {
            return Self::from_stream(file);
        }
        Ok(Self { bytes: Box::new(BufReader::new(file)), len: metadata.len(), dataset: None })
    }

    /// A pipe cannot seek, so it is read to its end first.
    fn from_stream(mut stream: impl std::io::Read) -> Result<Self> {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes)?;
        Ok(Self { len: bytes.len() as u64, bytes: Box::new(std::io::Cursor::new(bytes)), dataset: None })
    }

    /// `named` is the format that the file's extension names.
    fn format(&mut self, named: Option<&'static Format>) -> Result<&'static Format> {
        Start { bytes: self.bytes.fill_buf()?, named }.format()
    }

    fn decode(mut self, named: Option<&'static Format>) -> Result<Opened> {
        let format = self.format(named)?;
        if self.dataset.is_some() && *format != fits::FORMAT {
            refuse!(Data, "`dataset` names an image of a FITS file, and this is {}", format.name);
        }
        match format.reader {
            Reader::Stream(open) => open(self),
            Reader::Pair(..) => refuse!(Format, "a {} file cannot be read without the other of its pair", format.name),
        }
    }
}

/// A file whose header has been read, and whose samples can be read a part at a time.
pub(crate) struct Opened {
    pub(crate) header: Header,
    content: Box<dyn Content>,
}

trait Content: Send {
    /// The real numbers at these places, in the order of the header's shape.
    fn read(&mut self, span: Range<usize>) -> Result<Samples>;

    /// Those within a `range` of one axis, if the format has a better way to them than by spans.
    fn read_along(&mut self, _axis: usize, _range: Range<usize>) -> Option<Result<Samples>> {
        None
    }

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
    /// With the letters of its axes, if the caller names them.
    pub(crate) fn with_axes(mut self, axes: Option<&str>) -> Result<Self> {
        if let Some(letters) = axes {
            self.header.name_axes(letters)?;
        }
        Ok(self)
    }

    pub(crate) fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        self.content.read(span)
    }

    /// All within a `range` of one axis of a real image.
    pub(crate) fn read_along(&mut self, axis: usize, range: Range<usize>) -> Result<Samples> {
        if let Some(samples) = self.content.read_along(axis, range.clone()) {
            return samples;
        }
        let shape = &self.header.shape;
        let (blocks, stride): (usize, usize) = (shape[..axis].iter().product(), shape[axis + 1..].iter().product());
        raw::check_room(blocks * range.len() * stride, self.header.stored)?;
        let mut samples = Samples::with_capacity(self.header.stored, blocks * range.len() * stride);
        for start in (0..blocks).map(|block| block * shape[axis]) {
            let part = self.content.read((start + range.start) * stride..(start + range.end) * stride)?;
            samples.extend(&part, 0..part.len());
        }
        Ok(samples)
    }

    pub(crate) fn load(self) -> Result<Image> {
        Ok(Image { samples: self.content.into_samples(self.header.numbers())?, header: self.header })
    }
}
