//! Chooses σ, η and the ℓ2 weight of any problem that can list its terms.

use super::{Options, Prior, Select};
use crate::evidence::Levels;
use crate::evidence::classic::{self, Ending};
use crate::evidence::fit::{self, Fit, Held};
use crate::evidence::mismatch::{self, Contradiction};
use crate::evidence::risk::Risk;
use crate::evidence::terms::{Detail, Moments, Term};
use crate::operator::penalty::Roughness;
use crate::solver::Stop;
use crate::warning::Warning;

/// The published tolerance. Denoising can take a couple of hundred iterations to meet it.
pub(super) const CLASSIC_STOP: Stop = Stop { tolerance: 1e-4, max_iterations: 500 };
/// A plane with this much more weight than the liveliest is already flat; more would only slow the solver.
const LARGEST_PLANE_FACTOR: f64 = 30.0;

/// A plane's faint differences gather at the lead plane's edges, so inside the ℓ1 norm less than the full ratio of
/// their levels is best.
const VARIATION_FACTOR_POWER: f32 = 0.7;

/// A problem as the choice of weight sees it. Everything is at unit scale.
pub(super) struct Spectra<'a> {
    /// The terms of one plane.
    pub(super) terms: &'a dyn Fn(usize, Roughness, Detail) -> Vec<Term>,
    pub(super) planes: usize,
    pub(super) noise: Noise,
    /// Whether the model is a blur with a width, which the data may contradict.
    pub(super) has_width: bool,
}

/// What is known of the noise beforehand.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    /// The noise level, if it was given or found another way.
    pub(super) sigma: Option<f64>,
    /// The noise level below which the arithmetic, or the data's rounding, is the noise.
    pub(super) least: f64,
    /// What is added to σ in quadrature for an inexact model.
    pub(super) model_error: f64,
}

#[derive(Clone)]
pub(super) struct Choice {
    /// For the T that the options ask for. Its σ includes the model error.
    pub(super) levels: Levels,
    pub(super) sensor_sigma: f64,
    pub(super) order: f64,
    /// The ℓ2 problem whose solution is the result, or the start for another prior.
    pub(super) smooth: Smoothing,
    /// The factor on each plane inside the ℓ1 norm.
    pub(super) plane_factors: Vec<f32>,
    pub(super) history: Vec<Levels>,
    /// Whether the residual is noise, as estimates of the risk assume.
    pub(super) model_fits: bool,
    /// Whether σ is good enough for an estimate of the risk to rest on it.
    pub(super) sigma_is_trusted: bool,
    pub(super) converged: bool,
    pub(super) warnings: Vec<Warning>,
    pub(super) fitted: Option<Fitted>,
}

/// The data, and the model that fits them best.
#[derive(Clone)]
pub(super) struct Fitted {
    pub(super) terms: Vec<Term>,
    /// The power of the terms' roughness that the levels go with.
    pub(super) exponent: f64,
    pub(super) levels: Levels,
    /// The terms and exponent of the T that the options ask for, if that is another.
    pub(super) asked: Option<(Vec<Term>, f64)>,
    /// Whether the terms are coefficients of known frequency.
    pub(super) by_frequency: bool,
}

/// λ·Σ ‖factor·T·plane‖².
#[derive(Clone)]
pub(super) struct Smoothing {
    pub(super) roughness: Roughness,
    pub(super) lambda: f64,
    pub(super) plane_factors: Vec<f32>,
}

impl Smoothing {
    /// The weight of each plane.
    pub(super) fn weights(&self) -> Vec<f32> {
        /// Beyond this a weight times an eigenvalue could overflow.
        const LARGEST: f64 = 1e30;
        self.plane_factors.iter().map(|factor| (self.lambda * f64::from(factor * factor)).min(LARGEST) as f32).collect()
    }
}

impl Spectra<'_> {
    pub(super) fn choose(&self, options: &Options) -> Choice {
        let mut choice = match options.select {
            Select::Auto => self.by_evidence(options),
            Select::Classic => {
                let terms = self.all_terms(options, Detail::Exact);
                Choice::classic(
                    |lambda, previous| Moments::of(&terms, lambda, previous),
                    self.planes,
                    self.noise.sigma,
                    true,
                    options,
                )
            }
            Select::Upre | Select::Gcv => self.by_risk(options),
        };
        if options.select != Select::Auto {
            let terms = self.all_terms(options, Detail::Pooled);
            let by_frequency = Roughness::Whole(options.differences()).is_first_order();
            choice.fitted = Some(Fitted { terms, exponent: 1.0, levels: choice.levels, asked: None, by_frequency });
            choice.add_model_error(self.noise.model_error);
        }
        choice.obey(options);
        choice
    }

    fn all_terms(&self, options: &Options, detail: Detail) -> Vec<Term> {
        let terms = |plane| (self.terms)(plane, Roughness::Whole(options.differences()), detail);
        let mut all = terms(0);
        (1..self.planes).for_each(|plane| all.extend(terms(plane)));
        all
    }

    fn by_risk(&self, options: &Options) -> Choice {
        let terms = self.all_terms(options, Detail::Pooled);
        let lambda = options.risk(self.noise.sigma.unwrap_or(0.0)).best_lambda(&terms);
        let sigma = classic::update(Moments::of(&terms, lambda, lambda), self.noise.sigma).sigma;
        Choice::plain(vec![Levels::from_noise(sigma, lambda)], self.planes, Roughness::Whole(options.differences()))
    }

    fn by_evidence(&self, options: &Options) -> Choice {
        let mut first_order: Vec<Vec<Term>> =
            (0..self.planes).map(|plane| (self.terms)(plane, Roughness::Isotropic(1.0), Detail::Pooled)).collect();
        let energy = |plane: &usize| first_order[*plane].iter().map(|term| term.energy).sum::<f32>();
        let lead = (0..self.planes).max_by(|a, b| energy(a).total_cmp(&energy(b))).unwrap_or(0);

        let mut held = self.noise.sigma.map_or(Held::Nothing, Held::Sigma);
        let mut free = fit::with_exponent(&first_order[lead], held);
        let sensor_sigma = free.levels.sigma;
        // The model's error is fitted as if it were more noise in the data. That hides the weak coefficients, which
        // it corrupts most, from the estimate of η.
        let sigma = sensor_sigma.max(self.noise.least).hypot(self.noise.model_error);
        let added = ((sigma - sensor_sigma) * (sigma + sensor_sigma)) as f32;
        let add_noise = |terms: &mut Vec<Term>| terms.iter_mut().for_each(|term| term.energy += term.count * added);
        if added > 0.0 {
            first_order.iter_mut().for_each(add_noise);
            held = Held::Sigma(sigma);
            free = fit::with_exponent(&first_order[lead], held);
        }

        let fit_planes = |roughness: Roughness| -> Vec<Fit> {
            // One plane's λ lies near that of the free fit, which saves scanning for it.
            let near = (self.planes == 1).then_some(free.levels.lambda);
            let fit = |terms: &[Term], exponent: f64| {
                fit::at_exponent(terms, exponent, Held::Sigma(sigma), near.filter(|_| exponent == free.exponent))
            };
            let fit_plane = |plane: usize| match roughness {
                Roughness::Isotropic(order) if order > 0.0 => fit(&first_order[plane], order),
                _ if roughness.is_first_order() => fit(&first_order[plane], 1.0),
                _ => {
                    let mut terms = (self.terms)(plane, roughness, Detail::Pooled);
                    add_noise(&mut terms);
                    fit(&terms, 1.0)
                }
            };
            (0..self.planes).map(fit_plane).collect()
        };
        let smoothing = |roughness: Roughness, fits: &[Fit]| {
            let least = fits.iter().map(|fit| fit.levels.lambda).fold(f64::INFINITY, f64::min);
            let factor = |fit: &Fit| (fit.levels.lambda / least).sqrt().min(LARGEST_PLANE_FACTOR) as f32;
            Smoothing { roughness, lambda: least, plane_factors: fits.iter().map(factor).collect() }
        };
        let contradiction = self.has_width.then(|| mismatch::find(&first_order[lead], &free, held)).flatten();
        let best =
            Roughness::Isotropic(contradiction.as_ref().map_or(free.exponent, |found| found.fit.exponent.max(1.0)));
        let asked = match options.order {
            _ if !options.has_real_order() => Roughness::Whole(options.differences()),
            Some(order) => Roughness::Isotropic(order),
            None => best,
        };
        let mut fits = fit_planes(asked);
        let own = smoothing(asked, &fits);
        let mut choice = Choice {
            levels: Levels::from_noise(sigma, own.lambda),
            sensor_sigma,
            order: asked.order(),
            plane_factors: own.plane_factors.iter().map(|factor| factor.powf(VARIATION_FACTOR_POWER)).collect(),
            smooth: if options.prior == Prior::L1 { smoothing(best, &fit_planes(best)) } else { own },
            history: if asked == best { free.history } else { fits.swap_remove(lead).history },
            model_fits: self.noise.model_error <= sensor_sigma,
            sigma_is_trusted: true,
            converged: true,
            warnings: Vec::new(),
            fitted: None,
        };
        if let Some(contradiction) = contradiction {
            choice.overrule(&contradiction, &first_order[lead]);
        }
        let asked = options.diagnose.then(|| match asked {
            Roughness::Isotropic(order) if order > 0.0 => (first_order[lead].clone(), order),
            _ => ((self.terms)(lead, asked, Detail::Pooled), 1.0),
        });
        choice.fitted = Some(Fitted {
            terms: first_order.swap_remove(lead),
            exponent: free.exponent,
            levels: free.levels,
            asked,
            by_frequency: true,
        });
        choice
    }
}

impl Choice {
    /// Raises the weights to what does least harm with a PSF that is too wide, whose first-order terms are `claimed`.
    fn overrule(&mut self, found: &Contradiction, claimed: &[Term]) {
        let sigma = found.fit.levels.sigma;
        let eta = fit::at_exponent(&found.terms, self.order, Held::Sigma(sigma), None).levels.eta;
        let lambda = found.safest_lambda(claimed, self.order);
        self.levels = Levels::from_noise(eta * lambda.sqrt(), lambda);
        self.smooth.lambda = found.safest_lambda(claimed, self.smooth.roughness.order());
        self.sensor_sigma = self.sensor_sigma.min(sigma);
        self.model_fits = false;
        let message = format!(
            "the image has more fine detail than this PSF lets through, so the weight was raised not to amplify it. \
             Either the blur is only about {:.0}% as wide (a Gaussian's width is a standard deviation, not a FWHM), or the \
             noise has been smoothed",
            100.0 * found.width_share
        );
        self.warnings.push(Warning::new("psf_too_wide", message));
    }

    /// One λ for all planes: the last of `history`.
    pub(super) fn plain(history: Vec<Levels>, planes: usize, roughness: Roughness) -> Self {
        let levels = history.last().copied().unwrap_or_default();
        Self {
            levels,
            sensor_sigma: levels.sigma,
            order: roughness.order(),
            smooth: Smoothing { roughness, lambda: levels.lambda, plane_factors: vec![1.0; planes] },
            plane_factors: vec![1.0; planes],
            history,
            model_fits: true,
            sigma_is_trusted: true,
            converged: true,
            warnings: Vec::new(),
            fitted: None,
        }
    }

    /// By the published iteration; `moments(λ, previous λ)` describes the solution at λ.
    pub(super) fn classic(
        moments: impl FnMut(f64, f64) -> Moments,
        planes: usize,
        sigma: Option<f64>,
        probes_ahead: bool,
        options: &Options,
    ) -> Self {
        let (history, ending) =
            classic::iterate(moments, options.lambda0, sigma, probes_ahead, options.stop(CLASSIC_STOP));
        let warning = match ending {
            Ending::Converged => None,
            Ending::Collapsed => Some(Warning::new(
                "lambda_collapsed",
                "λ fell towards 0, so no noise was removed; use --select auto, a higher --order, or give --sigma",
            )),
            Ending::RanAway => Some(Warning::new(
                "lambda_runaway",
                "λ grew without bound, so the result is flat; start lower with --lambda0, or use --select auto",
            )),
            Ending::IterationLimit => Some(Warning::new(
                "not_converged",
                format!("λ was still changing after {} iterations; raise --max-iter", history.len()),
            )),
        };
        // A weight given by hand makes the iteration's fate harmless.
        let warnings: Vec<Warning> = warning.into_iter().filter(|_| options.lambda.is_none()).collect();
        Self {
            converged: warnings.is_empty(),
            warnings,
            ..Self::plain(history, planes, Roughness::Whole(options.differences()))
        }
    }

    /// Gives the two parts of a complex image the factors that were found for it as one.
    pub(super) fn repeat_planes(&mut self, parts: usize) {
        self.plane_factors = self.plane_factors.repeat(parts);
        self.smooth.plane_factors = self.smooth.plane_factors.repeat(parts);
    }

    fn add_model_error(&mut self, error: f64) {
        if error > 0.0 && self.levels.sigma > 0.0 {
            let sigma = self.levels.sigma.hypot(error);
            self.smooth.lambda *= (sigma / self.levels.sigma).powi(2);
            self.levels = Levels::from_noise(sigma, self.smooth.lambda);
        }
    }

    /// Applies `--lambda` and `--strength` to the ℓ2 problem, if that is the one to be solved.
    pub(super) fn obey(&mut self, options: &Options) {
        if options.prior == Prior::L2 || options.lambda == Some(0.0) {
            self.smooth.lambda = options.lambda.unwrap_or(self.smooth.lambda * options.strength);
        }
    }
}

impl Options {
    /// The risk that `--select` names, for this noise level.
    pub(super) fn risk(&self, sigma: f64) -> Risk {
        if self.select == Select::Gcv { Risk::CrossValidation } else { Risk::Unbiased(sigma) }
    }
}
