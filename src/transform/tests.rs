use num_complex::{Complex32, Complex64};

use super::*;
use crate::random;
use crate::testing::assert_close;

fn small_grids() -> impl Iterator<Item = Grid> {
    let lines = (1..=40).map(|width| Grid([1, 1, width]));
    // These have rows enough to be transformed in lanes: with lanes to spare, a last band too short, or odd lengths.
    let in_lanes = [[1, 17, 16], [1, 35, 21], [1, 32, 40], [2, 9, 18], [1, 18, 25]].map(Grid);
    lines
        .chain(in_lanes)
        .chain([[1, 7, 1], [1, 2, 3], [1, 13, 37], [1, 8, 66], [3, 4, 5], [5, 1, 6], [4, 3, 1]].map(Grid))
}

#[test]
fn cosine_transform_equals_its_definition() {
    for grid in small_grids() {
        let image = random::normal(2 * grid.len(), 1);
        let atom = |index: usize, frequency: usize| -> f64 {
            let along = |axis: usize| {
                let (j, k, n) = (grid.position(index)[axis], grid.position(frequency)[axis], grid.0[axis] as f64);
                (if k == 0 { 1.0 } else { 2.0 } / n).sqrt() * (PI * k as f64 * (j as f64 + 0.5) / n).cos()
            };
            (0..3).map(along).product()
        };
        let coefficient =
            |plane: &[f32], k| plane.iter().enumerate().map(|(j, &x)| f64::from(x) * atom(j, k)).sum::<f64>() as f32;
        let expected: Vec<f32> =
            image.chunks(grid.len()).flat_map(|plane| (0..grid.len()).map(|k| coefficient(plane, k))).collect();
        assert_close(&Basis::new(grid, Edge::Mirror).spectrum_of(image), &expected, 1e-5);
    }
}

#[test]
fn real_fourier_transform_equals_its_definition() {
    for grid in small_grids() {
        let (basis, image) = (Basis::new(grid, Edge::Wrap), random::normal(grid.len(), 2));
        let frequencies = [0, 1, 2].map(|axis| basis.frequencies(axis));
        let number = |place: usize| {
            let k = basis.spectrum_grid().position(place);
            let phase = |j: usize| (0..3).map(|a| frequencies[a][k[a]] * grid.position(j)[a] as f64).sum::<f64>();
            let sum: Complex64 = (0..grid.len()).map(|j| Complex64::from_polar(image[j].into(), -phase(j))).sum();
            ([sum.re, sum.im][place % 2] / (grid.len() as f64).sqrt()) as f32
        };
        let expected: Vec<f32> = (0..basis.spectrum_grid().len()).map(number).collect();
        assert_close(&basis.spectrum_of(image.clone()), &expected, 1e-5);
    }
}

#[test]
fn transforms_keep_energy_and_freedom_and_invert() {
    for (grid, edge) in small_grids().flat_map(|grid| [(grid, Edge::Mirror), (grid, Edge::Wrap)]) {
        let (basis, image) = (Basis::new(grid, edge), random::normal(grid.len(), 3));
        let spectrum = basis.spectrum_of(image.clone());
        let weights = basis.multiplicities().into_iter().cycle();
        let (freedom, energy) = spectrum
            .iter()
            .zip(weights)
            .fold((0.0, 0.0), |(f, e), (x, (count, factor))| (f + count, e + factor * x * x));
        assert_eq!(freedom, grid.len() as f32);
        assert_close(&[energy], &[image.iter().map(|x| x * x).sum()], 1e-5);
        assert_close(&basis.image_of(spectrum), &image, 1e-5);
    }
}

#[test]
fn complex_fourier_transform_is_the_real_one_of_each_part() {
    for grid in small_grids() {
        let (basis, image) = (Basis::complex(grid), random::normal(2 * grid.len(), 4));
        let real = Basis::new(grid, Edge::Wrap);
        let (parts, spectrum) = (real.spectrum_of(image.clone()), basis.spectrum_of(image.clone()));
        let (re, im) = parts.split_at(parts.len() / 2);
        let expected: Vec<f32> =
            (0..re.len()).step_by(2).flat_map(|k| [re[k] - im[k + 1], re[k + 1] + im[k]]).collect();
        assert_close(&basis.spectrum_grid().crop(&spectrum, [0; 3], real.spectrum_grid()), &expected, 1e-5);
        assert_close(&basis.image_of(spectrum), &image, 1e-5);
    }
}

#[test]
fn the_fft_in_lanes_equals_rustfft_for_every_mixture_of_radices() {
    for len in (1..=64).chain([128, 210, 512, 1680, 2048]) {
        let Some(fft) = butterflies::LaneFft::new(len) else {
            assert!((11..=len).any(|factor| len % factor == 0 && (2..factor).all(|own| factor % own != 0)), "{len}");
            continue;
        };
        let given: Vec<lanes::Sample> = bytemuck::pod_collect_to_vec(&random::normal(len * lanes::NUMBERS, 5));
        let mut line = given.clone();
        fft.apply(&mut line);
        for lane in [0, 7, 15] {
            let value = |sample: &lanes::Sample| Complex32::new(sample[0][lane], sample[1][lane]);
            let mut expected: Vec<Complex32> = given.iter().map(value).collect();
            panel::plan(len, rustfft::FftDirection::Forward).process(&mut expected);
            let got: Vec<Complex32> = fft.places.iter().map(|&place| value(&line[place])).collect();
            assert_close(bytemuck::cast_slice(&got), bytemuck::cast_slice(&expected), 1e-5);
        }
    }
}

#[test]
fn padded_rows_have_the_same_spectra_together_as_one_by_one() {
    for (width, span) in [(48, 5..30), (45, 0..45), (64, 47..64)] {
        let transform = RealRows::new(width);
        let (len, rows) = (transform.spectrum_len(), random::normal(53 * span.len(), 6));
        let [mut together, mut alone] = [0; 2].map(|_| vec![f32::NAN; 53 * len]);
        transform.forward(&rows, span.clone(), &mut together);
        for (row, spectrum) in rows.chunks(span.len()).zip(alone.chunks_mut(len)) {
            transform.forward(row, span.clone(), spectrum);
        }
        assert_close(&together, &alone, 1e-5);
        let mut again = vec![f32::NAN; rows.len()];
        transform.inverse(&together, span, &mut again);
        assert_close(&again, &rows, 1e-5);
    }
}
