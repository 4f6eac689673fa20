//! An FFT of sixteen lines at once. It is Gentleman and Sande's, in place.
//!
//! Every lane does the same, so no butterfly shuffles. Even with the transposition that rows need, that is faster than
//! RustFFT on one line after another.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::TAU;

use fearless_simd::Simd;
use num_complex::Complex32;

use super::lanes::{Lanes, Sample};
use crate::array::simd::{parts, with_vectors};

/// A block of so many samples stays in the first-level cache through all of its stages.
const CACHED: usize = 200;

/// Splits blocks of `radix` times `span` samples into blocks of `span`.
struct Stage {
    radix: usize,
    span: usize,
    /// exp(−2πi·k/radix).
    roots: [Complex32; 7],
    /// For each butterfly, those of all its outputs but the first.
    twiddles: Vec<Complex32>,
}

/// Forward, and not scaled.
pub(crate) struct LaneFft {
    stages: Vec<Stage>,
    /// Where each frequency ends up.
    pub(crate) places: Vec<usize>,
}

fn root(steps: usize, len: usize) -> Complex32 {
    let (sine, cosine) = (-TAU * steps as f64 / len as f64).sin_cos();
    Complex32::new(cosine as f32, sine as f32)
}

/// Of the next stage. The last has no twiddles, so it is left the largest radix.
fn radix_of(block: usize) -> Option<usize> {
    let odd = [7, 5, 3].into_iter().find(|&radix| block.is_multiple_of(radix));
    odd.or(match block.trailing_zeros() {
        0 => None,
        1 => Some(2),
        twos if twos.is_multiple_of(3) => Some(8),
        _ => Some(4),
    })
}

impl LaneFft {
    /// `None` for a length with a prime factor above 7.
    pub(crate) fn new(len: usize) -> Option<Self> {
        let mut stages = Vec::new();
        let mut block = len;
        while block > 1 {
            let radix = radix_of(block)?;
            let span = block / radix;
            let twiddles =
                (0..span).flat_map(|first| (1..radix).map(move |output| root(first * output, block))).collect();
            stages.push(Stage { radix, span, roots: std::array::from_fn(|steps| root(steps, radix)), twiddles });
            block = span;
        }
        let mut places = vec![0];
        for stage in &stages {
            places =
                (0..stage.radix).flat_map(|digit| places.iter().map(move |place| place + digit * stage.span)).collect();
        }
        Some(Self { places, stages })
    }

    pub(crate) fn len(&self) -> usize {
        self.places.len()
    }

    /// Where each sample of the inverse transform ends up, which is the forward one read backwards.
    pub(crate) fn inverse_places(&self) -> Vec<usize> {
        let mut places = self.places.clone();
        places[1..].reverse();
        places
    }

    pub(crate) fn apply(&self, line: &mut [Sample]) {
        apply_stages(&self.stages, &mut line[..self.len()]);
    }
}

fn apply_stages(stages: &[Stage], block: &mut [Sample]) {
    match stages {
        [first, rest @ ..] if block.len() > CACHED => {
            first.apply(block);
            block.chunks_exact_mut(first.span).for_each(|inner| apply_stages(rest, inner));
        }
        _ => stages.iter().for_each(|stage| stage.apply(block)),
    }
}

impl Stage {
    fn apply(&self, blocks: &mut [Sample]) {
        with_vectors!(simd => match self.radix {
            2 => butterflies::<_, 2>(simd, self, blocks),
            3 => butterflies::<_, 3>(simd, self, blocks),
            4 => butterflies::<_, 4>(simd, self, blocks),
            5 => butterflies::<_, 5>(simd, self, blocks),
            7 => butterflies::<_, 7>(simd, self, blocks),
            _ => butterflies::<_, 8>(simd, self, blocks),
        });
    }
}

#[inline(always)]
fn butterflies<S: Simd, const RADIX: usize>(simd: S, stage: &Stage, blocks: &mut [Sample]) {
    let (span, roots) = (stage.span, stage.roots);
    for block in blocks.chunks_exact_mut(RADIX * span) {
        for (first, twiddles) in stage.twiddles.chunks_exact(RADIX - 1).enumerate() {
            for part in 0..parts::<S>() {
                let mut samples = [Lanes::load(simd, &block[first], part); RADIX];
                for input in 1..RADIX {
                    samples[input] = Lanes::load(simd, &block[first + input * span], part);
                }
                small_transform(&mut samples, &roots);
                if first > 0 {
                    for output in 1..RADIX {
                        samples[output] = samples[output] * twiddles[output - 1];
                    }
                }
                for output in 0..RADIX {
                    samples[output].store(&mut block[first + output * span], part);
                }
            }
        }
    }
}

#[inline(always)]
fn of_four<S: Simd>([a, b, c, d]: [Lanes<S>; 4]) -> [Lanes<S>; 4] {
    let (even, odd) = ([a + c, a - c], [b + d, b - d]);
    [even[0] + odd[0], even[1].minus_i(odd[1]), even[0] - odd[0], even[1].plus_i(odd[1])]
}

#[inline(always)]
fn small_transform<S: Simd, const RADIX: usize>(samples: &mut [Lanes<S>; RADIX], roots: &[Complex32; 7]) {
    match &mut samples[..] {
        [a, b] => (*a, *b) = (*a + *b, *a - *b),
        [a, b, c, d] => [*a, *b, *c, *d] = of_four([*a, *b, *c, *d]),
        [a, b, c, d, e, f, g, h] => {
            let (even, odd) = (of_four([*a, *c, *e, *g]), of_four([*b, *d, *f, *h]));
            let (one_eighth, three_eighths) = (odd[1].minus_i(odd[1]), odd[3].plus_i(odd[3]));
            (*a, *e) = (even[0] + odd[0], even[0] - odd[0]);
            *b = even[1].plus_scaled(one_eighth, FRAC_1_SQRT_2);
            *f = even[1].plus_scaled(one_eighth, -FRAC_1_SQRT_2);
            (*c, *g) = (even[2].minus_i(odd[2]), even[2].plus_i(odd[2]));
            *d = even[3].plus_scaled(three_eighths, -FRAC_1_SQRT_2);
            *h = even[3].plus_scaled(three_eighths, FRAC_1_SQRT_2);
        }
        // Of an odd length: the sum of two opposite samples meets only cosines, and their difference only sines.
        _ => {
            let first = samples[0];
            let (mut sums, mut differences) = ([first; 4], [first; 4]);
            for input in 1..RADIX / 2 + 1 {
                sums[input] = samples[input] + samples[RADIX - input];
                differences[input] = samples[input] - samples[RADIX - input];
                samples[0] = samples[0] + sums[input];
            }
            for output in 1..RADIX / 2 + 1 {
                let mut cosines = first.plus_scaled(sums[1], roots[output].re);
                let mut sines = differences[1] * roots[output].im;
                for input in 2..RADIX / 2 + 1 {
                    let root = roots[input * output % RADIX];
                    cosines = cosines.plus_scaled(sums[input], root.re);
                    sines = sines.plus_scaled(differences[input], root.im);
                }
                (samples[output], samples[RADIX - output]) = (cosines.plus_i(sines), cosines.minus_i(sines));
            }
        }
    }
}
