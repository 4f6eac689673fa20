//! T itself: finite differences, row by row.

use multiversion::multiversion;

use super::penalty::{Differences, Slices, Symbol};
use super::stencil::{Run, Stencil};
use crate::array::Grid;
use crate::transform::{Basis, Edge};

/// One band for each scale and axis. TᵀT is exactly diagonal in the basis that it was made for.
pub(crate) struct Difference {
    grid: Grid,
    /// For each scale and axis, the stencil and its adjoint.
    scales: Vec<Vec<(Stencil, Stencil)>>,
    symbol: Symbol,
    edge: Edge,
    /// If it takes first differences at one scale: the axis and the factor of each direction.
    gradient: Option<Vec<(usize, f32)>>,
}

impl Difference {
    pub(crate) fn new(basis: &Basis, differences: Differences, slices: Slices) -> Self {
        let grid = basis.grid();
        let edge = basis.edge();
        if differences.order == 0 {
            let scales = vec![vec![Stencil::with_adjoint(grid, 2, edge, &[1.0])]];
            return Self { grid, scales, symbol: Symbol::identity(basis), edge, gradient: None };
        }
        let z_factor = slices.weight.powi(differences.order as i32);
        // A symmetric stencil of even length has n + 1 distinct outputs on a mirrored line. Averaging neighbours
        // centres it on a sample, so that n outputs hold all of its energy.
        let recentred = |width: usize| edge == Edge::Mirror && differences.order.is_multiple_of(2) && width > 1;
        let scale = |(width, factor): (usize, f64)| {
            let plain = (0..differences.order).fold(vec![factor], |taps, _| convolve_pair(&taps, [-1.0, 1.0]));
            let mut taps: Vec<f64> = plain.iter().flat_map(|&tap| std::iter::repeat_n(tap, width)).collect();
            if recentred(width) {
                taps = convolve_pair(&taps, [0.5, 0.5]);
            }
            let along_z: Vec<f64> = taps.iter().map(|tap| tap * z_factor.sqrt()).collect();
            grid.axes()
                .map(|axis| Stencil::with_adjoint(grid, axis, edge, if axis == slices.axis { &along_z } else { &taps }))
                .collect()
        };
        let symbol = Symbol::summed(basis, |omega| {
            let averaging = |width| if recentred(width) { (omega / 2.0).cos().powi(2) } else { 1.0 };
            let power =
                |(width, factor): (usize, f64)| factor * factor * differences.power(width, omega) * averaging(width);
            differences.stencils().map(power).sum()
        });
        let direction = |axis: usize| (axis, if axis == slices.axis { z_factor.sqrt() as f32 } else { 1.0 });
        Self {
            grid,
            scales: differences.stencils().map(scale).collect(),
            symbol: symbol.weighed_along(slices.axis, z_factor),
            edge,
            gradient: (differences == Differences::GRADIENT).then(|| grid.axes().map(direction).collect()),
        }
    }

    pub(crate) fn grid(&self) -> Grid {
        self.grid
    }

    pub(crate) fn symbol(&self) -> &Symbol {
        &self.symbol
    }

    /// If it takes first differences at one scale: the axis and the factor of each direction.
    pub(crate) fn gradient(&self) -> Option<&[(usize, f32)]> {
        self.gradient.as_deref()
    }

    /// Of a place along an axis: the one that a first difference takes it from.
    pub(crate) fn next_place(&self, axis: usize, place: usize) -> usize {
        match self.edge {
            _ if place + 1 < self.grid.0[axis] => place + 1,
            Edge::Mirror => place,
            Edge::Wrap => 0,
        }
    }

    pub(crate) fn scales(&self) -> usize {
        self.scales.len()
    }

    /// Bands in each scale.
    pub(crate) fn directions(&self) -> usize {
        self.scales[0].len()
    }

    /// out ← factor × one row of one band of T·plane.
    pub(crate) fn fill_row(&self, band: [usize; 2], plane: &[f32], row: usize, factor: f32, out: &mut [f32]) {
        fill_row(&self.scales[band[0]][band[1]].0, plane, row, factor, out);
    }

    /// Lists the rows of one band that add up to one row of Tᵀ.
    #[inline(always)]
    pub(crate) fn for_adjoint_runs(&self, band: [usize; 2], row: usize, add: impl FnMut(Run)) {
        self.scales[band[0]][band[1]].1.for_runs(row, add);
    }
}

#[multiversion(targets = "simd")]
fn fill_row(stencil: &Stencil, plane: &[f32], row: usize, factor: f32, out: &mut [f32]) {
    let width = out.len();
    out.fill(0.0);
    stencil.for_runs(row, |run| {
        let source = &plane[run.row * width + run.from..];
        let value = factor * run.value;
        out[run.to].iter_mut().zip(source).for_each(|(out, source)| *out += value * source);
    });
}

fn convolve_pair(taps: &[f64], [first, second]: [f64; 2]) -> Vec<f64> {
    let ahead = taps.iter().chain(&[0.0]);
    let behind = [0.0].iter().chain(taps);
    ahead.zip(behind).map(|(ahead, behind)| first * ahead + second * behind).collect()
}
