//! Which separator and which decimal mark a table has.

use crate::error::{Result, refuse};

/// In order of preference. A space stands for any run of blanks.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
const MISSING_WORDS: [&str; 7] = ["", "nan", "na", "n/a", "#n/a", "null", "-"];
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
/// What sets thousands apart, besides the mark that is not the decimal one.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub(super) separator: u8,
    pub(super) decimal_comma: bool,
}

/// A line that is neither empty nor a comment.
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell {
    Number(f64),
    Missing,
    Text,
}

impl Cell {
    pub(super) fn number(self) -> f64 {
        if let Self::Number(value) = self { value } else { f64::NAN }
    }
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

fn starts_as_number(text: &str) -> bool {
    text.trim_start_matches([' ', '\t', '-', '+', '−', '.']).starts_with(|letter: char| letter.is_ascii_digit())
}

/// A comment may follow a line's numbers.
fn without_comment(line: &str) -> &str {
    let Some((data, _)) = line.split_once('#') else { return line };
    let is_numbers =
        starts_as_number(data) && !data.contains(|letter: char| letter.is_alphabetic() && !"eE".contains(letter));
    let is_after_number = data.trim_end().ends_with(|letter: char| letter.is_ascii_digit() || "°.".contains(letter));
    let is_error_value = SPREADSHEET_ERRORS.iter().any(|error| line[data.len()..].starts_with(error));
    if is_numbers && is_after_number && !is_error_value { data } else { line }
}

/// Between blanks, the words after a line's numbers are one remark.
fn join_words(cells: &mut Vec<String>) {
    let is_word = |cell: &String| !starts_as_number(cell) && !is_missing(cell) && cell.parse::<f64>().is_err();
    if let Some(first @ 1..) = cells.iter().position(is_word) {
        let remark = cells.split_off(first).join(" ");
        cells.push(remark);
    }
}

fn is_missing(cell: &str) -> bool {
    MISSING_WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

fn split(text: &str, separator: u8) -> Vec<Row> {
    let cells =
        |line: &str| -> Vec<String> {
            if separator == b' ' {
                return line.split_ascii_whitespace().map(|cell| cell.trim_matches('"').into()).collect();
            }
            if !line.contains('"') {
                return line.split(char::from(separator)).map(|cell| cell.trim().into()).collect();
            }
            let mut reader = csv::ReaderBuilder::new()
                .delimiter(separator)
                .has_headers(false)
                .buffer_capacity(line.len())
                .from_reader(line.as_bytes());
            reader.records().flatten().next().map_or_else(Vec::new, |record| {
                record.iter().map(|cell| cell.trim().trim_matches('"').into()).collect()
            })
        };
    let is_error_value = |line: &str| SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error));
    let is_note = |line: &str| {
        line.starts_with("sep=") || line.starts_with("```") || (line.starts_with('#') && !is_error_value(line))
    };
    let rows = text.lines().zip(1..).filter(|(line, _)| !is_note(line.trim_start())).map(|(text, line)| {
        let mut cells = cells(without_comment(text));
        if separator == b' ' {
            join_words(&mut cells);
        }
        Row { line, cells }
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty())).collect()
}

impl Dialect {
    /// The dialect under which the most lines are records, and the rows that it gives.
    pub(super) fn find(text: &str) -> Result<(Self, Vec<Row>)> {
        let mut best: Option<(usize, Self, Vec<Row>)> = None;
        for separator in SEPARATORS {
            let rows = split(text, separator);
            let score =
                |dialect: Self| rows.iter().filter(|row| dialect.is_record(row) || dialect.has_remark(row)).count();
            let cells = || rows.iter().flat_map(|row| &row.cells);
            let readable =
                |dialect: Self| cells().filter(|cell| matches!(dialect.parse(cell), Cell::Number(_))).count();
            let [point, comma] = [false, true].map(|decimal_comma| Self { separator, decimal_comma });
            // Where both read every cell, as in 1,234, the mark that is there is the decimal one.
            let prefers_comma =
                (readable(comma), !cells().any(|cell| cell.contains('.') && comma.parse(cell) != Cell::Text))
                    > (readable(point), false)
                    && cells().any(|cell| cell.contains(',') && comma.parse(cell) != Cell::Text);
            let dialect = if prefers_comma { comma } else { point };
            if best.as_ref().is_none_or(|(most, ..)| score(dialect) > *most) {
                best = Some((score(dialect), dialect, rows));
            }
        }
        let Some((_, dialect, rows)) = best else { unreachable!("there are separators") };
        if dialect.commas_may_separate(&rows)? {
            return Ok((Self { separator: b',', decimal_comma: false }, split(text, b',')));
        }
        Ok((dialect, rows))
    }

    /// Whether one column of decimal commas is really two columns of whole numbers.
    fn commas_may_separate(self, rows: &[Row]) -> Result<bool> {
        let (titles, records) = rows.split_at(self.first_record(rows));
        let pair = |row: &Row| {
            if row.cells.len() != 1 || !self.decimal_comma {
                return None;
            }
            let (whole, fraction) = row.cell(0).split_once(',')?;
            let is_fraction = (fraction.len() > 1 && fraction.starts_with('0')) || whole == "-0";
            if is_fraction || fraction.parse::<u64>().is_err() { None } else { whole.parse::<i64>().ok() }
        };
        let Some(wholes) = records.iter().map(pair).collect::<Option<Vec<i64>>>().filter(|wholes| !wholes.is_empty())
        else {
            return Ok(false);
        };
        if let Some(title) = titles.last() {
            return Ok(title.cell(0).contains(','));
        }
        let places = |row: &Row| row.cell(0).len() - row.cell(0).find(',').unwrap_or(0);
        match (
            wholes.windows(2).all(|pair| pair[1] > pair[0]),
            records.iter().all(|row| places(row) == places(&records[0])),
        ) {
            (true, false) => Ok(true),
            (false, true) => Ok(false),
            _ => refuse!(
                Format,
                "line {}: \"{}\" may be one number or two; add a line of column titles",
                records[0].line,
                records[0].cell(0)
            ),
        }
    }

    /// Whether a row is numbers, but for a first cell that may be a date, and remarks after two numbers or more.
    fn is_record(self, row: &Row) -> bool {
        let cells: Vec<Cell> =
            row.cells.iter().skip_while(|cell| cell.is_empty()).map(|cell| self.parse(cell)).collect();
        let numbers = cells.iter().filter(|cell| matches!(cell, Cell::Number(_))).count();
        numbers > 1 && self.separator != b' ' || numbers > 0 && !cells[1..].contains(&Cell::Text)
    }

    /// Whether a row is numbers and then words. A title may be that too.
    fn has_remark(self, row: &Row) -> bool {
        let numbers = row.cells.iter().take_while(|cell| self.parse(cell) != Cell::Text).count();
        let is_remark = |cell: &String| !starts_as_number(cell.trim_start_matches([',', ';', '|']));
        matches!(self.parse(row.cell(0)), Cell::Number(_))
            && numbers < row.cells.len()
            && row.cells[numbers..].iter().all(is_remark)
    }

    /// Whether a row that is no plain record belongs to those `after` it: it has only gaps, or a remark beside a number
    /// that they go on from.
    fn leads_into(self, row: &Row, after: &[Row]) -> bool {
        /// How far the first step may be from the second.
        const EVEN: std::ops::Range<f64> = 0.5..2.0;
        if row.cells.iter().all(|cell| is_missing(cell)) {
            // That is also an aperture, and sodium.
            return row.cell(0) != "NA" && row.cell(0) != "Na" && row.cell(0) != "-";
        }
        let value = |row: &Row| self.parse(row.cell(0)).number();
        let [second, third, ..] = after else { return false };
        self.has_remark(row) && EVEN.contains(&((value(second) - value(row)) / (value(third) - value(second))))
    }

    /// Where the title and the header end. A line of settings, such as "Rate;100", is not yet data.
    pub(super) fn first_record(self, rows: &[Row]) -> usize {
        let shape = |row: &Row| {
            let first = row.cells.iter().find(|cell| !cell.is_empty());
            let starts_with_word =
                first.is_some_and(|cell| cell.starts_with(char::is_alphabetic) && self.parse(cell) == Cell::Text);
            (starts_with_word, row.cells.iter().rposition(|cell| !cell.is_empty()))
        };
        let mostly_remarks = 2 * rows.iter().filter(|row| self.has_remark(row)).count() > rows.len();
        let is_record = |row: &Row| self.is_record(row) || (mostly_remarks && self.has_remark(row));
        let records: Vec<usize> = (0..rows.len()).filter(|&row| is_record(&rows[row])).collect();
        let Some(&typical) = records.get(records.len() / 2) else { return rows.len() };
        let numbers = |row: usize| rows[row].cells.iter().take_while(|cell| self.parse(cell) != Cell::Text).count();
        let is_data = |&row: &usize| {
            let ((own_start, own_end), (usual_start, usual_end)) = (shape(&rows[row]), shape(&rows[typical]));
            let is_as_wide = own_end == usual_end || rows[row].cells.len() == rows[typical].cells.len();
            own_start == usual_start && (is_as_wide || (numbers(row) > 0 && numbers(row) == numbers(typical)))
        };
        let mut first = records.into_iter().find(is_data).unwrap_or(typical);
        while first > 0 && self.leads_into(&rows[first - 1], &rows[first..]) {
            first -= 1;
        }
        // A record between the titles and the data is no setting, but data with a flaw.
        let is_flawed = |titles: &Row, row: &Row| {
            let are_titles = titles.cells.iter().all(|cell| self.parse(cell) == Cell::Text);
            are_titles
                && self.is_record(row)
                && [titles, row].iter().all(|own| own.cells.len() == rows[typical].cells.len())
        };
        first - usize::from(matches!(&rows[..first], [.., titles, row] if is_flawed(titles, row)))
    }

    pub(super) fn parse(self, cell: &str) -> Cell {
        if is_missing(cell) {
            return Cell::Missing;
        }
        let (decimal, other) = if self.decimal_comma { (',', '.') } else { ('.', ',') };
        let cell = cell.trim_end_matches('°').replace('−', "-");
        let (whole, fraction) = cell.split_once(decimal).unwrap_or((&cell, ""));
        let groups: Vec<&str> = whole.split(|mark| mark == other || GROUP_MARKS.contains(&mark)).collect();
        let leading = groups[0].trim_start_matches(['-', '+']);
        let is_grouped = (1..=3).contains(&leading.len())
            && !leading.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        // Blanks between whole numbers separate columns, unless something else does.
        let is_plausible = groups.len() == 1
            || (is_grouped && !(whole.contains(' ') && fraction.is_empty() && self.separator == b'\t'));
        let plain = if cell.contains(decimal) { format!("{}.{fraction}", groups.concat()) } else { groups.concat() };
        match plain.parse() {
            Ok(number) if is_plausible => Cell::Number(number),
            _ => Cell::Text,
        }
    }
}
