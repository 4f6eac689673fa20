//! Local means, and faded edges.

use std::f64::consts::PI;

use super::Grid;
use super::grid::mirror;
use super::parallel::{for_chunks, with_scratch};
use super::vector::add_scaled_here;

/// Replaces each sample by the mean of those within `reach` along Y and X. The edges are mirrors.
pub(crate) fn box_mean(planes: &mut [f32], grid: Grid, reach: usize) {
    let [_, height, width] = grid.0;
    let side = 2 * reach + 1;
    let share = 1.0 / (side * side) as f32;
    let source = planes.to_vec();
    for_chunks(planes, width, |row, out| {
        let slice = row / height;
        let y = row % height;
        with_scratch(width + 2 * reach, |columns| {
            columns.fill(0.0);
            for step in 0..side {
                let other = mirror((y + step) as isize - reach as isize, height);
                add_scaled_here(&mut columns[reach..][..width], 1.0, &source[(slice * height + other) * width..]);
            }
            for place in (0..reach).chain(reach + width..width + 2 * reach) {
                columns[place] = columns[reach + mirror(place as isize - reach as isize, width)];
            }
            out.fill(0.0);
            for step in 0..side {
                add_scaled_here(out, share, &columns[step..]);
            }
        });
    });
}

/// Fades this `share` of each side of a plane out, so that its edges are not taken for detail.
pub(crate) fn taper(plane: &mut [f32], grid: Grid, share: f64) {
    let [along_z, along_y, along_x] = grid.0.map(|side| tukey(side, share));
    for (row, values) in plane.chunks_mut(grid.width()).enumerate() {
        let [z, y] = grid.row_position(row);
        for (value, factor) in values.iter_mut().zip(&along_x) {
            *value *= along_z[z] * along_y[y] * factor;
        }
    }
}

/// The same, once its mean is taken out.
pub(crate) fn taper_about_mean(plane: &mut [f32], grid: Grid, share: f64) {
    let mean = super::units::Survey::of_values(plane).mean() as f32;
    super::vector::map(plane, move |value| value - mean);
    taper(plane, grid, share);
}

/// Tukey's window, scaled to keep the noise's variance.
fn tukey(side: usize, share: f64) -> Vec<f32> {
    let height = |index: usize| {
        let inward = (index.min(side - 1 - index) as f64 + 0.5) / (share * side as f64);
        (PI / 2.0 * inward.min(1.0)).sin().powi(2)
    };
    let power = (0..side).map(|index| height(index).powi(2)).sum::<f64>() / side as f64;
    (0..side).map(|index| (height(index) / power.sqrt()) as f32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;
    use crate::testing::{assert_close, column, convolution, narrowed};
    use crate::transform::Edge;

    #[test]
    fn box_mean_equals_direct_convolution() {
        for grid in [Grid([2, 7, 9]), Grid([1, 1, 12]), Grid([1, 3, 2])] {
            let mut plane = random::normal(grid.len(), 1);
            let [along_y, along_x] = [1, 2].map(|axis| convolution(grid, axis, Edge::Mirror, &[0.2; 5], 2));
            let expected = narrowed(&(along_y * along_x * column(&plane)));
            box_mean(&mut plane, grid, 2);
            assert_close(&plane, &expected, 1e-5);
        }
    }
}
