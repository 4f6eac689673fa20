//! The highest peaks of a picture or a stack, and their rough sizes.

use crate::array::statistics::median;
use crate::array::{Grid, Planes};

/// A peak's surroundings reach this far, which bounds the width of a star.
const SURROUNDINGS: usize = 40;
/// Of the samples above their neighbours, so many times as many as are wanted are measured.
const SURPLUS: usize = 8;
/// A narrower peak, in pixels, is a hot pixel or a cosmic ray.
const LEAST_WIDTH: f64 = 1.25;

#[derive(Clone, Copy)]
pub(super) struct Peak<'a> {
    pub(super) plane: Planes<'a>,
    pub(super) position: [usize; 3],
    /// Of its surroundings, and its own above that.
    pub(super) level: f64,
    pub(super) height: f64,
    /// At half its height, along Z, Y and X.
    pub(super) widths: [f64; 3],
}

impl<'a> Peak<'a> {
    /// NaN if the sample at this offset is outside the plane, or was not measured.
    pub(super) fn value(&self, offset: [isize; 3]) -> f64 {
        value(self.plane, self.position, offset)
    }

    /// `None` if it does not fall to half its height on every side, or a sample on the way is clipped or missing.
    fn new(plane: Planes<'a>, position: [usize; 3]) -> Option<Self> {
        let along = |axis: usize, step: isize| {
            value(plane, position, std::array::from_fn(|own| if own == axis { step } else { 0 }))
        };
        let reach = SURROUNDINGS as isize;
        let around = (-reach..=reach).flat_map(|step| [along(1, step), along(2, step)]);
        let level = median(around.filter(|value| !value.is_nan()));
        let height = along(2, 0) - level;
        let half = level + height / 2.0;
        let half_width = |axis: usize, sign: isize| {
            let step = (1..reach).find(|step| along(axis, sign * step).is_nan() || along(axis, sign * step) < half)?;
            let [inner, outer] = [step - 1, step].map(|step| along(axis, sign * step));
            Some(step as f64 - (half - outer) / (inner - outer)).filter(|width| width.is_finite())
        };
        let mut widths = [0.0; 3];
        for axis in plane.grid.axes() {
            widths[axis] = half_width(axis, -1)? + half_width(axis, 1)?;
        }
        (height > 0.0 && widths[1].min(widths[2]) >= LEAST_WIDTH).then_some(Self {
            plane,
            position,
            level,
            height,
            widths,
        })
    }
}

fn value(Planes { values, grid }: Planes<'_>, position: [usize; 3], offset: [isize; 3]) -> f64 {
    let place = [0, 1, 2].map(|axis| position[axis].wrapping_add_signed(offset[axis]));
    if (0..3).all(|axis| place[axis] < grid.0[axis]) { values[grid.index(place)].into() } else { f64::NAN }
}

/// Up to `count` of them, highest first. None lies on the flank of a higher one.
pub(super) fn highest<'a>(parts: &[Planes<'a>], count: usize) -> Vec<Peak<'a>> {
    let mut tops: Vec<(f32, usize, usize)> = Vec::new();
    for (number, part) in parts.iter().enumerate() {
        tops.extend(summits(part.values, part.grid).map(|(index, rise)| (rise, number, index)));
    }
    let by_rise =
        |a: &(f32, usize, usize), b: &(f32, usize, usize)| b.0.total_cmp(&a.0).then((a.1, a.2).cmp(&(b.1, b.2)));
    if tops.len() > SURPLUS * count {
        tops.select_nth_unstable_by(SURPLUS * count, by_rise);
        tops.truncate(SURPLUS * count);
    }
    tops.sort_by(by_rise);
    let measured = tops
        .iter()
        .filter_map(|&(_, part, index)| Some((part, Peak::new(parts[part], parts[part].grid.position(index))?)));
    let mut peaks: Vec<(usize, Peak<'_>)> = measured.collect();
    peaks.sort_by(|a, b| b.1.height.total_cmp(&a.1.height));
    let mut kept: Vec<(usize, Peak<'_>)> = Vec::new();
    for (part, peak) in peaks {
        let is_near = |other: &Peak<'_>| {
            (0..3).all(|axis| peak.position[axis].abs_diff(other.position[axis]) as f64 <= other.widths[axis])
        };
        if !kept.iter().any(|(other_part, other)| *other_part == part && is_near(other)) {
            kept.push((part, peak));
        }
    }
    kept.into_iter().map(|(_, peak)| peak).take(count).collect()
}

/// The samples that are no lower than any neighbour, each with how far the lower of its flanks along Y and X rises
/// above what lies further out. A hot pixel has no flanks, and a nebula's noise no rise.
fn summits(values: &[f32], grid: Grid) -> impl Iterator<Item = (usize, f32)> + '_ {
    /// Where a star has ended, or all but.
    const FOOT: usize = 6;
    let margins = [usize::from(grid.0[0] > 1), FOOT, FOOT];
    let strides: Vec<usize> = grid.axes().rev().map(|axis| grid.stride(axis)).collect();
    let first = grid.index(margins).min(values.len());
    let is_summit = move |&index: &usize| {
        strides.iter().all(|stride| values[index] > values[index - stride] && values[index] >= values[index + stride])
            && grid.is_inside(index, margins)
    };
    let rise = move |index: usize| {
        let along = |stride: usize| {
            let pair = |distance: usize| values[index - distance * stride] + values[index + distance * stride];
            pair(1) - pair(FOOT)
        };
        (index, along(1).min(along(grid.width())))
    };
    (first..values.len() - first).filter(is_summit).map(rise).filter(|(_, rise)| *rise > 0.0)
}
