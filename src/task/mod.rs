//! The restoration tasks: images and options in, an image and an estimate out. No files.

mod choice;
mod deblur;
pub(crate) mod diagnosis;
mod estimate;
pub(crate) mod fourier;
pub(crate) mod general;
mod options;
pub(crate) mod plan;
pub(crate) mod psf;
mod sharpen;
mod solve;
pub(crate) mod tiling;
pub(crate) mod tomo;

pub use estimate::{Channel, Estimate, Restored};
pub use fourier::{Dc, Sampling};
pub use options::{Boundary, NoiseModel, Options, Prior, Select};
pub use psf::Psf;
pub use tomo::{AngleUnit, Angles, Scan};

use crate::array::Image;
use crate::error::Result;
use crate::operator::general::LinearOperator;

/// Removes noise from a signal, picture or stack.
pub fn denoise(image: Image, options: &Options) -> Result<Restored> {
    plan::restore(image, None, options)
}

/// Removes the blur `psf`, and noise, from a signal, picture or stack.
pub fn deconv(image: Image, psf: &Psf, options: &Options) -> Result<Restored> {
    plan::restore(image, Some(psf), options)
}

/// Reconstructs an image from Cartesian samples of its unitary Fourier transform. Several coils give one image.
pub fn fourier(samples: Image, sampling: &Sampling, options: &Options) -> Result<Restored> {
    fourier::restore(samples, sampling, options)
}

/// Reconstructs a slice from a parallel-beam sinogram, or a volume from a stack of them.
pub fn tomo(sinogram: Image, scan: &Scan, options: &Options) -> Result<Restored> {
    tomo::restore(sinogram, scan, options)
}

/// Finds the signal, picture or volume of this `shape` from `data` that `operator` made of it.
pub fn solve(data: Image, operator: &dyn LinearOperator, shape: &[usize], options: &Options) -> Result<Restored> {
    solve::restore(data, operator, shape, options)
}
