//! Signs in a picture that it is not a blurred scene plus white noise.

use super::rim;
use crate::array::Grid;
use crate::evidence::block::Blocks;
use crate::evidence::{photon, residual};
use crate::task::{Boundary, Estimate, Options, Select};
use crate::warning::Warning;

pub(super) struct Signs {
    blockiness: Option<f64>,
    noise_slope: Option<f64>,
    /// Whether a periodic border was taken for a blurred frame whose opposite edges differ.
    is_torn: bool,
}

impl Signs {
    pub(super) fn of(plane: &[f32], grid: Grid, denoising: bool, boundary: Boundary) -> Self {
        // Under a blur the spectrum shows correlated noise better than blocks do.
        let blocks = denoising.then(|| Blocks::cut(plane, grid, false)).flatten();
        Self {
            blockiness: residual::blockiness(plane, grid),
            noise_slope: blocks.and_then(|blocks| photon::noise_slope(&blocks)),
            is_torn: boundary == Boundary::Periodic && !denoising && rim::is_torn(plane, grid),
        }
    }

    /// Puts them into an estimate, with a warning if they matter to it.
    pub(super) fn judge(&self, estimate: &mut Estimate, options: &Options, denoising: bool) {
        (estimate.residual.blockiness, estimate.residual.noise_slope) = (self.blockiness, self.noise_slope);
        // A weight or a noise level that is given does not rest on the fit, and one cause is enough.
        let rests_on_fit = options.select == Select::Auto && options.sigma.is_none() && options.lambda.is_none();
        if self.is_torn {
            let message = "opposite edges of the image do not match, so a periodic border makes ripples and spoils σ; \
                           give --boundary reflect or open";
            estimate.warnings.push(Warning::new("not_periodic", message));
        } else if rests_on_fit && estimate.warnings.iter().all(|warning| warning.code != "psf_too_wide") {
            estimate.warnings.extend(estimate.residual.picture_warning(!denoising));
        }
    }
}
