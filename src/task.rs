//! The restoration tasks: images and options in, an image and an estimate out.

use crate::array::Image;
use crate::ct::Scan;
use crate::error::Result;
use crate::estimate::Restored;
use crate::mri::Sampling;
use crate::operator::custom::LinearOperator;
use crate::options::Options;
use crate::psf::Psf;
use crate::stream::{Task, restore_image};

/// Removes noise from a signal, picture or stack.
pub fn denoise(image: Image, options: &Options) -> Result<Restored> {
    restore_image(Task::Denoise, image, options)
}

/// Removes the blur `psf`, and noise, from a signal, picture or stack.
pub fn deconv(image: Image, psf: &Psf, options: &Options) -> Result<Restored> {
    restore_image(Task::Deconv(psf), image, options)
}

/// Reconstructs an image from samples of its unitary Fourier transform. Several coils give one image.
pub fn fourier(samples: Image, sampling: &Sampling, options: &Options) -> Result<Restored> {
    restore_image(Task::Fourier(sampling), samples, options)
}

/// Reconstructs a slice from a sinogram, or a volume from a stack of them.
pub fn tomo(sinogram: Image, scan: &Scan, options: &Options) -> Result<Restored> {
    restore_image(Task::Tomo(scan), sinogram, options)
}

/// Finds the signal, picture or volume of this `shape` from `data` that `operator` made of it.
pub fn solve(data: Image, operator: &dyn LinearOperator, shape: &[usize], options: &Options) -> Result<Restored> {
    restore_image(Task::Solve(operator, shape), data, options)
}
