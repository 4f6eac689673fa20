//! The coils' sensitivities.

use multiversion::multiversion;
use num_complex::Complex32;

use crate::array::Grid;

/// One map for each coil, in each of one or more sets. Tissue that folds onto other tissue needs a set of its own.
pub(crate) struct Maps {
    pub(crate) grid: Grid,
    pub(crate) sets: usize,
    pub(crate) coils: usize,
    /// By row, then set, then coil: a line of real parts and a line of imaginary ones.
    pub(crate) values: Vec<f32>,
}

impl Maps {
    pub(crate) fn zeros(grid: Grid, sets: usize, coils: usize) -> Self {
        Self { grid, sets, coils, values: vec![0.0; 2 * grid.len() * sets * coils] }
    }

    /// Of one coil that sees all alike.
    pub(crate) fn uniform(grid: Grid) -> Self {
        let mut maps = Self::zeros(grid, 1, 1);
        maps.put(0, 0, std::iter::repeat(Complex32::ONE));
        maps
    }

    /// The numbers of all maps in one row.
    pub(crate) fn row_len(&self) -> usize {
        2 * self.grid.width() * self.sets * self.coils
    }

    fn start(&self, row: usize, set: usize, coil: usize) -> usize {
        2 * self.grid.width() * ((row * self.sets + set) * self.coils + coil)
    }

    pub(crate) fn line(&self, row: usize, set: usize, coil: usize) -> &[f32] {
        &self.values[self.start(row, set, coil)..][..2 * self.grid.width()]
    }

    /// One map, pixel by pixel.
    pub(crate) fn map(&self, set: usize, coil: usize) -> impl Iterator<Item = Complex32> + '_ {
        (0..self.grid.rows()).flat_map(move |row| {
            let (re, im) = self.line(row, set, coil).split_at(self.grid.width());
            re.iter().zip(im).map(|(&re, &im)| Complex32::new(re, im))
        })
    }

    pub(crate) fn put(&mut self, set: usize, coil: usize, map: impl IntoIterator<Item = Complex32>) {
        let width = self.grid.width();
        let mut map = map.into_iter();
        for row in 0..self.grid.rows() {
            let start = self.start(row, set, coil);
            for (x, value) in map.by_ref().take(width).enumerate() {
                self.values[start + x] = value.re;
                self.values[start + width + x] = value.im;
            }
        }
    }

    pub(crate) fn keep_first_set(&mut self) {
        let (row_len, set_len) = (self.row_len(), self.row_len() / self.sets);
        for row in 0..self.grid.rows() {
            self.values.copy_within(row * row_len..row * row_len + set_len, row * set_len);
        }
        self.values.truncate(self.grid.rows() * set_len);
        self.values.shrink_to_fit();
        self.sets = 1;
    }

    /// Multiplies every map by a factor for each pixel.
    pub(crate) fn multiply(&mut self, factors: &[Complex32]) {
        let (width, row_len) = (self.grid.width(), self.row_len());
        for (row, factors) in self.values.chunks_mut(row_len).zip(factors.chunks(width)) {
            for line in row.chunks_mut(2 * width) {
                for (x, factor) in factors.iter().enumerate() {
                    let product = factor * Complex32::new(line[x], line[width + x]);
                    [line[x], line[width + x]] = [product.re, product.im];
                }
            }
        }
    }
}

/// out ← out + a·b, or ā·b for a `sign` of −1. Each is its real parts and then its imaginary ones.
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

/// out ← out + factor·line, for lines as [`add_product`] has them.
#[multiversion(targets = "simd")]
pub(crate) fn add_multiple(factor: Complex32, line: &[f32], out: &mut [f32]) {
    let len = out.len() / 2;
    let (out_re, out_im) = out.split_at_mut(len);
    let (re, im, out_im) = (&line[..len], &line[len..][..len], &mut out_im[..len]);
    for x in 0..len {
        out_re[x] += factor.re * re[x] - factor.im * im[x];
        out_im[x] += factor.re * im[x] + factor.im * re[x];
    }
}

/// For each pixel of a row, the length of its vector over the coils' `lines`.
pub(crate) fn lengths(lines: &[f32], width: usize) -> Vec<f32> {
    let mut squares = vec![0.0f32; width];
    for part in lines.chunks_exact(width) {
        squares.iter_mut().zip(part).for_each(|(square, value)| *square += value * value);
    }
    squares.into_iter().map(f32::sqrt).collect()
}

/// Multiplies each pixel of the `lines` by its factor.
pub(crate) fn scale(lines: &mut [f32], factors: &[f32]) {
    for part in lines.chunks_exact_mut(factors.len()) {
        part.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
    }
}

/// Gives each pixel's vector the length 1, and returns the lengths that they had.
pub(crate) fn normalise(lines: &mut [f32], width: usize) -> Vec<f32> {
    let lengths = lengths(lines, width);
    scale(lines, &lengths.iter().map(|&length| if length > 1e-18 { length.recip() } else { 0.0 }).collect::<Vec<_>>());
    lengths
}
