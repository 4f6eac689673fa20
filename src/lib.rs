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

#[cfg(all(feature = "python", target_os = "linux"))]
#[allow(unsafe_code)]
mod allocator;
mod array;
#[cfg(feature = "cli")]
mod cli;
mod control;
mod ct;
mod engine;
mod error;
mod estimate;
mod evidence;
mod findings;
mod io;
mod linear;
mod memory;
#[cfg(feature = "cli")]
mod metrics;
mod mri;
mod noise;
mod operator;
mod options;
mod picture;
mod plan;
mod plot;
mod prior;
mod psf;
#[cfg(feature = "python")]
mod python;
mod random;
mod report;
#[cfg(feature = "cli")]
mod simulate;
mod solver;
mod stream;
mod task;
#[cfg(test)]
mod testing;
mod transform;
mod warning;

pub use array::Image;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run as run_command_line;
pub use control::Control;
pub use ct::{Angles, Scan};
pub use error::Error;
pub use estimate::{Channel, Estimate, Restored};
pub use evidence::{Levels, Select};
pub use findings::{AngleUnit, Dc};
pub use io::{OutputType, read, write};
pub use mri::Sampling;
pub use noise::NoiseModel;
pub use operator::canvas::Boundary;
pub use operator::custom::LinearOperator;
pub use options::Options;
pub use picture::Outliers;
pub use prior::Prior;
pub use psf::{Optics, Psf};
pub use stream::{Files, Shard, Task, restore_file};
pub use task::{deconv, denoise, fourier, solve, tomo};
pub use warning::Warning;
