//! Reads CSV and its kin, as people and spreadsheets save them.

use csv::{Reader, ReaderBuilder, StringRecord};

use super::{
    Contents, Fault, Lines,
    columns::{self, Columns, folded, trimmed},
};
use crate::{admin::import::Row, domain::ValidationError};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// Titles and blank rows above the headings may take this many lines.
const MAX_LINES_ABOVE: usize = 50;
const TOTALS: [&str; 7] = ["total", "totals", "grandtotal", "sum", "summe", "gesamt", "kokku"];

fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

/// A cell's text. `="007"` is how exports keep a spreadsheet from dropping zeros, and a space before a quote keeps
/// the quotes in the cell.
fn content(cell: &str) -> &str {
    let text = trimmed(cell);
    let quoted = text.strip_prefix('=').or((cell.starts_with(' ')).then_some(text));
    quoted.and_then(|text| text.strip_prefix('"')?.strip_suffix('"')).unwrap_or(text)
}

/// The text from the headings on, and the delimiter that splits them best.
fn from_headings(text: &str) -> Option<(&str, u8)> {
    let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(offset, _)| offset + 1));
    starts.take(MAX_LINES_ABOVE + 1).find_map(|start| {
        let rest = &text[start..];
        let line = rest.lines().next()?;
        let width = |delimiter: u8| {
            let record = reader(line, delimiter).into_records().next()?.ok()?;
            record.iter().any(|cell| folded(cell) == "username").then_some((record.len(), delimiter))
        };
        // The last of equals wins, and a single column is to be read with commas.
        let (_, delimiter) = DELIMITERS.into_iter().rev().filter_map(width).max_by_key(|(cells, _)| *cells)?;
        Some((rest, delimiter))
    })
}

/// The column of each cell; `None` under an empty heading.
fn layout<'c>(headings: &StringRecord, columns: &'c Columns) -> Result<Vec<Option<&'c str>>, ValidationError> {
    let mut layout = Vec::new();
    for heading in headings.iter().map(content) {
        let column = Some(heading).filter(|text| !text.is_empty()).map(|text| columns.require(text)).transpose()?;
        if let Some(name) = column {
            ValidationError::unless(!layout.contains(&column), name, "heads two columns")?;
        }
        layout.push(column);
    }
    Ok(layout)
}

fn row(record: &StringRecord, layout: &[Option<&str>], has_open_quote: bool) -> Result<Row, ValidationError> {
    // Spreadsheets drop empty cells at a row's end, but a lone cell is a note, or a row with another delimiter.
    let is_lone = record.len() == 1 && layout.iter().flatten().count() > 1;
    ValidationError::unless(!is_lone, "row", "has one cell, and the headings have more")?;
    let mut row = Row::default();
    for (index, cell) in record.iter().map(content).enumerate().filter(|(_, cell)| !cell.is_empty()) {
        let stray = || {
            ValidationError::new("row", "has a value under no heading; put values that hold the delimiter in quotes")
        };
        let column = layout.get(index).copied().flatten().ok_or_else(stray)?;
        // A quote that is never closed swallows the users below it.
        let is_whole = !cell.contains('\n') || (column == "address" && !has_open_quote);
        ValidationError::unless(is_whole, column, "runs over several lines; is a closing quote missing?")?;
        columns::fill(&mut row, column, cell.into())?;
    }
    let is_bare = row.password_hash.is_none() && !row.claims.contains_key("email");
    let is_total = is_bare && TOTALS.contains(&folded(&row.username).as_str());
    ValidationError::unless(!is_total, "row", "looks like a total and not a user; take it out")?;
    Ok(row)
}

pub(super) fn read(text: &str, columns: &Columns, contents: &mut Contents) -> Result<(), Fault> {
    let no_headings = || Fault::new(1, "no row of headings has the column `username`");
    let (table, delimiter) = from_headings(text).ok_or_else(no_headings)?;
    let (mut reader, mut lines) = (reader(table, delimiter), Lines::of(text));
    let first = lines.start_of(table);
    let mut headings = StringRecord::new();
    let mut record = StringRecord::new();
    let unreadable = |line: usize| Fault::new(line, "this cannot be read as CSV");
    reader.read_record(&mut headings).map_err(|_| unreadable(first))?;
    let layout = layout(&headings, columns).map_err(|invalid| Fault::new(first, invalid))?;
    loop {
        let start = reader.position().byte() as usize;
        if !reader.read_record(&mut record).map_err(|_| unreadable(lines.line))? {
            return Ok(());
        }
        let raw = table.get(start..reader.position().byte() as usize).ok_or_else(|| unreadable(lines.line))?;
        let line = lines.start_of(raw.trim_start_matches('\n'));
        let is_blank = record.iter().all(|cell| content(cell).is_empty());
        // Files that were joined repeat their headings.
        if !is_blank && !record.iter().map(content).eq(headings.iter().map(content)) {
            contents.add(line, row(&record, &layout, raw.matches('"').count() % 2 == 1));
        }
    }
}
