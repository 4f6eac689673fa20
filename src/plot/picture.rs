//! Views as grey levels, and as pictures inside a page.

use base64::Engine;

use crate::array::statistics::quantile;
use crate::array::{Grid, Header, SampleType, Samples};
use crate::findings::View;
use crate::io::{Encoder, Format};
use crate::operator::kernel::Kernel;

/// The share of the samples at each end that is shown as black or white, so that a hot pixel does not set the scale.
const TAIL: f64 = 0.001;
/// A view is stretched if nine tenths of it would be darker than this share of white, as a field of stars is.
const DARK: f64 = 0.12;

/// From values to grey levels.
#[derive(Clone, Copy)]
pub(super) struct Tones {
    pub(super) black: f64,
    pub(super) white: f64,
    /// How far above black the levels turn from linear to logarithmic, if they do.
    pub(super) knee: Option<f64>,
}

impl Tones {
    fn at(view: &View, share: f64) -> f64 {
        quantile(view.planes.iter().filter(|value| value.is_finite()).map(|&value| f64::from(value)), share)
    }

    pub(super) fn of(view: &View) -> Self {
        let [black, most, white] = [TAIL, 0.9, 1.0 - TAIL].map(|share| Self::at(view, share));
        let knee = Some((most - black).max(0.01 * (white - black))).filter(|knee| *knee < DARK * (white - black));
        Self { black, white, knee }
    }

    /// With 0 as mid-grey, if it has both signs.
    pub(super) fn of_residual(view: &View) -> Self {
        let [low, high] = [TAIL, 1.0 - TAIL].map(|share| Self::at(view, share));
        Self { black: if low < 0.0 { low.min(-high) } else { 0.0 }, white: high.max(-low), knee: None }
    }

    /// From 0 to 255.
    pub(super) fn level(self, value: f32) -> f32 {
        let curve = |above: f64| self.knee.map_or(above, |knee| (above / knee).asinh());
        let level = curve(f64::from(value) - self.black) / curve(self.white - self.black);
        if level.is_nan() { 0.0 } else { 255.0 * level.clamp(0.0, 1.0) as f32 }
    }
}

pub(super) fn data_url(view: &View, tones: Tones) -> String {
    let len = view.grid.len();
    let mut bytes = Vec::new();
    let channels = view.planes.len() / len;
    let level = |index: usize| tones.level(view.planes[index % channels * len + index / channels]);
    let header = Header::picture(view.grid.rows(), view.grid.width(), channels, SampleType::U8);
    let samples = Samples::Single((0..view.planes.len()).map(level).collect());
    // A grey or RGB picture always fits a PNG in memory; a page with a blank one would still be of use.
    _ = Encoder::new(&header, Format::FOR_PICTURES, Default::default(), &mut bytes)
        .and_then(|encoder| encoder.write_whole(samples));
    format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
}

/// The sections of a PSF through its middle: across, and of a volume's along Z too.
pub(super) fn sections(kernel: &Kernel) -> Vec<View> {
    let (grid, samples) = kernel.samples();
    let samples: Vec<f32> = samples.into_iter().map(|sample| sample as f32).collect();
    let [depth, height, width] = grid.0;
    let section =
        |part: Grid| View { grid: Grid([1, part.rows(), width]), planes: grid.crop(&samples, grid.middle(part), part) };
    [Grid([1, height, width])].into_iter().chain((depth > 1).then_some(Grid([depth, 1, width]))).map(section).collect()
}
