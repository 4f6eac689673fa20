//! Parallel-beam projection, with no matrix.
//!
//! At one angle, every line of the image is the same signal shifted, on a detector whose pitch matches the pixels'. So
//! a projection is a sum of shifted lines, and one short resampling to the real detector. Steep angles use the columns
//! as their lines. For few views the lines are added one by one, and for many by Fourier transforms.

mod direct;
mod linogram;

use multiversion::multiversion;
use rayon::prelude::*;

use super::Operator;
use crate::array::parallel::{for_chunks, with_scratch};
use crate::array::{Grid, vector};
use linogram::Linogram;

/// From so many views on, transforms are faster than adding lines, for any image that is worth the trouble.
const MANY_VIEWS: usize = 128;
const LEAST_TRANSFORMED_SIDE: usize = 96;
/// Lines that are transposed together.
const LINES_PER_TASK: usize = 16;
/// Room on the matched detector for the resampling's taps.
const SPARE_BINS: usize = 4;

/// The ray at angle θ and detector position t is the line x cos θ + y sin θ = t − centre, with y up and the origin in
/// the middle of a square image. Lengths are in pixels.
pub(crate) struct Radon {
    side: usize,
    detectors: usize,
    centre: f64,
    /// The views whose lines are the rows, and those whose lines are the columns.
    views: [Vec<View>; 2],
    linogram: Option<Linogram>,
}

struct View {
    /// Its row in the sinogram.
    number: usize,
    /// How far each line is shifted from the one before.
    slope: f64,
    /// Bins of the matched detector for each real one.
    pitch: f64,
}

impl Radon {
    /// Angles are in radians, in any order. No shadow rings, as one from transforms does faintly.
    pub(crate) fn direct(side: usize, detectors: usize, centre: f64, angles: &[f64]) -> Self {
        let mut views = [Vec::new(), Vec::new()];
        for (number, angle) in angles.iter().enumerate() {
            match angle.sin_cos() {
                (sin, cos) if cos.abs() >= sin.abs() => {
                    views[0].push(View { number, slope: -sin / cos, pitch: cos.recip() })
                }
                (sin, cos) => views[1].push(View { number, slope: -cos / sin, pitch: -sin.recip() }),
            }
        }
        Self { side, detectors, centre, views, linogram: None }
    }

    /// By whichever way is faster.
    pub(crate) fn new(side: usize, detectors: usize, centre: f64, angles: &[f64]) -> Self {
        let mut radon = Self::direct(side, detectors, centre, angles);
        if angles.len() >= MANY_VIEWS && side >= LEAST_TRANSFORMED_SIDE {
            radon.linogram = Some(Linogram::new(side, radon.reach()));
        }
        radon
    }

    /// From the middle of the matched detector to the furthest bin that is both read and in the image's shadow.
    fn reach(&self) -> f64 {
        let of_detector = (self.centre + 0.5).max(self.detectors as f64 - self.centre) * std::f64::consts::SQRT_2;
        of_detector.min(self.side as f64) + SPARE_BINS as f64
    }

    /// Of the matched detector.
    fn bins(&self) -> usize {
        self.linogram.as_ref().map_or(direct::bins(self.side), Linogram::bins)
    }

    /// The place on it that the middle of the image falls on.
    fn origin(&self, view: &View) -> f64 {
        match &self.linogram {
            Some(linogram) => linogram.origin(view.slope),
            None => direct::origin(self.side),
        }
    }

    /// The detectors that are resampled from the matched one, and the place of the first on that.
    fn seen(&self, view: &View) -> (std::ops::Range<usize>, f64) {
        let origin = self.origin(view);
        let reach = (origin - 2.0).min(self.bins() as f64 - 3.0 - origin).min(self.reach()) / view.pitch.abs();
        let [start, end] =
            [self.centre - reach, self.centre + reach].map(|end| (end.ceil() as usize).min(self.detectors));
        (start..end, origin + (start as f64 - self.centre) * view.pitch)
    }

    /// Of these `views`, whose `lines` are given, on the matched detector.
    fn add_lines(&self, views: &[View], lines: &[f32], matched: &mut [f32]) {
        match &self.linogram {
            Some(linogram) => linogram.project(views, lines, matched),
            None => direct::project(self.side, views, lines, matched),
        }
    }

    /// The transpose of that.
    fn smear(&self, views: &[View], matched: &[f32], lines: &mut [f32]) {
        match &self.linogram {
            Some(linogram) => linogram.back_project(views, matched, lines),
            None => direct::back_project(self.side, views, matched, lines),
        }
    }

    /// out ← rule(out, the transpose of `square`).
    fn transpose(&self, square: &[f32], out: &mut [f32], rule: impl Fn(f32, f32) -> f32 + Sync) {
        let side = self.side;
        for_chunks(out, LINES_PER_TASK * side, |task, lines| {
            for (x, column) in square.chunks_exact(side).enumerate() {
                for (line, &value) in lines.chunks_exact_mut(side).zip(&column[task * LINES_PER_TASK..]) {
                    line[x] = rule(line[x], value);
                }
            }
        });
    }
}

impl Operator for Radon {
    fn grid(&self) -> Grid {
        Grid([1, self.side, self.side])
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        let bins = self.bins();
        vector::fit(data, self.views.iter().map(Vec::len).sum::<usize>() * self.detectors);
        let [of_rows, of_columns] = &self.views;
        with_scratch(image.len() + of_rows.len().max(of_columns.len()) * bins, |scratch| {
            let (columns, matched) = scratch.split_at_mut(image.len());
            self.transpose(image, columns, |_, value| value);
            for (views, lines) in [(of_rows, image), (of_columns, columns)] {
                self.add_lines(views, lines, &mut matched[..views.len() * bins]);
                data.par_chunks_mut(self.detectors).enumerate().with_min_len(LINES_PER_TASK).for_each(
                    |(number, row)| {
                        if let Ok(own) = views.binary_search_by_key(&number, |view| view.number) {
                            resample(self, &views[own], &matched[own * bins..][..bins], row);
                        }
                    },
                );
            }
        });
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        let bins = self.bins();
        vector::fit(image, self.side * self.side);
        let [of_rows, of_columns] = &self.views;
        with_scratch(image.len() + of_rows.len().max(of_columns.len()) * bins, |scratch| {
            let (columns, matched) = scratch.split_at_mut(image.len());
            for (views, lines) in [(of_rows, &mut image[..]), (of_columns, &mut *columns)] {
                let matched = &mut matched[..views.len() * bins];
                for_chunks(matched, bins, |own, matched| {
                    spread(self, &views[own], &data[views[own].number * self.detectors..], matched);
                });
                self.smear(views, matched, lines);
            }
            self.transpose(columns, image, |own, value| own + value);
        });
    }
}

/// Detectors whose taps are found together, so that this is vectorised.
const BATCH: usize = 64;

/// For a batch of detectors from the one at `place` on: the first of the four bins that make up each one's sample, and
/// their weights.
///
/// A line stands for pixels that are tilted and a detector that is wider than a bin. The blur of both is that of
/// linear interpolation at 45°, and none at 0°, so cubic and linear weights are mixed to match it.
#[inline(always)]
fn taps(view: &View, place: f64) -> ([i32; BATCH], [[f32; BATCH]; 4]) {
    let (mut firsts, mut weights) = ([0; BATCH], [[0.0; BATCH]; 4]);
    let (whole, fraction) = (place.floor() as i32, (place - place.floor()) as f32);
    let (pitch, sharpening) = (view.pitch as f32, 0.5 * (1.0 - (view.slope * view.slope) as f32));
    for detector in 0..BATCH {
        let own = fraction + detector as f32 * pitch;
        let after = own - own.floor();
        let before = 1.0 - after;
        let cubic = sharpening * after * before;
        firsts[detector] = whole + own.floor() as i32 - 1;
        weights[0][detector] = pitch.abs() * (-cubic * before);
        weights[1][detector] = pitch.abs() * (before + cubic * (2.0 - 3.0 * after));
        weights[2][detector] = pitch.abs() * (after + cubic * (2.0 - 3.0 * before));
        weights[3][detector] = pitch.abs() * (-cubic * after);
    }
    (firsts, weights)
}

#[multiversion(targets = "simd")]
fn resample(radon: &Radon, view: &View, matched: &[f32], row: &mut [f32]) {
    let (seen, place) = radon.seen(view);
    row.fill(0.0);
    for (number, batch) in row[seen].chunks_mut(BATCH).enumerate() {
        let (firsts, [a, b, c, d]) = taps(view, place + (number * BATCH) as f64 * view.pitch);
        for (detector, (value, first)) in batch.iter_mut().zip(firsts).enumerate() {
            let bins = &matched[first as usize..][..4];
            *value = a[detector] * bins[0] + b[detector] * bins[1] + c[detector] * bins[2] + d[detector] * bins[3];
        }
    }
}

/// The transpose of [`resample`].
#[multiversion(targets = "simd")]
fn spread(radon: &Radon, view: &View, row: &[f32], matched: &mut [f32]) {
    let (seen, place) = radon.seen(view);
    matched.fill(0.0);
    for (number, batch) in row[seen].chunks(BATCH).enumerate() {
        let (firsts, weights) = taps(view, place + (number * BATCH) as f64 * view.pitch);
        // Tap by tap, as the four bins of neighbouring detectors overlap and would stall each other's loads.
        for (tap, weights) in weights.iter().enumerate() {
            for ((value, first), weight) in batch.iter().zip(firsts).zip(weights) {
                matched[first as usize + tap] += weight * value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;
    use crate::testing::{assert_close, assert_near};

    #[test]
    fn transforms_give_the_line_integrals_of_a_gaussian_and_have_their_adjoint() {
        let angles: Vec<f64> = (0..MANY_VIEWS).map(|view| 0.05 * view as f64).collect();
        for (side, detectors, centre) in [(96, 96, 47.5), (101, 70, 20.3), (96, 260, 130.0)] {
            let radon = Radon::new(side, detectors, centre, &angles);
            assert!(radon.linogram.is_some());
            let ([x0, y0], width, middle) = ([24.0, -27.0], 5.0f64, (side - 1) as f64 / 2.0);
            let bump = |squared: f64| (-0.5 * squared / (width * width)).exp();
            let pixel = |at: usize| {
                bump(((at % side) as f64 - middle - x0).powi(2) + (middle - (at / side) as f64 - y0).powi(2))
            };
            let integral = |at: usize| {
                let (sin, cos) = angles[at / detectors].sin_cos();
                std::f64::consts::TAU.sqrt()
                    * width
                    * bump(((at % detectors) as f64 - centre - x0 * cos - y0 * sin).powi(2))
            };
            let (mut data, mut back) = (Vec::new(), Vec::new());
            radon.forward(&(0..side * side).map(|at| pixel(at) as f32).collect::<Vec<_>>(), &mut data);
            assert_close(&data, &(0..data.len()).map(|at| integral(at) as f32).collect::<Vec<_>>(), 6e-3);

            let (image, probe) = (random::normal(side * side, 1), random::normal(data.len(), 2));
            radon.forward(&image, &mut data);
            radon.adjoint(&probe, &mut back);
            assert_near(vector::dot(&data, &probe), vector::dot(&image, &back), 1e-3);
        }
    }
}
