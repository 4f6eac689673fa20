//! Files that are a preamble and then plain samples, as most scientific formats are.

use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;

use super::raw::{self, Endian};
use super::{Content, Opened, Source, Storage};
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};

/// The samples of a file that is being read.
pub(super) struct Run {
    source: Source,
    start: u64,
    stored: SampleType,
    endian: Endian,
}

impl Run {
    /// Those that `header` describes, from the byte `start` on, if the file has them all.
    pub(super) fn new(source: Source, start: u64, header: &Header, endian: Endian) -> Result<Self> {
        crate::memory::sample_count(&header.shape)?;
        let (needed, present) = ((header.numbers() * header.stored.bytes()) as u64, source.len.saturating_sub(start));
        if present < needed {
            refuse!(
                Format,
                "the file is truncated: the shape {:?} needs {needed} bytes, and it has {present}",
                header.shape
            );
        }
        Ok(Self { source, start, stored: header.stored, endian })
    }

    pub(super) fn opened(self, header: Header) -> Opened {
        Opened { header, content: Box::new(self) }
    }
}

impl Content for Run {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        self.source.bytes.seek(SeekFrom::Start(self.start + (span.start * self.stored.bytes()) as u64))?;
        raw::read(&mut self.source.bytes, span.len(), self.stored, self.endian)
    }
}

/// How to write an image of a known header.
pub(super) struct Plain {
    pub(super) preamble: Vec<u8>,
    pub(super) stored: SampleType,
    pub(super) endian: Endian,
    /// The image's axes in the file's order; empty if that is the image's own.
    pub(super) order: Vec<usize>,
}

impl Plain {
    pub(super) fn new(preamble: Vec<u8>, stored: SampleType, endian: Endian) -> Self {
        Self { preamble, stored, endian, order: Vec::new() }
    }

    pub(super) fn write(&self, image: &Image, out: &mut dyn Write) -> Result<Storage> {
        let reordered = (!self.order.is_sorted()).then(|| {
            let shape = [image.shape(), &[1 + usize::from(image.header.complex)]].concat();
            image.samples.permuted(&shape, &[&self.order[..], &[self.order.len()]].concat())
        });
        out.write_all(&self.preamble)?;
        let clipped = raw::write(out, reordered.as_ref().unwrap_or(&image.samples), self.stored, self.endian)?;
        Ok(Storage::default().with_clipped(clipped, image.samples.len()))
    }
}
