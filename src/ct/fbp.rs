//! The filter of filtered back-projection.

use std::f64::consts::PI;

use super::geometry::Geometry;
use super::redundancy;
use super::sinogram::Sinogram;
use crate::array::Grid;
use crate::array::grid::wrap;
use crate::transform::size::fast_length;
use crate::transform::{Basis, Edge};

pub(super) struct Filter {
    /// That of the filtered rows. In a half acquisition they reach as far on both sides of the axis.
    pub(super) geometry: Geometry,
    /// Where the measured samples start in them.
    start: usize,
    weights: Vec<f32>,
    basis: Basis,
    ramp: Vec<f32>,
}

impl Filter {
    pub(super) fn new(measured: &Geometry, is_half_acquisition: bool) -> Self {
        let [near, far] = measured.reaches();
        let added = if is_half_acquisition { (far - near).ceil() as usize } else { 0 };
        let start = if 2.0 * measured.centre < measured.width as f64 { added } else { 0 };
        let geometry =
            Geometry { width: measured.width + added, centre: measured.centre + start as f64, ..measured.clone() };
        let len = fast_length(3 * geometry.width);
        let basis = Basis::new(Grid([1, 1, len]), Edge::Wrap);
        // The ramp is sampled in space, as Ramachandran and Lakshminarayanan have it, which gets the mean right.
        let mut ramp = vec![0.0; len];
        for offset in -(len as isize - 1) / 2..=(len as isize - 1) / 2 {
            let tap = if offset == 0 { 0.25 } else { -((offset % 2).abs() as f64) / (PI * offset as f64).powi(2) };
            ramp[wrap(offset, len)] = (tap * (len as f64).sqrt()) as f32;
        }
        let ramp = basis.spectrum_of(ramp).as_chunks::<2>().0.iter().flat_map(|&[re, _]| [re; 2]).collect();
        Self { geometry, start, weights: redundancy::weights(measured, is_half_acquisition), basis, ramp }
    }

    /// Of the detector row at this `height` above the orbit.
    pub(super) fn apply(&self, sinogram: &Sinogram, height: f64) -> Vec<f32> {
        let Geometry { width, centre, distance, .. } = self.geometry;
        let len = self.basis.grid().len();
        let cosine = |detector: usize| {
            distance.map_or(1.0, |distance| distance / distance.hypot(height).hypot(detector as f64 - centre)) as f32
        };
        let cosines: Vec<f32> = (self.start..width).map(cosine).collect();
        let fade = width / 2;
        let fading: Vec<f32> =
            (1..=fade).map(|step| (PI / 2.0 * step as f64 / fade as f64).cos().powi(2) as f32).collect();
        let mut padded = vec![0.0; sinogram.angles.len() * len];
        let values = sinogram.bridged();
        let rows = values.chunks_exact(sinogram.width).zip(self.weights.chunks_exact(sinogram.width));
        for (padded, (row, weights)) in padded.chunks_exact_mut(len).zip(rows) {
            for (detector, value) in row.iter().enumerate() {
                padded[self.start + detector] = value * weights[detector] * cosines[detector];
            }
            // Fading the ends out keeps a sample that is wider than the detector from getting a bright rim.
            for (step, height) in fading.iter().enumerate() {
                (padded[width + step], padded[len - 1 - step]) = (height * padded[width - 1], height * padded[0]);
            }
        }
        let mut spectra = self.basis.spectrum_of(padded);
        for spectrum in spectra.chunks_exact_mut(self.ramp.len()) {
            spectrum.iter_mut().zip(&self.ramp).for_each(|(coefficient, gain)| *coefficient *= gain);
        }
        self.basis.image_of(spectra).chunks_exact(len).flat_map(|row| &row[..width]).copied().collect()
    }
}
