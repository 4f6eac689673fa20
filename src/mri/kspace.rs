//! One frame's samples brought to one form: at unit scale, with a list of where they were measured.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rayon::prelude::*;

use super::layout::Layout;
use crate::array::grid::wrap;
use crate::array::units::Units;
use crate::array::{Grid, Image};
use crate::error::{Result, refuse};
use crate::findings::Dc;
use crate::operator::encoding::Encoding;

/// Images peak at a few times their root mean square, and should peak near 1.
const PEAK_TO_RMS: f64 = 4.0;

pub(super) struct KSpace {
    /// That of the image.
    pub(super) grid: Grid,
    /// In cycles per field of view, from the echo.
    pub(super) places: Vec<[f32; 3]>,
    /// Each coil's sample at each place. On the grid they are those of the image's plain FFT, which has its origin in
    /// the corner; elsewhere the origin is in the middle.
    pub(super) coils: Vec<Vec<Complex32>>,
    pub(super) is_cartesian: bool,
    pub(super) units: Units,
}

/// How the samples of a grid lie in their file.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub(super) dc: Dc,
    /// From the zero frequency to the strongest signal.
    pub(super) echo: [isize; 3],
}

impl Origin {
    /// The sample of the zero frequency, and the pixel of the image's origin.
    pub(super) fn zero(self, grid: Grid) -> [usize; 3] {
        grid.0.map(|side| if self.dc == Dc::Corner { 0 } else { side / 2 })
    }

    /// The phase that the echo's offset gives each pixel.
    pub(super) fn ramp(self, grid: Grid) -> Vec<Complex32> {
        let zero = self.zero(grid);
        waves(grid, |axis, pixel| self.echo[axis] * (pixel as isize - zero[axis] as isize))
    }
}

/// exp(2πi Σ steps(axis, position)/side) at each place of a grid.
fn waves(grid: Grid, steps: impl Fn(usize, usize) -> isize) -> Vec<Complex32> {
    let [along_z, along_y, along_x] =
        [0, 1, 2].map(|axis| (0..grid.0[axis]).map(|at| turn(steps(axis, at), grid.0[axis])).collect::<Vec<_>>());
    let of_rows = along_z.iter().flat_map(|z| along_y.iter().map(move |y| z * y));
    of_rows.flat_map(|row| along_x.iter().map(move |x| row * x)).collect()
}

/// exp(2πi steps/side).
pub(super) fn turn(steps: isize, side: usize) -> Complex32 {
    let (sine, cosine) = (TAU * wrap(steps, side) as f64 / side as f64).sin_cos();
    Complex32::new(cosine as f32, sine as f32)
}

/// The shortest way round a periodic axis.
pub(super) fn signed(steps: isize, side: usize) -> isize {
    wrap(steps + side as isize / 2, side) as isize - side as isize / 2
}

impl KSpace {
    /// With places that are the samples' positions in the file, until one of the two methods below is called. Without a
    /// `mask`, exact zeros are unmeasured.
    pub(super) fn read(samples: &Image, layout: &Layout, frame: usize, mask: Option<&[bool]>) -> Result<Self> {
        let grid = layout.grid();
        let planes = || (0..layout.count("C")).map(|coil| layout.plane(frame, coil));
        let parts = planes().flatten().flat_map(|index| samples.parts(index));
        let largest = parts.filter(|part| part.is_finite()).fold(0.0, |largest, part| part.abs().max(largest));
        let mut energies = vec![0.0; grid.len()];
        for plane in planes() {
            plane.enumerate().for_each(|(place, index)| {
                energies[place] += samples.parts(index).map(|part| (part / largest).powi(2)).iter().sum::<f64>();
            });
        }
        let is_measured =
            |place: &usize| energies[*place].is_finite() && mask.map_or(energies[*place] > 0.0, |mask| mask[*place]);
        let energy: f64 = (0..grid.len()).filter(is_measured).map(|place| energies[place]).sum();
        if energy == 0.0 {
            refuse!(Data, "there are no samples: all are zero, NaN or outside the mask");
        }
        let scale = PEAK_TO_RMS * largest * (energy / grid.len() as f64).sqrt();
        let places: Vec<_> =
            (0..grid.len()).filter(is_measured).map(|place| grid.position(place).map(|at| at as f32)).collect();
        let of_coil = |coil: usize| {
            let mut values = Vec::with_capacity(places.len());
            layout.plane(frame, coil).enumerate().filter(|(place, _)| is_measured(place)).for_each(|(_, index)| {
                let [re, im] = samples.parts(index).map(|part| (part / scale) as f32);
                values.push(Complex32::new(re, im));
            });
            values
        };
        let coils = (0..layout.count("C")).into_par_iter().map(of_coil).collect();
        let units = Units::with_scale(scale, samples.header.stored.is_wide());
        Ok(Self { grid, places, coils, is_cartesian: true, units })
    }

    /// The samples lie on the image's grid.
    pub(super) fn on_grid(mut self, origin: Origin) -> Self {
        let (grid, zero) = (self.grid, origin.zero(self.grid));
        let cycles =
            |axis: usize, at: usize| signed(at as isize - zero[axis] as isize - origin.echo[axis], grid.0[axis]);
        let shifts = waves(grid, |axis, at| -cycles(axis, at) * zero[axis] as isize);
        let indices = self.indices();
        for coil in &mut self.coils {
            coil.iter_mut().zip(&indices).for_each(|(value, &index)| *value *= shifts[index]);
        }
        for place in &mut self.places {
            *place = [0, 1, 2].map(|axis| cycles(axis, place[axis] as usize) as f32);
        }
        self
    }

    /// The samples lie along a `path`, which has a place for each one in the file.
    pub(super) fn along(self, path: &[[f32; 3]], grid: Grid) -> Self {
        let places = self.indices().into_iter().map(|index| path[index]).collect();
        Self { grid, places, is_cartesian: false, ..self }
    }

    /// Where samples on the grid lie in the plain FFT.
    pub(super) fn indices(&self) -> Vec<usize> {
        let wrapped = |cycles: f32, side: usize| if cycles < 0.0 { cycles + side as f32 } else { cycles } as usize;
        let index = |place: &[f32; 3]| self.grid.index([0, 1, 2].map(|axis| wrapped(place[axis], self.grid.0[axis])));
        self.places.iter().map(index).collect()
    }

    /// Only samples off the grid have `weights`.
    pub(super) fn encoding(&self, weights: &[f32]) -> Encoding {
        if self.is_cartesian {
            Encoding::cartesian(self.grid, self.indices())
        } else {
            Encoding::anywhere(self.grid, &self.places, weights)
        }
    }

    /// Keeps the samples whose number `is_kept`.
    pub(super) fn retain(&mut self, is_kept: &[bool]) {
        fn retain<T>(items: &mut Vec<T>, is_kept: &[bool]) {
            let mut is_kept = is_kept.iter();
            items.retain(|_| is_kept.next() == Some(&true));
        }
        retain(&mut self.places, is_kept);
        self.coils.iter_mut().for_each(|coil| retain(coil, is_kept));
    }

    /// Of each sample, over all coils.
    pub(super) fn energies(&self) -> Vec<f32> {
        let mut energies = vec![0.0; self.places.len()];
        for coil in &self.coils {
            energies.iter_mut().zip(coil).for_each(|(energy, value)| *energy += value.norm_sqr());
        }
        energies
    }

    /// The same at their places on the grid, with NaN where there is no sample.
    pub(super) fn energy_grid(&self) -> Vec<f32> {
        let mut grid = vec![f32::NAN; self.grid.len()];
        for (index, energy) in self.indices().into_iter().zip(self.energies()) {
            grid[index] = energy;
        }
        grid
    }

    /// Of each sample from the echo, in cycles a pixel.
    pub(super) fn radii(&self) -> Vec<f32> {
        let square =
            |place: &[f32; 3]| (0..3).map(|axis| (place[axis] / self.grid.0[axis] as f32).powi(2)).sum::<f32>();
        self.places.iter().map(|place| square(place).sqrt()).collect()
    }

    /// Each sample's ring, which is `ring_of(its radius)`, and the `values` of the samples in each ring.
    pub(super) fn rings(&self, values: &[f32], ring_of: impl Fn(f32) -> usize) -> (Vec<usize>, Vec<Vec<f32>>) {
        let rings: Vec<usize> = self.radii().into_iter().map(ring_of).collect();
        let mut members = vec![Vec::new(); rings.iter().max().map_or(0, |last| last + 1)];
        rings.iter().zip(values).for_each(|(&ring, &value)| members[ring].push(value));
        (rings, members)
    }

    /// The plain FFT of one coil's image as pairs, 0 where it is not measured.
    pub(super) fn spectrum(&self, coil: usize) -> Vec<f32> {
        let mut spectrum = vec![0.0; 2 * self.grid.len()];
        for (index, value) in self.indices().into_iter().zip(&self.coils[coil]) {
            spectrum[2 * index..][..2].copy_from_slice(&[value.re, value.im]);
        }
        spectrum
    }
}
