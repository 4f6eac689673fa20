//! An FFT of eight lines at once, one in each lane of a vector.
//!
//! RustFFT needs a line's samples side by side, and gathering columns so costs more than their transform. Here the
//! neighbouring columns of a row are the lanes, so nothing is transposed. It is Gentleman and Sande's, in place.

use std::f64::consts::TAU;
use std::ops::{Add, Mul, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{Simd, f32x8};
use num_complex::Complex32;

use crate::array::simd::with_vectors;

pub(super) const WIDTH: usize = 8;
const RADICES: [usize; 5] = [4, 2, 3, 5, 7];
/// A block of so many samples stays in the first-level cache through all of its stages.
const CACHED: usize = 400;

/// One complex sample of each line: the real parts, and then the imaginary ones.
pub(super) type Sample = [[f32; WIDTH]; 2];

/// The same in registers.
#[derive(Clone, Copy)]
pub(super) struct Lanes<S: Simd> {
    pub(super) re: f32x8<S>,
    pub(super) im: f32x8<S>,
}

impl<S: Simd> Add for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul<f32> for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }
}

impl<S: Simd> Mul<Complex32> for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: Complex32) -> Self {
        (self * factor.re).plus_i(self * factor.im)
    }
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(super) fn load(simd: S, sample: &Sample) -> Self {
        Self { re: f32x8::load_array_ref(simd, &sample[0]), im: f32x8::load_array_ref(simd, &sample[1]) }
    }

    #[inline(always)]
    pub(super) fn store(self, sample: &mut Sample) {
        self.re.store_array(&mut sample[0]);
        self.im.store_array(&mut sample[1]);
    }

    /// self + i·other.
    #[inline(always)]
    pub(super) fn plus_i(self, other: Self) -> Self {
        Self { re: self.re - other.im, im: self.im + other.re }
    }

    #[inline(always)]
    pub(super) fn minus_i(self, other: Self) -> Self {
        Self { re: self.re + other.im, im: self.im - other.re }
    }
}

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
pub(super) struct LaneFft {
    stages: Vec<Stage>,
    /// Where each frequency ends up.
    pub(super) places: Vec<usize>,
}

fn root(steps: usize, len: usize) -> Complex32 {
    let (sine, cosine) = (-TAU * steps as f64 / len as f64).sin_cos();
    Complex32::new(cosine as f32, sine as f32)
}

impl LaneFft {
    /// `None` for a length with a prime factor above 7.
    pub(super) fn new(len: usize) -> Option<Self> {
        let mut stages = Vec::new();
        let mut block = len;
        while block > 1 {
            let radix = RADICES.into_iter().find(|&radix| block.is_multiple_of(radix))?;
            let span = block / radix;
            let twiddles =
                (0..span).flat_map(|first| (1..radix).map(move |output| root(first * output, block))).collect();
            stages.push(Stage { radix, span, roots: std::array::from_fn(|steps| root(steps, radix)), twiddles });
            block = span;
        }
        let place = |mut frequency: usize| {
            let mut place = 0;
            for stage in &stages {
                place += frequency % stage.radix * stage.span;
                frequency /= stage.radix;
            }
            place
        };
        Some(Self { places: (0..len).map(place).collect(), stages })
    }

    pub(super) fn apply(&self, line: &mut [Sample]) {
        apply_stages(&self.stages, line);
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
            _ => butterflies::<_, 7>(simd, self, blocks),
        });
    }
}

#[inline(always)]
fn butterflies<S: Simd, const RADIX: usize>(simd: S, stage: &Stage, blocks: &mut [Sample]) {
    let (span, roots) = (stage.span, stage.roots);
    for block in blocks.chunks_exact_mut(RADIX * span) {
        for (first, twiddles) in stage.twiddles.chunks_exact(RADIX - 1).enumerate() {
            let mut samples = [Lanes::load(simd, &block[first]); RADIX];
            for input in 1..RADIX {
                samples[input] = Lanes::load(simd, &block[first + input * span]);
            }
            small_transform(&mut samples, &roots);
            samples[0].store(&mut block[first]);
            for output in 1..RADIX {
                let turned = if first == 0 { samples[output] } else { samples[output] * twiddles[output - 1] };
                turned.store(&mut block[first + output * span]);
            }
        }
    }
}

#[inline(always)]
fn small_transform<S: Simd, const RADIX: usize>(samples: &mut [Lanes<S>; RADIX], roots: &[Complex32; 7]) {
    match &mut samples[..] {
        [a, b] => (*a, *b) = (*a + *b, *a - *b),
        [a, b, c, d] => {
            let (even, odd) = ([*a + *c, *a - *c], [*b + *d, *b - *d]);
            (*a, *c) = (even[0] + odd[0], even[0] - odd[0]);
            (*b, *d) = (even[1].minus_i(odd[1]), even[1].plus_i(odd[1]));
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
                let (mut cosines, mut sines) = (first + sums[1] * roots[output].re, differences[1] * roots[output].im);
                for input in 2..RADIX / 2 + 1 {
                    let root = roots[input * output % RADIX];
                    cosines = cosines + sums[input] * root.re;
                    sines = sines + differences[input] * root.im;
                }
                (samples[output], samples[RADIX - output]) = (cosines.plus_i(sines), cosines.minus_i(sines));
            }
        }
    }
}
