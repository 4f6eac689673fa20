//! Image files: found by their content, read exactly or refused, and written whole or not at all.

pub(crate) mod atomic;
mod bart;
mod codecs;
mod datasets;
#[cfg(feature = "microscopes")]
mod deltavision;
#[cfg(feature = "dicom")]
mod dicom;
mod exif;
pub(crate) mod fits;
mod flux;
mod foreign;
mod format;
mod hdf5;
mod jpeg;
#[cfg(feature = "matlab")]
mod matlab;
#[cfg(any(feature = "cli", test))]
pub(crate) mod matrix;
mod meaning;
#[cfg(test)]
mod metadata_tests;
mod mrc;
#[cfg(feature = "microscopes")]
mod nd2;
#[cfg(feature = "nifti")]
mod nifti;
mod no_data;
mod npy;
#[cfg(feature = "npz")]
mod npz;
mod output;
mod picture;
mod plain;
mod planes;
mod png;
mod quantise;
mod raw;
#[cfg(test)]
mod sample_tests;
mod source;
mod storing;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod views;
mod writeback;
mod xmp;

use std::io::BufRead;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(crate) use format::{Format, Holds};
use format::{Reader, Start};
pub(crate) use meaning::loss_warning;
pub(crate) use no_data::NoData;
#[cfg(feature = "python")]
pub(crate) use npy::header_of_array;
pub(crate) use output::{Encoder, Output};
pub(crate) use quantise::Storage;
use source::{Bytes, Source};
pub use storing::OutputType;
pub(crate) use storing::Storing;
pub(crate) use views::open as open_views;
#[cfg(feature = "cli")]
pub(crate) use {
    foreign::is_store,
    format::is_gzip,
    text::{as_grid, titled_column},
};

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

/// Whether the file is a DICOM image, and not the index of a disc of them.
#[cfg(feature = "cli")]
pub(crate) fn is_dicom(path: &Path) -> bool {
    let mut start = [0; 132];
    let read = |mut file: std::fs::File| std::io::Read::read_exact(&mut file, &mut start);
    path.is_file()
        && !path.ends_with("DICOMDIR")
        && std::fs::File::open(path).and_then(read).is_ok()
        && start.ends_with(b"DICM")
}

/// The other file of a pair, if `path` names one half of it.
pub(crate) fn companion(path: &Path) -> Option<PathBuf> {
    Format::of_pair(path).map(|(_, other)| other)
}

impl Source {
    /// `named` is the format that the file's extension names.
    fn format(&mut self, named: Option<&'static Format>) -> Result<&'static Format> {
        Start { bytes: self.bytes.fill_buf()?, named }.format()
    }

    fn decode(mut self, named: Option<&'static Format>) -> Result<Opened> {
        let format = self.format(named)?;
        if self.dataset.is_some() && !format.has_datasets() {
            refuse!(Data, "`dataset` names one of a file's several images, and {} has only one", format.name);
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
