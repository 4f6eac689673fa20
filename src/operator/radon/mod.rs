//! Parallel-beam projection, with no matrix.
//!
//! At one angle, every line of the image is the same signal shifted, on a detector whose pitch matches the pixels'. So
//! a projection is a sum of shifted lines, and one short resampling to the real detector. Steep angles use the columns
//! as their lines. For few views the lines are added one by one, and for many by Fourier transforms.

mod across;
mod direct;
mod linogram;
mod resampling;

use rayon::prelude::*;

use super::Operator;
use crate::array::parallel::{for_chunks, with_scratch};
use crate::array::simd::{load_part, store_part, transpose_square, with_vectors};
use crate::array::vector::LANES;
use crate::array::{Grid, vector};
use linogram::Linogram;
use resampling::{resample, spread};

/// From so many views on, transforms are faster than adding lines, for any image that is worth the trouble.
const MANY_VIEWS: usize = 128;
const LEAST_TRANSFORMED_SIDE: usize = 96;
/// Lines that outweigh handing them to a thread.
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

    /// Sets `out` to the transpose of `square`, or `adds` that.
    fn transpose(&self, square: &[f32], out: &mut [f32], adds: bool) {
        let side = self.side;
        for_chunks(out, LANES * side, |task, lines| {
            let columns = &square[task * LANES..];
            let in_squares = if lines.len() == LANES * side { side / LANES * LANES } else { 0 };
            with_vectors!(simd => for first in (0..in_squares).step_by(LANES) {
                transpose_square(
                    simd,
                    #[inline(always)]
                    |row, part| load_part(simd, &columns[(first + row) * side..], part),
                    #[inline(always)]
                    |line, part, values| {
                        let out = &mut lines[line * side + first..];
                        store_part(if adds { load_part(simd, out, part) + values } else { values }, out, part);
                    },
                );
            });
            for x in in_squares..side {
                for (line, &value) in lines.chunks_exact_mut(side).zip(&columns[x * side..]) {
                    line[x] = if adds { line[x] + value } else { value };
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
            self.transpose(image, columns, false);
            for (views, lines) in [(of_rows, image), (of_columns, columns)] {
                self.add_lines(views, lines, &mut matched[..views.len() * bins]);
                data.par_chunks_mut(self.detectors).enumerate().with_min_len(LINES_PER_TASK).for_each(
                    |(number, row)| {
                        if let Ok(own) = views.binary_search_by_key(&number, |view| view.number) {
                            with_vectors!(simd => resample(simd, self, &views[own], &matched[own * bins..][..bins], row));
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
                    let row = &data[views[own].number * self.detectors..];
                    with_vectors!(simd => spread(simd, self, &views[own], row, matched));
                });
                self.smear(views, matched, lines);
            }
            self.transpose(columns, image, true);
        });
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
