//! What the outermost samples, which are as near to pure noise as the data come, say of the noise.

use std::f64::consts::LN_2;

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use super::kspace::KSpace;
use super::mixer::narrowed;
use crate::array::eigen::principal_components;
use crate::array::statistics::{median, quantile};
use crate::engine::ARITHMETIC_SIGMA;
use crate::operator::encoding::Encoding;

/// The shares of the samples, from the outside, in the outermost ring and up to the inside of the next.
const RING_SHARES: [f64; 2] = [0.1, 0.5];
/// The power of an image with edges falls with this power of the frequency.
const DECAY: f64 = 3.0;
/// The median magnitude of complex noise, in standard deviations of one part: √(2 ln 2).
pub(super) const MEDIAN_MAGNITUDE: f64 = 1.1774;
/// So many samples give a covariance to about 1%.
const ENOUGH_SAMPLES: usize = 8192;
/// A receiver's filter leaves the ends of the readout less than this share of the noise's power, which still falls by
/// this factor towards the last of them, and is as flat as this in the middle half. An object does not do all three.
const MOST_FILTERED_POWER: f64 = 0.2;
const LEAST_FALL: f64 = 2.0;
const MOST_RIPPLE: f64 = 1.3;
/// The ends are this many times shorter than the readout, and the rows that are pooled at least this many.
const END_PARTS: usize = 24;
const LEAST_ROWS: usize = 16;

pub(super) struct Floor {
    /// The numbers of the outermost samples.
    outer: Vec<usize>,
    /// Those of the next ring, too.
    both: Vec<usize>,
    /// How much of the outermost samples' power is signal, judged by how much more the next ring has.
    pub(super) signal_share: f64,
}

impl Floor {
    pub(super) fn of(kspace: &KSpace) -> Self {
        let (radii, energies) = (kspace.radii(), kspace.energies());
        let [outer, both] = RING_SHARES.map(|share| {
            let least = quantile(radii.iter().map(|&radius| radius.into()), 1.0 - share) as f32;
            (0..radii.len()).filter(|&sample| radii[sample] >= least).collect::<Vec<_>>()
        });
        let ratio = |values: &[f32]| {
            let of_ring = |ring: &[usize]| median(ring.iter().map(|&sample| values[sample].into()));
            of_ring(&both) / of_ring(&outer)
        };
        let share = (ratio(&energies) - 1.0) / (ratio(&radii).powf(-DECAY) - 1.0);
        Self { signal_share: if share.is_finite() { share.clamp(0.0, 1.0) } else { 1.0 }, outer, both }
    }

    /// The level of one part of the outermost samples, which is at least that of the noise.
    pub(super) fn level(&self, kspace: &KSpace) -> f64 {
        let variance = |coil: &Vec<Complex32>| {
            (median(self.outer.iter().map(|&sample| coil[sample].norm().into())) / MEDIAN_MAGNITUDE).powi(2)
        };
        (kspace.coils.iter().map(variance).sum::<f64>() / kspace.coils.len() as f64).sqrt().max(ARITHMETIC_SIGMA)
    }

    /// That of the coils' noise, and how many samples it rests on.
    pub(super) fn covariance(&self, kspace: &KSpace) -> (DMatrix<Complex64>, usize) {
        /// If taking the signal out leaves some combination less than this share of its power, too much was taken.
        const LEAST_LEFT: f64 = 0.25;
        let [outer, both] = [&self.outer, &self.both].map(|ring| {
            let picked: Vec<usize> = ring.iter().copied().step_by(ring.len().div_ceil(ENOUGH_SAMPLES) | 1).collect();
            (covariance(&kspace.coils, &picked), picked.len())
        });
        // What the next ring has more of is signal.
        let signal = both.0 - &outer.0;
        let noise = &outer.0 - signal.scale(self.signal_share * outer.0.trace().re / signal.trace().re);
        let margins = (&noise - outer.0.scale(LEAST_LEFT)).try_symmetric_eigen(f64::EPSILON, 1000);
        let is_sound = signal.trace().re > 0.0 && margins.is_some_and(|eigen| eigen.eigenvalues.min() > 0.0);
        (if is_sound { noise } else { outer.0 }, outer.1)
    }

    /// Whether the combination of the coils that is strongest in the outermost samples shows the object. Noise fills
    /// the field evenly, and edges do not. Off the grid the streaks hide that.
    pub(super) fn strongest_is_signal(&self, kspace: &KSpace, covariance: &DMatrix<Complex64>) -> bool {
        /// The mean power of the pixels over what their median says, which for noise is 1.
        const MOST_UNEVENNESS: f64 = 1.25;
        if !kspace.is_cartesian {
            return false;
        }
        let (_, vectors) = principal_components(covariance.clone());
        let combined = |sample: usize| -> Complex32 {
            kspace.coils.iter().zip(&vectors.column(0)).map(|(coil, &part)| narrowed(part).conj() * coil[sample]).sum()
        };
        let powers = self.image_powers(kspace, combined);
        let mean = powers.iter().map(|&power| f64::from(power)).sum::<f64>() / powers.len() as f64;
        LN_2 * mean > MOST_UNEVENNESS * median(powers.into_iter().map(f64::from))
    }

    /// At each pixel of the image of both rings.
    fn image_powers(&self, kspace: &KSpace, value_of: impl Fn(usize) -> Complex32) -> Vec<f32> {
        let indices = kspace.indices();
        let encoding = Encoding::cartesian(kspace.grid, self.both.iter().map(|&sample| indices[sample]).collect());
        let samples: Vec<Complex32> = self.both.iter().map(|&sample| value_of(sample)).collect();
        encoding.back_projection(&samples).into_iter().map(|value| value.norm_sqr()).collect()
    }

    /// The level in the middle of the field, if a receiver's filter damps the noise at the ends of some axis.
    pub(super) fn level_in_band(&self, kspace: &KSpace) -> Option<f64> {
        let grid = kspace.grid;
        // Every channel has the same filter, and the last virtual one has the least signal.
        let image = self.image_powers(kspace, |sample| kspace.coils[kspace.coils.len() - 1][sample]);
        grid.axes().filter(|&axis| grid.0[axis] >= 2 * END_PARTS && grid.len() >= LEAST_ROWS * grid.0[axis]).find_map(
            |axis| {
                let side = grid.0[axis];
                let mut lines = vec![Vec::new(); side];
                for (pixel, value) in image.iter().enumerate() {
                    lines[pixel / grid.stride(axis) % side].push(*value);
                }
                let powers: Vec<f64> = lines.into_iter().map(|line| median(line.into_iter().map(f64::from))).collect();
                let between = |near: usize, far: usize| {
                    median((0..side).filter(|&at| (near..far).contains(&at.min(side - 1 - at))).map(|at| powers[at]))
                };
                let end = side / END_PARTS;
                let [last, next, middle] = [between(0, end), between(end, 2 * end), between(side / 4, side)];
                let ripple = between(3 * side / 8, side) / between(side / 4, 3 * side / 8);
                let is_filtered = ripple.ln().abs() < MOST_RIPPLE.ln()
                    && last < MOST_FILTERED_POWER * middle
                    && LEAST_FALL * last < next;
                // The median of the power is ln 2 of its mean, and only a share of the samples is in the image.
                is_filtered.then(|| (middle / (2.0 * LN_2) * grid.len() as f64 / self.both.len() as f64).sqrt())
            },
        )
    }
}

/// The mean of a·conj(b) for each two coils, over the `picked` samples.
pub(super) fn covariance(coils: &[Vec<Complex32>], picked: &[usize]) -> DMatrix<Complex64> {
    let widened = |value: Complex32| Complex64::new(value.re.into(), value.im.into());
    let mut sums = DMatrix::zeros(coils.len(), coils.len());
    for (row, a) in coils.iter().enumerate() {
        for (column, b) in coils.iter().enumerate().take(row + 1) {
            let sum: Complex64 = picked.iter().map(|&sample| widened(a[sample]) * widened(b[sample]).conj()).sum();
            sums[(row, column)] = sum;
            sums[(column, row)] = sum.conj();
        }
    }
    sums.unscale(picked.len().max(1) as f64)
}
