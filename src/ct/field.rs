//! The square that a slice is solved on, and the part of it that is returned.

use super::sinogram::Sinogram;
use crate::array::Grid;
use crate::transform::size::is_slow;

/// A sample wider than the detector is solved on a field this many times wider, so that the outside has a place.
const WIDE_FIELD: f64 = 1.3;

#[derive(Clone, Copy)]
pub(super) struct Field {
    pub(super) solved: usize,
    pub(super) shown: usize,
    /// The radius beyond which nothing is shown, if the sample is wider than the detector.
    pub(super) seen: Option<f64>,
}

impl Field {
    /// The field that holds the sample in all of `sinograms`.
    pub(super) fn new(sinograms: &[Sinogram], centre: f64, shown: usize) -> Self {
        let width = sinograms[0].width as f64;
        let reach = centre.max(width - 1.0 - centre) + 0.5;
        let radius = if sinograms[0].is_full_turn() { reach } else { width / 2.0 };
        let truncated = sinograms.iter().any(|sinogram| sinogram.is_truncated(centre));
        let needed = shown.max((2.0 * radius * if truncated { WIDE_FIELD } else { 1.0 }) as usize);
        // The same parity keeps the pixels' centres where they are.
        let solved = (needed..).find(|&side| side % 2 == shown % 2 && !is_slow(side)).unwrap_or(needed);
        Self { solved, shown, seen: truncated.then_some(radius) }
    }

    pub(super) fn shown_grid(self) -> Grid {
        Grid([1, self.shown, self.shown])
    }

    pub(super) fn cut(self, image: &[f32]) -> Vec<f32> {
        let solved = Grid([1, self.solved, self.solved]);
        let mut shown = solved.crop(image, solved.middle(self.shown_grid()), self.shown_grid());
        let Some(seen) = self.seen else { return shown };
        let middle = (self.shown - 1) as f64 / 2.0;
        for (index, value) in shown.iter_mut().enumerate() {
            if ((index / self.shown) as f64 - middle).hypot((index % self.shown) as f64 - middle) > seen {
                *value = 0.0;
            }
        }
        shown
    }
}
