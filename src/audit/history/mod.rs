//! Searching, summarising and exporting events and login history.

mod columnar;
mod export;
mod geo;
mod harmless;
mod ocsf;
mod query;
mod record;
mod time;
mod view;

pub use export::{ExportError, Exporter, Format, export};
pub use geo::{GeoDatabase, HistoryOptions, configure};
pub use harmless::{harmless, harmless_json};
pub use query::{EVENT_FILTERS, LOGIN_FILTERS, Query, QueryError, one_of};
pub use time::parse_time;
pub use view::{EventView, events_at};
