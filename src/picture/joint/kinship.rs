//! Which planes gain from being restored in their principal components.
//!
//! It is judged by the error that shrinking their blocks' spectra would leave, as they are and once they are rotated.

use nalgebra::{DMatrix, DVector};

use crate::array::Grid;
use crate::array::eigen::principal_components;
use crate::evidence::block::{block_shape, corners};
use crate::noise::{bands, energy};
use crate::transform::{Basis, Edge};

const MOST_BLOCKS: usize = 512;
/// Two planes are akin if their detail is correlated by this much, and by so many times what noise gives.
const LEAST_CORRELATION: f64 = 0.25;
const CHANCE_DEVIATIONS: f64 = 4.0;
/// Planes stay together if that saves this share of the noise's variance on average, and none loses more than chance.
const LEAST_SAVING: f64 = 0.004;
const MOST_LOSS: f64 = 0.008;
/// The estimates of the error are no surer than this share.
const LEAST_RISK: f64 = 0.03;

/// The spectra of the same blocks in several planes, whose noise has a deviation of 1.
pub(super) struct Spectra {
    block: Grid,
    /// A column for each plane.
    coefficients: DMatrix<f32>,
}

/// The axes of a covariance as columns, strongest first, with their variances.
pub(super) fn principal_axes(covariance: DMatrix<f64>) -> (DMatrix<f64>, Vec<f64>) {
    let (variances, mut axes) = principal_components(covariance);
    // So that a component is bright where the planes are.
    axes.column_iter_mut().filter(|axis| axis.sum() < 0.0).for_each(|mut axis| axis.neg_mut());
    (axes, variances)
}

/// The places without a guess, unless those are too few to stand for all.
pub(super) fn mostly_measured<T: Copy>(places: Vec<T>, is_guessed: impl Fn(T) -> bool) -> Vec<T> {
    let measured: Vec<T> = places.iter().copied().filter(|&place| !is_guessed(place)).collect();
    if 4 * measured.len() >= places.len() { measured } else { places }
}

impl Spectra {
    /// `None` if the planes are too small. They have no NaN, but some have guesses where `is_guessed`.
    pub(super) fn of(planes: &[Vec<f32>], grid: Grid, is_guessed: &[bool]) -> Option<Self> {
        let block = block_shape(grid)?;
        let corners = mostly_measured(corners(grid, block, 1, MOST_BLOCKS).collect(), |corner| {
            grid.crop(is_guessed, corner, block).contains(&true)
        });
        let basis = Basis::new(block, Edge::Mirror);
        let column = |plane: &Vec<f32>| {
            let blocks = corners.iter().flat_map(|&corner| grid.crop(plane, corner, block));
            DVector::from_vec(basis.spectrum_of(blocks.collect()))
        };
        Some(Self { block, coefficients: DMatrix::from_columns(&planes.iter().map(column).collect::<Vec<_>>()) })
    }

    /// That of the coarse detail of these planes, and how many samples it is from.
    pub(super) fn covariance(&self, members: &[usize]) -> (DMatrix<f64>, usize) {
        let [low, ..] = bands(self.block);
        let rows: Vec<usize> =
            (0..self.coefficients.nrows()).filter(|row| low.contains(&(row % self.block.len()))).collect();
        let detail = self.coefficients.select_columns(members).select_rows(&rows).cast::<f64>();
        (detail.transpose() * &detail / rows.len() as f64, rows.len())
    }

    /// For each column, Stein's estimate of the error that is left by shrinking each band of each block, over the noise.
    fn risks(&self, coefficients: &DMatrix<f32>) -> DVector<f64> {
        /// Noise is hardly ever so weak, unless the planes share it.
        const LEAST_POWER: f64 = 0.3;
        let [low, mut middle, finest] = bands(self.block);
        middle.retain(|index| !finest.contains(index));
        let bands: Vec<Vec<usize>> = [low, middle, finest].into_iter().filter(|band| band.len() > 2).collect();
        let of_band = |block: &[f32], band: &Vec<usize>| {
            band.len() as f64 - (band.len() - 2) as f64 / energy(block, band).max(LEAST_POWER)
        };
        let of_block = |block: &[f32]| bands.iter().map(|band| of_band(block, band)).sum::<f64>();
        let of_column =
            |column: &[f32]| column.chunks(self.block.len()).map(of_block).sum::<f64>() / column.len() as f64;
        DVector::from_iterator(
            coefficients.ncols(),
            coefficients.as_slice().chunks(coefficients.nrows()).map(of_column),
        )
    }

    /// Those of these planes, apart and together.
    fn risks_of(&self, members: &[usize]) -> [DVector<f64>; 2] {
        let own = self.coefficients.select_columns(members);
        let (axes, _) = principal_axes(self.covariance(members).0);
        [self.risks(&own), axes.map(|share| share * share) * self.risks(&(own * axes.cast::<f32>()))]
    }

    /// The sets of two or more planes in which each gains from the others.
    pub(super) fn families(&self) -> Vec<Vec<usize>> {
        let mut unplaced: Vec<usize> = (0..self.coefficients.ncols()).collect();
        let (covariance, count) = self.covariance(&unplaced);
        let are_akin = |a: usize, b: usize| {
            let signals = (covariance[(a, a)] - 1.0).max(0.0) * (covariance[(b, b)] - 1.0).max(0.0);
            let chance = CHANCE_DEVIATIONS * (covariance[(a, a)] * covariance[(b, b)] / count as f64).sqrt();
            covariance[(a, b)].abs() > (LEAST_CORRELATION * signals.sqrt()).max(chance)
        };
        let mut families = Vec::new();
        while let Some(first) = unplaced.pop() {
            let mut family = vec![first];
            let mut visited = 0;
            while let Some(&member) = family.get(visited) {
                family.extend(unplaced.extract_if(.., |other| are_akin(member, *other)));
                visited += 1;
            }
            family.sort_unstable();
            families.extend(Some(self.gainers(family)).filter(|family| family.len() > 1));
        }
        families
    }

    fn gainers(&self, mut family: Vec<usize>) -> Vec<usize> {
        while family.len() > 1 {
            let [apart, together] = self.risks_of(&family);
            let savings = apart - together;
            let has_gained = savings.mean() > LEAST_SAVING;
            let (place, least) = savings.argmin();
            if has_gained && least > -MOST_LOSS {
                break;
            }
            family.remove(place);
        }
        family
    }

    /// About how many times less error the planes would have together.
    pub(super) fn gain(&self) -> f64 {
        let apart = self.risks(&self.coefficients).mean().max(LEAST_RISK);
        let saving = |family: &Vec<usize>| {
            let [apart, together] = self.risks_of(family);
            (apart - together).sum()
        };
        let saved = self.families().iter().map(saving).sum::<f64>() / self.coefficients.ncols() as f64;
        apart / (apart - saved).max(LEAST_RISK)
    }
}
