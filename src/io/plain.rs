//! Files that are a preamble and then plain samples, as most scientific formats are.

use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;

use super::raw::{self, Endian};
use super::{Content, Opened, Source};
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
        let needed = (header.numbers() * header.stored.bytes()) as u64;
        let present = source.len.saturating_sub(start);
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

    /// With values that are `zero` + `scale` times the stored ones.
    #[cfg(feature = "nifti")]
    pub(super) fn scaled(self, mut header: Header, scale: f64, zero: f64) -> Opened {
        if (scale, zero) != (1.0, 0.0) {
            header.stored = header.stored.as_float();
        }
        Opened { header, content: Box::new(Physical { run: self, scale, zero, blank: None }) }
    }
}

impl Content for Run {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        self.source.bytes.seek(SeekFrom::Start(self.start + (span.start * self.stored.bytes()) as u64))?;
        raw::read(&mut self.source.bytes, span.len(), self.stored, self.endian)
    }
}

/// value = zero + scale·stored, and NaN for a blank.
pub(super) struct Physical {
    pub(super) run: Run,
    pub(super) scale: f64,
    pub(super) zero: f64,
    pub(super) blank: Option<i64>,
}

impl Content for Physical {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        let mut samples = self.run.read(span)?;
        if (self.scale, self.zero, self.blank) != (1.0, 0.0, None) {
            let blank = self.blank.map_or(f64::NAN, |blank| blank as f64);
            samples.map(|value| if value == blank { f64::NAN } else { self.zero + self.scale * value });
        }
        Ok(samples)
    }
}

/// How to write an image of a known header.
pub(super) struct Plain {
    pub(super) preamble: Vec<u8>,
    pub(super) stored: SampleType,
    pub(super) endian: Endian,
    /// The image's axes in the file's order; empty if that is the image's own.
    pub(super) order: Vec<usize>,
    /// What is taken from each value before it is stored.
    pub(super) zero: f64,
    /// The samples are padded to a whole number of these bytes.
    pub(super) block: usize,
}

impl Plain {
    pub(super) fn new(preamble: Vec<u8>, stored: SampleType, endian: Endian) -> Self {
        Self { preamble, stored, endian, order: Vec::new(), zero: 0.0, block: 1 }
    }

    pub(super) fn reordered(&self, image: &Image) -> Samples {
        let shape = [image.shape(), &[1 + usize::from(image.header.complex)]].concat();
        image.samples.permuted(&shape, &[&self.order[..], &[self.order.len()]].concat())
    }

    /// Writes samples that are in the file's order, and returns how many were clipped.
    pub(super) fn write(&self, mut samples: Samples, out: &mut dyn Write) -> std::io::Result<usize> {
        if self.zero != 0.0 {
            samples.map(|value| value.round_ties_even() - self.zero);
        }
        raw::write(out, &samples, self.stored, self.endian)
    }

    /// Ends a file of `count` numbers.
    pub(super) fn pad(&self, count: usize, out: &mut dyn Write) -> std::io::Result<()> {
        let bytes = count * self.stored.bytes();
        out.write_all(&vec![0; bytes.next_multiple_of(self.block) - bytes])
    }
}
