//! Where the rays of a scan run.

use super::sinogram::Sinogram;
use crate::operator::divergent::Divergent;
use crate::operator::radon::Radon;
use crate::operator::{ForwardModel, Operator};
use crate::transform::Edge;

/// In a half acquisition one end of the detector is no further from the axis than this share of the other's distance.
const MOST_NEAR_SHARE: f64 = 0.9;

/// Lengths are in pixels of the image.
#[derive(Clone)]
pub(super) struct Geometry {
    pub(super) width: usize,
    pub(super) centre: f64,
    /// In radians.
    pub(super) angles: Vec<f64>,
    /// From a point source to the axis.
    pub(super) distance: Option<f64>,
}

impl Geometry {
    /// From the axis to the nearer and to the further end of the detector.
    pub(super) fn reaches(&self) -> [f64; 2] {
        let [left, right] = [self.centre + 0.5, self.width as f64 - 0.5 - self.centre];
        [left.min(right), left.max(right)]
    }

    /// A full turn with the axis near one end, beyond which the sample reaches.
    pub(super) fn is_half_acquisition(&self, sample: &[Sinogram]) -> bool {
        let [near, far] = self.reaches();
        sample[0].is_full_turn()
            && near < MOST_NEAR_SHARE * far
            && sample.iter().any(|own| own.ends_in_sample(self.centre)[0])
    }

    pub(super) fn cone(&self, distance: f64, side: usize, slices: usize, rows: usize) -> Divergent {
        Divergent::new([side, slices], [self.width, rows], self.centre, distance, &self.angles)
    }

    fn parallel(&self, side: usize) -> Radon {
        Radon::new(side, self.width, self.centre, &self.angles)
    }

    /// Of one slice.
    pub(super) fn model(&self, side: usize, edge: Edge) -> ForwardModel<'static> {
        match self.distance {
            Some(distance) => ForwardModel::new(self.cone(distance, side, 1, 1), edge),
            None => ForwardModel::new(self.parallel(side), edge),
        }
    }

    pub(super) fn project(&self, image: &[f32], side: usize) -> Vec<f32> {
        let mut data = Vec::new();
        match self.distance {
            Some(distance) => self.cone(distance, side, 1, 1).forward(image, &mut data),
            None => self.parallel(side).forward(image, &mut data),
        }
        data
    }

    pub(super) fn back_project_filtered(&self, data: &[f32], side: usize) -> Vec<f32> {
        let Some(distance) = self.distance else {
            let mut image = Vec::new();
            self.parallel(side).adjoint(data, &mut image);
            return image;
        };
        self.cone(distance, side, 1, 1).back_project_filtered(data)
    }
}
