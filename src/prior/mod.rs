//! What images are expected to look like. Most priors go on from the Tikhonov solution, with any operator.

pub(crate) mod crops;
mod patch;
mod quadratic;
pub(crate) mod sources;
pub(crate) mod variation;

use serde::{Deserialize, Serialize};

use crate::array::Grid;
use crate::control::Progress;
use crate::evidence::sure::Refined;
use crate::evidence::{Choice, NoiseLevel, Request};
use crate::solver::{LeastSquares, Solved};

/// What the image is expected to look like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Prior {
    /// Smooth: a quadratic penalty on differences.
    #[default]
    L2,
    /// Sharp edges: isotropic total variation.
    L1,
    /// Similar patches, found in the image itself: best on photographs.
    Patch,
    /// Light above a background, with a photon likelihood: stars and fluorescence. For denoising and deblurring.
    Sources,
}

/// In the order of [`Prior`].
pub(crate) static KINDS: &[&Kind] = &[&quadratic::KIND, &variation::KIND, &patch::KIND, &sources::KIND];

/// All that the rest of the program knows of a prior.
pub(crate) struct Kind {
    pub(crate) prior: Prior,
    /// As the command line and the report have it, with a line of help.
    pub(crate) name: &'static str,
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub(crate) help: &'static str,
    /// What a summary calls it.
    pub(crate) in_words: &'static str,
    /// The p of its penalty λ‖Tu‖ᵖₚ, if it has one.
    pub(crate) power: Option<i32>,
    /// The shortest side along Y and X that it can work on.
    pub(crate) least_side: usize,
    /// How much further than the smooth prior's a tile's edge is felt, in pixels.
    pub(crate) reach: usize,
    /// The arrays of an image's size that it needs, for a grid and this many scales of differences.
    pub(crate) arrays: fn(Grid, usize) -> usize,
    /// About the share of the time that goes into fitting, for the progress bar.
    pub(crate) fitting_share: f64,
    pub(crate) fitting: Fitting,
}

pub(crate) enum Fitting {
    /// It goes on from the Tikhonov solution of the whitened data.
    AfterTikhonov(Fit),
    /// It has a likelihood of its own: see [`sources`].
    Light,
}

pub(crate) type Fit = fn(&Sample<'_>, &Progress) -> Box<dyn Fitted>;

impl Prior {
    pub(crate) fn kind(self) -> &'static Kind {
        KINDS[self as usize]
    }
}

/// What a prior is fitted to.
pub(crate) struct Sample<'a> {
    pub(crate) parts: &'a [LeastSquares<'a>],
    /// The Tikhonov solution of each.
    pub(crate) starts: &'a [Solved],
    pub(crate) choice: &'a Choice,
    pub(crate) noise: &'a NoiseLevel,
    pub(crate) request: &'a Request,
}

/// A prior with its weight, as plain numbers.
pub(crate) trait Fitted: Send + Sync {
    /// The weight of its penalty at unit scale; of a prior with none, the Tikhonov one.
    fn weight(&self) -> f64;

    /// What its own search for the weight found, if it made one.
    fn search(&self) -> Option<&Refined> {
        None
    }

    /// Goes on from the Tikhonov solution `start`.
    fn solve(&self, problem: &LeastSquares<'_>, start: Solved, progress: &Progress) -> Solved;
}

#[cfg(test)]
#[test]
fn the_table_is_in_the_order_of_the_priors() {
    assert!(KINDS.iter().enumerate().all(|(row, kind)| kind.prior as usize == row));
}
