//! A scan of parallel or fan beams with its model found, ready to give any slice.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::fbp::Filter;
use super::sinogram::Sinogram;
use super::survey::{ALIASING_LAMBDA, Surveyed};
use crate::array::Grid;
use crate::array::frame::Picture;
use crate::array::units::Units;
use crate::control::Progress;
use crate::engine::{self, Layout, Model, Problem, Start};
use crate::error::Result;
use crate::estimate::{Estimate, Fitted};
use crate::findings::View;
use crate::memory;
use crate::operator::ForwardModel;
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};

pub(super) struct SlicePlan {
    scan: Surveyed,
    pieces: Pieces,
    /// `None` for filtered back-projection.
    shared: Option<Shared>,
}

/// What all slices are solved with.
struct Shared {
    operator: ForwardModel<'static>,
    model: Model,
    /// Of the slices that the model was fitted to, until they are solved.
    warm_starts: Mutex<BTreeMap<usize, Start<'static>>>,
}

impl SlicePlan {
    /// Uses a share of `progress`.
    pub(super) fn new(scan: Surveyed, options: &Options, progress: &Progress) -> Result<Self> {
        let pieces = Pieces::new(&scan.header, scan.header.axes.as_deref().unwrap_or_default(), "YX")?;
        let mut plan = Self { scan, pieces, shared: None };
        memory::check(plan.piece_bytes(), "reconstructing a slice")?;
        if plan.scan.filter.is_none() {
            let share = options.fitting_share() * plan.scan.sampled.len() as f64 / plan.pieces.count as f64;
            plan.shared = Some(plan.fit(options, &progress.part(share))?);
        }
        Ok(plan)
    }

    fn fit(&self, options: &Options, progress: &Progress) -> Result<Shared> {
        let (numbers, side) = (&self.scan.sampled, self.scan.field.solved);
        options.check_grid(Grid([1, side, side]))?;
        let operator = self.scan.geometry.model(side, options.closed_edge()?);
        let problem = |&number: &usize| Ok(self.problem(self.scan.sinogram(number)?.0, &operator));
        let sample = numbers.iter().map(problem).collect::<Result<Vec<_>>>()?;
        let (model, starts) = engine::fit(&sample, options, progress)?;
        Ok(Shared { operator, model, warm_starts: Mutex::new(numbers.iter().copied().zip(starts).collect()) })
    }

    fn problem(&self, sinogram: Sinogram, operator: &ForwardModel<'static>) -> Problem<'static> {
        let layout = Layout::Detector(sinogram.grid());
        let gaps = sinogram.gaps();
        let problem = Problem::new(operator.clone(), sinogram.values, gaps, self.scan.units.clone());
        Problem { layout, least_lambda: ALIASING_LAMBDA, ..problem }
    }

    fn view(&self, image: &[f32], units: &Units) -> View {
        View::new(&self.scan.field.cut(image), self.scan.field.shown_grid(), units.scale)
    }

    fn filtered(&self, sinogram: &Sinogram, filter: &Filter) -> Vec<f32> {
        filter.geometry.back_project_filtered(&filter.apply(sinogram, 0.0), self.scan.field.solved)
    }

    fn back_project(&self, sinogram: &Sinogram, filter: &Filter, options: &Options) -> (Vec<f32>, Estimate) {
        let Surveyed { field, units, geometry, .. } = &self.scan;
        let image = self.filtered(sinogram, filter);
        let mut estimate = self.scan.plain_estimate(sinogram.noise_level(), options);
        if options.diagnose {
            let mut residual = geometry.project(&image, field.solved);
            for (predicted, data) in residual.iter_mut().zip(&sinogram.values) {
                *predicted = data - *predicted;
            }
            let [data, residual] =
                [&sinogram.values, &residual].map(|own| View::new(own, sinogram.grid(), units.scale));
            estimate.show([data, self.view(&image, units), residual]).shows_sinogram = true;
        }
        (image, estimate)
    }
}

impl Plan for SlicePlan {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.scan.sinograms.letters.clone()
    }

    fn fitted(&self) -> Fitted {
        Fitted::Together
    }

    fn piece_bytes(&self) -> u64 {
        let unknowns = self.scan.field.solved.pow(2);
        let data = self.scan.geometry.angles.len() * self.scan.geometry.width;
        if self.scan.filter.is_some() {
            16 * (unknowns + 3 * data) as u64
        } else {
            engine::general_bytes(unknowns, data)
        }
    }

    fn prepare(&self, batch: Range<usize>, end: usize, bytes: u64) -> Result<()> {
        self.scan.sinograms.slabs.hold(batch, end, bytes)
    }

    fn restore_frame(&self, number: usize, _: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        let (sinogram, left_out) = self.scan.sinogram(number)?;
        let mut units = self.scan.units.clone();
        let mut errors = options.uncertainty.then(|| vec![f32::NAN; self.scan.field.solved.pow(2)]);
        let (image, mut estimate) = match (&self.scan.filter, &self.shared) {
            (Some(filter), _) => self.back_project(&sinogram, filter, options),
            (_, Some(shared)) if sinogram.gaps() < sinogram.values.len() => {
                let plain = options.diagnose.then(|| {
                    self.filtered(&sinogram, &Filter::new(&self.scan.geometry, self.scan.report.half_acquisition))
                });
                let problem = self.problem(sinogram, &shared.operator);
                let start = shared.warm_starts.lock().unwrap_or_else(PoisonError::into_inner).remove(&number);
                let mut restoration = engine::restore_with(&problem, &shared.model, start, options, progress)?;
                units = problem.image_units();
                restoration.show(|image| self.view(image, &units));
                if let Some((plain, page)) = plain.zip(restoration.estimate.diagnostics.as_mut()) {
                    page.pair.iter_mut().for_each(|[before, _]| *before = self.view(&plain, &self.scan.units));
                }
                errors = restoration.standard_errors;
                (restoration.image, restoration.estimate)
            }
            _ => (vec![0.0; self.scan.field.solved.pow(2)], self.scan.plain_estimate(0.0, options)),
        };
        self.scan.complete(&mut estimate, left_out);
        let part = Part::frame(units.restore(self.scan.field.cut(&image), f64::NEG_INFINITY), estimate);
        Ok(part.with_errors(errors.map(|errors| self.scan.field.cut(&errors))))
    }
}
