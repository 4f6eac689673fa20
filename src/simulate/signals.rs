//! The four one-dimensional test signals of Sanders, Platte and Skeel.

use std::f64::consts::TAU;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Signal {
    Boxcar,
    Hat,
    Sine,
    /// Three parabolas, with jumps between them.
    Quadratic,
}

impl Signal {
    /// Sampled at the middles of `len` cells of the interval from −1 to 1.
    pub(crate) fn samples(self, len: usize) -> Vec<f32> {
        (0..len).map(|index| self.at((2 * index + 1) as f64 / len as f64 - 1.0) as f32).collect()
    }

    fn at(self, x: f64) -> f64 {
        match self {
            Self::Boxcar => f64::from(x.abs() < 0.5),
            Self::Hat => (1.0 - 2.0 * x.abs()).max(0.0),
            Self::Sine => (TAU * x).sin(),
            Self::Quadratic if x < -0.4 => 2.0 * (x + 1.0).powi(2),
            Self::Quadratic if x < 0.3 => 4.0 * (x + 0.05).powi(2) - 0.6,
            Self::Quadratic => 1.0 - 4.0 * (x - 0.5).powi(2),
        }
    }
}
