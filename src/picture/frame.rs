//! One frame or tile on its way through the engine.

use std::ops::Range;

use super::declip::{Limit, Noise, declip};
use super::empty::Empty;
use super::outliers::{Found, Outliers};
use super::setting::{Observed, Setting};
use super::{Picture, PicturePlan, coding};
use crate::array::units::Survey;
use crate::array::{Grid, SampleType, Samples};
use crate::control::Progress;
use crate::engine::{self, Model, Problem, Restoration};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::evidence::Select;
use crate::findings::{OutlierCount, View};
use crate::noise::NoiseModel;
use crate::operator::Operator;
use crate::operator::blur::Blur;
use crate::operator::canvas::Boundary;
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::plan::Part;
use crate::prior::Prior;
use crate::psf::{self, PreparedPsf};
use crate::transform::Edge;
use crate::warning::Warning;

/// What the tiles of one frame have in common; nothing if each of them is constant.
pub(crate) struct SharedModel(Option<(Setting, Model)>);

/// A part of a frame that overlaps its neighbours.
#[derive(Clone, Copy)]
pub(crate) struct Tile<'a> {
    pub(crate) model: &'a SharedModel,
    /// What is kept of it, along each of the frame's axes.
    pub(crate) own: &'a [Range<usize>],
}

impl Tile<'_> {
    fn keeps(&self, position: [usize; 3]) -> bool {
        self.own.iter().rev().zip(position.iter().rev()).all(|(range, place)| range.contains(place))
    }
}

/// Restores one frame of a plan.
pub(crate) struct Restorer<'a> {
    pub(super) plan: &'a PicturePlan,
    pub(super) options: Options,
    channel: usize,
    /// `None` if it is to be found from the frame.
    pub(super) psf: Option<&'a PreparedPsf>,
    /// The type whose limits and steps the samples have.
    pub(super) stored: SampleType,
}

impl<'a> Restorer<'a> {
    pub(super) fn new(plan: &'a PicturePlan, channel: usize, options: Options) -> Self {
        Self { plan, options, channel, psf: plan.blurs.of_channel(channel), stored: plan.stored() }
    }

    /// For the same frame with so many times less variance in its noise.
    pub(super) fn with_less_noise(&self, gain: f64) -> Self {
        Self {
            options: Options { sigma: self.options.sigma.map(|sigma| sigma / gain.sqrt()), ..self.options.clone() },
            ..*self
        }
    }

    /// For a mixture of channels.
    pub(super) fn of_mixture(&self, options: Options) -> Self {
        Self { options, stored: SampleType::F64, ..*self }
    }

    /// One that removes only the noise. A blurred picture is smooth.
    pub(super) fn denoiser(&self) -> Self {
        static NO_BLUR: PreparedPsf = PreparedPsf::NONE;
        let Options { sigma, noise, control, .. } = self.options.clone();
        let options = if self.is_denoising() {
            Options { outliers: Outliers::Keep, diagnose: false, ..self.options.clone() }
        } else {
            Options { outliers: Outliers::Keep, sigma, noise, control, ..Options::default() }
        };
        Self { options, psf: Some(&NO_BLUR), ..*self }
    }

    /// Makes those unmeasured that would be removed.
    pub(super) fn set_outliers_aside(&self, picture: &mut Picture) {
        let (removed, _) = self.removed_and_kept(self.outliers(picture, None));
        set_aside(picture, &removed);
    }

    fn removed_and_kept(&self, found: Found) -> (Vec<usize>, Vec<usize>) {
        match self.options.outliers {
            Outliers::Auto => (found.certain, found.points),
            Outliers::Remove => ([found.certain, found.doubtful].concat(), Vec::new()),
            Outliers::Keep => (Vec::new(), Vec::new()),
        }
    }

    pub(super) fn is_denoising(&self) -> bool {
        self.psf.is_some_and(|psf| psf.kernel.is_identity())
    }

    /// Fits to crops of one frame, none of them constant.
    pub(crate) fn fit(&self, sample: Vec<Picture>, progress: &Progress) -> Result<SharedModel> {
        if sample.is_empty() {
            return Ok(SharedModel(None));
        }
        let data_of = |mut picture: Picture| {
            // Even those that are to be kept must not change σ, or a width that is found.
            let Found { certain, doubtful, .. } = self.outliers(&picture, None);
            set_aside(&mut picture, &certain);
            if self.options.outliers == Outliers::Remove || self.psf.is_none() {
                set_aside(&mut picture, &doubtful);
            }
            self.empty_regions(&picture).map(|empty| empty.cut_out(&picture)).unwrap_or(picture)
        };
        let (setting, observed) = self.settle(sample.into_iter().map(data_of).collect())?;
        let problems: Vec<Problem<'_>> = observed.into_iter().map(|part| self.problem(part, &setting)).collect();
        let (model, _) = engine::fit(&problems, &self.options, progress)?;
        Ok(SharedModel(Some((setting, model))))
    }

    /// Restores a frame with a model of its own, or a `tile` with the one that it shares.
    pub(crate) fn restore(&self, mut picture: Picture, tile: Option<Tile<'_>>, progress: &Progress) -> Result<Part> {
        let mut shared = tile.map(|tile| tile.model);
        let mut found = self.outliers(&picture, shared);
        let would_spoil_fit = (self.options.outliers == Outliers::Keep && !found.certain.is_empty())
            || (self.psf.is_none() && !found.points.is_empty());
        let fitted_without;
        if would_spoil_fit && tile.is_none() {
            fitted_without = self.fit(vec![picture.clone()], &progress.part(0.0))?;
            shared = Some(&fitted_without);
            found = self.outliers(&picture, shared);
        }
        let (removed, kept) = self.removed_and_kept(found);
        let grid = picture.grid;
        let count = |indices: &[usize]| {
            indices.iter().filter(|&&index| tile.is_none_or(|tile| tile.keeps(grid.position(index)))).count()
        };
        let outliers = OutlierCount { removed: count(&removed), kept: count(&kept) };
        set_aside(&mut picture, &removed);

        let mut part = self.restore_around_empty(picture, shared, progress)?;
        let estimate = &mut part.estimates[0];
        // Speckle's own tail stands far out.
        let kept = if estimate.noise == NoiseModel::Speckle { 0 } else { outliers.kept };
        estimate.set_outliers(OutlierCount { kept, ..outliers });
        if tile.is_some() {
            estimate.empty = None;
        }
        Ok(part)
    }

    /// They are judged by the PSF that was given, or else by the one that `shared` has found.
    fn outliers(&self, picture: &Picture, shared: Option<&SharedModel>) -> Found {
        let is_sought = match self.options.outliers {
            Outliers::Auto => self.may_add(),
            Outliers::Remove => true,
            // Blocks find the noise beside a few outliers, but a blurred picture's spectrum does not.
            Outliers::Keep => self.may_add() && !self.is_denoising(),
        };
        if !is_sought {
            return Found::default();
        }
        let found_psf = shared.and_then(|shared| Some(&shared.0.as_ref()?.0.psf));
        let none = PreparedPsf::NONE;
        Found::in_picture(picture, &self.psf.or(found_psf).unwrap_or(&none).kernel, self.stored.range())
    }

    fn restore_around_empty(
        &self,
        picture: Picture,
        shared: Option<&SharedModel>,
        progress: &Progress,
    ) -> Result<Part> {
        let Some(empty) = self.empty_regions(&picture) else {
            return self.restore_data(picture, shared, progress);
        };
        let mut part = self.restore_data(empty.cut_out(&picture), shared, progress)?;
        let mut whole = picture.samples;
        if self.options.nonneg {
            whole.map(|value| value.max(0.0));
        }
        empty.paste(&part.samples, &mut whole);
        if let Some(errors) = part.standard_errors.take() {
            let mut all = Samples::Single(vec![f32::NAN; whole.len()]);
            empty.paste(&errors, &mut all);
            part.standard_errors = Some(all);
        }
        part.estimates[0].empty = Some(empty.share());
        Ok(Part { samples: whole, ..part })
    }

    /// Whether the input's samples are asked for, as they are.
    fn is_copy(&self) -> bool {
        self.is_denoising()
            && self.options.lambda == Some(0.0)
            && !self.options.nonneg
            && self.options.outliers != Outliers::Remove
    }

    /// Whether samples may be taken for other than they say, unasked.
    fn may_add(&self) -> bool {
        self.options.select != Select::Classic && !(self.is_denoising() && self.options.lambda == Some(0.0))
    }

    fn empty_regions(&self, picture: &Picture) -> Option<Empty> {
        if self.is_copy() || self.options.select == Select::Classic {
            return None;
        }
        // A periodic picture has no edges to be cut down to.
        let is_periodic = self.options.boundary == Boundary::Periodic;
        let least_side = if is_periodic { usize::MAX } else { self.options.least_side() };
        Empty::find(picture, || self.ceiling(picture, &Survey::of_planes(&picture.samples, 1)), least_side)
    }

    fn restore_data(&self, picture: Picture, shared: Option<&SharedModel>, progress: &Progress) -> Result<Part> {
        let grid = picture.grid;
        let original = (self.is_copy() || self.options.diagnose).then(|| picture.samples.clone());
        let own_setting;
        let (setting, observed, model) = match shared {
            Some(SharedModel(Some((setting, model)))) if !self.is_constant(&picture) => {
                let surveys = Survey::of_planes(&picture.samples, self.plan.planes());
                (setting, self.observe(picture, &surveys, &setting.units, setting.coding), Some(model))
            }
            _ => {
                let (setting, mut observed) = self.settle(vec![picture])?;
                own_setting = setting;
                (&own_setting, observed.remove(0), None)
            }
        };
        let data_warnings = observed.warnings();
        let mut part = self.solve(observed, setting, model, progress)?;
        if let Some(curve) = setting.coding {
            coding::encode(curve, &mut part.samples, part.standard_errors.as_mut());
        }

        let estimate = &mut part.estimates[0];
        estimate.srgb = self.options.srgb;
        estimate.bayer = self.plan.pieces.header.metadata.is_bayer;
        estimate.advice = self.plan.advice.or(setting.advice);
        if self.plan.has_unlike_slices {
            estimate.z_weight = Some(0.0);
        }
        self.tell_of_sources(estimate);
        // A tile that is constant has nothing to say of the blur that the others share.
        if shared.is_none() || model.is_some() || self.psf.is_some() {
            estimate.set_psf(setting.psf.report);
            let kernel = &setting.psf.kernel;
            let whole = if estimate.bayer { psf::spaced(kernel, 0.5)? } else { kernel.clone() };
            estimate.kernels.insert(self.channel, whole);
            estimate.warnings.extend(setting.psf.warnings.iter().cloned());
        }
        if let Some(original) = &original
            && self.options.diagnose
        {
            estimate.show(views(original, &part.samples, grid, &setting.psf.kernel)).psf =
                Some(setting.psf.kernel.clone());
        }
        match original {
            Some(original) if self.is_copy() => part.samples = original,
            _ => estimate.warnings.extend(data_warnings),
        }
        if self.options.uncertainty && part.standard_errors.is_none() {
            part.standard_errors = Some(Samples::zeros(SampleType::F32, part.samples.len()));
        }
        Ok(part)
    }

    fn tell_of_sources(&self, estimate: &mut Estimate) {
        let Some(reason) = self.plan.sources_reason else { return };
        if self.options.best {
            return;
        }
        if self.options.prior == Prior::Sources {
            estimate.prior_reason = Some(reason);
            return;
        }
        let message = format!(
            "the image has {}, beside which --{} amplifies the noise and rings; --sources is made for such data",
            reason.in_words(),
            self.options.prior.kind().name
        );
        estimate.warnings.push(Warning::new("needs_sources", message));
    }

    fn is_constant(&self, picture: &Picture) -> bool {
        Survey::of_planes(&picture.samples, self.plan.planes()).iter().all(|plane| plane.low >= plane.high)
    }

    /// With a `model` that was fitted before, or else one of its own.
    fn solve(
        &self,
        mut observed: Observed,
        setting: &Setting,
        model: Option<&Model>,
        progress: &Progress,
    ) -> Result<Part> {
        let least = |nonneg: bool| if nonneg { 0.0 } else { f64::NEG_INFINITY };
        let is_void = observed.is_void();
        if is_void || setting.units.scale == 0.0 {
            if !is_void {
                observed.planes.fill(0.0);
            }
            let estimate = Estimate { is_void, ..Estimate::untouched(&self.options, setting.boundary) };
            return Ok(Part::frame(setting.units.restore(observed.planes, least(estimate.nonneg)), estimate));
        }
        let grid = observed.grid;
        let problem = self.problem(observed, setting);
        let mut restoration = match model {
            Some(model) => engine::restore_with(&problem, model, None, &self.options, progress)?,
            None => engine::restore(&problem, &self.options, progress)?,
        };
        let has_known_noise = setting.coding.is_none()
            && !matches!(restoration.estimate.noise, NoiseModel::Speckle | NoiseModel::Varying | NoiseModel::Rician);
        if self.may_add() && restoration.estimate.sources.is_none() && has_known_noise {
            restoration.estimate.declipped = self.declip(&mut restoration, &problem, grid);
        }
        drop(problem);
        let samples = setting.units.restore(restoration.image, least(restoration.estimate.nonneg));
        Ok(Part::frame(samples, restoration.estimate).with_errors(restoration.standard_errors))
    }

    /// Says whether the noise of any plane was clipped. Under a blur, clipped highlights are unmeasured already.
    fn declip(&self, restoration: &mut Restoration, problem: &Problem<'_>, grid: Grid) -> bool {
        let estimate = &restoration.estimate;
        let planes = restoration.image.chunks_mut(grid.len()).zip(problem.data.chunks(grid.len()));
        let mut was_clipped = false;
        for (plane, (restored, data)) in planes.enumerate() {
            let sigma = estimate.channels.get(plane).map_or(estimate.sigma, |channel| channel.sigma);
            let noise = Noise {
                sigma: (sigma / problem.units.scale) as f32,
                is_of_photons: estimate.noise == NoiseModel::Poisson,
            };
            for limit in Limit::of(data).into_iter().take(if self.is_denoising() { 2 } else { 1 }).flatten() {
                was_clipped |= declip(restored, data, grid, limit, noise);
            }
        }
        was_clipped
    }
}

/// Makes the samples at `indices` unmeasured.
fn set_aside(picture: &mut Picture, indices: &[usize]) {
    for &index in indices {
        picture.set_aside += usize::from(picture.samples.get(index).is_finite());
        picture.samples.set(index, f64::NAN);
    }
}

/// The data, the result and the residual. Near the edges the blur takes in what lies outside, so none is shown there.
pub(super) fn views(before: &Samples, after: &Samples, grid: Grid, kernel: &Kernel) -> [View; 3] {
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
