//! Whole iterations of ADMM in one pass through memory, which is what bounds them on a large photograph.
//!
//! A thread takes a strip of bands. As each band's rows of u come back, they update the split, the split's pull takes
//! their place, and that is transformed for the next iteration. The rows where strips meet follow afterwards. Every
//! sample sees the same arithmetic as in separate passes, wherever the strips end.

use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::{BAND, Bands, RecursiveInverse, for_bands};
use crate::operator::penalty::Damping;
use crate::solver::inverse::Inverse;
use crate::solver::variation::{Strip, VariationSplit};

/// More would share the work more evenly, but each has two bands that are visited twice.
const STRIPS_PER_THREAD: usize = 2;

/// A strip's part of the image, in a row for each plane.
type Planes<'a> = ArrayViewMut2<'a, f32>;

impl RecursiveInverse {
    /// Does so many `iterations` with this `penalty`, but for the last update of the `split`.
    pub(in crate::solver) fn iterate(
        &mut self,
        (split, penalty): (&mut VariationSplit<'_>, f32),
        damping: &Damping<'_>,
        iterations: usize,
        image: &mut [f32],
    ) {
        let rows = self.bands.grid.rows();
        self.begin(damping, |plane, row, out| split.pull(penalty, plane * rows + row, out), image);
        let bands_in_strip = rows.div_ceil(BAND).div_ceil(STRIPS_PER_THREAD * rayon::current_num_threads());
        for _ in 1..iterations {
            self.turn(split, penalty, bands_in_strip * BAND, image);
        }
        self.finish(image);
    }

    /// From the first visit of one iteration to that of the next, in strips of this `height`.
    fn turn(&mut self, split: &mut VariationSplit<'_>, penalty: f32, height: usize, image: &mut [f32]) {
        let relaxation = self.relaxation();
        let bands = &self.bands;
        let (rows, width) = (bands.grid.rows(), bands.grid.width());
        let mut planes = Planes::from_shape((bands.planes.len(), bands.grid.len()), &mut *image).expect("whole planes");
        let parts = planes.axis_chunks_iter_mut(Axis(1), height * width).into_par_iter();
        let states = self.states.par_chunks_mut(height / BAND * bands.planes.len() * 2 * width);
        let strips = split.strips(height, relaxation).zip(parts).zip(states).with_max_len(1);
        strips.for_each(|((strip, part), states)| turn_strip(bands, strip, penalty, part, states));

        let mut whole = split.whole(relaxation);
        let ends = (0..rows).step_by(height).map(|first| [first, rows.min(first + height) - 1]);
        for [_, last] in ends.clone() {
            update(&mut whole, last, &planes);
        }
        for [first, last] in ends {
            for row in [first, last].into_iter().skip(usize::from(first == last)) {
                pull(bands, &whole, penalty, row, &mut planes);
            }
        }
        for_bands(bands.grid, image, &mut self.states, |plane, first_row, band, states| {
            let end = first_row + BAND;
            if first_row.is_multiple_of(height) || end.is_multiple_of(height) || end >= rows {
                bands.enter(plane, band, states);
            }
        });
        self.hand_on();
    }
}

/// Leaves u in the strip's first and last rows, which its neighbours need, and so does not transform their bands.
fn turn_strip(bands: &Bands, mut strip: Strip<'_>, penalty: f32, mut planes: Planes<'_>, states: &mut [f32]) {
    let width = bands.grid.width();
    let rows = planes.ncols() / width;
    let mut visit = |band: usize, planes: &mut Planes<'_>, work: fn(&Bands, usize, &mut [f32], &mut [f32])| {
        let states = states[band * planes.nrows() * 2 * width..].chunks_mut(2 * width);
        for (plane, (samples, states)) in planes.rows_mut().into_iter().zip(states).enumerate() {
            let samples = samples.into_slice().expect("rows are contiguous");
            work(bands, plane, &mut samples[band * BAND * width..rows.min((band + 1) * BAND) * width], states);
        }
    };
    for band in 0..rows.div_ceil(BAND) {
        visit(band, &mut planes, Bands::leave);
        // A row's update needs the next row, so the updates stay one behind.
        for own in (band * BAND).saturating_sub(1)..rows.min((band + 1) * BAND) - 1 {
            let row = strip.first_row + own;
            update(&mut strip, row, &planes);
            if own > 0 {
                pull(bands, &strip, penalty, row, &mut planes);
            }
        }
        if band > 1 {
            visit(band - 1, &mut planes, Bands::enter);
        }
    }
}

fn update(strip: &mut Strip<'_>, row: usize, planes: &Planes<'_>) {
    strip.update(row, |plane| planes.row(plane).to_slice().expect("rows are contiguous"));
}

/// Replaces a `row` of u by that of the next right side.
fn pull(bands: &Bands, strip: &Strip<'_>, penalty: f32, row: usize, planes: &mut Planes<'_>) {
    let width = bands.grid.width();
    for (plane, samples) in planes.rows_mut().into_iter().enumerate() {
        let values =
            &mut samples.into_slice().expect("rows are contiguous")[(row - strip.first_row) * width..][..width];
        strip.pull(penalty, plane, row, values);
        bands.add_data(plane, row, values);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::array::Grid;
    use crate::operator::difference::Difference;
    use crate::operator::penalty::{Differences, Slices};
    use crate::random;
    use crate::transform::{Basis, Edge};

    #[test]
    fn strips_of_any_height_give_the_bytes_of_separate_passes() {
        const FACTORS: [f32; 2] = [1.0, 1.5];
        for grid in [[1, 2, 2], [1, 33, 17], [1, 64, 5], [1, 161, 20], [1, 200, 3]].map(Grid) {
            let basis = Basis::new(grid, Edge::Mirror);
            let difference = Difference::new(&basis, Differences::GRADIENT, Slices { axis: 0, weight: 1.0 });
            let damping =
                Damping { symbol: difference.symbol(), weights: &FACTORS.map(|own| 2.0 * own * own), identity: 0.0 };
            let data = Arc::new(random::normal(2 * grid.len(), 1));
            let fresh = || {
                let split = VariationSplit::new(&difference, &FACTORS, &data, 0.8);
                (RecursiveInverse::new(grid, data.clone()), split, vec![f32::NAN; data.len()])
            };

            let (mut inverse, mut split, mut expected) = fresh();
            for _ in 0..3 {
                expected.chunks_mut(grid.width()).enumerate().for_each(|(row, out)| split.pull(2.0, row, out));
                inverse.solve(&damping, &mut expected);
                split.update(&expected, inverse.relaxation());
            }
            for height in [1, 2, 3, 4, 7].map(|bands| bands * BAND) {
                let (mut inverse, mut split, mut image) = fresh();
                inverse.begin(&damping, |plane, row, out| split.pull(2.0, plane * grid.rows() + row, out), &mut image);
                (0..2).for_each(|_| inverse.turn(&mut split, 2.0, height, &mut image));
                inverse.finish(&mut image);
                assert!(image == expected, "{grid:?} in strips of {height}");
            }
        }
    }
}
