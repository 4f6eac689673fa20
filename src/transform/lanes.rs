//! Complex samples of sixteen lines at once, one line in each lane of a vector.

use std::ops::{Add, Mul, Sub};

use fearless_simd::prelude::*;
use num_complex::Complex32;

use crate::array::simd::{load_part, multiply_add, store_part};
use crate::array::vector::LANES;

/// One complex sample of each line: the real parts, and then the imaginary ones.
pub(crate) type Sample = [[f32; LANES]; 2];
/// The numbers in one.
pub(crate) const NUMBERS: usize = 2 * LANES;

/// As much of a sample as two of the processor's registers hold.
#[derive(Clone, Copy)]
pub(super) struct Lanes<S: Simd> {
    pub(super) re: S::f32s,
    pub(super) im: S::f32s,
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
        (self * factor.re).plus_i_scaled(self, factor.im)
    }
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(super) fn load(simd: S, sample: &Sample, part: usize) -> Self {
        Self { re: load_part(simd, &sample[0], part), im: load_part(simd, &sample[1], part) }
    }

    #[inline(always)]
    pub(super) fn store(self, sample: &mut Sample, part: usize) {
        store_part(self.re, &mut sample[0], part);
        store_part(self.im, &mut sample[1], part);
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

    /// self + factor·other.
    #[inline(always)]
    pub(super) fn plus_scaled(self, other: Self, factor: f32) -> Self {
        let factor = S::f32s::splat(self.re.token(), factor);
        Self { re: multiply_add(other.re, factor, self.re), im: multiply_add(other.im, factor, self.im) }
    }

    /// self + i·factor·other.
    #[inline(always)]
    pub(super) fn plus_i_scaled(self, other: Self, factor: f32) -> Self {
        self.plus_scaled(Self { re: -other.im, im: other.re }, factor)
    }
}

/// Multiplies every lane.
#[inline(always)]
pub(crate) fn scale(sample: &mut Sample, factor: f32) {
    sample.as_flattened_mut().iter_mut().for_each(|value| *value *= factor);
}
