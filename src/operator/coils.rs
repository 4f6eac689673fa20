//! Fourier samples of an image seen through several coils, as in SENSE.

use std::sync::Mutex;

use multiversion::multiversion;
use rayon::prelude::*;

use super::Operator;
use crate::array::parallel::for_spans;
use crate::array::{Grid, vector};
use crate::transform::Basis;

/// data = the measured samples of F(map·image), coil after coil, as pairs.
pub(crate) struct Coils {
    basis: Basis,
    /// For each coil, the real and then the imaginary plane of its sensitivity.
    maps: Vec<Vec<f32>>,
    /// The places of the measured samples in one coil's spectrum.
    measured: Vec<usize>,
    real: bool,
    /// An image and a spectrum for each coil, lent to one call at a time.
    spare: Mutex<Vec<Vec<[Vec<f32>; 2]>>>,
}

impl Coils {
    pub(crate) fn new(grid: Grid, maps: Vec<Vec<f32>>, measured: Vec<usize>, real: bool) -> Self {
        Self { basis: Basis::complex(grid), maps, measured, real, spare: Mutex::default() }
    }

    fn with_buffers(&self, work: impl FnOnce(&mut [[Vec<f32>; 2]])) {
        let spare = || self.spare.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let lent = spare().pop();
        let mut buffers = lent.unwrap_or_else(|| vec![Default::default(); self.maps.len()]);
        work(&mut buffers);
        spare().push(buffers);
    }
}

impl Operator for Coils {
    fn grid(&self) -> Grid {
        self.basis.grid()
    }

    fn is_complex(&self) -> bool {
        !self.real
    }

    /// The mask, smeared by the maps' spectra.
    fn gains(&self) -> Option<Vec<f32>> {
        if self.real {
            return None;
        }
        let len = self.grid().len();
        let mut mask = vec![0.0; 2 * len];
        for &place in &self.measured {
            mask[2 * place] = 1.0;
        }
        let mut power = vec![0.0; 2 * len];
        for map in &self.maps {
            let spectrum = self.basis.spectrum_of(map.clone());
            for (power, [re, im]) in power.iter_mut().step_by(2).zip(spectrum.as_chunks::<2>().0) {
                *power += re * re + im * im;
            }
        }
        let mut product = vec![0.0; 2 * len];
        add_product(&self.basis.image_of(power), -1.0, &self.basis.image_of(mask), &mut product);
        let unitary = (len as f32).sqrt();
        let smeared = self.basis.spectrum_of(product);
        Some(smeared.iter().step_by(2).flat_map(|re| [re / unitary; 2]).collect())
    }

    fn forward(&self, image: &[f32], data: &mut Vec<f32>) {
        vector::fit(data, 2 * self.measured.len() * self.maps.len());
        self.with_buffers(|buffers| {
            let coils = buffers.par_iter_mut().zip(&self.maps).zip(data.par_chunks_mut(2 * self.measured.len()));
            coils.for_each(|(([seen, spectrum], map), data)| {
                vector::fit(seen, map.len());
                if self.real {
                    seen.iter_mut()
                        .zip(map.iter().zip(image.iter().cycle()))
                        .for_each(|(seen, (map, value))| *seen = map * value);
                } else {
                    seen.fill(0.0);
                    add_product(map, 1.0, image, seen);
                }
                self.basis.forward(seen, spectrum);
                let pairs = spectrum.as_chunks::<2>().0;
                data.as_chunks_mut::<2>()
                    .0
                    .iter_mut()
                    .zip(&self.measured)
                    .for_each(|(sample, &place)| *sample = pairs[place]);
            });
        });
    }

    fn adjoint(&self, data: &[f32], image: &mut Vec<f32>) {
        let len = self.grid().len();
        vector::fit(image, if self.real { len } else { 2 * len });
        self.with_buffers(|buffers| {
            let coils = buffers.par_iter_mut().zip(&self.maps).zip(data.par_chunks(2 * self.measured.len()));
            coils.for_each(|(([seen, spectrum], map), data)| {
                vector::fit(spectrum, 2 * len);
                spectrum.fill(0.0);
                let pairs = spectrum.as_chunks_mut::<2>().0;
                data.as_chunks::<2>().0.iter().zip(&self.measured).for_each(|(sample, &place)| pairs[place] = *sample);
                self.basis.inverse(spectrum, seen);
                spectrum.fill(0.0);
                add_product(map, -1.0, seen, spectrum);
            });
            // Adding the coils in their order keeps the sum independent of the threads.
            for_spans(image, |span, image| {
                image.fill(0.0);
                buffers.iter().for_each(|[_, own]| vector::add_scaled_here(image, 1.0, &own[span.clone()]));
            });
        });
    }
}

/// out ← out + a·b, or ā·b for a `sign` of −1. Each is a real plane and then an imaginary one.
#[multiversion(targets = "simd")]
pub(crate) fn add_product(a: &[f32], sign: f32, b: &[f32], out: &mut [f32]) {
    let len = out.len() / 2;
    let (out_re, out_im) = out.split_at_mut(len);
    let a_re = &a[..len];
    let a_im = &a[len..][..len];
    let b_re = &b[..len];
    let b_im = &b[len..][..len];
    let out_im = &mut out_im[..len];
    for x in 0..len {
        out_re[x] += a_re[x] * b_re[x] - sign * a_im[x] * b_im[x];
        out_im[x] += a_re[x] * b_im[x] + sign * a_im[x] * b_re[x];
    }
}
