//! PSFs as people save them: one for each channel, on a background, off centre, with the origin in the corner, or with
//! other voxels than the image's.

use super::resample::{Sampling, resampled};
use super::samples::Samples;
use super::{OVERSAMPLING, PreparedPsf};
use crate::array::frame::Frame;
use crate::array::metadata::Channels;
use crate::array::{Grid, Header, Image, axes};
use crate::error::{Result, refuse};
use crate::findings::{PsfReport, per_axis};
use crate::options::Options;
use crate::warning::{self, Warning};

/// Channels that differ by more than this share of their light are not one grey PSF.
const COLOUR_TOLERANCE: f64 = 0.02;
/// Voxels that differ by less than this share are the same ones, rounded.
const SIZE_TOLERANCE: f64 = 0.02;

pub(super) fn check(image: &Image) -> Result<()> {
    if image.header.complex {
        refuse!(Data, "the PSF is complex; give its intensity");
    }
    if image.samples.iter().any(|value| !value.is_finite()) {
        refuse!(Data, "the PSF has samples that are NaN or infinite; set them to 0");
    }
    if image.samples.iter().all(|value| value == 0.0) {
        refuse!(Data, "the PSF is all zeros");
    }
    Ok(())
}

/// Its axes, with every one that is not colour taken for space. Unless the file names them, it has one PSF for each of
/// an image's `channels` if it has a first axis of that length to spare. For a stack, a short last side is not colour.
fn letters(image: &Image, dimensions: usize, channels: usize) -> String {
    let Header { shape, axes: named, metadata, .. } = &image.header;
    let named = named.clone().filter(|_| !metadata.may_be_colour);
    let is_guessed = named.as_ref().is_none_or(|named| !named.contains('C'));
    if is_guessed && channels > 1 && shape.len() == dimensions + 1 && shape[0] == channels {
        return format!("C{}", "X".repeat(dimensions));
    }
    let named = if dimensions == 3 { named } else { axes::of_image(&image.header).ok() };
    let named = named.unwrap_or_else(|| "X".repeat(shape.len()));
    named.chars().map(|letter| if letter == 'C' { 'C' } else { 'X' }).collect()
}

fn spatial_sides(image: &Image, letters: &str) -> Vec<usize> {
    image.shape().iter().zip(letters.chars()).filter(|(_, letter)| *letter != 'C').map(|(&side, _)| side).collect()
}

pub(super) fn is_flat(image: &Image) -> bool {
    spatial_sides(image, &letters(image, 3, 1)).iter().rev().skip(2).all(|&side| side == 1)
}

/// Whether it is three planes with no name that have the same light, as colours do and slices seldom.
pub(super) fn may_be_colour(image: &Image) -> bool {
    const LIGHT_TOLERANCE: f64 = 0.1;
    let len = image.samples.len() / 3;
    let light = |plane: usize| (plane * len..(plane + 1) * len).map(|index| image.samples.get(index)).sum::<f64>();
    image.header.metadata.may_be_colour
        && [0, 2].into_iter().all(|plane| (light(plane) / light(1) - 1.0).abs() < LIGHT_TOLERANCE)
}

/// One for all channels of the image that `header` describes, or one for each.
pub(super) fn prepare(
    image: &Image,
    header: &Header,
    dimensions: usize,
    options: &Options,
) -> Result<Vec<PreparedPsf>> {
    let mut warnings = Vec::new();
    let psfs = of_channels(image, dimensions, header.channels(), &mut warnings)?;
    let oversampling = oversampling(&image.header, header, psfs[0].grid, options, &mut warnings);
    let prepare = |psf: Samples| {
        let mut prepared = cleaned(psf, image.shape(), dimensions, oversampling, options.psf_recenter)?;
        warning::merge(&mut prepared.warnings, warnings.iter().cloned());
        Ok(prepared)
    };
    psfs.into_iter().map(prepare).collect()
}

fn of_channels(image: &Image, dimensions: usize, channels: usize, warnings: &mut Vec<Warning>) -> Result<Vec<Samples>> {
    let letters = letters(image, dimensions, channels);
    let mut sides = spatial_sides(image, &letters);
    while sides.len() > dimensions {
        let Some(single) = sides.iter().position(|&side| side == 1) else {
            refuse!(Data, "the PSF has the shape {:?}: more axes than the image's {dimensions}", image.shape());
        };
        sides.remove(single);
    }
    // Sides of 1 do not change the order of the samples, and a frame has room for three others.
    let (shape, letters): (Vec<usize>, String) =
        image.shape().iter().zip(letters.chars()).filter(|(side, _)| **side > 1).unzip();
    let grid = Grid::new(&sides);
    let mut header = Header { shape, ..image.header.clone() };
    header.metadata.channels = Channels::Apart;
    header.metadata.is_bayer = false;
    let planes: Vec<Vec<f64>> =
        Frame::all(&header, &letters, "X")?.iter().map(|frame| frame.gather(&image.samples).iter().collect()).collect();

    let mean: Vec<f64> = (0..grid.len())
        .map(|index| planes.iter().map(|plane| plane[index]).sum::<f64>() / planes.len() as f64)
        .collect();
    let all = || planes.iter().flatten();
    let spread: f64 = all().zip(mean.iter().cycle()).map(|(own, mean)| (own - mean).abs()).sum();
    if spread > COLOUR_TOLERANCE * all().map(|value| value.abs()).sum::<f64>() {
        if planes.len() == channels && planes.iter().all(|plane| plane.iter().any(|&value| value > 0.0)) {
            return Ok(planes.into_iter().map(|values| Samples { grid, values }).collect());
        }
        let message = format!(
            "the PSF's {} channels differ, but they are not one for each of the image's {channels}, so their mean was used",
            planes.len()
        );
        warnings.push(Warning::new("psf_colour", message));
    }
    Ok(vec![Samples { grid, values: mean }])
}

/// How many samples of a PSF on `grid` make one of the image, along Z, Y and X; `None` if they are the same.
fn oversampling(
    psf: &Header,
    image: &Header,
    grid: Grid,
    options: &Options,
    warnings: &mut Vec<Warning>,
) -> Option<[f64; 3]> {
    let microns = |header: &Header, axis: usize| header.metadata.voxel.as_ref()?.microns()[axis];
    let arcseconds = |header: &Header, axis: usize| Some(header.metadata.plate_scale?[axis.checked_sub(1)?]);
    let stated = |axis: usize| {
        let ratio = |size: &dyn Fn(&Header, usize) -> Option<f64>| Some(size(image, axis)? / size(psf, axis)?);
        ratio(&microns).or(ratio(&arcseconds)).filter(|ratio| (ratio - 1.0).abs() > SIZE_TOLERANCE)
    };
    let along = |axis: usize| options.psf_oversampling.or(stated(axis)).filter(|_| grid.0[axis] > 1).unwrap_or(1.0);
    let factors = [0, 1, 2].map(along);
    if let Some(factor) = factors.iter().find(|factor| !OVERSAMPLING.contains(factor)) {
        let message = format!(
            "the files say that the image's pixels are {factor:.3e} times the PSF's, which was taken for a wrong unit, so \
             the PSF was used as it is; --psf-oversampling states the ratio"
        );
        warnings.push(Warning::new("psf_voxel", message));
        return None;
    }
    (factors != [1.0; 3]).then_some(factors)
}

/// `recentre` moves its centroid to its centre.
fn cleaned(
    mut psf: Samples,
    shape: &[usize],
    dimensions: usize,
    oversampling: Option<[f64; 3]>,
    recentre: bool,
) -> Result<PreparedPsf> {
    let mut warnings = Vec::new();
    if psf.has_origin_in_corner() {
        psf.move_origin_to_centre();
        let message =
            "the PSF is gathered at its corners, so its origin was taken to be there; centre it to silence this";
        warnings.push(Warning::new("psf_corner", message));
    }
    let background = psf.remove_background();
    if background != 0.0 {
        let message =
            format!("a background of {background:.4} lay under the PSF; it was subtracted, and its noise removed");
        warnings.push(Warning::new("psf_background", message));
    }
    if let Some(factors) = oversampling {
        psf = resampled(&psf, factors, Sampling::Pixels)?;
    }
    let (total, absolute) =
        psf.values.iter().fold((0.0, 0.0), |(total, absolute), value| (total + value, absolute + value.abs()));
    if total <= 1e-3 * absolute {
        refuse!(Data, "the PSF sums to {total:.3e}, so it cannot be normalised; its sum must be clearly positive");
    }
    let mut offset = psf.centroid();
    let shift = offset.map(|offset| if recentre { offset.round() as isize } else { 0 });
    if !recentre && psf.is_displaced(offset) {
        let shown: Vec<String> = offset[3 - dimensions..].iter().map(|offset| format!("{offset:+.1}")).collect();
        let message = format!(
            "the PSF's centroid is ({}) pixels from its centre, sample n/2, so the result is shifted the other way; \
             --psf-recenter removes the whole pixels of that",
            shown.join(", ")
        );
        warnings.push(Warning::new("psf_off_center", message));
    }
    (0..3).for_each(|axis| offset[axis] -= shift[axis] as f64);
    let report = PsfReport::File {
        shape: shape.iter().copied().skip(shape.len().saturating_sub(6)).collect(),
        background,
        offset: per_axis(offset, dimensions),
        oversampling: oversampling.map(|factors| per_axis(factors, dimensions)),
    };
    Ok(PreparedPsf { warnings, ..PreparedPsf::inexact(psf.kernel(shift), report) })
}
