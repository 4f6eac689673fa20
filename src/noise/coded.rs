//! Noise that is even in a picture's coded values, seen in its light.

use super::{Law, NoiseFigures};
use crate::array::srgb::Srgb;
use crate::array::units::Units;
use crate::array::{Grid, Planes, vector};

/// At unit scale.
pub(crate) struct Coded {
    pub(crate) curve: Srgb,
    /// Where black lies in each plane.
    pub(crate) blacks: Vec<f32>,
    /// Of each plane's coded values, once they are measured.
    pub(crate) sigmas: Vec<f64>,
}

impl Coded {
    fn map(&self, planes: &mut [f32], grid: Grid, rule: fn(Srgb, f64) -> f64) {
        for (plane, &black) in planes.chunks_mut(grid.len()).zip(&self.blacks) {
            vector::map(plane, |value| black + rule(self.curve, (value - black).into()) as f32);
        }
    }
}

impl Law for Coded {
    fn sigma(&self, plane: usize) -> Option<f64> {
        self.sigmas.get(plane).copied()
    }

    fn relative_variances(&self, _: Planes<'_>, brightness: &dyn Fn() -> Vec<f32>) -> Vec<f32> {
        let black = self.blacks[self.blacks.len() / 2];
        let mut variances = brightness();
        vector::map(&mut variances, |light| self.curve.slope(self.curve.value((light - black).into())).powi(2) as f32);
        variances
    }

    fn stabilise(&self, planes: &mut [f32], grid: Grid) {
        self.map(planes, grid, Srgb::value);
    }

    fn unstabilise(&self, planes: &mut [f32], data: Planes<'_>) {
        self.map(planes, data.grid, Srgb::light);
    }

    fn variance_factor(&self, plane: usize, value: f32) -> f32 {
        self.curve.slope((value - self.blacks[plane]).into()).powi(2) as f32
    }

    fn figures(&self, _: &Units, _: f64) -> NoiseFigures {
        NoiseFigures::default()
    }
}
