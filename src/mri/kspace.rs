//! Fourier samples brought to one form: unit scale, DC in the corner, and a list of what was measured.

use std::f64::consts::TAU;

use crate::array::frame::Frame;
use crate::array::units::Units;
use crate::array::{Grid, Header, Image, axes};
use crate::error::{Result, refuse};
use crate::findings::Dc;
use crate::warning::{self, Warning};

/// The mean cosine by which magnitudes lean to the corner or the centre is under this for a flat spectrum.
const CLEAR_LEANING: f64 = 0.03;
/// Images peak at a few times their root mean square, and should peak near 1.
const PEAK_TO_RMS: f64 = 4.0;

/// Where each coil of each frame lies in the samples.
pub(super) struct Layout {
    pub(super) grid: Grid,
    /// The spatial sides, as the file has them.
    sides: Vec<usize>,
    /// By frame, then coil.
    planes: Vec<Vec<Frame>>,
    header: Header,
    pub(super) letters: String,
}

/// Each plane of an image, by frame and then coil.
fn planes(header: &Header, letters: &str) -> Result<Vec<Vec<Frame>>> {
    let side = |letter: char| letters.find(letter).map_or(1, |axis| header.shape[axis]);
    // Under another name, three coils are not taken for colour.
    let plain = Header::new(header.shape.clone(), header.stored);
    let all = Frame::all(&plain, &letters.replace('C', "T"), "ZYX")?;
    let coils_first = letters.find('C') < letters.find('T');
    let frames = side('T');
    let coils = side('C');
    let plane =
        |frame: usize, coil: usize| all[if coils_first { coil * frames + frame } else { frame * coils + coil }].clone();
    Ok((0..frames).map(|frame| (0..coils).map(|coil| plane(frame, coil)).collect()).collect())
}

fn squeezed(shape: &[usize]) -> Vec<usize> {
    shape.iter().copied().filter(|&side| side > 1).collect()
}

/// One plane as pairs of real and imaginary part.
fn pairs(image: &Image, plane: &Frame) -> Vec<f64> {
    plane.indices().flat_map(|index| image.parts(index)).collect()
}

pub(super) fn is_real(samples: &Image) -> bool {
    !samples.header.complex || samples.samples.iter().skip(1).step_by(2).all(|imaginary| imaginary == 0.0)
}

impl Layout {
    pub(super) fn new(header: &Header, letters: &str) -> Result<Self> {
        let planes = planes(header, letters)?;
        let sides = header
            .shape
            .iter()
            .zip(letters.chars())
            .filter(|(_, letter)| "ZYX".contains(*letter))
            .map(|(&side, _)| side)
            .collect();
        Ok(Self { grid: planes[0][0].grid, sides, planes, header: header.clone(), letters: letters.into() })
    }

    /// For each frame, which samples were measured. A side of 1 stands for all along its axis.
    pub(super) fn mask(&self, mask: &Image) -> Result<Vec<Vec<bool>>> {
        let values: Vec<bool> = mask.real_values().map(|value| value != 0.0 && !value.is_nan()).collect();
        let shape = mask.shape();
        if squeezed(shape) == squeezed(&self.sides) {
            return Ok(vec![values; self.planes.len()]);
        }
        if squeezed(shape) == squeezed(&self.header.shape) {
            return Ok(self
                .planes
                .iter()
                .map(|coils| coils[0].indices().map(|index| values[index]).collect())
                .collect());
        }
        if shape.len() == self.sides.len() && shape.iter().zip(&self.sides).all(|(own, side)| *own == 1 || own == side)
        {
            let own = Grid::new(shape);
            let value = |index: usize| {
                values[own.index(std::array::from_fn(|axis| self.grid.position(index)[axis] % own.0[axis]))]
            };
            return Ok(vec![(0..self.grid.len()).map(value).collect(); self.planes.len()]);
        }
        refuse!(Data, "the mask has the shape {shape:?}, but the samples have {:?}", self.sides)
    }

    /// The sensitivity of each coil, as pairs.
    pub(super) fn maps(&self, maps: &Image) -> Result<Vec<Vec<f64>>> {
        let one_frame = |(_, letter): &(&usize, char)| *letter != 'T';
        let (shape, letters): (Vec<usize>, String) =
            self.header.shape.iter().zip(self.letters.chars()).filter(one_frame).unzip();
        let planes = match &maps.header.axes {
            Some(own) if own.contains('C') => planes(&maps.header, &axes::checked(own, maps.shape())?)?,
            _ if squeezed(maps.shape()) == squeezed(&shape) => {
                planes(&Header::new(shape.clone(), maps.header.stored), &letters)?
            }
            _ => Vec::new(),
        };
        match &planes[..] {
            [coils] if coils.len() == self.planes[0].len() && squeezed(&coils[0].grid.0) == squeezed(&self.grid.0) => {
                if maps.samples.iter().all(|value| value == 0.0 || !value.is_finite()) {
                    refuse!(Data, "the coil maps are all zeros");
                }
                Ok(coils.iter().map(|coil| pairs(maps, coil)).collect())
            }
            _ => refuse!(
                Data,
                "the coil maps have the shape {:?}, but one set for these samples has {shape:?}",
                maps.shape()
            ),
        }
    }
}

/// One frame.
pub(super) struct KSpace {
    pub(super) grid: Grid,
    /// Each coil's spectrum as pairs, 0 where it is not measured.
    pub(super) coils: Vec<Vec<f32>>,
    /// The places of the measured samples, in order.
    pub(super) measured: Vec<usize>,
    pub(super) units: Units,
    pub(super) dc: Dc,
}

impl KSpace {
    pub(super) fn new(
        samples: &Image,
        layout: &Layout,
        frame: usize,
        masks: Option<&[Vec<bool>]>,
        dc: Dc,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let grid = layout.grid;
        let coils: Vec<Vec<f64>> = layout.planes[frame].iter().map(|plane| pairs(samples, plane)).collect();
        let largest = coils
            .iter()
            .flatten()
            .filter(|value| value.is_finite())
            .fold(0.0, |largest, value| value.abs().max(largest));
        let magnitude = |place: usize| {
            let size = coils
                .iter()
                .flat_map(|coil| &coil[2 * place..][..2])
                .map(|value| (value / largest).powi(2))
                .sum::<f64>()
                .sqrt();
            Some(size).filter(|size| size.is_finite() && masks.map_or(*size > 0.0, |masks| masks[frame][place]))
        };
        let magnitudes: Vec<Option<f64>> = (0..grid.len()).map(magnitude).collect();
        let energy: f64 = magnitudes.iter().flatten().map(|size| size * size).sum();
        if energy == 0.0 {
            refuse!(Data, "there are no samples: all are zero, NaN or outside the mask");
        }
        let dc = if dc == Dc::Auto { find_dc(&magnitudes, grid, warnings) } else { dc };
        let scale = PEAK_TO_RMS * largest * (energy / grid.len() as f64).sqrt();
        let units = Units::with_scale(scale, samples.samples.is_double());
        let mut kspace =
            Self { grid, coils: vec![vec![0.0; 2 * grid.len()]; coils.len()], measured: Vec::new(), units, dc };
        for place in (0..grid.len()).filter(|&place| magnitudes[place].is_some()) {
            let target = kspace.unshifted(place);
            kspace.measured.push(target);
            for (own, coil) in kspace.coils.iter_mut().zip(&coils) {
                for part in 0..2 {
                    own[2 * target + part] = (coil[2 * place + part] / scale) as f32;
                }
            }
        }
        kspace.measured.sort_unstable();
        if kspace.measured[0] != 0 {
            let message = "the zero frequency is not measured, so the image's mean is unknown and was taken as 0";
            warning::merge(warnings, [Warning::new("dc_unmeasured", message)]);
        }
        Ok(kspace)
    }

    /// Where a sample or pixel of the file lies once the centre has been moved to the corner.
    pub(super) fn unshifted(&self, place: usize) -> usize {
        if self.dc == Dc::Corner {
            return place;
        }
        let position = self.grid.position(place);
        let sides = self.grid.0;
        self.grid.index([0, 1, 2].map(|axis| (position[axis] + sides[axis].div_ceil(2)) % sides[axis]))
    }

    /// Planes of an image, as the file has them.
    pub(super) fn shifted(&self, planes: &[f32]) -> Vec<f32> {
        let len = self.grid.len();
        planes.chunks(len).flat_map(|plane| (0..len).map(|place| plane[self.unshifted(place)])).collect()
    }

    /// The signed frequency of a place, in cycles along each axis.
    pub(super) fn cycles(&self, place: usize) -> [isize; 3] {
        let position = self.grid.position(place);
        let sides = self.grid.0;
        [0, 1, 2].map(|axis| {
            position[axis] as isize - if 2 * position[axis] >= sides[axis].max(2) { sides[axis] as isize } else { 0 }
        })
    }
}

/// Both the magnitudes and the measured samples gather at the zero frequency.
fn find_dc(magnitudes: &[Option<f64>], grid: Grid, warnings: &mut Vec<Warning>) -> Dc {
    let mut profiles = grid.0.map(|side| vec![0.0; side]);
    for (row, magnitudes) in magnitudes.chunks(grid.width()).enumerate() {
        let [z, y] = grid.row_position(row);
        profiles[2].iter_mut().zip(magnitudes).for_each(|(sum, size)| *sum += size.unwrap_or(0.0));
        let total: f64 = magnitudes.iter().flatten().sum();
        profiles[0][z] += total;
        profiles[1][y] += total;
    }
    let leaning = |axis: usize| {
        let profile = &profiles[axis];
        let cosine = |place: usize| (TAU * place as f64 / profile.len() as f64).cos();
        profile.iter().enumerate().map(|(place, sum)| sum * cosine(place)).sum::<f64>() / profile.iter().sum::<f64>()
    };
    let leanings: Vec<f64> = grid.axes().map(leaning).collect();
    let [to_corner, to_centre] = [1.0, -1.0].map(|sign| leanings.iter().any(|leaning| sign * leaning > CLEAR_LEANING));
    let dc = if to_corner && leanings.iter().sum::<f64>() > 0.0 { Dc::Corner } else { Dc::Center };
    if to_corner == to_centre && !leanings.is_empty() {
        let place = if dc == Dc::Corner { "corner" } else { "centre" };
        let message =
            format!("the samples do not show where the zero frequency is, and the {place} was taken; give --dc");
        warning::merge(warnings, [Warning::new("dc_unsure", message)]);
    }
    dc
}
