//! Frames and wedges of one constant beside noisy data, as padding, registration and deskewing leave them.
//!
//! They are no data: the rest is restored without them, and they come back as they were.

use super::Picture;
use crate::array::{Grid, Samples};

/// A region is constant over at least this many samples each way, in a picture and in a signal. Noise never is.
const REACH: [usize; 2] = [2, 12];
/// It also holds this many samples in a row along an edge of the picture.
const LEAST_RUN: usize = 8;
/// The data this near to it are its rim.
const RIM: usize = 3;
/// Faint photons, clipped shadows and print fade into their background, so their rim has much of its value.
const MOST_CONSTANT_IN_RIM: f64 = 0.25;
/// Two in three samples of white noise are above or below both neighbours, and hardly any of a drawing.
const LEAST_EXTREMA_IN_RIM: f64 = 0.15;
/// Lines and letters are nearly all rim; data are not.
const MOST_RIM_IN_DATA: f64 = 0.6;

pub(super) struct Empty {
    /// For each pixel.
    mask: Vec<bool>,
    grid: Grid,
    /// The box that holds all the other pixels.
    corner: [usize; 3],
    part: Grid,
}

impl Empty {
    /// Only whole rows and columns are empty at a `ceiling`, where a region is otherwise a clipped highlight. The box
    /// is at least `least_side` along each axis, as far as the picture is.
    pub(super) fn find(picture: &Picture, ceiling: impl FnOnce() -> Option<f64>, least_side: usize) -> Option<Self> {
        let Picture { samples, grid, .. } = picture;
        let pixel = pixel_in_longest_run(samples, *grid)?;
        let mut is_constant = vec![true; grid.len()];
        let ceiling = ceiling();
        let mut is_ceiling = false;
        for start in (0..samples.len()).step_by(grid.len()) {
            let value = samples.get(start + pixel);
            is_ceiling |= Some(value) == ceiling;
            for (index, is_constant) in is_constant.iter_mut().enumerate() {
                *is_constant &= samples.get(start + index) == value;
            }
        }
        add_further_bars(samples, *grid, &mut is_constant);

        let reach = REACH[usize::from(grid.axes().count() == 1)];
        let mut core = vec![false; grid.len()];
        if !is_ceiling {
            let plane_axes: Vec<usize> = grid.axes().rev().take(2).collect();
            let near_data = dilated(&is_constant.iter().map(|is| !is).collect::<Vec<_>>(), *grid, &plane_axes, reach);
            core = dilated(&near_data.iter().map(|is| !is).collect::<Vec<_>>(), *grid, &plane_axes, reach);
        }
        let (corner, part) = grid.bounding_box(|pixel| !is_constant[pixel])?;
        for (row, core) in core.chunks_mut(grid.width()).enumerate() {
            let [z, y] = grid.row_position(row);
            let is_within = |axis: usize, place: usize| (corner[axis]..corner[axis] + part.0[axis]).contains(&place);
            for (x, core) in core.iter_mut().enumerate() {
                *core |= !(is_within(0, z) && is_within(1, y) && is_within(2, x));
            }
        }
        let near = dilated(&core, *grid, &grid.axes().collect::<Vec<_>>(), RIM);
        if !borders_on_noise(picture, &is_constant, &core, &near) {
            return None;
        }
        // The tips of a wedge are too narrow for the core.
        let mask: Vec<bool> =
            if is_ceiling { core } else { near.iter().zip(&is_constant).map(|(near, is)| *near && *is).collect() };
        let (corner, part) = grid.bounding_box(|pixel| !mask[pixel])?;
        let part = Grid([0, 1, 2].map(|axis| part.0[axis].max(least_side.min(grid.0[axis]))));
        let corner = [0, 1, 2].map(|axis| corner[axis].min(grid.0[axis] - part.0[axis]));
        Some(Self { mask, grid: *grid, corner, part })
    }

    /// The box of the data, with NaN in what is empty of it.
    pub(super) fn cut_out(&self, picture: &Picture) -> Picture {
        let samples = &picture.samples;
        let planes = samples.len() / self.grid.len();
        let mut data = samples.pick(self.indices(planes), planes * self.part.len());
        let mut set_aside = picture.set_aside;
        for (place, index) in self.indices(planes).enumerate() {
            if self.mask[index % self.grid.len()] {
                data.set(place, f64::NAN);
                set_aside += 1;
            }
        }
        Picture { samples: data, grid: self.part, set_aside }
    }

    /// Puts the box's `data` into `whole`, but for what is empty.
    pub(super) fn paste(&self, data: &Samples, whole: &mut Samples) {
        for (place, index) in self.indices(whole.len() / self.grid.len()).enumerate() {
            if !self.mask[index % self.grid.len()] {
                whole.set(index, data.get(place));
            }
        }
    }

    /// The share of the pixels that are empty.
    pub(super) fn share(&self) -> f64 {
        self.mask.iter().filter(|&&is_empty| is_empty).count() as f64 / self.mask.len() as f64
    }

    /// Where the box's samples lie in so many planes.
    fn indices(&self, planes: usize) -> impl Iterator<Item = usize> + '_ {
        (0..planes * self.part.rows()).flat_map(|row| {
            let [z, y] = self.part.row_position(row);
            let in_plane = self.grid.index([self.corner[0] + z, self.corner[1] + y, self.corner[2]]);
            let start = row / self.part.rows() * self.grid.len() + in_plane;
            start..start + self.part.width()
        })
    }
}

/// A pixel in the longest run of equal ones along the edges of the first, middle and last slice. Most pictures have
/// none, and cost no more than this.
fn pixel_in_longest_run(samples: &Samples, grid: Grid) -> Option<usize> {
    let [depth, height, width] = grid.0;
    let mut longest = (LEAST_RUN - 1, None);
    for slice in [0, depth / 2, depth - 1].map(|z| z * height * width) {
        let edges = [(0, 1, width), ((height - 1) * width, 1, width), (0, width, height), (width - 1, width, height)];
        for (start, stride, len) in edges {
            let mut run = 1;
            for pixel in (1..len).map(|step| slice + start + step * stride) {
                run = if are_same(samples, grid, pixel, pixel - stride) { run + 1 } else { 1 };
                if run > longest.0 {
                    longest = (run, Some(pixel));
                }
            }
        }
    }
    longest.1
}

/// Adds the whole rows and columns, each of any one value, that surround the rest: a mount in a frame, or side bars
/// beside a letterbox.
fn add_further_bars(samples: &Samples, grid: Grid, is_constant: &mut [bool]) {
    let Some((mut corner, mut part)) = grid.bounding_box(|pixel| !is_constant[pixel]) else { return };
    let mut has_grown = true;
    while has_grown && part.0[1].min(part.0[2]) >= LEAST_RUN {
        has_grown = false;
        for (axis, is_far_side) in [(1, false), (1, true), (2, false), (2, true)] {
            let mut start = corner;
            let mut line = part;
            line.0[axis] = 1;
            if is_far_side {
                start[axis] += part.0[axis] - 1;
            }
            let first = grid.index(start);
            let pixels = (0..line.len()).map(|place| first + grid.index(line.position(place)));
            if pixels.clone().all(|pixel| are_same(samples, grid, pixel, first)) {
                pixels.for_each(|pixel| is_constant[pixel] = true);
                corner[axis] += usize::from(!is_far_side);
                part.0[axis] -= 1;
                has_grown = true;
            }
        }
    }
}

/// Whether two pixels have the same value in every plane.
fn are_same(samples: &Samples, grid: Grid, a: usize, b: usize) -> bool {
    (0..samples.len()).step_by(grid.len()).all(|plane| samples.get(plane + a) == samples.get(plane + b))
}

/// What is within `reach` of `mask` along `axes`.
fn dilated(mask: &[bool], grid: Grid, axes: &[usize], reach: usize) -> Vec<bool> {
    let mut result = mask.to_vec();
    for &axis in axes {
        let source = result.clone();
        let block = grid.0[axis] * grid.stride(axis);
        for (out, source) in result.chunks_mut(block).zip(source.chunks(block)) {
            for shift in (1..=reach.min(grid.0[axis] - 1)).map(|step| step * grid.stride(axis)) {
                for (out, earlier) in out[shift..].iter_mut().zip(source) {
                    *out |= earlier;
                }
                for (out, later) in out.iter_mut().zip(&source[shift..]) {
                    *out |= later;
                }
            }
        }
    }
    result
}

/// Whether the rim, which is `near` the `core` but not in it, is the sharp edge of solid, noisy data.
fn borders_on_noise(picture: &Picture, is_constant: &[bool], core: &[bool], near: &[bool]) -> bool {
    let Picture { samples, grid, .. } = picture;
    let lead = samples.len() / grid.len() / 2 * grid.len();
    let (mut rim, mut constant, mut compared, mut extrema) = (0, 0, 0, 0);
    for pixel in (1..grid.len() - 1).filter(|&pixel| near[pixel] && !core[pixel]) {
        rim += 1;
        constant += usize::from(is_constant[pixel]);
        if !core[pixel - 1] && !core[pixel + 1] {
            let [before, own, after] = [pixel - 1, pixel, pixel + 1].map(|at| samples.get(lead + at));
            compared += 1;
            extrema += usize::from((own - before) * (own - after) > 0.0);
        }
    }
    let data = core.iter().filter(|is| !**is).count();
    let is_thin_stack = grid.0[0] > 1 && grid.0[0] <= 4 * RIM;
    (constant as f64) < MOST_CONSTANT_IN_RIM * rim as f64
        && extrema as f64 > LEAST_EXTREMA_IN_RIM * compared as f64
        && (is_thin_stack || (rim as f64) < MOST_RIM_IN_DATA * data as f64)
}
