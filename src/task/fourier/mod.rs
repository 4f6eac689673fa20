//! An image from Cartesian Fourier samples.

mod kspace;
mod maps;
mod single;

use serde::Serialize;

use super::general::Inversion;
use super::{Boundary, Estimate, Options, Restored};
use crate::array::frame::Frame;
use crate::array::{Header, Image, SampleType, Samples, axes};
use crate::error::{Result, refuse};
use crate::memory;
use crate::operator::coils::Coils;
use crate::operator::general::General;
use crate::transform::{Basis, Edge};
use crate::warning::{self, Warning};
use kspace::{KSpace, Layout};

/// Where the zero frequency lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dc {
    /// Wherever the data gather.
    #[default]
    Auto,
    /// At sample ⌊n/2⌋ of each axis, where the image's centre then is too.
    Center,
    /// At sample 0, as NumPy has it. The image is not shifted either.
    Corner,
}

/// How Fourier samples were taken.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sampling {
    /// Non-zero where a sample was measured. Without it, exact zeros are unmeasured.
    pub mask: Option<Image>,
    /// Where the zero frequency lies.
    pub dc: Dc,
    /// The image is real, so each sample also measures its mirror image.
    pub real: bool,
    /// The coils' sensitivities, shaped as the samples are. Without them they are estimated from the centre.
    pub coil_maps: Option<Image>,
}

/// What the report says of Fourier samples.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct SamplingReport {
    /// Where the zero frequency was found, or said to be.
    dc: Dc,
    /// The share of the samples that was measured.
    sampled: f64,
    coils: usize,
    /// Whether the image was held to be real.
    real: bool,
}

pub(super) fn restore(samples: Image, sampling: &Sampling, options: &Options) -> Result<Restored> {
    check(sampling, options)?;
    memory::check(48 * memory::sample_count(samples.shape())? as u64, "this reconstruction")?;
    let letters = axes::of_image(&samples.header)?;
    let layout = Layout::new(&samples.header, &letters)?;
    let mask = sampling.mask.as_ref().map(|mask| layout.mask(mask)).transpose()?;
    let given_maps = sampling.coil_maps.as_ref().map(|maps| layout.maps(maps)).transpose()?;
    let mut warnings = Vec::new();
    if kspace::is_real(&samples) {
        let message = "the samples have no imaginary part, so this may be a picture and not its Fourier transform";
        warnings.push(Warning::new("real_kspace", message));
    }

    let kept = |axis: &usize| letters.as_bytes()[*axis] != b'C';
    let shape: Vec<usize> = (0..letters.len()).filter(kept).map(|axis| samples.shape()[axis]).collect();
    let stored = if samples.samples.is_double() { SampleType::F64 } else { SampleType::F32 };
    let metadata = crate::array::metadata::Metadata { extra_channels: 0, ..samples.header.metadata.clone() };
    let header = Header {
        axes: Some(letters.replace('C', "")),
        complex: !sampling.real,
        metadata,
        ..Header::new(shape, stored)
    };
    let mut image = Samples::zeros(stored, header.numbers());
    let frames = Frame::all(&header, &letters.replace('C', ""), "ZYX")?;
    let mut estimates = Vec::new();
    for (number, frame) in frames.iter().enumerate() {
        let options = Options {
            progress: options.progress.part(1.0 / frames.len() as f64),
            diagnose: options.diagnose && number == frames.len() / 2,
            ..options.clone()
        };
        let started = std::time::Instant::now();
        let kspace = KSpace::new(&samples, &layout, number, mask.as_deref(), sampling.dc, &mut warnings)?;
        let (planes, mut estimate) = match kspace.coils.len() > 1 || given_maps.is_some() {
            true => combine_coils(&kspace, given_maps.as_deref(), sampling.real, &options)?,
            false => single::restore(&kspace, sampling.real, &options),
        };
        let (grid, parts) = (frame.grid, 1 + usize::from(header.complex));
        for (place, index) in frame.indices().enumerate() {
            let source = kspace.unshifted(place);
            (0..parts).for_each(|part| {
                image.set(parts * index + part, f64::from(planes[part * grid.len() + source]) * kspace.scale)
            });
        }
        let sampled = kspace.measured.len() as f64 / grid.len() as f64;
        estimate.sampling =
            Some(SamplingReport { dc: kspace.dc, sampled, coils: kspace.coils.len(), real: sampling.real });
        estimate.timing.total = started.elapsed();
        estimates.push(estimate);
    }
    let mut estimate = Estimate::of_frames(estimates);
    warning::merge(&mut estimate.warnings, warnings);
    Ok(Restored { image: Image { header, samples: image }, estimate, uncertainty: None, input_axes: letters })
}

pub(crate) fn check(sampling: &Sampling, options: &Options) -> Result<()> {
    options.check_indirect()?;
    if !matches!(options.boundary, Boundary::Auto | Boundary::Periodic) {
        refuse!(Options, "an image of Fourier samples repeats, so --boundary can only be periodic");
    }
    if options.nonneg && !sampling.real {
        refuse!(Options, "--nonneg needs --real: a complex image has no sign");
    }
    Ok(())
}

fn combine_coils(
    kspace: &KSpace,
    given_maps: Option<&[Vec<f64>]>,
    real: bool,
    options: &Options,
) -> Result<(Vec<f32>, Estimate)> {
    let maps = match given_maps {
        Some(maps) => maps::given(maps, kspace),
        None => maps::from_centre(kspace)?,
    };
    let coils = Coils::new(kspace.grid, maps, kspace.measured.clone(), real);
    let data: Vec<f32> = kspace
        .coils
        .iter()
        .flat_map(|coil| kspace.measured.iter().flat_map(|&place| [coil[2 * place], coil[2 * place + 1]]))
        .collect();
    let operator = match real {
        true => General::new(&coils, Basis::new(kspace.grid, Edge::Wrap), None),
        false => General::new(&coils, Basis::complex(kspace.grid), Some(coils.gains())),
    };
    let (image, estimate, _) = Inversion::new(&operator, kspace.scale, options)
        .shown_by(&|image, scale| kspace.view(image, scale))
        .restore(&data);
    Ok((image, estimate))
}
