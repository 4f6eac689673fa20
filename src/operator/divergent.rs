//! Projection from a point source onto a flat detector: a fan beam, or with several rows a cone beam.
//!
//! It is distance-driven (De Man and Basu, 2004): a voxel's shadow is a box, and a detector cell gets its overlap with
//! that. A column of voxels along Z falls on the same detector columns, so Z runs fastest in the volume and in the data.
//! Along Z the overlaps are differences of a running sum, which both ways only read.

use multiversion::multiversion;
use rayon::prelude::*;

use super::Operator;
use crate::array::parallel::with_scratch;
use crate::array::{Grid, vector};

/// Views that share the running sums of the volume, and views whose own running sums are held at once.
const VIEWS_PER_TASK: usize = 6;
const VIEWS_PER_PASS: usize = 24;
/// Corners of the image that come nearer to the source than this share of its orbit are not seen.
pub(crate) const NEAREST: f64 = 0.2;
/// Running sums are read this many at a time.
const LANES: usize = 8;

/// At angle β the source is at `distance`·(sin β, −cos β), and the detector's columns run along (cos β, sin β) through
/// the axis. Lengths are in pixels, y is up, and the origin is the middle of the volume.
///
/// The volume is rows, columns and slices. The data are views, detector columns and detector rows.
#[derive(Clone)]
pub(crate) struct Divergent {
    side: usize,
    slices: usize,
    width: usize,
    rows: usize,
    centre: f32,
    distance: f32,
    /// The room at each end of a running sum.
    margin: usize,
    /// The sine and the cosine of each view.
    views: Vec<(f32, f32)>,
    /// For each sample of a view, the length of its ray over that of the central one.
    secants: Vec<f32>,
}

/// Where each voxel column of one row of the image falls on the detector, whose cell n lies from n to n + 1.
struct Shadows<'a> {
    starts: &'a mut [f32],
    widths: &'a mut [f32],
    magnifications: &'a mut [f32],
}

impl<'a> Shadows<'a> {
    fn within(scratch: &'a mut [f32], side: usize) -> (Self, &'a mut [f32]) {
        let (starts, rest) = scratch.split_at_mut(side);
        let (widths, rest) = rest.split_at_mut(side);
        let (magnifications, rest) = rest.split_at_mut(side);
        (Self { starts, widths, magnifications }, rest)
    }

    /// Calls `visit(cell, the magnification times its share of the shadow)`.
    #[inline(always)]
    fn for_cells(&self, x: usize, cells: usize, mut visit: impl FnMut(usize, f32)) {
        let (start, height) = (self.starts[x], self.magnifications[x] / self.widths[x]);
        let end = (start + self.widths[x]).min(cells as f32);
        let mut from = start.max(0.0);
        let mut cell = from as usize;
        while from < end {
            let to = end.min((cell + 1) as f32);
            visit(cell, height * (to - from));
            (from, cell) = (to, cell + 1);
        }
    }
}

impl Divergent {
    /// `volume` is its side and its slices, and `detector` its width and its rows. Angles are in radians.
    pub(crate) fn new(volume: [usize; 2], detector: [usize; 2], centre: f64, distance: f64, angles: &[f64]) -> Self {
        let ([side, slices], [width, rows]) = (volume, detector);
        let secant = |index: usize| {
            let height = (index % rows) as f64 - (rows - 1) as f64 / 2.0;
            (((index / rows) as f64 - centre).hypot(height).hypot(distance) / distance) as f32
        };
        let nearest = (1.0 - side as f64 / 2f64.sqrt() / distance).max(NEAREST);
        Self {
            margin: if slices == 1 { 0 } else { LANES + intervals(nearest.recip() as f32) },
            side,
            slices,
            width,
            rows,
            centre: centre as f32,
            distance: distance as f32,
            views: angles.iter().map(|angle| (angle.sin() as f32, angle.cos() as f32)).collect(),
            secants: (0..width * rows).map(secant).collect(),
        }
    }

    fn is_fan(&self) -> bool {
        self.slices == 1
    }

    /// That of the running sums of a detector column, in whole vectors.
    fn column_len(&self) -> usize {
        (self.rows + 1 + 2 * self.margin).next_multiple_of(LANES)
    }

    /// The columns of an image row that are seen.
    fn seen(&self, row: usize) -> std::ops::Range<usize> {
        let middle = (self.side - 1) as f32 / 2.0;
        let reach = (((1.0 - NEAREST) as f32 * self.distance).powi(2) - (row as f32 - middle).powi(2)).max(0.0).sqrt();
        let first = (middle - reach).ceil().max(0.0) as usize;
        first..self.side.saturating_sub(first).max(first)
    }

    #[inline(always)]
    fn cast(&self, (sin, cos): (f32, f32), row: usize, shadows: &mut Shadows<'_>) {
        let (middle, distance) = ((self.side - 1) as f32 / 2.0, self.distance);
        let y = middle - row as f32;
        let each = shadows.starts.iter_mut().zip(shadows.widths.iter_mut()).zip(shadows.magnifications.iter_mut());
        for (column, ((start, width), magnification)) in (0i32..).zip(each) {
            let x = column as f32 - middle;
            let scale = distance / (distance - x * sin + y * cos);
            *magnification = scale;
            *width = scale * scale * (x / distance - sin).abs().max((y / distance + cos).abs());
            *start = self.centre + 0.5 + scale * (x * cos + y * sin) - 0.5 * *width;
        }
    }

    /// Of filtered data, with the weights of Feldkamp, Davis and Kress: the square of the magnification.
    pub(crate) fn back_project_filtered(&self, data: &[f32]) -> Vec<f32> {
        let mut image = Vec::new();
        self.back_project(data, &mut image, true);
        image
    }

    fn back_project(&self, data: &[f32], image: &mut Vec<f32>, is_filtered: bool) {
        vector::fit(image, self.grid().len());
        image.fill(0.0);
        let (view_len, edges) = (self.secants.len(), if self.is_fan() { 1 } else { self.column_len() });
        for (views, data) in self.views.chunks(VIEWS_PER_PASS).zip(data.chunks(VIEWS_PER_PASS * view_len)) {
            with_scratch(views.len() * self.width * edges, |sums| {
                sums.par_chunks_mut(self.width * edges).zip(data.par_chunks(view_len)).for_each(|(sums, view)| {
                    let columns =
                        sums.chunks_mut(edges).zip(view.chunks(self.rows)).zip(self.secants.chunks(self.rows));
                    for ((sums, values), secants) in columns {
                        let weighted = values
                            .iter()
                            .zip(secants)
                            .map(|(value, secant)| if is_filtered { *value } else { value * secant });
                        let (before, rest) = sums.split_at_mut(if self.is_fan() { 0 } else { self.margin + 1 });
                        before.fill(0.0);
                        accumulate(weighted.chain(std::iter::repeat(0.0)), rest);
                    }
                });
                image.par_chunks_mut(self.side * self.slices).enumerate().for_each(|(row, voxels)| {
                    with_scratch(3 * self.side + edges + self.slices + 1 + LANES, |scratch| {
                        smear(self, views, sums, row, voxels, is_filtered, scratch);
                    });
                });
            });
        }
    }
}

#[inline(always)]
fn accumulate(values: impl Iterator<Item = f32>, sums: &mut [f32]) {
    let mut sum = 0.0;
    for (out, value) in sums.iter_mut().zip(values) {
        sum += value;
        *out = sum;
    }
}

/// How many intervals of a running sum one vector of places, `step` apart, strays over from places 1 apart.
#[inline(always)]
fn intervals(step: f32) -> usize {
    2 + ((LANES - 1) as f32 * (step - 1.0).abs()) as usize
}

/// Reads running `sums` at `count` places that are `step` apart, with both centred. The sums go on unchanged for
/// `margin` values at each end, and `out` has room for whole vectors.
///
/// The step is near 1, so a few loads of neighbouring sums serve a whole vector, and nothing is gathered.
#[inline(always)]
fn resample(sums: &[f32], margin: usize, step: f32, count: usize, out: &mut [f32]) {
    let intervals = intervals(step).min(margin - LANES);
    let first = ((sums.len() - 1) as f32 - step * (count - 1) as f32) / 2.0;
    let drifts: [f32; LANES] = std::array::from_fn(|lane| lane as f32 * (step - 1.0));
    let (least_drift, last_start) = (drifts[LANES - 1].min(0.0), (sums.len() - LANES - intervals) as f32);
    let mut lane_zero = 0.0;
    for out in out.as_chunks_mut::<LANES>().0.iter_mut().take(count.div_ceil(LANES)) {
        let place = first + step * lane_zero;
        lane_zero += LANES as f32;
        let start = (place + least_drift).max(0.0).min(last_start) as u32;
        let near = &sums[start as usize..][..LANES + intervals];
        let mut offsets = drifts.map(|drift| drift + (place - start as f32));
        let mut low: [f32; LANES] = std::array::from_fn(|lane| near[lane]);
        let mut values = low;
        for high in near[1..].array_windows::<LANES>() {
            for lane in 0..LANES {
                let share = if offsets[lane] > 0.0 { offsets[lane] } else { 0.0 };
                values[lane] += (if share < 1.0 { share } else { 1.0 }) * (high[lane] - low[lane]);
                offsets[lane] -= 1.0;
            }
            low = *high;
        }
        *out = values;
    }
}

#[multiversion(targets = "simd")]
fn project(beam: &Divergent, views: &[(f32, f32)], image: &[f32], data: &mut [f32], scratch: &mut [f32]) {
    let (slices, rows) = (beam.slices, beam.rows);
    let (mut shadows, scratch) = Shadows::within(scratch, beam.side);
    let (edges, sums) = scratch.split_at_mut(rows + 1 + LANES);
    let (margin, column_len) = (beam.margin, slices + 1 + 2 * beam.margin);
    data.fill(0.0);
    sums.fill(0.0);
    for (row, voxels) in image.chunks_exact(beam.side * slices).enumerate() {
        if !beam.is_fan() {
            for (sums, column) in sums.chunks_exact_mut(column_len).zip(voxels.chunks_exact(slices)) {
                accumulate(column.iter().copied(), &mut sums[margin + 1..]);
                let total = sums[margin + slices];
                sums[margin + slices..].fill(total);
            }
        }
        for (&view, data) in views.iter().zip(data.chunks_exact_mut(beam.secants.len())) {
            beam.cast(view, row, &mut shadows);
            for x in beam.seen(row) {
                if beam.is_fan() {
                    shadows.for_cells(x, beam.width, |cell, weight| data[cell] += weight * voxels[x]);
                    continue;
                }
                let magnification = shadows.magnifications[x];
                resample(&sums[x * column_len..][..column_len], margin, magnification.recip(), rows + 1, edges);
                shadows.for_cells(x, beam.width, |cell, weight| {
                    for (value, (low, high)) in
                        data[cell * rows..][..rows].iter_mut().zip(edges.iter().zip(&edges[1..]))
                    {
                        *value += weight * magnification * (high - low);
                    }
                });
            }
        }
    }
    for view in data.chunks_exact_mut(beam.secants.len()) {
        view.iter_mut().zip(&beam.secants).for_each(|(value, secant)| *value *= secant);
    }
}

/// Adds the back-projection of these `views`, which are running `sums` along their rows, to one row of the image.
#[multiversion(targets = "simd")]
fn smear(
    beam: &Divergent,
    views: &[(f32, f32)],
    sums: &[f32],
    row: usize,
    voxels: &mut [f32],
    is_filtered: bool,
    scratch: &mut [f32],
) {
    let (slices, rows) = (beam.slices, beam.rows);
    let (mut shadows, scratch) = Shadows::within(scratch, beam.side);
    let (edges, column) = scratch.split_at_mut(slices + 1 + LANES);
    let len = column.len();
    column.fill(0.0);
    for (&view, sums) in views.iter().zip(sums.chunks_exact(sums.len() / views.len())) {
        beam.cast(view, row, &mut shadows);
        for x in beam.seen(row) {
            let magnification = shadows.magnifications[x];
            if beam.is_fan() {
                let mut sum = 0.0;
                shadows.for_cells(x, beam.width, |cell, weight| sum += weight * sums[cell]);
                voxels[x] += if is_filtered { magnification * sum } else { sum };
                continue;
            }
            let mut is_seen = false;
            shadows.for_cells(x, beam.width, |cell, weight| {
                let own =
                    column.as_chunks_mut::<LANES>().0.iter_mut().zip(sums[cell * len..][..len].as_chunks::<LANES>().0);
                let kept = f32::from(std::mem::replace(&mut is_seen, true));
                own.for_each(|(own, sums)| *own = std::array::from_fn(|lane| kept * own[lane] + weight * sums[lane]));
            });
            if !is_seen {
                continue;
            }
            resample(&column[..rows + 1 + 2 * beam.margin], beam.margin, magnification, slices + 1, edges);
            for (voxel, (low, high)) in voxels[x * slices..][..slices].iter_mut().zip(edges.iter().zip(&edges[1..])) {
                *voxel += high - low;
            }
        }
    }
}

impl Operator for Divergent {
    fn grid(&self) -> Grid {
        Grid(if self.is_fan() { [1, self.side, self.side] } else { [self.side, self.side, self.slices] })
    }

    fn even_axis(&self) -> Option<usize> {
        (!self.is_fan()).then_some(2)
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        vector::fit(data, self.views.len() * self.secants.len());
        let tasks = data.par_chunks_mut(VIEWS_PER_TASK * self.secants.len()).zip(self.views.par_chunks(VIEWS_PER_TASK));
        tasks.for_each(|(data, views)| {
            let scratch_len = 3 * self.side + self.rows + 1 + LANES + self.side * (self.slices + 1 + 2 * self.margin);
            with_scratch(scratch_len, |scratch| project(self, views, image, data, scratch));
        });
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        self.back_project(data, image, false);
    }
}
