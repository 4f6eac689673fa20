//! An image on its way to a file, whole or a part at a time.

use std::io::Write;
use std::path::Path;

use super::atomic::{Sealed, Staged};
use super::plain::Plain;
use super::{Format, Storage, bart, fits, mrc, npy, png, text, tiff};
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::memory;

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

    /// Refuses an image that the format cannot hold.
    pub(crate) fn begin(&mut self, header: &Header) -> Result<Encoder<'_>> {
        if let Some(companion) = &mut self.companion {
            companion.write_all(bart::header_text(header)?.as_bytes())?;
            companion.flush()?;
        }
        Encoder::new(header, self.format, &mut self.file)
    }

    pub(crate) fn write(&mut self, image: &Image) -> Result<Storage> {
        self.begin(&image.header)?.write_whole(image.samples.clone())
    }

    /// Its files, stored and ready to be named in this order.
    pub(crate) fn seal(self) -> Result<Vec<Sealed>> {
        self.companion.into_iter().chain([self.file]).map(|file| Ok(file.seal()?)).collect()
    }

    pub(crate) fn commit(self) -> Result<()> {
        Ok(self.seal()?.into_iter().try_for_each(Sealed::commit)?)
    }
}

/// Takes an image's samples in order. Most formats write them at once; the others gather them first.
pub(crate) struct Encoder<'a> {
    out: &'a mut (dyn Write + Send),
    format: Format,
    /// As the file will have it.
    header: Header,
    is_given_complex: bool,
    plain: Option<Plain>,
    gathered: Option<Samples>,
    clipped: usize,
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(given: &Header, format: Format, out: &'a mut (dyn Write + Send)) -> Result<Self> {
        let mut header = given.clone();
        match format {
            Format::Bart => header.complex = true,
            Format::Tiff | Format::Fits if given.complex => (header.complex, header.stored) = (false, SampleType::F32),
            _ => {}
        }
        let plain = match format {
            Format::Npy => Some(npy::plan(&header)?),
            Format::Tiff => Some(tiff::plan(&header)?),
            Format::Fits => Some(fits::plan(&header)?),
            Format::Mrc => Some(mrc::plan(&header)?),
            Format::Bart => Some(bart::plan(&header)?),
            Format::Png => png::layout(&header).map(|_| None)?,
            Format::Text => None,
            _ => refuse!(Options, "this format is only read"),
        };
        match &plain {
            Some(plain) => out.write_all(&plain.preamble)?,
            None => memory::check(6 * header.numbers() as u64, "writing this format")?,
        }
        Ok(Self { out, format, header, is_given_complex: given.complex, plain, gathered: None, clipped: 0 })
    }

    pub(crate) fn append(&mut self, samples: Samples) -> Result<()> {
        let samples = match (self.is_given_complex, self.header.complex) {
            (false, true) => Samples::Single(samples.iter().flat_map(|value| [value as f32, 0.0]).collect()),
            (true, false) => Samples::Single(
                (0..samples.len() / 2)
                    .map(|pair| samples.get(2 * pair).hypot(samples.get(2 * pair + 1)) as f32)
                    .collect(),
            ),
            _ => samples,
        };
        match (self.plain.as_ref().filter(|plain| plain.order.is_sorted()), &mut self.gathered) {
            (Some(plain), _) => self.clipped += plain.write(samples, self.out)?,
            (None, Some(gathered)) => gathered.extend(&samples, 0..samples.len()),
            (None, gathered) => *gathered = Some(samples),
        }
        Ok(())
    }

    /// Says how the values were stored.
    pub(crate) fn finish(mut self) -> Result<Storage> {
        let (count, mut storage) = (self.header.numbers(), Storage::default());
        let gathered = self.gathered.take().map(|samples| Image { header: self.header, samples });
        match (&self.plain, gathered) {
            (Some(plain), gathered) => {
                self.clipped += gathered.map_or(Ok(0), |image| plain.write(plain.reordered(&image), self.out))?;
                plain.pad(count, self.out)?;
                storage = storage.with_clipped(self.clipped, count);
            }
            (None, Some(image)) if self.format == Format::Png => storage = png::write(&image, self.out)?,
            (None, gathered) => gathered.iter().try_for_each(|image| text::write(image, self.out))?,
        }
        self.out.flush()?;
        Ok(storage)
    }

    pub(crate) fn write_whole(mut self, samples: Samples) -> Result<Storage> {
        self.append(samples)?;
        self.finish()
    }
}
