//! E: from one complex image to samples of its unitary Fourier transform, on the grid or anywhere.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use rayon::prelude::*;

use super::gridding::{self, Gridding, TAPS};
use crate::array::Grid;
use crate::transform::Basis;
use crate::transform::oversampled::Oversampled;
use crate::transform::size::fastest_length;

/// A sample of the doubled grid costs about as much as this many taps of the gridding.
const TAPS_PER_DOUBLED_SAMPLE: usize = 6;

/// A sample is read from the `transform` of the image times the `correction`.
pub(crate) struct Encoding {
    pub(super) transform: Oversampled,
    pub(super) correction: Vec<f32>,
    reading: Reading,
    /// The periodic kernel that is nearest to EᴴE (T. Chan's), as two planes.
    pub(super) point_spread: Vec<f32>,
    /// EᴴE itself, if that is faster than E and Eᴴ.
    pub(super) convolution: Option<Convolution>,
}

enum Reading {
    /// The places of the samples in the spectrum.
    Whole(Vec<usize>),
    Gridded(Gridding),
}

/// A product in the spectrum. Off the grid EᴴE is a Toeplitz matrix, which needs a grid twice as large.
pub(super) struct Convolution {
    pub(super) transform: Oversampled,
    pub(super) response: Vec<f32>,
}

impl Encoding {
    /// `measured` are places in the image's spectrum, with the zero frequency in the corner.
    pub(crate) fn cartesian(grid: Grid, measured: Vec<usize>) -> Self {
        let unitary = (grid.len() as f32).sqrt().recip();
        let mut mask = vec![0.0; 2 * grid.len()];
        for &place in &measured {
            mask[2 * place] += unitary;
        }
        // Along an axis that is read whole, as a readout is, the transform there and back cancels.
        let varies = [0, 1, 2].map(|axis| {
            let (step, block) = (2 * grid.stride(axis), 2 * grid.stride(axis) * grid.0[axis]);
            mask.chunks(block).any(|block| block[step..] != block[..block.len() - step])
        });
        let transformed: usize = (0..3).filter(|&axis| varies[axis]).map(|axis| grid.0[axis]).product();
        let response = mask.iter().step_by(2).map(|share| share / unitary / transformed as f32).collect();
        Self {
            transform: Oversampled::new(grid, grid),
            correction: vec![unitary; grid.len()],
            reading: Reading::Whole(measured),
            point_spread: Basis::complex(grid).image_of(mask),
            convolution: Some(Convolution { transform: Oversampled::along_axes(grid, grid, varies), response }),
        }
    }

    /// A sample at k is Σ u exp(−2πi k·(j − ⌊N/2⌋)/N)/√pixels, times its weight if there are `weights`.
    pub(crate) fn anywhere(grid: Grid, places: &[[f32; 3]], weights: &[f32]) -> Self {
        let dimensions = grid.axes().count() as u32;
        let gridding_cost = places.len() * TAPS.pow(dimensions);
        Self::gridded(grid, places, weights, gridding_cost > TAPS_PER_DOUBLED_SAMPLE * (grid.len() << dimensions))
    }

    pub(super) fn gridded(grid: Grid, places: &[[f32; 3]], weights: &[f32], convolves: bool) -> Self {
        let mut gridding = Gridding::new(grid, places);
        gridding.weigh(weights);
        let along = [0, 1, 2].map(|axis| gridding::correction(grid.0[axis], gridding.fine.0[axis]));
        let unitary = (grid.len() as f64).sqrt().recip();
        let correction = |[z, y, x]: [usize; 3]| (unitary * along[0][z] * along[1][y] * along[2][x]) as f32;
        let mut encoding = Self {
            transform: Oversampled::new(grid, gridding.fine),
            correction: (0..grid.len()).map(|pixel| correction(grid.position(pixel))).collect(),
            reading: Reading::Gridded(gridding),
            point_spread: Vec::new(),
            convolution: None,
        };
        let doubled = Grid(grid.0.map(|side| if side > 1 { fastest_length(2 * side) } else { 1 }));
        let mut kernel = vec![0.0; if convolves { 2 * doubled.len() } else { 0 }];
        let mut point_spread = vec![0.0; 2 * grid.len()];
        encoding.for_point_spread(places, weights, |offset, value| {
            let overlap: f32 = (0..3).map(|axis| 1.0 - offset[axis].abs() as f32 / grid.0[axis] as f32).product();
            add_at(&mut point_spread, grid, offset, overlap * value);
            if convolves {
                add_at(&mut kernel, doubled, offset, value);
            }
        });
        encoding.point_spread = point_spread;
        encoding.convolution = convolves.then(|| {
            let unitary = (doubled.len() as f32).sqrt().recip();
            let spectrum = Basis::complex(doubled).spectrum_of(kernel);
            let response = spectrum.iter().step_by(2).map(|re| re * unitary).collect();
            Convolution { transform: Oversampled::new(grid, doubled), response }
        });
        encoding
    }

    /// Calls `visit(offset, the entry of EᴴE for pixels that far apart)`, for offsets from −N to N − 1.
    fn for_point_spread(&self, places: &[[f32; 3]], weights: &[f32], mut visit: impl FnMut([isize; 3], Complex32)) {
        let grid = self.grid();
        let unitary = (grid.len() as f64).sqrt().recip();
        let quadrants = Grid(grid.0.map(|side| side.min(2)));
        for quadrant in 0..quadrants.len() {
            let start = [0, 1, 2].map(|axis| -((quadrants.position(quadrant)[axis] * grid.0[axis]) as isize));
            let turns = [0, 1, 2].map(|axis| (start[axis] + grid.0[axis] as isize / 2) as f64 / grid.0[axis] as f64);
            let wave = |place: &[f32; 3]| {
                let phase: f64 = (0..3).map(|axis| TAU * f64::from(place[axis]) * turns[axis]).sum();
                let value = Complex64::from_polar(unitary, phase);
                Complex32::new(value.re as f32, value.im as f32)
            };
            let mut samples: Vec<Complex32> = places.par_iter().map(wave).collect();
            samples.iter_mut().zip(weights).for_each(|(sample, weight)| *sample *= weight);
            for (pixel, value) in self.back_projection(&samples).into_iter().enumerate() {
                visit([0, 1, 2].map(|axis| start[axis] + grid.position(pixel)[axis] as isize), value);
            }
        }
    }

    /// Eᴴ·samples.
    pub(crate) fn back_projection(&self, samples: &[Complex32]) -> Vec<Complex32> {
        let mut image = Vec::with_capacity(self.correction.len());
        self.transform.with_spectrum(|spectrum| {
            self.write(samples, spectrum);
            self.transform.inverse(spectrum, |_, row| image.extend_from_slice(row));
        });
        image.iter_mut().zip(&self.correction).for_each(|(value, factor)| *value *= factor);
        image
    }

    pub(super) fn grid(&self) -> Grid {
        self.transform.grid
    }

    pub(super) fn is_cartesian(&self) -> bool {
        matches!(self.reading, Reading::Whole(_))
    }

    /// How many samples there are.
    pub(super) fn len(&self) -> usize {
        match &self.reading {
            Reading::Whole(measured) => measured.len(),
            Reading::Gridded(gridding) => gridding.len(),
        }
    }

    pub(super) fn read(&self, spectrum: &[Complex32], samples: &mut [Complex32]) {
        match &self.reading {
            Reading::Whole(measured) => {
                samples.iter_mut().zip(measured).for_each(|(sample, &place)| *sample = spectrum[place]);
            }
            Reading::Gridded(gridding) => gridding::interpolate(gridding, spectrum, samples),
        }
    }

    /// The transpose of [`Self::read`].
    pub(super) fn write(&self, samples: &[Complex32], spectrum: &mut [Complex32]) {
        spectrum.fill(Complex32::ZERO);
        match &self.reading {
            Reading::Whole(measured) => {
                samples.iter().zip(measured).for_each(|(sample, &place)| spectrum[place] += sample);
            }
            Reading::Gridded(gridding) => gridding::spread(gridding, samples, spectrum),
        }
    }
}

/// Adds to the two planes of a periodic image.
fn add_at(planes: &mut [f32], grid: Grid, offset: [isize; 3], value: Complex32) {
    let index = grid.wrapped_index(offset);
    planes[index] += value.re;
    planes[grid.len() + index] += value.im;
}
