//! What a few slices show of a whole scan: its faults, its axis and its field.

use super::air::Air;
use super::fbp::Filter;
use super::field::Field;
use super::geometry::Geometry;
use super::scan::Sinograms;
use super::sinogram::Sinogram;
use super::{Scan, axis, diagnosis, rings, sample, zingers};
use crate::array::units::{Survey, Units};
use crate::array::{Header, SampleType, Samples};
use crate::engine;
use crate::error::{Result, refuse};
use crate::estimate::Estimate;
use crate::evidence::Select;
use crate::findings::{OutlierCount, ScanReport};
use crate::io::Opened;
use crate::memory;
use crate::operator::canvas::Boundary;
use crate::operator::divergent::NEAREST;
use crate::options::Options;
use crate::picture::Outliers;
use crate::warning::{self, Warning};

/// Detail finer than a pixel is in a detector's data, and the evidence takes it for signal when there is little
/// noise. This λ halves the finest frequency of the slice, where it would land.
pub(super) const ALIASING_LAMBDA: f64 = 0.08;

/// What is done to every sinogram.
struct Corrections {
    /// That of the strongest slice.
    high_level: f64,
    outliers: Outliers,
    subtracts_air: bool,
    /// The axis, if rings are removed.
    rings_about: Option<f64>,
}

/// How many samples were left out.
#[derive(Clone, Copy, Default)]
pub(super) struct LeftOut {
    /// As they had no value.
    pub(super) missing: usize,
    pub(super) zingers: usize,
}

impl Corrections {
    fn apply(&self, sinogram: &mut Sinogram) -> LeftOut {
        let missing = sinogram.gaps();
        let zingers = match self.outliers {
            Outliers::Keep => 0,
            stated => zingers::leave_out(sinogram, self.high_level, stated == Outliers::Remove),
        };
        if let Some(air) = self.subtracts_air.then(|| Air::of(sinogram, self.high_level)).flatten() {
            air.subtract(sinogram);
        }
        if let Some(centre) = self.rings_about {
            rings::remove(sinogram, centre);
        }
        LeftOut { missing, zingers }
    }
}

pub(super) struct Surveyed {
    pub(super) sinograms: Sinograms,
    pub(super) geometry: Geometry,
    pub(super) field: Field,
    pub(super) units: Units,
    /// The slices that the model is fitted to.
    pub(super) sampled: Vec<usize>,
    /// That of the result.
    pub(super) header: Header,
    /// If the slices are to be back-projected.
    pub(super) filter: Option<Filter>,
    corrections: Corrections,
    pub(super) report: ScanReport,
    warnings: Vec<Warning>,
}

impl Surveyed {
    pub(super) fn new(input: Opened, scan: &Scan, options: &Options) -> Result<Self> {
        let mut warnings = Vec::new();
        let (distance, voxel) = (scan.source_distance()?, scan.voxel(&input.header));
        let other_images = input.header.metadata.other_images.clone();
        let sinograms = Sinograms::new(input, scan, &mut warnings)?;
        let width = sinograms.width;
        check_source(distance, width.max(scan.size.unwrap_or(0)))?;
        if let Some(centre) = scan.center.filter(|centre| !(0.0..=(width - 1) as f64).contains(centre)) {
            refuse!(Data, "`center` {centre} is not on the detector, whose pixels are 0 to {}", width - 1);
        }
        let sampled = sample::with_signal(&sinograms)?;
        let mut sample = sampled.iter().map(|&number| sinograms.slice(number)).collect::<Result<Vec<_>>>()?;
        let last = sample.len() - 1;
        warnings.extend(sample[last].suspicions(sinograms.is_logarithm()));
        let is_suspect = warnings.iter().any(|warning| warning.code.starts_with("looks_"));

        let is_automatic = options.select != Select::Classic;
        let high_level = sample[last].high_level();
        let air =
            Air::of(&sample[last], high_level).filter(|_| is_automatic).and_then(|air| air.notable_range(high_level));
        let outliers =
            if is_automatic || options.outliers != Outliers::Auto { options.outliers } else { Outliers::Keep };
        let mut corrections = Corrections { high_level, outliers, subtracts_air: air.is_some(), rings_about: None };
        sample.iter_mut().for_each(|sinogram| _ = corrections.apply(sinogram));
        let survey = sample.iter().map(|own| Survey::of_values(&own.values)).fold(Survey::EMPTY, Survey::merge);
        let Some(units) = Units::by_peak(survey, false) else {
            refuse!(Data, "the sinogram has no usable sample: all are NaN, or intensities no brighter than the dark");
        };

        let centre = find_centre(&mut sample, scan, distance, &mut warnings);
        corrections.rings_about = scan.rings.then_some(centre);
        let geometry = Geometry { width, centre, angles: sinograms.angles.clone(), distance };
        let is_cone = distance.is_some() && sinograms.slices > 1;
        if !is_suspect {
            // Only the rows near a cone's orbit are the projections of one slice.
            let mut middle = is_cone.then(|| sinograms.slice(sinograms.slices / 2)).transpose()?;
            middle.iter_mut().for_each(|sinogram| _ = corrections.apply(sinogram));
            let misfit = || diagnosis::of_geometry(middle.as_ref().unwrap_or(&sample[last]), &geometry);
            let (misfit, has_rings) = rayon::join(misfit, || !scan.rings && has_rings(sample[last].clone(), centre));
            let message = "the sinogram has stripes, which become rings in the slice; --rings removes them";
            warnings.extend(misfit.or_else(|| has_rings.then(|| Warning::new("rings", message))));
        }

        let is_half_acquisition = geometry.is_half_acquisition(&sample);
        let seen = if is_half_acquisition { 2 * geometry.reaches()[1].round() as usize } else { width };
        let shown = scan.size.unwrap_or(seen);
        check_source(distance, shown)?;
        let shape = if sinograms.is_stack { vec![sinograms.slices, shown, shown] } else { vec![shown, shown] };
        memory::sample_count(&shape)?;
        let field = Field::new(&sample, centre, shown);
        if field.seen.is_some() {
            let message = "the sample is wider than the detector, so the slice's overall level is uncertain, and what \
                           lies outside the circle that was seen is set to 0";
            warnings.push(Warning::new("truncated", message));
        }
        let mut header = Header { axes: Some("ZYX"[3 - shape.len()..].into()), ..Header::new(shape, SampleType::F32) };
        header.metadata.voxel = voxel;
        header.metadata.other_images = other_images;
        let report = ScanReport {
            center: centre,
            angles: sinograms.angles.len(),
            angle_unit: sinograms.unit,
            fbp: scan.fbp,
            beam: distance.map(|_| if is_cone { "cone" } else { "fan" }),
            half_acquisition: is_half_acquisition,
            air,
        };
        let filter = scan.fbp.then(|| Filter::new(&geometry, is_half_acquisition));
        Ok(Self { sinograms, geometry, field, units, sampled, header, filter, corrections, report, warnings })
    }

    pub(super) fn is_cone(&self) -> bool {
        self.geometry.distance.is_some() && self.sinograms.slices > 1
    }

    /// Corrected, and at unit scale.
    pub(super) fn sinogram(&self, number: usize) -> Result<(Sinogram, LeftOut)> {
        let mut sinogram = self.sinograms.slice(number)?;
        let left_out = self.corrections.apply(&mut sinogram);
        Ok((Sinogram { values: self.units.reduce(Samples::Single(sinogram.values)), ..sinogram }, left_out))
    }

    /// That of a back-projection, whose data have this `noise` at unit scale.
    pub(super) fn plain_estimate(&self, noise: f64, options: &Options) -> Estimate {
        let sigma = options.sigma.unwrap_or(noise * self.units.scale);
        Estimate { sigma, lambda: 0.0, ..Estimate::untouched(options, Boundary::Reflect) }
    }

    /// Adds what was found of the scan.
    pub(super) fn complete(&self, estimate: &mut Estimate, left_out: LeftOut) {
        estimate.scan = Some(self.report.clone());
        estimate.outliers = (left_out.zingers > 0).then_some(OutlierCount { removed: left_out.zingers, kept: 0 });
        // The engine counts the samples that were left out on purpose too, and knows less of the causes of a misfit.
        let mut others = std::mem::replace(&mut estimate.warnings, self.warnings.clone());
        others.retain(|warning| warning.code != "missing_data");
        warning::merge(&mut estimate.warnings, others.into_iter().chain(engine::left_out_warning(left_out.missing)));
    }
}

/// The rotation axis. If rings are to be removed, the `sample` loses them on the way.
fn find_centre(sample: &mut [Sinogram], scan: &Scan, distance: Option<f64>, warnings: &mut Vec<Warning>) -> f64 {
    let middle = (sample[0].width - 1) as f64 / 2.0;
    let mut centre = scan.center.or_else(|| axis::find(sample, distance));
    // Stripes mislead the search for the axis, and their removal needs it roughly.
    if scan.rings {
        sample.iter_mut().for_each(|sinogram| _ = rings::remove(sinogram, centre.unwrap_or(middle)));
        centre = scan.center.or_else(|| axis::find(sample, distance));
    }
    if centre.is_none() {
        let message = "the data do not show the rotation axis, and the detector's middle was taken; give --center";
        warnings.push(Warning::new("center_unsure", message));
    }
    centre.unwrap_or(middle)
}

fn has_rings(mut sinogram: Sinogram, centre: f64) -> bool {
    rings::remove(&mut sinogram, centre).were_visible(&sinogram)
}

fn check_source(distance: Option<f64>, side: usize) -> Result<()> {
    if let Some(distance) = distance.filter(|distance| (1.0 - NEAREST) * distance < side as f64 / 2.0) {
        refuse!(
            Data,
            "the source would lie in or at the sample: `source_detector` over `pitch` puts it {distance:.1} pixels from \
             the axis of a slice of {side}; are they in the same unit?"
        );
    }
    Ok(())
}
