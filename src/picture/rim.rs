//! Whether a frame can pass for one that is mirrored at its edges.
//!
//! A blurred scene that goes on beyond the frame has a slope at the edge, and mirroring makes that a crease: detail
//! that no blur could have left. Under enough noise it is harmless. Otherwise it is restored into ripples.

use rayon::prelude::*;

use crate::array::Grid;
use crate::array::gaps::{self, Ends};
use crate::array::vector::dot_here;
use crate::operator::blur::Blur;
use crate::operator::kernel::Kernel;
use crate::operator::penalty::{Damping, Symbol};
use crate::transform::Edge;
use crate::transform::size::fast_length;

/// What the blur passes with less than this power counts as erased.
const ERASED_GAIN: f32 = 1e-4;
/// The edge may have this many times the erased energy that rows further in have. At this ratio the ripples cost
/// a picture of 256² a few tenths of a decibel.
const TOLERATED_RATIO: f64 = 1.5;
/// The strip that is examined: its depth in reaches of the PSF and at the least, and its greatest length.
const REACHES_DEEP: usize = 4;
const LEAST_DEPTH: usize = 16;
const LONGEST: usize = 1024;

pub(super) fn is_creased(plane: &[f32], grid: Grid, kernel: &Kernel) -> bool {
    let blurred_axes: Vec<usize> =
        grid.axes().filter(|&axis| kernel.reach()[axis] > 0 && grid.0[axis] >= LEAST_DEPTH).collect();
    blurred_axes.into_par_iter().any(|axis| {
        let depth = fast_length(LEAST_DEPTH.max(REACHES_DEEP * kernel.reach()[axis])).min(grid.0[axis]);
        let strip = Grid([0, 1, 2].map(|other| if other == axis { depth } else { grid.0[other].min(LONGEST) }));
        let corner = |far: bool| {
            [0, 1, 2].map(|other| {
                (grid.0[other] - strip.0[other]) * if other == axis { 2 * usize::from(far) } else { 1 } / 2
            })
        };
        let mut strips = [false, true].map(|far| grid.crop(plane, corner(far), strip)).concat();
        gaps::bridge(&mut strips, strip, Ends::Free);
        let operator = Blur::new(kernel, strip, Edge::Mirror).diagonal;
        let symbol = Symbol::identity(operator.basis());
        operator.filter(&mut strips, &mut Vec::new(), &Damping::new(&symbol, &[ERASED_GAIN; 2]), |gain, erased| {
            erased / (gain + erased)
        });

        let mut energies = vec![0.0; depth];
        for (far, samples) in strips.chunks(strip.len()).enumerate() {
            for (run, values) in samples.chunks(strip.stride(axis)).enumerate() {
                energies[if far == 1 { depth - 1 - run % depth } else { run % depth }] += dot_here(values, values);
            }
        }
        let further_in = &energies[depth / 4..depth / 2];
        energies[0] * further_in.len() as f64 > TOLERATED_RATIO * further_in.iter().sum::<f64>()
    })
}
