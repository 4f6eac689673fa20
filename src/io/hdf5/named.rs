//! Any array of an HDF5 file, by its path.

use std::collections::BTreeSet;

use hdf5_reader::Dataset;
use hdf5_reader::group::Group;

pub(in crate::io) use super::file::File;
use super::frames::Frames;
use super::{array, complex_type, damaged, number_type, shape_of};
use crate::array::metadata::Voxel;
use crate::error::{Result, refuse};
use crate::io::Opened;
use crate::io::datasets::{self, Listed};

const DEEPEST: usize = 16;

/// The arrays of numbers that `is_wanted`, by their names and those of their groups.
struct Walk<'a> {
    is_wanted: &'a dyn Fn(&str, &Dataset) -> bool,
    /// Links may lead back to a group.
    groups_seen: BTreeSet<(String, u64)>,
    arrays: Vec<Listed>,
}

impl Walk<'_> {
    fn visit(&mut self, group: &Group, prefix: &str) -> Result<()> {
        let (mut groups, mut names) = group.member_names().map_err(damaged)?;
        groups.sort();
        names.sort();
        for name in names {
            let path = format!("{prefix}{name}");
            // One that cannot be opened must not hide the others. Its name leads to the cause.
            let Ok(dataset) = group.dataset(&name) else {
                self.arrays.push(Listed { name: path, shape: Vec::new() });
                continue;
            };
            let mut shape = shape_of(&dataset);
            shape.resize(shape.len().max(1), 1);
            let holds_numbers = number_type(dataset.dtype()).or(complex_type(dataset.dtype())).is_some();
            if holds_numbers && !shape.contains(&0) && (self.is_wanted)(&path, &dataset) {
                self.arrays.push(Listed { name: path, shape });
            }
        }
        for name in groups {
            let inner = group.group(&name).map_err(damaged)?;
            if prefix.matches('/').count() < DEEPEST && self.groups_seen.insert((name.clone(), inner.address())) {
                self.visit(&inner, &format!("{prefix}{name}/"))?;
            }
        }
        Ok(())
    }
}

fn list(file: &File, is_wanted: &dyn Fn(&str, &Dataset) -> bool) -> Result<Vec<Listed>> {
    let mut walk = Walk { is_wanted, groups_seen: BTreeSet::new(), arrays: Vec::new() };
    walk.visit(&file.main.root_group().map_err(damaged)?, "")?;
    Ok(walk.arrays)
}

pub(super) fn open(file: &File, wanted: Option<&str>) -> Result<Opened> {
    let path = match wanted {
        Some(path) if file.find(path)?.is_some() => path.to_owned(),
        _ => {
            let mut arrays = list(file, &|_, _| true)?;
            // The array that is meant may be the one behind that link.
            if let ([link, ..], None) = (&file.broken_links()[..], wanted) {
                refuse!(
                    Format,
                    "the file has a link to {link}, which is missing or cannot be read; `dataset` names another array"
                );
            }
            arrays.swap_remove(datasets::choose(&arrays, wanted)?).name
        }
    };
    let Some(dataset) = file.find(&path)? else { refuse!(Format, "{path} cannot be opened") };
    // As Fiji and ilastik note it.
    let sizes = dataset.attribute("element_size_um").ok().and_then(|sizes| {
        sizes.read_1d::<f64>().ok().or_else(|| Some(sizes.read_1d::<f32>().ok()?.into_iter().map(f64::from).collect()))
    });
    let mut opened = match Frames::of(dataset)? {
        Some(frames) => frames.opened(),
        None => whole(file, &path)?.into(),
    };
    opened.header.metadata.voxel = match sizes.as_deref() {
        Some(&[z, y, x]) => Voxel::if_known([z, y, x], "micron"),
        Some(&[y, x]) => Voxel::if_known([0.0, y, x], "micron"),
        _ => None,
    };
    Ok(opened)
}

fn whole(file: &File, path: &str) -> Result<crate::array::Image> {
    let Some(image) = array(file, &format!("/{path}"))? else { refuse!(Data, "{path} is empty") };
    Ok(image)
}

/// A variable of MATLAB's, or a field of one as in `scan.data`, with its axes as they are stored: in reverse.
#[cfg(feature = "matlab")]
pub(in crate::io) fn of_matlab(file: &File, wanted: Option<&str>) -> Result<crate::array::Image> {
    let is_array = |path: &str, dataset: &Dataset| {
        let is_numeric = super::attribute(dataset, "MATLAB_class").is_some_and(|class| {
            ["double", "single", "logical", "int", "uint"].iter().any(|known| class.starts_with(known))
        });
        is_numeric && !path.starts_with('#') && dataset.attribute("MATLAB_empty").is_err()
    };
    let arrays = list(file, &is_array)?;
    let as_matlab = |array: &Listed| Listed {
        name: array.name.replace('/', "."),
        shape: array.shape.iter().rev().copied().collect(),
    };
    whole(file, &arrays[datasets::choose(&arrays.iter().map(as_matlab).collect::<Vec<_>>(), wanted)?].name)
}
