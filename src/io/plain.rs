//! Files that are a preamble and then plain samples, as most scientific formats are.

use std::io::Write;

use super::Storage;
use super::raw::{self, Endian};
use crate::array::{Image, SampleType};
use crate::error::Result;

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
