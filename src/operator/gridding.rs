//! Interpolation between an oversampled spectrum and samples anywhere, by the "exponential of semicircle" kernel of
//! Barnett, Magland and af Klinteberg (2019).

use std::f64::consts::{PI, TAU};

use multiversion::multiversion;
use num_complex::Complex32;
use rayon::prelude::*;

use crate::array::Grid;
use crate::array::grid::wrap;
use crate::transform::size::fastest_length;

/// With these a sample is right to about 3 parts in 10,000 of the samples' level, which is less than a scanner's noise
/// and its error of position. Twofold oversampling would cost two and a half times as much.
pub(super) const TAPS: usize = 6;
const OVERSAMPLING: f64 = 1.25;
/// The kernel's spectrum ends at this share of the way to the first alias, as those authors found best.
const CUTOFF: f64 = 0.97;
/// Points of the midpoint rule for the kernel's spectrum.
const QUADRATURE: usize = 120;

/// The taps of one sample along one axis.
#[derive(Clone, Copy)]
struct Taps {
    first: u32,
    weights: [f32; TAPS],
}

pub(super) struct Gridding {
    pub(super) fine: Grid,
    /// For each sample, along Y and X.
    in_slice: Vec<[Taps; 2]>,
    /// Empty unless the image is a volume.
    across_slices: Vec<Taps>,
}

/// The one tap of an axis that has one sample.
const SINGLE: Taps = Taps { first: 0, weights: [1.0, 0.0, 0.0, 0.0, 0.0, 0.0] };

pub(super) fn kernel(distance: f64, side: usize, fine_side: usize) -> f64 {
    let steepness = CUTOFF * PI * TAPS as f64 * (1.0 - 0.5 * side as f64 / fine_side as f64);
    let reach = 2.0 * distance / TAPS as f64;
    (steepness * ((1.0 - reach * reach).max(0.0).sqrt() - 1.0)).exp()
}

/// The side of the oversampled spectrum.
pub(super) fn fine_side(side: usize) -> usize {
    fastest_length(((OVERSAMPLING * side as f64).ceil() as usize).max(2 * TAPS))
}

/// What the image is multiplied by along an axis, to undo the kernel's shading.
pub(super) fn correction(side: usize, fine_side: usize) -> Vec<f64> {
    if fine_side == 1 {
        return vec![1.0];
    }
    let step = TAPS as f64 / QUADRATURE as f64;
    let shading = |pixel: usize| {
        let frequency = TAU * (pixel as f64 - (side / 2) as f64) / fine_side as f64;
        let distances = (0..QUADRATURE).map(|point| (point as f64 + 0.5) * step - TAPS as f64 / 2.0);
        distances.map(|distance| step * kernel(distance, side, fine_side) * (frequency * distance).cos()).sum::<f64>()
    };
    (0..side).map(|pixel| shading(pixel).recip()).collect()
}

impl Gridding {
    /// `places` are in cycles per field of view.
    pub(super) fn new(grid: Grid, places: &[[f32; 3]]) -> Self {
        let fine = Grid([0, 1, 2].map(|axis| match grid.0[axis] {
            1 if axis == 0 || (axis == 1 && grid.0[0] == 1) => 1,
            side => fine_side(side),
        }));
        let taps = |place: &[f32; 3], axis: usize| {
            let (side, fine_side) = (grid.0[axis], fine.0[axis]);
            if fine_side == 1 {
                return SINGLE;
            }
            let position = f64::from(place[axis]) * fine_side as f64 / side as f64;
            let first = (position - TAPS as f64 / 2.0).ceil() as isize;
            let weight = |tap: usize| {
                let index = first + tap as isize;
                // The image lies in the middle of the fine grid, which turns every other coefficient over.
                let sign = if index % 2 == 0 { 1.0 } else { -1.0 };
                sign * kernel(position - index as f64, side, fine_side) as f32
            };
            Taps { first: wrap(first, fine_side) as u32, weights: std::array::from_fn(weight) }
        };
        let in_slice = places.par_iter().map(|place| [taps(place, 1), taps(place, 2)]).collect();
        let of_volume = if fine.0[0] > 1 { places } else { &[] };
        Self { fine, in_slice, across_slices: of_volume.par_iter().map(|place| taps(place, 0)).collect() }
    }

    /// Multiplies each sample by its weight.
    pub(super) fn weigh(&mut self, weights: &[f32]) {
        for ([_, along_x], weight) in self.in_slice.iter_mut().zip(weights) {
            along_x.weights = along_x.weights.map(|tap| tap * weight);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.in_slice.len()
    }

    /// The rows of the spectrum that a sample touches.
    #[inline(always)]
    fn rows(&self, sample: usize) -> Rows {
        let [depth, height, width] = self.fine.0;
        let along_z = self.across_slices.get(sample).unwrap_or(&SINGLE);
        let along_y = &self.in_slice[sample][0];
        let count = depth.min(TAPS) * height.min(TAPS);
        let mut rows = Rows { starts: [[0; TAPS]; TAPS], weights: [[0.0; TAPS]; TAPS], count };
        let lines: [usize; TAPS] = std::array::from_fn(|y| wrapped(along_y.first as usize + y, height) * width);
        for z in 0..depth.min(TAPS) {
            let slice = wrapped(along_z.first as usize + z, depth) * height * width;
            rows.starts[z] = lines.map(|line| slice + line);
            rows.weights[z] = along_y.weights.map(|weight| along_z.weights[z] * weight);
        }
        rows
    }
}

struct Rows {
    starts: [[usize; TAPS]; TAPS],
    weights: [[f32; TAPS]; TAPS],
    count: usize,
}

impl Rows {
    /// Where each starts, and its weight.
    #[inline(always)]
    fn iter(&self) -> impl Iterator<Item = (usize, f32)> {
        self.starts.as_flattened().iter().copied().zip(self.weights.as_flattened().iter().copied()).take(self.count)
    }
}

/// For an index of less than twice the side.
#[inline(always)]
fn wrapped(index: usize, side: usize) -> usize {
    if index >= side { index - side } else { index }
}

#[multiversion(targets = "simd")]
pub(super) fn interpolate(gridding: &Gridding, spectrum: &[Complex32], samples: &mut [Complex32]) {
    let width = gridding.fine.width();
    let numbers: &[f32] = bytemuck::cast_slice(spectrum);
    for (number, sample) in samples.iter_mut().enumerate() {
        let Taps { first, weights } = gridding.in_slice[number][1];
        let first = first as usize;
        let mut sums = [0.0; 2 * TAPS];
        if first + TAPS <= width {
            for (start, weight) in gridding.rows(number).iter() {
                let row = &numbers[2 * (start + first)..][..2 * TAPS];
                sums = std::array::from_fn(|index| sums[index] + weight * row[index]);
            }
        } else {
            for (start, weight) in gridding.rows(number).iter() {
                let at = |index: usize| numbers[2 * start + wrapped(2 * first + index, 2 * width)];
                sums = std::array::from_fn(|index| sums[index] + weight * at(index));
            }
        }
        *sample = Complex32::ZERO;
        for tap in 0..TAPS {
            *sample += weights[tap] * Complex32::new(sums[2 * tap], sums[2 * tap + 1]);
        }
    }
}

/// The transpose of [`interpolate`], added to `spectrum`.
#[multiversion(targets = "simd")]
pub(super) fn spread(gridding: &Gridding, samples: &[Complex32], spectrum: &mut [Complex32]) {
    let width = gridding.fine.width();
    let numbers: &mut [f32] = bytemuck::cast_slice_mut(spectrum);
    for (number, sample) in samples.iter().enumerate() {
        let Taps { first, weights } = gridding.in_slice[number][1];
        let first = first as usize;
        let shares: [f32; 2 * TAPS] = bytemuck::cast(weights.map(|weight| weight * sample));
        if first + TAPS <= width {
            for (start, weight) in gridding.rows(number).iter() {
                let row = &mut numbers[2 * (start + first)..][..2 * TAPS];
                let sums: [f32; 2 * TAPS] = std::array::from_fn(|index| row[index] + weight * shares[index]);
                row.copy_from_slice(&sums);
            }
        } else {
            for (start, weight) in gridding.rows(number).iter() {
                for (index, share) in shares.iter().enumerate() {
                    numbers[2 * start + wrapped(2 * first + index, 2 * width)] += weight * share;
                }
            }
        }
    }
}
