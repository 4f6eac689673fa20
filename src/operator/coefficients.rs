//! A general operator as it acts on coefficients in the basis that diagonalises T, where preconditioning is a product.
//!
//! Coefficients are scaled so that their plain dot product is that of their images.

use std::collections::BTreeSet;

use super::ForwardModel;
use super::penalty::Symbol;
use crate::array::parallel::for_chunks;
use crate::array::vector::{self, dot};
use crate::transform::Basis;

/// A band that the operator all but misses is taken to have this share of the mean gain, which keeps it stable.
const LEAST_GAIN: f32 = 1e-3;

#[derive(Default)]
pub(super) struct Preconditioner {
    /// About the diagonal of AᵀA.
    gains: Vec<f32>,
    /// The factor on each number of a row of coefficients, unless all are 1.
    isometry: Option<Vec<f32>>,
}

impl Preconditioner {
    /// Gains that are not `known` are measured on the image `noise`.
    pub(super) fn new(model: &ForwardModel<'_>, known: Option<Vec<f32>>, noise: &[f32]) -> Self {
        let factors: Vec<f32> = model.basis().multiplicities().iter().map(|(_, factor)| factor.sqrt()).collect();
        let isometry = factors.iter().any(|&factor| factor != 1.0).then_some(factors);
        let without_gains = Self { gains: Vec::new(), isometry };
        let mut gains = known.unwrap_or_else(|| Coefficients::new(model, &without_gains).ring_gains(noise));
        vector::map(&mut gains, |gain| gain.max(LEAST_GAIN));
        Self { gains, ..without_gains }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Coefficients<'a> {
    pub(crate) model: &'a ForwardModel<'a>,
    preconditioner: &'a Preconditioner,
}

/// Working space, so that applying the operator allocates nothing.
#[derive(Default)]
pub(crate) struct Workspace {
    images: [Vec<f32>; 2],
    spectrum: Vec<f32>,
    data: Vec<f32>,
}

impl<'a> Coefficients<'a> {
    pub(super) fn new(model: &'a ForwardModel<'a>, preconditioner: &'a Preconditioner) -> Self {
        Self { model, preconditioner }
    }

    /// The mean gain in each octave of t, from that ring of `noise`.
    fn ring_gains(self, noise: &[f32]) -> Vec<f32> {
        let eigenvalues = self.eigenvalues(&self.model.symbol_of_gain());
        let octaves: Vec<i32> = eigenvalues.iter().map(|t| t.log2().round() as i32).collect();
        let coefficients = self.coefficients_of(noise);
        let mut gains = vec![0.0; octaves.len()];
        let mut data = Vec::new();
        let mut space = Workspace::default();
        for octave in octaves.iter().collect::<BTreeSet<_>>() {
            let ring: Vec<f32> =
                coefficients.iter().zip(&octaves).map(|(value, own)| value * f32::from(own == octave)).collect();
            self.forward(&ring, &mut data, &mut space);
            let gain = (dot(&data, &data) / dot(&ring, &ring).max(f64::MIN_POSITIVE)) as f32;
            for (out, own) in gains.iter_mut().zip(&octaves) {
                if own == octave {
                    *out = gain;
                }
            }
        }
        gains
    }

    pub(crate) fn basis(self) -> &'a Basis {
        self.model.basis()
    }

    pub(crate) fn gains(self) -> &'a [f32] {
        &self.preconditioner.gains
    }

    /// t for each coefficient.
    pub(crate) fn eigenvalues(self, symbol: &Symbol) -> Vec<f32> {
        let grid = self.basis().spectrum_grid();
        let mut values = vec![0.0; grid.len()];
        for_chunks(&mut values, grid.width(), |row, out| symbol.fill_row(row, 1.0, 0.0, out));
        values
    }

    /// data ← A·(the image of `coefficients`).
    pub(crate) fn forward(self, coefficients: &[f32], data: &mut Vec<f32>, space: &mut Workspace) {
        self.to_image(coefficients, &mut space.images[0], &mut space.spectrum);
        self.model.forward(&space.images[0], data);
    }

    /// coefficients ← those of Aᵀ·data.
    pub(crate) fn adjoint(self, data: &[f32], coefficients: &mut Vec<f32>, space: &mut Workspace) {
        self.model.adjoint(data, &mut space.images[0], &mut space.data);
        self.to_coefficients(&mut space.images[0], coefficients);
    }

    /// out ← AᵀA on coefficients.
    pub(crate) fn normal(self, coefficients: &[f32], out: &mut Vec<f32>, space: &mut Workspace) {
        let [image, product] = &mut space.images;
        self.to_image(coefficients, image, &mut space.spectrum);
        self.model.normal(image, product, &mut space.data);
        self.to_coefficients(product, out);
    }

    /// As [`Self::normal`], and to rounding the same as [`Self::forward`] and then [`Self::adjoint`].
    pub(crate) fn exact_normal(self, coefficients: &[f32], out: &mut Vec<f32>, space: &mut Workspace) {
        if self.model.has_exact_normal() {
            return self.normal(coefficients, out, space);
        }
        let mut data = Vec::new();
        self.forward(coefficients, &mut data, space);
        self.adjoint(&data, out, space);
    }

    /// Replaces an image by its coefficients.
    pub(crate) fn analyse(self, values: &mut Vec<f32>, space: &mut Workspace) {
        self.to_coefficients(values, &mut space.images[0]);
        std::mem::swap(values, &mut space.images[0]);
    }

    pub(crate) fn synthesise(self, coefficients: &[f32], image: &mut Vec<f32>, space: &mut Workspace) {
        self.to_image(coefficients, image, &mut space.spectrum);
    }

    /// Aᵀ·data with the gains divided out: filtered back-projection, for any operator.
    pub(crate) fn back_projection(self, data: &[f32]) -> Vec<f32> {
        let mut coefficients = Vec::new();
        self.adjoint(data, &mut coefficients, &mut Workspace::default());
        vector::combine(&mut coefficients, self.gains(), |value, gain| value / gain.max(1.0));
        self.image_of(&coefficients)
    }

    pub(crate) fn image_of(self, coefficients: &[f32]) -> Vec<f32> {
        let mut image = Vec::new();
        self.to_image(coefficients, &mut image, &mut Vec::new());
        image
    }

    pub(crate) fn coefficients_of(self, image: &[f32]) -> Vec<f32> {
        let mut coefficients = Vec::new();
        self.to_coefficients(&mut image.to_vec(), &mut coefficients);
        coefficients
    }

    /// `image` is used up.
    fn to_coefficients(self, image: &mut Vec<f32>, coefficients: &mut Vec<f32>) {
        self.basis().forward(image, coefficients);
        self.rescale(coefficients, |value, factor| value * factor);
    }

    fn to_image(self, coefficients: &[f32], image: &mut Vec<f32>, spectrum: &mut Vec<f32>) {
        // A transform that works in place then needs no second array.
        std::mem::swap(image, spectrum);
        vector::assign(spectrum, coefficients);
        self.rescale(spectrum, |value, factor| value / factor);
        self.basis().inverse(spectrum, image);
    }

    fn rescale(self, coefficients: &mut [f32], rule: impl Fn(f32, f32) -> f32 + Sync) {
        let Some(factors) = &self.preconditioner.isometry else { return };
        for_chunks(coefficients, factors.len(), |_, row| {
            for (value, &factor) in row.iter_mut().zip(factors) {
                *value = rule(*value, factor);
            }
        });
    }
}
