//! Parallel-beam projection, with no matrix.
//!
//! At one angle, every line of the image is the same signal shifted, on a detector whose pitch matches the pixels'. So
//! a projection is a sum of shifted lines, which needs no gathers, and one short resampling to the real detector.
//! Steep angles use the columns as their lines.

use multiversion::multiversion;
use rayon::prelude::*;

use super::Operator;
use crate::array::parallel::{for_chunks, with_scratch};
use crate::array::{Grid, vector};

/// Angles that share one pass over the image, so that a large image is fetched from memory less often.
const ANGLES_PER_PASS: usize = 4;
/// Lines that are back-projected, or transposed, together.
const LINES_PER_TASK: usize = 16;
/// Room on the matched detector for the resampling's taps.
const SPARE_BINS: usize = 4;

/// The ray at angle θ and detector position t is the line x cos θ + y sin θ = t − centre, with y up and the origin in
/// the middle of a square image. Lengths are in pixels.
#[derive(Clone)]
pub(crate) struct Radon {
    side: usize,
    detectors: usize,
    centre: f64,
    views: Vec<View>,
}

#[derive(Clone)]
struct View {
    /// Whether the lines are the columns.
    steep: bool,
    /// How far each line is shifted from the one before.
    slope: f64,
    /// Bins of the matched detector for each real one.
    pitch: f64,
}

impl Radon {
    /// Angles are in radians, in any order.
    pub(crate) fn new(side: usize, detectors: usize, centre: f64, angles: &[f64]) -> Self {
        let view = |angle: &f64| match angle.sin_cos() {
            (sin, cos) if cos.abs() >= sin.abs() => View { steep: false, slope: -sin / cos, pitch: cos.recip() },
            (sin, cos) => View { steep: true, slope: -cos / sin, pitch: -sin.recip() },
        };
        Self { side, detectors, centre, views: angles.iter().map(view).collect() }
    }

    fn middle(&self) -> f64 {
        (self.side - 1) as f64 / 2.0
    }

    fn margin(&self) -> usize {
        self.side / 2 + SPARE_BINS
    }

    fn bins(&self) -> usize {
        self.side + 2 * self.margin()
    }

    /// The bin of a line's first sample, and the share of each sample that falls into the next bin.
    #[inline(always)]
    fn shift(&self, view: &View, line: usize) -> (usize, f32) {
        let place = self.margin() as f64 + (line as f64 - self.middle()) * view.slope;
        (place as usize, (place - place.floor()) as f32)
    }

    /// The first of the four bins that make up a detector's sample, and their weights.
    ///
    /// A line stands for pixels that are tilted and a detector that is wider than a bin. The blur of both is that of
    /// linear interpolation at 45°, and none at 0°, so cubic and linear weights are mixed to match it.
    #[inline(always)]
    fn taps(&self, view: &View, detector: usize) -> Option<(usize, [f32; 4])> {
        let place = self.middle() + self.margin() as f64 + (detector as f64 - self.centre) * view.pitch;
        (1.0..(self.bins() - 2) as f64).contains(&place).then(|| {
            let after = (place - place.floor()) as f32;
            let length = view.pitch.abs() as f32;
            let before = 1.0 - after;
            let cubic = 0.5 * after * before * (1.0 - (view.slope * view.slope) as f32);
            let weights = [
                -cubic * before,
                before + cubic * (2.0 - 3.0 * after),
                after + cubic * (2.0 - 3.0 * before),
                -cubic * after,
            ];
            (place as usize - 1, weights.map(|weight| weight * length))
        })
    }

    /// Lines with a zero at each end: the rows, and then the columns.
    fn fill_lines(&self, image: &[f32], lines: &mut [f32]) {
        let side = self.side;
        let pitch = self.side + 2;
        let (rows, columns) = lines.split_at_mut(side * pitch);
        for_chunks(rows, pitch, |row, line| {
            line[1..=side].copy_from_slice(&image[row * side..][..side]);
            (line[0], line[side + 1]) = (0.0, 0.0);
        });
        for_chunks(columns, LINES_PER_TASK * pitch, |task, lines| {
            for (row, samples) in image.chunks_exact(side).enumerate() {
                lines
                    .chunks_exact_mut(pitch)
                    .zip(&samples[task * LINES_PER_TASK..])
                    .for_each(|(line, &value)| line[row + 1] = value);
            }
            lines.chunks_exact_mut(pitch).for_each(|line| (line[0], line[side + 1]) = (0.0, 0.0));
        });
    }
}

impl Operator for Radon {
    fn grid(&self) -> Grid {
        Grid([1, self.side, self.side])
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        vector::fit(data, self.views.len() * self.detectors);
        with_scratch(2 * self.side * (self.side + 2), |lines| {
            self.fill_lines(image, lines);
            let passes = data.par_chunks_mut(ANGLES_PER_PASS * self.detectors);
            passes.enumerate().for_each(|(pass, data)| {
                let views = &self.views[pass * ANGLES_PER_PASS..][..data.len() / self.detectors];
                with_scratch(views.len() * self.bins(), |matched| project(self, views, lines, matched, data));
            });
        });
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        let side = self.side;
        vector::fit(image, side * side);
        with_scratch(self.views.len() * self.bins() + image.len(), |scratch| {
            let (columns, matched) = scratch.split_at_mut(image.len());
            for_chunks(matched, self.bins(), |view, matched| {
                spread(self, &self.views[view], &data[view * self.detectors..], matched)
            });
            for_chunks(columns, LINES_PER_TASK * side, |task, lines| {
                smear(self, true, matched, task * LINES_PER_TASK, lines)
            });
            for_chunks(image, LINES_PER_TASK * side, |task, rows| {
                smear(self, false, matched, task * LINES_PER_TASK, rows);
                for (x, column) in columns.chunks_exact(side).enumerate() {
                    rows.chunks_exact_mut(side)
                        .zip(&column[task * LINES_PER_TASK..])
                        .for_each(|(row, value)| row[x] += value);
                }
            });
        });
    }
}

#[multiversion(targets = "simd")]
fn project(radon: &Radon, views: &[View], lines: &[f32], matched: &mut [f32], data: &mut [f32]) {
    let side = radon.side;
    let pitch = radon.side + 2;
    matched.fill(0.0);
    for line in 0..side {
        for (view, matched) in views.iter().zip(matched.chunks_exact_mut(radon.bins())) {
            let (samples, (first, share)) =
                (&lines[(usize::from(view.steep) * side + line) * pitch..][..pitch], radon.shift(view, line));
            for (bin, (earlier, own)) in matched[first..=first + side].iter_mut().zip(samples.iter().zip(&samples[1..]))
            {
                *bin += own + share * (earlier - own);
            }
        }
    }
    for ((view, matched), data) in
        views.iter().zip(matched.chunks_exact(radon.bins())).zip(data.chunks_exact_mut(radon.detectors))
    {
        for (detector, value) in data.iter_mut().enumerate() {
            *value = radon.taps(view, detector).map_or(0.0, |(first, [a, b, c, d])| {
                a * matched[first] + b * matched[first + 1] + c * matched[first + 2] + d * matched[first + 3]
            });
        }
    }
}

/// The adjoint of the resampling.
#[multiversion(targets = "simd")]
fn spread(radon: &Radon, view: &View, data: &[f32], matched: &mut [f32]) {
    matched.fill(0.0);
    for (detector, value) in data[..radon.detectors].iter().enumerate() {
        if let Some((first, weights)) = radon.taps(view, detector) {
            matched[first..].iter_mut().zip(weights).for_each(|(bin, weight)| *bin += weight * value);
        }
    }
}

/// Back-projects the steep views, or the others, onto the lines from `first_line` on.
#[multiversion(targets = "simd")]
fn smear(radon: &Radon, steep: bool, matched: &[f32], first_line: usize, lines: &mut [f32]) {
    lines.fill(0.0);
    for (line, samples) in (first_line..).zip(lines.chunks_exact_mut(radon.side)) {
        for (view, matched) in
            radon.views.iter().zip(matched.chunks_exact(radon.bins())).filter(|(view, _)| view.steep == steep)
        {
            let (first, share) = radon.shift(view, line);
            for (sample, (own, later)) in samples.iter_mut().zip(matched[first..].iter().zip(&matched[first + 1..])) {
                *sample += own + share * (later - own);
            }
        }
    }
}
