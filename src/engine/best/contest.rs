//! Tries candidates. Each finds its own weight, and all are scored on the same trials.

use rayon::prelude::*;

use super::Setting;
use super::trial::Trial;
use crate::control::Progress;
use crate::engine::fit::{self, Whitened};
use crate::engine::{Problem, light};
use crate::options::Options;
use crate::prior::{Fit, Fitting};
use crate::solver::{LeastSquares, LowerBound};

/// SURE is as good as the noise's variance, which may be off by these shares: of white noise, and of any other.
const DOUBT_OF_LEVEL: f64 = 0.05;
const DOUBT_OF_LAW: f64 = 0.3;
/// A camera's noise is measured in its quiet parts, and is several times stronger in the busy ones. A result that keeps
/// more of the data then scores too well.
const DOUBT_IN_BUSY_PARTS: f64 = 4.0;
/// That only shows the least by which it is off.
const DOUBT_PER_OVERSTATEMENT: f64 = 3.0;

/// A candidate that has been tried.
pub(super) struct Tried {
    pub(super) setting: Setting,
    /// What each datum of the trials adds to its score.
    losses: Vec<f32>,
    /// As [`Score::freedom`](super::trial::Score::freedom).
    freedom: f64,
    /// The noise level that its fit found.
    pub(super) sigma: Option<f64>,
    /// Whether a bound could be added, and is worth trying.
    pub(super) invites_bound: bool,
}

impl Tried {
    pub(super) fn total(&self) -> f64 {
        self.losses.iter().map(|&loss| f64::from(loss)).sum()
    }
}

pub(super) struct Contest<'a, 'b> {
    sample: &'b [Problem<'a>],
    options: &'b Options,
    whitened: Whitened<'a>,
    trials: Vec<Trial<'a>>,
    /// That which may be chosen.
    bound: Option<LowerBound>,
}

impl<'a, 'b> Contest<'a, 'b> {
    pub(super) fn new(sample: &'b [Problem<'a>], whitened: Whitened<'a>, options: &'b Options) -> Self {
        // The parts of a picture say nothing of the sign of the rest of it.
        let is_whole = sample.len() == 1 || sample[0].canvas().is_none();
        let bound = whitened.whitening.possible_bound(&sample[0]).filter(|_| is_whole && !options.nonneg);
        let trials = Trial::all(sample, &whitened, bound.as_ref(), options.seed);
        Self { sample, options, whitened, trials, bound }
    }

    /// The standard error of the difference between the totals of a `rival` and of the one that it `challenges`.
    pub(super) fn error(&self, rival: &Tried, challenges: &Tried) -> f64 {
        let chance: f64 =
            rival.losses.iter().zip(&challenges.losses).map(|(own, other)| f64::from(own - other).powi(2)).sum();
        let freer = rival.freedom - challenges.freedom;
        let whitening = &self.whitened.whitening;
        let doubt = match (&whitening.spectrum, &whitening.law) {
            (Some(_), _) if freer > 0.0 => DOUBT_IN_BUSY_PARTS,
            (None, None) => DOUBT_OF_LEVEL,
            _ => DOUBT_OF_LAW,
        };
        // No error is negative, so such a score shows that there is less noise than was thought, as with a few photons.
        let overstated = (-challenges.total() / self.trials.iter().map(Trial::noise_energy).sum::<f64>()).max(0.0);
        chance.sqrt().hypot((doubt + DOUBT_PER_OVERSTATEMENT * overstated) * freer)
    }

    /// How many data are scored.
    pub(super) fn count(&self) -> f64 {
        self.trials.iter().map(Trial::count).sum()
    }

    /// Those that the data are too few for are left out.
    pub(super) fn run(&self, settings: &[Setting], progress: &Progress) -> Vec<Tried> {
        let run = |&setting: &Setting| {
            let (options, progress) = (setting.for_trial(self.options), progress.part(1.0 / settings.len() as f64));
            let tried = match setting.prior.kind().fitting {
                _ if self.trials.is_empty() => return None,
                Fitting::AfterTikhonov(fit_prior) => self.run_weighted(setting, fit_prior, &options, &progress),
                Fitting::Light => self.run_light(setting, &options, &progress)?,
            };
            progress.reach(1.0);
            tried.total().is_finite().then_some(tried)
        };
        settings.par_iter().with_max_len(1).filter_map(run).collect()
    }

    fn run_weighted(&self, setting: Setting, fit_prior: Fit, options: &Options, progress: &Progress) -> Tried {
        let request = fit::request(&self.sample[0], options);
        let z_weight = self.whitened.z_weight(options).unwrap_or(1.0);
        let as_set = |part: &LeastSquares<'a>| {
            let bound = self.bound.clone().filter(|_| setting.nonneg).or_else(|| part.bound.clone());
            LeastSquares { bound, ..part.clone().with_z_weight(z_weight) }
        };
        let parts: Vec<_> = self.trials.iter().map(|trial| as_set(&trial.whole)).collect();
        let (fitted, _) = fit::regularise(&parts, &self.whitened.noise, &request, fit_prior, &progress.part(0.5));
        let solve = |problem: &LeastSquares<'a>| fitted.solve(&as_set(problem), &request, &progress.part(0.0));
        let results: Vec<_> =
            self.trials.par_iter().map(|trial| trial.score(&solve, &self.whitened.whitening)).collect();

        let samples = results.iter().flat_map(|(image, _)| image);
        let invites_bound =
            self.bound.as_ref().is_some_and(|bound| invites_bound(samples.map(|value| value - bound.least[0])));
        Tried {
            setting,
            sigma: Some(fitted.choice.levels.sigma),
            invites_bound,
            freedom: results.iter().map(|(_, score)| score.freedom).sum(),
            losses: results.into_iter().flat_map(|(_, score)| score.losses).collect(),
        }
    }

    fn run_light(&self, setting: Setting, options: &Options, progress: &Progress) -> Option<Tried> {
        let pictures: Vec<_> = self.trials.iter().map(|trial| trial.picture(self.sample)).collect::<Option<_>>()?;
        let (lights, _) = light::fit(&pictures, options, &progress.part(0.8)).ok()?;
        let predict = |picture: &Problem<'_>| light::predict(picture, &lights, &progress.part(0.0));
        let of_trial = |(trial, picture): (&Trial<'_>, &Problem<'_>)| {
            trial.score_picture(picture, &predict, &self.whitened.whitening)
        };
        let losses = self.trials.par_iter().zip(&pictures).flat_map_iter(of_trial).collect();
        Some(Tried { setting, losses, freedom: 0.0, sigma: None, invites_bound: false })
    }
}

/// Whether many of these `values` are negative, and none by more than noise and ringing make them.
fn invites_bound(values: impl Iterator<Item = f32> + Clone) -> bool {
    const LEAST_SHARE: f64 = 0.02;
    /// Of the highest value. Streaks reach a third of this, and the true fringes of phase contrast nearly twice it.
    const DEEPEST: f32 = 0.15;
    let share = values.clone().filter(|&value| value < 0.0).count() as f64 / values.clone().count() as f64;
    let (low, high) = values.fold((0.0f32, 0.0f32), |(low, high), value| (low.min(value), high.max(value)));
    share > LEAST_SHARE && -low < DEEPEST * high
}

#[cfg(test)]
#[test]
fn ripples_invite_the_bound_and_a_deep_fringe_does_not() {
    for (lowest, expected) in [(0.0, false), (-0.05, true), (-0.25, false)] {
        assert_eq!(invites_bound([1.0, 0.5, 0.0, lowest].into_iter()), expected);
    }
}
