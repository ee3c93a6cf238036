//! Searching, summarising and exporting events and login history, and running the detections.

mod answers;
pub mod browsing;
mod choice;
mod columnar;
mod escape;
mod export;
mod findings;
mod geo;
mod live;
mod ocsf;
mod people;
mod pseudonyms;
mod query;
mod reads;
mod record;
mod reuse;
pub mod summaries;
mod time;
mod view;

pub use answers::{archived, archived_header, dormant, download, events, logins, prepare};
pub use choice::one_of;
pub use escape::{escape_cell, escape_controls, escape_json};
pub use export::{ExportError, Exporter, Format, export};
pub use findings::{FINDING_FILTERS, FindingView, findings};
pub use geo::{GeoDatabase, HistoryOptions, configure};
pub use live::start;
pub use people::names;
pub use pseudonyms::Pseudonyms;
pub use query::{EVENT_FILTERS, LOGIN_FILTERS, Query, QueryError, parse_network};
pub use reads::Read;
pub use time::parse_time;
pub use view::{EventView, events_at};
