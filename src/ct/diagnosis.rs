//! Whether any slice has these projections in this geometry, and if not, in which one it has.
//!
//! The sinogram is smoothed and made so coarse that its data outnumber the pixels several times, and a fit takes
//! milliseconds. What the fit leaves beyond the noise is then the error of the geometry.

use std::f64::consts::PI;

use rayon::prelude::*;

use super::axis;
use super::geometry::Geometry;
use super::sinogram::{Sinogram, mean};
use crate::array::vector::dot;
use crate::operator::Form;
use crate::solver::Stop;
use crate::solver::normal::Normal;
use crate::transform::Edge;
use crate::warning::Warning;

/// The coarse detector has half as many pixels as there are views, within these limits, and no more views than this.
const DETECTORS: [usize; 2] = [12, 32];
const MOST_VIEWS: usize = 72;
const LEAST_VIEWS: usize = 16;
/// Its pixels are Gaussians of this deviation, out to this many, and it leaves out as many at each end.
const SMOOTHING: f64 = 0.9;
const MARGIN: f64 = 2.0;
/// A sample that is wider than the detector gets an image this many times wider.
const WIDE_FIELD: f64 = 1.4;
const LAMBDA: f64 = 1e-3;
const STOP: Stop = Stop { tolerance: 1e-4, max_iterations: 40 };
/// As shares of the sinogram's standard deviation: a misfit that is worth explaining, and one that real faults, such as
/// a beam that hardens, do not reach.
const NOTABLE: f64 = 0.012;
const GROSS: f64 = 0.2;
/// The views of a whole sample add up alike, but for this share that a wide fan or a beam that hardens can give.
const MOST_SPREAD: f64 = 0.35;
/// A detector's blur hides this factor of the noise's power from its differences.
const NOISE_MARGIN: f64 = 3.0;
/// Another geometry is named if it leaves no more than this share of the misfit.
const CLEARLY_BETTER: f64 = 0.55;
/// The distances of a point source that are tried, in widths of the detector.
const DISTANCES: [f64; 3] = [1.3, 2.3, 4.5];

struct Coarse {
    sinogram: Sinogram,
    /// Detector pixels in one of its own.
    factor: f64,
    /// The part of its variance that is noise, and all of that.
    noise: f64,
    variance: f64,
    /// How many times wider than the detector the image is.
    field: f64,
}

impl Coarse {
    fn new(fine: &Sinogram) -> Option<Self> {
        let (views, values) = (fine.angles.len(), fine.bridged());
        let width = (views / 2).clamp(DETECTORS[0], DETECTORS[1]);
        let factor = fine.width as f64 / (width as f64 + 2.0 * MARGIN);
        if views < LEAST_VIEWS || factor < 1.0 {
            return None;
        }
        let smoothed = |row: &[f32], detector: usize| {
            let (middle, deviation) = ((detector as f64 + MARGIN + 0.5) * factor - 0.5, SMOOTHING * factor);
            let near =
                (middle - 3.0 * deviation).max(0.0) as usize..((middle + 3.0 * deviation) as usize + 2).min(row.len());
            let weights = near.map(|at| (at, (-0.5 * ((at as f64 - middle) / deviation).powi(2)).exp()));
            let [sum, total] = weights
                .fold([0.0; 2], |[sum, total], (at, weight)| [sum + weight * f64::from(row[at]), total + weight]);
            (sum / total) as f32
        };
        let step = views.div_ceil(MOST_VIEWS);
        let rows = values.chunks_exact(fine.width).step_by(step);
        let values: Vec<f32> = rows.flat_map(|row| (0..width).map(move |detector| smoothed(row, detector))).collect();
        let variance = dot(&values, &values) / values.len() as f64 - mean(&values).powi(2);
        let noise = fine.noise_level().powi(2) / (2.0 * PI.sqrt() * SMOOTHING * factor);
        let sinogram = Sinogram { values, width, angles: fine.angles.iter().copied().step_by(step).collect() };
        let field = if fine.ends_in_sample(0.0).contains(&true) { WIDE_FIELD } else { 1.0 };
        (variance > 0.0).then_some(Self { sinogram, factor, noise, variance, field })
    }

    /// That of the coarse sinogram.
    fn reduced(&self, fine: &Geometry) -> Geometry {
        Geometry {
            width: self.sinogram.width,
            centre: (fine.centre + 0.5) / self.factor - 0.5 - MARGIN,
            angles: self.sinogram.angles.clone(),
            distance: fine.distance.map(|distance| distance / self.factor),
        }
    }

    /// The mean square that the best image leaves.
    fn misfit(&self, geometry: &Geometry) -> f64 {
        let side = (2.0 * self.field * (geometry.reaches()[1].min(geometry.width as f64) + MARGIN)) as usize;
        let (model, data) = (geometry.model(side, Edge::Mirror), &self.sinogram.values);
        let Form::General(operator) = model.form() else { unreachable!("a projection has no structure") };
        let image = Normal::smooth_image(operator, data, 1.0, LAMBDA, STOP);
        let mut fitted = Vec::new();
        model.forward(&image, &mut fitted);
        fitted.iter().zip(data).map(|(fit, datum)| f64::from(fit - datum).powi(2)).sum::<f64>() / data.len() as f64
    }

    /// The standard deviation of the views' means beyond the noise, over the root mean square of those.
    fn spread_of_sums(&self) -> f64 {
        let means: Vec<f32> = self.sinogram.rows().map(|row| mean(row) as f32).collect();
        let square = dot(&means, &means) / means.len() as f64;
        let size = square.max(self.variance / self.sinogram.width as f64);
        ((square - mean(&means).powi(2) - self.noise).max(0.0) / size).sqrt()
    }

    /// Whether the second half of the views are the mirror images of the first, and unlike them otherwise. A half turn
    /// has so little redundancy that such views may fit it all the same.
    fn has_mirrored_halves(&self) -> bool {
        /// The mismatch of the halves' changes with the angle, which is 1 if they are unrelated.
        const MIRRORED: f64 = 0.1;
        const UNLIKE: f64 = 0.5;
        let (width, profile) = (self.sinogram.width, self.sinogram.profile());
        let change = |view: usize, at: usize| f64::from(self.sinogram.values[view * width + at]) - profile[at];
        let half = self.sinogram.angles.len() / 2;
        let mismatch = |partner: &dyn Fn(usize) -> Option<usize>| {
            let pairs = (0..half).flat_map(|view| (0..width).map(move |at| (view, at)));
            let pairs = pairs.filter_map(|(view, at)| Some([change(view, at), change(view + half, partner(at)?)]));
            let [misfit, power] =
                pairs.fold([0.0; 2], |[misfit, power], [a, b]| [misfit + (a - b).powi(2), power + a * a + b * b]);
            misfit / power
        };
        let is_mirrored =
            |double: usize| mismatch(&|at| double.checked_sub(at).filter(|&other| other < width)) < MIRRORED;
        mismatch(&Some) > UNLIKE && (width / 2..3 * width / 2).any(is_mirrored)
    }

    /// The given `geometry` with other angles and another source, and with the axis that then suits the data best.
    fn misfit_with(&self, geometry: &Geometry, factor: f64, distance: Option<f64>) -> f64 {
        let angles: Vec<f64> = geometry.angles.iter().map(|angle| factor * angle).collect();
        let turned = Sinogram { angles: angles.clone(), ..self.sinogram.clone() };
        let mut centres = [geometry.centre, (geometry.width - 1) as f64 / 2.0]
            .into_iter()
            .chain(axis::find(&[turned], distance))
            .collect::<Vec<_>>();
        centres.dedup_by(|a, b| (*a - *b).abs() < 0.02);
        let misfits = centres
            .into_iter()
            .map(|centre| self.misfit(&Geometry { centre, angles: angles.clone(), distance, ..*geometry }));
        misfits.fold(f64::INFINITY, f64::min)
    }
}

pub(super) fn of_geometry(sinogram: &Sinogram, geometry: &Geometry) -> Option<Warning> {
    let coarse = Coarse::new(sinogram)?;
    let given = coarse.reduced(geometry);
    let misfit = coarse.misfit(&given);
    let share = ((misfit - NOISE_MARGIN * coarse.noise).max(0.0) / coarse.variance).sqrt();
    let warning =
        |cause: &str| Warning::new("poor_fit", format!("no slice has these projections in this geometry; {cause}"));
    if span(&geometry.angles) < 1.5 * PI && span(&geometry.angles) > PI / 4.0 && coarse.has_mirrored_halves() {
        return Some(warning("the second half of them mirrors the first, as in a full turn, so give --angles 0:360"));
    }
    let unknown = "check the angles, the axis and the flats, or give --projections if this file is one view of a scan";
    if coarse.field == 1.0 && coarse.spread_of_sums() > MOST_SPREAD {
        return Some(warning(unknown));
    }
    if share < NOTABLE {
        return None;
    }
    let causes = causes(&given);
    let misfits: Vec<f64> =
        causes.par_iter().map(|&(factor, distance, _)| coarse.misfit_with(&given, factor, distance)).collect();
    // The first causes are the simpler ones, and a later one must be clearly better again.
    let mut best = (misfit, None);
    for (own, (.., cause)) in misfits.into_iter().zip(causes) {
        if own.sqrt() < CLEARLY_BETTER * best.0.sqrt() {
            best = (own, Some(cause));
        }
    }
    best.1.or((share > GROSS).then_some(unknown)).map(warning)
}

fn span(angles: &[f64]) -> f64 {
    angles.iter().map(|angle| (angle - angles[0]).abs()).fold(0.0, f64::max)
}

/// Each with its factor on the angles and the distance of its source.
fn causes(given: &Geometry) -> Vec<(f64, Option<f64>, &'static str)> {
    let Geometry { ref angles, distance, width, .. } = *given;
    let mut causes = vec![(1.0, distance, "they fit another axis, so leave out or correct --center")];
    causes.push(match span(angles).to_degrees() {
        ..7.0 => (1f64.to_degrees(), distance, "they fit if the angles are radians, so give --angle-unit rad"),
        ..270.0 => (2.0, distance, "they fit twice the range, as a full turn has, so give --angles 0:360"),
        _ => (0.5, distance, "they fit half the range, as a half turn has, so give --angles 0:180"),
    });
    let fans = DISTANCES.into_iter().flat_map(|widths| [1.0, -1.0].map(|sense| (sense, Some(widths * width as f64))));
    if distance.is_some() {
        causes.push((
            -1.0,
            distance,
            "they fit the other sense of rotation, so negate the angles, as in --angles 0:-360",
        ));
        causes.push((1.0, None, "they fit a parallel beam better, so check --source-detector and --pitch"));
        causes.extend(
            fans.map(|(sense, other)| (sense, other, "they fit another fan, so check --source-detector and --pitch")),
        );
    } else {
        let fan = "they fit a fan beam, so give --source-axis, --source-detector and --pitch";
        causes.extend(fans.map(|(sense, other)| (sense, other, fan)));
    }
    causes
}
