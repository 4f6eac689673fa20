//! Where samples that are not on a grid lie, in cycles per field of view.

use std::f64::consts::PI;

use super::layout::{Axis, Layout, SPATIAL};
use crate::array::{Grid, Image};
use crate::error::{Result, refuse};
use crate::report::figure;
use crate::warning::Warning;

/// Rounding may put a sample this far beyond a whole number of cycles.
const ROUNDING: f64 = 0.01;
/// Axes whose reaches differ by less than this share are taken to be alike, as a few spokes do not point along both.
const ALIKE: f64 = 0.1;
/// With no more samples than this for each cell that they cover, a reach of π or less may be meant.
const MOST_SAMPLES_PER_CELL: f64 = 8.0;
/// A trajectory that reaches further than the grid by this factor, or less far, is not meant for it.
const FAR: f64 = 4.0;
/// No image has a side of twice this.
const MOST_CYCLES: f64 = 1e7;
/// No prior fills in an image from fewer samples than one for so many pixels.
const MOST_PIXELS_PER_SAMPLE: usize = 100;

pub(super) struct Trajectory {
    values: Vec<f32>,
    /// Where the first coordinate of each sample lies in them.
    layout: Layout,
    /// The image's axes. Their strides lead from the first coordinate to their own.
    coordinates: Vec<Axis>,
    pub(super) grid: Grid,
}

impl Trajectory {
    /// `size` has a side for each axis, one for all, or none.
    pub(super) fn new(path: &Image, samples: &Layout, size: &[usize], warnings: &mut Vec<Warning>) -> Result<Self> {
        let mut own = Layout::new(&path.header, "");
        let is_bart = !path.header.metadata.bart_dimensions.is_empty();
        let count = path.shape().iter().product();
        let along = own.0.len().checked_sub(1).map(|last| own.0.remove(if is_bart { 0 } else { last }));
        if (0..count).any(|index| path.parts(index)[1] != 0.0) {
            refuse!(Data, "the `trajectory` is complex; give its coordinates as real numbers along a last axis");
        }
        let aligned = samples.only("TZYX").alignments(&own).into_iter().find(|way| way.spans(SPATIAL));
        let (Some(along), Some(layout)) = (along.filter(|along| along.side <= 3), aligned) else {
            refuse!(
                Data,
                "the `trajectory` has the shape {:?}, which does not match the samples' {:?} (axes {}): it needs their \
                 axes but the coils', and a {} axis of 2 or 3 coordinates",
                path.shape(),
                samples.shape(),
                samples.letters(),
                if is_bart { "first" } else { "last" }
            );
        };
        let values: Vec<f32> = (0..count).map(|index| path.parts(index)[0] as f32).collect();
        let of_coordinate = |number: usize| {
            let own = (0..count).filter(move |index| index / along.stride % along.side == number);
            own.map(|index| f64::from(values[index])).filter(|value| value.is_finite())
        };
        // BART gives a slice a third coordinate of zeros.
        let used: Vec<usize> = (0..along.side).filter(|&number| of_coordinate(number).any(|k| k != 0.0)).collect();
        let spans: Vec<Span> = used.iter().map(|&number| Span::of(of_coordinate(number))).collect();
        let sides = match size.len() {
            _ if used.is_empty() => refuse!(Data, "the `trajectory` is all zeros or NaN"),
            0 => covered_sides(&spans),
            1 => vec![size[0]; used.len()],
            len if len == used.len() => size.to_vec(),
            len if len == along.side => used.iter().map(|&number| size[number]).collect(),
            len => refuse!(Data, "`size` has {len} sides, but the `trajectory` has {} coordinates", used.len()),
        };
        if size.is_empty() && widest(&spans) > MOST_CYCLES {
            let reach = figure(widest(&spans));
            refuse!(Data, "the `trajectory` reaches ±{reach}, which cannot be in cycles per field of view; scale it");
        }
        let pixels = crate::memory::sample_count(&sides)?;
        check_units(&spans, &sides, samples.count(SPATIAL), !size.is_empty())?;
        if size.is_empty() && pixels / MOST_PIXELS_PER_SAMPLE > samples.count(SPATIAL) {
            let message = format!(
                "the trajectory covers an image of {sides:?}, with far more pixels than there are samples; if it is per \
                 metre, multiply it by the field of view"
            );
            warnings.push(Warning::new("trajectory_units", message));
        }
        let letters = SPATIAL[SPATIAL.len() - used.len()..].chars();
        let axis = |((&number, &side), letter): ((&usize, &usize), char)| Axis {
            side,
            letter,
            dimension: is_bart.then_some(number),
            stride: number * along.stride,
        };
        let coordinates = used.iter().zip(&sides).zip(letters).map(axis).collect();
        Ok(Self { values, layout, coordinates, grid: Grid::new(&sides) })
    }

    pub(super) fn image_axes(&self) -> Vec<Axis> {
        self.coordinates.clone()
    }

    /// Of each sample of a frame, along the axes of the image's grid.
    pub(super) fn places(&self, frame: usize) -> impl Iterator<Item = [f32; 3]> + '_ {
        self.layout.plane(frame, 0).map(|index| {
            let mut place = [0.0; 3];
            for (cycles, axis) in place.iter_mut().rev().zip(self.coordinates.iter().rev()) {
                *cycles = self.values[index + axis.stride];
            }
            place
        })
    }

    /// Whether the image has such fine detail. A finer wave would be taken for a coarse one.
    pub(super) fn holds(&self, place: [f32; 3]) -> bool {
        (0..3).all(|axis| place[axis].abs() <= self.grid.0[axis] as f32 / 2.0 + 1.0)
    }
}

/// Of one coordinate.
struct Span {
    least: f64,
    greatest: f64,
    is_whole: bool,
}

impl Span {
    fn of(values: impl Iterator<Item = f64>) -> Self {
        values.fold(Self { least: 0.0, greatest: 0.0, is_whole: true }, |span, value| Self {
            least: span.least.min(value),
            greatest: span.greatest.max(value),
            is_whole: span.is_whole && value.fract() == 0.0,
        })
    }

    fn reach(&self) -> f64 {
        self.greatest.max(-self.least)
    }
}

fn widest(spans: &[Span]) -> f64 {
    spans.iter().map(Span::reach).fold(0.0, f64::max)
}

fn covered_sides(spans: &[Span]) -> Vec<usize> {
    let side = |span: &Span| {
        if span.is_whole {
            return (-2.0 * span.least).max(2.0 * span.greatest + 1.0);
        }
        let reach = if span.reach() > (1.0 - ALIKE) * widest(spans) { widest(spans) } else { span.reach() };
        2.0 * (reach - ROUNDING).ceil().max(1.0)
    };
    spans.iter().map(|span| side(span) as usize).collect()
}

fn check_units(spans: &[Span], sides: &[usize], samples: usize, is_size_stated: bool) -> Result<()> {
    let reach = widest(spans);
    let filled = spans.iter().zip(sides).map(|(span, &side)| 2.0 * span.reach() / side as f64).fold(0.0, f64::max);
    let cells = (2.0 * reach).powi(spans.len() as i32);
    let is_small = if is_size_stated { filled < 1.0 / FAR } else { samples as f64 > MOST_SAMPLES_PER_CELL * cells };
    if is_small && (is_size_stated || reach <= PI + ROUNDING) {
        let cure = match reach {
            _ if reach <= 0.5 + ROUNDING => "if it is in cycles per pixel, multiply it by the image's side",
            _ if reach <= 1.0 + ROUNDING => "if ±1 is the edge, multiply it by half the image's side",
            _ if reach <= PI + ROUNDING => "if it is in radians, multiply it by the image's side over 2π",
            _ => "multiply it by the field of view, or give a smaller `size`",
        };
        refuse!(Data, "the `trajectory` reaches only ±{} cycles per field of view; {cure}", figure(reach));
    }
    if spans.len() > 1 && spans.iter().all(|span| span.least > -0.5) {
        refuse!(Data, "the `trajectory` has no negative frequencies; subtract its middle, so that it is centred on 0");
    }
    if filled > FAR {
        refuse!(
            Data,
            "the `trajectory` reaches ±{} cycles per field of view, far outside an image of {sides:?}; scale it to half \
             of that, or give a larger `size`",
            figure(reach)
        );
    }
    Ok(())
}
