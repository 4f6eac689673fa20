//! Runs a one-dimensional transform down the columns of an array, a cache-sized panel at a time.

use std::cell::RefCell;
use std::sync::Arc;

use ndarray::parallel::prelude::*;
use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};
use num_complex::Complex32;
use rustfft::{Fft, FftDirection, FftPlanner};

use super::in_lanes::InLanes;
use crate::array::parallel::{TASK_SAMPLES, with_scratch};

/// Complex columns in a panel: two cache lines of each row.
const PANEL: usize = 16;
/// In lanes, a large array is read faster in longer runs, though its panel then leaves the second-level cache.
const WIDE_PANEL: usize = 64;
const LEAST_WIDE_PANELS: usize = 8;
/// Keeps the lines of a panel from falling into the same cache sets when their length is a power of two.
const LINE_PADDING: usize = 8;

/// With fewer columns, the empty lanes cost more than gathering each column for RustFFT.
const LEAST_IN_LANES: usize = 12;

/// A complex FFT. Planners remember their plans, so the frames and tiles of a job share them.
pub(super) fn plan(length: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
    thread_local! {
        static PLANNER: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
    }
    PLANNER.with_borrow_mut(|planner| planner.plan_fft(length, direction))
}

/// A transform of a line of complex numbers, which may want them in an order of its own.
pub(super) trait LineTransform: Sync {
    fn len(&self) -> usize;
    /// The same for many columns at once, if its length suits that.
    fn in_lanes(&self) -> Option<&InLanes>;
    /// In complex numbers.
    fn scratch_len(&self) -> usize;
    fn apply(&self, line: &mut [Complex32], scratch: &mut [Complex32]);
    /// Where input `index` goes in the line.
    fn input_place(&self, index: usize) -> usize {
        index
    }
    /// Where output `index` is found in the line.
    fn output_place(&self, index: usize) -> usize {
        index
    }
}

/// An FFT down columns of complex numbers.
pub(super) struct ColumnFft {
    fft: Arc<dyn Fft<f32>>,
    in_lanes: Option<InLanes>,
}

impl ColumnFft {
    pub(super) fn new(length: usize, direction: FftDirection) -> Self {
        Self { fft: plan(length, direction), in_lanes: InLanes::fourier(length, direction) }
    }
}

impl LineTransform for ColumnFft {
    fn len(&self) -> usize {
        self.fft.len()
    }

    fn in_lanes(&self) -> Option<&InLanes> {
        self.in_lanes.as_ref()
    }

    fn scratch_len(&self) -> usize {
        self.fft.get_inplace_scratch_len()
    }

    fn apply(&self, line: &mut [Complex32], scratch: &mut [Complex32]) {
        self.fft.process_with_scratch(line, scratch);
    }
}

/// Transforms along the axis whose samples are `stride` numbers apart. Neighbouring numbers are taken as the two
/// parts of a complex one; an odd one out is paired with zero.
pub(super) fn transform_columns(numbers: &mut [f32], stride: usize, transform: &impl LineTransform) {
    let len = transform.len();
    let shape = (numbers.len() / (len * stride), len, stride);
    let mut blocks = ArrayViewMut3::from_shape(shape, numbers).expect("whole blocks of columns");
    let in_lanes = if stride >= LEAST_IN_LANES { transform.in_lanes() } else { None };
    let is_wide = in_lanes.is_some() && stride >= 2 * WIDE_PANEL * LEAST_WIDE_PANELS;
    let numbers = 2 * if is_wide { WIDE_PANEL } else { PANEL };
    let panels_per_task = (TASK_SAMPLES / (numbers * len)).max(1);
    let blocks_per_task = (TASK_SAMPLES / (len * stride)).max(1);
    blocks.axis_iter_mut(Axis(0)).into_par_iter().with_min_len(blocks_per_task).for_each(|mut block| {
        let tasks = block.axis_chunks_iter_mut(Axis(1), numbers * panels_per_task);
        tasks.into_par_iter().for_each(|mut task| {
            task.axis_chunks_iter_mut(Axis(1), numbers).for_each(|panel| match in_lanes {
                Some(in_lanes) => in_lanes.transform_panel(panel),
                None => transform_panel(panel, transform),
            });
        });
    });
}

fn transform_panel(mut panel: ArrayViewMut2<'_, f32>, transform: &impl LineTransform) {
    let len = transform.len();
    let pitch = len.next_multiple_of(LINE_PADDING) + LINE_PADDING;
    let columns = panel.ncols().div_ceil(2);
    with_scratch(2 * (columns * pitch + transform.scratch_len()), |scratch| {
        let (lines, scratch) = bytemuck::cast_slice_mut::<f32, Complex32>(scratch).split_at_mut(columns * pitch);
        for (index, row) in panel.rows().into_iter().enumerate() {
            let (pairs, odd) = row.to_slice().expect("rows are contiguous").as_chunks::<2>();
            let place = transform.input_place(index);
            for (line, &[re, im]) in lines.chunks_exact_mut(pitch).zip(pairs) {
                line[place] = Complex32::new(re, im);
            }
            if let [last] = odd {
                lines[pairs.len() * pitch + place] = Complex32::new(*last, 0.0);
            }
        }
        lines.chunks_exact_mut(pitch).for_each(|line| transform.apply(&mut line[..len], scratch));
        for (index, row) in panel.rows_mut().into_iter().enumerate() {
            let (pairs, odd) = row.into_slice().expect("rows are contiguous").as_chunks_mut::<2>();
            let place = transform.output_place(index);
            for (line, pair) in lines.chunks_exact(pitch).zip(pairs.iter_mut()) {
                *pair = [line[place].re, line[place].im];
            }
            if let [last] = odd {
                *last = lines[pairs.len() * pitch + place].re;
            }
        }
    });
}
