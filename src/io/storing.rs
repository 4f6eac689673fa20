//! What a caller may ask of an output, beside its format.

use std::path::Path;

use super::Format;
use super::quantise::DEPTH_RATIO;
use crate::array::{Header, SampleType};
use crate::error::{Result, refuse};
use crate::warning::Warning;

/// The type of a result's samples, in the input's units. Between 8 and 16 bits in PNG, JPEG and TIFF, white stays
/// white.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputType {
    /// Unsigned, of 8 bits.
    U8,
    /// Unsigned, of 16 bits.
    U16,
    /// Floating point, of 32 bits.
    F32,
}

impl OutputType {
    pub(super) fn stored(self) -> SampleType {
        match self {
            Self::U8 => SampleType::U8,
            Self::U16 => SampleType::U16,
            Self::F32 => SampleType::F32,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Storing {
    /// That of standard output, if not the usual one.
    pub(crate) stream_format: Option<&'static Format>,
    pub(crate) output_type: Option<OutputType>,
    pub(crate) quality: Option<u8>,
}

impl Storing {
    pub(crate) fn format_of(self, output: &Path) -> Result<&'static Format> {
        match self.stream_format {
            Some(format) if super::is_standard_stream(output) => Ok(format),
            _ => Format::for_output(output),
        }
    }

    /// Refuses what `format` cannot do, whatever the image.
    pub(crate) fn check(self, format: &Format) -> Result<()> {
        if let Some(quality) = self.quality.filter(|quality| !(1..=100).contains(quality)) {
            refuse!(Options, "`quality` must be from 1 to 100, not {quality}");
        }
        if let (Some(asked), Some(writer)) = (self.output_type, &format.writer)
            && !writer.types.contains(&asked.stored())
        {
            let asked = format!("{asked:?}").to_lowercase();
            refuse!(Options, "{} cannot hold the `output_type` {asked}; write .tif", format.name);
        }
        Ok(())
    }

    /// If a quality is asked of a format that has none.
    pub(crate) fn warning(self, format: &Format) -> Option<Warning> {
        let message = format!("--quality is that of a JPEG, and the result is {}; -o NAME.jpg writes one", format.name);
        (self.quality.is_some() && *format != super::jpeg::FORMAT).then(|| Warning::new("quality_unused", message))
    }

    /// What the values of an image are multiplied by in `format`.
    pub(crate) fn factor(self, given: &Header, format: &Format) -> f64 {
        let is_picture = format.is_shown();
        match (given.stored, self.output_type) {
            (SampleType::U8, Some(OutputType::U16)) if is_picture => DEPTH_RATIO,
            (SampleType::U16, Some(OutputType::U8)) if is_picture => DEPTH_RATIO.recip(),
            _ => 1.0,
        }
    }
}
