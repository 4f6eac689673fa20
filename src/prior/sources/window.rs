//! The blur from a scene to the frame that sees the middle of it.

use crate::array::parallel::for_chunks;
use crate::array::{Grid, vector};
use crate::operator::kernel::Kernel;
use crate::transform::padded::{PaddedConvolution, Place};
use crate::transform::size::fastest_length;

/// The scene goes on beyond the frame for as far as this share of the PSF's light reaches. In a volume it goes on for
/// no more than this many samples, whose light stands in for all that lies further out.
const MARGIN_LIGHT: f64 = 0.95;
const VOLUME_MARGIN: usize = 6;

pub(super) struct Window {
    pub(super) frame: Grid,
    pub(super) scene: Grid,
    /// Where the frame lies in the scene.
    pub(super) margins: [usize; 3],
    /// On a grid that is so much larger than the scene that nothing wraps into the frame. `None` for no blur.
    blur: Option<PaddedConvolution>,
}

impl Window {
    pub(super) fn new(frame: Grid, kernel: &Kernel) -> Self {
        let [scene, padded] = Self::grids(frame, kernel);
        let margins = [0, 1, 2].map(|axis| (scene.0[axis] - frame.0[axis]) / 2);
        let within_reach = kernel.cut([0, 1, 2].map(|axis| frame.0[axis] + margins[axis] - 1));
        let blur = (!kernel.is_identity()).then(|| PaddedConvolution::new(padded, within_reach.wrapped(padded)));
        Self { frame, scene, margins, blur }
    }

    /// Those of the scene and of the transforms.
    pub(super) fn grids(frame: Grid, kernel: &Kernel) -> [Grid; 2] {
        let most = if frame.0[0] > 1 { VOLUME_MARGIN } else { usize::MAX };
        let [reach, core] = [kernel.reach(), kernel.reach_of(MARGIN_LIGHT)];
        let margin = |axis: usize| if frame.0[axis] > 1 { core[axis].min(most).min(frame.0[axis]) } else { 0 };
        let padded = |axis: usize| {
            let across = frame.0[axis] + margin(axis);
            fastest_length(across + reach[axis].min(across - 1).max(margin(axis)))
        };
        [Grid([0, 1, 2].map(|axis| frame.0[axis] + 2 * margin(axis))), Grid([0, 1, 2].map(padded))]
    }

    /// frame ← A·rule(scene).
    pub(super) fn forward(&mut self, scene: &[f32], frame: &mut [f32], rule: impl Fn(f32) -> f32 + Sync + Copy) {
        let [of_scene, of_frame] = self.places();
        match &mut self.blur {
            Some(blur) => blur.apply((scene, of_scene), (frame, of_frame), false, rule),
            None => vector::combine(frame, scene, move |_, value| rule(value)),
        }
    }

    /// scene ← Aᵀ·frame.
    pub(super) fn adjoint(&mut self, frame: &[f32], scene: &mut [f32]) {
        let [of_scene, of_frame] = self.places();
        match &mut self.blur {
            Some(blur) => blur.apply((frame, of_frame), (scene, of_scene), true, |value| value),
            None => scene.copy_from_slice(frame),
        }
    }

    fn places(&self) -> [Place; 2] {
        [Place { corner: [0; 3], grid: self.scene }, Place { corner: self.margins, grid: self.frame }]
    }

    /// A scene with these samples in the frame, and the nearest of them beyond it.
    pub(super) fn extended(&self, frame: &[f32]) -> Vec<f32> {
        let Self { frame: inner, scene, margins, .. } = *self;
        let nearest = |place: usize, axis: usize| place.saturating_sub(margins[axis]).min(inner.0[axis] - 1);
        let mut extended = vec![0.0; scene.len()];
        for_chunks(&mut extended, scene.width(), |row, out| {
            let [z, y] = scene.row_position(row);
            let line = &frame[inner.index([nearest(z, 0), nearest(y, 1), 0])..];
            out.iter_mut().enumerate().for_each(|(x, value)| *value = line[nearest(x, 2)]);
        });
        extended
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;
    use crate::testing::{assert_close, assert_near};

    #[test]
    fn it_is_the_direct_sum_and_has_its_adjoint() {
        // The second kernel reaches further than the frame is wide.
        let shapes = [
            ([5, 7, 6], [2, 1, 3]),
            ([1, 4, 9], [0, 11, 2]),
            ([1, 1, 20], [0; 3]),
            ([1, 1, 20], [0, 0, 4]),
            ([6, 40, 1], [1, 2, 0]),
            ([1, 70, 20], [0, 3, 2]),
            ([3, 20, 17], [1, 2, 2]),
        ];
        for (frame, reach) in shapes.map(|(frame, reach)| (Grid(frame), reach)) {
            let table = Grid(reach.map(|reach| 2 * reach + 1));
            let offset =
                |index| std::array::from_fn(|axis| table.position(index)[axis] as isize - reach[axis] as isize);
            let taps = random::normal(table.len(), 1).into_iter().enumerate();
            let kernel = Kernel::from_points(
                &taps.map(|(index, tap)| (offset(index), f64::from(tap.abs()))).collect::<Vec<_>>(),
            );
            let mut window = Window::new(frame, &kernel);
            let (scene, data) = (random::normal(window.scene.len(), 2), random::normal(frame.len(), 3));
            let direct = |index: usize| {
                let seen = |(offset, tap): ([isize; 3], f64)| {
                    let at = [0, 1, 2].map(|axis| {
                        (frame.position(index)[axis] + window.margins[axis]).wrapping_add_signed(-offset[axis])
                    });
                    if (0..3).all(|axis| at[axis] < window.scene.0[axis]) {
                        tap as f32 * scene[window.scene.index(at)]
                    } else {
                        0.0
                    }
                };
                kernel.points().into_iter().map(seen).sum()
            };
            let expected: Vec<f32> = (0..frame.len()).map(direct).collect();
            let (mut blurred, mut back) = (data.clone(), scene.clone());
            window.forward(&scene, &mut blurred, |value| value);
            window.adjoint(&data, &mut back);
            assert_close(&blurred, &expected, 1e-4);
            assert_near(vector::dot(&blurred, &data), vector::dot(&scene, &back), 1e-3);
        }
    }
}
