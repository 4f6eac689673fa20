//! A microscope's PSF, from what the caller states and what the file says.

use super::PreparedPsf;
use super::diffraction::{Lens, Pinhole};
use crate::array::metadata::{Fluorescence, Microscope, Mode};
use crate::array::{Grid, Header};
use crate::error::{Result, refuse};
use crate::findings::{PsfReport, per_axis};
use crate::warning::Warning;

/// Air, water and oil, each with the highest NA that lenses for it have.
const IMMERSIONS: [(f64, f64); 3] = [(0.99, 1.0), (1.27, 1.333), (f64::INFINITY, 1.515)];
/// Common dyes are excited at about this share of the wavelength that they emit.
const EXCITATION_SHARE: f64 = 0.94;
/// What confocal microscopes open to unless they are told otherwise, in Airy units.
const USUAL_PINHOLE: f64 = 1.0;
/// Light in nanometres, and voxels in micrometres. Beyond these, another unit was meant.
const WAVELENGTHS: std::ops::RangeInclusive<f64> = 100.0..=5000.0;
const VOXELS: std::ops::RangeInclusive<f64> = 0.001..=25.0;

/// The optics of a fluorescence microscope. What is left out comes from the image's file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Optics {
    /// The objective's numerical aperture.
    pub na: Option<f64>,
    /// The emission wavelength in nanometres: one, or one for each channel.
    pub wavelength: Vec<f64>,
    /// The refractive index before the lens. If the file has none, it is that of air, water or oil, as suits the NA.
    pub immersion: Option<f64>,
    /// The refractive index of the sample; `None` is that of the immersion, which leaves no spherical aberration.
    pub sample_index: Option<f64>,
    /// In micrometres, along Z, Y and X, or along Y and X.
    pub voxel: Vec<f64>,
    /// The diameter of a confocal pinhole, in Airy units.
    pub pinhole: Option<f64>,
}

impl Optics {
    pub(super) fn check(&self) -> Result<()> {
        let limits = [
            ("`na`", self.na.as_slice(), 0.01..=2.0, ""),
            ("`wavelength`", &self.wavelength, WAVELENGTHS, " nanometres"),
            ("`immersion`", self.immersion.as_slice(), 1.0..=2.5, ""),
            ("`sample_index`", self.sample_index.as_slice(), 1.0..=2.5, ""),
            ("`voxel`", &self.voxel, VOXELS, " micrometres"),
            ("`pinhole`", self.pinhole.as_slice(), 0.01..=20.0, " Airy units"),
        ];
        for (name, values, range, unit) in limits {
            if let Some(value) = values.iter().find(|value| !range.contains(value)) {
                refuse!(Options, "{name} must be from {} to {}{unit}, not {value}", range.start(), range.end());
            }
        }
        if !matches!(self.voxel.len(), 0 | 2 | 3) {
            refuse!(Options, "`voxel` takes the sizes along Z, Y and X, or along Y and X");
        }
        Ok(())
    }

    /// Whether the route applies: something is stated, or the file says all of a microscope that is modelled here.
    pub(super) fn apply_to(&self, header: &Header, grid: Grid) -> bool {
        let is_modelled = |microscope: &Microscope| microscope.channels.iter().all(|own| own.mode != Mode::Other);
        *self != Self::default()
            || (header.metadata.microscope.as_deref().is_some_and(is_modelled) && self.missing(header, grid).is_empty())
    }

    fn na(&self, header: &Header) -> Option<f64> {
        self.na.or(header.metadata.microscope.as_ref().and_then(|microscope| microscope.na))
    }

    fn channel(&self, header: &Header, channel: usize) -> Fluorescence {
        let recorded = header.metadata.microscope.as_ref().and_then(|microscope| microscope.channels.get(channel));
        let recorded = recorded.copied().unwrap_or_default();
        match self.wavelength.get(channel).or(self.wavelength.first()) {
            Some(&emission) => Fluorescence { emission: Some(emission), excitation: None, ..recorded },
            None => Fluorescence { emission: recorded.emission.filter(|own| WAVELENGTHS.contains(own)), ..recorded },
        }
    }

    /// Along Z, Y and X. A picture needs none along Z.
    fn voxel(&self, header: &Header, grid: Grid) -> Option<[f64; 3]> {
        let recorded = header.metadata.voxel.as_ref().map_or([None; 3], |voxel| voxel.microns());
        let size = |axis: usize| {
            let stated = (axis + self.voxel.len()).checked_sub(3).map(|place| self.voxel[place]);
            stated.or(recorded[axis].filter(|size| VOXELS.contains(size)))
        };
        Some([size(0).or((grid.0[0] == 1).then_some(1.0))?, size(1)?, size(2)?])
    }

    fn missing(&self, header: &Header, grid: Grid) -> Vec<&'static str> {
        let has_wavelengths = (0..header.channels()).all(|channel| self.channel(header, channel).emission.is_some());
        let voxel = if grid.0[0] > 1 { "`voxel` (Z,Y,X in µm)" } else { "`voxel` (Y,X in µm)" };
        let needs = [
            ("`na`", self.na(header).is_some()),
            ("`wavelength` (of the emission, in nm)", has_wavelengths),
            (voxel, self.voxel(header, grid).is_some()),
        ];
        needs.into_iter().filter(|(_, is_known)| !is_known).map(|(name, _)| name).collect()
    }

    /// One for each channel, for frames on `grid`.
    pub(super) fn prepare(&self, header: &Header, grid: Grid, dimensions: usize) -> Result<Vec<PreparedPsf>> {
        let channels = header.channels();
        if dimensions < 2 {
            refuse!(Data, "a microscope's PSF is for a picture or a stack, and this is a signal");
        }
        if self.wavelength.len() > 1 && self.wavelength.len() != channels {
            refuse!(Data, "`wavelength` has {} values, but the image has {channels} channels", self.wavelength.len());
        }
        let missing = self.missing(header, grid);
        let (Some(na), Some(voxel), []) = (self.na(header), self.voxel(header, grid), &missing[..]) else {
            refuse!(Data, "the file does not say enough of its optics; give {}", missing.join(", "));
        };
        let recorded = header.metadata.microscope.as_ref().and_then(|microscope| microscope.immersion);
        let usual = IMMERSIONS.iter().find(|(most, _)| na <= *most).map_or(1.0, |(_, index)| *index);
        let immersion = self.immersion.or(recorded).unwrap_or(usual);
        if na >= immersion {
            refuse!(
                Data,
                "an NA of {na} is impossible in a refractive index of {immersion}; give `na` and `immersion`"
            );
        }
        let sample_index = self.sample_index.unwrap_or(immersion);
        // The stack is taken to start at the coverslip, and its middle to stand for all of it.
        let depth = (grid.0[0] - 1) as f64 / 2.0 * voxel[0] * sample_index / immersion;

        let of_channel = |channel: usize| {
            let Fluorescence { emission, excitation, mode } = self.channel(header, channel);
            let wavelength = emission.expect("nothing is missing");
            let pinhole = self.pinhole.or((mode == Mode::Confocal).then_some(USUAL_PINHOLE));
            let excitation =
                excitation.filter(|own| WAVELENGTHS.contains(own)).unwrap_or(EXCITATION_SHARE * wavelength);
            let lens = Lens { na, wavelength: wavelength / 1e3, immersion, sample_index, depth };
            let kernel =
                lens.kernel(pinhole.map(|diameter| Pinhole { diameter, excitation: excitation / 1e3 }), voxel, grid);
            let voxel = per_axis(voxel, dimensions);
            let mut psf = PreparedPsf::inexact(
                kernel,
                PsfReport::Optics { na, wavelength, immersion, sample_index, voxel, pinhole },
            );
            if mode == Mode::Other {
                let message = "the file says that this is neither widefield nor confocal fluorescence, so the PSF of those \
                               optics may not be its own; beads give it, with --psf stars";
                psf.warnings.push(Warning::new("psf_optics", message));
            }
            psf
        };
        Ok((0..if self.wavelength.len() == 1 && header.metadata.microscope.is_none() { 1 } else { channels })
            .map(of_channel)
            .collect())
    }
}
