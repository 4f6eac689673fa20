//! NumPy's arrays as images, and back.

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::worker::exception;
use crate::array::{Header, Image, Samples};
use crate::cli::call;
use crate::operator::matrix::Matrix;
use crate::{io, memory};

/// The numbers in order, the shape, and the type that the caller had them in, as a `.npy` file would name it.
#[derive(FromPyObject)]
pub(super) struct Array<'py>(Numbers<'py>, Vec<usize>, String);

#[derive(FromPyObject)]
enum Numbers<'py> {
    Single(PyReadonlyArray1<'py, f32>),
    Double(PyReadonlyArray1<'py, f64>),
}

impl Array<'_> {
    pub(super) fn to_image(&self) -> PyResult<Image> {
        let Self(numbers, shape, descriptor) = self;
        let header: Header = io::header_of_array(shape, descriptor).map_err(|error| exception(error.into()))?;
        let samples = match numbers {
            Numbers::Single(numbers) => Samples::Single(numbers.to_vec()?),
            Numbers::Double(numbers) => Samples::Double(numbers.to_vec()?),
        };
        if samples.len() != header.numbers() || samples.is_double() != header.stored.is_wide() {
            return Err(PyValueError::new_err("the numbers are not those of the shape and the type"));
        }
        Ok(Image { header, samples })
    }
}

/// The array takes the samples over, without a copy.
pub(super) fn from_image(python: Python<'_>, image: Image) -> PyResult<Bound<'_, PyAny>> {
    let (mut numbers, complex_type) = match image.samples {
        Samples::Single(values) => (PyArray1::from_vec(python, values).into_any(), "c8"),
        Samples::Double(values) => (PyArray1::from_vec(python, values).into_any(), "c16"),
    };
    if image.header.complex {
        numbers = numbers.call_method1("view", (complex_type,))?;
    }
    numbers.call_method1("reshape", (image.header.shape,))
}

/// The shape, and each entry's row, column and value.
#[derive(FromPyObject)]
pub(super) struct Sparse<'py>(
    [usize; 2],
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, f32>,
);

impl Sparse<'_> {
    pub(super) fn to_matrix(&self) -> PyResult<call::Matrix> {
        let Self([height, width], rows, columns, values) = self;
        memory::sample_count(&[*height.max(width)]).map_err(|error| exception(error.into()))?;
        let places = rows.as_slice()?.iter().zip(columns.as_slice()?).map(|(&row, &column)| [row, column]);
        if places.clone().any(|[row, column]| row as usize >= *height || column as usize >= *width) {
            return Err(PyValueError::new_err("the matrix has an entry outside its shape"));
        }
        let triples = places.zip(values.as_slice()?.iter().copied()).collect();
        Ok((Box::new(Matrix::sparse(*height, *width, triples)), *width))
    }
}
