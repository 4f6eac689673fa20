//! Fourier samples of an image seen through one or more coils, as in SENSE.

use std::ops::Range;
use std::sync::Arc;

use multiversion::multiversion;
use num_complex::Complex32;
use rayon::prelude::*;

use super::Operator;
use super::encoding::Encoding;
use super::sensitivity::{Maps, add_product};
use crate::array::parallel::{for_chunks, with_scratch};
use crate::array::{Grid, vector};
use crate::transform::Basis;
use crate::transform::oversampled::Oversampled;

/// So many coils are added into one image by one thread. Fewer would need more images, and more would idle threads.
const COILS_PER_TASK: usize = 2;

/// data = E(Σ map·image over the sets), coil after coil, as pairs. The sets' images are stacked along Z.
pub(crate) struct Coils {
    encoding: Arc<Encoding>,
    maps: Maps,
    real: bool,
}

impl Coils {
    pub(crate) fn new(encoding: impl Into<Arc<Encoding>>, maps: Maps, real: bool) -> Self {
        Self { encoding: encoding.into(), maps, real }
    }

    /// Lends `work` the image times a `correction`, as one line of real and one of imaginary parts for each row.
    fn with_lines(&self, image: &[f32], correction: Option<&[f32]>, work: impl FnOnce(&[f32])) {
        let (len, width) = (self.grid().len(), self.grid().width());
        with_scratch(2 * len, |lines| {
            for_chunks(lines, width, |number, line| {
                let start = number / 2 * width;
                match image.get(number % 2 * len + start..).filter(|rest| !rest.is_empty()) {
                    Some(rest) => line.copy_from_slice(&rest[..width]),
                    None => line.fill(0.0),
                }
                correct(line, correction, start);
            });
            work(lines);
        });
    }

    /// The spectrum of what one coil sees.
    fn see(&self, coil: usize, lines: &[f32], transform: &Oversampled, spectrum: &mut [Complex32]) {
        let grid = self.maps.grid;
        transform.forward(spectrum, |row, seen| {
            for set in 0..self.maps.sets {
                let line = &lines[2 * grid.width() * (set * grid.rows() + row)..];
                add_seen(self.maps.line(row, set, coil), line, seen);
            }
        });
    }

    /// image ← the sum over the coils of the transpose of [`Self::see`], for the spectra that `fill` gives.
    fn combine(
        &self,
        transform: &Oversampled,
        correction: Option<&[f32]>,
        image: &mut Vec<f32>,
        fill: impl Fn(usize, &mut [Complex32]) + Sync,
    ) {
        let (len, grid) = (self.grid().len(), self.maps.grid);
        let width = grid.width();
        let add_coil = |coil: usize, lines: &mut [f32]| {
            transform.with_spectrum(|spectrum| {
                fill(coil, spectrum);
                transform.inverse(spectrum, |row, seen| {
                    for set in 0..self.maps.sets {
                        let line = &mut lines[2 * width * (set * grid.rows() + row)..];
                        add_unseen(self.maps.line(row, set, coil), seen, line);
                    }
                });
            });
        };
        vector::fit(image, if self.real { len } else { 2 * len });
        with_scratch(2 * len, |lines| {
            sum_coils(0..self.maps.coils, lines, &add_coil);
            for_chunks(image, width, |number, line| {
                let (part, start) = (number * width / len, number * width % len);
                line.copy_from_slice(&lines[2 * start + part * width..][..width]);
                correct(line, correction, start);
            });
        });
    }
}

/// Multiplies a line that begins at pixel `start` of the stacked images.
fn correct(line: &mut [f32], correction: Option<&[f32]>, start: usize) {
    if let Some(correction) = correction {
        line.iter_mut().zip(&correction[start % correction.len()..]).for_each(|(value, factor)| *value *= factor);
    }
}

/// Halving the coils at fixed places keeps the sum independent of the threads.
fn sum_coils(coils: Range<usize>, sum: &mut [f32], add_coil: &(impl Fn(usize, &mut [f32]) + Sync)) {
    if coils.len() <= COILS_PER_TASK {
        sum.fill(0.0);
        return coils.for_each(|coil| add_coil(coil, sum));
    }
    let middle = coils.start + coils.len() / 2;
    with_scratch(sum.len(), |other| {
        rayon::join(|| sum_coils(coils.start..middle, sum, add_coil), || sum_coils(middle..coils.end, other, add_coil));
        vector::add_scaled_here(sum, 1.0, other);
    });
}

/// seen ← seen + map·line.
#[multiversion(targets = "simd")]
fn add_seen(map: &[f32], line: &[f32], seen: &mut [Complex32]) {
    let len = seen.len();
    let (map_re, map_im, re, im) = (&map[..len], &map[len..][..len], &line[..len], &line[len..][..len]);
    for x in 0..len {
        seen[x].re += map_re[x] * re[x] - map_im[x] * im[x];
        seen[x].im += map_re[x] * im[x] + map_im[x] * re[x];
    }
}

/// line ← line + conj(map)·seen.
#[multiversion(targets = "simd")]
fn add_unseen(map: &[f32], seen: &[Complex32], line: &mut [f32]) {
    let len = seen.len();
    let (re, im) = line.split_at_mut(len);
    let (map_re, map_im, im) = (&map[..len], &map[len..][..len], &mut im[..len]);
    for x in 0..len {
        re[x] += map_re[x] * seen[x].re + map_im[x] * seen[x].im;
        im[x] += map_re[x] * seen[x].im - map_im[x] * seen[x].re;
    }
}

impl Operator for Coils {
    fn grid(&self) -> Grid {
        let [depth, height, width] = self.maps.grid.0;
        Grid([self.maps.sets * depth, height, width])
    }

    fn is_complex(&self) -> bool {
        !self.real
    }

    /// The density of the samples, smeared by the maps' spectra. Those of the first set stand for all.
    fn gains(&self) -> Option<Vec<f32>> {
        if self.real {
            return None;
        }
        let grid = self.encoding.grid();
        let basis = Basis::complex(grid);
        let mut power = vec![0.0; 2 * grid.len()];
        for coil in 0..self.maps.coils {
            let [re, im] = [|value: Complex32| value.re, |value: Complex32| value.im];
            let planes = self.maps.map(0, coil).map(re).chain(self.maps.map(0, coil).map(im));
            let spectrum = basis.spectrum_of(planes.collect());
            for (power, [re, im]) in power.iter_mut().step_by(2).zip(spectrum.as_chunks::<2>().0) {
                *power += re * re + im * im;
            }
        }
        let mut product = vec![0.0; 2 * grid.len()];
        add_product(&basis.image_of(power), -1.0, &self.encoding.point_spread, &mut product);
        let gains: Vec<f32> = basis.spectrum_of(product).iter().step_by(2).flat_map(|&re| [re; 2]).collect();
        Some(gains.chunks(2 * grid.stride(0)).flat_map(|slice| slice.repeat(self.maps.sets)).collect())
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        let Encoding { transform, correction, .. } = &*self.encoding;
        vector::fit(data, 2 * self.encoding.len() * self.maps.coils);
        self.with_lines(image, Some(correction), |lines| {
            data.par_chunks_mut(2 * self.encoding.len()).enumerate().for_each(|(coil, samples)| {
                transform.with_spectrum(|spectrum| {
                    self.see(coil, lines, transform, spectrum);
                    self.encoding.read(spectrum, bytemuck::cast_slice_mut(samples));
                });
            });
        });
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        let len = self.encoding.len();
        let samples: &[Complex32] = bytemuck::cast_slice(data);
        self.combine(&self.encoding.transform, Some(&self.encoding.correction), image, |coil, spectrum| {
            self.encoding.write(&samples[coil * len..][..len], spectrum);
        });
    }

    fn has_exact_normal(&self) -> bool {
        self.encoding.is_cartesian() || self.encoding.convolution.is_none()
    }

    /// One coil goes there and back at a time, while its spectrum is in the cache.
    fn normal(&self, image: &[f32], out: &mut Vec<f32>, _: &mut Vec<f32>) {
        let Encoding { transform, correction, convolution, .. } = &*self.encoding;
        let (transform, correction) = match convolution {
            Some(convolution) => (&convolution.transform, None),
            None => (transform, Some(&correction[..])),
        };
        self.with_lines(image, correction, |lines| {
            self.combine(transform, correction, out, |coil, spectrum| {
                self.see(coil, lines, transform, spectrum);
                match convolution {
                    Some(convolution) => {
                        spectrum.iter_mut().zip(&convolution.response).for_each(|(value, gain)| *value *= gain);
                    }
                    None => with_scratch(2 * self.encoding.len(), |samples| {
                        let samples = bytemuck::cast_slice_mut(samples);
                        self.encoding.read(spectrum, samples);
                        self.encoding.write(samples, spectrum);
                    }),
                }
            });
        });
    }
}
