//! From the coils to virtual ones, whose noise is white, and of which there are no more than the signal needs.

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};
use rayon::prelude::*;

use super::floor::covariance;
use crate::array::eigen::principal_components;
use crate::operator::sensitivity::{Maps, add_multiple, lengths};

/// Noise whose strongest and weakest combinations differ in power by less than this, beyond chance, is left as it is.
const NOTABLE_SPREAD: f64 = 1.3;
/// Signal that was taken for noise gathers in few combinations, and adds about this multiple of its share.
const SPREAD_OF_SIGNAL: f64 = 3.0;
/// A combination with less than this share of the mean noise power is a dead or a copied channel.
const DEAD: f64 = 1e-6;
/// Up to this many coils are all kept. Of more, those that together have this share of the signal's energy are dropped.
const LEAST_KEPT: usize = 8;
const NEGLIGIBLE_SIGNAL: f64 = 0.002;
/// The coils' principal components are found from no more samples than this.
const ENOUGH_SAMPLES: usize = 1 << 15;

pub(super) struct Mixer {
    /// A row for each virtual coil.
    mixing: DMatrix<Complex64>,
    /// Its pseudo-inverse.
    unmixing: DMatrix<Complex64>,
    pub(super) whitens: bool,
}

pub(super) fn narrowed(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

impl Mixer {
    /// Leaves the coils as they are.
    pub(super) fn none(coils: usize) -> Self {
        Self { mixing: DMatrix::identity(coils, coils), unmixing: DMatrix::identity(coils, coils), whitens: false }
    }

    /// For noise of this covariance, which `count` samples with this `signal_share` gave. Its median power stays.
    pub(super) fn whitening(noise: DMatrix<Complex64>, count: usize, signal_share: f64) -> Self {
        let coils = noise.nrows();
        let mean = noise.trace().re / coils as f64;
        let chance = (coils as f64 / count as f64).sqrt();
        if !(mean > 0.0 && mean.is_finite() && chance < 0.5) {
            return Self::none(coils);
        }
        let (powers, vectors) = principal_components(noise.unscale(mean));
        // Marchenko and Pastur give the spread that sampling alone makes.
        if powers[0]
            < (NOTABLE_SPREAD + SPREAD_OF_SIGNAL * signal_share)
                * ((1.0 + chance) / (1.0 - chance)).powi(2)
                * powers[coils - 1]
        {
            return Self::none(coils);
        }
        let alive = powers.iter().filter(|&&power| power > DEAD).count();
        let typical = (powers[(alive - 1) / 2] * powers[alive / 2]).sqrt();
        let powers: Vec<f64> = powers.iter().map(|power| power / typical).collect();
        Self {
            mixing: DMatrix::from_fn(alive, coils, |row, coil| vectors[(coil, row)].conj() / powers[row].sqrt()),
            unmixing: DMatrix::from_fn(coils, alive, |coil, column| vectors[(coil, column)] * powers[column].sqrt()),
            whitens: true,
        }
    }

    /// Keeps the strongest combinations of these `coils`, whose noise has the level `sigma`.
    pub(super) fn compressing(self, coils: &[Vec<Complex32>], sigma: f64) -> Self {
        if self.count() <= LEAST_KEPT {
            return self;
        }
        let picked: Vec<usize> = (0..coils[0].len()).step_by(coils[0].len().div_ceil(ENOUGH_SAMPLES) | 1).collect();
        let (powers, vectors) = principal_components(&self.mixing * covariance(coils, &picked) * self.mixing.adjoint());
        let signals: Vec<f64> = powers.iter().map(|power| (power - 2.0 * sigma * sigma).max(0.0)).collect();
        let negligible = NEGLIGIBLE_SIGNAL * signals.iter().sum::<f64>();
        let Some(kept) = (LEAST_KEPT..self.count()).find(|&kept| signals[kept..].iter().sum::<f64>() < negligible)
        else {
            return self;
        };
        let vectors = vectors.columns(0, kept);
        Self { mixing: vectors.adjoint() * self.mixing, unmixing: self.unmixing * vectors, ..self }
    }

    /// How many virtual coils there are.
    pub(super) fn count(&self) -> usize {
        self.mixing.nrows()
    }

    fn changes_nothing(&self) -> bool {
        !self.whitens && self.mixing.is_square()
    }

    pub(super) fn mix(&self, coils: &mut Vec<Vec<Complex32>>) {
        if self.changes_nothing() {
            return;
        }
        let virtual_coil = |row: usize| {
            let mut sums = vec![Complex32::ZERO; coils[0].len()];
            for (coil, &factor) in coils.iter().zip(&self.mixing.row(row)) {
                let factor = narrowed(factor);
                sums.iter_mut().zip(coil).for_each(|(sum, value)| *sum += factor * value);
            }
            sums
        };
        *coils = (0..self.count()).into_par_iter().map(virtual_coil).collect();
    }

    pub(super) fn mix_maps(&self, maps: Maps) -> Maps {
        if self.changes_nothing() {
            return maps;
        }
        let line = 2 * maps.grid.width();
        let mut mixed = Maps::zeros(maps.grid, maps.sets, self.count());
        let rows = mixed.values.par_chunks_mut(line * self.count()).zip(maps.values.par_chunks(line * maps.coils));
        rows.for_each(|(out, lines)| multiply_lines(&self.mixing, lines, out));
        mixed
    }

    /// At each pixel, the root sum of squares of one set of virtual `maps`, as the real coils have them.
    pub(super) fn unmixed_lengths(&self, maps: &Maps, set: usize) -> Vec<f32> {
        let width = maps.grid.width();
        let of_row = |row: &[f32]| {
            let lines = &row[2 * width * set * maps.coils..][..2 * width * maps.coils];
            if self.changes_nothing() {
                return lengths(lines, width);
            }
            let mut unmixed = vec![0.0; 2 * width * self.unmixing.nrows()];
            multiply_lines(&self.unmixing, lines, &mut unmixed);
            lengths(&unmixed, width)
        };
        maps.values.par_chunks(maps.row_len()).flat_map_iter(of_row).collect()
    }
}

/// out ← out + matrix·lines.
fn multiply_lines(matrix: &DMatrix<Complex64>, lines: &[f32], out: &mut [f32]) {
    let len = lines.len() / matrix.ncols();
    for (out, factors) in out.chunks_mut(len).zip(matrix.row_iter()) {
        lines.chunks(len).zip(&factors).for_each(|(line, &factor)| add_multiple(narrowed(factor), line, out));
    }
}
