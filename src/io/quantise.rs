//! Fitting values into the 8 or 16 bits of a picture.

use std::borrow::Cow;

use serde::Serialize;

use crate::array::{Image, SampleType, Samples};

/// White in 16 bits over white in 8.
pub(super) const DEPTH_RATIO: f64 = 257.0;

/// What writing did to the values.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Storage {
    /// The share of the samples that lay outside the range of an integer type.
    pub(crate) clipped: f64,
    /// The share of the flux that clipping or rounding took away, if it is a thousandth or more; negative if they added it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) lost_flux: Option<f64>,
    /// When the values were mapped to other bits: value = offset + scale · stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) scale: Option<f64>,
    /// See `scale`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) offset: Option<f64>,
}

impl Storage {
    pub(super) fn scaled(scale: f64) -> Self {
        Self { scale: Some(scale), offset: Some(0.0), ..Self::default() }
    }

    /// Of several images in one file, that which fared worse.
    pub(crate) fn worse(self, other: Self) -> Self {
        let harm = |storage: Self| storage.clipped.max(storage.lost_flux.map_or(0.0, f64::abs));
        if harm(other) > harm(self) { other } else { self }
    }

    pub(super) fn with_clipped(self, clipped: usize, total: usize) -> Self {
        Self { clipped: clipped as f64 / total as f64, ..self }
    }
}

/// The samples to store and their type, which is at most the `deepest`. Those that came from 8 or 16 unsigned bits keep
/// their brightness, and others are mapped to the whole range.
pub(super) fn for_picture(image: &Image, deepest: SampleType) -> (Cow<'_, Samples>, SampleType, Storage) {
    let header = &image.header;
    if (header.stored == SampleType::U8 || header.stored == deepest) && !header.complex {
        return (Cow::Borrowed(&image.samples), header.stored, Storage::default());
    }
    if header.stored == SampleType::U16 && !header.complex {
        let mut samples = image.samples.clone();
        samples.map(|value| value / DEPTH_RATIO);
        return (Cow::Owned(samples), deepest, Storage::scaled(DEPTH_RATIO));
    }
    let top = deepest.range().map_or(1.0, |(_, top)| top);
    let channels = header.shape.last().copied().unwrap_or(1);
    let is_opacity = |index: usize| index % channels + header.metadata.extra_channels >= channels;
    let values = image.real_values().enumerate();
    let colours = values.clone().filter(|&(index, value)| value.is_finite() && !is_opacity(index));
    let (low, high) = colours.fold((f64::MAX, f64::MIN), |(low, high), (_, value)| (low.min(value), high.max(value)));
    // Zero stays black in a magnitude.
    let offset = if header.complex || low > high { 0.0 } else { low };
    let scale = if high > offset { (high - offset) / top } else { 1.0 };
    let opaque = header.stored.range().map_or(1.0, |(_, high)| high);
    let stored =
        |(index, value): (usize, f64)| if is_opacity(index) { value / opaque * top } else { (value - offset) / scale };
    let samples = Samples::Single(values.map(|entry| stored(entry) as f32).collect());
    (Cow::Owned(samples), deepest, Storage { offset: Some(offset), ..Storage::scaled(scale) })
}
