//! Image restoration with no knob to tune.
//!
//! Each task minimises ‖Au − b‖² + λ‖Tu‖ᵖₚ, and finds the noise level σ, the signal level η and the weight λ from
//! the data by maximum evidence.
//!
//! ```
//! use ndarray::Array2;
//!
//! let truth = Array2::from_shape_fn((96, 96), |(y, x)| if (24..72).contains(&y) && x > 40 { 200.0 } else { 50.0 });
//! // Uniform noise with a standard deviation of 10.
//! let mut state = 1u32;
//! let noisy = truth.mapv(|value: f32| {
//!     state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
//!     value + 34.64 * (state as f32 / u32::MAX as f32 - 0.5)
//! });
//!
//! let mut options = ame::Options::default();
//! options.prior = ame::Prior::L1;
//! let restored = ame::denoise(ame::Image::from_array(noisy.view()), &options)?;
//!
//! assert!((restored.estimate.sigma - 10.0).abs() < 0.5);
//! let error = (restored.image.to_array() - truth).powi(2).mean().unwrap().sqrt();
//! assert!(error < 3.0);
//! # Ok::<(), ame::Error>(())
//! ```
#![warn(missing_docs)]
#![deny(unsafe_code)]

mod array;
mod cli;
mod error;
mod evidence;
mod io;
mod memory;
mod metrics;
mod operator;
mod plot;
mod progress;
mod random;
mod report;
mod simulate;
mod solver;
mod task;
#[cfg(test)]
mod testing;
mod transform;
mod warning;

pub use array::Image;
#[doc(hidden)]
pub use cli::run as run_command_line;
pub use error::Error;
pub use evidence::Levels;
pub use io::{read, write};
pub use operator::general::LinearOperator;
pub use task::{
    AngleUnit, Angles, Boundary, Channel, Dc, Estimate, NoiseModel, Options, Prior, Psf, Restored, Sampling, Scan,
    Select, deconv, denoise, fourier, solve, tomo,
};
pub use warning::Warning;
