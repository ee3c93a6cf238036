//! The lake's tables: their folders and columns, and one segment of one as a Parquet file.

use std::ops::Range;

use annalist_events::{
    Error,
    store::{run_blocking, sql::Row},
};
use annalist_projections::search::{Search, Table};

use crate::audit::history::{
    Cell,
    Kind::{self, Count, Flag, Text, Time},
    Parquet,
};

/// Positions in one read.
const PAGE: u64 = 8192;

type Columns = &'static [(&'static str, Kind)];

#[rustfmt::skip]
fn layout(table: Table) -> (&'static str, Columns) {
    match table {
        Table::Events => ("events", &[
            ("position", Count), ("time", Time), ("realm", Text), ("type", Text), ("outcome", Text), ("actor", Text),
            ("user_id", Text), ("client_id", Text), ("session_id", Text), ("origin", Count),
        ]),
        Table::Logins => ("logins", &[
            ("position", Count), ("time", Time), ("realm", Text), ("outcome", Text), ("reason", Text), ("method", Text),
            ("amr", Text), ("mfa", Flag), ("user_id", Text), ("client_id", Text), ("session_id", Text), ("origin", Count),
            ("policy", Text),
        ]),
        Table::Origins => ("origins", &[
            ("origin", Count), ("ip", Text), ("country", Text), ("asn", Count), ("user_agent", Text), ("browser", Text),
            ("os", Text), ("device_id", Text),
        ]),
        Table::People => ("people", &[("user_id", Text), ("realm", Text), ("username", Text)]),
    }
}

pub(super) fn file_name(table: Table, segment: u64) -> String {
    format!("{}/{segment:08}.parquet", layout(table).0)
}

/// Whether a file has a name that the lake gives.
pub(super) fn is_segment(name: &str) -> bool {
    let number = || name.split_once('/')?.1.strip_suffix(".parquet")?.parse().ok();
    number().is_some_and(|segment| Table::ALL.into_iter().any(|table| file_name(table, segment) == name))
}

fn cells<'a>(row: &'a Row, columns: Columns) -> Result<Vec<Cell<'a>>, Error> {
    let cell = |(index, (_, kind)): (usize, &(&str, Kind))| {
        Ok(match kind {
            Text => row.get::<Option<&str>>(index)?.map(|text| Cell::Text(text.into())),
            Flag => row.get::<Option<i64>>(index)?.map(|flag| Cell::Flag(flag != 0)),
            Count | Time => row.get::<Option<i64>>(index)?.map(|number| Cell::Count(number.cast_unsigned())),
        }
        .unwrap_or(Cell::Empty))
    };
    columns.iter().enumerate().map(cell).collect()
}

pub(super) async fn file(search: &Search, table: Table, positions: Range<u64>) -> anyhow::Result<Vec<u8>> {
    let columns = layout(table).1;
    let selected = columns.iter().map(|(name, _)| match (table, *name) {
        (Table::Origins, "origin") => "number",
        (Table::Origins, "asn") => "CAST(asn AS BIGINT)",
        (_, name) => name,
    });
    let (selected, mut parquet) = (selected.collect::<Vec<_>>().join(", "), Parquet::new(columns)?);
    for start in positions.clone().step_by(PAGE as usize) {
        let rows = search.rows(table, &selected, start..positions.end.min(start + PAGE)).await?;
        parquet = run_blocking(rows.len(), move || {
            rows.iter().try_for_each(|row| anyhow::Ok(parquet.push(cells(row, columns)?)?)).map(|()| parquet)
        })
        .await??;
    }
    Ok(tokio::task::spawn_blocking(|| parquet.finish()).await??)
}
