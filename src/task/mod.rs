//! The restoration tasks: images and options in, an image and an estimate out. No files.

mod choice;
mod deblur;
mod estimate;
mod frames;
mod options;
pub(crate) mod psf;
mod sharpen;

pub use estimate::{Channel, Estimate, Restored};
pub use options::{Boundary, Options, Prior, Select};
pub use psf::Psf;

use crate::array::Image;
use crate::error::Result;

/// Removes noise from a signal, picture or stack.
pub fn denoise(image: Image, options: &Options) -> Result<Restored> {
    frames::restore(image, None, options)
}

/// Removes the blur `psf`, and noise, from a signal, picture or stack.
pub fn deconv(image: Image, psf: &Psf, options: &Options) -> Result<Restored> {
    frames::restore(image, Some(psf), options)
}
