//! Operators given by their entries.

use rayon::prelude::*;

use super::custom::LinearOperator;
use crate::array::parallel::for_chunks;
use crate::array::vector::{add_scaled_here, dot_here};

/// Columns of a dense matrix that one task of the adjoint sums.
const COLUMNS_PER_TASK: usize = 256;

/// A matrix, dense or sparse.
pub(crate) struct Matrix {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    entries: Entries,
}

enum Entries {
    /// Row after row.
    Dense(Vec<f32>),
    /// By rows and again by columns, so that both products are parallel sums of a fixed order.
    Sparse([Compressed; 2]),
}

struct Compressed {
    starts: Vec<usize>,
    entries: Vec<(u32, f32)>,
}

impl Matrix {
    pub(crate) fn dense(rows: usize, columns: usize, values: Vec<f32>) -> Self {
        Self { rows, columns, entries: Entries::Dense(values) }
    }

    /// From rows, columns and values in any order. Entries at one place add up.
    pub(crate) fn sparse(rows: usize, columns: usize, mut triples: Vec<([u32; 2], f32)>) -> Self {
        let compressed = [(0, rows), (1, columns)].map(|(axis, lines)| {
            triples.sort_by_key(|(place, _)| place[axis]);
            Compressed {
                starts: (0..=lines)
                    .map(|line| triples.partition_point(|(place, _)| (place[axis] as usize) < line))
                    .collect(),
                entries: triples.iter().map(|(place, value)| (place[1 - axis], *value)).collect(),
            }
        });
        Self { rows, columns, entries: Entries::Sparse(compressed) }
    }
}

impl Compressed {
    fn multiply(&self, vector: &[f32], out: &mut [f32]) {
        for_chunks(out, 1, |line, out| {
            let entries = &self.entries[self.starts[line]..self.starts[line + 1]];
            out[0] =
                entries.iter().map(|&(place, value)| f64::from(value) * f64::from(vector[place as usize])).sum::<f64>()
                    as f32;
        });
    }
}

impl LinearOperator for Matrix {
    fn data_len(&self) -> usize {
        self.rows
    }

    fn forward(&self, image: &[f32], data: &mut [f32]) {
        match &self.entries {
            Entries::Dense(values) => {
                let rows = data.par_iter_mut().zip(values.par_chunks_exact(self.columns));
                rows.with_min_len(COLUMNS_PER_TASK).for_each(|(value, row)| *value = dot_here(row, image) as f32);
            }
            Entries::Sparse([by_rows, _]) => by_rows.multiply(image, data),
        }
    }

    fn adjoint(&self, data: &[f32], image: &mut [f32]) {
        match &self.entries {
            Entries::Dense(values) => image.par_chunks_mut(COLUMNS_PER_TASK).enumerate().for_each(|(task, sums)| {
                sums.fill(0.0);
                for (row, &value) in values.chunks_exact(self.columns).zip(data) {
                    add_scaled_here(sums, value, &row[task * COLUMNS_PER_TASK..]);
                }
            }),
            Entries::Sparse([_, by_columns]) => by_columns.multiply(data, image),
        }
    }
}
