//! A PSF on a grid of other spacing.

use super::samples::Samples;
use crate::array::Grid;
use crate::error::Result;
use crate::memory;
use crate::operator::kernel::Kernel;

/// What the new samples are, along Y and X. The slices of a stack have no thickness.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sampling {
    /// Pixels that touch each other, and so gather more light when they are larger.
    Pixels,
    /// The same pixels, further apart.
    Points,
}

/// The weight of a sample at this distance, in Catmull and Rom's interpolation.
pub(super) fn cubic(distance: f64) -> f64 {
    match distance.abs() {
        t if t < 1.0 => 1.0 + t * t * (1.5 * t - 2.5),
        t if t < 2.0 => 2.0 - t * (4.0 - t * (2.5 - 0.5 * t)),
        _ => 0.0,
    }
}

/// With samples that are these `factors` as far apart, about the same centre.
pub(super) fn resampled(psf: &Samples, factors: [f64; 3], sampling: Sampling) -> Result<Samples> {
    let is_positive = psf.values.iter().all(|&value| value >= 0.0);
    let mut psf = Samples { grid: psf.grid, values: psf.values.clone() };
    for axis in psf.grid.axes().filter(|&axis| factors[axis] != 1.0) {
        let factor = factors[axis];
        // The old samples have gathered the light of their own width already.
        let gathers = sampling == Sampling::Pixels && axis > 0;
        psf = along(&psf, axis, factor, if gathers { (factor * factor - 1.0).max(0.0).sqrt() } else { 0.0 })?;
    }
    if is_positive {
        psf.values.iter_mut().for_each(|value| *value = value.max(0.0));
    }
    Ok(psf)
}

/// Each new sample is the mean over this `width` of old ones.
fn along(psf: &Samples, axis: usize, factor: f64, width: f64) -> Result<Samples> {
    let side = psf.grid.0[axis];
    let reach = (((side / 2) as f64 + width / 2.0) / factor) as usize;
    let mut grid = psf.grid;
    grid.0[axis] = 2 * reach + 1;
    memory::check(64 * grid.len() as u64, "this PSF")?;
    let points = (4.0 * width).ceil().max(1.0);
    let weight = |distance: f64| {
        (0..points as usize).map(|point| cubic(distance + width * ((point as f64 + 0.5) / points - 0.5))).sum::<f64>()
    };
    let stride = grid.stride(axis);
    let mut values = vec![0.0; grid.len()];
    for new in 0..grid.0[axis] {
        let place = (side / 2) as f64 + (new as f64 - reach as f64) * factor;
        for old in (0..side).filter(|&old| (old as f64 - place).abs() < 2.0 + width / 2.0) {
            let weight = weight(old as f64 - place);
            for (out, source) in values.chunks_mut(grid.0[axis] * stride).zip(psf.values.chunks(side * stride)) {
                let out = &mut out[new * stride..][..stride];
                out.iter_mut().zip(&source[old * stride..]).for_each(|(out, value)| *out += weight * value);
            }
        }
    }
    Ok(Samples { grid, values })
}

/// The kernel for pixels that are `factor` times as far apart along Y and X, as those of one colour of a Bayer frame are.
pub(crate) fn spaced(kernel: &Kernel, factor: f64) -> Result<Kernel> {
    if let Kernel::Gaussian([z, y, x]) = *kernel {
        return Ok(Kernel::Gaussian([z, y / factor, x / factor]));
    }
    let (grid, values): (Grid, _) = kernel.samples();
    let spaced = resampled(&Samples { grid, values }, [1.0, factor, factor], Sampling::Points)?;
    // A thin trail can fall between the new samples.
    let is_caught = spaced.values.iter().sum::<f64>() > 0.0;
    Ok(if is_caught { Kernel::from_samples(spaced.grid, &spaced.values) } else { Kernel::IDENTITY })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_near;

    #[test]
    fn a_gaussian_keeps_its_width_but_for_that_of_the_pixels() {
        let (grid, values) = Kernel::Gaussian([6.0, 5.0, 1.5]).samples();
        let psf = resampled(&Samples { grid, values }, [3.0, 2.5, 0.6], Sampling::Pixels).unwrap();
        let points = Kernel::from_samples(psf.grid, &psf.values).points();
        let expected = [4.0, 4.0 + (1.0 - 2.5f64.powi(-2)) / 12.0, 6.25];
        for (axis, expected) in expected.into_iter().enumerate() {
            let variance: f64 = points.iter().map(|(offset, value)| offset[axis].pow(2) as f64 * value).sum();
            assert_near(variance, expected, 0.005);
        }
    }
}
