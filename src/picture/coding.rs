//! Gamma-coded pictures, whose blur acted on the light and not on the values.

use super::{Picture, Restorer};
use crate::array::gaps::{self, Ends};
use crate::array::smoothing::taper_about_mean;
use crate::array::srgb::Srgb;
use crate::array::units::Survey;
use crate::array::{Grid, SampleType, Samples, vector};
use crate::operator::blur::{Blur, smoothed};
use crate::operator::diagonal::reciprocal;
use crate::operator::kernel::Kernel;
use crate::operator::penalty::{Damping, Roughness};
use crate::prior::crops::{self, REACHED_LIGHT, REACHES_PER_SIDE};
use crate::transform::Edge;
use crate::transform::size::fastest_length;

/// Floating point has the first of these for white that its values are not far above.
const WHITES: [f64; 3] = [1.0, 255.0, 65535.0];
const HEADROOM: f64 = 2.0;

/// The coding is tested on the liveliest of so many crops, of at least this side.
const CROPS: usize = 9;
const CROP_SIDE: usize = 128;
const TAPER: f64 = 0.15;
/// The blur erases the frequencies at which its gain is under this share of the gradient's.
const ERASED: f32 = 1e-3;
/// The width over which the noise of light is averaged.
const SLOPE_SMOOTHING: f64 = 1.5;
/// Pictures that were blurred in their values stay under this ratio.
const CLEAR_EXCESS: f64 = 1.08;

impl Restorer<'_> {
    /// That of `--srgb`, from the surveys of the frame's planes.
    pub(super) fn coding(&self, planes: &[Survey]) -> Option<Srgb> {
        let highest = planes.iter().map(|plane| plane.high).fold(0.0, f64::max);
        let of_float = || WHITES.into_iter().find(|white| highest <= HEADROOM * white).unwrap_or(highest);
        let white = self.stored.range().map_or_else(of_float, |(_, top)| top);
        (self.options.srgb && !self.is_denoising()).then(|| Srgb::new(white, planes[planes.len() / 2].mean()))
    }

    /// A crop to test the coding on, if the picture may be gamma-coded and that was not stated.
    pub(super) fn coding_test(&self, picture: &Picture) -> Option<CodingTest> {
        let profile = &self.plan.pieces.header.metadata.profile;
        let is_marked = profile.srgb.is_some() || profile.icc.is_some() || profile.gamma.is_some();
        let is_picture = picture.grid.0[0] == 1 && picture.grid.0[1].min(picture.grid.width()) >= CROP_SIDE / 2;
        if self.options.srgb || self.is_denoising() || !is_picture || !(is_marked || self.stored == SampleType::U8) {
            return None;
        }
        let Samples::Single(planes) = &picture.samples else { return None };
        let whole = picture.grid;
        let lead = &planes[self.plan.planes() / 2 * whole.len()..][..whole.len()];
        let reach =
            self.psf.map_or(CROP_SIDE / 2, |psf| psf.kernel.reach_of(REACHED_LIGHT).into_iter().max().unwrap_or(0));
        let grid = Grid(whole.0.map(|side| side.min(fastest_length(CROP_SIDE.max(REACHES_PER_SIDE * reach)))));
        let crops = crops::corners(whole, grid, CROPS).map(|corner| whole.crop(lead, corner, grid));
        let (_, values) = crops.map(|crop| (crops::activity(&crop), crop)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(CodingTest { values, grid, white: self.stored.range()?.1 })
    }
}

pub(super) struct CodingTest {
    values: Vec<f32>,
    grid: Grid,
    white: f64,
}

impl CodingTest {
    /// Whether the blur acted on the light. The curve then puts harmonics where the blur has left nothing but noise.
    pub(super) fn favours_light(mut self, kernel: &Kernel) -> bool {
        let grid = self.grid;
        gaps::bridge(&mut self.values, grid, Ends::Free);
        let curve = Srgb::new(self.white, self.white);
        let of_values = |rule: fn(Srgb, f64) -> f64| -> Vec<f32> {
            self.values.iter().map(|&value| rule(curve, value.into()) as f32).collect()
        };
        let blur = Blur::new(kernel, grid, Edge::Wrap).diagonal;
        let symbol = Roughness::Isotropic(1.0).symbol(blur.basis());
        let erased = |mut plane: Vec<f32>| {
            taper_about_mean(&mut plane, grid, TAPER);
            let share = |gain: f32, damped: f32| damped * reciprocal(gain + damped);
            blur.filter(&mut plane, &mut Vec::new(), &Damping::new(&symbol, &[ERASED]), share);
            plane
        };
        let in_light = || {
            let variances = smoothed(&of_values(|curve, value| curve.slope(value).powi(2)), grid, SLOPE_SMOOTHING);
            let mut left = erased(of_values(Srgb::light));
            vector::combine(&mut left, &variances, |value, variance| value / variance.sqrt());
            left
        };
        let (in_values, in_light) = rayon::join(|| erased(self.values.clone()), in_light);
        !kernel.is_identity() && vector::dot(&in_values, &in_values) > CLEAR_EXCESS * vector::dot(&in_light, &in_light)
    }
}

/// Takes restored light and its standard errors back to coded values.
pub(super) fn encode(curve: Srgb, samples: &mut Samples, standard_errors: Option<&mut Samples>) {
    samples.map(|light| curve.value(light));
    if let Some(errors) = standard_errors {
        (0..errors.len()).for_each(|index| errors.set(index, errors.get(index) / curve.slope(samples.get(index))));
    }
}
