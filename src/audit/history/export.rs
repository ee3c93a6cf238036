//! Streams what a search finds as JSON Lines, CSV, OCSF or Parquet, a page at a time.

use std::{io::Write, marker::PhantomData};

use annalist_events::{
    Error,
    body::Opened,
    store::{ahead, run_blocking},
};
use annalist_projections::search::{Filter, Listing, Search};
use futures_util::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};

use super::{
    EventView, Pseudonyms,
    columnar::Parquet,
    escape::{escape_cell, escape_json, is_plain_ascii},
    events_at,
    pseudonyms::{veil_events, veil_logins},
    record::{Cell, Record},
    view::views_at,
};

const PAGE: u64 = 1000;
const PAGES_AHEAD: usize = 3;
/// Room for most events.
const LINE_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Jsonl,
    Csv,
    Ocsf,
    Parquet,
}

impl Format {
    pub const ALL: [Self; 4] = [Self::Jsonl, Self::Csv, Self::Ocsf, Self::Parquet];

    pub fn name(self) -> &'static str {
        match self {
            Self::Jsonl => "jsonl",
            Self::Csv => "csv",
            Self::Ocsf => "ocsf",
            Self::Parquet => "parquet",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Jsonl | Self::Ocsf => "application/x-ndjson",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Parquet => "application/vnd.apache.parquet",
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ExportError {
    #[error(transparent)]
    Store(#[from] Error),
    #[error("cannot write JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error("cannot write CSV: {0}")]
    Csv(#[from] csv::Error),
    #[error("cannot write Parquet: {0}")]
    Parquet(#[from] parquet::errors::ParquetError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

enum Writer {
    Jsonl,
    Ocsf,
    Csv,
    Parquet(Box<Parquet>),
}

/// Turns pages of records into the pieces of one file.
pub struct Exporter<R> {
    writer: Writer,
    ready: Vec<u8>,
    records: PhantomData<fn(R)>,
}

impl<R: Record> Exporter<R> {
    pub fn new(format: Format) -> Result<Self, ExportError> {
        let mut ready = Vec::new();
        let writer = match format {
            Format::Jsonl => Writer::Jsonl,
            Format::Ocsf => Writer::Ocsf,
            Format::Csv => {
                writeln!(ready, "{}", R::COLUMNS.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(","))?;
                Writer::Csv
            }
            Format::Parquet => Writer::Parquet(Box::new(Parquet::new(R::COLUMNS)?)),
        };
        Ok(Self { writer, ready, records: PhantomData })
    }

    /// The next piece of the file, which may be empty.
    pub fn write(&mut self, records: &[R]) -> Result<Vec<u8>, ExportError> {
        let mut out = std::mem::take(&mut self.ready);
        match &mut self.writer {
            Writer::Jsonl => records.iter().try_for_each(|record| write_line(&mut out, record))?,
            Writer::Ocsf => records.iter().try_for_each(|record| write_line(&mut out, &record.ocsf()))?,
            Writer::Csv => write_csv(&mut out, records)?,
            Writer::Parquet(parquet) => {
                records.iter().try_for_each(|record| parquet.push(record.cells()))?;
                out = parquet.take_bytes();
            }
        }
        Ok(out)
    }

    pub fn finish(self) -> Result<Vec<u8>, ExportError> {
        Ok(if let Writer::Parquet(parquet) = self.writer { parquet.finish()? } else { self.ready })
    }
}

fn write_line(out: &mut Vec<u8>, record: &impl serde::Serialize) -> serde_json::Result<()> {
    let start = out.len();
    serde_json::to_writer(&mut *out, record)?;
    if !is_plain_ascii(&out[start..]) {
        let escaped = escape_json(&String::from_utf8_lossy(&out[start..])).into_owned();
        out.truncate(start);
        out.extend_from_slice(escaped.as_bytes());
    }
    out.push(b'\n');
    Ok(())
}

fn line_of(opened: Opened) -> Result<Vec<u8>, Error> {
    let mut line = Vec::with_capacity(LINE_BYTES);
    write_line(&mut line, &EventView::new(opened)?)?;
    Ok(line)
}

/// All text is quoted, or a spreadsheet that splits at semicolons would find a new cell in `x;=cmd()`.
fn write_csv<R: Record>(out: &mut Vec<u8>, records: &[R]) -> Result<(), ExportError> {
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(out);
    for record in records {
        for cell in record.cells() {
            match cell {
                Cell::Count(count) => writer.write_field(count.to_string())?,
                Cell::Text(text) => writer.write_field(escape_cell(&text).as_bytes())?,
                Cell::Flag(flag) => writer.write_field(flag.to_string())?,
                Cell::Empty => writer.write_field("")?,
            }
        }
        writer.write_record(None::<&[u8]>)?;
    }
    Ok(writer.flush()?)
}

/// The file of all that matches up to a position, which the search tables must have reached. Events come oldest
/// first and logins newest first, as in their lists. It reads only a few pages ahead of what was taken.
pub fn export(
    search: Search,
    listing: Listing,
    filter: Filter,
    format: Format,
    up_to: u64,
    pseudonyms: Option<Pseudonyms>,
) -> impl Stream<Item = Result<Vec<u8>, ExportError>> + Send {
    let pieces = match listing {
        Listing::Events => {
            let log = search.log().clone();
            let positions = stream::try_unfold(Some(0), move |after| {
                let (search, filter) = (search.clone(), filter.clone());
                // The pages ahead are asked for while the reader still reads, and it may then pause for hours.
                ahead(async move {
                    let Some(after) = after else { return Ok::<_, Error>(None) };
                    let mut positions = search.positions(&filter, after, PAGE).await?;
                    positions.retain(|position| *position <= up_to);
                    let last = positions.get(PAGE as usize - 1).copied();
                    Ok(Some((positions, last)))
                })
            });
            if format == Format::Jsonl && pseudonyms.is_none() {
                // A line depends on its event alone, so the thread that opens the event writes it too.
                let pages = positions.map_ok(move |positions| {
                    let log = log.clone();
                    ahead(async move { Ok(views_at(&log, &positions, line_of).await?.concat()) })
                });
                pages.try_buffered(PAGES_AHEAD).err_into().boxed()
            } else {
                let pages = positions.map_ok(move |positions| {
                    let (log, pseudonyms) = (log.clone(), pseudonyms.clone());
                    ahead(async move { veil_events(pseudonyms.as_ref(), events_at(&log, &positions).await?) })
                });
                pieces(format, pages.try_buffered(PAGES_AHEAD).boxed()).boxed()
            }
        }
        Listing::Logins => {
            let pages = stream::try_unfold(Some(up_to + 1), move |before| {
                let search = search.clone();
                let filter = filter.clone();
                let pseudonyms = pseudonyms.clone();
                async move {
                    let Some(before) = before else { return Ok(None) };
                    let logins = search.logins(&filter, Some(before), PAGE).await?;
                    let last = logins.get(PAGE as usize - 1).map(|login| login.position);
                    Ok(Some((veil_logins(pseudonyms.as_ref(), logins), last)))
                }
            });
            pieces(format, pages.boxed()).boxed()
        }
    };
    pieces.try_filter(|piece| std::future::ready(!piece.is_empty())).fuse()
}

fn pieces<R: Record + Send + 'static>(
    format: Format,
    pages: BoxStream<'static, Result<Vec<R>, Error>>,
) -> impl Stream<Item = Result<Vec<u8>, ExportError>> {
    stream::try_unfold(Some((Exporter::new(format), pages)), |state| async move {
        let Some((exporter, mut pages)) = state else { return Ok(None) };
        let mut exporter = exporter?;
        Ok(Some(match pages.try_next().await? {
            Some(records) => {
                let (piece, exporter) =
                    run_blocking(records.len(), move || (exporter.write(&records), exporter)).await?;
                (piece?, Some((Ok(exporter), pages)))
            }
            None => (exporter.finish()?, None),
        }))
    })
}
