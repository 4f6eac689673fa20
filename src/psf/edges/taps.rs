//! A free-form kernel while it is being found. Its table grows and shrinks with it.

use crate::array::{Grid, vector};
use crate::operator::kernel::Kernel;

/// Sweeps of coordinate descent. Gradients are nearly white, so few are needed.
const SWEEPS: usize = 25;
/// A patch of taps with less than this share of the light is noise.
const SPECK_SHARE: f32 = 0.02;

/// Of sum 1, about the middle of a grid of odd sides.
#[derive(Clone)]
pub(super) struct Taps {
    grid: Grid,
    values: Vec<f32>,
}

impl Taps {
    pub(super) fn point() -> Self {
        Self { grid: Grid([1; 3]), values: vec![1.0] }
    }

    /// Along Y and X.
    pub(super) fn reach(&self) -> [usize; 2] {
        [self.grid.0[1] / 2, self.grid.0[2] / 2]
    }

    fn offset(&self, index: usize) -> [isize; 2] {
        [0, 1].map(|axis| self.grid.position(index)[1 + axis] as isize - self.reach()[axis] as isize)
    }

    fn at(&self, offset: [isize; 2]) -> f32 {
        let [y, x] = [0, 1].map(|axis| self.reach()[axis].wrapping_add_signed(offset[axis]));
        if y < self.grid.0[1] && x < self.grid.0[2] { self.values[self.grid.index([0, y, x])] } else { 0.0 }
    }

    /// A point if there is no light.
    fn from_rule(reach: [usize; 2], rule: impl Fn([isize; 2]) -> f32) -> Self {
        let mut taps = Self { grid: Grid([1, 2 * reach[0] + 1, 2 * reach[1] + 1]), values: Vec::new() };
        taps.values = (0..taps.grid.len()).map(|index| rule(taps.offset(index))).collect();
        let total = vector::sum_here(&taps.values) as f32;
        taps.values.iter_mut().for_each(|value| *value /= total);
        if total > 0.0 && total.is_finite() { taps } else { Self::point() }
    }

    fn lit(&self) -> impl Iterator<Item = ([isize; 2], f32)> + Clone {
        self.values
            .iter()
            .enumerate()
            .filter(|(_, value)| **value > 0.0)
            .map(|(index, &value)| (self.offset(index), value))
    }

    pub(super) fn kernel(&self) -> Kernel {
        Kernel::from_points(&self.lit().map(|([y, x], value)| ([0, y, x], value.into())).collect::<Vec<_>>())
    }

    pub(super) fn energy(&self) -> f32 {
        vector::dot_here(&self.values, &self.values) as f32
    }

    /// One less the correlation of neighbouring taps.
    pub(super) fn roughness(&self) -> f32 {
        let shared = self.lit().map(|([y, x], tap)| tap * (self.at([y + 1, x]) + self.at([y, x + 1]))).sum::<f32>();
        1.0 - 0.5 * shared / self.energy()
    }

    /// With its centroid at the middle, to a pixel.
    pub(super) fn centred(&self) -> Self {
        let shift = [0, 1]
            .map(|axis| self.lit().map(|(offset, value)| offset[axis] as f32 * value).sum::<f32>().round() as isize);
        let reach =
            [0, 1].map(|axis| self.lit().map(|(offset, _)| offset[axis].abs_diff(shift[axis])).max().unwrap_or(0));
        Self::from_rule(reach, |[y, x]| self.at([y + shift[0], x + shift[1]]))
    }

    /// With so much `room` around its light, but no more than the `most` reach.
    pub(super) fn with_room(&self, room: usize, most: usize) -> Self {
        let reach = [0, 1].map(|axis| self.lit().map(|(offset, _)| offset[axis].unsigned_abs()).max().unwrap_or(0));
        Self::from_rule(reach.map(|reach| (reach + room).min(most)), |offset| self.at(offset))
    }

    pub(super) fn enlarged(&self, factor: f64) -> Self {
        let tap = |offset: [isize; 2]| {
            let [rows, columns] = offset.map(|steps| super::neighbours(steps as f64 / factor));
            rows.iter()
                .map(|&(y, share)| share * columns.iter().map(|&(x, share)| share * self.at([y, x])).sum::<f32>())
                .sum()
        };
        Self::from_rule(self.reach().map(|reach| ((reach + 1) as f64 * factor) as usize), tap)
    }

    /// Without the taps under this `share` of the highest, and without specks.
    pub(super) fn pruned(&self, share: f32) -> Self {
        let least = share * self.values.iter().copied().fold(0.0, f32::max);
        let mut left =
            Self::from_rule(self.reach(), |offset| Some(self.at(offset)).filter(|&tap| tap >= least).unwrap_or(0.0));
        let mut kept = Self { values: vec![0.0; left.values.len()], ..left };
        for first in 0..left.values.len() {
            let patch = left.take_patch(first);
            if patch.iter().map(|(_, value)| value).sum::<f32>() >= SPECK_SHARE {
                patch.into_iter().for_each(|(index, value)| kept.values[index] = value);
            }
        }
        Self::from_rule(kept.reach(), |offset| kept.at(offset))
    }

    /// Takes out the taps that hang together with this one.
    fn take_patch(&mut self, first: usize) -> Vec<(usize, f32)> {
        let mut patch = Vec::new();
        let mut waiting = vec![first];
        while let Some(index) = waiting.pop() {
            if self.values[index] > 0.0 {
                patch.push((index, std::mem::take(&mut self.values[index])));
                let [rows, columns] = [1, 2].map(|axis| {
                    let place = self.grid.position(index)[axis];
                    place.saturating_sub(1)..(place + 2).min(self.grid.0[axis])
                });
                waiting.extend(
                    rows.flat_map(|y| columns.clone().map(move |x| [0, y, x])).map(|place| self.grid.index(place)),
                );
            }
        }
        patch
    }

    /// The non-negative taps of least squares on the same table, from the scene's correlation with itself and with the
    /// data at each lag. `ridge` is added to the former at lag 0.
    pub(super) fn refitted(
        &self,
        own: impl Fn([isize; 2]) -> f32,
        with_data: impl Fn([isize; 2]) -> f32,
        ridge: f32,
    ) -> Self {
        let [_, height, width] = self.grid.0;
        let lags = Grid([1, 2 * height - 1, 2 * width - 1]);
        let lag = |[_, y, x]: [usize; 3]| [y as isize + 1 - height as isize, x as isize + 1 - width as isize];
        let mut correlations: Vec<f32> = (0..lags.len()).map(|index| own(lag(lags.position(index)))).collect();
        correlations[lags.len() / 2] += ridge;
        let diagonal = correlations[lags.len() / 2].max(f32::MIN_POSITIVE);
        let mut pulls: Vec<f32> = (0..self.grid.len()).map(|index| with_data(self.offset(index))).collect();
        let mut fitted = Self { values: vec![0.0; self.grid.len()], ..*self };
        for sweep in 0..=SWEEPS {
            for index in 0..self.grid.len() {
                let better = if sweep == 0 {
                    self.values[index]
                } else {
                    (fitted.values[index] + pulls[index] / diagonal).max(0.0)
                };
                let change = better - std::mem::replace(&mut fitted.values[index], better);
                if change != 0.0 {
                    let [_, y, x] = self.grid.position(index);
                    let rows = correlations[lags.index([0, height - 1 - y, width - 1 - x])..].chunks(lags.width());
                    pulls
                        .chunks_mut(width)
                        .zip(rows)
                        .for_each(|(pulls, row)| vector::add_scaled_here(pulls, -change, row));
                }
            }
        }
        Self::from_rule(self.reach(), |offset| fitted.at(offset))
    }
}

#[cfg(test)]
#[test]
fn least_squares_give_the_kernel_that_made_the_correlations() {
    let truth = Taps::from_rule([2, 3], |[y, x]| if y == x / 2 { (4 + x) as f32 } else { 0.0 });
    let own = |[y, x]: [isize; 2]| 0.4f32.powi((y.abs() + x.abs()) as i32);
    let with_data = |[y, x]: [isize; 2]| truth.lit().map(|(at, tap)| tap * own([y - at[0], x - at[1]])).sum();
    crate::testing::assert_close(
        &Taps::point().with_room(3, 3).refitted(own, with_data, 0.0).with_room(9, 3).values,
        &truth.with_room(9, 3).values,
        1e-3,
    );
}
