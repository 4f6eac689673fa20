//! A problem in a basis that diagonalises it: all that the choice of λ needs to know.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use crate::array::parallel::{add, sum_spans};
use crate::operator::diagonal::Diagonal;
use crate::operator::penalty::Symbol;

/// One or more coefficients of the data that share their eigenvalues.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Term {
    /// Degrees of freedom.
    pub(crate) count: f32,
    /// The sum of |b̂|².
    pub(crate) energy: f32,
    /// |h|².
    pub(crate) gain: f32,
    /// t.
    pub(crate) roughness: f32,
}

impl Term {
    /// Count, energy, gain and roughness, for sums that need the digits.
    pub(crate) fn widened(self) -> [f64; 4] {
        [self.count, self.energy, self.gain, self.roughness].map(f64::from)
    }
}

/// The sums that describe the ℓ2 solution at one λ.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moments {
    /// ‖Au − b‖².
    pub(crate) misfit: f64,
    /// ‖Tu‖².
    pub(crate) roughness: f64,
    /// γ, the degrees of freedom that the solution spends.
    pub(crate) degrees_of_freedom: f64,
    /// m − γ.
    pub(crate) residual_freedom: f64,
    /// How far u is from that at another λ, relative to its size.
    pub(crate) change: f64,
}

impl Moments {
    pub(crate) fn of(terms: &[Term], lambda: f64, other_lambda: f64) -> Self {
        let sums = |term: &Term| {
            let [count, energy, gain, t] = term.widened();
            if gain == 0.0 {
                return [energy, 0.0, 0.0, count, 0.0, 0.0];
            }
            let inverse = (gain + lambda * t).recip();
            let lost = lambda * t * inverse;
            let size = energy * gain * inverse * inverse;
            let change = (other_lambda - lambda) * t / (gain + other_lambda * t);
            [energy * lost * lost, size * t, count * gain * inverse, count * lost, size * change * change, size]
        };
        let [misfit, roughness, degrees_of_freedom, residual_freedom, change, size] =
            sum_spans(terms.len(), |span| terms[span].iter().map(sums).fold([0.0; 6], add));
        Self {
            misfit,
            roughness,
            degrees_of_freedom,
            residual_freedom,
            change: (change / size.max(f64::MIN_POSITIVE)).sqrt(),
        }
    }
}

/// Those of several problems as one.
impl std::iter::Sum for Moments {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |total, own| Self {
            misfit: total.misfit + own.misfit,
            roughness: total.roughness + own.roughness,
            degrees_of_freedom: total.degrees_of_freedom + own.degrees_of_freedom,
            residual_freedom: total.residual_freedom + own.residual_freedom,
            change: total.change.max(own.change),
        })
    }
}

/// The values of ln λ that can matter: from where single precision ends to where nothing but the mean is left.
pub(crate) fn log_lambda_bounds(ratios: impl Iterator<Item = f64>) -> RangeInclusive<f64> {
    /// About the square of the precision of a sample.
    const LEAST_LAMBDA: f64 = 1e-12;
    /// At this multiple of the largest |h|²/t, a thousandth of the best-measured coefficient passes.
    const BEYOND_ALL: f64 = 1e3;
    let largest = ratios.filter(|ratio| ratio.is_finite()).fold(1.0, f64::max);
    LEAST_LAMBDA.ln()..=(BEYOND_ALL * largest).ln()
}

/// How finely a spectrum is listed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    /// A term for each number.
    Exact,
    /// Terms with like eigenvalues pooled, which makes a search independent of the image's size.
    Pooled,
}

/// The terms of one plane's `spectrum`.
pub(crate) fn list(operator: &Diagonal, spectrum: &[f32], symbol: &Symbol, detail: Detail) -> Vec<Term> {
    let mut terms = Vec::new();
    match detail {
        Detail::Exact => for_terms(operator, spectrum, symbol, |_| 1.0, |term| terms.push(term)),
        Detail::Pooled => {
            let mut pool = Pool::default();
            for_terms(operator, spectrum, symbol, row_sampling(operator), |term| pool.add(term));
            terms = pool.into_terms();
        }
    }
    terms
}

/// The terms of several problems as those of one.
pub(super) fn join(mut lists: impl ExactSizeIterator<Item = Vec<Term>>, detail: Detail) -> Vec<Term> {
    if lists.len() == 1 {
        return lists.next().unwrap_or_default();
    }
    if detail == Detail::Exact {
        return lists.flatten().collect();
    }
    let mut pool = Pool::default();
    for term in lists.flatten() {
        pool.add(term);
    }
    pool.into_terms()
}

fn for_terms(
    operator: &Diagonal,
    spectrum: &[f32],
    symbol: &Symbol,
    row_weight: impl Fn(usize) -> f32,
    mut take: impl FnMut(Term),
) {
    let multiplicities = operator.basis().multiplicities();
    let (mut gains, mut roughnesses) = (vec![0.0; multiplicities.len()], vec![0.0; multiplicities.len()]);
    for (row, numbers) in spectrum.chunks_exact(multiplicities.len()).enumerate() {
        let weight = row_weight(row);
        if weight == 0.0 {
            continue;
        }
        operator.fill_gain(row, &mut gains);
        symbol.fill_row(row, 1.0, 0.0, &mut roughnesses);
        for (((number, (count, factor)), &gain), &roughness) in
            numbers.iter().zip(&multiplicities).zip(&gains).zip(&roughnesses)
        {
            take(Term { count: weight * count, energy: weight * factor * number * number, gain, roughness });
        }
    }
}

/// How many rows each row of a large spectrum stands for. The few rows of low frequency are all taken.
fn row_sampling(operator: &Diagonal) -> impl Fn(usize) -> f32 {
    /// This many coefficients fix σ to 0.2%.
    const ENOUGH: usize = 1 << 17;
    let grid = operator.basis().spectrum_grid();
    let stride = (grid.len() / ENOUGH).min(grid.rows() / 16) | 1;
    let dimensions = grid.axes().filter(|&axis| axis < 2).count().max(1);
    let low = PI * (stride as f64).powf(-1.0 / dimensions as f64);
    let frequencies = [0, 1].map(|axis| operator.basis().frequencies(axis));
    move |row| {
        let [z, y] = grid.row_position(row);
        if frequencies[0][z].abs().max(frequencies[1][y].abs()) <= low {
            1.0
        } else if (z + y) % stride == 0 {
            stride as f32
        } else {
            0.0
        }
    }
}

/// Bins by the leading bits of the two eigenvalues.
pub(crate) struct Pool {
    /// One more than the place in `sums`, or 0.
    places: Vec<u16>,
    /// Count, energy, and the count-weighted sums of gain and roughness.
    sums: Vec<[f64; 4]>,
}

/// Two bins to an octave of gain and four to one of roughness, which a higher order stretches: σ and λ move by
/// well under 1% against no pooling.
const GAIN_SHIFT: u32 = 22;
const ROUGHNESS_SHIFT: u32 = 21;
const GAIN_BINS: u32 = 128;
const ROUGHNESS_BINS: u32 = 384;

impl Default for Pool {
    fn default() -> Self {
        Self { places: vec![0; (GAIN_BINS * ROUGHNESS_BINS) as usize], sums: Vec::new() }
    }
}

impl Pool {
    #[inline]
    pub(crate) fn add(&mut self, term: Term) {
        let bin = |value: f32, shift: u32, bins: u32, top: f32| {
            (top.to_bits() >> shift).saturating_sub(value.to_bits() >> shift).min(bins - 1)
        };
        let key = bin(term.gain, GAIN_SHIFT, GAIN_BINS, 4.0) * ROUGHNESS_BINS
            + bin(term.roughness, ROUGHNESS_SHIFT, ROUGHNESS_BINS, 262_144.0);
        let place = &mut self.places[key as usize];
        if *place == 0 {
            self.sums.push([0.0; 4]);
            *place = self.sums.len() as u16;
        }
        let [count, energy, gain, roughness] = term.widened();
        let sums = &mut self.sums[usize::from(*place) - 1];
        *sums = add(*sums, [count, energy, count * gain, count * roughness]);
    }

    pub(crate) fn into_terms(self) -> Vec<Term> {
        let term = |[count, energy, gain, roughness]: [f64; 4]| Term {
            count: count as f32,
            energy: energy as f32,
            gain: (gain / count) as f32,
            roughness: (roughness / count) as f32,
        };
        self.sums.into_iter().filter(|sums| sums[0] > 0.0).map(term).collect()
    }
}
