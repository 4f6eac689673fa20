//! What the tests of the fit say of a result.

use crate::array::Planes;
use crate::engine::{MOST_BLOCKINESS, MOST_CORRELATION, MOST_DEVIANCE, MOST_HELD_OUT_ERROR, MOST_MISFIT};
use crate::evidence::block::Blocks;
use crate::findings::{Diagnostics, View};
use crate::noise::NoiseModel;
use crate::report::Report;

/// Sound results leave a residual of 0.4 to 1.2 times the noise. They keep a part of the noise, and lose a little detail.
const REMOVED_SHARES: [f64; 2] = [0.3, 1.5];
/// A denoised picture has less than this share of the data's finest grain.
const MOST_GRAIN: f64 = 0.7;
/// The middle of a picture may be quieter than the rest, but not by this factor.
const MOST_OVERSTATED: f64 = 2.0;
/// In the quiet blocks of photographs with white noise, middle frequencies are no more than this much stronger.
const MOST_NOISE_SLOPE: f64 = 2.0;
/// The warnings that say that the picture is wrong, and not only what was guessed on the way.
const FAULTS: [&str; 12] = [
    "poor_fit",
    "not_converged",
    "not_periodic",
    "not_real",
    "lambda_collapsed",
    "lambda_runaway",
    "needs_sources",
    "psf_too_wide",
    "quadrants_swapped",
    "looks_transposed",
    "looks_like_transmission",
    "looks_non_cartesian",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Holds,
    Unsure,
    Fails,
}

impl Standing {
    pub(super) fn headline(self) -> &'static str {
        match self {
            Self::Holds => "The model explains the data",
            Self::Unsure => "Some of this result is unsure",
            Self::Fails => "Do not trust this result",
        }
    }
}

/// The worst come first.
pub(super) struct Verdict(pub(super) Vec<(Standing, String)>);

impl Verdict {
    pub(super) fn of(report: &Report, diagnostics: &Diagnostics) -> Self {
        let estimate = &report.estimate;
        let mut verdict = Self(Vec::new());
        verdict.test_removal(report, diagnostics);
        verdict.test_residual(report);
        if verdict.0.is_empty() {
            verdict.0.push((Standing::Unsure, "No test of the fit suits this result, so judge it by eye".into()));
        }
        if estimate.converged && estimate.iterations + estimate.solver_iterations > 0 {
            verdict.0.push((Standing::Holds, "The iterations converged".into()));
        }
        for warning in &estimate.warnings {
            let standing = if FAULTS.contains(&warning.code) { Standing::Fails } else { Standing::Unsure };
            verdict.0.push((standing, format!("Warning: {}", warning.message)));
        }
        verdict.0.sort_by_key(|(standing, _)| std::cmp::Reverse(*standing));
        verdict
    }

    pub(super) fn standing(&self) -> Standing {
        self.0[0].0
    }

    fn add(&mut self, holds: bool, if_so: String, (standing, if_not): (Standing, String)) {
        self.0.push(if holds { (Standing::Holds, if_so) } else { (standing, if_not) });
    }

    /// Whether what was taken out is the noise, all of it and no more.
    fn test_removal(&mut self, report: &Report, diagnostics: &Diagnostics) {
        let estimate = &report.estimate;
        if let Some(share) = diagnostics.removed_share {
            // What the model cannot explain may be left over, but need not be.
            let with_error = share * estimate.sigma / estimate.sigma.hypot(estimate.model_error);
            let (share, beside) = if share > 1.0 && with_error < share {
                (with_error, " and the model's own error")
            } else {
                (share, "")
            };
            let size = format!("The residual is {share:.2} times as strong as the noise{beside}");
            let doubt = if share < REMOVED_SHARES[0] {
                "the result follows the data so closely that most of the noise is still in it"
            } else {
                "detail has gone with it, or the noise is stronger than the σ that was used"
            };
            let holds = share <= REMOVED_SHARES[1] && (share >= REMOVED_SHARES[0] || !beside.is_empty());
            self.add(
                holds,
                format!("{size}, which is within the usual range"),
                (Standing::Unsure, format!("{size}: {doubt}")),
            );
        }
        if report.command == "denoise"
            && let Some([Some(before), Some(after)]) = diagnostics.pair.as_ref().map(|pair| pair.each_ref().map(grain))
            && before > 0.0
        {
            let is_even = estimate.noise == NoiseModel::Gaussian && estimate.channels.is_empty();
            if is_even && estimate.sigma > MOST_OVERSTATED * before {
                let words = "The data's quiet parts show far less noise than was allowed for, so detail has gone too";
                self.0.push((Standing::Unsure, words.into()));
            }
            let left = format!("{:.0}% of the finest grain is left", 100.0 * after / before);
            self.add(
                after < MOST_GRAIN * before,
                left.clone(),
                (Standing::Unsure, format!("{left}, so the picture is hardly denoised")),
            );
        }
    }

    fn test_residual(&mut self, report: &Report) {
        let estimate = &report.estimate;
        let tests = &estimate.residual;
        let is_white = estimate.noise_figures.noise_spectrum.is_none();
        let is_warned_of_blocks = estimate.warnings.iter().any(|warning| warning.code == "jpeg_artefacts");
        let mut test = |value: Option<f64>, limit: f64, standing: Standing, [if_so, if_not]: [&str; 2]| {
            let Some(value) = value else { return };
            let figures = format!("({value:.2}; the limit is {limit})");
            self.add(value <= limit, format!("{if_so} {figures}"), (standing, format!("{if_not} {figures}")));
        };
        test(
            tests.noise_slope.filter(|_| is_white && estimate.noise != NoiseModel::Speckle),
            MOST_NOISE_SLOPE,
            Standing::Unsure,
            [
                "The noise of the quiet parts is white",
                "The quiet parts have a coarse grain, which was kept as detail; if it is noise, give --noise correlated",
            ],
        );
        test(
            tests.misfit.filter(|_| is_white && report.command == "deconv"),
            MOST_MISFIT,
            Standing::Unsure,
            [
                "The data's spectrum has the pattern of this PSF and noise",
                "The data's spectrum does not have the pattern of this PSF and noise",
            ],
        );
        test(
            tests.blockiness.filter(|&ratio| ratio > MOST_BLOCKINESS && is_white && !is_warned_of_blocks),
            MOST_BLOCKINESS,
            Standing::Unsure,
            ["", "The data have the blocks of JPEG compression"],
        );
        test(
            tests.deviance,
            MOST_DEVIANCE,
            Standing::Unsure,
            [
                "The counts scatter about the result no more than photons do",
                "The counts scatter about the result more than photons do",
            ],
        );
        test(
            tests.correlation.filter(|_| estimate.scan.is_some()).map(|correlation| correlation.max(0.0)),
            MOST_CORRELATION,
            Standing::Unsure,
            [
                "Neighbouring residuals are hardly alike",
                "Neighbouring residuals are alike, so they hold more than noise",
            ],
        );
        test(
            tests.held_out,
            MOST_HELD_OUT_ERROR,
            Standing::Fails,
            ["Data that were held out are predicted", "Data that were held out are hardly predicted"],
        );
    }
}

/// The level of white noise that the quiet blocks of its first plane show.
fn grain(view: &View) -> Option<f64> {
    let plane = Planes { values: &view.planes, grid: view.grid }.lead();
    let spread = plane.values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f32::max);
    if spread == 0.0 {
        return Some(0.0);
    }
    let blocks = Blocks::cut(&[plane], false)?.mapped(move |value| value / spread);
    Some(blocks.noise_level(None) * f64::from(spread))
}
