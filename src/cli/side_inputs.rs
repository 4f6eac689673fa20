//! What options name beside the input: a PSF, a mask, flats, a matrix.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::job::read_image;
use crate::io;
use crate::{Image, LinearOperator};

/// A, and its number of columns.
pub(crate) type Matrix = (Box<dyn LinearOperator>, usize);

/// They are files, unless a caller has put something in the place of a name.
#[derive(Default)]
pub(crate) struct SideInputs {
    pub(crate) arrays: BTreeMap<PathBuf, Image>,
    pub(crate) matrix: Option<Matrix>,
}

impl SideInputs {
    pub(super) fn image(&mut self, path: &Path) -> Result<Image> {
        self.arrays.remove(path).map_or_else(|| read_image(path, None), Ok)
    }

    /// That of an `option`, if it was given.
    pub(super) fn grid(&mut self, option: &'static str, path: &Option<PathBuf>) -> Result<Option<Image>> {
        path.as_deref().map(|path| self.image(path).map(io::as_grid).context(option)).transpose()
    }

    pub(super) fn matrix(&mut self, path: &Path) -> Result<Matrix> {
        if let Some(matrix) = self.matrix.take() {
            return Ok(matrix);
        }
        let matrix = self.arrays.remove(path).map_or_else(|| io::matrix::read(path), io::matrix::from_image);
        let matrix = matrix.with_context(|| format!("--matrix: {}", path.display()))?;
        let columns = matrix.columns;
        Ok((Box::new(matrix), columns))
    }
}
