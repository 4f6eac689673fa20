//! Coil maps by ESPIRiT (Uecker and others, 2014).
//!
//! The patches of the centre of k-space lie in a subspace. Seen from one pixel, the projection onto it is a small
//! matrix over the coils, and the sensitivities are its eigenvectors of eigenvalue 1. Where two parts of the object
//! fold onto each other it has two.

use nalgebra::{DMatrix, DVector};
use num_complex::{Complex32, Complex64};
use rayon::prelude::*;

use super::centre::Centre;
use super::kspace::turn;
use super::mixer::narrowed;
use crate::array::Grid;
use crate::array::eigen::principal_components;
use crate::operator::sensitivity::{Maps, add_multiple, add_product, normalise, scale};

/// The side of a patch in a slice and in a volume, and the most of the centre that patches are cut from.
const PATCH_SIDES: [usize; 2] = [6, 4];
const CENTRE_SIDES: [usize; 2] = [25, 15];
/// A smaller centre has too few patches, and its images are better maps.
const LEAST_CENTRE_SIDE: usize = 11;
/// Directions with less than this share of the first's energy are left out of the subspace, as is the noise.
const LEAST_ENERGY: f64 = 5e-5;
/// The patches are factored until no sample has more than this share of that limit left.
const FACTORED_SHARE: f64 = 0.02;
const MOST_DIRECTIONS: usize = 320;
/// The start is near, and the third eigenvalue is seldom above 0.7.
const POWER_STEPS: usize = 12;
/// The second set fades in between these eigenvalues.
const FOLDED: [f32; 2] = [0.8, 0.95];
/// It is kept if it is fully there on this share of the object, which is where the image has this share of its peak.
const LEAST_FOLDED_SHARE: f64 = 0.02;
const OBJECT_LEVEL: f32 = 0.1;
/// Fewer coils cannot unfold two images.
const LEAST_COILS_FOR_TWO: usize = 4;

/// Vectors of length 1, or less in a second set, with the phase of the low-resolution image. `sigma` is the most that
/// the noise can be. `None` if the centre is too small, or shows nothing.
pub(super) fn maps(centre: &Centre, sigma: f64, may_fold: bool) -> Option<Maps> {
    let grid = centre.grid;
    if grid.axes().count() < 2 || grid.axes().any(|axis| centre.sides.0[axis] < LEAST_CENTRE_SIDE) {
        return None;
    }
    let kind = usize::from(grid.axes().count() == 3);
    let patch = Grid(centre.sides.0.map(|side| side.div_ceil(2).min(PATCH_SIDES[kind])));
    let subspace = subspace(patches(centre, patch, CENTRE_SIDES[kind]), sigma)?;
    let coils = centre.coils.len();
    let projection = Projection::new(&subspace, patch, coils, grid);
    let sets = if may_fold && coils >= LEAST_COILS_FOR_TWO { 2 } else { 1 };
    let mut maps = centre.images(sets);
    let (row_len, set_len) = (maps.row_len(), maps.row_len() / sets);
    let of_row = |(row, lines): (usize, &mut [f32])| projection.solve_row(row, lines.split_at_mut(set_len));
    let pixels: Vec<Pixel> = maps.values.par_chunks_mut(row_len).enumerate().flat_map_iter(of_row).collect();
    if sets == 2 && !is_folded(&pixels) {
        maps.keep_first_set();
    }
    Some(maps)
}

/// One in each column, coil after coil.
fn patches(centre: &Centre, patch: Grid, most_side: usize) -> DMatrix<Complex32> {
    let used = Grid(centre.sides.0.map(|side| side.min(most_side)));
    let corner = centre.sides.middle(used);
    let starts = Grid([0, 1, 2].map(|axis| used.0[axis] + 1 - patch.0[axis]));
    DMatrix::from_fn(centre.coils.len() * patch.len(), starts.len(), |row, column| {
        let (within, start) = (patch.position(row % patch.len()), starts.position(column));
        centre.coils[row / patch.len()]
            [centre.sides.index([0, 1, 2].map(|axis| corner[axis] + start[axis] + within[axis]))]
    })
}

/// Orthonormal columns. The patches' Gram matrix has a low rank, so a Cholesky factor with pivots stands for it.
fn subspace(patches: DMatrix<Complex32>, sigma: f64) -> Option<DMatrix<Complex32>> {
    let (len, count) = patches.shape();
    let noise = 2.0 * (sigma * ((len as f64).sqrt() + (count as f64).sqrt())).powi(2);
    let mut left: Vec<f32> = patches.row_iter().map(|row| row.norm_squared()).collect();
    let mut columns: Vec<DVector<Complex32>> = Vec::new();
    let mut strongest = 0.0f64;
    while columns.len() < len.min(MOST_DIRECTIONS) {
        let pivot = (0..len).max_by(|&a, &b| left[a].total_cmp(&left[b]))?;
        if f64::from(left[pivot]) <= FACTORED_SHARE * LEAST_ENERGY * strongest {
            break;
        }
        let mut column = &patches * patches.row(pivot).adjoint();
        for earlier in &columns {
            column.axpy(-earlier[pivot].conj(), earlier, Complex32::ONE);
        }
        column.unscale_mut(left[pivot].sqrt());
        left.iter_mut().zip(&column).for_each(|(left, value)| *left -= value.norm_sqr());
        strongest = strongest.max(column.norm_squared().into());
        columns.push(column);
    }
    let factor = (!columns.is_empty()).then(|| DMatrix::from_columns(&columns))?;
    let gram = factor.ad_mul(&factor).map(|value| Complex64::new(value.re.into(), value.im.into()));
    let (energies, vectors) = principal_components(gram);
    let kept = energies.iter().filter(|&&energy| energy > noise.max(LEAST_ENERGY * energies[0])).count();
    let scaled = DMatrix::from_fn(energies.len(), kept, |row, column| {
        narrowed(vectors[(row, column)] / energies[column].sqrt())
    });
    (kept > 0).then(|| factor * scaled)
}

/// The matrix of each pixel, as a short Fourier series.
struct Projection {
    grid: Grid,
    coils: usize,
    /// Its cycles run from 1 − side to side − 1 for the sides of a patch.
    terms: Grid,
    /// For each two coils, each term.
    coefficients: Vec<Complex32>,
    /// For each term along X, its wave over a row.
    waves: Vec<Vec<f32>>,
}

struct Pixel {
    brightness: f32,
    second_eigenvalue: f32,
}

impl Projection {
    fn new(subspace: &DMatrix<Complex32>, patch: Grid, coils: usize, grid: Grid) -> Self {
        let terms = Grid(patch.0.map(|side| 2 * side - 1));
        let projector = subspace * subspace.adjoint();
        let mut coefficients = vec![Complex32::ZERO; coils * coils * terms.len()];
        for (column, entries) in projector.column_iter().enumerate() {
            let from = patch.position(column % patch.len());
            for (row, entry) in entries.iter().enumerate() {
                let to = patch.position(row % patch.len());
                let term = terms.index([0, 1, 2].map(|axis| to[axis] + patch.0[axis] - 1 - from[axis]));
                let pair = row / patch.len() * coils + column / patch.len();
                coefficients[pair * terms.len() + term] += entry / patch.len() as f32;
            }
        }
        let wave = |term: usize| {
            let cycles = term as isize - terms.width() as isize / 2;
            let values = (0..grid.width()).map(|x| turn(cycles * x as isize, grid.width()));
            values.clone().map(|value| value.re).chain(values.map(|value| value.im)).collect()
        };
        Self { grid, coils, terms, coefficients, waves: (0..terms.width()).map(wave).collect() }
    }

    /// A line for each two coils.
    fn matrices(&self, row: usize) -> Vec<f32> {
        let line = 2 * self.grid.width();
        let phase = |term_row: usize| {
            let along = |axis: usize| {
                let cycles = self.terms.row_position(term_row)[axis] as isize - self.terms.0[axis] as isize / 2;
                turn(cycles * self.grid.row_position(row)[axis] as isize, self.grid.0[axis])
            };
            along(0) * along(1)
        };
        let phases: Vec<Complex32> = (0..self.terms.rows()).map(phase).collect();
        let mut matrices = vec![0.0; self.coils * self.coils * line];
        for (out, terms) in matrices.chunks_mut(line).zip(self.coefficients.chunks(self.terms.len())) {
            for (x, wave) in self.waves.iter().enumerate() {
                let column = terms[x..].iter().step_by(self.terms.width());
                add_multiple(column.zip(&phases).map(|(term, phase)| term * phase).sum(), wave, out);
            }
        }
        matrices
    }

    /// Turns the coils' images in `first` into the first set, by power iteration, and fills in a `second` one.
    fn solve_row(&self, row: usize, (first, second): (&mut [f32], &mut [f32])) -> Vec<Pixel> {
        let width = self.grid.width();
        let line = 2 * width;
        let matrices = self.matrices(row);
        let mut product = vec![0.0; first.len()];
        let mut step = |vector: &mut [f32]| {
            product.fill(0.0);
            for (out, entries) in product.chunks_mut(line).zip(matrices.chunks(self.coils * line)) {
                entries
                    .chunks(line)
                    .zip(vector.chunks(line))
                    .for_each(|(entry, own)| add_product(entry, 1.0, own, out));
            }
            vector.copy_from_slice(&product);
        };
        let brightness = normalise(first, width);
        for _ in 0..POWER_STEPS {
            step(first);
            normalise(first, width);
        }
        let mut eigenvalues = vec![0.0; width];
        if !second.is_empty() {
            // One start for all pixels gives the second map a smooth phase.
            second.chunks_mut(line).for_each(|line| line[..width].fill(1.0));
            for _ in 0..POWER_STEPS {
                step(second);
                remove_part_along(first, second, width);
                eigenvalues = normalise(second, width);
            }
            let fade = |eigenvalue: &f32| ((eigenvalue - FOLDED[0]) / (FOLDED[1] - FOLDED[0])).clamp(0.0, 1.0);
            scale(second, &eigenvalues.iter().map(fade).collect::<Vec<_>>());
        }
        let pixel = |(brightness, second_eigenvalue)| Pixel { brightness, second_eigenvalue };
        brightness.into_iter().zip(eigenvalues).map(pixel).collect()
    }
}

fn remove_part_along(unit: &[f32], vector: &mut [f32], width: usize) {
    let line = 2 * width;
    let mut overlap = vec![0.0; line];
    unit.chunks(line).zip(vector.chunks(line)).for_each(|(unit, own)| add_product(unit, -1.0, own, &mut overlap));
    overlap.iter_mut().for_each(|value| *value = -*value);
    unit.chunks(line).zip(vector.chunks_mut(line)).for_each(|(unit, own)| add_product(unit, 1.0, &overlap, own));
}

fn is_folded(pixels: &[Pixel]) -> bool {
    let peak = pixels.iter().map(|pixel| pixel.brightness).fold(0.0, f32::max);
    let object = pixels.iter().filter(|pixel| pixel.brightness > OBJECT_LEVEL * peak);
    let folded = object.clone().filter(|pixel| pixel.second_eigenvalue > FOLDED[1]).count();
    folded as f64 > LEAST_FOLDED_SHARE * object.count() as f64
}
