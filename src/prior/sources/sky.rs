//! The background that all light stands on.
//!
//! Light cannot go below it, which is what keeps moats from forming round stars. So it must lie close under the sky
//! everywhere. It is not left to the fit, in which it sinks.

use nalgebra::{Matrix6, Vector6};

use super::window::Window;
use crate::array::statistics::quantile;
use crate::array::{Grid, Planes, vector};
use crate::operator::kernel::Kernel;

/// The darkest samples, this share of them, show the background.
const DARKEST: f64 = 0.05;
/// Its shape is fitted to this many cells along each axis, of at least this many samples a side.
const CELLS: usize = 8;
const LEAST_CELL_SIDE: usize = 8;
/// A cell above the surface may hold a galaxy, so it counts this much beside one below.
const WEIGHT_ABOVE: f64 = 0.01;
const ROUNDS: usize = 30;
/// Samples enough for a quantile.
const PROBES: usize = 1 << 16;

/// A quadric in Y and X.
#[derive(Clone, Copy)]
pub(super) struct Sky(Vector6<f64>);

impl Sky {
    pub(super) fn flat(level: f64) -> Self {
        Self(Vector6::x() * level)
    }

    /// In a volume it is flat: what varies there is haze, which the PSF explains.
    pub(super) fn of(plane: Planes<'_>, kernel: &Kernel) -> Self {
        let Planes { values, grid } = plane;
        let around = surroundings(plane, kernel);
        let mut sky = if grid.0[0] > 1 { Self::flat(0.0) } else { Self::under(&around, grid) };
        let probes =
            (0..grid.len()).step_by((grid.len() / PROBES) | 1).filter(|&at| !(around[at] + values[at]).is_nan());
        let above =
            |at: usize| [values[at], around[at]].map(|value| f64::from(value) - sky.at(grid, grid.position(at)));
        let probes: Vec<[f64; 2]> = probes.map(above).collect();
        let limit = quantile(probes.iter().map(|[_, around]| *around), DARKEST);
        let darkest: Vec<&[f64; 2]> = probes.iter().filter(|[_, around]| *around <= limit).collect();
        let [own, around] =
            [0, 1].map(|kind| darkest.iter().map(|probe| probe[kind]).sum::<f64>() / darkest.len().max(1) as f64);
        // If a second blur brightens even the darkest samples, the first has too, and by about twice as much.
        sky.0[0] += own - 2.0 * (around - own).max(0.0);
        sky
    }

    /// The lower envelope of the cells of a plane.
    fn under(values: &[f32], grid: Grid) -> Self {
        let cells = Grid(grid.0.map(|side| (side / LEAST_CELL_SIDE).clamp(1, CELLS)));
        let shape = Grid([0, 1, 2].map(|axis| grid.0[axis] / cells.0[axis]));
        let floor = |cell: usize| {
            let corner = [0, 1, 2].map(|axis| cells.position(cell)[axis] * grid.0[axis] / cells.0[axis]);
            let own = grid.crop(values, corner, shape).into_iter().filter(|value| !value.is_nan());
            let middle = [0, 1, 2].map(|axis| corner[axis] + shape.0[axis] / 2);
            Some((terms(grid, middle), quantile(own.map(f64::from), 0.25))).filter(|(_, level)| !level.is_nan())
        };
        let floors: Vec<(Vector6<f64>, f64)> = (0..cells.len()).filter_map(floor).collect();
        let mut surface = Vector6::zeros();
        for round in 0..ROUNDS {
            // The ridge leaves at 0 what too few cells do not show.
            let mut normal = Matrix6::identity() * 1e-4;
            normal[0] = 1e-12;
            let mut pull = Vector6::zeros();
            for (terms, level) in &floors {
                let weight = if round > 0 && *level > terms.dot(&surface) { WEIGHT_ABOVE } else { 1.0 };
                normal += weight * terms * terms.transpose();
                pull += weight * level * terms;
            }
            surface = normal.lu().solve(&pull).unwrap_or_default();
        }
        Self(surface)
    }

    pub(super) fn at(&self, grid: Grid, position: [usize; 3]) -> f64 {
        self.0.dot(&terms(grid, position))
    }

    /// At the middle of the frame.
    pub(super) fn level(&self) -> f64 {
        self.0[0]
    }

    pub(super) fn on(&self, grid: Grid) -> Vec<f32> {
        let slice = Grid([1, grid.0[1], grid.0[2]]);
        (0..slice.len()).map(|index| self.at(slice, slice.position(index)) as f32).collect::<Vec<_>>().repeat(grid.0[0])
    }
}

fn terms(grid: Grid, position: [usize; 3]) -> Vector6<f64> {
    let [y, x] = [1, 2].map(|axis| (2 * position[axis] + 1) as f64 / grid.0[axis] as f64 - 1.0);
    Vector6::new(1.0, y, x, y * y, x * y, x * x)
}

/// The plane blurred once more, without each sample's own share, so that the noises of the two are independent.
fn surroundings(Planes { values, grid }: Planes<'_>, kernel: &Kernel) -> Vec<f32> {
    /// A kernel with more than this share in its centre has too little else.
    const MOST_CENTRE: f64 = 0.2;
    let mut points = kernel.points();
    if points.iter().any(|&(offset, value)| offset == [0; 3] && value > MOST_CENTRE) {
        points = Kernel::Gaussian(grid.0.map(|side| if side > 1 { 2.0 } else { 0.0 })).points();
    }
    points.retain(|&(offset, value)| offset != [0; 3] && value > 0.0);
    if points.is_empty() {
        return values.into();
    }
    let mut window = Window::new(grid, &Kernel::from_points(&points));
    let scene = window.extended(values);
    let [mut sums, mut weights] = [(); 2].map(|()| vec![0.0; grid.len()]);
    window.forward(&scene, &mut sums, |value| if value.is_nan() { 0.0 } else { value });
    window.forward(&scene, &mut weights, |value| f32::from(!value.is_nan()));
    vector::combine(&mut sums, &weights, |sum, weight| if weight > 0.01 { sum / weight } else { f32::NAN });
    sums
}
