//! Fitting values into the 8 or 16 bits of a picture.

use std::borrow::Cow;

use serde::Serialize;

use crate::array::{Image, SampleType, Samples};

/// What writing did to the values.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Storage {
    /// The share of the samples that lay outside the range of an integer type.
    pub(crate) clipped: f64,
    /// When the values were mapped to 16 bits: value = offset + scale · stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) scale: Option<f64>,
    /// See `scale`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) offset: Option<f64>,
}

impl Storage {
    pub(super) fn with_clipped(self, clipped: usize, total: usize) -> Self {
        Self { clipped: clipped as f64 / total as f64, ..self }
    }
}

/// The samples to store and their type: unchanged if they came from 8 or 16 unsigned bits, or else mapped to 16.
pub(super) fn for_picture(image: &Image) -> (Cow<'_, Samples>, SampleType, Storage) {
    let header = &image.header;
    if matches!(header.stored, SampleType::U8 | SampleType::U16) && !header.complex {
        return (Cow::Borrowed(&image.samples), header.stored, Storage::default());
    }
    const TOP: f64 = u16::MAX as f64;
    let channels = header.shape.last().copied().unwrap_or(1);
    let is_opacity = |index: usize| index % channels + header.metadata.extra_channels >= channels;
    let values = image.real_values().enumerate();
    let colours = values.clone().filter(|&(index, value)| value.is_finite() && !is_opacity(index));
    let (low, high) = colours.fold((f64::MAX, f64::MIN), |(low, high), (_, value)| (low.min(value), high.max(value)));
    // Zero stays black in a magnitude.
    let offset = if header.complex || low > high { 0.0 } else { low };
    let scale = if high > offset { (high - offset) / TOP } else { 1.0 };
    let opaque = header.stored.range().map_or(1.0, |(_, high)| high);
    let stored =
        |(index, value): (usize, f64)| if is_opacity(index) { value / opaque * TOP } else { (value - offset) / scale };
    let samples = Samples::Single(values.map(|entry| stored(entry) as f32).collect());
    (Cow::Owned(samples), SampleType::U16, Storage { clipped: 0.0, scale: Some(scale), offset: Some(offset) })
}
