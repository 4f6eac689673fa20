//! Cartesian samples of an image's Fourier transform. Its data are the zero-filled image.

use super::diagonal::{Diagonal, Response, Way};
use super::{Operator, Structure};
use crate::array::Grid;
use crate::random;
use crate::transform::{Basis, Edge};

pub(crate) struct FourierSampling {
    pub(crate) diagonal: Diagonal,
}

impl FourierSampling {
    /// Of a complex image. `measured` are places in its spectrum, with the zero frequency in the corner.
    pub(crate) fn complex(grid: Grid, measured: &[usize]) -> Self {
        let mut response = vec![0.0; 2 * grid.len()];
        for &place in measured {
            response[2 * place..][..2].fill(1.0);
        }
        Self { diagonal: Diagonal::new(Basis::complex(grid), Response::Real(response)) }
    }

    /// Of a real image. Opposite samples measure one coefficient, so a lone one has half the gain.
    pub(crate) fn real(grid: Grid, measured: &[usize]) -> Self {
        let mut gains = vec![0.0f32; grid.len()];
        for &place in measured {
            gains[place] += 0.5;
            gains[grid.opposite(place)] += 0.5;
        }
        let basis = Basis::new(grid, Edge::Wrap);
        let half = basis.spectrum_grid();
        let eigenvalue = |index: usize| {
            let [z, y, x] = half.position(index);
            gains[grid.index([z, y, x / 2])].sqrt()
        };
        let response = Response::Real((0..half.len()).map(eigenvalue).collect());
        Self { diagonal: Diagonal::new(basis, response) }
    }

    /// Two that share out the samples of `whole` at random, the second taking about this `share` of them.
    pub(super) fn split(whole: &Diagonal, share: f64, seed: u64) -> [Self; 2] {
        let grid = whole.basis().spectrum_grid();
        let draws = random::chances(grid.len() / 2, share, seed);
        let multiplicities = whole.basis().multiplicities();
        [false, true].map(|is_second| {
            let mut response = vec![1.0; grid.len()];
            whole.apply(Way::Forward, &mut response);
            for (index, h) in response.iter_mut().enumerate() {
                // A coefficient whose mirror image is stored too could not leave without it.
                let can_leave = multiplicities[index % grid.width()].0 == 1.0;
                *h *= f32::from((can_leave && draws[index / 2]) == is_second);
            }
            Self { diagonal: Diagonal::new(whole.shared_basis(), Response::Real(response)) }
        })
    }
}

impl Operator for FourierSampling {
    fn grid(&self) -> Grid {
        self.diagonal.basis().grid()
    }

    fn is_complex(&self) -> bool {
        self.diagonal.basis().planes_per_spectrum() == 2
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        self.diagonal.convolve(Way::Forward, image, data);
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        self.diagonal.convolve(Way::Adjoint, data, image);
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Sampling(&self.diagonal)
    }
}
