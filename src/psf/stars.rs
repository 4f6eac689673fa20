//! The PSF that the stars of a picture, or the beads of a stack, have in common.

use rayon::prelude::*;

use super::PreparedPsf;
use super::moffat::{Moffat, Pixel};
use super::peaks::{self, Peak};
use super::resample::cubic;
use crate::array::statistics::{median, quantile};
use crate::array::{Grid, Planes};
use crate::findings::{PsfReport, per_axis};
use crate::operator::kernel::Kernel;
use crate::warning::Warning;

/// So many peaks are looked at, and of those that are stars the best-fitted third, but at least three, make the PSF.
const PEAKS: usize = 48;
const LEAST_USED: usize = 3;
/// With fewer stars than this that agree, a picture may just have glints.
const CONVINCING: usize = 5;
/// A peak is blended, or no star, if its profile leaves more than this share of its norm.
const MOST_MISFIT: f64 = 0.3;
/// Stars are the narrowest things there are: this share of the peaks is taken to be no wider than they. One that is
/// wider or narrower than that by this factor is something else.
const NARROW_SHARE: f64 = 0.25;
const WIDTH_FACTOR: f64 = 1.15;
/// In widths at half maximum: how far a star is fitted, how far the PSF reaches, and where what the profile misses
/// begins to be faded out. Each is at least what it is for a width of `LEAST_WIDTH` pixels.
const FITTED_WIDTHS: f64 = 2.5;
const PSF_WIDTHS: f64 = 6.0;
const CORE_WIDTHS: f64 = 1.3;
const LEAST_WIDTH: f64 = 2.5;

struct Star<'a> {
    peak: Peak<'a>,
    /// Fitted to its brightest slice.
    moffat: Moffat,
    misfit: f64,
}

/// `None` if the planes have no star. Unless `is_stated`, they must have several.
pub(super) fn find(parts: &[Planes<'_>], dimensions: usize, is_stated: bool) -> Option<PreparedPsf> {
    let mut stars: Vec<Star<'_>> = peaks::highest(parts, PEAKS).into_par_iter().filter_map(Star::fit).collect();
    let narrow = quantile(stars.iter().map(Star::size), NARROW_SHARE);
    stars.retain(|star| (star.size() / narrow).ln().abs() <= WIDTH_FACTOR.ln());
    let agreeing = stars.len();
    if agreeing < if is_stated { 1 } else { CONVINCING } {
        return None;
    }
    stars.sort_by(|a, b| a.misfit.total_cmp(&b.misfit));
    stars.truncate((agreeing / 3).max(LEAST_USED));

    let widths = [0, 1, 2].map(|axis| median(stars.iter().map(|star| star.widths()[axis])));
    let report = PsfReport::Stars { count: stars.len(), fwhm: per_axis(widths, dimensions) };
    let mut psf = PreparedPsf::inexact(kernel(&stars, widths, parts[0].grid), report);
    if agreeing < LEAST_USED {
        let message =
            "fewer than three stars or beads agree on the PSF, so it may be that of something larger than a point";
        psf.warnings.push(Warning::new("psf_few_stars", message));
    }
    Some(psf)
}

impl<'a> Star<'a> {
    fn fit(peak: Peak<'a>) -> Option<Self> {
        let width = (peak.widths[1] * peak.widths[2]).sqrt();
        let reach = (FITTED_WIDTHS * width.max(LEAST_WIDTH)) as isize;
        let offsets = (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| [y, x]));
        let pixels = offsets.map(|[y, x]| ([y as f64, x as f64], peak.value([0, y, x])));
        let (pixels, missing): (Vec<Pixel>, Vec<Pixel>) = pixels.partition(|(_, value)| !value.is_nan());
        // What is missing from its core is clipped, or beyond the edge.
        if missing.iter().any(|([y, x], _)| y.hypot(*x) <= CORE_WIDTHS * width) {
            return None;
        }
        let moffat = Moffat::fit(&pixels, peak.height, peak.level, width);
        let energy: f64 = pixels.iter().map(|&(place, _)| (moffat.at(place) - moffat.plane(place)).powi(2)).sum();
        let misfit = (moffat.squared_error(&pixels) / energy).sqrt();
        let [y, x] = moffat.centre();
        let is_there = moffat.height() > 0.0 && y.hypot(x) < width / 2.0 + 0.5;
        let is_compact = moffat.widths().iter().all(|own| (own / width).ln().abs() < 2f64.ln());
        (misfit <= MOST_MISFIT && is_there && is_compact).then_some(Self { peak, moffat, misfit })
    }

    fn widths(&self) -> [f64; 3] {
        let [y, x] = self.moffat.widths();
        [self.peak.widths[0], y, x]
    }

    fn size(&self) -> f64 {
        self.moffat.widths().iter().product::<f64>().sqrt()
    }

    /// From its brightest sample. Along Z it is the vertex of a parabola.
    fn centre(&self) -> [f64; 3] {
        let [y, x] = self.moffat.centre();
        let [before, own, after] = [-1, 0, 1].map(|z| self.peak.value([z, 0, 0]));
        let z = 0.5 * (before - after) / (before - 2.0 * own + after);
        [if z.is_finite() { z } else { 0.0 }, y, x]
    }

    /// `sample(offset from the brightest one)`, interpolated to an `offset` from its centre, over its height.
    fn recentred(&self, offset: [isize; 3], sample: impl Fn([isize; 3]) -> f64) -> f64 {
        let [zs, ys, xs] = self.centre().map(|centre| {
            let first = centre.floor() as isize - 1;
            (first..first + 4).map(move |step| (step, cubic(step as f64 - centre))).filter(|(_, weight)| *weight != 0.0)
        });
        let mut sum = 0.0;
        for (z, z_weight) in zs {
            for (y, y_weight) in ys.clone() {
                let row = xs.clone().map(|(x, weight)| weight * sample([offset[0] + z, offset[1] + y, offset[2] + x]));
                sum += z_weight * y_weight * row.sum::<f64>();
            }
        }
        sum / self.moffat.height()
    }

    /// Its profile, which has wings that the noise hides, and within the `core` what that misses, which would leave moats.
    fn in_picture(&self, offset: [isize; 3], core: f64) -> f64 {
        let place = |[_, y, x]: [isize; 3]| [y as f64, x as f64];
        let [y, x] = place(offset);
        let share = (3.0 - 2.0 * y.hypot(x) / core).clamp(0.0, 1.0);
        let missed = |at: [isize; 3]| self.peak.value(at) - self.moffat.at(place(at));
        let missed = if share > 0.0 { self.recentred(offset, missed) } else { 0.0 };
        self.moffat.profile([y, x]) + if missed.is_nan() { 0.0 } else { share * missed }
    }

    /// No profile has a bead's cones of haze, so it is taken as it is.
    fn in_stack(&self, offset: [isize; 3]) -> f64 {
        self.recentred(offset, |at| self.peak.value(at) - self.peak.level)
    }
}

fn kernel(stars: &[Star<'_>], widths: [f64; 3], frame: Grid) -> Kernel {
    let width = widths[1].max(widths[2]).max(LEAST_WIDTH);
    let reach = [0, 1, 2]
        .map(|axis| ((PSF_WIDTHS * if axis == 0 { widths[0] } else { width }) as usize).min(frame.0[axis] / 2));
    let grid = Grid::of_reach(reach);
    let offset = |index: usize| grid.offset(index);
    let core = CORE_WIDTHS * width;
    let is_stack = frame.0[0] > 1;
    let typical = |index: usize| {
        let own = |star: &Star<'_>| {
            if is_stack { star.in_stack(offset(index)) } else { star.in_picture(offset(index), core) }
        };
        median(stars.iter().map(own).filter(|value| !value.is_nan()))
    };
    let mut values: Vec<f64> = (0..grid.len()).into_par_iter().map(typical).collect();
    if is_stack {
        let radii: Vec<f64> = (0..grid.stride(0)).map(offset).map(|[_, y, x]| (y as f64).hypot(x as f64)).collect();
        values.par_chunks_mut(radii.len()).for_each(|slice| even_out_rings(slice, &radii, core));
    }
    values.iter_mut().for_each(|value| *value = value.max(0.0));
    Kernel::from_samples(grid, &values)
}

/// Replaces what lies outside the `core` by the median of its ring, which has neither noise nor neighbours.
fn even_out_rings(slice: &mut [f64], radii: &[f64], core: f64) {
    let mut rings = vec![Vec::new(); radii[0].round() as usize + 1];
    for (&value, radius) in slice.iter().zip(radii).filter(|(value, _)| !value.is_nan()) {
        rings[radius.round() as usize].push(value);
    }
    let medians: Vec<f64> = rings.into_iter().map(median).collect();
    for (value, radius) in slice.iter_mut().zip(radii).filter(|(_, radius)| **radius > core) {
        *value = medians[radius.round() as usize];
    }
}
