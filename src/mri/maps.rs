//! Coil maps that are given or found, the phase of a real image, and the one image that several sets make.

use num_complex::Complex32;
use rayon::prelude::*;

use super::centre::Centre;
use super::layout::{Axis, Layout};
use super::mixer::Mixer;
use crate::array::Image;
use crate::error::{Result, refuse};
use crate::operator::sensitivity::{Maps, normalise};

/// BART's dimension for sets of maps.
const SET_DIMENSION: usize = 4;
/// An image is not real if this share of its low-resolution energy is imaginary, and this many times the noise's.
const MOST_IMAGINARY_SHARE: f64 = 0.002;
const NOISE_MARGIN: f64 = 4.0;

/// The caller's maps, lined up with the coils' images.
pub(super) struct GivenMaps<'a> {
    image: &'a Image,
    layout: Layout,
    sets: Option<Axis>,
    /// Their largest part, which they are divided by to suit single precision.
    pub(super) unit: f64,
}

impl<'a> GivenMaps<'a> {
    pub(super) fn new(image: &'a Image, coil_images: &Layout) -> Result<Self> {
        let mut own = Layout::of_file(&image.header);
        let set_axis = own.0.iter().position(|axis| axis.dimension == Some(SET_DIMENSION));
        let sets = set_axis.map(|axis| own.0.remove(axis));
        let Some(layout) = coil_images.alignments(&own).into_iter().find(|way| way.spans("CZYX")) else {
            refuse!(
                Data,
                "the coil maps have the shape {:?}, but one set for these samples has {:?}",
                image.shape(),
                coil_images.only("CZYX").shape()
            );
        };
        let unit =
            image.samples.iter().filter(|value| value.is_finite()).fold(0.0, |unit, value| value.abs().max(unit));
        if unit == 0.0 {
            refuse!(Data, "the coil maps are all zeros");
        }
        Ok(Self { image, layout, sets, unit })
    }

    pub(super) fn sets(&self) -> usize {
        self.sets.map_or(1, |axis| axis.side)
    }

    pub(super) fn of_frame(&self, frame: usize) -> Maps {
        let mut maps = Maps::zeros(self.layout.grid(), self.sets(), self.layout.count("C"));
        let value = |index: usize| {
            let [re, im] = self.image.parts(index).map(|part| if part.is_finite() { part / self.unit } else { 0.0 });
            Complex32::new(re as f32, im as f32)
        };
        for set in 0..maps.sets {
            let start = set * self.sets.map_or(0, |axis| axis.stride);
            for coil in 0..maps.coils {
                maps.put(set, coil, self.layout.plane(frame, coil).map(|index| value(start + index)));
            }
        }
        // BART writes a second set whether or not anything folds.
        let (row_len, set_len) = (maps.row_len(), maps.row_len() / maps.sets);
        if maps.values.chunks(row_len).all(|row| row[set_len..].iter().all(|&value| value == 0.0)) {
            maps.keep_first_set();
        }
        maps
    }
}

/// The coils' low-resolution images, with squares that add up to 1.
pub(super) fn of_low_resolution(centre: &Centre) -> Maps {
    let mut maps = centre.images(1);
    let row_len = maps.row_len();
    maps.values.par_chunks_mut(row_len).for_each(|row| _ = normalise(row, centre.grid.width()));
    maps
}

/// Puts the image on the scale of the real coils' root sum of squares.
pub(super) fn scale_to_real_coils(maps: &mut Maps, mixer: &Mixer) {
    let factor = |length: f32| Complex32::from(if length > 0.0 { length.recip() } else { 0.0 });
    let factors: Vec<Complex32> = mixer.unmixed_lengths(maps, 0).into_iter().map(factor).collect();
    maps.multiply(&factors);
}

/// The mean slope of the maps' phase along each axis, in cycles per field of view.
pub(super) fn ramp(maps: &Maps) -> [f32; 3] {
    let grid = maps.grid;
    let mut sums = [Complex32::ZERO; 3];
    for coil in 0..maps.coils {
        let map: Vec<Complex32> = maps.map(0, coil).collect();
        for axis in grid.axes() {
            let pairs = map.iter().zip(&map[grid.stride(axis)..]);
            sums[axis] += pairs.map(|(own, next)| own.conj() * next).sum::<Complex32>();
        }
    }
    [0, 1, 2].map(|axis| sums[axis].arg() / std::f32::consts::TAU * grid.0[axis] as f32)
}

/// The phase of the image that the `maps` leave, at low resolution; `None` if that image is real within the noise.
pub(super) fn phase(centre: &Centre, maps: &Maps, sigma: f64) -> Option<Vec<Complex32>> {
    let images = centre.images(1);
    let mut combined = vec![Complex32::ZERO; centre.grid.len()];
    for coil in 0..maps.coils {
        let products = maps.map(0, coil).zip(images.map(0, coil)).map(|(map, seen)| map.conj() * seen);
        combined.iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
    }
    let energy = |part: fn(&Complex32) -> f32| combined.iter().map(|value| f64::from(part(value))).sum::<f64>();
    let (imaginary, whole) = (energy(|value| value.im * value.im), energy(Complex32::norm_sqr));
    let noise = sigma * sigma * centre.sides.len() as f64 / 2f64.powi(centre.grid.axes().count() as i32);
    let unit = |value: &Complex32| if value.norm() > 0.0 { value / value.norm() } else { Complex32::ONE };
    (imaginary > MOST_IMAGINARY_SHARE * whole + NOISE_MARGIN * noise).then(|| combined.iter().map(unit).collect())
}

/// How the images of the sets make one.
pub(super) struct Combination {
    /// For each set and pixel, the strength of its maps over that of the strongest set's; 0 where no coil sees.
    shares: Vec<Vec<f32>>,
}

impl Combination {
    pub(super) fn new(maps: &Maps, mixer: &Mixer) -> Self {
        let mut shares: Vec<Vec<f32>> = (0..maps.sets).map(|set| mixer.unmixed_lengths(maps, set)).collect();
        for pixel in 0..maps.grid.len() {
            let unit = shares.iter().map(|lengths| lengths[pixel]).find(|&length| length > 0.0).unwrap_or(1.0);
            shares.iter_mut().for_each(|lengths| lengths[pixel] /= unit);
        }
        Self { shares }
    }

    /// The root sum of squares over the sets, with the phase of the first. `planes` are one or two.
    pub(super) fn image(&self, planes: &[f32]) -> Vec<f32> {
        let len = self.shares[0].len();
        let parts: Vec<&[f32]> = planes.chunks(len * self.shares.len()).collect();
        let mut image = vec![0.0; parts.len() * len];
        for pixel in 0..len {
            let square = |set: usize| parts.iter().map(|part| part[set * len + pixel].powi(2)).sum::<f32>();
            let all: f32 =
                self.shares.iter().enumerate().map(|(set, shares)| shares[pixel].powi(2) * square(set)).sum();
            if square(0) > 0.0 {
                let factor = (all / square(0)).sqrt();
                (0..parts.len()).for_each(|part| image[part * len + pixel] = factor * parts[part][pixel]);
            } else {
                image[pixel] = all.sqrt();
            }
        }
        image
    }
}
