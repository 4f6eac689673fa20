//! Block evidence: the noise level from the quiet parts of a picture.
//!
//! One stationary prior cannot tell fine texture from noise, but small blocks can. Each block's signal has a spectrum
//! from a mixture, and all blocks share one σ.

use std::f64::consts::PI;

use super::mixture;
use crate::array::{Grid, Planes, vector};
use crate::operator::ForwardModel;
use crate::transform::{Basis, Edge};

/// The side of a block of a picture, and the length of one of a signal.
const PICTURE_SIDE: usize = 8;
const SIGNAL_SIDE: usize = 16;
/// More blocks than this change σ by well under 1%.
pub(crate) const MOST_BLOCKS: usize = 4096;
/// A small picture is cut into overlapping blocks, to have about this many.
const WANTED_BLOCKS: usize = 512;
/// This many samples at the picture's least or greatest value mean that a block is clipped, and its noise with it.
const CLIPPED_SAMPLES: usize = 2;
/// Clipped blocks are used after all if fewer than this share of the blocks are not.
const LEAST_UNCLIPPED_SHARE: f64 = 0.05;
/// A block in which fewer than this share of the neighbours are equal is restless, and a picture in which this share
/// of the blocks with any contrast are restless has noise.
const RESTLESS_TIES: f64 = 0.2;
const RESTLESS_SHARE: f64 = 0.1;
/// Frequencies along each axis over which the blur is averaged.
const QUADRATURE: usize = 32;

/// Blocks cut from one plane.
pub(crate) struct Blocks {
    /// The sides of the plane's grid that a block has.
    shape: Grid,
    samples: Vec<f32>,
    /// Where each starts in its plane.
    corners: Vec<[usize; 3]>,
    noise_free: bool,
}

impl Blocks {
    /// Blocks spread over single planes, without those that are missing, flat or clipped. `None` if the planes are too
    /// small. With `keep_dark`, the least value is taken for a count of no photons, and not for clipping.
    pub(crate) fn cut(planes: &[Planes<'_>], keep_dark: bool) -> Option<Self> {
        Self::cut_at_most(planes, keep_dark, MOST_BLOCKS)
    }

    pub(crate) fn cut_at_most(planes: &[Planes<'_>], keep_dark: bool, most: usize) -> Option<Self> {
        let shape = block_shape(planes.iter().max_by_key(|plane| plane.grid.len())?.grid)?;
        let side = shape.0.into_iter().max()?;
        let mut all = Vec::new();
        let mut all_corners = Vec::new();
        for Planes { values, grid } in planes.iter().filter(|plane| block_shape(plane.grid) == Some(shape)) {
            for corner in corners(*grid, shape, planes.len(), most) {
                all_corners.push(corner);
                all.extend(grid.crop(values, corner, shape));
            }
        }
        let (low, high) = all.iter().fold((f32::MAX, f32::MIN), |(low, high), &x| (low.min(x), high.max(x)));
        let mut lively = Vec::new();
        let mut partly_flat = 0;
        for (block, corner) in
            all.chunks_exact(shape.len()).zip(all_corners).filter(|(block, _)| block.iter().all(|x| x.is_finite()))
        {
            if !has_flat_part(block, side) {
                lively.push((block, corner));
            } else if block.iter().any(|&x| x != block[0]) {
                partly_flat += 1;
            }
        }
        // In a drawing most blocks with any contrast are flat beside an edge; in a noisy picture only those at the
        // rim of a frame or a highlight are. A few photons on black look like a drawing too, but not where it is bright.
        let ties = |block: &[f32]| block.windows(2).filter(|pair| pair[0] == pair[1]).count();
        let restless =
            lively.iter().filter(|(block, _)| (ties(block) as f64) < RESTLESS_TIES * block.len() as f64).count();
        let noise_free =
            partly_flat >= lively.len() && (restless as f64) < RESTLESS_SHARE * (partly_flat + lively.len()) as f64;
        let unclipped = |(block, _): &(&[f32], _)| {
            block.iter().filter(|&&x| (x == low && !keep_dark) || x == high).count() < CLIPPED_SAMPLES
        };
        if lively.iter().copied().filter(unclipped).count() as f64 > LEAST_UNCLIPPED_SHARE * lively.len() as f64 {
            lively.retain(unclipped);
        }
        let (lively, corners): (Vec<&[f32]>, _) = lively.into_iter().unzip();
        (partly_flat > 0 || !lively.is_empty()).then(|| Self { shape, samples: lively.concat(), corners, noise_free })
    }

    /// With `rule` applied to each sample, and without the blocks for which it is not finite.
    pub(crate) fn mapped(self, rule: impl Fn(f32) -> f32 + Sync + Copy) -> Self {
        let mut all = self.samples;
        vector::map(&mut all, rule);
        let finite = all
            .chunks_exact(self.shape.len())
            .zip(self.corners)
            .filter(|(block, _)| block.iter().all(|x| x.is_finite()));
        let (blocks, corners): (Vec<&[f32]>, _) = finite.unzip();
        Self { samples: blocks.concat(), corners, ..self }
    }

    pub(crate) fn samples(&self) -> &[f32] {
        &self.samples
    }

    pub(crate) fn corners(&self) -> &[[usize; 3]] {
        &self.corners
    }

    pub(crate) fn shape(&self) -> Grid {
        self.shape
    }

    /// The cosine transform of each block; none if there is no noise to measure.
    pub(crate) fn spectra(&self) -> Vec<f32> {
        if self.noise_free {
            Vec::new()
        } else {
            Basis::new(self.shape, Edge::Mirror).spectrum_of(self.samples.clone())
        }
    }

    /// The noise level, given the operator that has blurred the signal, if any.
    pub(crate) fn noise_level(&self, blur: Option<&ForwardModel<'_>>) -> f64 {
        self.noise_level_for(&vec![1.0; self.shape.len()], blur)
    }

    /// The same for blocks that have been through a filter, which made the blocks `filtered` of white noise of level 1.
    pub(crate) fn noise_level_like(&self, filtered: &Self, blur: Option<&ForwardModel<'_>>) -> f64 {
        let mut powers = vec![f64::MIN_POSITIVE; self.shape.len()];
        for (index, coefficient) in filtered.spectra().into_iter().enumerate() {
            powers[index % self.shape.len()] += f64::from(coefficient * coefficient) / filtered.len() as f64;
        }
        self.noise_level_for(&powers, blur)
    }

    /// `powers` are the noise's at each coefficient, for a level of 1.
    fn noise_level_for(&self, powers: &[f64], blur: Option<&ForwardModel<'_>>) -> f64 {
        if self.noise_free {
            return 0.0;
        }
        let mut energies = self.spectra();
        for (coefficient, &power) in energies.iter_mut().zip(powers.iter().cycle()) {
            *coefficient *= *coefficient / power as f32;
        }
        let mut shapes = signal_spectra(self.shape, blur);
        // A filter that raises the noise has undone a blur, and so flattened the signal's spectrum beside it.
        for shape in &mut shapes {
            for (variance, power) in shape.iter_mut().zip(powers) {
                *variance *= powers[1] / power;
            }
        }
        mixture::noise_variance(&energies, &shapes).sqrt()
    }

    pub(crate) fn len(&self) -> usize {
        self.samples.len() / self.shape.len()
    }
}

/// A square in the last two axes that are long enough, or else a line; `None` if there is no room for a few.
pub(crate) fn block_shape(grid: Grid) -> Option<Grid> {
    let axes: Vec<usize> = grid.axes().rev().filter(|&axis| grid.0[axis] >= PICTURE_SIDE).take(2).collect();
    let side = if axes.len() == 2 { PICTURE_SIDE } else { SIGNAL_SIDE };
    let shape = Grid([0, 1, 2].map(|axis| if axes.contains(&axis) { side } else { 1 }));
    let fits = !axes.is_empty() && grid.len() >= 4 * shape.len() && axes.iter().all(|&axis| grid.0[axis] >= side);
    fits.then_some(shape)
}

/// Where blocks start in one of so many `planes`: side by side, or overlapping if that gives few, and thinned evenly
/// if it gives more than `most` in all.
pub(crate) fn corners(grid: Grid, shape: Grid, planes: usize, most: usize) -> impl Iterator<Item = [usize; 3]> {
    let overlap = if planes * grid.len() / shape.len() < WANTED_BLOCKS.min(most) { 2 } else { 1 };
    let steps = shape.0.map(|side| side.div_ceil(overlap));
    let places = Grid([0, 1, 2].map(|axis| (grid.0[axis] - shape.0[axis]) / steps[axis] + 1));
    let count = places.len().min((most / planes).max(1));
    (0..count).map(move |block| {
        // A golden-ratio offset within each stretch keeps the choice from falling into columns.
        let jitter = if count < places.len() { (block as f64 * 0.618_034).fract() } else { 0.0 };
        let place = places.position(((block as f64 + jitter) * (places.len() as f64 / count as f64)) as usize);
        [0, 1, 2].map(|axis| place[axis] * steps[axis])
    })
}

/// Whether a quarter of a square block, or half of a line, is constant, which noise never leaves it.
pub(crate) fn has_flat_part(block: &[f32], side: usize) -> bool {
    let rows = block.len() / side;
    let half = side / 2;
    let tall = rows.div_ceil(2);
    [0, rows - tall].into_iter().any(|top| {
        [0, half].into_iter().any(|left| {
            let first = block[top * side + left];
            (top..top + tall).all(|row| block[row * side + left..][..half].iter().all(|&x| x == first))
        })
    })
}

/// The variance of each coefficient of a block under each kind of signal: orders 1 and 2.
fn signal_spectra(shape: Grid, blur: Option<&ForwardModel<'_>>) -> Vec<Vec<f64>> {
    let blur = blur.and_then(|blur| BlurAverage::new(shape, blur));
    let spectrum = |order: i32| {
        let density = |omega: [f64; 3]| {
            let roughness: f64 = (0..3).map(|axis| 2.0 - 2.0 * omega[axis].cos()).sum();
            if roughness > 0.0 { roughness.powi(-order) } else { 0.0 }
        };
        let passed = blur.as_ref().map(|blur| blur.passed_share(density));
        let variance = |index: usize| {
            let position = shape.position(index);
            let omega = [0, 1, 2].map(|axis| PI * position[axis] as f64 / shape.0[axis] as f64);
            density(omega) * passed.as_ref().map_or(1.0, |passed| passed[index])
        };
        (0..shape.len()).map(variance).collect()
    };
    [1, 2].map(spectrum).into()
}

/// A block's basis functions are short, so each responds to a wide band of frequencies, over which the blur varies.
struct BlurAverage {
    shape: Grid,
    /// A grid of frequencies from 0 to π along the axes of a block.
    frequencies: Grid,
    gains: Vec<f64>,
    /// For each basis function of a line, its power at each frequency.
    responses: Vec<Vec<f64>>,
}

impl BlurAverage {
    fn new(shape: Grid, blur: &ForwardModel<'_>) -> Option<Self> {
        let frequencies = Grid(shape.0.map(|side| if side > 1 { QUADRATURE } else { 1 }));
        let gains = blur.folded_gains(frequencies)?;
        let side = shape.0.into_iter().max().unwrap_or(1);
        let response = |k: usize, omega: f64| {
            let sample = |j: usize| (PI * k as f64 * (j as f64 + 0.5) / side as f64).cos();
            let terms = (0..side).map(|j| num_complex::Complex64::from_polar(sample(j), omega * j as f64));
            terms.sum::<num_complex::Complex64>().norm_sqr()
        };
        let responses = (0..side).map(|k| (0..QUADRATURE).map(|q| response(k, omega(q))).collect()).collect();
        Some(Self { shape, frequencies, gains, responses })
    }

    /// For each coefficient of a block, the share of a signal of this spectral density that the blur passes.
    fn passed_share(&self, density: impl Fn([f64; 3]) -> f64) -> Vec<f64> {
        let densities: Vec<f64> =
            (0..self.gains.len()).map(|q| density(self.frequencies.position(q).map(omega))).collect();
        let blurred = densities.iter().zip(&self.gains).map(|(density, gain)| density * gain).collect();
        self.project(blurred).iter().zip(self.project(densities)).map(|(blurred, sharp)| blurred / sharp).collect()
    }

    /// From a density over the frequencies to a variance for each basis function, one axis at a time.
    fn project(&self, mut values: Vec<f64>) -> Vec<f64> {
        let mut grid = self.frequencies;
        for axis in self.shape.axes() {
            let mut next = grid;
            next.0[axis] = self.shape.0[axis];
            let variance = |index: usize| {
                let mut position = next.position(index);
                let response = &self.responses[std::mem::take(&mut position[axis])];
                let line = values[grid.index(position)..].iter().step_by(grid.stride(axis));
                response.iter().zip(line).map(|(response, value)| response * value).sum()
            };
            values = (0..next.len()).map(variance).collect();
            grid = next;
        }
        values
    }
}

fn omega(step: usize) -> f64 {
    PI * step as f64 / QUADRATURE as f64
}
