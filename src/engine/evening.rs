//! The noise of one plane by itself, for those who compare or mix planes before they are restored.

use std::sync::Arc;

use super::fit::{request, sought_noise};
use super::whitening::{Whitening, brightness};
use super::{Layout, Problem, noise_level};
use crate::array::units::{Survey, Units};
use crate::array::{Grid, Samples, vector};
use crate::evidence::Request;
use crate::operator::ForwardModel;
use crate::operator::canvas::{Boundary, Canvas};
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::transform::Edge;

/// No sample is taken to have less than this share of the typical variance.
const LEAST_VARIANCE: f32 = 0.05;

pub(crate) struct Evening {
    problem: Problem<'static>,
    whitening: Whitening,
    /// The typical standard deviation, at unit scale.
    pub(crate) sigma: f64,
    /// How many times stronger the noise is at low frequencies than white noise of that deviation.
    pub(crate) blotchiness: f64,
}

impl Evening {
    /// `None` if the plane shows no noise.
    pub(crate) fn of(samples: Samples, grid: Grid, options: &Options) -> Option<Self> {
        let survey = Survey::of(&samples, 0..grid.len());
        let units = Some(Units::centred(&[survey], samples.is_double())).filter(|units| units.scale > 0.0)?;
        let operator = ForwardModel::convolution(&Kernel::IDENTITY, grid, Edge::Mirror);
        let problem = Problem {
            layout: Layout::Picture(Canvas::new(grid, &Kernel::IDENTITY, Boundary::Reflect, false)),
            ..Problem::new(operator, units.reduce(samples), grid.len() - survey.count, units)
        };
        let request = Request { is_quadratic: false, weight: None, ..request(&problem, options) };
        let sample = std::slice::from_ref(&problem);
        let whitening = Whitening::find(sample, sought_noise(&problem, &request, options), &request, false);
        let (sigma, level) = match &whitening.spectrum {
            Some(spectrum) => (spectrum.sigma(), spectrum.level()),
            None => {
                let known = request.sigma.or_else(|| whitening.law()?.sigma(0));
                let sigma = known.or_else(|| noise_level::of_pictures(sample, &[problem.planes()]))?;
                (sigma, sigma)
            }
        };
        (sigma > 0.0).then(|| Self { problem, whitening, sigma, blotchiness: (level / sigma).max(1.0) })
    }

    pub(crate) fn units(&self) -> &Units {
        &self.problem.units
    }

    /// The plane at unit scale.
    pub(crate) fn values(&self) -> &Arc<Vec<f32>> {
        &self.problem.data
    }

    pub(crate) fn has_law(&self) -> bool {
        self.whitening.law.is_some()
    }

    pub(crate) fn follows_brightness(&self) -> bool {
        self.whitening.law().is_some_and(|law| law.follows_brightness())
    }

    /// The standard deviation of each sample, at unit scale.
    pub(crate) fn levels(&self) -> Vec<f32> {
        let sigma = self.sigma as f32;
        let Some(law) = self.whitening.law() else { return vec![sigma; self.problem.data.len()] };
        let mut levels = law.relative_variances(self.problem.planes(), &|| brightness(&self.problem));
        vector::map(&mut levels, move |variance| sigma * variance.max(LEAST_VARIANCE).sqrt());
        levels
    }

    /// Gives the plane's values the typical noise throughout.
    pub(crate) fn stabilise(&self, values: &mut [f32]) {
        if let Some(law) = self.whitening.law() {
            law.stabilise(values, self.problem.planes().grid);
        }
    }

    pub(crate) fn unstabilise(&self, values: &mut [f32]) {
        if let Some(law) = self.whitening.law() {
            law.unstabilise(values, self.problem.planes());
        }
    }

    /// Says in `estimate` that the data had this noise.
    pub(crate) fn describe(&self, estimate: &mut crate::estimate::Estimate) {
        estimate.sigma = self.sigma * self.units().scale;
        self.whitening.describe(self.units(), estimate);
    }
}
