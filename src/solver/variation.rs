//! The split z = Tu of total variation.
//!
//! Only s = z + w is stored, with the share k of it that shrinkage keeps: z = k·s and w = (1 − k)·s.

use multiversion::multiversion;

use super::Residuals;
use crate::array::parallel::{for_chunks, sum_chunks, with_scratch};
use crate::array::vector::{self, sum_here};
use crate::operator::difference::Difference;

pub(super) struct VariationSplit<'a> {
    layout: Layout<'a>,
    /// For each row of the grid and each scale: a row of s for every plane and direction, then the row of k.
    state: Vec<f32>,
    /// λ/2ρ, in the units of Tu.
    threshold: f32,
}

#[derive(Clone, Copy)]
struct Layout<'a> {
    difference: &'a Difference,
    plane_factors: &'a [f32],
}

impl Layout<'_> {
    /// Rows of s that shrink as one vector.
    fn bands(&self) -> usize {
        self.plane_factors.len() * self.difference.directions()
    }

    fn scale_len(&self) -> usize {
        (self.bands() + 1) * self.difference.grid().width()
    }

    fn row_len(&self) -> usize {
        self.difference.scales() * self.scale_len()
    }
}

impl<'a> VariationSplit<'a> {
    /// Starts from s = T·image, with a threshold of `share` times the typical size of that.
    pub(super) fn new(difference: &'a Difference, plane_factors: &'a [f32], image: &[f32], share: f64) -> Self {
        /// Stands in for the size of the differences of a flat start; samples are at unit scale.
        const LEAST_SIZE: f64 = 1e-6;
        let layout = Layout { difference, plane_factors };
        let mut split = Self { layout, state: vec![0.0; difference.grid().rows() * layout.row_len()], threshold: 0.0 };
        let norm = split.update(image, 1.0, true).split;
        let size = norm / ((difference.grid().len() * difference.scales()) as f64).sqrt();
        split.threshold = (share * size.max(LEAST_SIZE)) as f32;
        split.update(image, 0.0, false);
        split
    }

    /// The penalty ρ that goes with the weight λ.
    pub(super) fn penalty(&self, weight: f64) -> f32 {
        (weight / f64::from(2.0 * self.threshold)) as f32
    }

    /// s ← s + relaxation·(T·image − z), and the shrinkage of that. The residuals are zero unless measured.
    pub(super) fn update(&mut self, image: &[f32], relaxation: f32, measure: bool) -> Residuals {
        let layout = self.layout;
        let step = Step { relaxation, threshold: self.threshold, measure };
        let scratch_len = (layout.bands() + 5) * layout.difference.grid().width();
        Residuals::from_squares(sum_chunks(&mut self.state, layout.scale_len(), |index, state| {
            with_scratch(scratch_len, |scratch| update_scale(layout, step, image, index, state, scratch))
        }))
    }

    /// image ← penalty·Tᵀ(z − w).
    pub(super) fn pull(&self, penalty: f32, image: &mut Vec<f32>) {
        let grid = self.layout.difference.grid();
        vector::fit(image, self.layout.plane_factors.len() * grid.len());
        for_chunks(image, grid.width(), |row, out| pull_row(self.layout, &self.state, penalty, row, out));
    }

    /// Multiplies the penalty by `factor`, keeping z and the unscaled multiplier.
    pub(super) fn scale_penalty(&mut self, factor: f32) {
        let width = self.layout.difference.grid().width();
        self.threshold /= factor;
        for_chunks(&mut self.state, self.layout.scale_len(), |_, state| {
            let (bands, kept) = state.split_at_mut(state.len() - width);
            for band in bands.chunks_exact_mut(width) {
                band.iter_mut().zip(&*kept).for_each(|(s, k)| *s *= k + (1.0 - k) / factor);
            }
            kept.iter_mut().for_each(|k| *k /= *k + (1.0 - *k) / factor);
        });
    }
}

#[derive(Clone, Copy)]
struct Step {
    relaxation: f32,
    threshold: f32,
    measure: bool,
}

/// Updates one scale of one row, and returns the squares of its [`Residuals`].
#[multiversion(targets = "simd")]
fn update_scale(
    layout: Layout<'_>,
    step: Step,
    image: &[f32],
    index: usize,
    state: &mut [f32],
    scratch: &mut [f32],
) -> [f64; 4] {
    let difference = layout.difference;
    let grid = layout.difference.grid();
    let row = index / difference.scales();
    let scale = index % difference.scales();
    let width = grid.width();
    let (bands, kept) = state.split_at_mut(layout.bands() * width);
    let (changes, scratch) = scratch.split_at_mut(bands.len());
    let (now_kept, squares) = scratch.split_at_mut(width);

    now_kept.fill(0.0);
    for (band, (s, change)) in bands.chunks_exact_mut(width).zip(changes.chunks_exact_mut(width)).enumerate() {
        let plane = band / difference.directions();
        let direction = band % difference.directions();
        difference.fill_row([scale, direction], &image[plane * grid.len()..], row, layout.plane_factors[plane], change);
        for (((s, change), k), norm) in s.iter_mut().zip(change).zip(&*kept).zip(&mut *now_kept) {
            *change = step.relaxation * (*change - k * *s);
            *s += *change;
            *norm += *s * *s;
        }
    }
    for norm in &mut *now_kept {
        let length = norm.sqrt();
        *norm = if length > step.threshold { 1.0 - step.threshold / length } else { 0.0 };
    }

    let mut sums = [0.0; 4];
    if step.measure {
        squares.fill(0.0);
        let (steps, sizes) = squares.split_at_mut(2 * width);
        let ((primal, dual), (split, multiplier)) = (steps.split_at_mut(width), sizes.split_at_mut(width));
        for (s, change) in bands.chunks_exact(width).zip(changes.chunks_exact(width)) {
            for x in 0..width {
                let z = now_kept[x] * s[x];
                let z_step = z - kept[x] * (s[x] - change[x]);
                primal[x] += (change[x] - z_step) * (change[x] - z_step);
                dual[x] += z_step * z_step;
                split[x] += z * z;
                multiplier[x] += (s[x] - z) * (s[x] - z);
            }
        }
        sums = [sum_here(primal), sum_here(dual), sum_here(split), sum_here(multiplier)];
    }
    kept.copy_from_slice(now_kept);
    sums
}

#[multiversion(targets = "simd")]
fn pull_row(layout: Layout<'_>, state: &[f32], penalty: f32, row: usize, out: &mut [f32]) {
    let difference = layout.difference;
    let grid = layout.difference.grid();
    let plane = row / grid.rows();
    let row = row % grid.rows();
    let width = grid.width();
    let factor = penalty * layout.plane_factors[plane];
    out.fill(0.0);
    for scale in 0..difference.scales() {
        for direction in 0..difference.directions() {
            let band = plane * difference.directions() + direction;
            difference.for_adjoint_runs([scale, direction], row, |run| {
                let source = &state[run.row * layout.row_len() + scale * layout.scale_len() + run.from..];
                let s = &source[band * width..];
                let kept = &source[layout.bands() * width..];
                let value = factor * run.value;
                for (out, (s, k)) in out[run.to].iter_mut().zip(s.iter().zip(kept)) {
                    *out += value * s * (2.0 * k - 1.0);
                }
            });
        }
    }
}
