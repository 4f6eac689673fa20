//! Tables of numbers as spreadsheets and instruments save them: signals, lists of angles and small PSFs.

mod dialect;
mod writer;

use std::io::Read;

use super::Source;
use super::format::{Format, Holds, Reader, Writer};
use crate::array::metadata::Table;
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::memory;
use dialect::{Cell, Dialect, Row};

pub(super) static FORMAT: Format = Format {
    name: "CSV",
    extensions: &["csv", "tsv", "txt"],
    holds: Holds::Table,
    recognises: |start| {
        !start.is_archive() && (start.is_named(&FORMAT) || (start.named.is_none() && !start.is_binary()))
    },
    reader: Reader::Stream(|source| read(source).map(Into::into)),
    writer: Writer::whole(
        &[crate::array::SampleType::F32],
        |_| Ok(()),
        |image, _, out| writer::write(image, out).map(|()| super::Storage::default()),
        Writer::BARE,
    ),
};

/// A first column whose steps all lie within this factor of the typical one is a time or an index.
const EVEN_STEPS: f64 = 2.25;

pub(super) fn read(mut source: Source) -> Result<Image> {
    memory::check(40 * source.len, "reading this table")?;
    let mut bytes = Vec::new();
    source.bytes.read_to_end(&mut bytes)?;
    let text = decode(&bytes);
    let (dialect, rows) = Dialect::find(&text)?;
    let first = dialect.first_record(&rows);
    if first == rows.len() {
        refuse!(Format, "not an image of a known format, nor a table of numbers");
    }
    let records = &rows[first..];
    let columns = used_columns(&rows[first..]);
    let count = |column: usize, kind: fn(Cell) -> bool| {
        records.iter().filter(|row| kind(dialect.parse(row.cell(column)))).count()
    };
    let is_data = |column: &usize| {
        *column == columns[0]
            || count(*column, |cell| cell == Cell::Text) <= count(*column, |cell| !cell.number().is_nan())
    };
    let (columns, remarks): (Vec<usize>, Vec<usize>) = columns.iter().copied().partition(is_data);
    let titles = rows[..first].last().filter(|row| row.cells.len() > columns[columns.len() - 1]);
    let titles: Vec<String> = titles
        .map_or_else(Vec::new, |row| columns.iter().chain(&remarks).map(|&column| row.cell(column).into()).collect());

    let cells_of =
        |place: usize| records.iter().map(|row| dialect.parse(row.cell(columns[place]))).collect::<Vec<Cell>>();
    let is_named = titles.first().is_some_and(|title| dialect.parse(title) == Cell::Text);
    let is_titled = |place: &usize| {
        titles.get(*place).is_some_and(|title| is_title_of_time(title)) && is_ordered(&cells_of(*place))
    };
    let starts_with_text = is_mostly_text(&cells_of(0));
    let titled = (0..columns.len()).find(is_titled).filter(|_| !starts_with_text);
    let time = titled.or(is_time(&cells_of(0), is_named).then_some(0)).filter(|_| columns.len() > 1);
    let mut signals = columns.clone();
    let numeric_time = time.filter(|&place| !is_mostly_text(&cells_of(place))).map(|place| columns[place]);
    let time_column = time.map(|place| signals.remove(place));
    let mut values = Vec::new();
    for row in records {
        let number = |column: usize| match dialect.parse(row.cell(column)) {
            Cell::Text => {
                refuse!(
                    Format,
                    "line {}: \"{}\" is not a number; correct it or remove the line",
                    row.line,
                    row.cell(column)
                )
            }
            cell => Ok(cell.number()),
        };
        numeric_time.map(number).transpose()?;
        for &column in &signals {
            values.push(number(column)?);
        }
    }
    let time_of = |cell: &str| (cell.into(), dialect.parse(cell).number());
    let times =
        time_column.map_or_else(Vec::new, |column| records.iter().map(|row| time_of(row.cell(column))).collect());
    let (shape, letters) = match [records.len(), values.len() / records.len()] {
        [1, len] | [len, 1] => (vec![len], "X"),
        shape => (shape.into(), "XT"),
    };
    let mut header = Header { axes: Some(letters.into()), ..Header::new(shape, SampleType::F64) };
    let remarks = if remarks.is_empty() {
        Vec::new()
    } else {
        records.iter().map(|row| remarks.iter().map(|&column| row.cell(column).into()).collect()).collect()
    };
    let table = Table {
        titles,
        times,
        time_column: time.unwrap_or(0),
        remarks,
        separator: dialect.separator,
        decimal_comma: dialect.decimal_comma,
        is_row: records.len() == 1,
    };
    header.metadata.table = Some(Box::new(table));
    Ok(Image { header, samples: Samples::Double(values) })
}

/// By the byte-order mark; else UTF-16 if every other byte is zero; else UTF-8 if it is valid; else Windows-1252.
fn decode(bytes: &[u8]) -> String {
    let zeros = |start: usize| bytes.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
    if let [0xFF, 0xFE, 0, 0, rest @ ..] = bytes {
        return rest
            .as_chunks::<4>()
            .0
            .iter()
            .map(|unit| char::from_u32(u32::from_le_bytes(*unit)).unwrap_or('?'))
            .collect();
    }
    let encoding = match () {
        () if 4 * zeros(1) > bytes.len() => encoding_rs::UTF_16LE,
        () if 4 * zeros(0) > bytes.len() => encoding_rs::UTF_16BE,
        () if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        () => encoding_rs::WINDOWS_1252,
    };
    // A DOS file may end with Ctrl-Z.
    encoding.decode(bytes).0.trim_end_matches(['\u{1a}', '\0']).replace("\r\n", "\n").replace('\r', "\n")
}

/// Those that are not empty throughout.
fn used_columns(records: &[Row]) -> Vec<usize> {
    let width = records.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    (0..width).filter(|&column| records.iter().any(|row| !row.cell(column).is_empty())).collect()
}

/// Whether it is a word for time, or for what takes its place, with at most a unit or the like after it.
fn is_title_of_time(title: &str) -> bool {
    const WORDS: &str = "time timestamp datetime date t elapsed seconds minutes hours zeit uhrzeit datum temps tiempo tempo \
                         tijd frame index wavelength wavenumber";
    const UNITS: &str = "stamp time number utc s sec ms us µs ns min h hr d nm cm";
    let is_in = |list: &str, word: &str| list.split_ascii_whitespace().any(|known| known == word);
    let name = title.split(['(', '[', '/']).next().unwrap_or_default().trim();
    let lower = name.to_lowercase();
    let mut words = lower.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    // A capital T is a temperature.
    name != "T"
        && words.next().is_some_and(|word| is_in(WORDS, word))
        && words.all(|word| is_in(UNITS, word) || is_in(WORDS, word))
}

fn is_mostly_text(cells: &[Cell]) -> bool {
    2 * cells.iter().filter(|&&cell| cell == Cell::Text).count() > cells.len()
}

fn steps(cells: &[Cell]) -> Vec<f64> {
    cells.windows(2).map(|pair| pair[1].number() - pair[0].number()).filter(|step| step.is_finite()).collect()
}

/// Whether nearly all steps go one way, which those of a signal that is called a time, such as a delay, do not.
fn is_ordered(cells: &[Cell]) -> bool {
    const MOST_BACKWARDS: f64 = 0.1;
    let steps = steps(cells);
    let count = |sign: f64| steps.iter().filter(|&&step| sign * step > 0.0).count() as f64;
    count(1.0).min(count(-1.0)) <= MOST_BACKWARDS * steps.len() as f64
}

/// Dates or labels; or numbers that only rise or only fall, evenly unless the column has a title.
fn is_time(cells: &[Cell], is_named: bool) -> bool {
    if is_mostly_text(cells) {
        return true;
    }
    let steps = steps(cells);
    let typical = crate::array::statistics::median(steps.iter().copied());
    let fits = |step: &f64| step / typical > 0.0 && (is_named || (step / typical).ln().abs() <= EVEN_STEPS.ln());
    steps.len() > 1 && steps.iter().all(fits)
}

/// A table as rows and columns of numbers, as a PSF or a matrix is: with no column taken for time.
#[cfg(feature = "cli")]
pub(crate) fn as_grid(image: Image) -> Image {
    let Some(table) = &image.header.metadata.table else { return image };
    let rows = if table.is_row { 1 } else { image.shape()[0] };
    let columns = image.samples.len() / rows;
    let is_data = table.titles.is_empty() && table.times.iter().all(|(_, time)| time.is_finite());
    let row = |row: usize| {
        let first = if is_data { table.times.get(row).map(|(_, time)| *time) } else { None };
        first.into_iter().chain(image.samples.iter().skip(row * columns).take(columns))
    };
    let values: Vec<f64> = (0..rows).flat_map(row).collect();
    let header = Header { axes: Some("YX".into()), ..Header::new(vec![rows, values.len() / rows], SampleType::F64) };
    Image { header, samples: Samples::Double(values) }
}

/// The column of a table whose title has one of these `words`, if it has several.
#[cfg(feature = "cli")]
pub(crate) fn titled_column(image: &Image, words: &[&str]) -> Option<Image> {
    let table = image.header.metadata.table.as_ref().filter(|table| !table.is_row)?;
    let (rows, has_time) = (image.shape()[0], !table.times.is_empty());
    let signals = image.samples.len() / rows;
    let mut titles = table.titles.iter().take(signals + usize::from(has_time));
    let place = titles.position(|title| words.iter().any(|word| title.to_lowercase().contains(word)))?;
    let values = if has_time && place == table.time_column {
        table.times.iter().map(|(_, time)| *time).collect()
    } else {
        image.samples.iter().skip(place - usize::from(has_time && place > table.time_column)).step_by(signals).collect()
    };
    Some(Image { header: Header::new(vec![rows], SampleType::F64), samples: Samples::Double(values) })
}
