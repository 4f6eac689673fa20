//! A smooth function of the place: straight lines between the nodes of a coarse lattice.

use nalgebra::{DMatrix, DVector};

use crate::array::Grid;
use crate::array::parallel::for_chunks;

/// The precisions of the second and the first differences between nodes, which carry it across what was not seen.
const STIFFNESS: f64 = 12.0;
const TENSION: f64 = 1.0;

/// A place, the value that was seen there, and its precision.
pub(super) type Sight = ([usize; 3], f64, f64);

pub(super) struct Surface {
    frame: Grid,
    nodes: Grid,
    values: DVector<f64>,
}

impl Surface {
    /// The most probable one; `None` if nothing was seen.
    pub(super) fn fit(frame: Grid, nodes: Grid, sights: impl Iterator<Item = Sight>) -> Option<Self> {
        let mut surface = Self { frame, nodes, values: DVector::zeros(nodes.len()) };
        let mut normal = DMatrix::zeros(nodes.len(), nodes.len());
        let mut add = |shares: &[(usize, f64)], precision: f64| {
            for &(row, share) in shares {
                shares.iter().for_each(|&(column, other)| normal[(row, column)] += precision * share * other);
            }
        };
        let mut has_sights = false;
        for (place, value, precision) in sights {
            let shares = surface.shares(place);
            add(&shares, precision);
            shares.iter().for_each(|&(node, share)| surface.values[node] += precision * share * value);
            has_sights = true;
        }
        for (node, axis) in (0..nodes.len()).flat_map(|node| nodes.axes().map(move |axis| (node, axis))) {
            let (ahead, stride) = (nodes.0[axis] - 1 - nodes.position(node)[axis], nodes.stride(axis));
            if ahead >= 1 {
                add(&[(node, -1.0), (node + stride, 1.0)], TENSION);
            }
            if ahead >= 2 {
                add(&[(node, 1.0), (node + stride, -2.0), (node + 2 * stride, 1.0)], STIFFNESS);
            }
        }
        normal.cholesky().filter(|_| has_sights)?.solve_mut(&mut surface.values);
        Some(surface)
    }

    /// The two nodes about a place along an axis, with their shares.
    fn along(&self, axis: usize, place: usize) -> [(usize, f64); 2] {
        let at = (place as f64 + 0.5) / self.frame.0[axis] as f64 * (self.nodes.0[axis] - 1) as f64;
        [(at as usize, 1.0 - at.fract()), (at.ceil() as usize, at.fract())]
    }

    fn shares(&self, place: [usize; 3]) -> [(usize, f64); 8] {
        let [zs, ys, xs] = [0, 1, 2].map(|axis| self.along(axis, place[axis]));
        std::array::from_fn(|corner| {
            let [z, y, x] = [zs[corner / 4], ys[corner / 2 % 2], xs[corner % 2]];
            (self.nodes.index([z.0, y.0, x.0]), z.1 * y.1 * x.1)
        })
    }

    pub(super) fn at(&self, place: [usize; 3]) -> f64 {
        self.shares(place).iter().map(|&(node, share)| share * self.values[node]).sum()
    }

    /// At every sample of the frame.
    pub(super) fn samples(&self) -> Vec<f32> {
        let Self { frame, nodes, .. } = *self;
        let columns: Vec<_> = (0..frame.width()).map(|x| self.along(2, x)).collect();
        let mut samples = vec![0.0; frame.len()];
        for_chunks(&mut samples, frame.width(), |row, out| {
            let [z, y] = frame.row_position(row);
            for (z, z_share) in self.along(0, z).into_iter().filter(|(_, share)| *share > 0.0) {
                for (y, y_share) in self.along(1, y) {
                    let line = &self.values.as_slice()[nodes.index([z, y, 0])..];
                    for (out, [left, right]) in out.iter_mut().zip(&columns) {
                        *out += (z_share * y_share * (left.1 * line[left.0] + right.1 * line[right.0])) as f32;
                    }
                }
            }
        });
        samples
    }
}

#[cfg(test)]
#[test]
fn a_plane_that_is_seen_well_is_found_exactly() {
    let frame = Grid([5, 30, 40]);
    let plane = |[z, y, x]: [usize; 3]| 1.0 + 0.3 * z as f64 - 0.1 * y as f64 + 0.02 * x as f64;
    let sights = (0..frame.len()).step_by(7).map(|index| (frame.position(index), plane(frame.position(index)), 1e5));
    let expected: Vec<f32> = (0..frame.len()).map(|index| plane(frame.position(index)) as f32).collect();
    crate::testing::assert_close(&Surface::fit(frame, Grid([2, 4, 5]), sights).unwrap().samples(), &expected, 1e-4);
}
