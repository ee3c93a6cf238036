//! Searching, summarising and exporting events and login history.

mod answers;
pub mod browsing;
mod choice;
mod columnar;
mod escape;
mod export;
pub mod gap;
mod geo;
mod ocsf;
mod people;
mod pseudonyms;
mod query;
mod reads;
mod record;
pub mod summaries;
mod time;
mod view;

pub use answers::{archived, archived_header, dormant, download, events, logins, prepare};
pub use choice::{one_of, unknown};
pub use columnar::Parquet;
pub use escape::{escape_cell, escape_controls, escape_json};
pub use export::{ExportError, Exporter, Format, export};
pub use geo::{HistoryOptions, configure};
pub use people::names;
pub use pseudonyms::{Pseudonyms, veil_events};
pub use query::{EVENT_FILTERS, GROUPING, LOGIN_FILTERS, Query, QueryError, parse_network};
pub use reads::Read;
pub use record::{Cell, Kind, Record};
pub use time::parse_time;
pub use view::{EventView, events_at};
