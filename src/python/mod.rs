//! `ame._native`, which the Python package in `python/ame` is built on.

mod arrays;
mod worker;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::array::Grid;
use crate::cli::call::{self, Call, SideInputs};
use crate::findings::View;
use arrays::{Array, Sparse};
use worker::Worker;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(run_program, module)?)?;
    module.add_function(wrap_pyfunction!(long_options, module)?)?;
    module.add_function(wrap_pyfunction!(restore, module)?)?;
    module.add_function(wrap_pyfunction!(before_and_after, module)?)
}

/// Returns the exit status.
#[pyfunction]
fn run_program(arguments: Vec<OsString>) -> u8 {
    let status = crate::cli::run_on(arguments);
    // Only a Rust `main` does this by itself. A closed pipe is no error.
    _ = std::io::stdout().flush();
    status
}

/// As a JSON list.
#[pyfunction]
fn long_options(command: &str) -> String {
    serde_json::to_string(&call::long_options(command)).expect("its keys are strings")
}

/// A matrix that is not an array.
#[derive(FromPyObject)]
enum Map<'py> {
    Sparse(Sparse<'py>),
    /// Its shape, its product and its transpose's.
    Operator([usize; 2], Bound<'py, PyAny>, Bound<'py, PyAny>),
}

/// Runs a command and its options, which are `words`. Each of `arrays` stands for the file of its name.
#[pyfunction]
fn restore<'py>(
    words: Vec<OsString>,
    data: Array<'py>,
    arrays: BTreeMap<PathBuf, Array<'py>>,
    matrix: Option<Map<'py>>,
    uncertainty: bool,
    progress: Option<Bound<'py, PyAny>>,
    reword: Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyDict>> {
    let python = reword.py();
    let mut worker = Worker::new(progress, reword);
    let mut sides = SideInputs::default();
    for (name, array) in arrays {
        sides.arrays.insert(name, array.to_image()?);
    }
    sides.matrix = match matrix {
        Some(Map::Sparse(sparse)) => Some(sparse.to_matrix()?),
        Some(Map::Operator(shape, forward, adjoint)) => Some(worker.operator(shape, [forward, adjoint])),
        None => None,
    };
    let call = Call { words, image: data.to_image()?, sides, uncertainty, control: worker.control() };
    let done = worker.run(python, call)?;

    let result = PyDict::new(python);
    result.set_item("axes", &done.image.header.axes)?;
    let sentence = |(label, words)| format!("{label}: {words}");
    result.set_item("summary", done.report.in_words().into_iter().map(sentence).collect::<Vec<_>>().join(". "))?;
    result.set_item("report", done.report.to_json())?;
    for (name, image) in [("image", Some(done.image)), ("uncertainty", done.uncertainty), ("psf", done.psf)] {
        result.set_item(name, image.map(|image| arrays::from_image(python, image)).transpose()?)?;
    }
    Ok(result)
}

/// As HTML. Each array is one plane of rows, or three for colour.
#[pyfunction]
fn before_and_after(before: Array<'_>, after: Array<'_>, is_same_scale: bool) -> PyResult<String> {
    let view = |array: Array<'_>| {
        let image = array.to_image()?;
        let planes: Vec<f32> = image.samples.iter().map(|value| value as f32).collect();
        PyResult::Ok(View::new(&planes, Grid::new(&image.shape()[1..]), 1.0))
    };
    Ok(crate::plot::before_and_after(&view(before)?, &view(after)?, is_same_scale))
}
