//! The sRGB curve (IEC 61966-2-1) between a picture's coded values and its light.

/// The curve is a straight line of this slope up to this coded value, and a power of a shifted value beyond.
const TOE_SLOPE: f64 = 1.0 / 12.92;
const TOE_END: f64 = 0.04045;
const SHIFT: f64 = 0.055;
const POWER: f64 = 2.4;

/// Light is in units that make the curve's slope 1 at a typical value, so that noise has one size in both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Srgb {
    /// The coded value of white, and its light.
    white: f64,
    white_light: f64,
}

impl Srgb {
    pub(crate) fn new(white: f64, typical: f64) -> Self {
        let slope = Self { white, white_light: white }.slope(typical);
        Self { white, white_light: white / slope }
    }

    /// For values and light that are both divided by `scale`.
    pub(crate) fn over(self, scale: f64) -> Self {
        Self { white: self.white / scale, white_light: self.white_light / scale }
    }

    pub(crate) fn light(self, value: f64) -> f64 {
        let share = value / self.white;
        self.white_light
            * if share <= TOE_END { TOE_SLOPE * share } else { ((share + SHIFT) / (1.0 + SHIFT)).powf(POWER) }
    }

    pub(crate) fn value(self, light: f64) -> f64 {
        let share = light / self.white_light;
        let is_toe = share <= TOE_SLOPE * TOE_END;
        self.white * if is_toe { share / TOE_SLOPE } else { (1.0 + SHIFT) * share.powf(POWER.recip()) - SHIFT }
    }

    /// Of the light, at a coded value.
    pub(crate) fn slope(self, value: f64) -> f64 {
        let share = value / self.white;
        let of_power = || POWER / (1.0 + SHIFT) * ((share + SHIFT) / (1.0 + SHIFT)).powf(POWER - 1.0);
        self.white_light / self.white * if share <= TOE_END { TOE_SLOPE } else { of_power() }
    }
}

#[cfg(test)]
#[test]
fn the_curve_has_its_known_points_its_inverse_and_its_slope() {
    use crate::testing::assert_near;
    let curve = Srgb::new(255.0, 100.0);
    assert_near(curve.light(128.0) / curve.light(255.0), 0.21586, 1e-4);
    assert_near(curve.slope(100.0), 1.0, 1e-12);
    for value in [-3.0, 2.0, 11.0, 100.0, 255.0, 300.0] {
        assert_near(curve.value(curve.light(value)), value, 1e-9);
        assert_near((curve.light(value + 1e-3) - curve.light(value - 1e-3)) / 2e-3, curve.slope(value), 1e-6);
    }
}
