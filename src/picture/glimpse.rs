//! What kind of data an image holds, from a few bands of it that are read before the work is planned.

use crate::array::frame::Picture;
use crate::array::gaps::{self, Ends};
use crate::array::statistics::quantile;
use crate::array::units::{Survey, Units};
use crate::array::{Grid, Planes, Samples, contrast};
use crate::error::Result;
use crate::evidence::z_weight;
use crate::findings::SourcesReason;
use crate::io::Opened;
use crate::noise::camera::Camera;
use crate::operator::kernel::Kernel;
use crate::plan::Pieces;
use crate::psf::PreparedPsf;

const BANDS: usize = 8;
const BAND_SAMPLES: usize = 1 << 15;
/// A band is no wider than this, so that it has rows enough to compare.
const WIDEST_BAND: usize = 2048;
const CROP_SIDE: usize = 128;
/// A deep volume is judged by so many runs of so many slices.
const SLABS: usize = 4;
const SLAB_DEPTH: usize = 8;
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
            samples.append(read_box(input, pieces, number, corner, band)?);
        }
        let units = Units::centred(&Survey::of_planes(&samples, 1), false);
        Ok(Self { values: units.reduce(samples), band })
    }

    /// The middle of one slice of a frame, or of its middle slice.
    pub(super) fn crop(input: &mut Opened, pieces: &Pieces, number: usize, slice: Option<usize>) -> Result<Picture> {
        let whole = pieces.frames[number % pieces.frames.len()].grid;
        let height = whole.0[1].min(CROP_SIDE);
        let grid = Grid([1, height, whole.width().min(CROP_SIDE * CROP_SIDE / height)]);
        let [middle, y, x] = whole.middle(grid);
        Ok(Picture {
            samples: read_box(input, pieces, number, [slice.unwrap_or(middle), y, x], grid)?,
            grid,
            set_aside: 0,
        })
    }

    /// Whether a volume's slices would be restored better each by itself, under a `kernel` that acts within them.
    pub(super) fn has_unlike_slices(
        input: &mut Opened,
        pieces: &Pieces,
        number: usize,
        kernel: &Kernel,
    ) -> Result<bool> {
        let depth = pieces.frames[number % pieces.frames.len()].grid.0[0];
        let (slabs, slab_depth) = if depth > SLABS * SLAB_DEPTH { (SLABS, SLAB_DEPTH) } else { (1, depth) };
        let mut samples = Samples::with_capacity(pieces.header.stored, 0);
        let mut slab = Grid([1; 3]);
        for first in (0..slabs).map(|number| (2 * number + 1) * (depth - slab_depth) / (2 * slabs)) {
            for slice in first..first + slab_depth {
                let crop = Self::crop(input, pieces, number, Some(slice))?;
                slab = Grid([slab_depth, crop.grid.0[1], crop.grid.0[2]]);
                samples.append(crop.samples);
            }
        }
        let mut values = Units::centred(&Survey::of_planes(&samples, 1), false).reduce(samples);
        gaps::bridge(&mut values, slab, Ends::Free);
        Ok(z_weight::slices_are_better_apart(&values, slab, kernel))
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

/// From the only or the green plane of a frame that is counted through all `pieces`.
fn read_box(input: &mut Opened, pieces: &Pieces, number: usize, corner: [usize; 3], grid: Grid) -> Result<Samples> {
    let start = number / pieces.frames.len() * pieces.piece_len();
    let (span, window) = pieces.frames[number % pieces.frames.len()].window(corner, grid);
    Ok(window.gather(&input.read(start + span.start..start + span.end)?))
}
