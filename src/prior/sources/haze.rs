//! A widefield PSF has the same light in every slice, so it never ends along Z, though its table does.
//!
//! If it is cut off within the depth of a stack, only the middle slices can light all the others, and the specimen
//! collapses onto them. Its cones are therefore continued as geometry has them.

use crate::array::Grid;
use crate::operator::kernel::Kernel;

/// The cones go on to this many times the table's reach, where a sixteenth of their brightness is left.
const MOST_REACHES: usize = 4;

/// For a stack of this `depth`. The table's own samples keep their values, so the sum is above 1.
pub(super) fn continued(kernel: &Kernel, depth: usize) -> Kernel {
    let own_reach = kernel.reach()[0];
    let reach = (MOST_REACHES * own_reach).min(depth - 1);
    if reach <= own_reach || !kernel.is_hazy() {
        return kernel.clone();
    }
    let (own, samples) = kernel.samples();
    let slice = Grid([1, own.0[1], own.0[2]]);
    let slice_at = |z: isize| &samples[own_reach.wrapping_add_signed(z) * slice.len()..][..slice.len()];
    // A table of an even depth has an empty slice at one end.
    let [first, last] = [-1, 1].map(|way: isize| {
        let has_light = |z: &isize| slice_at(*z).iter().any(|&value| value > 0.0);
        (1..=own_reach as isize).rev().map(|step| way * step).find(has_light).unwrap_or(0)
    });
    let mut values = Vec::new();
    for z in -(reach as isize)..=reach as isize {
        let nearest = z.clamp(first, last);
        if nearest == z {
            values.extend(slice_at(z));
        } else {
            values.extend(spread(slice_at(nearest), slice, nearest as f64 / z as f64));
        }
    }
    Kernel::of_any_sum(Grid([2 * reach + 1, own.0[1], own.0[2]]), &values)
}

/// The light of a slice, spread about its middle so that what was at `share` of a distance comes to lie at all of it.
fn spread(values: &[f64], slice: Grid, share: f64) -> impl Iterator<Item = f64> {
    (0..slice.len()).map(move |index| {
        let [rows, columns] = [1, 2].map(|axis| {
            let middle = (slice.0[axis] / 2) as f64;
            let place = middle + share * (slice.position(index)[axis] as f64 - middle);
            [(place as usize, 1.0 - place.fract()), (place.ceil() as usize, place.fract())]
        });
        let row = |y: usize| columns.iter().map(|&(x, weight)| weight * values[slice.index([0, y, x])]).sum::<f64>();
        share * share * rows.iter().map(|&(y, weight)| weight * row(y)).sum::<f64>()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_near;

    #[test]
    fn a_cone_that_was_cut_off_goes_on_as_it_would_have() {
        let cone = |reach: usize| {
            let grid = Grid([2 * reach + 1, 41, 41]);
            let sample = |index: usize| {
                let [z, y, x] = [0, 1, 2].map(|axis| grid.position(index)[axis] as f64 - (grid.0[axis] / 2) as f64);
                let variance = 0.1 + z * z;
                (-0.5 * (y * y + x * x) / variance).exp() / variance
            };
            (grid, (0..grid.len()).map(sample).collect::<Vec<_>>())
        };
        let ((short, own), (long, expected)) = (cone(6), cone(15));
        let (grid, values) = continued(&Kernel::from_samples(short, &own), 16).samples();
        assert_eq!(grid, long);
        let total: f64 = own.iter().sum();
        for (value, expected) in values.into_iter().zip(expected).filter(|(_, expected)| *expected > 1e-4) {
            assert_near(value * total, expected, 0.04);
        }
        let confocal = Kernel::from_points(&Kernel::Gaussian([2.0, 1.0, 1.0]).points());
        assert_eq!(continued(&confocal, 50).reach(), confocal.reach());
    }
}
