//! Real stars are not on pixel centres, so no grid of points holds them, and removing the whole PSF digs moats. The scene
//! is therefore sought at a finite resolution (Magain, Courbin and Sohy): the kernel is the one that a narrow Gaussian
//! completes to the PSF.

use crate::array::{Grid, vector};
use crate::operator::Operator;
use crate::operator::blur::Blur;
use crate::operator::kernel::Kernel;
use crate::transform::Edge;
use crate::transform::size::fast_length;

/// Standard deviations in pixels. The first is the least that pixels sample well, and a narrow PSF takes a later one.
const WIDTHS: [f64; 3] = [0.7, 0.55, 0.4];
/// The completed kernel may miss the PSF by this share of its norm.
const MOST_MISFIT: f64 = 0.02;
/// Richardson-Lucy's steps, which keep the kernel non-negative.
const STEPS: usize = 150;

/// The kernel, and the resolution that it leaves: 0 if the PSF has detail finer than any.
pub(super) fn narrowed(kernel: &Kernel) -> (Kernel, f64) {
    let blurs = kernel.reach().map(|reach| f64::from(u8::from(reach > 0)));
    let narrowed = |width: f64| match kernel {
        _ if kernel.is_identity() => None,
        Kernel::Gaussian(own) => {
            let has_room = own.iter().all(|&own| own == 0.0 || own > 1.5 * width);
            has_room.then(|| Kernel::Gaussian(own.map(|own| (own * own - width * width).max(0.0).sqrt())))
        }
        Kernel::Table(_) => completed_by(kernel, &Kernel::Gaussian(blurs.map(|blurs| blurs * width))),
    };
    WIDTHS.into_iter().find_map(|width| Some((narrowed(width)?, width))).unwrap_or_else(|| (kernel.clone(), 0.0))
}

fn completed_by(kernel: &Kernel, gaussian: &Kernel) -> Option<Kernel> {
    let reach = kernel.reach();
    let grid = Grid([0, 1, 2].map(|axis| fast_length(2 * reach[axis] + 1 + gaussian.reach()[axis])));
    let place = |offset: [isize; 3]| grid.index([0, 1, 2].map(|axis| reach[axis].wrapping_add_signed(offset[axis])));
    let mut points = kernel.points();
    let mut psf = vec![0.0; grid.len()];
    points.iter().for_each(|&(offset, value)| psf[place(offset)] = value.max(0.0) as f32);
    // Far below the peak, the transforms' rounding would otherwise be divided by.
    let least = 1e-6 * psf.iter().copied().fold(0.0, f32::max);

    let blur = Blur::new(gaussian, grid, Edge::Wrap);
    let (mut narrow, mut completed, mut factors) = (psf.clone(), Vec::new(), Vec::new());
    for _ in 0..STEPS {
        blur.forward(&narrow, &mut completed);
        vector::combine(&mut completed, &psf, move |completed, psf| (psf + least) / (completed.max(0.0) + least));
        blur.adjoint(&completed, &mut factors);
        vector::combine(&mut narrow, &factors, |value, factor| value * factor.max(0.0));
    }
    blur.forward(&narrow, &mut completed);
    vector::add_scaled(&mut completed, -1.0, &psf);
    points.iter_mut().for_each(|(offset, value)| *value = narrow[place(*offset)].into());
    (vector::dot(&completed, &completed) <= MOST_MISFIT.powi(2) * vector::dot(&psf, &psf))
        .then(|| Kernel::from_points(&points))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_near;

    #[test]
    fn variances_add_up_and_a_sharp_kernel_is_left() {
        let (narrow, width) = narrowed(&Kernel::from_points(&Kernel::Gaussian([0.0, 1.5, 1.5]).points()));
        let variance: f64 = narrow.points().iter().map(|(offset, value)| offset[2].pow(2) as f64 * value).sum();
        assert_near(variance + width * width, 1.5 * 1.5, 0.01);
        assert_eq!(width, WIDTHS[0]);
        let trail: Vec<_> = (0..9).map(|step| ([0, step, step], 1.0)).collect();
        assert_eq!(narrowed(&Kernel::from_points(&trail)).1, 0.0);
    }
}
