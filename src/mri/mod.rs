//! An image from Cartesian Fourier samples.

mod kspace;
mod maps;
mod single;

use crate::array::frame::Picture;
use crate::array::metadata::Metadata;
use crate::array::{Header, Image, SampleType, axes};
use crate::control::Progress;
use crate::engine::{self, Problem};
use crate::error::{Result, refuse};
use crate::findings::{Dc, SamplingReport, View};
use crate::memory;
use crate::noise::NoiseModel;
use crate::operator::ForwardModel;
use crate::operator::canvas::Boundary;
use crate::operator::coils::Coils;
use crate::operator::penalty::Slices;
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::prior::Prior;
use crate::transform::Edge;
use crate::warning::{self, Warning};
use kspace::{KSpace, Layout};

/// The working memory for each sample of a frame.
const BYTES_PER_SAMPLE: u64 = 48;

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
    /// The coils' sensitivities, shaped as the samples are, and used as given. Without them they are estimated.
    pub coil_maps: Option<Image>,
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
        Ok(())
    }
}

pub(crate) struct KSpacePlan<'a> {
    samples: Image,
    sampling: &'a Sampling,
    layout: Layout,
    /// For each frame, which samples were measured.
    masks: Option<Vec<Vec<bool>>>,
    given_maps: Option<Vec<Vec<f64>>>,
    pieces: Pieces,
    warnings: Vec<Warning>,
}

impl<'a> KSpacePlan<'a> {
    pub(crate) fn new(samples: Image, sampling: &'a Sampling, options: &Options) -> Result<Self> {
        memory::check(BYTES_PER_SAMPLE * memory::sample_count(samples.shape())? as u64, "this reconstruction")?;
        let letters = axes::of_image(&samples.header)?;
        let layout = Layout::new(&samples.header, &letters)?;
        options.check_grid(layout.grid)?;
        let masks = sampling.mask.as_ref().map(|mask| layout.mask(mask)).transpose()?;
        let given_maps = sampling.coil_maps.as_ref().map(|maps| layout.maps(maps)).transpose()?;
        let mut warnings = Vec::new();
        if kspace::is_real(&samples) {
            let message = "the samples have no imaginary part, so this may be a picture and not its Fourier transform";
            warnings.push(Warning::new("real_kspace", message));
        }

        let (shape, image_letters): (Vec<usize>, String) =
            samples.shape().iter().zip(letters.chars()).filter(|(_, letter)| *letter != 'C').unzip();
        let stored = if samples.samples.is_double() { SampleType::F64 } else { SampleType::F32 };
        let metadata = Metadata { extra_channels: 0, ..samples.header.metadata.clone() };
        let header = Header { complex: !sampling.real, metadata, ..Header::new(shape, stored) };
        let pieces = Pieces::new(&header, &image_letters, "ZYX")?;
        Ok(Self { samples, sampling, layout, masks, given_maps, pieces, warnings })
    }

    fn coils_problem(&self, kspace: &KSpace) -> Result<Problem<'static>> {
        let (maps, divisor) = match &self.given_maps {
            Some(maps) => maps::given(maps, kspace),
            None => (maps::from_centre(kspace)?, 1.0),
        };
        let mut data = Vec::with_capacity(2 * kspace.coils.len() * kspace.measured.len());
        for coil in &kspace.coils {
            data.extend(kspace.measured.iter().flat_map(|&place| [coil[2 * place], coil[2 * place + 1]]));
        }
        let coils = Coils::new(kspace.grid, maps, kspace.measured.clone(), self.sampling.real);
        let problem = Problem::new(ForwardModel::new(coils, Edge::Wrap), data, 0, kspace.units.clone());
        Ok(Problem { operator_unit: divisor, ..problem })
    }
}

impl Plan for KSpacePlan<'_> {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.layout.letters.clone()
    }

    fn piece_bytes(&self) -> u64 {
        engine::general_bytes(self.pieces.piece_len(), self.samples.samples.len() / self.pieces.count)
    }

    fn restore_frame(&self, number: usize, _: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        let Sampling { dc, real, .. } = *self.sampling;
        let mut warnings = self.warnings.clone();
        let kspace = KSpace::new(&self.samples, &self.layout, number, self.masks.as_deref(), dc, &mut warnings)?;
        let is_single = kspace.coils.len() == 1 && self.given_maps.is_none();
        let mut problem =
            if is_single { single::problem(&kspace, real, options) } else { self.coils_problem(&kspace)? };
        problem.operator = problem.operator.with_slices(Slices { axis: self.pieces.z_axis(), weight: 1.0 });
        let mut restoration = engine::restore(&problem, options, progress)?;
        let units = problem.image_units();
        restoration.show(|image| View::new(&kspace.shifted(image), kspace.grid, units.scale));

        let mut estimate = restoration.estimate;
        let sampled = kspace.measured.len() as f64 / kspace.grid.len() as f64;
        estimate.sampling = Some(SamplingReport { dc: kspace.dc, sampled, coils: kspace.coils.len(), real });
        if is_single && options.prior == Prior::L2 && sampled < 1.0 {
            estimate.advice = Some("--l2 adds little to zero filling; try --l1");
        }
        warning::merge(&mut estimate.warnings, warnings);
        Ok(Part::frame(units.restore(kspace.shifted(&restoration.image), f64::NEG_INFINITY), estimate))
    }
}
