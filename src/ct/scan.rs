//! From a scan as it was recorded to line integrals at known angles.

use std::f64::consts::TAU;

use super::sinogram::Sinogram;
use super::{AngleUnit, Angles, Scan, rings};
use crate::array::statistics::{median, quantile};
use crate::array::{Grid, Image};
use crate::error::{Result, refuse};
use crate::warning::Warning;

/// A detector pixel whose beam is under this share of the typical one is dead.
const DEAD_SHARE: f64 = 0.01;
/// Transmissions stay under this; higher values are counts.
const HIGHEST_TRANSMISSION: f64 = 2.0;
/// With no flats, the open beam is taken to be brighter than this share of the samples.
const OPEN_BEAM_QUANTILE: f64 = 0.98;
/// Rounding may take a full turn in radians just past 2π.
const TURN_SLACK: f64 = 1e-4;

/// `count` angles from `start`, short of `stop`.
fn angle_range(start: f64, stop: f64, count: usize) -> Vec<f64> {
    (0..count).map(|index| start + (stop - start) * index as f64 / count as f64).collect()
}

pub(super) struct Sinograms {
    data: Image,
    pub(super) letters: String,
    /// Between neighbours in angle, slice and detector.
    strides: [usize; 3],
    pub(super) slices: usize,
    pub(super) is_stack: bool,
    pub(super) width: usize,
    /// In radians.
    pub(super) angles: Vec<f64>,
    pub(super) unit: AngleUnit,
    /// For each slice and detector, the dark level and the open beam above it, if the data are intensities.
    beam: Option<Vec<[f64; 2]>>,
}

impl Sinograms {
    pub(super) fn new(mut data: Image, scan: &Scan, warnings: &mut Vec<Warning>) -> Result<Self> {
        let letters = letters(&data)?;
        let shape = data.shape().to_vec();
        crate::memory::sample_count(&shape)?;
        let along = |letter: char| {
            letters.find(letter).map_or((1, 0), |axis| (shape[axis], shape[axis + 1..].iter().product()))
        };
        let [(count, angle_stride), (slices, slice_stride), (width, detector_stride)] = ['A', 'Z', 'X'].map(along);
        let recorded = data.header.metadata.scan.take().unwrap_or_default();
        let (angles, unit) = scan.radians(recorded.angles.as_deref(), count, warnings)?;
        if angles.len() != count {
            let hint = if angles.len() == width { "; if the angles are its columns, give `axes` XA" } else { "" };
            refuse!(Data, "there are {} angles, but the sinogram has {count} rows{hint}", angles.len());
        }

        let frames = |name: &str, given: &Option<Image>, recorded: &Option<Image>| {
            given.as_ref().or(recorded.as_ref()).map(|frames| mean_frame(name, frames, slices, width)).transpose()
        };
        let flat = frames("flats", &scan.flat, &recorded.flat)?;
        let dark = frames("darks", &scan.dark, &recorded.dark)?;
        if dark.is_some() && flat.is_none() && !scan.transmission {
            refuse!(Options, "darks are for intensities; give `flat` too, or `transmission`");
        }
        let beam = (flat.is_some() || scan.transmission).then(|| {
            let flat = flat.unwrap_or_else(|| vec![open_beam(&data, warnings); slices * width]);
            let dark = dark.unwrap_or_else(|| vec![0.0; flat.len()]);
            let typical = median(flat.iter().zip(&dark).map(|(flat, dark)| flat - dark));
            let beam = |(flat, dark): (&f64, &f64)| {
                [*dark, if flat - dark > DEAD_SHARE * typical.abs() { flat - dark } else { f64::NAN }]
            };
            flat.iter().zip(&dark).map(beam).collect()
        });
        let strides = [angle_stride, slice_stride, detector_stride];
        Ok(Self { data, is_stack: letters.contains('Z'), letters, strides, slices, width, angles, unit, beam })
    }

    pub(super) fn is_logarithm(&self) -> bool {
        self.beam.is_some()
    }

    pub(super) fn slice(&self, number: usize, remove_rings: bool) -> Sinogram {
        let mut sinogram = self.views(number, 1);
        if remove_rings {
            rings::remove_stripes(&mut sinogram);
        }
        sinogram
    }

    /// Every `step`th view of a slice.
    pub(super) fn views(&self, number: usize, step: usize) -> Sinogram {
        let [angle_stride, slice_stride, detector_stride] = self.strides;
        let integral = |view: usize, detector: usize| {
            let mut value =
                self.data.samples.get(view * angle_stride + number * slice_stride + detector * detector_stride);
            if let Some(beam) = &self.beam {
                let [dark, open] = beam[number * self.width + detector];
                value = -((value - dark) / open).ln();
            }
            if (value as f32).is_finite() { value as f32 } else { f32::NAN }
        };
        let views = (0..self.angles.len()).step_by(step);
        let values =
            views.clone().flat_map(|view| (0..self.width).map(move |detector| integral(view, detector))).collect();
        Sinogram { values, width: self.width, angles: views.map(|view| self.angles[view]).collect() }
    }
}

/// A picture's rows are angles, and a stack's pages are projections.
fn letters(data: &Image) -> Result<String> {
    let letters = match (data.header.axes.as_deref(), data.shape().len()) {
        _ if data.header.complex => refuse!(Data, "the samples are complex; a sinogram is real"),
        (Some("YX") | None, 2) => "AX",
        (Some("ZYX" | "TYX") | None, 3) => "AZX",
        (named, _) => named.unwrap_or_default(),
    };
    let letters = if letters.contains('Z') { letters.into() } else { letters.replace('Y', "Z") };
    if !(letters.contains('A') && letters.contains('X') && letters.chars().all(|letter| "AZX".contains(letter))) {
        refuse!(
            Data,
            "a sinogram has the axes AX, or AZX for a stack, in any order; this is {:?} {letters}",
            data.shape()
        );
    }
    Ok(letters)
}

impl Scan {
    /// The angles in radians, and the unit that they were given in. A range has `count` of them.
    pub(crate) fn radians(
        &self,
        recorded: Option<&[f64]>,
        count: usize,
        warnings: &mut Vec<Warning>,
    ) -> Result<(Vec<f64>, AngleUnit)> {
        let (angles, usual) = match (&self.angles, recorded) {
            (Angles::Range { start, stop }, _) => (angle_range(*start, *stop, count), Some(AngleUnit::Degrees)),
            (Angles::List(list), _) => (list.clone(), None),
            (Angles::Auto, Some(list)) => (list.into(), None),
            (Angles::Auto, None) => return Ok((angle_range(0.0, TAU / 2.0, count), AngleUnit::Degrees)),
        };
        if angles.iter().any(|angle| !angle.is_finite()) {
            refuse!(Data, "some angles are not finite numbers");
        }
        let span = quantile(angles.iter().copied(), 1.0) - quantile(angles.iter().copied(), 0.0);
        let unit = Some(self.angle_unit).filter(|&unit| unit != AngleUnit::Auto).or(usual).unwrap_or_else(|| {
            if span > TAU + TURN_SLACK {
                return AngleUnit::Degrees;
            }
            let message =
                format!("the angles span {span:.3}, so they were taken as radians; --angle-unit says which they are");
            warnings.push(Warning::new("angles_in_radians", message));
            AngleUnit::Radians
        });
        Ok((
            angles
                .into_iter()
                .map(|angle| if unit == AngleUnit::Degrees { angle.to_radians() } else { angle })
                .collect(),
            unit,
        ))
    }
}

/// The mean of flats or darks, for each slice and detector.
fn mean_frame(name: &str, frames: &Image, slices: usize, width: usize) -> Result<Vec<f64>> {
    let shape = frames.shape();
    let sides = Grid::new(&shape[shape.len().saturating_sub(3)..]).0;
    if sides[2] != width {
        refuse!(Data, "the {name} are {} pixels wide, but the sinogram is {width}", sides[2]);
    }
    if frames.header.complex || (sides[1] != slices && (slices > 1 || shape.len() > 2)) {
        refuse!(Data, "the {name} have {} rows, but the scan has {slices} slices", sides[1]);
    }
    let len = slices * width;
    let mean = |pixel: usize| {
        let values = (pixel..frames.samples.len()).step_by(len).map(|index| frames.samples.get(index));
        let (sum, count) =
            values.filter(|value| value.is_finite()).fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
        sum / count
    };
    Ok((0..len).map(mean).collect())
}

fn open_beam(data: &Image, warnings: &mut Vec<Warning>) -> f64 {
    let some = data.samples.iter().step_by((data.samples.len() >> 20) | 1);
    let bright = quantile(some.filter(|value| value.is_finite()), OPEN_BEAM_QUANTILE);
    if bright < HIGHEST_TRANSMISSION {
        return 1.0;
    }
    let message = format!("the intensities are counts, and with no flats the open beam was taken as {bright:.4e}");
    warnings.push(Warning::new("open_beam_guessed", message));
    bright
}
