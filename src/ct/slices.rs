//! A scan with its geometry and its model found, ready to give any slice.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::field::Field;
use super::scan::Sinograms;
use super::sinogram::Sinogram;
use super::{Scan, axis, fbp, sample};
use crate::array::frame::Picture;
use crate::array::units::{Survey, Units};
use crate::array::{Header, Image, SampleType, Samples};
use crate::control::Progress;
use crate::engine::{self, Layout, Model, Problem, Start};
use crate::error::{Result, refuse};
use crate::estimate::{Estimate, Fitted};
use crate::findings::{ScanReport, View};
use crate::memory;
use crate::operator::canvas::Boundary;
use crate::operator::radon::Radon;
use crate::operator::{ForwardModel, Operator};
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::warning::{self, Warning};

/// Detail finer than a pixel is in a detector's data, and the evidence takes it for signal when there is little
/// noise. This λ halves the finest frequency of the slice, where it would land.
const ALIASING_LAMBDA: f64 = 0.08;

pub(crate) struct ScanPlan<'a> {
    sinograms: Sinograms,
    scan: &'a Scan,
    pieces: Pieces,
    field: Field,
    radon: Radon,
    units: Units,
    report: ScanReport,
    warnings: Vec<Warning>,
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

impl<'a> ScanPlan<'a> {
    /// Uses a share of `progress`.
    pub(crate) fn new(data: Image, scan: &'a Scan, options: &Options, progress: &Progress) -> Result<Self> {
        let mut warnings = Vec::new();
        let sinograms = Sinograms::new(data, scan, &mut warnings)?;
        let numbers = sample::with_signal(&sinograms);
        let sample: Vec<Sinogram> = numbers.iter().map(|&number| sinograms.slice(number, scan.rings)).collect();
        let survey =
            sample.iter().map(|sinogram| Survey::of_values(&sinogram.values)).fold(Survey::EMPTY, Survey::merge);
        let Some(units) = Units::by_peak(survey, false) else {
            refuse!(Data, "the sinogram has no usable sample: all are NaN, or intensities no brighter than the dark");
        };
        let width = sample[0].width;
        warnings.extend(sample[sample.len() - 1].suspicions(sinograms.is_logarithm()));
        let centre = match scan.center {
            Some(centre) if (0.0..=(width - 1) as f64).contains(&centre) => centre,
            Some(centre) => {
                refuse!(Data, "`center` {centre} is not on the detector, whose pixels are 0 to {}", width - 1)
            }
            None => axis::find(&sample, &mut warnings),
        };
        let shown = scan.size.unwrap_or(width);
        let shape = if sinograms.is_stack { vec![sinograms.slices, shown, shown] } else { vec![shown, shown] };
        memory::sample_count(&shape)?;
        let field = Field::new(&sample, centre, shown);
        if field.seen.is_some() {
            let message = "the sample is wider than the detector, so the slice's overall level is uncertain, and what \
                           lies outside the circle that was seen is set to 0";
            warnings.push(Warning::new("truncated", message));
        }
        let mut plan = Self {
            pieces: Pieces::new(&Header::new(shape.clone(), SampleType::F32), &"ZYX"[3 - shape.len()..], "YX")?,
            radon: Radon::new(field.solved, width, centre, &sinograms.angles),
            report: ScanReport {
                center: centre,
                angles: sinograms.angles.len(),
                angle_unit: sinograms.unit,
                fbp: scan.fbp,
            },
            sinograms,
            scan,
            field,
            units,
            warnings,
            shared: None,
        };
        memory::check(plan.piece_bytes(), "reconstructing a slice")?;
        if !scan.fbp {
            let share = options.prior.kind().fitting_share * numbers.len() as f64 / plan.pieces.count as f64;
            plan.shared = Some(plan.fit(&numbers, options, &progress.part(share))?);
        }
        Ok(plan)
    }

    fn fit(&self, numbers: &[usize], options: &Options, progress: &Progress) -> Result<Shared> {
        options.check_grid(self.radon.grid())?;
        let operator = ForwardModel::new(self.radon.clone(), options.closed_edge()?);
        let sample: Vec<Problem<'static>> =
            numbers.iter().map(|&number| self.problem(self.sinogram(number), &operator)).collect();
        let (model, starts) = engine::fit(&sample, options, progress)?;
        Ok(Shared { operator, model, warm_starts: Mutex::new(numbers.iter().copied().zip(starts).collect()) })
    }

    /// At unit scale.
    fn sinogram(&self, number: usize) -> Sinogram {
        let sinogram = self.sinograms.slice(number, self.scan.rings);
        Sinogram { values: self.units.reduce(Samples::Single(sinogram.values)), ..sinogram }
    }

    fn problem(&self, sinogram: Sinogram, operator: &ForwardModel<'static>) -> Problem<'static> {
        let layout = Layout::Detector(sinogram.grid());
        let gaps = sinogram.gaps();
        let problem = Problem::new(operator.clone(), sinogram.values, gaps, self.units.clone());
        Problem { layout, least_lambda: ALIASING_LAMBDA, ..problem }
    }

    fn view(&self, image: &[f32], units: &Units) -> View {
        View::new(&self.field.cut(image), self.field.shown_grid(), units.scale)
    }

    fn part(&self, image: &[f32], units: &Units, mut estimate: Estimate) -> Part {
        estimate.scan = Some(self.report.clone());
        warning::merge(&mut estimate.warnings, self.warnings.iter().cloned());
        Part::frame(units.restore(self.field.cut(image), f64::NEG_INFINITY), estimate)
    }

    fn back_project(&self, sinogram: &Sinogram, options: &Options) -> Part {
        let image = fbp::reconstruct(sinogram, &self.radon);
        let sigma = options.sigma.unwrap_or_else(|| sinogram.noise_level() * self.units.scale);
        let mut estimate = Estimate { sigma, lambda: 0.0, ..Estimate::untouched(options, Boundary::Reflect) };
        estimate.warnings.extend(engine::left_out_warning(sinogram.gaps()));
        if options.diagnose {
            let mut residual = Vec::new();
            self.radon.forward(&image, &mut residual);
            for (predicted, data) in residual.iter_mut().zip(&sinogram.values) {
                *predicted = data - *predicted;
            }
            let [data, residual] =
                [&sinogram.values, &residual].map(|own| View::new(own, sinogram.grid(), self.units.scale));
            estimate.show([data, self.view(&image, &self.units), residual]);
        }
        self.part(&image, &self.units, estimate)
    }
}

impl Plan for ScanPlan<'_> {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.sinograms.letters.clone()
    }

    fn fitted(&self) -> Fitted {
        Fitted::Together
    }

    fn piece_bytes(&self) -> u64 {
        let unknowns = self.field.solved.pow(2);
        let data = self.sinograms.angles.len() * self.sinograms.width;
        if self.scan.fbp { 16 * (unknowns + 3 * data) as u64 } else { engine::general_bytes(unknowns, data) }
    }

    fn restore_frame(&self, number: usize, _: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        let sinogram = self.sinogram(number);
        let shared = match &self.shared {
            Some(shared) if sinogram.gaps() < sinogram.values.len() => shared,
            _ => return Ok(self.back_project(&sinogram, options)),
        };
        let problem = self.problem(sinogram, &shared.operator);
        let start = shared.warm_starts.lock().unwrap_or_else(PoisonError::into_inner).remove(&number);
        let mut restoration = engine::restore_with(&problem, &shared.model, start, options, progress)?;
        let units = problem.image_units();
        restoration.show(|image| self.view(image, &units));
        Ok(self.part(&restoration.image, &units, restoration.estimate))
    }
}
