//! From the matched detector of a view to the real one, and back.

use fearless_simd::f32x4;
use fearless_simd::prelude::*;

use super::{Radon, View};
use crate::array::simd::multiply_add;

/// Detectors whose places are found together, so that this is vectorised.
const BATCH: usize = 64;
/// The bins that make up a detector's sample.
const TAPS: usize = 4;

/// For a batch of detectors from the one at `place` on: each one's first bin, and how far it lies past its second.
#[inline(always)]
fn places(view: &View, place: f64) -> ([i32; BATCH], [f32; BATCH]) {
    let (mut firsts, mut fractions) = ([0; BATCH], [0.0; BATCH]);
    let (whole, fraction) = (place.floor() as i32, (place - place.floor()) as f32);
    for detector in 0..BATCH {
        let own = fraction + detector as f32 * view.pitch as f32;
        fractions[detector] = own - own.floor();
        firsts[detector] = whole + small_integer(own.floor()) - 1;
    }
    (firsts, fractions)
}

/// A cast saturates, which keeps a loop from being vectorised. Beside this number, the last bits count whole ones.
#[inline(always)]
fn small_integer(whole: f32) -> i32 {
    const OFFSET: f32 = (3 << 22) as f32;
    (whole + OFFSET).to_bits() as i32 - OFFSET.to_bits() as i32
}

/// The weights of the taps, as cubics in a detector's fraction.
///
/// A line stands for pixels that are tilted and a detector that is wider than a bin. The blur of both is that of
/// linear interpolation at 45°, and none at 0°, so cubic and linear weights are mixed to match it.
#[derive(Clone, Copy)]
struct Weights<S: Simd>([f32x4<S>; 4]);

impl<S: Simd> Weights<S> {
    #[inline(always)]
    fn new(simd: S, view: &View) -> Self {
        const LINEAR: [[f32; TAPS]; 4] = [[0.0, 1.0, 0.0, 0.0], [0.0, -1.0, 1.0, 0.0], [0.0; TAPS], [0.0; TAPS]];
        const SHARPENING: [[f32; TAPS]; 4] =
            [[0.0; TAPS], [-1.0, 2.0, -1.0, 0.0], [2.0, -5.0, 4.0, -1.0], [-1.0, 3.0, -3.0, 1.0]];
        let share = 0.5 * (1.0 - (view.slope * view.slope) as f32);
        let mut powers = [f32x4::splat(simd, 0.0); 4];
        for ((power, linear), sharpening) in powers.iter_mut().zip(LINEAR).zip(SHARPENING) {
            let mixed = f32x4::load_array(simd, linear) + f32x4::load_array(simd, sharpening) * share;
            *power = mixed * view.pitch.abs() as f32;
        }
        Self(powers)
    }

    #[inline(always)]
    fn at(self, fraction: f32) -> f32x4<S> {
        let [constant, linear, square, cube] = self.0;
        let fraction = f32x4::splat(constant.token(), fraction);
        multiply_add(multiply_add(multiply_add(cube, fraction, square), fraction, linear), fraction, constant)
    }
}

#[inline(always)]
pub(super) fn resample<S: Simd>(simd: S, radon: &Radon, view: &View, matched: &[f32], row: &mut [f32]) {
    let (seen, place) = radon.seen(view);
    let weights = Weights::new(simd, view);
    row.fill(0.0);
    for (number, batch) in row[seen].chunks_mut(BATCH).enumerate() {
        let (firsts, fractions) = places(view, place + (number * BATCH) as f64 * view.pitch);
        let mut terms = [[0.0; TAPS]; BATCH];
        for ((terms, &first), &fraction) in terms[..batch.len()].iter_mut().zip(&firsts).zip(&fractions) {
            (f32x4::from_slice(simd, &matched[first as usize..][..TAPS]) * weights.at(fraction)).store_array(terms);
        }
        batch.iter_mut().zip(&terms).for_each(|(value, [a, b, c, d])| *value = (a + b) + (c + d));
    }
}

/// The transpose of [`resample`].
#[inline(always)]
pub(super) fn spread<S: Simd>(simd: S, radon: &Radon, view: &View, row: &[f32], matched: &mut [f32]) {
    let (seen, place) = radon.seen(view);
    let weights = Weights::new(simd, view);
    matched.fill(0.0);
    for (number, batch) in row[seen].chunks(BATCH).enumerate() {
        let (firsts, fractions) = places(view, place + (number * BATCH) as f64 * view.pitch);
        // Not in order, as the bins of neighbouring detectors overlap and would stall each other's loads.
        for start in 0..TAPS {
            for detector in (start..batch.len()).step_by(TAPS) {
                let bins = &mut matched[firsts[detector] as usize..][..TAPS];
                (f32x4::from_slice(simd, bins) + weights.at(fractions[detector]) * batch[detector]).store_slice(bins);
            }
        }
    }
}
