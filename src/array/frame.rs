//! The parts of an image that are restored together, and where their samples lie in it.

use std::ops::Range;

use super::metadata::Channels;
use super::parallel::for_chunks;
use super::{Grid, Header, Samples};
use crate::error::{Result, refuse};

/// The planes of a frame, or of a part of one, in the file's units.
#[derive(Clone)]
pub(crate) struct Picture {
    pub(crate) samples: Samples,
    pub(crate) grid: Grid,
    /// How many samples are NaN that were not so in the file.
    pub(crate) set_aside: usize,
}

/// One signal, picture or volume: a single plane, or the three of a colour picture.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Frame {
    pub(crate) grid: Grid,
    /// How many of the grid's sides are axes of the image.
    pub(crate) dimensions: usize,
    /// Where each plane starts in the image.
    pub(crate) starts: Vec<usize>,
    strides: [usize; 3],
    /// Where the plane of its opacity starts, if it has one.
    opacity: Option<usize>,
}

/// Whether three channels along this axis would be restored together.
pub(crate) fn is_colour(header: &Header, axis: usize) -> bool {
    match header.metadata.channels {
        Channels::Interleaved => axis + 1 == header.shape.len(),
        Channels::Colour => true,
        Channels::Apart => false,
    }
}

impl Frame {
    /// Cuts an image into frames. Axes named in `spatial` stay whole, in the image's order; red, green and blue stay
    /// together; other channels and times are separate; opacity is in no frame.
    pub(crate) fn all(header: &Header, letters: &str, spatial: &str) -> Result<Vec<Frame>> {
        if letters.contains('A') && !spatial.contains('A') {
            refuse!(Data, "the axes {letters} include an angle (A), which only a sinogram has");
        }
        let mut sides = Vec::new();
        let mut strides = Vec::new();
        let mut origins = vec![0];
        let mut planes = vec![0];
        let mut channels = None;
        for (axis, (letter, &side)) in letters.chars().zip(&header.shape).enumerate() {
            let stride: usize = header.shape[axis + 1..].iter().product();
            let side = if letter == 'C' { side.saturating_sub(header.metadata.extra_channels).max(1) } else { side };
            if letter == 'C' && header.metadata.has_opacity && side < header.shape[axis] {
                channels = Some((stride, side, header.shape[axis]));
            }
            let steps = (0..side).map(|step| step * stride);
            if spatial.contains(letter) {
                sides.push(side);
                strides.push(stride);
            } else if letter == 'C' && side == 3 && is_colour(header, axis) {
                planes = steps.collect();
            } else {
                origins = origins.iter().flat_map(|origin| steps.clone().map(move |step| origin + step)).collect();
            }
        }
        let frame = |origin: usize| Frame {
            grid: Grid::new(&sides),
            dimensions: sides.len(),
            starts: planes.iter().map(|plane| origin + plane).collect(),
            strides: Grid::new(&strides).0,
            opacity: channels.map(|(stride, colours, all)| origin + (colours - origin / stride % all) * stride),
        };
        let frames = origins.into_iter().map(frame);
        Ok(if header.metadata.is_bayer { frames.flat_map(Self::bayer_planes).collect() } else { frames.collect() })
    }

    /// Every second sample along Y and X, from each corner of the first 2 × 2 block.
    fn bayer_planes(self) -> [Self; 4] {
        let [depth, height, width] = self.grid.0;
        let [z_stride, y_stride, x_stride] = self.strides;
        [[0, 0], [0, 1], [1, 0], [1, 1]].map(|[y, x]| Self {
            grid: Grid([depth, (height - y).div_ceil(2), (width - x).div_ceil(2)]),
            dimensions: self.dimensions,
            starts: self.starts.iter().map(|start| start + y * y_stride + x * x_stride).collect(),
            strides: [z_stride, 2 * y_stride, 2 * x_stride],
            opacity: None,
        })
    }

    /// A box in one slice of the only or the green plane: the span of the image that holds it, and its frame in that.
    pub(crate) fn window(&self, corner: [usize; 3], grid: Grid) -> (Range<usize>, Self) {
        let offset = |position: [usize; 3]| (0..3).map(|axis| position[axis] * self.strides[axis]).sum::<usize>();
        let first = self.starts[self.starts.len() / 2] + offset(corner);
        let last = first + offset(grid.0.map(|side| side - 1));
        (first..last + 1, Self { grid, starts: vec![0], opacity: None, ..*self })
    }

    /// The frame of a complex image whose places these are: its real and its imaginary plane.
    pub(crate) fn complex(self) -> Self {
        let starts = self.starts.iter().flat_map(|start| [2 * start, 2 * start + 1]).collect();
        Self { starts, strides: self.strides.map(|stride| 2 * stride), ..self }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() * self.grid.len()
    }

    /// Whether the frame is the whole of an image of `len` samples, in the same order.
    pub(crate) fn is_whole(&self, len: usize) -> bool {
        self.grid.len() == len
    }

    /// Where each sample of each plane lies in the image.
    pub(crate) fn indices(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.starts.len() * self.grid.rows()).flat_map(move |row| {
            let first = self.row_start(row);
            (0..self.grid.width()).map(move |x| first + x * self.strides[2])
        })
    }

    /// The frame's planes, one after another.
    pub(crate) fn gather(&self, image: &Samples) -> Samples {
        match image {
            Samples::Single(values) => Samples::Single(self.gather_values(values)),
            Samples::Double(values) => Samples::Double(self.gather_values(values)),
        }
    }

    fn gather_values<T: Copy + Default + Send + Sync>(&self, image: &[T]) -> Vec<T> {
        let mut planes = vec![T::default(); self.len()];
        for_chunks(&mut planes, self.grid.width(), |row, samples| {
            let own = image[self.row_start(row)..].iter().step_by(self.strides[2]);
            samples.iter_mut().zip(own).for_each(|(sample, value)| *sample = *value);
        });
        planes
    }

    /// Where a row that is counted through all planes starts in the image.
    fn row_start(&self, row: usize) -> usize {
        let [z, y] = self.grid.row_position(row % self.grid.rows());
        self.starts[row / self.grid.rows()] + z * self.strides[0] + y * self.strides[1]
    }

    /// The frame's planes, with NaN where they are fully transparent: what is stored there was never seen. If all is
    /// transparent, the opacity means nothing.
    pub(crate) fn gather_seen(&self, image: &Samples) -> Picture {
        let mut samples = self.gather(image);
        let hidden = self.hidden(image);
        let mut set_aside = 0;
        for index in
            (0..samples.len()).step_by(self.grid.len()).flat_map(|plane| hidden.iter().map(move |at| plane + at))
        {
            set_aside += usize::from(samples.get(index).is_finite());
            samples.set(index, f64::NAN);
        }
        Picture { samples, grid: self.grid, set_aside }
    }

    /// The inverse of [`Self::gather_seen`], which leaves what is transparent as it was.
    pub(crate) fn scatter_seen(&self, mut planes: Samples, image: &mut Samples) {
        for pixel in self.hidden(image) {
            let offset: usize =
                self.grid.position(pixel).iter().zip(self.strides).map(|(at, stride)| at * stride).sum();
            for (plane, start) in self.starts.iter().enumerate() {
                planes.set(plane * self.grid.len() + pixel, image.get(start + offset));
            }
        }
        self.scatter(&planes, image);
    }

    fn hidden(&self, image: &Samples) -> Vec<usize> {
        let opacity = Self { starts: self.opacity.into_iter().collect(), ..self.clone() };
        let transparent = opacity.indices().enumerate().filter(|&(_, index)| image.get(index) == 0.0);
        let hidden: Vec<usize> = transparent.map(|(pixel, _)| pixel).collect();
        if hidden.len() < self.grid.len() { hidden } else { Vec::new() }
    }

    /// The inverse of [`Self::gather`].
    pub(crate) fn scatter(&self, planes: &Samples, image: &mut Samples) {
        match (planes, image) {
            (Samples::Single(planes), Samples::Single(image)) if self.is_interleaved(image.len()) => {
                self.interleave(planes, image);
            }
            (planes, image) => self.indices().enumerate().for_each(|(from, to)| image.set(to, planes.get(from))),
        }
    }

    /// Whether the frame is the whole of an image of `len` samples whose last axis holds the planes.
    fn is_interleaved(&self, len: usize) -> bool {
        self.len() == len && self.starts.iter().copied().eq(0..self.starts.len())
    }

    fn interleave(&self, planes: &[f32], image: &mut [f32]) {
        let (count, width) = (self.starts.len(), self.grid.width());
        for_chunks(image, count * width, |row, pixels| {
            for (number, plane) in planes.chunks(self.grid.len()).enumerate() {
                let places = pixels[number..].iter_mut().step_by(count);
                places.zip(&plane[row * width..]).for_each(|(place, value)| *place = *value);
            }
        });
    }
}
