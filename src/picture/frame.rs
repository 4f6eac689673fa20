//! One frame or tile on its way through the engine.

use super::setting::{Observed, Setting};
use super::{Picture, PicturePlan};
use crate::array::units::Survey;
use crate::array::{Grid, SampleType, Samples};
use crate::control::Progress;
use crate::engine::{self, Model, Problem};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::findings::View;
use crate::operator::Operator;
use crate::operator::blur::Blur;
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::plan::Part;
use crate::transform::Edge;

/// What the tiles of one frame have in common; nothing if each of them is blank.
pub(crate) struct SharedModel(Option<(Setting, Model)>);

impl PicturePlan<'_> {
    /// Fits to crops of one frame, none of them blank.
    pub(crate) fn fit(&self, sample: Vec<Picture>, progress: &Progress) -> Result<SharedModel> {
        if sample.is_empty() {
            return Ok(SharedModel(None));
        }
        let (setting, observed) = self.settle(sample)?;
        let problems: Vec<Problem<'_>> = observed.into_iter().map(|part| self.problem(part, &setting)).collect();
        let (model, _) = engine::fit(&problems, self.options, progress)?;
        Ok(SharedModel(Some((setting, model))))
    }

    /// Restores a frame with a model of its own, or a tile with the one that it has `shared`.
    pub(crate) fn restore(
        &self,
        picture: Picture,
        shared: Option<&SharedModel>,
        options: &Options,
        progress: &Progress,
    ) -> Result<Part> {
        let grid = picture.grid;
        let is_copy = self.is_denoising() && options.lambda == Some(0.0) && !options.nonneg;
        let original = (is_copy || options.diagnose).then(|| picture.samples.clone());
        let own_setting;
        let (setting, observed) = if let Some(SharedModel(Some((setting, _)))) = shared {
            let surveys = Survey::of_planes(&picture.samples, self.planes());
            (setting, self.observe(picture, &surveys, &setting.units))
        } else {
            let (setting, mut observed) = self.settle(vec![picture])?;
            own_setting = setting;
            (&own_setting, observed.remove(0))
        };
        let data_warnings = observed.warnings();
        let mut part = self.solve(observed, setting, shared, options, progress)?;

        let estimate = &mut part.estimates[0];
        estimate.psf = setting.psf.report.clone();
        estimate.warnings.extend(setting.psf.warnings.iter().cloned());
        if let Some(original) = &original
            && options.diagnose
        {
            estimate.show(views(original, &part.samples, grid, &setting.psf.kernel));
        }
        match original {
            Some(original) if is_copy => part.samples = original,
            _ => estimate.warnings.extend(data_warnings),
        }
        if options.uncertainty && part.standard_errors.is_none() {
            part.standard_errors = Some(Samples::zeros(SampleType::F32, part.samples.len()));
        }
        Ok(part)
    }

    fn solve(
        &self,
        mut observed: Observed,
        setting: &Setting,
        shared: Option<&SharedModel>,
        options: &Options,
        progress: &Progress,
    ) -> Result<Part> {
        let least = if options.nonneg { 0.0 } else { f64::NEG_INFINITY };
        if is_blank(&observed, setting) {
            let is_void = observed.is_void();
            if !is_void {
                observed.planes.fill(0.0);
            }
            let estimate = Estimate { is_void, ..Estimate::untouched(options, setting.boundary) };
            return Ok(Part::frame(setting.units.restore(observed.planes, least), estimate));
        }
        let problem = self.problem(observed, setting);
        let restoration = match shared {
            Some(SharedModel(Some((_, model)))) => engine::restore_with(&problem, model, None, options, progress)?,
            _ => engine::restore(&problem, options, progress)?,
        };
        drop(problem);
        Ok(Part {
            standard_errors: restoration.standard_errors.map(Samples::Single),
            ..Part::frame(setting.units.restore(restoration.image, least), restoration.estimate)
        })
    }
}

/// Whether it is constant, or has no measured sample.
fn is_blank(observed: &Observed, setting: &Setting) -> bool {
    setting.units.scale == 0.0 || observed.is_void()
}

/// The data, the result and the residual. Near the edges the blur takes in what lies outside, so none is shown there.
fn views(before: &Samples, after: &Samples, grid: Grid, kernel: &Kernel) -> [View; 3] {
    let [before, after] = [before, after].map(|samples| samples.iter().map(|value| value as f32).collect::<Vec<_>>());
    let reach = kernel.reach_of(0.99);
    let margins = [0, 1, 2].map(|axis| reach[axis].min(grid.0[axis] / 4));
    let mut residual = Vec::new();
    Blur::new(kernel, grid, Edge::Wrap).forward(&after, &mut residual);
    for (index, (predicted, data)) in residual.iter_mut().zip(&before).enumerate() {
        *predicted = if grid.is_inside(index, margins) { data - *predicted } else { 0.0 };
    }
    [before, after, residual].map(|planes| View::new(&planes, grid, 1.0))
}
