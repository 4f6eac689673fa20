//! A crop or a whole problem that every candidate solves, and the test that scores it.

use std::sync::Arc;

use super::crops::cut;
use crate::array::{Grid, vector};
use crate::engine::fit::Whitened;
use crate::engine::whitening::Whitening;
use crate::engine::{Layout, Problem};
use crate::evidence::held_out::HeldOut;
use crate::evidence::noise_in_spectrum;
use crate::operator::canvas::{Boundary, Canvas};
use crate::operator::{ForwardModel, Structure};
use crate::prior::crops::{Place, REACHED_LIGHT};
use crate::random;
use crate::solver::{LeastSquares, LowerBound};
use crate::transform::{Basis, Edge};

/// One in so many data is held out. With fewer the scores are mostly chance, and with more the problem is another.
const HELD_OUT_OF: usize = 4;
/// The change of the data under SURE, in units of the noise: small enough to be linear, and clear of rounding.
const PERTURBATION: f32 = 0.1;

pub(super) struct Trial<'a> {
    place: Place,
    /// With all of its data.
    pub(super) whole: LeastSquares<'a>,
    layout: Layout,
    test: Test<'a>,
}

/// What a trial makes of one candidate.
pub(super) struct Score {
    /// What each datum adds to it.
    pub(super) losses: Vec<f32>,
    /// Under SURE, the part of it that is charged for following the noise. It is in proportion to that noise's variance.
    pub(super) freedom: f64,
}

enum Test<'a> {
    /// How far the result follows a small change of the data in this direction, which is like their noise.
    Sure(Vec<f32>),
    HeldOut(Box<HeldOut<'a>>),
}

impl<'a> Trial<'a> {
    /// None if nothing can be tested. `bound` is that which may be chosen.
    pub(super) fn all(
        sample: &[Problem<'a>],
        whitened: &Whitened<'a>,
        bound: Option<&LowerBound>,
        seed: u64,
    ) -> Vec<Self> {
        let trial = |(number, (place, whole)): (usize, (Place, LeastSquares<'a>))| {
            let seed = seed.wrapping_add(number as u64);
            let test = if whole.operator.is_identity() {
                let sigma = whitened
                    .noise
                    .sigma
                    .filter(|&sigma| sigma > 0.0)
                    .unwrap_or_else(|| noise_in_spectrum(&whitened.parts));
                Test::Sure(whitened.whitening.noise_like(&whole, random::signs(whole.data.len(), !seed), sigma))
            } else {
                Test::HeldOut(Box::new(held_out(&whole, sample[place.0].layout, seed)?))
            };
            Some(Self { place, whole, layout: sample[place.0].layout, test })
        };
        cut(&whitened.parts, bound).into_iter().enumerate().filter_map(trial).collect()
    }

    /// How many data it scores.
    pub(super) fn count(&self) -> f64 {
        match &self.test {
            Test::Sure(_) => self.whole.measured() as f64,
            Test::HeldOut(held_out) => held_out.count,
        }
    }

    /// That which SURE takes the data to have.
    pub(super) fn noise_energy(&self) -> f64 {
        if let Test::Sure(direction) = &self.test { vector::dot(direction, direction) } else { 0.0 }
    }

    /// The image that `solve` gives, and its score.
    pub(super) fn score(
        &self,
        solve: &(impl Fn(&LeastSquares<'a>) -> Vec<f32> + Sync),
        whitening: &Whitening,
    ) -> (Vec<f32>, Score) {
        match &self.test {
            Test::Sure(direction) => {
                let mut changed = self.whole.data.to_vec();
                vector::add_scaled(&mut changed, PERTURBATION, direction);
                let changed = self.whole.with_data(changed);
                let (image, moved) = rayon::join(|| solve(&self.whole), || solve(&changed));
                let [mut residual, mut other, mut noise] =
                    [self.whole.residual(&image), self.whole.residual(&moved), direction.clone()];
                for error in [&mut residual, &mut other, &mut noise] {
                    whitening.weigh_error(error, self.whole.operator.grid());
                }
                let loss = |((own, other), noise): ((&f32, &f32), &f32)| {
                    own * own - noise * noise + 2.0 * noise * (own - other) / PERTURBATION
                };
                let freedom =
                    2.0 * (vector::dot(&noise, &residual) - vector::dot(&noise, &other)) / f64::from(PERTURBATION);
                (image, Score { losses: residual.iter().zip(&other).zip(&noise).map(loss).collect(), freedom })
            }
            Test::HeldOut(held_out) => {
                let image = solve(&held_out.training);
                let losses = self.losses(&held_out.test.operator, held_out.test.residual(&image));
                (image, Score { losses, freedom: 0.0 })
            }
        }
    }

    /// The squares of the `residual` of held-out data, in a basis in which they are about independent.
    fn losses(&self, test: &ForwardModel<'_>, mut residual: Vec<f32>) -> Vec<f32> {
        match (self.layout, test.structure()) {
            // The error of a slice is that of its views under the ramp filter.
            (Layout::Detector(grid), _) => {
                let (view, across) = view_of(grid);
                residual = Basis::new(view, Edge::Mirror).spectrum_of(residual);
                for (index, value) in residual.iter_mut().enumerate() {
                    *value *=
                        ((2 * view.position(index % view.len())[across] + 1) as f32 / view.0[across] as f32).sqrt();
                }
            }
            // The data of such an operator are a picture, but it is frequencies that were held out.
            (_, Structure::Sampling(_)) => residual = test.basis().spectrum_of(residual),
            _ => {}
        }
        vector::map(&mut residual, |value| value * value);
        residual
    }

    /// Its part of the picture as that was given, for a prior with a likelihood of its own.
    pub(super) fn picture(&self, sample: &[Problem<'_>]) -> Option<Problem<'static>> {
        let (source, corner) = (&sample[self.place.0], self.place.1);
        let (whole, kernel) = (source.canvas()?.frame, source.operator.kernel()?);
        let frame = Grid([0, 1, 2].map(|axis| self.whole.frame.0[axis].min(whole.0[axis])));
        let mut data = whole.crop(&source.data, corner, frame);
        forget_unmeasured(&self.whole, frame, &mut data);
        let gaps = data.iter().filter(|value| value.is_nan()).count();
        let operator = ForwardModel::convolution(kernel, frame, Edge::Wrap);
        let layout = Layout::Picture(Canvas::new(frame, kernel, Boundary::Periodic, false));
        Some(Problem { layout, noise: source.noise, ..Problem::new(operator, data, gaps, source.units.clone()) })
    }

    /// What each datum adds to the score, if `predict` gives the data that its [`picture`](Self::picture) should have.
    pub(super) fn score_picture(
        &self,
        picture: &Problem<'_>,
        predict: &impl Fn(&Problem<'_>) -> Vec<f32>,
        whitening: &Whitening,
    ) -> Vec<f32> {
        let Test::HeldOut(held_out) = &self.test else { return vec![f32::NAN] };
        let frame = picture.planes().grid;
        let with_data = |data: Vec<f32>| Problem {
            data: Arc::new(data),
            operator: picture.operator.clone(),
            units: picture.units.clone(),
            clipped: None,
            ..*picture
        };
        let mut training = picture.data.to_vec();
        forget_unmeasured(&held_out.training, frame, &mut training);
        let predicted = whitening.transformed_data(&with_data(predict(&with_data(training))));
        let mut residual = whitening.transformed_data(picture).to_vec();
        vector::add_scaled(&mut residual, -1.0, &predicted);
        let operator = &held_out.test.operator;
        residual = Canvas { frame, grid: operator.grid(), boundary: Boundary::Open }.embed(&residual, 0.0);
        operator.weights().iter().for_each(|weights| weights.apply(&mut residual));
        vector::map(&mut residual, |value| value * value);
        residual
    }
}

/// Makes those of the planes on this `frame` NaN that `problem` has no weight on.
fn forget_unmeasured(problem: &LeastSquares<'_>, frame: Grid, planes: &mut [f32]) {
    let mut is_measured = vec![1.0; problem.data.len()];
    problem.operator.keep_measured(&mut is_measured);
    let is_measured = problem.operator.grid().crop(&is_measured, [0; 3], frame);
    vector::combine(planes, &is_measured, |value, is_measured| if is_measured > 0.0 { value } else { f32::NAN });
}

/// The grid of one view of a `detector`, and its axis that lies across that of the rotation.
fn view_of(detector: Grid) -> (Grid, usize) {
    let [_, rows, width] = detector.0;
    if detector.is_volume() { (Grid([1, rows, width]), 1) } else { (Grid([1, 1, width]), 2) }
}

fn held_out<'a>(whole: &LeastSquares<'a>, layout: Layout, seed: u64) -> Option<HeldOut<'a>> {
    let (operator, len) = (&whole.operator, whole.data.len());
    let [training, mut test] = match layout {
        // A ray's neighbours would predict it, whatever lies between the views.
        Layout::Detector(grid) => {
            let view = view_of(grid).0.len();
            [false, true]
                .map(|is_test| operator.only((0..len).map(|index| (index / view % HELD_OUT_OF == 1) == is_test)))
        }
        // The other colours of a pixel would predict it.
        Layout::Picture(_) => {
            let draws = random::chances(operator.grid().len(), 1.0 / HELD_OUT_OF as f64, seed);
            [false, true].map(|is_test| operator.only(draws.iter().cycle().take(len).map(|&draw| draw == is_test)))
        }
        Layout::Unordered => operator.split(len, 1.0 / HELD_OUT_OF as f64, seed),
    };
    // What lies beyond a crop is not in question. Nor is chroma, whose coarse errors would outweigh all of the detail.
    if let Some(kernel) = operator.kernel() {
        let (grid, reach) = (operator.grid(), kernel.reach_of(REACHED_LIGHT));
        let margins = [0, 1, 2].map(|axis| reach[axis].min(whole.frame.0[axis] / 8));
        let is_inside = |position: [usize; 3]| {
            (0..3).all(|axis| (margins[axis]..whole.frame.0[axis] - margins[axis]).contains(&position[axis]))
        };
        test = test.only((0..len).map(|index| index < grid.len() && is_inside(grid.position(index))));
    }
    HeldOut::between(whole, [training, test], seed)
}
