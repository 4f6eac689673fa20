//! Point spread functions as the solvers use them: centred, and of sum 1.

use std::sync::Arc;

use super::diagonal::Response;
use crate::array::parallel::for_chunks;
use crate::array::{Grid, vector};
use crate::transform::{Basis, Edge};

/// A Gaussian is sampled out to this many standard deviations, rounded up. What is left is under 10⁻⁴ of its sum.
const GAUSSIAN_REACH: f64 = 4.0;
/// A response below this is rounding, and its square would be subnormal, which is slow.
const NEGLIGIBLE_RESPONSE: f64 = 1e-9;
/// A table counts as symmetric if mirroring it moves less than this share of its light, as rounding does.
const SYMMETRY_TOLERANCE: f64 = 1e-3;

#[derive(Clone, Debug)]
pub(crate) enum Kernel {
    /// The standard deviation along Z, Y and X. Zero is no blur.
    Gaussian([f64; 3]),
    Table(Arc<Table>),
}

/// Samples on a grid of odd sides, centred on the middle one.
#[derive(Debug)]
pub(crate) struct Table {
    grid: Grid,
    values: Vec<f32>,
    symmetric: bool,
}

impl Kernel {
    pub(crate) const IDENTITY: Self = Self::Gaussian([0.0; 3]);

    /// From values at offsets from the centre, which are added up and normalised. Their sum must be positive.
    pub(crate) fn from_points(points: &[([isize; 3], f64)]) -> Self {
        let points = points.iter().filter(|(_, value)| *value != 0.0);
        let reach =
            [0, 1, 2].map(|axis| points.clone().map(|(offset, _)| offset[axis].unsigned_abs()).max().unwrap_or(0));
        let grid = Grid::of_reach(reach);
        let mut values = vec![0.0; grid.len()];
        for (offset, value) in points {
            values[grid.index([0, 1, 2].map(|axis| reach[axis].wrapping_add_signed(offset[axis])))] += value;
        }
        Self::from_samples(grid, &values)
    }

    /// From samples about the middle of a grid of odd sides, which are normalised. Their sum must be positive.
    pub(crate) fn from_samples(grid: Grid, values: &[f64]) -> Self {
        let total = values.iter().sum::<f64>();
        Self::of_any_sum(grid, &values.iter().map(|value| value / total).collect::<Vec<_>>())
    }

    /// From a part of a normalised kernel, or more than it.
    pub(crate) fn of_any_sum(grid: Grid, values: &[f64]) -> Self {
        let values: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let moved_by_mirroring = |axis: usize| {
            let moved = |(index, value): (usize, &f32)| {
                let mut position = grid.position(index);
                position[axis] = grid.0[axis] - 1 - position[axis];
                f64::from((value - values[grid.index(position)]).abs())
            };
            values.iter().enumerate().map(moved).sum::<f64>()
        };
        let symmetric = grid.axes().all(|axis| moved_by_mirroring(axis) < SYMMETRY_TOLERANCE);
        Self::Table(Arc::new(Table { grid, values, symmetric }))
    }

    /// Each value with its offset from the centre.
    pub(crate) fn points(&self) -> Vec<([isize; 3], f64)> {
        let widths = match self {
            Self::Gaussian(widths) => widths,
            Self::Table(table) => return table.points().map(|(offset, value)| (offset, value.into())).collect(),
        };
        let grid = Grid::of_reach(self.reach());
        let point = |index: usize| {
            let offset = grid.offset(index);
            let squares = grid.axes().map(|axis| (offset[axis] as f64 / widths[axis]).powi(2));
            (offset, (-0.5 * squares.sum::<f64>()).exp())
        };
        let total: f64 = (0..grid.len()).map(|index| point(index).1).sum();
        (0..grid.len()).map(point).map(|(offset, value)| (offset, value / total)).collect()
    }

    /// The inverse of [`Self::from_samples`].
    pub(crate) fn samples(&self) -> (Grid, Vec<f64>) {
        let values = match self {
            Self::Gaussian(_) => self.points().into_iter().map(|(_, value)| value).collect(),
            Self::Table(table) => table.values.iter().map(|&value| value.into()).collect(),
        };
        (Grid::of_reach(self.reach()), values)
    }

    /// Without what lies further than `reach` from its centre. The rest keeps its values, and so has a sum under 1.
    pub(crate) fn cut(&self, reach: [usize; 3]) -> Self {
        let own = self.reach();
        if (0..3).all(|axis| own[axis] <= reach[axis]) {
            return self.clone();
        }
        let (whole, values) = self.samples();
        let grid = Grid::of_reach([0, 1, 2].map(|axis| own[axis].min(reach[axis])));
        Self::of_any_sum(grid, &whole.crop(&values, whole.middle(grid), grid))
    }

    /// The least that the two neighbours along an axis have, on average, of a bright part of a blurred point.
    pub(crate) fn least_flank(&self, axis: usize) -> f64 {
        /// Fainter taps than this share of the highest are not what a search for peaks finds.
        const BRIGHT_SHARE: f32 = 0.3;
        let table = match self {
            Self::Gaussian(widths) => return (-0.5 / widths[axis].powi(2)).exp(),
            Self::Table(table) => table,
        };
        let Table { grid, values, .. } = &**table;
        let flank = |index: usize| {
            let place = grid.position(index)[axis];
            let before = if place > 0 { values[index - grid.stride(axis)] } else { 0.0 };
            let after = if place + 1 < grid.0[axis] { values[index + grid.stride(axis)] } else { 0.0 };
            f64::from((before + after) / (2.0 * values[index]))
        };
        let bright = BRIGHT_SHARE * table.peak();
        (0..grid.len()).filter(|&index| values[index] >= bright).map(flank).fold(1.0, f64::min)
    }

    /// Whether half of its light lies in a faint haze, as that of a widefield stack does.
    pub(crate) fn is_hazy(&self) -> bool {
        /// Of the peak.
        const FAINT_SHARE: f32 = 0.05;
        let Self::Table(table) = self else { return false };
        let faint = FAINT_SHARE * table.peak();
        let haze: f64 = table.values.iter().filter(|&&value| value < faint).map(|&value| f64::from(value)).sum();
        table.grid.0[0] > 1 && haze > 0.5
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.reach() == [0; 3]
    }

    /// Whether it is its own mirror image along every axis, so that the cosine transform diagonalises it.
    pub(crate) fn is_symmetric(&self) -> bool {
        match self {
            Self::Gaussian(_) => true,
            Self::Table(table) => table.symmetric,
        }
    }

    /// Whether it is one patch of light about its brightest point: not the winding trail of a shaken camera, nor the
    /// double cone of a microscope.
    pub(crate) fn has_width(&self) -> bool {
        let Self::Table(table) = self else { return !self.is_identity() };
        let centroid =
            [0, 1, 2].map(|axis| table.points().map(|(offset, value)| offset[axis] as f32 * value).sum::<f32>());
        let peak = table.peak();
        let at_centroid = |offset: [isize; 3]| (0..3).all(|axis| (offset[axis] as f32 - centroid[axis]).abs() < 1.0);
        !self.is_identity()
            && table.grid.0[0] == 1
            && table.points().any(|(offset, value)| at_centroid(offset) && value >= 0.75 * peak)
    }

    /// How far it extends from its centre along each axis.
    pub(crate) fn reach(&self) -> [usize; 3] {
        match self {
            Self::Gaussian(widths) => widths.map(|width| (GAUSSIAN_REACH * width).ceil() as usize),
            Self::Table(table) => table.grid.0.map(|side| side / 2),
        }
    }

    /// How far from its centre it has this `share` of its light, along each axis.
    pub(crate) fn reach_of(&self, share: f64) -> [usize; 3] {
        let Self::Table(table) = self else { return self.reach() };
        [0, 1, 2].map(|axis| {
            let mut at_distance = vec![0.0; table.grid.0[axis] / 2 + 1];
            table.points().for_each(|(offset, value)| at_distance[offset[axis].unsigned_abs()] += f64::from(value));
            let mut left = share;
            let reached = at_distance.iter().position(|light| {
                left -= light;
                left <= 0.0
            });
            reached.unwrap_or(at_distance.len() - 1)
        })
    }

    /// The standard deviation of its light within a slice, along the direction in which that is greatest.
    pub(crate) fn widest_deviation(&self) -> f64 {
        let points = self.points();
        let moment = |rule: fn(f64, f64) -> f64| {
            points.iter().map(|&([_, y, x], light)| light * rule(y as f64, x as f64)).sum::<f64>()
        };
        let [y, x] = [moment(|y, _| y), moment(|_, x| x)];
        let [yy, xy, xx] = [moment(|y, _| y * y) - y * y, moment(|y, x| y * x) - y * x, moment(|_, x| x * x) - x * x];
        (0.5 * (yy + xx) + (0.5 * (yy - xx)).hypot(xy)).sqrt()
    }

    /// Its eigenvalues in `basis`. In the cosine basis they are those of its symmetric part.
    pub(crate) fn response(&self, basis: &Basis) -> Response {
        match (self, basis.edge()) {
            (Self::Gaussian(widths), _) => Response::Separable([0, 1, 2].map(|axis| {
                gaussian_response(widths[axis], &basis.frequencies(axis)).into_iter().map(|h| h as f32).collect()
            })),
            (Self::Table(table), Edge::Mirror) => Response::Real(table.cosine_series(basis)),
            (Self::Table(_), Edge::Wrap) => {
                let (mut wrapped, unitary) = (self.wrapped(basis.grid()), (basis.grid().len() as f32).sqrt());
                vector::map(&mut wrapped, move |value| unitary * value);
                Response::Complex(basis.spectrum_of(wrapped))
            }
        }
    }

    /// On a periodic `grid`, with its centre at sample 0.
    pub(crate) fn wrapped(&self, grid: Grid) -> Vec<f32> {
        let mut wrapped = vec![0.0; grid.len()];
        let mut add = |offset: [isize; 3], value: f32| {
            wrapped[grid.wrapped_index(offset)] += value;
        };
        match self {
            Self::Table(table) => table.points().for_each(|(offset, value)| add(offset, value)),
            Self::Gaussian(_) => self.points().into_iter().for_each(|(offset, value)| add(offset, value as f32)),
        }
        wrapped
    }
}

impl Table {
    fn peak(&self) -> f32 {
        self.values.iter().copied().fold(0.0, f32::max)
    }

    fn points(&self) -> impl Iterator<Item = ([isize; 3], f32)> + '_ {
        self.values.iter().enumerate().map(|(index, &value)| (self.grid.offset(index), value))
    }

    /// Σ value·Π cos(ω·offset), one axis at a time.
    fn cosine_series(&self, basis: &Basis) -> Vec<f32> {
        let mut grid = Grid(self.grid.0.map(|side| side / 2 + 1));
        let mut values = vec![0.0; grid.len()];
        self.points().for_each(|(offset, value)| values[grid.index(offset.map(isize::unsigned_abs))] += value);
        for axis in (0..3).rev() {
            let frequencies = basis.frequencies(axis);
            let stride = grid.stride(axis);
            let taps = grid.0[axis];
            let cosines = |omega: &f64| (0..taps).map(|tap| (omega * tap as f64).cos() as f32).collect::<Vec<_>>();
            let cosines: Vec<Vec<f32>> = frequencies.iter().map(cosines).collect();
            grid.0[axis] = frequencies.len();
            let mut next = vec![0.0; grid.len()];
            for_chunks(&mut next, stride, |line, out| {
                let source = values[line / cosines.len() * taps * stride..].chunks(stride);
                cosines[line % cosines.len()]
                    .iter()
                    .zip(source)
                    .for_each(|(&cosine, tap)| vector::add_scaled_here(out, cosine, tap));
            });
            values = next;
        }
        values
    }
}

/// The transform of a sampled Gaussian at each of `frequencies`.
pub(crate) fn gaussian_response(width: f64, frequencies: &[f64]) -> Vec<f64> {
    let reach = (GAUSSIAN_REACH * width).ceil() as usize;
    let taps: Vec<f64> = (1..=reach).map(|offset| (-0.5 * (offset as f64 / width).powi(2)).exp()).collect();
    let total = 1.0 + 2.0 * taps.iter().sum::<f64>();
    let response = |omega: &f64| {
        // Clenshaw's recurrence sums the cosine series with one cosine.
        let cosine = omega.cos();
        let (first, second) = taps.iter().rev().fold((0.0, 0.0), |(b1, b2), tap| (tap + 2.0 * cosine * b1 - b2, b1));
        let h = (1.0 + 2.0 * (cosine * first - second)) / total;
        if h.abs() < NEGLIGIBLE_RESPONSE { 0.0 } else { h }
    };
    frequencies.iter().map(response).collect()
}
