//! An image on its way to a file.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use super::atomic::Staged;
use super::{Format, Storage, bart, encode};
use crate::array::{Header, Image, Samples};
use crate::error::Result;

/// The file or files of one image. Nothing appears under its name before [`Self::commit`].
pub(crate) struct Output {
    format: Format,
    file: Staged,
    /// BART keeps the shape in a file of its own.
    companion: Option<Staged>,
}

impl Output {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let format = Format::for_output(path)?;
        let companion = (format == Format::Bart).then(|| Staged::new(&path.with_extension("hdr"))).transpose()?;
        Ok(Self { format, file: Staged::new(path)?, companion })
    }

    pub(crate) fn write(&mut self, image: &Image) -> Result<Storage> {
        let mut image = Cow::Borrowed(image);
        if let Some(companion) = &mut self.companion {
            companion.write_all(bart::header_text(&image.header)?.as_bytes())?;
            companion.flush()?;
            if !image.header.complex {
                let samples = Samples::Single(image.samples.iter().flat_map(|value| [value as f32, 0.0]).collect());
                image = Cow::Owned(Image { header: Header { complex: true, ..image.header.clone() }, samples });
            }
        }
        let storage = encode(&image, self.format, &mut self.file)?;
        self.file.flush()?;
        Ok(storage)
    }

    pub(crate) fn commit(self) -> Result<()> {
        self.companion.map_or(Ok(()), Staged::commit)?;
        Ok(self.file.commit()?)
    }
}
