//! The linogram's oversampled FFT across the lines. Each frequency along them has a column for its result.

use multiversion::multiversion;
use ndarray::ArrayViewMut2;
use num_complex::Complex32;

use crate::array::grid::wrap;
use crate::operator::gridding;
use crate::transform::butterflies::LaneFft;
use crate::transform::lanes::{Sample, scale};
use crate::transform::transport::{Columns, rows_to_vectors, vectors_to_rows, with_samples};

/// The complex numbers of a vector, which hold the taps. So many of a spectrum's ends are repeated beyond each other.
pub(super) const VECTOR: usize = 8;

/// As many frequencies as the FFT has lanes, as pairs of numbers, in a row for each line or view.
pub(super) type Panel<'a> = ArrayViewMut2<'a, f32>;

pub(super) struct Across {
    fft: LaneFft,
    /// For each line: its factor, its place before the FFT, and its place after the FFT back.
    factors: Vec<f32>,
    inputs: Vec<usize>,
    outputs: Vec<usize>,
    /// For each number of a column: the vector that it comes from after the FFT, and goes to before the FFT back.
    sources: Vec<usize>,
    targets: Vec<usize>,
}

impl Across {
    pub(super) fn new(side: usize) -> Self {
        let fine = gridding::fine_side(side);
        let fft = LaneFft::new(fine).expect("a fast length");
        let offsets = (0..side as isize).map(|line| line - side as isize / 2);
        // Turning every other line over moves the zero frequency to the middle.
        let factor = |(offset, correction): (isize, f64)| if offset % 2 == 0 { correction } else { -correction } as f32;
        let factors = offsets.clone().zip(gridding::correction(side, fine)).map(factor).collect();
        let inputs: Vec<usize> = offsets.map(|offset| wrap(offset, fine)).collect();
        let outputs = inputs.iter().map(|&place| fft.places[place]).collect();
        // The spare vector keeps the columns in different cache sets.
        let frequencies = -(VECTOR as isize)..(fine + 2 * VECTOR) as isize;
        let vectors = |place: usize| [2 * place, 2 * place + 1];
        let sources = frequencies.clone().flat_map(|k| vectors(fft.places[wrap(k, fine)])).collect();
        // In reverse order, so that the forward FFT inverts them. The repeated ends go to a spare sample.
        let target = |k: isize| if (0..fine as isize).contains(&k) { wrap(-k, fine) } else { fine };
        let targets = frequencies.map(target).flat_map(vectors).collect();
        Self { fft, factors, inputs, outputs, sources, targets }
    }

    pub(super) fn len(&self) -> usize {
        self.fft.len()
    }

    /// From one column to the next.
    pub(super) fn pitch(&self) -> usize {
        self.sources.len() / 2
    }

    pub(super) fn forward(&self, of_lines: &mut Panel<'_>, columns: &mut [Complex32]) {
        with_samples(self.fft.len(), |line| {
            line[self.inputs[self.inputs.len() - 1] + 1..self.inputs[0]].fill(Sample::default());
            Columns::of_one_line(&self.inputs).gather(of_lines, line);
            apply_factors(line, &self.inputs, &self.factors);
            self.fft.apply(line);
            vectors_to_rows(line.as_flattened(), &self.sources, 1, bytemuck::cast_slice_mut(columns));
        });
    }

    pub(super) fn adjoint(&self, columns: &mut [Complex32], of_lines: &mut Panel<'_>) {
        let fine = self.fft.len();
        for column in columns.chunks_exact_mut(self.pitch()) {
            for end in 0..VECTOR {
                let (before, after) = (column[end], column[VECTOR + fine + end]);
                column[fine + end] += before;
                column[VECTOR + end] += after;
            }
        }
        with_samples(fine + 1, |line| {
            rows_to_vectors(bytemuck::cast_slice(columns), &self.targets, 1, line.as_flattened_mut());
            self.fft.apply(line);
            apply_factors(line, &self.outputs, &self.factors);
            Columns::of_one_line(&self.outputs).scatter(line, of_lines);
        });
    }
}

#[multiversion(targets = "simd")]
fn apply_factors(line: &mut [Sample], places: &[usize], factors: &[f32]) {
    places.iter().zip(factors).for_each(|(&place, &factor)| scale(&mut line[place], factor));
}
