//! A general operator as it acts on coefficients in the basis that diagonalises T, where preconditioning is a product.
//!
//! Coefficients are scaled so that their plain dot product is that of their images.

use super::ForwardModel;
use super::penalty::Symbol;
use crate::array::math;
use crate::array::parallel::{for_chunks, for_spans};
use crate::array::vector::{self, dot};
use crate::transform::Basis;

/// A band that the operator all but misses is taken to have this share of the mean gain, which keeps it stable.
const LEAST_GAIN: f32 = 1e-3;

/// Of t, in each of which the gain is measured.
const OCTAVES_PER_RING: f32 = 1.5;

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

    /// The mean gain of each ring of `noise`, interpolated between the rings as a power of t.
    fn ring_gains(self, noise: &[f32]) -> Vec<f32> {
        let mut places = self.eigenvalues(&self.model.symbol_of_gain());
        vector::map(&mut places, |t| math::log2(t.max(f32::MIN_POSITIVE)) / OCTAVES_PER_RING);
        let (lowest, highest) =
            places.iter().fold((f32::MAX, f32::MIN), |(low, high), &own| (low.min(own), high.max(own)));
        let mut counts = vec![(0.0, 0.0); (highest.floor() - lowest.floor()) as usize + 1];
        for &place in &places {
            let (count, sum) = &mut counts[(place.floor() - lowest.floor()) as usize];
            *count += 1.0;
            *sum += f64::from(place);
        }
        let coefficients = self.coefficients_of(noise);
        let (mut ring, mut data, mut space) = (Vec::new(), Vec::new(), Workspace::default());
        // The middle of each ring that has any coefficient, and the logarithm of its gain.
        let mut knots: Vec<(f32, f32)> = Vec::new();
        for (number, (count, sum)) in counts.into_iter().enumerate().filter(|(_, own)| own.0 > 0.0) {
            let (start, number) = (lowest.floor(), number as f32);
            vector::assign(&mut ring, &coefficients);
            vector::combine(&mut ring, &places, move |value, place| value * f32::from(place.floor() - start == number));
            self.forward(&ring, &mut data, &mut space);
            let gain = (dot(&data, &data) / dot(&ring, &ring).max(f64::MIN_POSITIVE)) as f32;
            knots.push(((sum / count) as f32, gain.max(LEAST_GAIN).log2()));
        }
        for_spans(&mut places, |_, places| {
            for place in places {
                let after = knots.partition_point(|knot| knot.0 < *place);
                let [(from, first), (to, second)] =
                    [after.saturating_sub(1), after.min(knots.len() - 1)].map(|knot| knots[knot]);
                *place = math::exp2(if to > from {
                    first + (second - first) * (*place - from) / (to - from)
                } else {
                    first
                });
            }
        });
        places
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
