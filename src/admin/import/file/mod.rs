//! Reads the users of a file: a table, JSON Lines, or a Keycloak realm export.

mod columns;
pub(super) mod encoding;
mod json;
mod keycloak;
mod table;

use std::{
    collections::{HashMap, hash_map::Entry},
    fmt::Display,
};

use annalist_events::RealmName;
use encoding_rs::Encoding;
use serde::Serialize;

use self::columns::Columns;
use super::Row;
use crate::domain::ValidationError;

/// What is wrong at one line of a file. It never quotes a user's values.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Fault {
    pub line: usize,
    pub cause: String,
}

impl Fault {
    pub fn new(line: usize, cause: impl Display) -> Self {
        Self { line, cause: cause.to_string() }
    }
}

#[derive(Default)]
pub struct Contents {
    /// Each with the line that it starts on.
    pub rows: Vec<(usize, Row)>,
    pub faults: Vec<Fault>,
    /// What was assumed or left behind.
    pub notes: Vec<String>,
}

impl Contents {
    fn add(&mut self, line: usize, row: Result<Row, ValidationError>) {
        match row {
            Ok(row) if row.username.is_empty() => self.faults.push(Fault::new(line, "username: must not be empty")),
            Ok(row) => self.rows.push((line, row)),
            Err(invalid) => self.faults.push(Fault::new(line, invalid)),
        }
    }

    /// A row that repeats an earlier one's username, address or `sub` becomes a fault.
    fn set_repeats_aside(&mut self, realm: &RealmName) {
        let mut first_lines = HashMap::new();
        self.rows.retain(|(line, row)| {
            let mut repeat = None;
            for (column, name) in row.names(realm) {
                match first_lines.entry(name) {
                    Entry::Occupied(first) => repeat = repeat.or(Some((column, *first.get()))),
                    Entry::Vacant(place) => _ = place.insert(*line),
                }
            }
            let fault = |(column, first)| Fault::new(*line, format_args!("{column}: is used on line {first} too"));
            self.faults.extend(repeat.map(fault));
            repeat.is_none()
        });
    }
}

/// Gives the lines of places in a text, which must be asked for from first to last.
struct Lines<'a> {
    text: &'a str,
    offset: usize,
    line: usize,
}

impl<'a> Lines<'a> {
    fn of(text: &'a str) -> Self {
        Self { text, offset: 0, line: 1 }
    }

    /// `part` is a slice of the text.
    fn start_of(&mut self, part: &str) -> usize {
        let offset = part.as_ptr().addr().saturating_sub(self.text.as_ptr().addr());
        self.line += self.text.get(self.offset..offset).unwrap_or_default().matches('\n').count();
        self.offset = offset;
        self.line
    }
}

/// The format is told from the content. The error is a fault that leaves no row readable.
pub fn read(
    bytes: &[u8],
    encoding: Option<&'static Encoding>,
    realm: &RealmName,
    claims: &[String],
) -> Result<Contents, Fault> {
    let (mut contents, columns) = (Contents::default(), Columns::with(claims));
    let text = encoding::decode(bytes, encoding, &mut contents.notes)?;
    let start = text.trim_start();
    if start.strip_prefix('[').unwrap_or(start).trim_start().starts_with('{') {
        json::read(&text, &columns, &mut contents)?;
    } else {
        table::read(&text, &columns, &mut contents)?;
    }
    if contents.rows.is_empty() && contents.faults.is_empty() {
        return Err(Fault::new(1, "the file holds no users"));
    }
    contents.set_repeats_aside(realm);
    Ok(contents)
}
