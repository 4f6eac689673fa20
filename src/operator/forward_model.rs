//! An operator made ready for the solvers: with a basis for its images, a mean gain of 1, and weights on its data.

use std::sync::Arc;

use super::blur::{self, Blur};
use super::coefficients::{Coefficients, Preconditioner};
use super::diagonal::{Diagonal, Response};
use super::difference::Difference;
use super::kernel::Kernel;
use super::penalty::{Damping, Differences, Roughness, Slices, Symbol};
use super::sampling::FourierSampling;
use super::{DataWeights, Operator, Structure};
use crate::array::Grid;
use crate::array::vector::{self, dot};
use crate::random;
use crate::transform::{Basis, Edge};

/// W·A/‖A‖. Clones share the operator, and what has been measured of it.
#[derive(Clone)]
pub(crate) struct ForwardModel<'a> {
    operator: Arc<dyn Operator + 'a>,
    /// Where TᵀT is diagonal, and AᵀA is or nearly is.
    basis: Arc<Basis>,
    /// Empty for an operator that is diagonal.
    preconditioner: Arc<Preconditioner>,
    /// The root mean square of a general operator's singular values; 1 for the others.
    norm: f64,
    weights: Option<Arc<DataWeights>>,
    slices: Slices,
}

/// Which solver suits a forward model.
pub(crate) enum Form<'a> {
    Diagonal(&'a Diagonal),
    /// Diagonal but for the weights.
    Masked(&'a Diagonal, &'a DataWeights),
    General(Coefficients<'a>),
}

impl<'a> ForwardModel<'a> {
    /// `edge` is that of T for a real image, unless the operator has a basis of its own.
    pub(crate) fn new(operator: impl Operator + 'a, edge: Edge) -> Self {
        let basis = match operator.structure() {
            Structure::Convolution(_, diagonal) | Structure::Sampling(diagonal) => diagonal.shared_basis(),
            Structure::General if operator.is_complex() => Arc::new(Basis::complex(operator.grid())),
            Structure::General => Arc::new(Basis::new(operator.grid(), edge)),
        };
        let mut model = Self {
            operator: Arc::new(operator),
            basis,
            preconditioner: Arc::default(),
            norm: 1.0,
            weights: None,
            slices: Slices::ALIKE,
        };
        if matches!(model.structure(), Structure::General) {
            model.measure_gains();
        }
        model
    }

    pub(crate) fn convolution(kernel: &Kernel, grid: Grid, edge: Edge) -> Self {
        Self::new(Blur::new(kernel, grid, edge), edge)
    }

    fn measure_gains(&mut self) {
        let noise = random::signs(self.image_len(), 0);
        let mut data = Vec::new();
        self.operator.forward(&noise, &mut data);
        let norm = (dot(&data, &data) / noise.len() as f64).sqrt();
        if norm > 0.0 {
            self.norm = norm;
        }
        let mut known = self.operator.gains();
        if let Some(gains) = &mut known {
            let factor = self.norm.powi(-2);
            vector::map(gains, move |gain| (f64::from(gain) * factor) as f32);
        }
        self.preconditioner = Arc::new(Preconditioner::new(self, known, &noise));
    }

    pub(crate) fn with_weights(&self, weights: Option<DataWeights>) -> Self {
        Self { weights: weights.map(Arc::new), ..self.clone() }
    }

    pub(crate) fn with_slices(self, slices: Slices) -> Self {
        Self { slices, ..self }
    }

    pub(crate) fn slices(&self) -> Slices {
        self.slices
    }

    /// The eigenvalues of TᵀT on its images.
    pub(crate) fn symbol(&self, roughness: Roughness) -> Symbol {
        roughness.weighed_symbol(&self.basis, self.slices)
    }

    /// A symbol that its gain is nearly a function of.
    pub(super) fn symbol_of_gain(&self) -> Symbol {
        let slices = self.operator.even_axis().map_or(Slices::ALIKE, |axis| Slices { axis, weight: 0.0 });
        Roughness::Isotropic(1.0).weighed_symbol(&self.basis, slices)
    }

    pub(crate) fn difference(&self, differences: Differences) -> Difference {
        Difference::new(&self.basis, differences, self.slices)
    }

    /// The operator that is diagonal in its basis, and has these `gains`.
    pub(crate) fn diagonal_like(&self, gains: &[f32]) -> Diagonal {
        Diagonal::new(self.basis.clone(), Response::Real(gains.iter().map(|gain| gain.sqrt()).collect()))
    }

    /// Two models that share out the `len` data at random, the second taking about this `share` of them.
    pub(crate) fn split(&self, len: usize, share: f64, seed: u64) -> [Self; 2] {
        if let Structure::Sampling(diagonal) = self.structure() {
            let parts = FourierSampling::split(diagonal, share, seed);
            return parts.map(|part| Self { operator: Arc::new(part), ..self.clone() });
        }
        let draws = random::chances(len, share, seed);
        [false, true].map(|is_second| self.only(draws.iter().map(|&draw| draw == is_second)))
    }

    /// With only those of its data for which `is_kept` is true.
    pub(crate) fn only(&self, is_kept: impl Iterator<Item = bool>) -> Self {
        let mut factors: Vec<f32> = is_kept.map(f32::from).collect();
        if let Some(weights) = &self.weights {
            weights.apply(&mut factors);
        }
        let at_least = self.weights().and_then(|weights| weights.at_least.clone());
        self.with_weights(Some(DataWeights { factors, at_least }))
    }

    pub(crate) fn structure(&self) -> Structure<'_> {
        self.operator.structure()
    }

    pub(crate) fn form(&self) -> Form<'_> {
        match (self.structure(), self.weights()) {
            (Structure::Convolution(_, diagonal) | Structure::Sampling(diagonal), None) => Form::Diagonal(diagonal),
            (Structure::Convolution(_, diagonal) | Structure::Sampling(diagonal), Some(weights)) => {
                Form::Masked(diagonal, weights)
            }
            (Structure::General, _) => Form::General(Coefficients::new(self, &self.preconditioner)),
        }
    }

    /// The PSF of a convolution.
    pub(crate) fn kernel(&self) -> Option<&Kernel> {
        match self.structure() {
            Structure::Convolution(kernel, _) => Some(kernel),
            _ => None,
        }
    }

    /// Whether the data are the image itself, as in denoising.
    pub(crate) fn is_identity(&self) -> bool {
        self.kernel().is_some_and(Kernel::is_identity)
    }

    /// Of a convolution that blurs: |h|² on a grid of frequencies from 0 to π.
    pub(crate) fn folded_gains(&self, frequencies: Grid) -> Option<Vec<f64>> {
        let kernel = self.kernel().filter(|kernel| !kernel.is_identity())?;
        Some(blur::folded_gains(kernel, frequencies))
    }

    pub(crate) fn basis(&self) -> &Basis {
        &self.basis
    }

    pub(crate) fn grid(&self) -> Grid {
        self.basis.grid()
    }

    /// The real numbers in one image, real or complex.
    pub(crate) fn image_len(&self) -> usize {
        self.grid().len() * self.basis.planes_per_spectrum()
    }

    pub(crate) fn norm(&self) -> f64 {
        self.norm
    }

    pub(crate) fn weights(&self) -> Option<&DataWeights> {
        self.weights.as_deref()
    }

    /// data ← W·A·image/‖A‖.
    pub(crate) fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        self.operator.forward(image, data);
        self.divide(data);
        if let Some(weights) = &self.weights {
            weights.apply(data);
        }
    }

    /// The transpose of [`Self::forward`]. `scratch` is working space.
    pub(crate) fn adjoint(&self, data: &[f32], image: &mut Vec<f32>, scratch: &mut Vec<f32>) {
        if let Some(weights) = &self.weights {
            vector::assign(scratch, data);
            weights.apply(scratch);
            self.operator.adjoint(scratch, image);
        } else {
            self.operator.adjoint(data, image);
        }
        self.divide(image);
    }

    /// [`Self::forward`] and then [`Self::adjoint`]. `image` is used up.
    pub(crate) fn normal(&self, image: &mut [f32], out: &mut Vec<f32>, scratch: &mut Vec<f32>) {
        // Once before and once after, as the square of the norm may be beyond single precision.
        self.divide(image);
        if let Some(weights) = &self.weights {
            self.operator.forward(image, scratch);
            weights.combine(scratch, |value, factor| value * factor * factor);
            self.operator.adjoint(scratch, out);
        } else {
            self.operator.normal(image, out, scratch);
        }
        self.divide(out);
    }

    pub(super) fn has_exact_normal(&self) -> bool {
        self.operator.has_exact_normal()
    }

    fn divide(&self, values: &mut [f32]) {
        if self.norm != 1.0 {
            let factor = self.norm.recip();
            vector::map(values, move |value| (f64::from(value) * factor) as f32);
        }
    }

    /// Projects data onto the part of them that is measured.
    pub(crate) fn keep_measured(&self, data: &mut Vec<f32>) {
        if let Structure::Sampling(diagonal) = self.structure() {
            let identity = Symbol::identity(self.basis());
            diagonal.filter(data, &mut Vec::new(), &Damping::new(&identity, &[0.0]), |gain, _| f32::from(gain > 0.0));
        }
        if let Some(weights) = &self.weights {
            weights.combine(data, |value, factor| if factor > 0.0 { value } else { 0.0 });
        }
    }

    /// The mean of rule(|h|², D) over the first plane's coefficients. A general operator's gains stand in for |h|².
    pub(crate) fn mean_of(&self, damping: &Damping<'_>, rule: impl Fn(f32, f32) -> f32) -> f64 {
        /// A part of the rows of a large grid stand for all.
        const ENOUGH_ROWS: usize = 256;
        let grid = self.basis.spectrum_grid();
        let mut gains = vec![0.0; grid.width()];
        let mut damped = vec![0.0; grid.width()];
        let (mut sum, mut count) = (0.0, 0);
        for row in (0..grid.rows()).step_by((grid.rows() / ENOUGH_ROWS) | 1) {
            match self.form() {
                Form::Diagonal(diagonal) | Form::Masked(diagonal, _) => diagonal.fill_gain(row, &mut gains),
                Form::General(general) => gains.copy_from_slice(&general.gains()[row * grid.width()..][..grid.width()]),
            }
            damping.fill_row(row, &mut damped);
            sum += gains.iter().zip(&damped).map(|(&gain, &damped)| f64::from(rule(gain, damped))).sum::<f64>();
            count += grid.width();
        }
        sum / count as f64
    }

    /// The share of the frequencies that pass with less than this gain.
    pub(crate) fn share_below(&self, gain: f32) -> f64 {
        let identity = Symbol::identity(self.basis());
        self.mean_of(&Damping::new(&identity, &[gain]), |gain, least| f32::from(gain < least))
    }
}
