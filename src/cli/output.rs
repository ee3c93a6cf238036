//! Prints for a terminal, where users' text must stay text.

use std::io::{self, Write};

use comfy_table::{Table, presets};
use serde_json::Value;

use crate::audit::history::{escape_controls, escape_json};

/// Unlike `println!`, it does not panic when the reader has gone.
pub fn line(text: &str) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{}", escape_controls(text))
}

pub fn json(value: &Value) -> io::Result<()> {
    serde_json::to_string_pretty(value)?
        .lines()
        .try_for_each(|line| writeln!(io::stdout().lock(), "{}", escape_json(line)))
}

/// A value as a cell shows it: text without quotes, and nothing for `null`.
pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> io::Result<()> {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(headings.iter().map(|heading| heading.to_uppercase()));
    table.add_rows(
        rows.into_iter().map(|row| row.iter().map(|text| escape_controls(text).to_string()).collect::<Vec<_>>()),
    );
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    writeln!(io::stdout().lock(), "{}", table.trim_fmt())
}
