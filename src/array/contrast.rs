//! Whether the light of a picture is gathered in points.

use super::Planes;
use super::statistics::quantile;

/// Samples enough to know the brightest thousandth.
const PROBES: usize = 1 << 15;
/// The brightest thousandth lies this many times further above the median than the ordinary values are spread. In
/// photographs it is 2 at most, and among stars and beads 10 or more.
const POINT_CONTRAST: f64 = 5.0;

/// As stars and beads are, from single planes. Hot pixels and dark points do not count.
pub(crate) fn has_points(parts: &[Planes<'_>]) -> bool {
    let len: usize = parts.iter().map(|part| part.values.len()).sum();
    let middle_of = |three: &[f32]| f64::from(three[0].min(three[1]).max(three[0].max(three[1]).min(three[2])));
    let threes = parts.iter().flat_map(|part| part.values.windows(3).step_by((len / PROBES) | 1));
    let probes: Vec<f64> = threes.filter(|three| three.iter().all(|value| value.is_finite())).map(middle_of).collect();
    let [darkest, low, median, high, brightest] =
        [0.001, 0.05, 0.5, 0.9, 0.999].map(|share| quantile(probes.iter().copied(), share));
    let spread = high - low;
    // Points that are too few for any quantile can still hold nearly all of the variance.
    let power_above = probes.iter().map(|value| (value - median).max(0.0).powi(2)).sum::<f64>() / probes.len() as f64;
    let stand_out = brightest - median > POINT_CONTRAST * spread || power_above.sqrt() > spread;
    stand_out && spread > 0.0 && median - darkest < POINT_CONTRAST / 2.0 * spread
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Grid;
    use crate::operator::blur::smoothed;
    use crate::testing::noisy;

    #[test]
    fn stars_are_points_and_hot_pixels_and_dark_specks_are_not() {
        let grid = Grid([1, 150, 160]);
        let dots =
            |height: f32| (0..grid.len()).map(|at| if at % 1777 == 900 { height } else { 0.0 }).collect::<Vec<_>>();
        let judged = |scene: &[f32]| has_points(&[Planes { values: &noisy(scene, 10.0, 1), grid }]);
        assert!(judged(&smoothed(&dots(2e4), grid, 1.5)));
        assert!(!judged(&dots(2e4)));
        assert!(!judged(&smoothed(&dots(-2e4), grid, 1.5)));
        assert!(!judged(&dots(0.0)));
    }
}
