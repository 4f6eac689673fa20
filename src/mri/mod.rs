//! An image from Fourier samples, on a grid or anywhere, of one coil or many.

mod centre;
mod coarse;
mod echo;
mod espirit;
mod floor;
mod frame;
mod geometry;
mod kspace;
mod layout;
mod maps;
mod misfit;
mod mixer;
mod signs;
mod single;
mod spikes;
mod trajectory;

use std::sync::{Arc, Mutex, PoisonError};

use crate::array::frame::Picture;
use crate::array::metadata::Acquisition;
use crate::array::{Header, Image};
use crate::control::Progress;
use crate::engine;
use crate::error::{Result, refuse};
use crate::findings::Dc;
use crate::memory;
use crate::noise::NoiseModel;
use crate::operator::canvas::Boundary;
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::warning::Warning;
use frame::Reconstruction;
use geometry::Geometry;
use kspace::KSpace;
use layout::{Layout, SPATIAL};
use maps::GivenMaps;

/// The working memory for each sample of a frame, and for each pixel of each coil's image.
const BYTES_PER_SAMPLE: u64 = 48;

/// How Fourier samples were taken.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sampling {
    /// Non-zero where a sample was measured; an axis that it lacks, or has a side of 1 on, is measured alike all along.
    /// Without it, exact zeros are unmeasured.
    pub mask: Option<Image>,
    /// Where the zero frequency lies.
    pub dc: Dc,
    /// The image is real but for a smooth phase, so each sample also measures its mirror image.
    pub real: bool,
    /// The coils' sensitivities, shaped as the coils' images are, and used as given. Without them they are estimated.
    pub coil_maps: Option<Image>,
    /// Where samples that are not on a grid lie. Its last axis holds k in cycles per field of view, in the order of
    /// the image's axes; the samples have its other axes, after those of frames and coils.
    pub trajectory: Option<Image>,
    /// The sides of the image of a trajectory, or one for all. Without them it is as large as the trajectory covers.
    pub size: Vec<usize>,
}

impl Sampling {
    pub(crate) fn check(&self, options: &Options) -> Result<()> {
        if !matches!(options.boundary, Boundary::Auto | Boundary::Periodic) {
            refuse!(Options, "an image of Fourier samples repeats, so `boundary` can only be periodic");
        }
        if options.noise == NoiseModel::Poisson {
            refuse!(Options, "Fourier samples are not counts, so they cannot have `NoiseModel::Poisson`");
        }
        if options.nonneg && !self.real {
            refuse!(Options, "`nonneg` needs `real`: a complex image has no sign");
        }
        if self.trajectory.is_some() && self.dc == Dc::Corner {
            refuse!(Options, "a `trajectory` says where the zero frequency is, so `dc` cannot be the corner");
        }
        if self.size.len() > SPATIAL.len() || self.size.contains(&0) {
            refuse!(Options, "`size` needs one to three sides of 1 or more, not {:?}", self.size);
        }
        Ok(())
    }

    /// That of the result of samples with this header.
    #[cfg(feature = "cli")]
    pub(crate) fn image_header(&self, samples: &Header) -> Result<Header> {
        Ok(Geometry::new(samples, self, &mut Vec::new())?.image_header(samples, self.real))
    }
}

pub(crate) struct KSpacePlan<'a> {
    header: Header,
    /// `None` once the only frame has been read from them.
    samples: Mutex<Option<Arc<Image>>>,
    sampling: &'a Sampling,
    geometry: Geometry,
    /// Its values, and where each sample's lies in them.
    mask: Option<(Vec<bool>, Layout)>,
    given_maps: Option<GivenMaps<'a>>,
    pieces: Pieces,
    warnings: Vec<Warning>,
}

impl<'a> KSpacePlan<'a> {
    pub(crate) fn new(samples: Image, sampling: &'a Sampling, options: &Options) -> Result<Self> {
        let mut warnings = Vec::new();
        let geometry = Geometry::new(&samples.header, sampling, &mut warnings)?;
        let pixels = memory::sample_count(&geometry.coil_images.only("CZYX").shape())?;
        memory::check(BYTES_PER_SAMPLE * pixels.max(geometry.samples.count("CZYX")) as u64, "this reconstruction")?;
        options.check_grid(geometry.coil_images.grid())?;
        let mask = sampling.mask.as_ref().map(|mask| aligned_mask(mask, &samples, &geometry.samples)).transpose()?;
        let given_maps =
            sampling.coil_maps.as_ref().map(|maps| GivenMaps::new(maps, &geometry.coil_images)).transpose()?;
        if !samples.header.complex || samples.samples.iter().skip(1).step_by(2).all(|imaginary| imaginary == 0.0) {
            let message = "the samples have no imaginary part, so this may be a picture and not its Fourier transform";
            warnings.push(Warning::new("real_kspace", message));
        }
        let header = geometry.image_header(&samples.header, sampling.real);
        let pieces = Pieces::new(&header, header.axes.as_deref().unwrap_or_default(), SPATIAL)?;
        Ok(Self {
            header: samples.header.clone(),
            samples: Mutex::new(Some(samples.into())),
            sampling,
            geometry,
            mask,
            given_maps,
            pieces,
            warnings,
        })
    }

    /// How many axes a frame of the image has.
    fn dimensions(&self) -> usize {
        self.geometry.coil_images.only(SPATIAL).0.len()
    }

    fn read(&self, frame: usize) -> Result<KSpace> {
        let mut held = self.samples.lock().unwrap_or_else(PoisonError::into_inner);
        let is_only = self.pieces.count * self.pieces.frames.len() == 1;
        let samples = if is_only { held.take() } else { held.clone() };
        drop(held);
        let Some(samples) = samples else { unreachable!("each frame is read once") };
        KSpace::read(&samples, &self.geometry.samples, frame, self.mask_of(frame).as_deref())
    }

    fn mask_of(&self, frame: usize) -> Option<Vec<bool>> {
        self.mask.as_ref().map(|(values, layout)| layout.plane(frame, 0).map(|index| values[index]).collect())
    }

    fn acquisition(&self) -> Option<&Acquisition> {
        self.header.metadata.acquisition.as_deref()
    }

    /// The lines that the file has for calibrating the coils of a frame, if they are not the frame's own.
    fn calibration_scan(&self, frame: usize) -> Option<KSpace> {
        let scan = self.acquisition()?.calibration.as_ref().filter(|_| self.geometry.trajectory.is_none())?;
        let layout = self.geometry.samples.alignments(&Layout::of_file(&scan.header)).into_iter().next()?;
        KSpace::read(scan, &layout, frame, None).ok()
    }
}

/// Where the shapes leave a choice, as a list of lines does on a square, the samples that are zero decide.
fn aligned_mask(mask: &Image, samples: &Image, layout: &Layout) -> Result<(Vec<bool>, Layout)> {
    let values: Vec<bool> = mask.real_values().map(|value| value != 0.0 && !value.is_nan()).collect();
    let zeros_inside = |way: &Layout| {
        let pairs = way.plane(0, 0).zip(layout.plane(0, 0));
        pairs.filter(|&(own, sample)| values[own] && samples.parts(sample) == [0.0; 2]).count()
    };
    let ways = layout.alignments(&Layout::new(&mask.header, "")).into_iter();
    let Some(way) = ways.min_by_key(zeros_inside) else {
        refuse!(
            Data,
            "the mask has the shape {:?}, but the samples have {:?}",
            mask.shape(),
            layout.only(SPATIAL).shape()
        );
    };
    Ok((values, way))
}

impl Plan for KSpacePlan<'_> {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.geometry.samples.letters()
    }

    fn piece_bytes(&self) -> u64 {
        engine::general_bytes(self.pieces.piece_len(), self.header.numbers() / self.pieces.count)
    }

    fn restore_frame(&self, number: usize, _: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        Reconstruction::new(self, number, options)?.run(progress)
    }
}
