//! From a problem to one with white noise of one level in every plane, and back.

use std::sync::Arc;

use super::{Layout, Problem, noise_level};
use crate::array::gaps::{self, Ends};
use crate::array::srgb::Srgb;
use crate::array::units::Units;
use crate::array::{Grid, Planes, vector};
use crate::estimate::Estimate;
use crate::evidence::{Request, Select, noise_in_spectrum};
use crate::noise::coded::Coded;
use crate::noise::colour::Mixing;
use crate::noise::spectrum::Spectrum;
use crate::noise::{self, Finding, Law, NoiseModel, Observed};
use crate::operator::canvas::{Boundary, Canvas};
use crate::operator::{DataWeights, Form, blur};
use crate::solver::normal::Normal;
use crate::solver::{LeastSquares, LowerBound, Stop};
use crate::transform::Edge;

/// Colour is restored better in rotated components, which must all lack the same pixels. That is worth losing the
/// other channels of up to this share of the pixels.
const EXPENDABLE_SHARE: f64 = 0.002;
/// The brightness that a datum's weight comes from is averaged over this width, so that it hardly depends on that
/// datum's own noise, which would darken the result.
const WEIGHT_SMOOTHING: f64 = 2.0;
/// No datum is taken to have less than this share of the variance at the mean brightness.
const LEAST_VARIANCE: f32 = 0.1;

/// What has been found of the noise, but for its level.
#[derive(Default)]
pub(super) struct Whitening {
    /// `None` for white noise of one level.
    pub(super) kind: Option<&'static noise::Kind>,
    pub(super) law: Option<Box<dyn Law>>,
    pub(super) spectrum: Option<Spectrum>,
    /// The standard deviation of correlated noise that the data hint at, if it is not taken to be so.
    pub(super) correlated_sigma: Option<f64>,
    pub(super) mixing: Option<Mixing>,
    /// Whether the image is held to be non-negative.
    pub(super) nonneg: bool,
    /// Whether the law is undone by a transform of the values, and not by weights.
    is_stabilised: bool,
}

impl Whitening {
    /// With the noise that `model` names, or under `Auto` the first kind that is beyond doubt.
    pub(super) fn find(sample: &[Problem<'_>], model: NoiseModel, request: &Request, nonneg: bool) -> Self {
        if let Some(curve) = sample[0].noise.coding
            && matches!(model, NoiseModel::Auto | NoiseModel::Gaussian | NoiseModel::Correlated)
            && request.select != Select::Classic
        {
            return Self { nonneg, ..Self::default() }.with_coding(curve, sample, model, request);
        }
        let parts: Vec<Planes<'_>> = sample.iter().map(Problem::planes).collect();
        let observed = Observed {
            parts: &parts,
            zeros: &sample[0].units.in_each_plane(0.0),
            is_picture: sample[0].canvas().is_some(),
            is_ordered: !matches!(sample[0].layout, Layout::Unordered),
            sigma: request.sigma,
            is_stated: false,
        };
        let mut whitening = Self { nonneg, ..Self::default() };
        for &kind in noise::KINDS {
            let is_stated = kind.model == model;
            let may_be_taken =
                is_stated || (model == NoiseModel::Auto && (kind.suits_stated_weight || request.weight.is_none()));
            // Noise that is not white makes a white level too low, which the caller should hear of.
            let may_be_named = !kind.is_white && observed.is_picture && request.rests_on_fit();
            if !may_be_taken && !may_be_named {
                continue;
            }
            match (kind.fit)(&Observed { is_stated, ..observed }) {
                Some(Finding::Law(law)) if may_be_taken => {
                    return Self { kind: Some(kind), ..whitening }.with_law(law, sample, request);
                }
                Some(Finding::Spectrum(spectrum)) if may_be_taken => {
                    let spectrum = Some(levelled(spectrum, &sample[0], parts[0], request));
                    // A bound would forbid the filter. Total variation of one plane meets it by clipping anyway.
                    let nonneg = nonneg && !sample[0].operator.is_identity();
                    return Self { kind: Some(kind), spectrum, nonneg, ..whitening };
                }
                Some(Finding::Spectrum(spectrum)) => whitening.correlated_sigma = Some(spectrum.sigma()),
                Some(Finding::Perhaps(sigma)) => whitening.correlated_sigma = Some(sigma),
                Some(Finding::Law(_)) | None => {}
            }
        }
        whitening
    }

    fn with_law(mut self, law: Box<dyn Law>, sample: &[Problem<'_>], request: &Request) -> Self {
        // Dividing by a map would leave a linear filter the same everywhere.
        let is_denoised = sample[0].operator.is_identity() && (law.follows_brightness() || !request.is_quadratic);
        self.is_stabilised = is_denoised || law.suits_any_operator();
        // Nor has the divided image one bound. Total variation and patches meet it by clipping anyway.
        self.nonneg &= !self.is_stabilised || law.follows_brightness();
        let may_be_correlated = self.is_stabilised && law.may_be_correlated();
        self.law = Some(law);
        if may_be_correlated {
            let stabilised = self.transformed_sample(sample);
            self.spectrum = noise::spectrum_of(&planes_of(sample, &stabilised), false);
            self.nonneg &= self.spectrum.is_none();
        }
        self
    }

    /// The noise is measured in the coded values. In the light, the quietest blocks would be the darkest.
    fn with_coding(mut self, curve: Srgb, sample: &[Problem<'_>], model: NoiseModel, request: &Request) -> Self {
        let mut law = Coded { curve, blacks: sample[0].units.in_each_plane(0.0), sigmas: Vec::new() };
        let coded = |problem: &Problem<'_>| {
            let mut values = vector::copy(&problem.data);
            law.stabilise(&mut values, problem.planes().grid);
            Arc::new(values)
        };
        let coded: Vec<Arc<Vec<f32>>> = sample.iter().map(coded).collect();
        let parts = planes_of(sample, &coded);
        if model == NoiseModel::Correlated || (model == NoiseModel::Auto && request.weight.is_none()) {
            let spectrum = noise::spectrum_of(&parts, model == NoiseModel::Correlated);
            self.spectrum = spectrum.map(|spectrum| levelled(spectrum, &sample[0], parts[0], request));
            self.kind = self.spectrum.as_ref().and(NoiseModel::Correlated.kind());
        }
        if self.spectrum.is_none() && request.sigma.is_none() {
            let of_plane = |plane| white_level(sample, &Planes::plane_of_each(&parts, plane));
            law.sigmas = (0..parts[0].count()).map(of_plane).collect();
        }
        self.is_stabilised = sample[0].operator.is_identity();
        self.law = Some(Box::new(law));
        self
    }

    fn transformed_sample(&self, sample: &[Problem<'_>]) -> Vec<Arc<Vec<f32>>> {
        sample.iter().map(|problem| self.transformed_data(problem)).collect()
    }

    /// Completes an `estimate` that has the level of the noise.
    pub(super) fn describe(&self, units: &Units, estimate: &mut Estimate) {
        estimate.noise = self.kind.map_or(NoiseModel::Gaussian, |kind| kind.model);
        let of_law = self.law().map(|law| law.figures(units, estimate.sigma / units.scale));
        estimate.noise_figures = of_law.unwrap_or_default();
        if let Some(spectrum) = &self.spectrum {
            estimate.noise_figures.noise_spectrum = spectrum.figures(units.scale).noise_spectrum;
        }
    }

    /// The power of a datum's weight that the noise in the smooth result falls as.
    pub(super) fn weight_power(&self) -> f32 {
        if self.law().is_some_and(|law| !law.follows_brightness()) { 1.0 } else { 4.0 }
    }

    /// Finds the components of colour pictures. Each channel's level is measured, unless `sigma` or the law gives it.
    pub(super) fn fit_mixing(&mut self, sample: &[Problem<'_>], sigma: Option<f64>) {
        let rotates = !self.nonneg && sample.iter().all(can_share_gaps);
        if let Some(spectrum) = &self.spectrum {
            self.mixing = Some(spectrum.mixing(rotates));
            return;
        }
        let stabilised = self.transformed_sample(sample);
        let parts = planes_of(sample, &stabilised);
        let known = [0, 1, 2].map(|plane| sigma.or_else(|| self.law()?.sigma(plane)));
        self.mixing = Some(Mixing::find(&parts, known, rotates, |planes| white_level(sample, planes)));
    }

    pub(super) fn law(&self) -> Option<&dyn Law> {
        self.law.as_deref()
    }

    /// The spectrum, if the planes are filtered to even it out. A bound would not hold for a filtered image, and
    /// planes that are not rotated are not the spectrum's components.
    fn filter(&self) -> Option<&Spectrum> {
        self.spectrum.as_ref().filter(|_| !self.nonneg && self.mixing.as_ref().is_none_or(|mixing| mixing.rotates))
    }

    fn stabiliser(&self) -> Option<&dyn Law> {
        self.law().filter(|_| self.is_stabilised)
    }

    /// The data in stabilised components. They are copied only if that changes them.
    pub(super) fn transformed_data(&self, problem: &Problem<'_>) -> Arc<Vec<f32>> {
        if self.stabiliser().is_none() && self.mixing.is_none() && self.filter().is_none() {
            return problem.data.clone();
        }
        let mut data = vector::copy(&problem.data);
        if let Some(law) = self.stabiliser() {
            law.stabilise(&mut data, problem.planes().grid);
        }
        if let Some(mixing) = &self.mixing {
            mixing.apply(&mut data);
        }
        if let (Some(spectrum), Some(canvas)) = (self.filter(), problem.canvas()) {
            let with_gaps = (problem.gaps > 0).then(|| vector::copy(&data));
            gaps::bridge(&mut data, canvas.frame, Ends::Free);
            spectrum.even_out(&mut data, canvas.frame, frame_edge(canvas));
            if let Some(with_gaps) = with_gaps {
                vector::combine(&mut data, &with_gaps, |value, datum| if datum.is_nan() { datum } else { value });
            }
        }
        Arc::new(data)
    }

    /// Where one value of each plane lies after the transforms, which must not rotate the planes.
    fn transformed_values(&self, mut values: Vec<f32>) -> Vec<f32> {
        if let Some(law) = self.stabiliser() {
            law.stabilise(&mut values, Grid([1; 3]));
        }
        if let Some(mixing) = &self.mixing {
            mixing.apply(&mut values);
        }
        values
    }

    pub(super) fn whiten<'a>(&self, problem: &Problem<'a>) -> LeastSquares<'a> {
        let rotates = self.mixing.as_ref().is_some_and(|mixing| mixing.rotates);
        let factors = self.law().filter(|_| !self.is_stabilised).map(|law| weights_by_law(problem, law));
        let mut whitened = on_canvas(problem, self.transformed_data(problem), factors, rotates);
        // In rotated components a clipped sample says nothing about any one of them.
        if let (Some(clipped), Some(canvas), Some(weights), false) =
            (&problem.clipped, problem.canvas(), whitened.operator.weights(), rotates)
        {
            let ceilings = self.transformed_values(clipped.ceilings.clone());
            let mut at_least = vec![f32::NEG_INFINITY; problem.data.len()];
            for &index in &clipped.indices {
                at_least[index] = ceilings[index / canvas.frame.len()];
            }
            let at_least = Some(canvas.embed(&at_least, f32::NEG_INFINITY));
            whitened.operator = problem.operator.with_weights(Some(DataWeights { at_least, ..weights.clone() }));
        }
        whitened.bound = self.nonneg.then(|| self.zero(problem));
        whitened
    }

    fn zero(&self, problem: &Problem<'_>) -> LowerBound {
        LowerBound { least: self.transformed_values(problem.units.in_each_plane(0.0)) }
    }

    /// The bound that holds a real image of one plane to no negative value, if it could be added as all else stands.
    pub(super) fn possible_bound(&self, problem: &Problem<'_>) -> Option<LowerBound> {
        let is_real = problem.operator.image_len() == problem.operator.grid().len();
        let keeps_zero = self.spectrum.is_none() && self.stabiliser().is_none_or(|law| law.follows_brightness());
        (is_real && keeps_zero && problem.planes().count() == 1).then(|| self.zero(problem))
    }

    /// From `white` noise of variance 1, to noise like that in the `whitened` data, which are restored for `sigma`.
    pub(super) fn noise_like(&self, whitened: &LeastSquares<'_>, mut white: Vec<f32>, sigma: f64) -> Vec<f32> {
        vector::map(&mut white, move |value| value * sigma as f32);
        if let Some(spectrum) = &self.spectrum {
            spectrum.colour(&mut white, whitened.operator.grid(), self.filter().is_some());
        }
        whitened.operator.keep_measured(&mut white);
        white
    }

    /// Weighs an error of the whitened planes on this `grid` by frequency, as it will be in the result.
    pub(super) fn weigh_error(&self, error: &mut Vec<f32>, grid: Grid) {
        if let Some(spectrum) = self.filter() {
            spectrum.undo(error, grid, Edge::Mirror);
        }
    }

    /// Takes a solution of the whitened problem, and its variances, back to the frame and the planes of `problem`.
    pub(super) fn undo(&self, problem: &Problem<'_>, image: &mut Vec<f32>, mut variances: Option<&mut Vec<f32>>) {
        let Some(canvas) = problem.canvas() else { return };
        canvas.extract(image);
        if let Some(spectrum) = self.filter() {
            spectrum.undo(image, canvas.frame, frame_edge(canvas));
        }
        if let Some(mixing) = &self.mixing {
            mixing.undo(image);
        }
        if let Some(variances) = &mut variances {
            canvas.extract(variances);
            if let Some(mixing) = &self.mixing {
                mixing.undo_variances(variances);
            }
        }
        let Some(law) = self.stabiliser() else { return };
        let len = canvas.frame.len();
        if let Some(variances) = variances {
            for (index, (variance, &value)) in variances.iter_mut().zip(&*image).enumerate() {
                *variance *= law.variance_factor(index / len, value);
            }
        }
        law.unstabilise(image, problem.planes());
    }
}

/// With the level that is stated, or that a blur shows in these `planes`.
fn levelled(mut spectrum: Spectrum, problem: &Problem<'_>, planes: Planes<'_>, request: &Request) -> Spectrum {
    if request.sigma.is_none() {
        noise_level::raise_to_erased_band(&mut spectrum, problem, planes);
    }
    spectrum.with_sigma(request.sigma)
}

/// Of single `planes`, one of each of the pictures in `sample`.
fn white_level(sample: &[Problem<'_>], planes: &[Planes<'_>]) -> f64 {
    noise_level::of_pictures(sample, planes).unwrap_or_else(|| {
        let alone =
            |(problem, plane): (_, &Planes<'_>)| on_canvas(problem, Arc::new(plane.values.to_vec()), None, false);
        noise_in_spectrum(&sample.iter().zip(planes).map(alone).collect::<Vec<_>>())
    })
}

fn planes_of<'a>(sample: &'a [Problem<'_>], values: &'a [Arc<Vec<f32>>]) -> Vec<Planes<'a>> {
    sample.iter().zip(values).map(|(problem, values)| Planes { values, ..problem.planes() }).collect()
}

/// A filter commutes with the blur, so the filtered data are the blur of a filtered image.
fn frame_edge(canvas: &Canvas) -> Edge {
    if canvas.boundary == Boundary::Periodic { Edge::Wrap } else { Edge::Mirror }
}

/// The least-squares problem of `data`, which are planes of `problem`, each times `factors` if there are any. With
/// `shares_gaps`, all planes lack the same data.
fn on_canvas<'a>(
    problem: &Problem<'a>,
    mut data: Arc<Vec<f32>>,
    mut factors: Option<Vec<f32>>,
    shares_gaps: bool,
) -> LeastSquares<'a> {
    let mut frame = problem.operator.grid();
    let mut plane_len = data.len();
    let mut is_open = false;
    if let Some(canvas) = problem.canvas() {
        frame = canvas.frame;
        plane_len = canvas.grid.len();
        is_open = canvas.boundary == Boundary::Open;
        if canvas.grid != canvas.frame {
            data = Arc::new(canvas.embed(&data, f32::NAN));
            factors = factors.map(|factors| canvas.embed(&factors, 0.0));
        }
    }
    let mut weights = None;
    if problem.gaps > 0 || is_open || factors.is_some() {
        let distinct = if problem.gaps == 0 || shares_gaps { plane_len } else { data.len() };
        let mut own = DataWeights::new(vector::copy(&data[..distinct]));
        vector::map(&mut own.factors, |value| f32::from(!value.is_nan()));
        if let Some(factors) = factors {
            DataWeights::new(factors).apply(&mut own.factors);
        }
        own.apply(Arc::<Vec<f32>>::make_mut(&mut data));
        weights = Some(own);
    }
    LeastSquares { operator: problem.operator.with_weights(weights), data, bound: None, frame }
}

/// For each datum of a plane, about the typical noise over its own.
fn weights_by_law(problem: &Problem<'_>, law: &dyn Law) -> Vec<f32> {
    let mut factors = law.relative_variances(problem.planes(), &|| brightness(problem));
    // A picture's contrast grows with its brightness too. The root of the ratio equals a prior on the stabilised image.
    let has_growing_contrast = law.follows_brightness() && matches!(problem.layout, Layout::Picture(_));
    vector::map(&mut factors, move |variance| {
        let ratio = variance.max(LEAST_VARIANCE).sqrt().recip();
        if has_growing_contrast { ratio.sqrt() } else { ratio }
    });
    factors
}

/// The lead plane with most of its noise gone: smoothed, or as a smooth image predicts it.
pub(super) fn brightness(problem: &Problem<'_>) -> Vec<f32> {
    /// For an operator of mean gain 1 this halves the middle frequencies.
    const LAMBDA: f64 = 1.0;
    const STOP: Stop = Stop { tolerance: 1e-3, max_iterations: 100 };
    if matches!(problem.layout, Layout::Unordered) {
        let even = on_canvas(problem, problem.data.clone(), None, false);
        if let Form::General(operator) = even.operator.form() {
            let image = Normal::smooth_image(operator, &even.data, 1.0, LAMBDA, STOP);
            let mut predicted = Vec::new();
            problem.operator.forward(&image, &mut predicted);
            return predicted;
        }
    }
    let Planes { values, grid } = problem.planes().lead();
    let mut plane = values.to_vec();
    gaps::bridge(&mut plane, grid, Ends::Free);
    blur::smoothed(&plane, grid, WEIGHT_SMOOTHING)
}

/// Whether the planes can be mixed, which makes each gap in one a gap in all.
fn can_share_gaps(problem: &Problem<'_>) -> bool {
    if problem.gaps == 0 {
        return true;
    }
    let planes = problem.planes();
    let len = planes.grid.len();
    let lacks_some = |pixel: &usize| planes.values[*pixel..].iter().step_by(len).any(|value| value.is_nan());
    let lost = (0..len).filter(lacks_some).count() * planes.count() - problem.gaps;
    let clipped = problem.clipped.as_ref().map_or(0, |clipped| clipped.indices.len());
    lost.max(clipped) <= (EXPENDABLE_SHARE * planes.values.len() as f64) as usize
}
