//! Filtered back-projection.

use std::f64::consts::PI;

use super::sinogram::Sinogram;
use crate::array::Grid;
use crate::array::grid::wrap;
use crate::array::statistics::median;
use crate::operator::Operator;
use crate::operator::radon::Radon;
use crate::transform::size::fast_length;
use crate::transform::{Basis, Edge};

/// A view stands for no more than this many typical steps, so that the ends of a limited range do not streak.
const MOST_STEPS: f64 = 2.0;

pub(super) fn reconstruct(sinogram: &Sinogram, radon: &Radon) -> Vec<f32> {
    let width = sinogram.width;
    let mut values = sinogram.bridged();
    let len = fast_length(3 * width);
    let basis = Basis::new(Grid([1, 1, len]), Edge::Wrap);
    let mut padded = vec![0.0; sinogram.angles.len() * len];
    for ((padded, row), share) in
        padded.chunks_exact_mut(len).zip(values.chunks_exact(width)).zip(shares(&sinogram.angles))
    {
        padded[..width].copy_from_slice(row);
        // Fading the ends out keeps a sample that is wider than the detector from getting a bright rim.
        let fade = width / 2;
        for step in 0..fade {
            let height = (PI / 2.0 * (step + 1) as f64 / fade as f64).cos().powi(2) as f32;
            (padded[width + step], padded[len - 1 - step]) = (height * row[width - 1], height * row[0]);
        }
        padded.iter_mut().for_each(|value| *value *= share as f32);
    }
    // The ramp is sampled in space, as Ramachandran and Lakshminarayanan have it, which gets the mean right.
    let mut ramp = vec![0.0; len];
    for offset in -(len as isize - 1) / 2..=(len as isize - 1) / 2 {
        let tap = if offset == 0 { 0.25 } else { -((offset % 2).abs() as f64) / (PI * offset as f64).powi(2) };
        ramp[wrap(offset, len)] = (tap * (len as f64).sqrt()) as f32;
    }
    let ramp = basis.spectrum_of(ramp);
    let mut spectra = basis.spectrum_of(padded);
    let gains = ramp.as_chunks::<2>().0.iter().flat_map(|[re, _]| [re; 2]);
    spectra.iter_mut().zip(gains.cycle()).for_each(|(coefficient, gain)| *coefficient *= gain);
    for (row, filtered) in values.chunks_exact_mut(width).zip(basis.image_of(spectra).chunks_exact(len)) {
        row.copy_from_slice(&filtered[..width]);
    }
    let mut image = Vec::new();
    radon.adjoint(&values, &mut image);
    image
}

/// The part of a half turn that each view stands for. Views of one direction share it equally.
fn shares(angles: &[f64]) -> Vec<f64> {
    /// Radians within which two views are the same, but for rounding.
    const SAME: f64 = 1e-6;
    let direction = |view: usize| (angles[view] + SAME).rem_euclid(PI);
    let mut order: Vec<usize> = (0..angles.len()).collect();
    order.sort_by(|&a, &b| direction(a).total_cmp(&direction(b)));
    let groups: Vec<&[usize]> = order.chunk_by(|&a, &b| direction(b) - direction(a) < SAME).collect();
    let next = |group: usize| groups.get(group + 1).map_or(direction(order[0]) + PI, |next| direction(next[0]));
    let gaps: Vec<f64> = (0..groups.len()).map(|group| next(group) - direction(groups[group][0])).collect();
    let widest = MOST_STEPS * median(gaps.iter().copied()).max(PI / groups.len() as f64);
    let mut shares = vec![0.0; angles.len()];
    for (group, views) in groups.iter().enumerate() {
        let around = gaps[group].min(widest) + gaps[(group + gaps.len() - 1) % gaps.len()].min(widest);
        views.iter().for_each(|&view| shares[view] = around / (2 * views.len()) as f64);
    }
    shares
}
