//! What kind of data an image holds, from a few bands of it that are read before the work is planned.

use crate::array::statistics::quantile;
use crate::array::units::{Survey, Units};
use crate::array::{Grid, Planes, Samples, contrast};
use crate::error::Result;
use crate::findings::SourcesReason;
use crate::io::Opened;
use crate::noise::camera::Camera;
use crate::plan::Pieces;
use crate::psf::PreparedPsf;

const BANDS: usize = 8;
const BAND_SAMPLES: usize = 1 << 15;
/// A band is no wider than this, so that it has rows enough to compare.
const WIDEST_BAND: usize = 2048;
/// Behind a Bayer filter, samples two apart differ by less than this share of what neighbours do, in the square. In
/// any other picture they differ as much or more.
const BAYER_SHARE: f64 = 0.8;
/// A smaller picture could do so by chance.
const LEAST_BAYER_SIDE: usize = 32;
/// Haze is that of counted light if the variance of the brightest parts is this many times that of the darkest.
const HAZE_GROWTH: f64 = 2.0;

/// Bands of one plane, at unit scale.
pub(super) struct Glimpse {
    values: Vec<f32>,
    band: Grid,
}

impl Glimpse {
    /// Of a frame that is counted through all `pieces`.
    pub(super) fn of(input: &mut Opened, pieces: &Pieces, number: usize) -> Result<Self> {
        let frame = &pieces.frames[number % pieces.frames.len()];
        let start = number / pieces.frames.len() * pieces.piece_len();
        let [depth, height, width] = frame.grid.0;
        let band_width = width.min(if height > 1 { WIDEST_BAND } else { BAND_SAMPLES });
        let is_small = depth == 1 && frame.grid.len() <= BANDS * BAND_SAMPLES;
        let band = if is_small { frame.grid } else { Grid([1, (BAND_SAMPLES / band_width).min(height), band_width]) };
        let count = (frame.grid.len() / band.len()).min(BANDS);
        let mut samples = Samples::with_capacity(pieces.header.stored, count * band.len());
        for place in 0..count {
            // The axes take their places in different orders, so that the bands do not lie on a diagonal.
            let places = [if depth > 1 { place } else { 0 }, if depth > 1 { 3 * place + 1 } else { place }, 5 * place];
            let corner = [0, 1, 2]
                .map(|axis| (2 * (places[axis] % count) + 1) * (frame.grid.0[axis] - band.0[axis] + 1) / (2 * count));
            let (span, window) = frame.window(corner, band);
            samples.append(window.gather(&input.read(start + span.start..start + span.end)?));
        }
        let units = Units::centred(&Survey::of_planes(&samples, 1), false);
        Ok(Self { values: units.reduce(samples), band })
    }

    fn bands(&self) -> Vec<Planes<'_>> {
        self.values.chunks(self.band.len()).map(|values| Planes { values, grid: self.band }).collect()
    }

    /// Whether it is a raw frame whose pixels lie behind filters of alternating colours.
    pub(super) fn is_bayer(&self, frame: Grid) -> bool {
        let energy = |lag: usize| {
            let squares =
                self.values.iter().zip(&self.values[lag..]).step_by(7).map(|(a, b)| f64::from((a - b).powi(2)));
            squares.filter(|square| !square.is_nan()).sum::<f64>()
        };
        frame.0[1].min(frame.0[2]) >= LEAST_BAYER_SIDE
            && [1, self.band.width()].into_iter().all(|stride| energy(2 * stride) < BAYER_SHARE * energy(stride))
    }

    /// What there is in it that least squares would ruin, under a `psf` that may not be known yet.
    pub(super) fn sources_reason(&self, psf: Option<&PreparedPsf>) -> Option<SourcesReason> {
        if psf.is_some_and(|psf| psf.kernel.is_hazy()) && self.noise_grows() {
            return Some(SourcesReason::WidefieldHaze);
        }
        contrast::has_points(&self.bands()).then_some(SourcesReason::PointSources)
    }

    fn noise_grows(&self) -> bool {
        let measured = self.values.iter().step_by(5).filter(|value| !value.is_nan()).map(|&value| f64::from(value));
        let bright = quantile(measured, 0.999);
        Camera::of(&self.bands()).is_some_and(|camera| camera.variance(bright) >= HAZE_GROWTH * camera.floor)
    }
}
