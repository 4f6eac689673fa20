//! Chooses the prior, its order and the bound.

mod contest;
mod crops;
mod trial;

use super::fit::Whitened;
use super::{Layout, Problem};
use crate::control::{Progress, Stage};
use crate::error::{Result, refuse};
use crate::findings::{BestReport, Candidate, Scoring};
use crate::noise::NoiseModel;
use crate::options::Options;
use crate::prior::Prior;
use contest::{Contest, Tried};

/// The usual candidate is kept unless another's score is lower by this many standard errors.
const CLEAR_ERRORS: f64 = 1.0;
/// No prediction of the data shows what lies beneath a star or a haze. Where those call for light above a background,
/// it only gives way if total variation predicts so many times better, as it does of dark objects.
const SOURCES_ALLOWANCE: f64 = 3.0;

/// What is left to be chosen.
#[derive(Clone, Copy)]
struct Setting {
    prior: Prior,
    order: Option<f64>,
    nonneg: bool,
}

impl Setting {
    fn applied_to(self, options: &Options) -> Options {
        let Self { prior, order, nonneg } = self;
        Options { prior, order, nonneg, ..options.clone() }
    }

    /// A trial is for the prior, and not for the user's taste or for the last tenth of a decibel.
    fn for_trial(self, options: &Options) -> Options {
        Options { best: false, strength: 1.0, uncertainty: false, diagnose: false, ..self.applied_to(options) }
    }
}

pub(super) struct Chosen {
    setting: Setting,
    pub(super) report: BestReport,
}

impl Chosen {
    pub(super) fn applied_to(&self, options: &Options) -> Options {
        self.setting.applied_to(options)
    }
}

pub(super) fn choose(sample: &[Problem<'_>], options: &Options, progress: &Progress) -> Result<Chosen> {
    progress.enter(Stage::Choosing);
    let plain = Setting { prior: Prior::L1, order: None, nonneg: options.nonneg };
    let whitened = Whitened::new(sample, &plain.for_trial(options), &progress.part(0.0));
    let settings = candidates(&sample[0], &whitened, options);
    if settings.is_empty() {
        refuse!(Options, "only `Prior::L2` takes this `order`, and it has no `uncertainty` here; give a whole order");
    }
    let contest = Contest::new(sample, whitened, options);
    let (tried, winner) = hold(&contest, &settings, progress);
    progress.refuse_if_cancelled()?;
    progress.reach(1.0);

    let sigma = tried.iter().find_map(|own| own.sigma).unwrap_or(1.0);
    let unit = sigma * sigma * contest.count();
    let candidate = |(number, own): (usize, &Tried)| Candidate {
        prior: own.setting.prior,
        order: (own.setting.prior == Prior::L1).then(|| own.setting.order.map_or(1, |order| order as u32)),
        nonneg: own.setting.nonneg,
        score: own.total() / unit,
        score_error: contest.error(own, &tried[0]) / unit,
        chosen: number == winner,
    };
    let scored_by = if sample[0].operator.is_identity() { Scoring::Sure } else { Scoring::HeldOut };
    let report = BestReport { scored_by, candidates: tried.iter().enumerate().map(candidate).collect() };
    Ok(Chosen { setting: tried.get(winner).map_or(settings[0], |own| own.setting), report })
}

/// Those that were tried, and the number of the winner.
fn hold(contest: &Contest<'_, '_>, settings: &[Setting], progress: &Progress) -> (Vec<Tried>, usize) {
    let first_round = if settings[0].prior == Prior::Sources { 2 } else { settings.len() };
    let (first, others) = settings.split_at(first_round);
    let mut tried = contest.run(first, &progress.part(0.8));
    if let [usual, rival] = &tried[..]
        && usual.setting.prior == Prior::Sources
        && usual.total() < SOURCES_ALLOWANCE * rival.total()
    {
        return (tried, 0);
    }
    tried.extend(contest.run(others, &progress.part(0.1)));

    let mut ranked: Vec<&Tried> = tried.iter().collect();
    ranked.sort_by(|a, b| a.total().total_cmp(&b.total()));
    let negative = ranked.into_iter().take(2).filter(|own| own.invites_bound);
    let bounded: Vec<Setting> = negative.map(|own| Setting { nonneg: true, ..own.setting }).collect();
    tried.extend(contest.run(&bounded, &progress.part(0.1)));

    let beats = |own: &Tried, other: &Tried| own.total() + CLEAR_ERRORS * contest.error(own, other) <= other.total();
    let is_clear = |own: &Tried| {
        // A bound must also be worth having.
        let plain = tried
            .iter()
            .find(|other| (other.setting.prior, other.setting.order) == (own.setting.prior, own.setting.order));
        beats(own, &tried[0]) && plain.is_none_or(|plain| beats(own, plain))
    };
    let clear = tried.iter().enumerate().filter(|(_, own)| is_clear(own));
    let winner = clear.min_by(|a, b| a.1.total().total_cmp(&b.1.total())).map_or(0, |(number, _)| number);
    (tried, winner)
}

/// Those that suit the problem and what was stated, the usual one first. The smooth prior finds its own order.
fn candidates(problem: &Problem<'_>, whitened: &Whitened<'_>, options: &Options) -> Vec<Setting> {
    let is_free = options.order.is_none();
    let counts_photons = whitened.whitening.kind.is_some_and(|kind| kind.model == NoiseModel::Poisson);
    // In denoising, patches keep stars better than the prior that is made for them.
    let is_blurred_light = counts_photons && !problem.operator.is_identity() && problem.canvas().is_some();
    let all = [
        (Prior::Sources, None, options.expects_sources),
        (Prior::L1, None, options.expects_sources),
        (Prior::Patch, None, is_free && options.levels == 1),
        (Prior::L1, None, !options.expects_sources),
        (Prior::L1, Some(2.0), is_free),
        (Prior::L2, None, !options.uncertainty || !matches!(problem.layout, Layout::Unordered)),
        (Prior::Sources, None, !options.expects_sources && is_blurred_light && problem.planes().count() == 1),
    ];
    let frame = problem.canvas().map_or(problem.operator.grid(), |canvas| canvas.frame);
    let suitable = |(prior, order, suits): (Prior, Option<f64>, bool)| {
        let setting = Setting { prior, order: options.order.or(order), nonneg: options.nonneg };
        let options = Options { best: false, ..setting.applied_to(options) };
        (suits && options.check().is_ok() && options.check_grid(frame).is_ok()).then_some(setting)
    };
    all.into_iter().filter_map(suitable).collect()
}
