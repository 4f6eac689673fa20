//! Operators that no transform diagonalises.

use super::penalty::{Roughness, Symbol};
use crate::array::parallel::for_chunks;
use crate::array::vector::{self, dot};
use crate::random;
use crate::transform::Basis;

/// A linear map from images to data, for [`solve`](crate::solve). Arrays are flat, with the last axis fastest.
pub trait LinearOperator: Sync + Send {
    /// The number of data.
    fn data_len(&self) -> usize;

    /// Overwrites `data` with A·`image`.
    fn forward(&self, image: &[f32], data: &mut [f32]);

    /// Overwrites `image` with Aᵀ·`data`. It must be the exact transpose of [`Self::forward`].
    fn adjoint(&self, data: &[f32], image: &mut [f32]);
}

/// Bands of frequency to an octave of t, in which the gain of an operator is measured.
const BANDS_PER_OCTAVE: f32 = 1.0;
/// A band that the operator all but misses is taken to have this share of the mean gain, which keeps it stable.
const LEAST_GAIN: f32 = 1e-3;

/// A [`LinearOperator`] scaled to a mean gain of 1, acting on coefficients in the basis that diagonalises T.
/// Coefficients are scaled so that their plain dot product is that of their images.
pub(crate) struct General<'a> {
    linear: &'a dyn LinearOperator,
    basis: Basis,
    /// Real numbers in an image.
    len: usize,
    /// About the diagonal of AᵀA, as a preconditioner.
    gains: Vec<f32>,
    /// The root mean square of the operator's singular values, which it is divided by.
    pub(crate) norm: f64,
    /// The factor on each number of a row of coefficients, unless all are 1.
    isometry: Option<Vec<f32>>,
}

/// Working space, so that applying the operator allocates nothing.
#[derive(Default)]
pub(crate) struct Workspace {
    image: Vec<f32>,
    spectrum: Vec<f32>,
}

impl<'a> General<'a> {
    /// `gains` is about the diagonal of AᵀA in `basis`; if not given, it is measured.
    pub(crate) fn new(linear: &'a dyn LinearOperator, basis: Basis, gains: Option<Vec<f32>>) -> Self {
        let factors: Vec<f32> = basis.multiplicities().iter().map(|(_, factor)| factor.sqrt()).collect();
        let isometry = factors.iter().any(|&factor| factor != 1.0).then_some(factors);
        let len = basis.grid().len() * basis.planes_per_spectrum();
        let mut general = Self { linear, basis, len, gains: Vec::new(), norm: 1.0, isometry };
        let (image, mut data) = (random::signs(len, 0), Vec::new());
        general.project(&image, &mut data);
        general.norm = Some((dot(&data, &data) / len as f64).sqrt()).filter(|&norm| norm > 0.0).unwrap_or(1.0);
        general.gains = match gains {
            Some(gains) => gains.iter().map(|&gain| (f64::from(gain) / general.norm.powi(2)) as f32).collect(),
            None => general.measure_gains(&image),
        };
        vector::map(&mut general.gains, |gain| gain.max(LEAST_GAIN));
        general
    }

    /// The mean gain in each ring of frequencies, from that ring of `noise`.
    fn measure_gains(&self, noise: &[f32]) -> Vec<f32> {
        let mut space = Workspace::default();
        let bands: Vec<i32> = (self.eigenvalues(&Roughness::Isotropic(1.0).symbol(&self.basis)).iter())
            .map(|t| (BANDS_PER_OCTAVE * t.log2()).round() as i32)
            .collect();
        let (mut coefficients, mut gains, mut data) = (Vec::new(), vec![0.0; bands.len()], Vec::new());
        self.analyse(noise, &mut coefficients, &mut space);
        for band in bands.iter().collect::<std::collections::BTreeSet<_>>() {
            let ring: Vec<f32> =
                coefficients.iter().zip(&bands).map(|(value, own)| value * f32::from(own == band)).collect();
            self.measure(&ring, &mut data, &mut space);
            let gain = (dot(&data, &data) / dot(&ring, &ring).max(f64::MIN_POSITIVE)) as f32;
            gains.iter_mut().zip(&bands).filter(|(_, own)| *own == band).for_each(|(own, _)| *own = gain);
        }
        gains
    }

    pub(crate) fn basis(&self) -> &Basis {
        &self.basis
    }

    pub(crate) fn image_len(&self) -> usize {
        self.len
    }

    pub(crate) fn gains(&self) -> &[f32] {
        &self.gains
    }

    /// t for each coefficient.
    pub(crate) fn eigenvalues(&self, symbol: &Symbol) -> Vec<f32> {
        let grid = self.basis.spectrum_grid();
        let mut values = vec![0.0; grid.len()];
        for_chunks(&mut values, grid.width(), |row, out| symbol.fill_row(row, 1.0, 0.0, out));
        values
    }

    /// data ← A·image.
    pub(crate) fn project(&self, image: &[f32], data: &mut Vec<f32>) {
        vector::fit(data, self.linear.data_len());
        self.linear.forward(image, data);
        let factor = self.norm.recip();
        vector::map(data, move |value| (f64::from(value) * factor) as f32);
    }

    /// data ← A·(the image of `coefficients`).
    pub(crate) fn measure(&self, coefficients: &[f32], data: &mut Vec<f32>, space: &mut Workspace) {
        let mut image = std::mem::take(&mut space.image);
        self.synthesise(coefficients, &mut image, space);
        self.project(&image, data);
        space.image = image;
    }

    /// coefficients ← those of Aᵀ·data.
    pub(crate) fn pull_back(&self, data: &[f32], coefficients: &mut Vec<f32>, space: &mut Workspace) {
        vector::fit(&mut space.image, self.len);
        self.linear.adjoint(data, &mut space.image);
        let factor = self.norm.recip();
        vector::map(&mut space.image, move |value| (f64::from(value) * factor) as f32);
        self.basis.forward(&mut space.image, coefficients);
        self.rescale(coefficients, |value, factor| value * factor);
    }

    pub(crate) fn analyse(&self, image: &[f32], coefficients: &mut Vec<f32>, space: &mut Workspace) {
        vector::assign(&mut space.image, image);
        self.basis.forward(&mut space.image, coefficients);
        self.rescale(coefficients, |value, factor| value * factor);
    }

    pub(crate) fn synthesise(&self, coefficients: &[f32], image: &mut Vec<f32>, space: &mut Workspace) {
        vector::assign(&mut space.spectrum, coefficients);
        self.rescale(&mut space.spectrum, |value, factor| value / factor);
        self.basis.inverse(&mut space.spectrum, image);
    }

    /// Aᵀ·data with the gains divided out: filtered back-projection, for any operator.
    pub(crate) fn rough_inverse(&self, data: &[f32]) -> Vec<f32> {
        let mut coefficients = Vec::new();
        self.pull_back(data, &mut coefficients, &mut Workspace::default());
        vector::combine(&mut coefficients, &self.gains, |value, gain| value / gain.max(1.0));
        self.image_of(&coefficients)
    }

    pub(crate) fn image_of(&self, coefficients: &[f32]) -> Vec<f32> {
        let mut image = Vec::new();
        self.synthesise(coefficients, &mut image, &mut Workspace::default());
        image
    }

    pub(crate) fn coefficients_of(&self, image: &[f32]) -> Vec<f32> {
        let mut coefficients = Vec::new();
        self.analyse(image, &mut coefficients, &mut Workspace::default());
        coefficients
    }

    fn rescale(&self, coefficients: &mut [f32], rule: impl Fn(f32, f32) -> f32 + Sync) {
        if let Some(factors) = &self.isometry {
            for_chunks(coefficients, factors.len(), |_, row| {
                row.iter_mut().zip(factors).for_each(|(value, &factor)| *value = rule(*value, factor));
            });
        }
    }
}
