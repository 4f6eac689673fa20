//! The Tikhonov weight and solution of an operator that a transform diagonalises.

use super::choice::{self, Criteria, FittedSpectrum};
use super::likelihood::{Fit, MaximumEvidence};
use super::mismatch::{self, Contradiction};
use super::risk::Risk;
use super::terms::{self, Detail, Moments, Term};
use super::{Choice, Levels, NoiseLevel, Request, Select, Tikhonov, classic, search};
use crate::control::Progress;
use crate::operator::diagonal::Diagonal;
use crate::operator::penalty::{Damping, Roughness};
use crate::operator::{Form, Structure};
use crate::solver::{Ending, LeastSquares, Outcome, Solved, Stop, completion};

/// A plane with this much more weight than the liveliest is already flat; more would only slow the solver.
const LARGEST_PLANE_FACTOR: f64 = 30.0;
/// Missing data are then found to a small share of the noise.
const COMPLETION_STOP: Stop = Stop { tolerance: 4e-4, max_iterations: 300 };
/// Missing data and the fit depend on each other, and are found in turn until ln λ moves by less than this.
const ALTERNATION_STOP: Stop = Stop { tolerance: 0.5, max_iterations: 6 };

/// The data of one problem in the operator's basis.
struct Transformed<'a> {
    problem: &'a LeastSquares<'a>,
    diagonal: &'a Diagonal,
    /// If the data have weights: the data without them, with the best guess so far in their gaps.
    completed: Option<Vec<f32>>,
    spectrum: Vec<f32>,
    outcome: Outcome,
}

impl<'a> Transformed<'a> {
    fn new(problem: &'a LeastSquares<'a>) -> Self {
        let (Form::Diagonal(diagonal) | Form::Masked(diagonal, _)) = problem.operator.form() else {
            unreachable!("the parts of a sample have operators of one structure");
        };
        let data = problem.bridged_data();
        let mut spectrum = Vec::new();
        let completed = if problem.operator.weights().is_some() {
            diagonal.basis().forward_from(&data, &mut spectrum);
            Some(data)
        } else {
            spectrum = diagonal.basis().spectrum_of(data);
            None
        };
        Self { problem, diagonal, completed, spectrum, outcome: Outcome::EXACT }
    }

    fn planes(&self) -> usize {
        self.spectrum.len() / self.diagonal.basis().spectrum_grid().len()
    }

    fn terms(&self, plane: usize, roughness: Roughness, detail: Detail) -> Vec<Term> {
        let basis = self.diagonal.basis();
        let len = basis.spectrum_grid().len();
        let mut terms = terms::list(
            self.diagonal,
            &self.spectrum[plane * len..][..len],
            &self.problem.operator.symbol(roughness),
            detail,
        );
        if let Some(weights) = self.problem.operator.weights() {
            // Completed data have the energy of the measured ones alone, so only their share is counted.
            let samples = basis.grid().len();
            let share = weights.count_measured(plane * samples, samples).max(1) as f32 / samples as f32;
            for term in &mut terms {
                term.count *= share;
            }
        }
        if matches!(self.problem.operator.structure(), Structure::Sampling(_)) {
            terms.retain(|term| term.gain > 0.0);
        }
        terms
    }

    /// Replaces the guess in the gaps by what is most probable under `choice`.
    fn complete(&mut self, choice: &Choice, request: &Request, progress: &Progress) {
        let Some(data) = &mut self.completed else { return };
        let tikhonov = (choice.tikhonov.roughness, &choice.tikhonov.weights()[..]);
        let stop = request.limits.or(COMPLETION_STOP);
        let data = [data, &mut self.spectrum];
        self.outcome = completion::complete(self.problem, tikhonov, choice.levels.sigma, data, stop, progress);
    }

    fn into_solution(self, tikhonov: &Tikhonov) -> Solved {
        let symbol = self.problem.operator.symbol(tikhonov.roughness);
        let image = self.diagonal.wiener(self.spectrum, &Damping::new(&symbol, &tikhonov.weights()));
        Solved { image, outcome: self.outcome }
    }
}

pub(super) fn solve(problem: &LeastSquares<'_>, choice: &Choice, request: &Request, progress: &Progress) -> Solved {
    let mut transformed = Transformed::new(problem);
    transformed.complete(choice, request, progress);
    transformed.into_solution(&choice.tikhonov)
}

pub(super) fn fit(
    parts: &[LeastSquares<'_>],
    noise: &NoiseLevel,
    request: &Request,
    progress: &Progress,
) -> (Choice, Vec<Solved>) {
    let mut spectra = Spectra { parts: parts.iter().map(Transformed::new).collect(), noise, request, tests_psf: false };
    let has_width = parts[0].operator.kernel().is_some_and(|kernel| kernel.has_width());
    let mut choice = if parts.iter().any(|part| part.operator.weights().is_some()) {
        spectra.choose_with_gaps(has_width, progress)
    } else {
        spectra.tests_psf = has_width;
        choice::choose(&mut spectra, request)
    };
    if matches!(parts[0].operator.structure(), Structure::Sampling(_)) {
        // Samples that are missing leave the evidence little to tell σ by.
        choice.sigma_is_trusted = request.sigma.is_some();
    }
    // The two planes of a complex image were fitted as one.
    let repeats = parts[0].operator.basis().planes_per_spectrum();
    choice.plane_factors = choice.plane_factors.repeat(repeats);
    choice.tikhonov.plane_factors = choice.tikhonov.plane_factors.repeat(repeats);
    let solutions = spectra.parts.into_iter().map(|part| part.into_solution(&choice.tikhonov)).collect();
    (choice, solutions)
}

/// The most evident noise level of single planes, with straight lines across their gaps.
pub(crate) fn noise_in_spectrum(parts: &[LeastSquares<'_>]) -> f64 {
    let terms = parts.iter().map(|part| Transformed::new(part).terms(0, Roughness::Isotropic(1.0), Detail::Pooled));
    MaximumEvidence::new(None).with_exponent(&terms::join(terms, Detail::Pooled)).levels.sigma
}

struct Spectra<'a> {
    parts: Vec<Transformed<'a>>,
    noise: &'a NoiseLevel,
    request: &'a Request,
    /// Whether to ask if the data contradict the PSF's width.
    tests_psf: bool,
}

impl Spectra<'_> {
    fn planes(&self) -> usize {
        self.parts[0].planes()
    }

    fn terms(&self, plane: usize, roughness: Roughness, detail: Detail) -> Vec<Term> {
        let mut terms = terms::join(self.parts.iter().map(|part| part.terms(plane, roughness, detail)), detail);
        terms.extend(self.noise.unexplained);
        terms
    }

    /// Those of all planes, for whole differences.
    fn all_terms(&self, detail: Detail) -> Vec<Term> {
        let roughness = Roughness::Whole(self.request.differences);
        (0..self.planes()).flat_map(|plane| self.terms(plane, roughness, detail)).collect()
    }

    fn complete(&mut self, choice: &Choice, progress: &Progress) {
        for part in &mut self.parts {
            part.complete(choice, self.request, progress);
        }
    }

    /// Finds the missing data and the fit, each in turn.
    fn choose_with_gaps(&mut self, has_width: bool, progress: &Progress) -> Choice {
        let request = self.request;
        let distance = |a: &Choice, b: &Choice| (a.levels.lambda / b.levels.lambda).ln().abs();
        let mut choice = choice::choose(self, request);
        let alternation = ALTERNATION_STOP.iterate(1, |_| {
            self.complete(&choice, progress);
            let previous = std::mem::replace(&mut choice, choice::choose(self, request));
            (!progress.is_cancelled()).then(|| distance(&previous, &choice))
        });
        // A rough guess in the gaps has detail that no blur leaves, so the PSF is only judged at the end.
        if has_width && request.select == Select::Auto {
            self.tests_psf = true;
            let trusting = std::mem::replace(&mut choice, choice::choose(self, request));
            if distance(&trusting, &choice) >= ALTERNATION_STOP.tolerance {
                self.complete(&choice, progress);
            }
        }
        choice.ending = choice.ending.max(alternation.ending);
        choice
    }

    /// The choice of a criterion that fits all planes as one, and knows no model error.
    fn uniform_choice(&self, history: Vec<Levels>, ending: Ending) -> Choice {
        let roughness = Roughness::Whole(self.request.differences);
        let mut choice = Choice::uniform(history, ending, self.planes(), roughness)
            .with_terms(self.all_terms(Detail::Pooled), roughness.is_first_order());
        if self.noise.model_error > 0.0 && choice.levels.sigma > 0.0 {
            let sigma = choice.levels.sigma.hypot(self.noise.model_error);
            choice.tikhonov.lambda *= (sigma / choice.levels.sigma).powi(2);
            choice.levels = Levels::from_noise(sigma, choice.tikhonov.lambda);
        }
        choice
    }
}

impl Criteria for Spectra<'_> {
    fn classic(&mut self) -> Choice {
        let terms = self.all_terms(Detail::Exact);
        let (history, ending) = classic::on_terms(&terms, self.noise.sigma, self.request);
        self.uniform_choice(history, ending)
    }

    fn least_risk(&mut self, risk: Risk) -> Choice {
        let terms = self.all_terms(Detail::Pooled);
        let least = risk.best_lambda(&terms, self.request.limits.or(search::STOP));
        let lambda = least.place.exp();
        let sigma = classic::update(Moments::of(&terms, lambda, lambda), self.noise.sigma).sigma;
        self.uniform_choice(vec![Levels::from_noise(sigma, lambda)], least.ending)
    }

    fn most_evident(&mut self) -> Choice {
        let planes = PlaneFits::new(self);
        let free = &planes.free;
        let lead_terms = &planes.first_order[planes.lead];
        let contradiction = if self.tests_psf { mismatch::find(lead_terms, free, planes.search) } else { None };
        let best_order = contradiction.as_ref().map_or(free.exponent, |found| found.fit.exponent.max(1.0));
        let best = Roughness::Isotropic(best_order);
        let asked = self.request.roughness(best_order);

        let mut fits = planes.fit_each(asked);
        let own = common_weight(asked, &fits);
        let lead_fit = fits.swap_remove(planes.lead);
        // Total variation starts best from the most evident order, whatever its own is.
        let keeps_own = self.request.is_quadratic || self.request.has_real_order;
        let mut spectrum = FittedSpectrum::new(lead_terms.clone(), free.exponent, free.levels, true);
        if self.request.diagnose {
            spectrum.asked = Some(planes.terms(planes.lead, asked));
        }
        let mut choice = Choice {
            levels: Levels::from_noise(planes.sigma, own.lambda),
            sensor_sigma: planes.sensor_sigma,
            order: asked.order(),
            plane_factors: own.plane_factors.clone(),
            tikhonov: if keeps_own { own } else { common_weight(best, &planes.fit_each(best)) },
            history: if asked == best { free.history.clone() } else { lead_fit.history },
            ending: if free.ending.is_converged() { lead_fit.ending } else { free.ending },
            residual_is_noise: self.noise.model_error <= planes.sensor_sigma,
            sigma_is_trusted: true,
            psf_width_share: None,
            spectrum: Some(spectrum),
        };
        if let Some(contradiction) = &contradiction {
            overrule(&mut choice, contradiction, lead_terms);
        }
        choice
    }
}

/// The noise level and the order, from the liveliest plane; and with them the weight of any plane.
struct PlaneFits<'a> {
    spectra: &'a Spectra<'a>,
    /// The terms of each plane for the gradient, with the model error in them.
    first_order: Vec<Vec<Term>>,
    lead: usize,
    search: MaximumEvidence,
    /// The lead plane's fit, of any order.
    free: Fit,
    sensor_sigma: f64,
    /// With the model error.
    sigma: f64,
}

impl<'a> PlaneFits<'a> {
    fn new(spectra: &'a Spectra<'a>) -> Self {
        let noise = spectra.noise;
        let first_order: Vec<Vec<Term>> = (0..spectra.planes())
            .map(|plane| spectra.terms(plane, Roughness::Isotropic(1.0), Detail::Pooled))
            .collect();
        let energy = |plane: &usize| first_order[*plane].iter().map(|term| term.energy).sum::<f32>();
        let lead = (0..first_order.len()).max_by(|a, b| energy(a).total_cmp(&energy(b))).unwrap_or(0);
        let search = MaximumEvidence { sigma: noise.sigma, stop: spectra.request.limits.or(search::STOP) };
        let free = search.with_exponent(&first_order[lead]);
        let sensor_sigma = free.levels.sigma;
        let sigma = sensor_sigma.max(noise.least).hypot(noise.model_error);
        let mut fits = Self { spectra, first_order, lead, search, free, sensor_sigma, sigma };
        // The model's error is fitted as if it were more noise in the data. That hides the weak coefficients, which
        // it corrupts most, from the estimate of η.
        let added = fits.added_variance();
        if added > 0.0 {
            for terms in &mut fits.first_order {
                add_noise(terms, added);
            }
            fits.search.sigma = Some(sigma);
            fits.free = fits.search.with_exponent(&fits.first_order[lead]);
        }
        fits
    }

    fn added_variance(&self) -> f32 {
        ((self.sigma - self.sensor_sigma) * (self.sigma + self.sensor_sigma)) as f32
    }

    /// A plane's terms for this T, and the power of their roughness that gives its eigenvalues.
    fn terms(&self, plane: usize, roughness: Roughness) -> (Vec<Term>, f64) {
        match roughness {
            Roughness::Isotropic(order) if order > 0.0 => (self.first_order[plane].clone(), order),
            _ if roughness.is_first_order() => (self.first_order[plane].clone(), 1.0),
            _ => {
                let mut terms = self.spectra.terms(plane, roughness, Detail::Pooled);
                add_noise(&mut terms, self.added_variance());
                (terms, 1.0)
            }
        }
    }

    fn fit_each(&self, roughness: Roughness) -> Vec<Fit> {
        let search = MaximumEvidence { sigma: Some(self.sigma), ..self.search };
        let fit = |plane: usize| {
            let (terms, exponent) = self.terms(plane, roughness);
            // One plane's λ lies near that of the free fit, which saves scanning for it.
            let is_near = self.first_order.len() == 1 && exponent == self.free.exponent;
            search.at_exponent(&terms, exponent, is_near.then_some(self.free.levels.lambda))
        };
        (0..self.first_order.len()).map(fit).collect()
    }
}

pub(super) fn add_noise(terms: &mut [Term], variance: f32) {
    for term in terms {
        term.energy += term.count * variance;
    }
}

/// The least λ of the planes' `fits`, with factors that give the others theirs.
fn common_weight(roughness: Roughness, fits: &[Fit]) -> Tikhonov {
    let lambda = fits.iter().map(|fit| fit.levels.lambda).fold(f64::INFINITY, f64::min);
    let factor = |fit: &Fit| (fit.levels.lambda / lambda).sqrt().min(LARGEST_PLANE_FACTOR) as f32;
    Tikhonov { roughness, lambda, plane_factors: fits.iter().map(factor).collect() }
}

/// Raises the weights to what does least harm with a PSF that is too wide, whose first-order terms are `claimed`.
fn overrule(choice: &mut Choice, found: &Contradiction, claimed: &[Term]) {
    let sigma = found.fit.levels.sigma;
    let eta = MaximumEvidence::new(Some(sigma)).at_exponent(&found.terms, choice.order, None).levels.eta;
    let lambda = found.safest_lambda(claimed, choice.order);
    choice.levels = Levels::from_noise(eta * lambda.sqrt(), lambda);
    choice.tikhonov.lambda = found.safest_lambda(claimed, choice.tikhonov.roughness.order());
    choice.sensor_sigma = choice.sensor_sigma.min(sigma);
    choice.residual_is_noise = false;
    choice.psf_width_share = Some(found.width_share);
    // The weight is no longer the one that the search ended at.
    if choice.ending.is_converged() {
        choice.ending = Ending::Converged;
    }
}
