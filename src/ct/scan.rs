//! From a scan as it was recorded to line integrals at known angles.

use std::f64::consts::TAU;

use super::sinogram::Sinogram;
use super::slabs::{Slab, Slabs};
use super::{AngleUnit, Angles, Scan};
use crate::array::metadata::Recorded;
use crate::array::statistics::{median, quantile};
use crate::array::{Grid, Header, Image};
use crate::error::{Result, refuse};
use crate::io::Opened;
use crate::warning::Warning;

/// What is judged of the whole scan is judged from so many views, and from so many of their samples.
const SAMPLED_VIEWS: usize = 16;
const ENOUGH_SAMPLES: usize = 1 << 16;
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
    pub(super) slabs: Slabs,
    pub(super) letters: String,
    pub(super) slices: usize,
    pub(super) is_stack: bool,
    pub(super) width: usize,
    /// In radians.
    pub(super) angles: Vec<f64>,
    pub(super) unit: AngleUnit,
    /// For each slice and detector, the dark level and the open beam above it, if the data are intensities.
    beam: Option<Vec<[f32; 2]>>,
}

impl Sinograms {
    pub(super) fn new(mut input: Opened, scan: &Scan, warnings: &mut Vec<Warning>) -> Result<Self> {
        let letters = letters(&input.header)?;
        crate::memory::sample_count(&input.header.shape)?;
        let recorded = *input.header.metadata.scan.take().unwrap_or_default();
        let slabs = Slabs::new(input, &letters)?;
        let [count, slices, width] = slabs.sides;
        let (angles, unit) = scan.radians(&recorded, count, warnings)?;
        if angles.len() != count {
            let hint = if angles.len() == width { "; if the angles are its columns, give `axes` XA" } else { "" };
            refuse!(Data, "there are {} angles, but the sinogram has {count} rows{hint}", angles.len());
        }

        let frames = |name: &str, given: &Option<Image>, recorded: Option<Image>| {
            given.as_ref().or(recorded.as_ref()).map(|frames| mean_frame(name, frames, slices, width)).transpose()
        };
        let flat = frames("flats", &scan.flat, recorded.flat)?;
        let dark = frames("darks", &scan.dark, recorded.dark)?;
        if dark.is_some() && flat.is_none() && !scan.transmission {
            refuse!(Options, "darks are for intensities; give `flat` too, or `transmission`");
        }
        let mut sinograms =
            Self { slabs, is_stack: letters.contains('Z'), letters, slices, width, angles, unit, beam: None };
        if flat.is_some() || scan.transmission {
            let flat = match flat {
                Some(flat) => flat,
                None => vec![sinograms.open_beam(warnings)? as f32; slices * width],
            };
            let dark_at = |pixel: usize| dark.as_ref().map_or(0.0, |dark| dark[pixel]);
            let some = (0..flat.len()).step_by((flat.len() / ENOUGH_SAMPLES) | 1);
            let least = (DEAD_SHARE * median(some.map(|pixel| f64::from(flat[pixel] - dark_at(pixel)))).abs()) as f32;
            let beam = |pixel: usize| {
                let open = flat[pixel] - dark_at(pixel);
                [dark_at(pixel), if open > least { open } else { f32::NAN }]
            };
            sinograms.beam = Some((0..flat.len()).map(beam).collect());
        }
        Ok(sinograms)
    }

    pub(super) fn is_logarithm(&self) -> bool {
        self.beam.is_some()
    }

    /// The views that stand for all.
    pub(super) fn sampled_views(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.angles.len()).step_by(self.angles.len().div_ceil(SAMPLED_VIEWS))
    }

    pub(super) fn slice(&self, number: usize) -> Result<Sinogram> {
        Ok(self.views(&*self.slabs.with_slice(number)?, 0..self.angles.len(), number))
    }

    /// These `views` of a slice, which the `slab` holds.
    pub(super) fn views(&self, slab: &Slab, views: std::ops::Range<usize>, slice: usize) -> Sinogram {
        let mut values = Vec::with_capacity(views.len() * self.width);
        for view in views.clone() {
            values.extend(slab.row(view, slice, self.width).enumerate().map(|(detector, mut value)| {
                if let Some(beam) = &self.beam {
                    let [dark, open] = beam[slice * self.width + detector].map(f64::from);
                    value = -((value - dark) / open).ln();
                }
                if (value as f32).is_finite() { value as f32 } else { f32::NAN }
            }));
        }
        Sinogram { values, width: self.width, angles: self.angles[views].into() }
    }

    fn open_beam(&self, warnings: &mut Vec<Warning>) -> Result<f64> {
        let mut some = Vec::new();
        for view in self.sampled_views() {
            let slab = self.slabs.of_view(view)?;
            let all = (0..self.slices).flat_map(|slice| slab.row(view, slice, self.width));
            some.extend(all.step_by((self.slices * self.width / ENOUGH_SAMPLES) | 1).filter(|value| value.is_finite()));
        }
        let bright = quantile(some, OPEN_BEAM_QUANTILE);
        if bright < HIGHEST_TRANSMISSION {
            return Ok(1.0);
        }
        let message = format!("the intensities are counts, and with no flats the open beam was taken as {bright:.4e}");
        warnings.push(Warning::new("open_beam_guessed", message));
        Ok(bright)
    }
}

/// A picture's rows are angles, and a stack's pages are projections.
pub(super) fn letters(header: &Header) -> Result<String> {
    let letters = match (header.axes.as_deref(), header.shape.len()) {
        _ if header.complex => refuse!(Data, "the samples are complex; a sinogram is real"),
        (Some("YX") | None, 2) => "AX",
        (Some("ZYX" | "TYX") | None, 3) => "AZX",
        (named, _) => named.unwrap_or_default(),
    };
    let letters = if letters.contains('Z') { letters.into() } else { letters.replace('Y', "Z") };
    if !(letters.contains('A') && letters.contains('X') && letters.chars().all(|letter| "AZX".contains(letter))) {
        refuse!(
            Data,
            "a sinogram has the axes AX, or AZX for a stack, in any order; this is {:?} {letters}",
            header.shape
        );
    }
    Ok(letters)
}

impl Scan {
    /// The angles in radians, and the unit that they were given in. A range has `count` of them.
    pub(crate) fn radians(
        &self,
        recorded: &Recorded,
        count: usize,
        warnings: &mut Vec<Warning>,
    ) -> Result<(Vec<f64>, AngleUnit)> {
        let (angles, usual) = match (&self.angles, &recorded.angles) {
            (Angles::Range { start, stop }, _) => (angle_range(*start, *stop, count), Some(AngleUnit::Degrees)),
            (Angles::List(list), _) => (list.clone(), None),
            (Angles::Auto, Some(list)) => {
                (list.clone(), Some(recorded.angle_unit).filter(|&unit| unit != AngleUnit::Auto))
            }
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
fn mean_frame(name: &str, frames: &Image, slices: usize, width: usize) -> Result<Vec<f32>> {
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
        (sum / count) as f32
    };
    Ok((0..len).map(mean).collect())
}
