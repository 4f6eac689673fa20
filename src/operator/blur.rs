//! Convolution with a PSF.

use super::diagonal::{Diagonal, Way};
use super::kernel::Kernel;
use super::{Operator, Structure};
use crate::array::Grid;
use crate::transform::{Basis, Edge};

/// The blur of a grid that is mirrored or repeats.
pub(crate) struct Blur {
    kernel: Kernel,
    pub(crate) diagonal: Diagonal,
}

impl Blur {
    pub(crate) fn new(kernel: &Kernel, grid: Grid, edge: Edge) -> Self {
        let basis = Basis::new(grid, edge);
        let response = kernel.response(&basis);
        Self { kernel: kernel.clone(), diagonal: Diagonal::new(basis, response) }
    }
}

impl Operator for Blur {
    fn grid(&self) -> Grid {
        self.diagonal.basis().grid()
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        self.diagonal.convolve(Way::Forward, image, data);
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        self.diagonal.convolve(Way::Adjoint, data, image);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Convolution(&self.kernel, &self.diagonal)
    }
}

/// Planes smoothed by a Gaussian of this standard deviation, with mirrored edges.
pub(crate) fn smoothed(planes: &[f32], grid: Grid, width: f64) -> Vec<f32> {
    let mut result = Vec::new();
    Blur::new(&Kernel::Gaussian([width; 3]), grid, Edge::Mirror).forward(planes, &mut result);
    result
}

/// |h|² on a grid of frequencies from 0 to π, averaged over their signs and over any axis that the grid lacks.
pub(super) fn folded_gains(kernel: &Kernel, frequencies: Grid) -> Vec<f64> {
    const AVERAGED_FREQUENCIES: usize = 16;
    let sides = [0, 1, 2].map(|axis| match (frequencies.0[axis], kernel.reach()[axis]) {
        (1, 0) => 1,
        (1, _) => AVERAGED_FREQUENCIES,
        (steps, _) => 2 * steps,
    });
    let diagonal = Blur::new(kernel, Grid(sides), Edge::Wrap).diagonal;
    let spectrum = diagonal.basis().spectrum_grid();
    let mut sums = vec![0.0; frequencies.len()];
    let mut counts = vec![0.0; frequencies.len()];
    let mut gains = vec![0.0; spectrum.width()];
    for row in 0..spectrum.rows() {
        diagonal.fill_gain(row, &mut gains);
        let [z, y] = spectrum.row_position(row);
        for (x, &gain) in gains.iter().step_by(2).enumerate() {
            let position = [z, y, x];
            let fold = |axis: usize| position[axis].min(sides[axis] - position[axis]).min(frequencies.0[axis] - 1);
            let index = frequencies.index([0, 1, 2].map(fold));
            sums[index] += f64::from(gain);
            counts[index] += 1.0;
        }
    }
    sums.iter().zip(counts).map(|(sum, count)| sum / count).collect()
}
