//! The eigenvalues t of TᵀT.

use multiversion::multiversion;

use crate::array::{Grid, math};
use crate::transform::Basis;

/// Which T.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Roughness {
    /// t = (Σ 4 sin²(ω/2))ʳ, for a real order r.
    Isotropic(f64),
    Whole(Differences),
}

/// Whole differences along each axis, at one or more scales. Order 0 is the identity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Differences {
    pub(crate) order: u32,
    pub(crate) scales: u32,
}

/// How T ties the slices of a volume.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slices {
    /// The axis of the grid that is Z.
    pub(crate) axis: usize,
    /// They lie the inverse root of this many pixels apart.
    pub(crate) weight: f64,
}

impl Slices {
    pub(crate) const ALIKE: Self = Self { axis: 0, weight: 1.0 };
}

impl Differences {
    pub(crate) const GRADIENT: Self = Self { order: 1, scales: 1 };

    /// The width of each scale, and the factor on its stencil.
    pub(super) fn stencils(self) -> impl Iterator<Item = (usize, f64)> {
        (0..self.scales).map(move |scale| {
            let width = 1usize << scale;
            let multiscale = 2f64.powi(1 - self.order as i32) / (self.scales as usize * width) as f64;
            (width, if self.scales == 1 { 1.0 } else { multiscale })
        })
    }

    /// The power of one scale's stencil at the frequency ω, before its factor.
    pub(super) fn power(self, width: usize, omega: f64) -> f64 {
        if omega == 0.0 {
            return 0.0;
        }
        let wide = (width as f64 * omega / 2.0).sin();
        (2.0 * wide).powi(2 * self.order as i32) * (wide / (omega / 2.0).sin()).powi(2)
    }
}

impl Roughness {
    pub(crate) fn order(self) -> f64 {
        match self {
            Self::Isotropic(order) => order,
            Self::Whole(differences) => differences.order.into(),
        }
    }

    /// Whether it is the plain gradient, which both kinds can be.
    pub(crate) fn is_first_order(self) -> bool {
        self == Self::Isotropic(1.0) || self == Self::Whole(Differences::GRADIENT)
    }

    pub(crate) fn weighed_symbol(self, basis: &Basis, slices: Slices) -> Symbol {
        let factor = match self {
            _ if self.order() == 0.0 => 1.0,
            Self::Isotropic(_) => slices.weight,
            Self::Whole(differences) => slices.weight.powi(differences.order as i32),
        };
        self.symbol(basis).weighed_along(slices.axis, factor)
    }

    pub(crate) fn symbol(self, basis: &Basis) -> Symbol {
        match self {
            _ if self.order() == 0.0 => Symbol::identity(basis),
            Self::Isotropic(order) => {
                Symbol { exponent: order as f32, ..Symbol::summed(basis, |omega| (2.0 * (omega / 2.0).sin()).powi(2)) }
            }
            Self::Whole(differences) => Symbol::summed(basis, |omega| {
                differences.stencils().map(|(width, factor)| factor * factor * differences.power(width, omega)).sum()
            }),
        }
    }
}

/// t = (a term for each axis, summed)^exponent. Rows are made as they are needed, which saves an array.
#[derive(Clone)]
pub(crate) struct Symbol {
    grid: Grid,
    terms: [Vec<f32>; 3],
    exponent: f32,
}

impl Symbol {
    pub(super) fn summed(basis: &Basis, term: impl Fn(f64) -> f64) -> Self {
        let terms = [0, 1, 2].map(|axis| basis.frequencies(axis).into_iter().map(|omega| term(omega) as f32).collect());
        Self { grid: basis.spectrum_grid(), terms, exponent: 1.0 }
    }

    pub(crate) fn identity(basis: &Basis) -> Self {
        let mut symbol = Self::summed(basis, |_| 0.0);
        symbol.terms[0].fill(1.0);
        symbol
    }

    /// With this factor on the term of one axis.
    pub(super) fn weighed_along(mut self, axis: usize, factor: f64) -> Self {
        self.terms[axis].iter_mut().for_each(|term| *term *= factor as f32);
        self
    }

    /// out ← factor·t + constant, along one row of the spectrum.
    pub(crate) fn fill_row(&self, row: usize, factor: f32, constant: f32, out: &mut [f32]) {
        let [z, y] = self.grid.row_position(row);
        fill(&self.terms[2], self.terms[0][z] + self.terms[1][y], self.exponent, [factor, constant], out);
    }
}

#[multiversion(targets = "simd")]
fn fill(terms: &[f32], across: f32, exponent: f32, [factor, constant]: [f32; 2], out: &mut [f32]) {
    let sums = out.iter_mut().zip(terms.iter().map(|term| term + across));
    if exponent == 1.0 {
        sums.for_each(|(out, sum)| *out = factor * sum + constant);
    } else {
        let power = |sum: f32| if sum > 0.0 { math::exp2(exponent * math::log2(sum)) } else { 0.0 };
        sums.for_each(|(out, sum)| *out = factor * power(sum) + constant);
    }
}

/// D = weight·TᵀT + identity·I, with a weight for each plane.
#[derive(Clone, Copy)]
pub(crate) struct Damping<'a> {
    pub(crate) symbol: &'a Symbol,
    pub(crate) weights: &'a [f32],
    pub(crate) identity: f32,
}

impl<'a> Damping<'a> {
    pub(crate) fn new(symbol: &'a Symbol, weights: &'a [f32]) -> Self {
        Self { symbol, weights, identity: 0.0 }
    }

    /// The eigenvalues along one row of a spectrum of all the planes.
    pub(crate) fn fill_row(&self, row: usize, out: &mut [f32]) {
        self.symbol.fill_row(row, self.weights[row / self.symbol.grid.rows()], self.identity, out);
    }
}
