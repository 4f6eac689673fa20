//! One frame or tile on its way through the engine.

use super::empty::Empty;
use super::setting::{Observed, Setting};
use super::{Picture, PicturePlan};
use crate::array::units::Survey;
use crate::array::{Grid, SampleType, Samples};
use crate::control::Progress;
use crate::engine::{self, Model, Problem};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::evidence::Select;
use crate::findings::View;
use crate::operator::Operator;
use crate::operator::blur::Blur;
use crate::operator::canvas::Boundary;
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::plan::Part;
use crate::transform::Edge;

/// What the tiles of one frame have in common; nothing if each of them is constant.
pub(crate) struct SharedModel(Option<(Setting, Model)>);

impl PicturePlan<'_> {
    /// Fits to crops of one frame, none of them constant.
    pub(crate) fn fit(&self, sample: Vec<Picture>, progress: &Progress) -> Result<SharedModel> {
        if sample.is_empty() {
            return Ok(SharedModel(None));
        }
        let data_of = |picture: Picture| match self.empty_regions(&picture) {
            Some(empty) => empty.cut_out(&picture.samples).0,
            None => picture,
        };
        let (setting, observed) = self.settle(sample.into_iter().map(data_of).collect())?;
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
        let Some(empty) = self.empty_regions(&picture) else {
            return self.restore_data(picture, 0, shared, options, progress);
        };
        let (data, empty_samples) = empty.cut_out(&picture.samples);
        let mut part = self.restore_data(data, empty_samples, shared, options, progress)?;
        let mut whole = picture.samples;
        if options.nonneg {
            whole.map(|value| value.max(0.0));
        }
        empty.paste(&part.samples, &mut whole);
        if let Some(errors) = part.standard_errors.take() {
            let mut all = Samples::Single(vec![f32::NAN; whole.len()]);
            empty.paste(&errors, &mut all);
            part.standard_errors = Some(all);
        }
        if shared.is_none() {
            part.estimates[0].empty = Some(empty.share());
        }
        Ok(Part { samples: whole, ..part })
    }

    /// Whether the input's samples are asked for, as they are.
    fn is_copy(&self) -> bool {
        self.is_denoising() && self.options.lambda == Some(0.0) && !self.options.nonneg
    }

    fn empty_regions(&self, picture: &Picture) -> Option<Empty> {
        if self.is_copy() || self.options.select == Select::Classic {
            return None;
        }
        // A periodic picture has no edges to be cut down to.
        let is_periodic = self.options.boundary == Boundary::Periodic;
        let least_side = if is_periodic { usize::MAX } else { self.options.prior.kind().least_side };
        Empty::find(picture, self.ceiling(), least_side)
    }

    /// So many of the picture's NaN samples stand for `empty` regions.
    fn restore_data(
        &self,
        picture: Picture,
        empty: usize,
        shared: Option<&SharedModel>,
        options: &Options,
        progress: &Progress,
    ) -> Result<Part> {
        let grid = picture.grid;
        let original = (self.is_copy() || options.diagnose).then(|| picture.samples.clone());
        let own_setting;
        let (setting, mut observed, model) = match shared {
            Some(SharedModel(Some((setting, model)))) if !self.is_constant(&picture) => {
                let surveys = Survey::of_planes(&picture.samples, self.planes());
                (setting, self.observe(picture, &surveys, &setting.units), Some(model))
            }
            _ => {
                let (setting, mut observed) = self.settle(vec![picture])?;
                own_setting = setting;
                (&own_setting, observed.remove(0), None)
            }
        };
        observed.missing -= empty;
        let data_warnings = observed.warnings();
        let mut part = self.solve(observed, setting, model, options, progress)?;

        let estimate = &mut part.estimates[0];
        // A tile that is constant has nothing to say of the blur that the others share.
        if shared.is_none() || model.is_some() || self.psf.is_some() {
            estimate.psf = setting.psf.report.clone();
            estimate.warnings.extend(setting.psf.warnings.iter().cloned());
        }
        if let Some(original) = &original
            && options.diagnose
        {
            estimate.show(views(original, &part.samples, grid, &setting.psf.kernel));
        }
        match original {
            Some(original) if self.is_copy() => part.samples = original,
            _ => estimate.warnings.extend(data_warnings),
        }
        if options.uncertainty && part.standard_errors.is_none() {
            part.standard_errors = Some(Samples::zeros(SampleType::F32, part.samples.len()));
        }
        Ok(part)
    }

    fn is_constant(&self, picture: &Picture) -> bool {
        Survey::of_planes(&picture.samples, self.planes()).iter().all(|plane| plane.low >= plane.high)
    }

    /// With a `model` that was fitted before, or else one of its own.
    fn solve(
        &self,
        mut observed: Observed,
        setting: &Setting,
        model: Option<&Model>,
        options: &Options,
        progress: &Progress,
    ) -> Result<Part> {
        let least = if options.nonneg { 0.0 } else { f64::NEG_INFINITY };
        let is_void = observed.is_void();
        if is_void || setting.units.scale == 0.0 {
            if !is_void {
                observed.planes.fill(0.0);
            }
            let estimate = Estimate { is_void, ..Estimate::untouched(options, setting.boundary) };
            return Ok(Part::frame(setting.units.restore(observed.planes, least), estimate));
        }
        let problem = self.problem(observed, setting);
        let restoration = match model {
            Some(model) => engine::restore_with(&problem, model, None, options, progress)?,
            None => engine::restore(&problem, options, progress)?,
        };
        drop(problem);
        Ok(Part {
            standard_errors: restoration.standard_errors.map(Samples::Single),
            ..Part::frame(setting.units.restore(restoration.image, least), restoration.estimate)
        })
    }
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
