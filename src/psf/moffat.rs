//! An elliptical Moffat profile on a tilted plane, fitted to one star.

use nalgebra::{SMatrix, SVector};

/// The inverse of the profile's power lies between that of nearly a Gaussian, and that of wings whose light has no end.
const TAILS: [f64; 2] = [0.02, 0.67];
const USUAL_TAIL: f64 = 0.3;
/// Levenberg and Marquardt's steps end when one gains less than this share of the misfit.
const LEAST_GAIN: f64 = 1e-5;
const MOST_STEPS: usize = 60;

type Parameters = SVector<f64, 10>;

/// A place along Y and X from the star's brightest pixel, and the value there.
pub(super) type Pixel = ([f64; 2], f64);

/// height·(1 + tail·q)^(−1/tail) + plane, with q = (a·x + b·y)² + (c·y)² about its centre. The parameters are the
/// height, the centre along Y and X, a, b, c, the tail, and the plane's level and slopes.
#[derive(Clone, Copy)]
pub(super) struct Moffat(Parameters);

/// The q at which a profile has half its height.
fn half_q(tail: f64) -> f64 {
    (tail.exp2() - 1.0) / tail
}

impl Moffat {
    /// From a round one of this `height` over this `level`, and this full `width` at half maximum.
    pub(super) fn fit(pixels: &[Pixel], height: f64, level: f64, width: f64) -> Self {
        let scale = 2.0 * half_q(USUAL_TAIL).sqrt() / width;
        let mut best = Self([height, 0.0, 0.0, scale, 0.0, scale, USUAL_TAIL, level, 0.0, 0.0].into());
        let mut misfit = best.squared_error(pixels);
        let mut damping = 1e-2;
        let mut equations = None;
        for _ in 0..MOST_STEPS {
            let (mut normal, pull) = *equations.get_or_insert_with(|| best.normal_equations(pixels));
            normal.set_diagonal(&(normal.diagonal() * (1.0 + damping)));
            let Some(step) = normal.lu().solve(&pull) else { break };
            let mut tried = Self(best.0 + step);
            tried.0[6] = tried.0[6].clamp(TAILS[0], TAILS[1]);
            let gain = misfit - tried.squared_error(pixels);
            if gain > 0.0 {
                (best, equations) = (tried, None);
                misfit -= gain;
                damping /= 4.0;
                if gain < LEAST_GAIN * misfit {
                    break;
                }
            } else {
                damping *= 8.0;
            }
        }
        best
    }

    /// Those of a Gauss-Newton step from here.
    fn normal_equations(&self, pixels: &[Pixel]) -> (SMatrix<f64, 10, 10>, Parameters) {
        let mut normal = SMatrix::<f64, 10, 10>::zeros();
        let mut pull = Parameters::zeros();
        for &(place, value) in pixels {
            let slopes = self.slopes(place);
            normal += slopes * slopes.transpose();
            // The slope by the height is the profile.
            pull += slopes * (value - self.height() * slopes[0] - self.plane(place));
        }
        (normal, pull)
    }

    pub(super) fn height(&self) -> f64 {
        self.0[0]
    }

    pub(super) fn centre(&self) -> [f64; 2] {
        [self.0[1], self.0[2]]
    }

    /// The full widths at half maximum along Y and X.
    pub(super) fn widths(&self) -> [f64; 2] {
        [self.0[4].hypot(self.0[5]), self.0[3].abs()].map(|scale| 2.0 * half_q(self.0[6]).sqrt() / scale)
    }

    /// Of a height of 1, at this offset from its centre.
    pub(super) fn profile(&self, [y, x]: [f64; 2]) -> f64 {
        let [_, _, _, a, b, c, tail, ..] = self.0.data.0[0];
        (1.0 + tail * ((a * x + b * y).powi(2) + (c * y).powi(2))).powf(-1.0 / tail)
    }

    pub(super) fn plane(&self, [y, x]: [f64; 2]) -> f64 {
        self.0[7] + self.0[8] * y + self.0[9] * x
    }

    pub(super) fn at(&self, [y, x]: [f64; 2]) -> f64 {
        self.height() * self.profile([y - self.0[1], x - self.0[2]]) + self.plane([y, x])
    }

    pub(super) fn squared_error(&self, pixels: &[Pixel]) -> f64 {
        pixels.iter().map(|&(place, value)| (value - self.at(place)).powi(2)).sum()
    }

    /// The derivatives of the value at a place by each parameter.
    fn slopes(&self, place: [f64; 2]) -> Parameters {
        let [height, centre_y, centre_x, a, b, c, tail, ..] = self.0.data.0[0];
        let [y, x] = [place[0] - centre_y, place[1] - centre_x];
        let [u, v] = [a * x + b * y, c * y];
        let base = 1.0 + tail * (u * u + v * v);
        let logarithm = base.ln();
        let profile = (-logarithm / tail).exp();
        let by_q = -2.0 * height * profile / base;
        let by_tail = height * profile * (logarithm - 1.0 + 1.0 / base) / (tail * tail);
        let [by_y, by_x] = [-by_q * (u * b + v * c), -by_q * u * a];
        [profile, by_y, by_x, by_q * u * x, by_q * u * y, by_q * v * y, by_tail, 1.0, place[0], place[1]].into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_every_parameter_from_a_round_start() {
        let truth = Moffat([900.0, 0.3, -0.45, 0.5, 0.12, 0.41, 0.4, 120.0, 0.7, -1.1].into());
        let places = (-10..=10).flat_map(|y| (-10..=10).map(move |x| [y, x].map(f64::from)));
        let pixels: Vec<Pixel> = places.map(|place| (place, truth.at(place))).collect();
        let found = Moffat::fit(&pixels, 700.0, 100.0, 5.0);
        assert!((found.0 - truth.0).norm() < 1e-3, "{}", found.0);
        assert!((found.profile([0.0, found.widths()[1] / 2.0]) - 0.5).abs() < 1e-9);
    }
}
