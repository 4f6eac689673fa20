//! Pictures inside the page.

use base64::Engine;

use crate::array::statistics::quantile;
use crate::array::{Header, SampleType, Samples};
use crate::findings::View;
use crate::io::{Encoder, Format};

/// The share of the samples at each end that is shown as black or white, so that a hot pixel does not set the scale.
const TAIL: f64 = 0.001;

pub(super) fn range(view: &View) -> (f64, f64) {
    let at = |share: f64| {
        quantile(view.planes.iter().filter(|value| value.is_finite()).map(|&value| f64::from(value)), share)
    };
    (at(TAIL), at(1.0 - TAIL))
}

/// A PNG in which `low` is black and `high` is white.
pub(super) fn data_url(view: &View, (low, high): (f64, f64)) -> String {
    let len = view.grid.len();
    let mut bytes = Vec::new();
    let channels = view.planes.len() / len;
    let level = |index: usize| {
        (255.0 * (f64::from(view.planes[index % channels * len + index / channels]) - low) / (high - low)) as f32
    };
    let header = Header::picture(view.grid.rows(), view.grid.width(), channels, SampleType::U8);
    let samples = Samples::Single((0..view.planes.len()).map(level).collect());
    // A grey or RGB picture always fits a PNG in memory; a page with a blank one would still be of use.
    _ = Encoder::new(&header, Format::FOR_PICTURES, Default::default(), &mut bytes)
        .and_then(|encoder| encoder.write_whole(samples));
    format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
}
