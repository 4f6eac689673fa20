//! An image on its way to a file, whole or a part at a time.

use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::atomic::{Sealed, Staged};
use super::flux::Tally;
use super::format::{Complex, Encoding, Writer, is_gzip};
use super::plain::Plain;
use super::{Format, Storage, Storing};
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::memory;

/// The file or files of one image. Nothing appears under its name before [`Self::commit`].
pub(crate) struct Output {
    format: &'static Format,
    storing: Storing,
    file: Sink,
    /// The header of a format that keeps it in a file of its own.
    companion: Option<Staged>,
}

enum Sink {
    Plain(Staged),
    Gzip(GzEncoder<Staged>),
}

impl Sink {
    fn bytes(&mut self) -> &mut (dyn Write + Send) {
        match self {
            Self::Plain(file) => file,
            Self::Gzip(encoder) => encoder,
        }
    }

    fn finish(self) -> std::io::Result<Staged> {
        match self {
            Self::Plain(file) => Ok(file),
            Self::Gzip(encoder) => encoder.finish(),
        }
    }
}

impl Output {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        Self::with(path, Storing::default())
    }

    pub(crate) fn with(path: &Path, storing: Storing) -> Result<Self> {
        let format = storing.format_of(path)?;
        storing.check(format)?;
        let companion = super::companion(path).map(|other| Staged::new(&other)).transpose()?;
        let file = Staged::new(path)?;
        // Measured values hardly shrink more at the slower levels.
        let file =
            if is_gzip(path) { Sink::Gzip(GzEncoder::new(file, Compression::fast())) } else { Sink::Plain(file) };
        Ok(Self { format, storing, file, companion })
    }

    /// Refuses an image that the format cannot hold.
    pub(crate) fn begin(&mut self, header: &Header) -> Result<Encoder<'_>> {
        if let (Some(companion), Some(Writer { companion: Some(text), .. })) =
            (&mut self.companion, &self.format.writer)
        {
            companion.write_all(text(header)?.as_bytes())?;
            companion.flush()?;
        }
        Encoder::new(header, self.format, self.storing, self.file.bytes())
    }

    /// For what passes through as it is.
    pub(crate) fn bytes(&mut self) -> &mut dyn Write {
        self.file.bytes()
    }

    pub(crate) fn write(&mut self, image: &Image) -> Result<Storage> {
        self.begin(&image.header)?.write_whole(image.samples.clone())
    }

    /// Its files, stored and ready to be named in this order.
    pub(crate) fn seal(self) -> Result<Vec<Sealed>> {
        self.companion.into_iter().chain([self.file.finish()?]).map(|file| Ok(file.seal()?)).collect()
    }

    pub(crate) fn commit(self) -> Result<()> {
        Ok(self.seal()?.into_iter().try_for_each(Sealed::commit)?)
    }
}

/// Takes an image's samples in order. Most formats write them at once; the others gather them first.
pub(crate) struct Encoder<'a> {
    out: &'a mut (dyn Write + Send),
    encoding: &'static Encoding,
    /// As the file will have it.
    header: Header,
    storing: Storing,
    is_given_complex: bool,
    /// What the values are multiplied by.
    factor: f64,
    /// How many numbers have been taken, and what the last channels are multiplied by instead, if they are opacity.
    taken: usize,
    opacity_factor: f64,
    /// Whether single precision is better for the format's readers, if the first values allow it.
    may_narrow: bool,
    plain: Option<Plain>,
    gathered: Option<Samples>,
    clipped: usize,
    /// If the values are stored as integers, in their own units.
    flux: Option<Tally>,
    /// Whether planes of colour are to be interleaved.
    interleaves: bool,
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(
        given: &Header,
        format: &'static Format,
        storing: Storing,
        out: &'a mut (dyn Write + Send),
    ) -> Result<Self> {
        let Some(Writer { types, complex, encoding, .. }) = &format.writer else {
            refuse!(Options, "{} is only read", format.name);
        };
        let mut header = given.clone();
        match complex {
            Complex::Always => header.complex = true,
            Complex::Magnitude if given.complex => {
                header = Header { complex: false, stored: SampleType::F32, ..header }
            }
            _ => {}
        }
        if header.metadata.prefers_float && !header.stored.is_wide() && types.contains(&SampleType::F32) {
            header.stored = SampleType::F32;
        }
        let interleaves = matches!(encoding, Encoding::Whole { .. })
            && format.is_shown()
            && header.axes.as_deref() == Some("CYX")
            && header.shape[0] == 3
            && header.metadata.may_be_colour;
        if interleaves {
            header.shape.rotate_left(1);
            header.axes = Some("YXC".into());
        }
        if let Some(asked) = storing.output_type {
            header.stored = asked.stored();
            header.metadata.is_type_stated = true;
            if header.complex && header.stored != SampleType::F32 {
                match encoding {
                    Encoding::Whole { .. } => header.complex = false,
                    Encoding::Plain(_) => refuse!(Data, "complex samples have no integer `output_type`; give f32"),
                }
            }
        }
        let factor = storing.factor(given, format);
        if let Some(calibration) = &mut header.metadata.calibration {
            calibration.scale /= factor;
        }
        if factor != 1.0 {
            super::tiff::forget_values(&mut header.metadata);
        }
        let opaque = |header: &Header| header.stored.range().map_or(1.0, |(_, top)| top);
        // An array has no idea of opacity, and keeps it as it keeps any value.
        let is_shown = header.metadata.has_opacity && format.is_shown() && storing.output_type.is_some();
        let opacity_factor = if is_shown { opaque(&header) / opaque(given) } else { factor };
        let plain = match encoding {
            Encoding::Plain(plan) => Some(plan(&header)?),
            Encoding::Whole { check, .. } => {
                check(&header)?;
                memory::check(6 * header.numbers() as u64, "writing this format")?;
                None
            }
        };
        let range = match &plain {
            Some(plain) => plain.stored.range().map(|(least, most)| (least + plain.zero, most + plain.zero)),
            None => header.stored.range().filter(|_| types.contains(&header.stored) && format.is_shown()),
        };
        Ok(Self {
            flux: range.map(Tally::new),
            interleaves,
            may_narrow: super::tiff::prefers_single(&header, format),
            out,
            encoding,
            header,
            storing,
            is_given_complex: given.complex,
            factor,
            taken: 0,
            opacity_factor,
            plain,
            gathered: None,
            clipped: 0,
        })
    }

    pub(crate) fn append(&mut self, samples: Samples) -> Result<()> {
        let mut samples = match (self.is_given_complex, self.header.complex) {
            (false, true) => Samples::Single(samples.iter().flat_map(|value| [value as f32, 0.0]).collect()),
            (true, false) => Samples::Single(
                (0..samples.len() / 2)
                    .map(|pair| samples.get(2 * pair).hypot(samples.get(2 * pair + 1)) as f32)
                    .collect(),
            ),
            _ => samples,
        };
        if self.taken == 0 {
            self.start(&samples)?;
        }
        self.rescale(&mut samples);
        self.flux.iter_mut().for_each(|flux| flux.add(&samples));
        match (self.plain.as_ref().filter(|plain| plain.order.is_sorted()), &mut self.gathered) {
            (Some(plain), _) => self.clipped += plain.write(samples, self.out)?,
            (None, Some(gathered)) => gathered.extend(&samples, 0..samples.len()),
            (None, gathered) => *gathered = Some(samples),
        }
        Ok(())
    }

    /// Writes what comes before the `first` samples.
    fn start(&mut self, first: &Samples) -> Result<()> {
        if let (true, Encoding::Plain(plan)) = (self.may_narrow && fits_single_precision(first), self.encoding) {
            self.header.stored = SampleType::F32;
            self.plain = Some(plan(&self.header)?);
            self.flux = None;
        }
        if let Some(plain) = &self.plain {
            self.out.write_all(&plain.preamble)?;
        }
        Ok(())
    }

    fn rescale(&mut self, samples: &mut Samples) {
        if self.factor != 1.0 || self.opacity_factor != 1.0 {
            let channels = self.header.shape.last().copied().unwrap_or(1);
            for index in 0..samples.len() {
                let is_opacity = (self.taken + index) % channels + self.header.metadata.extra_channels == channels;
                samples.set(index, samples.get(index) * if is_opacity { self.opacity_factor } else { self.factor });
            }
        }
        self.taken += samples.len();
    }

    /// Says how the values were stored.
    pub(crate) fn finish(mut self) -> Result<Storage> {
        let count = self.header.numbers();
        let mut gathered = self.gathered.take();
        if self.interleaves {
            gathered = gathered.map(|planes| planes.permuted(&[3, count / 3], &[1, 0]));
        }
        let gathered = gathered.map(|samples| Image { header: self.header, samples });
        let mut storage = Storage::default();
        if let Some(plain) = &self.plain {
            if let Some(image) = &gathered {
                self.clipped += plain.write(plain.reordered(image), self.out)?;
            }
            plain.pad(count, self.out)?;
            storage = storage.with_clipped(self.clipped, count);
        } else if let (Encoding::Whole { write, .. }, Some(image)) = (self.encoding, &gathered) {
            storage = write(image, self.storing, self.out)?;
        }
        if self.factor != 1.0 {
            storage = Storage { clipped: storage.clipped, ..Storage::scaled(self.factor.recip()) };
        }
        self.out.flush()?;
        Ok(Storage { lost_flux: self.flux.and_then(Tally::lost), ..storage })
    }

    pub(crate) fn write_whole(mut self, samples: Samples) -> Result<Storage> {
        self.append(samples)?;
        self.finish()
    }
}

/// Whether it leaves 20 bits across the range of the values, and they are far from its limits.
fn fits_single_precision(samples: &Samples) -> bool {
    const SPARE_FACTOR: f64 = 16.0;
    let Some((low, high)) = samples.extremes() else { return false };
    let largest = low.abs().max(high.abs());
    (1e-25..1e25).contains(&largest) && largest < SPARE_FACTOR * (high - low)
}
