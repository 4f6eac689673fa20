//! Orthonormal transforms in one to three dimensions: planned once, threaded, and free of allocation.

pub(crate) mod butterflies;
mod cosine;
mod fourier;
mod in_lanes;
pub(crate) mod lanes;
pub(crate) mod oversampled;
pub(crate) mod padded;
mod panel;
mod rows;
pub(crate) mod size;
#[cfg(test)]
mod tests;
pub(crate) mod transport;

use std::f64::consts::PI;

use crate::array::{Grid, vector};
use cosine::Cosine;
pub(crate) use cosine::CosineRows;
use fourier::{ComplexFourier, RealFourier};
pub(crate) use rows::RealRows;

/// What lies beyond the edges of a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edge {
    Mirror,
    Wrap,
}

/// A basis in which convolutions are diagonal.
///
/// A spectrum is a flat array of rows, one for each plane, Z and Y. A complex coefficient takes two neighbouring
/// numbers, so that a real multiplier is applied in the same way in every basis.
pub(crate) struct Basis {
    grid: Grid,
    kind: Kind,
}

enum Kind {
    Cosine(Cosine),
    RealFourier(RealFourier),
    ComplexFourier(ComplexFourier),
}

impl Basis {
    /// The DCT-II for mirrored edges; the real Fourier transform for wrapped ones.
    pub(crate) fn new(grid: Grid, edge: Edge) -> Self {
        let kind = match edge {
            Edge::Mirror => Kind::Cosine(Cosine::new(grid)),
            Edge::Wrap => Kind::RealFourier(RealFourier::new(grid)),
        };
        Self { grid, kind }
    }

    /// The Fourier transform of a complex image, whose real and imaginary parts are two planes.
    pub(crate) fn complex(grid: Grid) -> Self {
        Self { grid, kind: Kind::ComplexFourier(ComplexFourier::new(grid)) }
    }

    /// How many planes of an image make one plane of its spectrum.
    pub(crate) fn planes_per_spectrum(&self) -> usize {
        if matches!(self.kind, Kind::ComplexFourier(_)) { 2 } else { 1 }
    }

    pub(crate) fn grid(&self) -> Grid {
        self.grid
    }

    pub(crate) fn edge(&self) -> Edge {
        if matches!(self.kind, Kind::Cosine(_)) { Edge::Mirror } else { Edge::Wrap }
    }

    /// The shape of one plane's spectrum, in real numbers.
    pub(crate) fn spectrum_grid(&self) -> Grid {
        let [depth, height, width] = self.grid.0;
        match self.kind {
            Kind::Cosine(_) => self.grid,
            Kind::RealFourier(_) => Grid([depth, height, 2 * (width / 2 + 1)]),
            Kind::ComplexFourier(_) => Grid([depth, height, 2 * width]),
        }
    }

    /// The angular frequency, from −π to π, at each place along one axis of the spectrum.
    pub(crate) fn frequencies(&self, axis: usize) -> Vec<f64> {
        let side = self.grid.0[axis];
        let frequency = |place: usize| match self.kind {
            Kind::Cosine(_) => PI * place as f64 / side as f64,
            _ => {
                let index = if axis == 2 { place / 2 } else { place };
                2.0 * PI * (index as f64 - if 2 * index > side { side as f64 } else { 0.0 }) / side as f64
            }
        };
        (0..self.spectrum_grid().0[axis]).map(frequency).collect()
    }

    /// For each number in a row of the spectrum: the degrees of freedom it stands for, and the factor that makes its
    /// square their energy. They differ from 1 where half of a symmetric spectrum is left out.
    pub(crate) fn multiplicities(&self) -> Vec<(f32, f32)> {
        let multiplicity = |place: usize| match self.kind {
            Kind::RealFourier(_) if (place / 2 * 2).is_multiple_of(self.grid.width()) => (0.5, 1.0),
            Kind::RealFourier(_) => (1.0, 2.0),
            _ => (1.0, 1.0),
        };
        (0..self.spectrum_grid().width()).map(multiplicity).collect()
    }

    /// Transforms every plane of `image`, which is used up. Calls that alternate with [`Self::inverse`] on the same
    /// two buffers allocate only the first time.
    pub(crate) fn forward(&self, image: &mut Vec<f32>, spectrum: &mut Vec<f32>) {
        match &self.kind {
            Kind::Cosine(cosine) => {
                cosine.forward(image);
                std::mem::swap(image, spectrum);
            }
            Kind::RealFourier(fourier) => fourier.forward(image, spectrum),
            Kind::ComplexFourier(fourier) => fourier.forward(image, spectrum),
        }
    }

    /// The same for an `image` that is kept.
    pub(crate) fn forward_from(&self, image: &[f32], spectrum: &mut Vec<f32>) {
        match &self.kind {
            Kind::Cosine(cosine) => {
                vector::assign(spectrum, image);
                cosine.forward(spectrum);
            }
            Kind::RealFourier(fourier) => fourier.forward(image, spectrum),
            Kind::ComplexFourier(fourier) => fourier.forward(&mut vector::copy(image), spectrum),
        }
    }

    /// The inverse of [`Self::forward`]; `spectrum` is used up.
    pub(crate) fn inverse(&self, spectrum: &mut Vec<f32>, image: &mut Vec<f32>) {
        match &self.kind {
            Kind::Cosine(cosine) => {
                cosine.inverse(spectrum);
                std::mem::swap(image, spectrum);
            }
            Kind::RealFourier(fourier) => fourier.inverse(spectrum, image),
            Kind::ComplexFourier(fourier) => fourier.inverse(spectrum, image),
        }
    }

    pub(crate) fn spectrum_of(&self, mut image: Vec<f32>) -> Vec<f32> {
        let mut spectrum = Vec::new();
        self.forward(&mut image, &mut spectrum);
        spectrum
    }

    pub(crate) fn image_of(&self, mut spectrum: Vec<f32>) -> Vec<f32> {
        let mut image = Vec::new();
        self.inverse(&mut spectrum, &mut image);
        image
    }
}
