//! A frame at unit scale, with what is missing from it or clipped in it.

use super::canvas::Canvas;
use super::clipping;
use crate::array::frame::Frame;
use crate::array::units::Units;
use crate::array::{Grid, SampleType, Samples, gaps};
use crate::operator::window::Window;
use crate::task::Boundary;
use crate::warning::Warning;

/// Colour is restored better in rotated components, which must all lack the same pixels. That is worth losing the
/// other channels of up to this share of the pixels.
const EXPENDABLE_SHARE: f64 = 0.002;

pub(super) struct Observed {
    pub(super) grid: Grid,
    pub(super) units: Units,
    /// NaN where a sample is missing or clipped.
    pub(super) planes: Vec<f32>,
    /// The noise that rounding to integers adds.
    pub(super) rounding: f64,
    /// How many samples are NaN.
    pub(super) gaps: usize,
    /// The indices of the clipped samples, and the level of each plane at which they were.
    clipped: Vec<usize>,
    ceilings: Vec<f32>,
    /// Whether the planes may have been mixed, so that a clipped sample says nothing about any one of them.
    pub(super) gaps_shared: bool,
}

impl Observed {
    /// A clipped highlight does not ring when `denoising`, and is then taken as it is.
    pub(super) fn new(
        samples: Samples,
        frame: &Frame,
        stored: SampleType,
        denoising: bool,
        like: Option<&Units>,
    ) -> Self {
        let (units, mut planes) = Units::centred(samples, frame.starts.len(), like);
        let top =
            stored.range().map(|(_, top)| top).filter(|&top| !denoising && units.scale > 0.0 && units.highest >= top);
        let ceilings: Vec<f32> = top.iter().flat_map(|top| units.levels(top - 0.5)).collect();
        let clipped = clipping::clipped(&planes, frame.grid, &ceilings);
        let mut gaps = units.missing;
        for &index in clipping::flanks(&planes, frame.grid, &ceilings, &clipped).iter().chain(&clipped) {
            gaps += usize::from(!std::mem::replace(&mut planes[index], f32::NAN).is_nan());
        }
        let rounding = if stored.range().is_some() { 12f64.sqrt().recip() / units.scale } else { 0.0 };
        Self { grid: frame.grid, units, planes, rounding, gaps, clipped, ceilings, gaps_shared: false }
    }

    /// How many samples of a plane are measured, on average.
    pub(super) fn measured(&self) -> usize {
        self.grid.len() - self.gaps / self.units.offsets.len()
    }

    /// The only plane, or the green one.
    pub(super) fn lead_plane(&self) -> &[f32] {
        &self.planes[self.units.offsets.len() / 2 * self.grid.len()..][..self.grid.len()]
    }

    /// The standard deviation of the measured samples about their planes' means.
    pub(super) fn deviation(&self) -> f64 {
        let squares: f64 =
            self.planes.iter().filter(|value| !value.is_nan()).map(|value| f64::from(value * value)).sum();
        (squares / (self.planes.len() - self.gaps).max(1) as f64).sqrt()
    }

    /// Whether the planes can be mixed, which makes each gap in one a gap in all.
    pub(super) fn can_share_gaps(&self) -> bool {
        let (len, expendable) = (self.grid.len(), (EXPENDABLE_SHARE * self.planes.len() as f64) as usize);
        let lacking =
            || (0..len).filter(|&pixel| self.planes[pixel..].iter().step_by(len).any(|value| value.is_nan())).count();
        self.gaps == 0
            || (lacking() * self.units.offsets.len() - self.gaps <= expendable && self.clipped.len() <= expendable)
    }

    /// Takes the planes onto `canvas`, with a guess in each gap, and gives the window that says where those are.
    /// `scale_levels` says what has become of a level of each plane, and `trust` is a factor for each pixel's datum.
    pub(super) fn onto(
        &mut self,
        canvas: &Canvas,
        scale_levels: impl Fn(Vec<f32>) -> Vec<f32>,
        trust: Option<Vec<f32>>,
    ) -> (Vec<f32>, Option<Window>) {
        let len = self.planes.len();
        let mut data = canvas.embed(std::mem::take(&mut self.planes), f32::NAN);
        if self.gaps == 0 && canvas.boundary != Boundary::Open && trust.is_none() {
            return (data, None);
        }
        let at_least = (!self.clipped.is_empty() && !self.gaps_shared).then(|| {
            let (ceilings, mut at_least) = (scale_levels(self.ceilings.clone()), vec![f32::NEG_INFINITY; len]);
            self.clipped.iter().for_each(|&index| at_least[index] = ceilings[index / self.grid.len()]);
            canvas.embed(at_least, f32::NEG_INFINITY)
        });
        let distinct = if self.gaps == 0 || self.gaps_shared { canvas.grid.len() } else { data.len() };
        let trust = trust.map_or(vec![1.0], |trust| canvas.embed(trust, 0.0));
        let scales = data[..distinct]
            .iter()
            .zip(trust.iter().cycle())
            .map(|(value, &trust)| if value.is_nan() { 0.0 } else { trust })
            .collect();
        gaps::bridge(&mut data, canvas.grid, canvas.ends());
        (data, Some(Window { scales, at_least }))
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        let (missing, clipped) = (self.units.missing, self.clipped.len());
        let mut warnings = Vec::new();
        if missing > 0 {
            let fate = if self.measured() == 0 {
                "a frame has nothing else, and was left as it is"
            } else {
                "they were filled in from their surroundings"
            };
            warnings.push(Warning::new(
                "missing_data",
                format!("some samples are NaN or infinite, {missing} in all; {fate}"),
            ));
        }
        if clipped > 0 {
            let message = format!(
                "{clipped} samples are clipped at the type's maximum; their brightness was inferred from their \
                 surroundings"
            );
            warnings.push(Warning::new("saturated", message));
        }
        warnings
    }

    /// The planes in the file's units.
    pub(super) fn into_samples(mut self, nonneg: bool) -> Samples {
        if self.units.scale == 0.0 && self.measured() > 0 {
            self.planes.fill(0.0);
        }
        self.units.restore(self.planes, if nonneg { 0.0 } else { f64::NEG_INFINITY })
    }
}
