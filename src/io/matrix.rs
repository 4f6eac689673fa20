//! Matrices: Matrix Market text, or any two-dimensional image.

use std::io::BufRead;
use std::path::Path;

use super::Source;
use crate::array::Image;
use crate::error::{Error, Result, refuse};
use crate::memory;
use crate::operator::matrix::Matrix;

const BANNER: &[u8] = b"%%MatrixMarket";
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub(crate) fn read(path: &Path) -> Result<Matrix> {
    let mut source = Source::open(path)?;
    let start = source.bytes.fill_buf()?;
    if start
        .strip_prefix(BYTE_ORDER_MARK)
        .unwrap_or(start)
        .get(..BANNER.len())
        .is_some_and(|word| word.eq_ignore_ascii_case(BANNER))
    {
        return market(source.bytes);
    }
    from_image(super::as_grid(super::read(path)?))
}

pub(crate) fn from_image(image: Image) -> Result<Matrix> {
    match *image.shape() {
        [rows, columns] if !image.header.complex => {
            Ok(Matrix::dense(rows, columns, image.samples.iter().map(|value| value as f32).collect()))
        }
        _ => refuse!(Data, "a matrix is real and has two axes; this has the shape {:?}", image.shape()),
    }
}

pub(super) fn market(text: impl BufRead) -> Result<Matrix> {
    let mut lines =
        text.split(b'\n').map(|line| line.map(|bytes| String::from_utf8_lossy(&bytes).trim().to_lowercase())).zip(1..);
    let banner = lines.next().map_or(Ok(String::new()), |(line, _)| line)?;
    let (is_listed, is_pattern, mirror) = match banner.split_whitespace().collect::<Vec<_>>()[..] {
        [
            _,
            "matrix",
            layout @ ("coordinate" | "array"),
            field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
            symmetry,
        ] => {
            let mirror = [("general", 0.0), ("symmetric", 1.0), ("skew-symmetric", -1.0)]
                .into_iter()
                .find(|known| known.0 == symmetry);
            (layout == "coordinate", field == "pattern", mirror.map(|known| known.1))
        }
        _ => (false, false, None),
    };
    let Some(mirror) = mirror else { refuse!(Format, "only real Matrix Market matrices are read, not \"{banner}\"") };
    let mut records = lines
        .filter(|(line, _)| !line.as_ref().is_ok_and(|line| line.is_empty() || line.starts_with('%')))
        .map(|(line, number)| {
            let line = line?;
            let values = line
                .split_whitespace()
                .map(|word| word.parse().ok().filter(|value: &f64| value.is_finite()))
                .collect::<Option<Vec<f64>>>();
            values
                .map(|values| (values, number))
                .ok_or_else(|| Error::Format(format!("line {number} is not all finite numbers: \"{line}\"")))
        });
    let whole = |value: f64, most: usize| {
        (value.fract() == 0.0 && (1.0..=most as f64).contains(&value)).then_some(value as usize)
    };
    let sizes = records.next().transpose()?.map_or_else(Vec::new, |(sizes, _)| sizes);
    let side = |axis: usize| sizes.get(axis).and_then(|&side| whole(side, u32::MAX as usize));
    let (Some(rows), Some(columns), true) =
        (side(0), side(1), sizes.len() == 2 + usize::from(is_listed) && (mirror == 0.0 || side(0) == side(1)))
    else {
        refuse!(Format, "the Matrix Market file has no valid line of sizes");
    };
    memory::check(16 * (rows + columns) as u64, "this matrix")?;
    // An array lists its columns in turn, and of a symmetric one only the lower triangle.
    let first_row = move |column: usize| if mirror == 0.0 { 0 } else { column + usize::from(mirror < 0.0) };
    let mut places = (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| [row, column]));

    let mut triples = Vec::new();
    let mut count = 0usize;
    for record in records {
        let (values, number) = record?;
        let listed = |row: f64, column: f64| Some([whole(row, rows)? - 1, whole(column, columns)? - 1]);
        let (place, value) = match values[..] {
            [value] if !is_listed => (places.next(), value),
            [row, column] if is_listed && is_pattern => (listed(row, column), 1.0),
            [row, column, value] if is_listed => (listed(row, column), value),
            _ => (None, 0.0),
        };
        let Some([row, column]) = place.map(|place| place.map(|index| index as u32)) else {
            refuse!(Format, "line {number} is not an entry of a matrix of {rows} × {columns}");
        };
        triples.push(([row, column], value as f32));
        triples.extend((mirror != 0.0 && row != column).then_some(([column, row], (mirror * value) as f32)));
        count += 1;
    }
    if if is_listed { count as f64 != sizes[2] } else { places.next().is_some() } {
        refuse!(
            Format,
            "the Matrix Market file has {count} entries, which is not what its sizes promise; it may be truncated"
        );
    }
    Ok(Matrix::sparse(rows, columns, triples))
}
