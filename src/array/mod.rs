//! Samples, their axes and units, and the vector loops that everything else is made of.

pub(crate) mod axes;
pub(crate) mod contrast;
pub(crate) mod eigen;
pub(crate) mod frame;
pub(crate) mod gaps;
pub(crate) mod grid;
mod image;
pub(crate) mod math;
pub(crate) mod metadata;
pub(crate) mod parallel;
mod samples;
pub(crate) mod simd;
pub(crate) mod smoothing;
pub(crate) mod srgb;
pub(crate) mod statistics;
pub(crate) mod units;
pub(crate) mod vector;

pub(crate) use grid::{Grid, Planes};
pub(crate) use image::Header;
pub use image::Image;
pub(crate) use samples::{SampleType, Samples};
