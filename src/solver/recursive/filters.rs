//! The filter y ← y + rate·(x − y) down and up the columns of a band, and what the bands hand on to each other.

use multiversion::multiversion;

use super::BAND;

/// From the states that leave each band of a plane if none enters it, to those that do enter it. One band's are
/// `stride` from the next's.
#[multiversion(targets = "simd")]
pub(super) fn hand_on(rates: &[f32], height: usize, states: &mut [f32], stride: usize) {
    /// Columns that are followed side by side.
    const COLUMNS: usize = 64;
    let bands = height.div_ceil(BAND);
    for (first, own_rates) in (0..).step_by(COLUMNS).zip(rates.chunks(COLUMNS)) {
        let count = own_rates.len();
        let whole = shares_kept::<COLUMNS>(own_rates, BAND);
        let last = shares_kept(own_rates, height - (bands - 1) * BAND);
        // Of the band that a filter meets at this step, going down or up: what it lets through, and its state's place.
        let met = |way: usize, step: usize| {
            let band = if way == 0 { step } else { bands - 1 - step };
            (if band + 1 == bands { &last } else { &whole }, band * stride + way * rates.len() + first)
        };
        let mut leaving = [[0.0; COLUMNS]; 2];
        for (way, leaving) in leaving.iter_mut().enumerate() {
            for (through, place) in (0..bands).map(|step| met(way, step)) {
                for ((state, through), &own) in leaving.iter_mut().zip(through).zip(&states[place..][..count]) {
                    *state = through * *state + f64::from(own);
                }
            }
        }
        let all = shares_kept::<COLUMNS>(own_rates, height);
        for way in 0..2 {
            // What leaves through a mirror comes back in, going the other way.
            let mut entering = [0.0; COLUMNS];
            for x in 0..count {
                entering[x] = (leaving[1 - way][x] + all[x] * leaving[way][x]) / (1.0 - all[x] * all[x]);
            }
            for (through, place) in (0..bands).map(|step| met(way, step)) {
                for ((state, through), own) in entering.iter_mut().zip(through).zip(&mut states[place..][..count]) {
                    *state = through * *state + f64::from(std::mem::replace(own, *state as f32));
                }
            }
        }
    }
}

/// Of a state, after so many `rows`, by repeated squaring.
#[inline(always)]
fn shares_kept<const N: usize>(rates: &[f32], rows: usize) -> [f64; N] {
    let mut shares = [1.0f64; N];
    for bit in (0..=rows.ilog2()).rev() {
        for (share, &rate) in shares.iter_mut().zip(rates) {
            *share = share.powi(2) * if rows >> bit & 1 == 1 { 1.0 - f64::from(rate) } else { 1.0 };
        }
    }
    shares
}

#[multiversion(targets = "simd")]
pub(super) fn find_leaving(band: &[f32], rates: &[f32], states: &mut [f32]) {
    states.fill(0.0);
    let (down, up) = states.split_at_mut(rates.len());
    for (upper, lower) in band.chunks_exact(rates.len()).zip(band.chunks_exact(rates.len()).rev()) {
        for (states, row) in [(&mut *down, upper), (&mut *up, lower)] {
            for ((state, value), rate) in states.iter_mut().zip(row).zip(rates) {
                *state += rate * (value - *state);
            }
        }
    }
}

/// Down the band and up again, from the `states` that enter it.
#[multiversion(targets = "simd")]
pub(super) fn filter(band: &mut [f32], rates: &[f32], gains: &[f32], states: &mut [f32]) {
    let (states, from_below) = states.split_at_mut(rates.len());
    for row in band.chunks_exact_mut(rates.len()) {
        for ((value, state), rate) in row.iter_mut().zip(&mut *states).zip(rates) {
            *state += rate * (*value - *state);
            *value = *state;
        }
    }
    // Both filters together give the row below the band this mean of what each gives alone.
    for ((state, below), rate) in states.iter_mut().zip(&*from_below).zip(rates) {
        *state += (below - *state) / (2.0 - rate);
    }
    for row in band.chunks_exact_mut(rates.len()).rev() {
        for (((value, state), rate), gain) in row.iter_mut().zip(&mut *states).zip(rates).zip(gains) {
            *state += rate * (*value - *state);
            *value = gain * *state;
        }
    }
}
