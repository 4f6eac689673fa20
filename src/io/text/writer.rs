//! Writes a table in the dialect that it came in, with its titles and its time column.

use std::io::Write;

use super::dialect::{Cell, Dialect};
use crate::array::Image;
use crate::array::metadata::Table;
use crate::error::{Result, refuse};

/// A spreadsheet runs a cell that starts with one of these as a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

pub(in crate::io) fn write(image: &Image, out: &mut dyn Write) -> Result<()> {
    if image.shape().len() > 2 {
        refuse!(Format, "a table holds two axes, not the shape {:?}; write .tif or .npy", image.shape());
    }
    let plain = Table { separator: b',', ..Table::default() };
    let table = image.header.metadata.table.as_deref().unwrap_or(&plain);
    let rows = if table.is_row { 1 } else { image.shape().first().copied().unwrap_or(1) };
    let dialect = Dialect { separator: table.separator, decimal_comma: table.decimal_comma };
    let as_text = |cell: &String| {
        if cell.starts_with(FORMULA_STARTS) && dialect.parse(cell) == Cell::Text {
            format!("'{cell}")
        } else {
            cell.clone()
        }
    };
    let number = |value: f64| {
        let text = if image.samples.is_double() { format!("{value:?}") } else { format!("{:?}", value as f32) };
        if table.decimal_comma { text.replace('.', ",") } else { text }
    };
    // Without the mark, spreadsheets read UTF-8 as their own code page.
    if !table
        .titles
        .iter()
        .chain(table.times.iter().map(|(time, _)| time))
        .chain(table.remarks.iter().flatten())
        .all(|text| text.is_ascii())
    {
        out.write_all("\u{feff}".as_bytes())?;
    }
    let mut writer = csv::WriterBuilder::new().delimiter(table.separator).flexible(true).from_writer(out);
    let mut values = image.real_values();
    let columns = values.len() / rows;
    let titles = Some(table.titles.iter().map(as_text).collect::<Vec<_>>()).filter(|titles| !titles.is_empty());
    let record = |row: usize| {
        let mut cells: Vec<String> = values.by_ref().take(columns).map(number).collect();
        if let Some((time, _)) = table.times.get(row) {
            cells.insert(table.time_column.min(columns), as_text(time));
        }
        cells.extend(table.remarks.get(row).into_iter().flatten().map(as_text));
        cells
    };
    for record in titles.into_iter().chain((0..rows).map(record)) {
        writer.write_record(record).map_err(std::io::Error::from)?;
    }
    Ok(writer.flush()?)
}
