//! The split z = Tu of total variation.
//!
//! Only s = z + w is stored, with the share k of it that shrinkage keeps: z = k·s and w = (1 − k)·s.

mod pull;
mod shrinkage;

use std::ops::Range;

use multiversion::multiversion;
use rayon::prelude::*;
use tinyvec::TinyVec;

use super::Residuals;
use crate::array::Grid;
use crate::array::parallel::{TASK_SAMPLES, add, for_chunks, reduce, sum_chunks, with_scratch};
use crate::array::vector::dot_here;
use crate::operator::difference::Difference;
use pull::{pull_gradient, pull_row};
use shrinkage::{Band, Step, shrink_row};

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
    /// `planes` gives the image's, which for first differences may start at a later row than the first.
    fn with_bands<'i, R>(
        &self,
        (planes, first_row): (impl Fn(usize) -> &'i [f32], usize),
        index: usize,
        work: impl FnOnce(&[Band<'_>]) -> R,
    ) -> R {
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
                let (samples, plane_factor) = (planes(plane), self.plane_factors[plane]);
                let Some(gradient) = difference.gradient() else {
                    difference.fill_row([scale, direction], samples, row, plane_factor, spare);
                    bands.push(Band { ahead: spare, own: zeros, factor: 1.0 });
                    continue;
                };
                let (axis, factor) = gradient[direction];
                let line = |row: usize| &samples[(row - first_row) * width..][..width];
                let own = line(row);
                let ahead = if axis == 2 {
                    spare[..width - 1].copy_from_slice(&own[1..]);
                    spare[width - 1] = own[difference.next_place(axis, width - 1)];
                    spare
                } else {
                    line(row_along(grid, row, axis, |place| difference.next_place(axis, place)))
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
            layout.with_bands((|plane| &image[plane * layout.difference.grid().len()..], 0), index, |bands| {
                shrink_row::<true>(step, bands, state)
            })
        }))
    }

    /// out ← a row of penalty·Tᵀ(z − w).
    pub(super) fn pull(&self, penalty: f32, row: usize, out: &mut [f32]) {
        match self.layout.difference.gradient() {
            Some(gradient) if out.len() > 1 => {
                pull_gradient(self.layout, gradient, (&self.state, 0), penalty, row, out)
            }
            _ => pull_row(self.layout, &self.state, penalty, row, out),
        }
    }

    /// Cuts a split of first differences into strips of so many `rows`.
    pub(super) fn strips(&mut self, rows: usize, relaxation: f32) -> impl IndexedParallelIterator<Item = Strip<'_>> {
        let (layout, step) = (self.layout, Step { relaxation, threshold: self.threshold });
        let states = self.state.par_chunks_mut(rows * layout.row_len()).enumerate();
        states.map(move |(number, state)| Strip { layout, step, first_row: number * rows, state })
    }

    /// The one strip that is all of it.
    pub(super) fn whole(&mut self, relaxation: f32) -> Strip<'_> {
        let step = Step { relaxation, threshold: self.threshold };
        Strip { layout: self.layout, step, first_row: 0, state: &mut self.state }
    }

    /// Multiplies the penalty by `factor`, keeping z and the unscaled multiplier.
    pub(super) fn scale_penalty(&mut self, factor: f32) {
        let width = self.layout.difference.grid().width();
        self.threshold /= factor;
        for_chunks(&mut self.state, self.layout.scale_len(), |_, state| scale_multiplier(state, width, factor.recip()));
    }
}

/// Rows of a split of first differences, which are counted from the picture's first.
pub(super) struct Strip<'a> {
    layout: Layout<'a>,
    step: Step,
    pub(super) first_row: usize,
    state: &'a mut [f32],
}

impl Strip<'_> {
    /// [`VariationSplit::update`] for one `row`. `planes` gives the strip's part of the image, which has the next too.
    pub(super) fn update<'i>(&mut self, row: usize, planes: impl Fn(usize) -> &'i [f32]) {
        let len = self.layout.row_len();
        let state = &mut self.state[(row - self.first_row) * len..][..len];
        self.layout.with_bands((planes, self.first_row), row, |bands| shrink_row::<false>(self.step, bands, state));
    }

    /// [`VariationSplit::pull`] for a `row` of a `plane`. The strip has the row before it too.
    pub(super) fn pull(&self, penalty: f32, plane: usize, row: usize, out: &mut [f32]) {
        let difference = self.layout.difference;
        let gradient = difference.gradient().expect("strips are of first differences");
        let row = plane * difference.grid().rows() + row;
        pull_gradient(self.layout, gradient, (self.state, self.first_row), penalty, row, out);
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

/// The row that differs from `row` by having the `other` place along Z or Y.
fn row_along(grid: Grid, row: usize, axis: usize, other: impl Fn(usize) -> usize) -> usize {
    let mut position = grid.row_position(row);
    position[axis] = other(position[axis]);
    position[0] * grid.0[1] + position[1]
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
        let grids =
            [[1, 1, 37], [1, 9, 1], [1, 5, 32], [1, 6, 2], [3, 4, 19], [4, 1, 5], [1, 3, 90], [1, 2, 4200]].map(Grid);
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
