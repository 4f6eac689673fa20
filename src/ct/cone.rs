//! A cone beam, whose rays cross the slices, so that the volume is one problem.

use std::ops::Range;

use rayon::prelude::*;

use super::fbp::Filter;
use super::sinogram::Sinogram;
use super::survey::{ALIASING_LAMBDA, LeftOut, Surveyed};
use crate::array::Grid;
use crate::array::frame::Picture;
use crate::array::units::Units;
use crate::control::Progress;
use crate::engine::{self, Layout, Problem};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::findings::View;
use crate::memory;
use crate::operator::ForwardModel;
use crate::operator::divergent::Divergent;
use crate::operator::penalty::Slices;
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::transform::size::is_slow;

/// The model is fitted to so many rows, as finding it takes several times the time and the memory of a solve.
const FITTED_ROWS: usize = 6;
/// The bytes of a solve for each voxel, and the copies of the data that it and a back-projection have.
const BYTES_PER_VOXEL: u64 = 60;
const COPIES_OF_DATA: u64 = 3;
/// Rows are corrected side by side, so many at a time.
const ROWS_AT_ONCE: usize = 16;
/// The first or the last row holds some of the sample if its mean is this share of the peak.
const NOT_EMPTY: f64 = 0.005;

pub(super) struct ConePlan {
    scan: Surveyed,
    distance: f64,
    pieces: Pieces,
}

/// Some rows of all views, with the row running fastest.
struct Projections {
    values: Vec<f32>,
    left_out: LeftOut,
    noise: f64,
}

impl ConePlan {
    pub(super) fn new(scan: Surveyed, options: &Options) -> Result<Self> {
        let pieces = Pieces::new(&scan.header, "ZYX", "ZYX")?;
        let plan = Self { distance: scan.geometry.distance.unwrap_or(f64::MAX), scan, pieces };
        if plan.scan.filter.is_none() {
            options.check_grid(Grid([1, plan.scan.field.solved, plan.rows()]))?;
        }
        memory::check(plan.piece_bytes(), "reconstructing this volume")?;
        Ok(plan)
    }

    fn rows(&self) -> usize {
        self.scan.sinograms.slices
    }

    /// `values_of(row, its sinogram)` has rows of this `width`.
    fn projections(
        &self,
        rows: Range<usize>,
        width: usize,
        values_of: impl Fn(usize, Sinogram) -> Vec<f32> + Sync,
    ) -> Result<Projections> {
        let slabs = &self.scan.sinograms.slabs;
        let values = vec![0.0; self.scan.geometry.angles.len() * width * rows.len()];
        let mut all = Projections { values, left_out: LeftOut::default(), noise: 0.0 };
        for first in rows.clone().step_by(ROWS_AT_ONCE) {
            let batch = first..rows.end.min(first + ROWS_AT_ONCE);
            slabs.hold(batch.clone(), rows.end, self.piece_bytes())?;
            let read = |row: usize| {
                let (sinogram, left_out) = self.scan.sinogram(row)?;
                Ok((left_out, sinogram.noise_level(), values_of(row, sinogram)))
            };
            let parts = batch.into_par_iter().map(read).collect::<Result<Vec<_>>>()?;
            all.values.par_chunks_mut(rows.len()).enumerate().for_each(|(ray, column)| {
                column[first - rows.start..].iter_mut().zip(&parts).for_each(|(value, part)| *value = part.2[ray]);
            });
            for (left_out, noise, _) in parts {
                all.left_out.missing += left_out.missing;
                all.left_out.zingers += left_out.zingers;
                all.noise += noise / rows.len() as f64;
            }
        }
        slabs.release();
        Ok(all)
    }

    fn back_project(&self, filter: &Filter, options: &Options) -> Result<(Vec<f32>, Estimate)> {
        let rows = self.rows();
        let filtered = |row: usize, sinogram: Sinogram| filter.apply(&sinogram, row as f64 - (rows - 1) as f64 / 2.0);
        let data = self.projections(0..rows, filter.geometry.width, filtered)?;
        let volume =
            filter.geometry.cone(self.distance, self.scan.field.solved, rows, rows).back_project_filtered(&data.values);
        let mut estimate = self.scan.plain_estimate(data.noise, options);
        if options.diagnose {
            let (sinogram, _) = self.scan.sinogram(rows / 2)?;
            let before = View::new(&sinogram.values, sinogram.grid(), self.scan.units.scale);
            let page = estimate.diagnostics.get_or_insert_default();
            (page.pair, page.shows_sinogram) = (Some([before, self.view(&volume, &self.scan.units)]), true);
        }
        self.scan.complete(&mut estimate, data.left_out);
        Ok((volume, estimate))
    }

    /// With these `rows` taken to lie about the orbit.
    fn problem(&self, rows: Range<usize>, options: &Options) -> Result<(Problem<'static>, LeftOut)> {
        let geometry = &self.scan.geometry;
        let Projections { values, left_out, .. } =
            self.projections(rows.clone(), geometry.width, |_, own| own.values)?;
        let count = rows.len();
        let is_open = |row: usize| super::sinogram::mean(values[row..].iter().step_by(count)).abs() > NOT_EMPTY;
        let operator = self.operator(count, is_open(0) || is_open(count - 1));
        let operator = ForwardModel::new(operator, options.closed_edge()?).with_slices(Slices { axis: 2, weight: 1.0 });
        let gaps = values.iter().filter(|value| value.is_nan()).count();
        let problem = Problem::new(operator, values, gaps, self.scan.units.clone());
        let layout = Layout::Detector(Grid([geometry.angles.len(), geometry.width, count]));
        Ok((Problem { layout, least_lambda: ALIASING_LAMBDA, ..problem }, left_out))
    }

    /// Beyond the axis the outer rays leave the slices of their rows, so a `long` sample needs more of them.
    fn operator(&self, rows: usize, is_long: bool) -> Divergent {
        let side = self.scan.field.solved;
        let needed =
            if is_long { (rows as f64 * (1.0 + side as f64 / 2.0 / self.distance)).ceil() as usize } else { rows };
        let slices = (needed..).find(|&slices| slices % 2 == rows % 2 && !is_slow(slices)).unwrap_or(rows);
        self.scan.geometry.cone(self.distance, side, slices, rows)
    }

    /// About the middle if the sample is there, and otherwise about its strongest slice.
    fn fitted_rows(&self, options: &Options) -> Range<usize> {
        let (rows, sampled) = (self.rows(), &self.scan.sampled);
        let count = FITTED_ROWS.max(options.least_side());
        if rows < 2 * count {
            return 0..rows;
        }
        let spans_middle = sampled.iter().any(|&row| 2 * row < rows) && sampled.iter().any(|&row| 2 * row >= rows);
        let middle = if spans_middle { rows / 2 } else { sampled[sampled.len() - 1] };
        let first = middle.saturating_sub(count / 2).min(rows - count);
        first..first + count
    }

    fn solve(&self, options: &Options, progress: &Progress) -> Result<Part> {
        // The voxels are cubes.
        let options = &Options { z_weight: options.z_weight.or(Some(1.0)), ..options.clone() };
        let fitted = self.fitted_rows(options);
        let share = options.fitting_share() * fitted.len() as f64 / self.rows() as f64;
        let (mut problem, mut left_out) = self.problem(fitted.clone(), options)?;
        let started = std::time::Instant::now();
        let (model, mut starts) = engine::fit(std::slice::from_ref(&problem), options, &progress.part(share))?;
        let fitting = started.elapsed();
        if fitted.len() < self.rows() {
            starts.clear();
            (problem, left_out) = self.problem(0..self.rows(), options)?;
        }
        let mut restoration =
            engine::restore_with(&problem, &model, starts.pop(), options, &progress.part(1.0 - share))?;
        restoration.estimate.fitting = fitting;
        let units = problem.image_units();
        restoration.show(|volume| self.view(volume, &units));
        self.scan.complete(&mut restoration.estimate, left_out);
        let part = Part::frame(units.restore(self.slices(&restoration.image), f64::NEG_INFINITY), restoration.estimate);
        Ok(part.with_errors(restoration.standard_errors.map(|errors| self.slices(&errors))))
    }

    fn slices(&self, volume: &[f32]) -> Vec<f32> {
        let mut slices = vec![0.0; self.pieces.piece_len()];
        let each = slices.par_chunks_mut(self.scan.field.shown_grid().len()).enumerate();
        each.for_each(|(row, slice)| slice.copy_from_slice(&self.slice(volume, row)));
        slices
    }

    /// The slice of a detector row, cut to the field.
    fn slice(&self, volume: &[f32], row: usize) -> Vec<f32> {
        let slices = volume.len() / self.scan.field.solved.pow(2);
        let whole: Vec<f32> = volume[(slices - self.rows()) / 2 + row..].iter().step_by(slices).copied().collect();
        self.scan.field.cut(&whole)
    }

    fn view(&self, volume: &[f32], units: &Units) -> View {
        View::new(&self.slice(volume, self.rows() / 2), self.scan.field.shown_grid(), units.scale)
    }
}

impl Plan for ConePlan {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.scan.sinograms.letters.clone()
    }

    fn piece_bytes(&self) -> u64 {
        let voxels = (self.scan.field.solved.pow(2) * self.rows()) as u64;
        let data = (self.scan.geometry.angles.len() * self.scan.geometry.width * self.rows()) as u64;
        if self.scan.filter.is_some() {
            8 * (voxels + data)
        } else {
            BYTES_PER_VOXEL * voxels + 4 * COPIES_OF_DATA * data
        }
    }

    fn restore_frame(&self, _: usize, _: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        let Some(filter) = &self.scan.filter else { return self.solve(options, progress) };
        let (volume, estimate) = self.back_project(filter, options)?;
        Ok(Part::frame(self.scan.units.restore(self.slices(&volume), f64::NEG_INFINITY), estimate))
    }
}
