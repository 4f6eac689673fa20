//! Slices from parallel-beam sinograms.

mod axis;
mod fbp;
mod rings;
mod scan;
mod sinogram;

use std::time::Instant;

use serde::Serialize;

use super::diagnosis::View;
use super::general::{self, Found, Inversion};
use super::{Boundary, Estimate, Options, Restored};
use crate::array::{Grid, Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::memory;
use crate::operator::general::{General, LinearOperator};
use crate::operator::matrix::Measured;
use crate::operator::radon::Radon;
use crate::transform::size::is_slow;
use crate::transform::{Basis, Edge};
use crate::warning::{self, Warning};
use scan::Sinograms;
use sinogram::Sinogram;

/// A sample wider than the detector is solved on a field this many times wider, so that the outside has a place.
const WIDE_FIELD: f64 = 1.3;

/// The unit of a list of angles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AngleUnit {
    /// Radians for a list that spans no more than 2π, and otherwise degrees.
    #[default]
    Auto,
    /// Degrees.
    #[serde(rename = "deg")]
    Degrees,
    /// Radians.
    #[serde(rename = "rad")]
    Radians,
}

/// The angles of a sinogram's rows.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Angles {
    /// Those in the file, or else a half turn from 0.
    #[default]
    Auto,
    /// Evenly spaced, without the stop. In degrees, unless the unit says otherwise.
    Range {
        /// The first angle.
        start: f64,
        /// One step past the last.
        stop: f64,
    },
    /// One for each row, in any order.
    List(Vec<f64>),
}

/// How a scan was taken, and what to make of it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scan {
    /// The angle of each row.
    pub angles: Angles,
    /// Their unit.
    pub angle_unit: AngleUnit,
    /// The rotation axis in detector pixels from 0; `None` finds it from the data.
    pub center: Option<f64>,
    /// The side of a slice; `None` is the detector's width.
    pub size: Option<usize>,
    /// Frames with the beam and no sample. With them the data are counts.
    pub flat: Option<Image>,
    /// Frames with no beam.
    pub dark: Option<Image>,
    /// The data are transmitted intensities, though there are no flats.
    pub transmission: bool,
    /// Remove the stripes that become rings.
    pub rings: bool,
    /// Filtered back-projection in place of the regularised solve.
    pub fbp: bool,
}

/// What the report says of a scan.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct ScanReport {
    /// The rotation axis, in detector pixels from 0.
    pub(crate) center: f64,
    /// How many angles there are.
    angles: usize,
    /// The unit that they were taken to be in.
    angle_unit: AngleUnit,
    /// Whether the slice is a filtered back-projection, which has no prior and no weight.
    pub(crate) fbp: bool,
}

/// A scan with its geometry and its levels found from the middle slice, ready to give any slice.
pub(crate) struct Reconstruction<'a> {
    sinograms: Sinograms,
    scan: &'a Scan,
    options: &'a Options,
    field: Field,
    radon: Radon,
    edge: Edge,
    scale: f64,
    /// The middle slice, and what was found from it.
    middle: (Vec<f32>, Estimate, Option<Found>),
    pub(crate) header: Header,
}

/// The square that is solved on, and the part of it that is returned.
#[derive(Clone, Copy)]
struct Field {
    solved: usize,
    shown: usize,
    /// The radius beyond which nothing is shown, if the sample is wider than the detector.
    seen: Option<f64>,
}

impl Field {
    fn new(sinogram: &Sinogram<'_>, centre: f64, shown: usize) -> Self {
        let reach = centre.max(sinogram.width as f64 - 1.0 - centre) + 0.5;
        let radius = if sinogram.is_full_turn() { reach } else { sinogram.width as f64 / 2.0 };
        let truncated = sinogram.is_truncated(centre);
        let needed = shown.max((2.0 * radius * if truncated { WIDE_FIELD } else { 1.0 }) as usize);
        // The same parity keeps the pixels' centres where they are.
        let solved = (needed..).find(|&side| side % 2 == shown % 2 && !is_slow(side)).unwrap_or(needed);
        Self { solved, shown, seen: truncated.then_some(radius) }
    }

    fn cut(self, image: &[f32], scale: f64) -> Vec<f32> {
        let (margin, middle) = ((self.solved - self.shown) / 2, (self.shown - 1) as f64 / 2.0);
        let mut shown =
            Grid([1, self.solved, self.solved]).crop(image, [0, margin, margin], Grid([1, self.shown, self.shown]));
        for (index, value) in shown.iter_mut().enumerate() {
            let distance = || ((index / self.shown) as f64 - middle).hypot((index % self.shown) as f64 - middle);
            *value =
                if self.seen.is_some_and(|seen| distance() > seen) { 0.0 } else { (f64::from(*value) * scale) as f32 };
        }
        shown
    }
}

impl<'a> Reconstruction<'a> {
    pub(crate) fn new(data: Image, scan: &'a Scan, options: &'a Options) -> Result<Self> {
        let edge = general::edge(options)?;
        let mut warnings = Vec::new();
        let sinograms = Sinograms::new(data, scan, &mut warnings)?;
        let (middle, slices) = (sinograms.slice(sinograms.slices / 2, scan.rings), sinograms.slices);
        let Some(scale) = general::scale(middle.values.iter().map(|&value| f64::from(value))) else {
            refuse!(
                Data,
                "the (middle) sinogram has no usable sample: all are NaN, or intensities no brighter than the dark"
            );
        };
        warnings.extend(middle.suspicions(sinograms.is_logarithm()));
        let centre = match scan.center {
            Some(centre) if (0.0..=(middle.width - 1) as f64).contains(&centre) => centre,
            Some(centre) => {
                refuse!(Data, "--center {centre} is not on the detector, whose pixels are 0 to {}", middle.width - 1)
            }
            None => axis::find(&middle, &mut warnings),
        };
        let shown = scan.size.unwrap_or(middle.width);
        let mut shape = vec![slices, shown, shown];
        memory::sample_count(&shape)?;
        let field = Field::new(&middle, centre, shown);
        let bytes = if scan.fbp {
            16 * field.solved.pow(2) as u64
        } else {
            general::working_bytes(field.solved.pow(2), middle.values.len())
        };
        memory::check(bytes, "reconstructing a slice")?;
        if field.seen.is_some() {
            let message = "the sample is wider than the detector, so the slice's overall level is uncertain, and what lies \
                           outside the circle that was seen is set to 0";
            warnings.push(Warning::new("truncated", message));
        }
        shape.drain(..usize::from(!sinograms.is_stack));
        let header = Header { axes: Some("ZYX"[3 - shape.len()..].into()), ..Header::new(shape, SampleType::F32) };
        let radon = Radon::new(field.solved, middle.width, centre, &sinograms.angles);
        let report =
            ScanReport { center: centre, angles: sinograms.angles.len(), angle_unit: sinograms.unit, fbp: scan.fbp };

        let mut whole =
            Self { sinograms, scan, options, field, radon, edge, scale, middle: Default::default(), header };
        whole.middle = whole.solve(slices / 2, None);
        whole.middle.1.scan = Some(report);
        warning::merge(&mut whole.middle.1.warnings, warnings);
        Ok(whole)
    }

    pub(crate) fn slices(&self) -> usize {
        self.sinograms.slices
    }

    pub(crate) fn input_axes(&self) -> String {
        self.sinograms.letters.clone()
    }

    /// One slice, and its estimate.
    pub(crate) fn slice(&self, number: usize) -> (Vec<f32>, Estimate) {
        if number == self.slices() / 2 {
            return (self.middle.0.clone(), self.middle.1.clone());
        }
        let (image, estimate, _) = self.solve(number, self.middle.2.as_ref());
        (image, estimate)
    }

    /// The middle slice's.
    pub(crate) fn estimate(&self) -> Estimate {
        self.middle.1.clone()
    }

    fn solve(&self, number: usize, found: Option<&Found>) -> (Vec<f32>, Estimate, Option<Found>) {
        let options = Options {
            progress: self.options.progress.part(1.0 / self.slices() as f64),
            diagnose: self.options.diagnose && number == self.slices() / 2,
            ..self.options.clone()
        };
        let (started, mut sinogram) = (Instant::now(), self.sinograms.slice(number, self.scan.rings));
        sinogram.values.iter_mut().for_each(|value| *value = (f64::from(*value) / self.scale) as f32);
        let view = |image: &[f32], scale: f64| {
            View::new(&self.field.cut(image, scale), Grid([1, self.field.shown, self.field.shown]), 1.0)
        };
        let missing = sinogram.values.iter().filter(|value| !value.is_finite()).count();
        let (image, mut estimate, found) = if self.scan.fbp || missing == sinogram.values.len() {
            let sigma = options.sigma.unwrap_or_else(|| sinogram.noise_level() * self.scale);
            let mut estimate = Estimate { sigma, lambda: 0.0, ..Estimate::untouched(&options, Boundary::Reflect) };
            let image = fbp::reconstruct(&sinogram, &self.radon, self.field.solved);
            if options.diagnose {
                let mut residual = Sinogram { values: vec![0.0; sinogram.values.len()], ..sinogram };
                self.radon.forward(&image, &mut residual.values);
                residual.values.iter_mut().zip(&sinogram.values).for_each(|(model, data)| *model = data - *model);
                let [data, residual] = [&sinogram, &residual]
                    .map(|own| View::new(&own.values, Grid([1, own.angles.len(), own.width]), self.scale));
                estimate.show([data, view(&image, self.scale), residual]);
            }
            (image, estimate, None)
        } else {
            let measured = Measured::new(&self.radon, &mut sinogram.values);
            let operator =
                General::new(&measured, Basis::new(Grid([1, self.field.solved, self.field.solved]), self.edge), None);
            let inversion = Inversion::new(&operator, self.scale, &options).for_detector().shown_by(&view);
            if let Some(found) = found {
                let (image, estimate) = inversion.restore_like(&sinogram.values, found);
                (image, estimate, None)
            } else {
                let (image, estimate, found) = inversion.restore(&sinogram.values);
                (image, estimate, Some(found))
            }
        };
        estimate.warnings.extend(general::missing_warning(missing));
        estimate.timing.total = started.elapsed();
        options.progress.reach(1.0);
        (self.field.cut(&image, self.scale), estimate, found)
    }
}

pub(super) fn restore(data: Image, scan: &Scan, options: &Options) -> Result<Restored> {
    let reconstruction = Reconstruction::new(data, scan, options)?;
    let header = reconstruction.header.clone();
    memory::check(4 * header.numbers() as u64, "holding all the slices")?;
    let (mut samples, mut estimate) = (Vec::with_capacity(header.numbers()), reconstruction.estimate());
    for number in 0..reconstruction.slices() {
        let (slice, own) = reconstruction.slice(number);
        samples.extend(slice);
        estimate.absorb(own);
    }
    let image = Image { header, samples: Samples::Single(samples) };
    Ok(Restored { image, estimate, uncertainty: None, input_axes: reconstruction.input_axes() })
}
