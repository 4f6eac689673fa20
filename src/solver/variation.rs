//! The split z = Tu of total variation.
//!
//! Only s = z + w is stored, with the share k of it that shrinkage keeps: z = k·s and w = (1 − k)·s.

use std::ops::Range;

use multiversion::multiversion;
use tinyvec::TinyVec;

use super::Residuals;
use super::shrinkage::{Band, Step, shrink_row};
use crate::array::Grid;
use crate::array::parallel::{TASK_SAMPLES, add, for_chunks, reduce, sum_chunks, with_scratch};
use crate::array::vector::dot_here;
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

    /// Lends `work` the bands of T·image for the row and the scale that have this `index` in the state.
    fn with_bands<R>(&self, image: &[f32], index: usize, work: impl FnOnce(&[Band<'_>]) -> R) -> R {
        let difference = self.difference;
        let grid = difference.grid();
        let width = grid.width();
        let (row, scale) = (index / difference.scales(), index % difference.scales());
        with_scratch(self.scale_len(), |scratch| {
            let (zeros, spare) = scratch.split_at_mut(width);
            if difference.gradient().is_none() {
                zeros.fill(0.0);
            }
            // Three directions of three colours fit with no allocation.
            let mut bands = TinyVec::<[Band<'_>; 9]>::new();
            for (band, spare) in spare.chunks_exact_mut(width).enumerate() {
                let (plane, direction) = (band / difference.directions(), band % difference.directions());
                let (samples, plane_factor) = (&image[plane * grid.len()..], self.plane_factors[plane]);
                let Some(gradient) = difference.gradient() else {
                    difference.fill_row([scale, direction], samples, row, plane_factor, spare);
                    bands.push(Band { ahead: spare, own: zeros, factor: 1.0 });
                    continue;
                };
                let (axis, factor) = gradient[direction];
                let own = &samples[row * width..][..width];
                let ahead = if axis == 2 {
                    spare[..width - 1].copy_from_slice(&own[1..]);
                    spare[width - 1] = own[difference.next_place(axis, width - 1)];
                    spare
                } else {
                    &samples[row_along(grid, row, axis, |place| difference.next_place(axis, place)) * width..][..width]
                };
                bands.push(Band { ahead, own, factor: factor * plane_factor });
            }
            work(&bands)
        })
    }

    /// ‖T·image‖².
    fn energy(&self, image: &[f32]) -> f64 {
        let difference = self.difference;
        let grid = difference.grid();
        let of_rows = |rows: Range<usize>| {
            let mut sum = 0.0;
            with_scratch(grid.width(), |values| {
                for (plane, &factor) in image.chunks(grid.len()).zip(self.plane_factors) {
                    for row in rows.clone() {
                        for band in 0..difference.scales() * difference.directions() {
                            let band = [band / difference.directions(), band % difference.directions()];
                            difference.fill_row(band, plane, row, factor, values);
                            sum += dot_here(values, values);
                        }
                    }
                }
            });
            [sum]
        };
        reduce(0..grid.rows(), TASK_SAMPLES.div_ceil(grid.width()), &of_rows, &add)[0]
    }
}

impl<'a> VariationSplit<'a> {
    /// Starts from s = T·image, with a threshold of `share` times the typical size of that.
    pub(super) fn new(difference: &'a Difference, plane_factors: &'a [f32], image: &[f32], share: f64) -> Self {
        /// Stands in for the size of the differences of a flat start; samples are at unit scale.
        const LEAST_SIZE: f64 = 1e-6;
        let layout = Layout { difference, plane_factors };
        let size = (layout.energy(image) / (difference.grid().len() * difference.scales()) as f64).sqrt();
        let state = vec![0.0; difference.grid().rows() * layout.row_len()];
        let mut split = Self { layout, state, threshold: (share * size.max(LEAST_SIZE)) as f32 };
        split.step(image, 1.0, true);
        split
    }

    /// The penalty ρ that goes with the weight λ.
    pub(super) fn penalty(&self, weight: f64) -> f32 {
        (weight / f64::from(2.0 * self.threshold)) as f32
    }

    /// s ← s + relaxation·(T·image − z), and the shrinkage of that.
    pub(super) fn update(&mut self, image: &[f32], relaxation: f32) -> Residuals {
        self.step(image, relaxation, false)
    }

    fn step(&mut self, image: &[f32], relaxation: f32, is_first: bool) -> Residuals {
        let layout = self.layout;
        let step = Step { relaxation, threshold: self.threshold };
        Residuals::from_squares(sum_chunks(&mut self.state, layout.scale_len(), |index, state| {
            // A fresh page that is read before it is written is mapped twice.
            if is_first {
                state.fill(0.0);
            }
            layout.with_bands(image, index, |bands| shrink_row(step, bands, state))
        }))
    }

    /// out ← a row of penalty·Tᵀ(z − w).
    pub(super) fn pull(&self, penalty: f32, row: usize, out: &mut [f32]) {
        match self.layout.difference.gradient() {
            Some(gradient) if out.len() > 1 => pull_gradient(self.layout, gradient, &self.state, penalty, row, out),
            _ => pull_row(self.layout, &self.state, penalty, row, out),
        }
    }

    /// Multiplies the penalty by `factor`, keeping z and the unscaled multiplier.
    pub(super) fn scale_penalty(&mut self, factor: f32) {
        let width = self.layout.difference.grid().width();
        self.threshold /= factor;
        for_chunks(&mut self.state, self.layout.scale_len(), |_, state| scale_multiplier(state, width, factor.recip()));
    }
}

#[multiversion(targets = "simd")]
fn scale_multiplier(state: &mut [f32], width: usize, factor: f32) {
    let (bands, kept) = state.split_at_mut(state.len() - width);
    for band in bands.chunks_exact_mut(width) {
        band.iter_mut().zip(&*kept).for_each(|(s, k)| *s *= k + (1.0 - k) * factor);
    }
    kept.iter_mut().for_each(|k| *k /= *k + (1.0 - *k) * factor);
}

/// A row of s, or part of one, with its k.
#[derive(Clone, Copy)]
struct Shrunk<'a> {
    s: &'a [f32],
    kept: &'a [f32],
}

impl Shrunk<'_> {
    /// z − w.
    #[inline(always)]
    fn reflected(self, x: usize) -> f32 {
        self.s[x] * (2.0 * self.kept[x] - 1.0)
    }

    #[inline(always)]
    fn part(self, start: usize, len: usize) -> Self {
        Self { s: &self.s[start..][..len], kept: &self.kept[start..][..len] }
    }
}

/// [`pull_row`] for first differences, in one pass. Before the first place along an axis comes the last. That suits a
/// mirror too, where the last difference is always zero.
fn pull_gradient(
    layout: Layout<'_>,
    gradient: &[(usize, f32)],
    state: &[f32],
    penalty: f32,
    row: usize,
    out: &mut [f32],
) {
    let grid = layout.difference.grid();
    let width = grid.width();
    let (plane, row) = (row / grid.rows(), row % grid.rows());
    let shrunk = |row: usize, direction: usize| {
        let state = &state[row * layout.row_len()..];
        Shrunk { s: &state[(plane * gradient.len() + direction) * width..], kept: &state[layout.bands() * width..] }
    };
    let mut terms = [(shrunk(row, 0), shrunk(row, 0), 0.0); 3];
    out[0] = 0.0;
    for (direction, (&(axis, factor), term)) in gradient.iter().zip(&mut terms).enumerate() {
        let factor = factor * penalty * layout.plane_factors[plane];
        let own = shrunk(row, direction);
        let (first, rest) = if axis == 2 {
            (own.reflected(width - 1), own)
        } else {
            let before =
                shrunk(row_along(grid, row, axis, |place| (place + grid.0[axis] - 1) % grid.0[axis]), direction);
            (before.reflected(0), before.part(1, width - 1))
        };
        out[0] += factor * (first - own.reflected(0));
        *term = (rest, own.part(1, width - 1), factor);
    }
    let [a, b, c] = terms;
    match gradient.len() {
        1 => fill_divergence([a], &mut out[1..]),
        2 => fill_divergence([a, b], &mut out[1..]),
        _ => fill_divergence([a, b, c], &mut out[1..]),
    }
}

/// Each term is a direction's samples before those of `out`, its own, and a factor.
#[multiversion(targets = "simd")]
fn fill_divergence<const N: usize>(mut terms: [(Shrunk<'_>, Shrunk<'_>, f32); N], out: &mut [f32]) {
    let len = out.len();
    for (before, own, _) in &mut terms {
        (*before, *own) = (before.part(0, len), own.part(0, len));
    }
    for (x, out) in out.iter_mut().enumerate() {
        let mut sum = 0.0;
        for (before, own, factor) in terms {
            sum += factor * (before.reflected(x) - own.reflected(x));
        }
        *out = sum;
    }
}

/// The row that differs from `row` by having the `other` place along Z or Y.
fn row_along(grid: Grid, row: usize, axis: usize, other: impl Fn(usize) -> usize) -> usize {
    let mut position = grid.row_position(row);
    position[axis] = other(position[axis]);
    position[0] * grid.0[1] + position[1]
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::penalty::{Differences, Slices};
    use crate::random;
    use crate::testing::{assert_close, assert_near};
    use crate::transform::{Basis, Edge};

    const FACTORS: [f32; 2] = [1.0, 0.6];

    /// T·image from its stencils, as the state has it: a row for each band, and one of zeros in the place of k.
    fn differences_of(layout: Layout<'_>, image: &[f32]) -> Vec<f32> {
        let (difference, grid) = (layout.difference, layout.difference.grid());
        let mut values = vec![0.0; grid.rows() * layout.row_len()];
        for (index, rows) in values.chunks_mut(layout.scale_len()).enumerate() {
            let (row, scale) = (index / difference.scales(), index % difference.scales());
            for (band, out) in rows.chunks_mut(grid.width()).take(layout.bands()).enumerate() {
                let (plane, direction) = (band / difference.directions(), band % difference.directions());
                difference.fill_row([scale, direction], &image[plane * grid.len()..], row, FACTORS[plane], out);
            }
        }
        values
    }

    /// z and w, laid out the same, by the definition of shrinkage.
    fn shrunk(layout: Layout<'_>, s: &[f32], threshold: f32) -> [Vec<f32>; 2] {
        let width = layout.difference.grid().width();
        let [mut z, mut w] = [0; 2].map(|_| vec![0.0; s.len()]);
        for first in (0..s.len()).filter(|index| index % layout.scale_len() < width) {
            let places = (0..layout.bands()).map(|band| first + band * width);
            let length = places.clone().map(|at| s[at] * s[at]).sum::<f32>().sqrt();
            for at in places {
                z[at] = s[at] * (1.0 - threshold / length).max(0.0);
                w[at] = s[at] - z[at];
            }
        }
        [z, w]
    }

    #[test]
    fn a_step_its_residuals_and_its_pull_follow_their_definitions() {
        let grids = [[1, 1, 37], [1, 9, 1], [1, 5, 32], [1, 6, 2], [3, 4, 19], [4, 1, 5], [1, 2, 4200]].map(Grid);
        let kinds = [Differences::GRADIENT, Differences { order: 2, scales: 2 }];
        for (grid, edge) in grids.into_iter().flat_map(|grid| [(grid, Edge::Mirror), (grid, Edge::Wrap)]) {
            for differences in kinds {
                let difference = Difference::new(&Basis::new(grid, edge), differences, Slices { axis: 0, weight: 0.3 });
                let [start, image, probe] = [1, 2, 3].map(|seed| random::normal(2 * grid.len(), seed));
                let mut split = VariationSplit::new(&difference, &FACTORS, &start, 0.8);
                let (layout, threshold) = (split.layout, split.threshold);
                let minus = |a: &[f32], b: &[f32]| -> Vec<f32> { a.iter().zip(b).map(|(a, b)| a - b).collect() };
                let norm = |values: &[f32]| dot_here(values, values).sqrt();

                let mut s = differences_of(layout, &start);
                assert_near(
                    threshold.into(),
                    0.8 * norm(&s) / ((grid.len() * difference.scales()) as f64).sqrt(),
                    1e-5,
                );
                let [old_z, old_w] = shrunk(layout, &s, threshold);
                s.iter_mut().zip(minus(&differences_of(layout, &image), &old_z)).for_each(|(s, gap)| *s += 1.8 * gap);
                let [z, w] = shrunk(layout, &s, threshold);
                let Residuals { primal, dual, split: of_z, multiplier } = split.update(&image, 1.8);
                let expected = [norm(&minus(&w, &old_w)), norm(&minus(&z, &old_z)), norm(&z), norm(&w)];
                assert_close(
                    &[primal, dual, of_z, multiplier].map(|own| own as f32),
                    &expected.map(|own| own as f32),
                    1e-4,
                );

                let mut pulled = vec![f32::NAN; image.len()];
                pulled.chunks_mut(grid.width()).enumerate().for_each(|(row, out)| split.pull(2.0, row, out));
                let (reflected, probed) = (minus(&z, &w), differences_of(layout, &probe));
                let error = dot_here(&pulled, &probe) - 2.0 * dot_here(&reflected, &probed);
                assert!(error.abs() < 1e-5 * norm(&reflected) * norm(&probed), "{grid:?} {edge:?} {differences:?}");
            }
        }
    }
}
