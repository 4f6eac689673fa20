//! The shapes of a reconstruction: of the samples, of what the coils see, and of the result.

use super::Sampling;
use super::layout::{Axis, Layout, SPATIAL};
use super::trajectory::Trajectory;
use crate::array::metadata::Metadata;
use crate::array::{Grid, Header, SampleType, axes};
use crate::error::{Result, refuse};
use crate::warning::Warning;

pub(super) struct Geometry {
    pub(super) samples: Layout,
    /// The samples' frames and coils, with the image's axes for their own.
    pub(super) coil_images: Layout,
    pub(super) trajectory: Option<Trajectory>,
    /// The part of the image that is kept: a readout is oversampled only so that nothing folds into it.
    pub(super) field: Grid,
}

impl Geometry {
    pub(super) fn new(header: &Header, sampling: &Sampling, warnings: &mut Vec<Warning>) -> Result<Self> {
        let acquisition = header.metadata.acquisition.as_deref();
        let recorded = acquisition.and_then(|acquisition| acquisition.trajectory.as_ref());
        let recorded_sides = acquisition.map_or(&[][..], |acquisition| &acquisition.image_sides);
        let Some(path) = sampling.trajectory.as_ref().or(recorded) else {
            if !sampling.size.is_empty() {
                refuse!(
                    Data,
                    "`size` is for samples with a `trajectory`; those on a grid give an image of their shape"
                );
            }
            let samples = layout(header, &axes::of_image(header)?)?;
            let mut field = samples.grid();
            for (side, &kept) in field.0.iter_mut().rev().zip(recorded_sides.iter().rev()) {
                *side = kept.clamp(1, *side);
            }
            return Ok(Self { coil_images: samples.clone(), samples, trajectory: None, field });
        };
        let letters = header.axes.clone().unwrap_or_else(|| letters_along(path.shape().len(), header.shape.len()));
        let samples = layout(header, &letters)?;
        let size = if sampling.size.is_empty() { recorded_sides } else { &sampling.size };
        let trajectory = Trajectory::new(path, &samples, size, warnings)?;
        let image_axes = trajectory.image_axes();
        let first = samples.0.iter().position(Axis::is_spatial).unwrap_or(samples.0.len());
        let mut coil_images = Layout(samples.0.iter().copied().filter(|axis| !axis.is_spatial()).collect());
        coil_images.0.splice(first..first, image_axes);
        Ok(Self { field: coil_images.grid(), samples, coil_images, trajectory: Some(trajectory) })
    }

    /// That of the result, with its axes named.
    pub(super) fn image_header(&self, samples: &Header, real: bool) -> Header {
        let mut image = self.coil_images.only("TZYX");
        let spatial = image.0.iter_mut().rev().filter(|axis| axis.is_spatial());
        spatial.zip(self.field.0.iter().rev()).for_each(|(axis, &side)| axis.side = side);
        let dimensions: Option<Vec<usize>> = image.0.iter().map(|axis| axis.dimension).collect();
        let metadata = Metadata {
            extra_channels: 0,
            acquisition: None,
            labels: Vec::new(),
            tiff: None,
            bart_dimensions: dimensions.unwrap_or_default(),
            ..samples.metadata.clone()
        };
        let stored = if samples.stored.is_wide() { SampleType::F64 } else { SampleType::F32 };
        Header { complex: !real, axes: Some(image.letters()), metadata, ..Header::new(image.shape(), stored) }
    }
}

fn layout(header: &Header, letters: &str) -> Result<Layout> {
    if letters.contains('A') {
        refuse!(Data, "the axes {letters} include an angle (A), which only a sinogram has");
    }
    Ok(Layout::new(header, letters))
}

/// Samples have the axes of their trajectory but its last, after those of frames and coils.
fn letters_along(trajectory_rank: usize, rank: usize) -> String {
    let spatial = trajectory_rank.saturating_sub(1).min(rank).min(SPATIAL.len());
    let coil = usize::from(rank >= trajectory_rank && rank > spatial);
    "T".repeat(rank - spatial - coil) + &"C".repeat(coil) + &SPATIAL[SPATIAL.len() - spatial..]
}
