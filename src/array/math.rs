//! Logarithms and powers without branches or library calls, so that loops around them vectorise.

use std::f32::consts::{LN_2, LOG2_E};

const MANTISSA_BITS: u32 = f32::MANTISSA_DIGITS - 1;

/// log₂ of a positive number, to about 10⁻⁷. Zero gives −127.
#[inline(always)]
pub(crate) fn log2(x: f32) -> f32 {
    // Split x = m·2^e with m in [√½, √2), where the series of ln m = 2 artanh((m − 1)/(m + 1)) is short.
    let exponent = (x.to_bits() as i32 - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> MANTISSA_BITS;
    let mantissa = f32::from_bits((x.to_bits() as i32 - (exponent << MANTISSA_BITS)) as u32);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let square = s * s;
    let series = 1.0 + square * (1.0 / 3.0 + square * (1.0 / 5.0 + square * (1.0 / 7.0)));
    exponent as f32 + 2.0 * LOG2_E * s * series
}

/// 2ˣ, to about 2·10⁻⁷ relative. The exponent is held to ±100, clear of infinite and subnormal results.
#[inline(always)]
pub(crate) fn exp2(x: f32) -> f32 {
    /// Adding this leaves the nearest whole number in the low bits of the sum.
    const ROUNDER: f32 = 1.5 * (1 << MANTISSA_BITS) as f32;
    let x = x.clamp(-100.0, 100.0);
    let shifted = x + ROUNDER;
    let y = (x - (shifted - ROUNDER)) * LN_2;
    let series =
        1.0 + y * (1.0 + y * (0.5 + y * (1.0 / 6.0 + y * (1.0 / 24.0 + y * (1.0 / 120.0 + y * (1.0 / 720.0))))));
    f32::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << MANTISSA_BITS))
}

#[cfg(test)]
mod tests {
    #[test]
    fn agree_with_the_standard_library() {
        for step in -3000..3000 {
            let x = step as f32 * 0.0217;
            assert!((super::exp2(x) / x.exp2() - 1.0).abs() < 5e-7, "exp2({x})");
            assert!((super::log2(x.exp2()) - x).abs() < 5e-7 * x.abs().max(1.0), "log2(2^{x})");
        }
    }
}
