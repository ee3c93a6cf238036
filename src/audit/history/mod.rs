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

#[derive(clap::Args, Clone, Default)]
pub struct HistoryOptions {
    /// A MaxMind-format database that gives addresses their country and place
    #[arg(long, env = "ANNALIST_GEO_DATABASE", value_name = "FILE")]
    pub geo_database: Option<std::path::PathBuf>,
}

pub fn configure(
    search: annalist_projections::search::Search,
    options: &HistoryOptions,
) -> anyhow::Result<annalist_projections::search::Search> {
    let Some(path) = &options.geo_database else { return Ok(search) };
    Ok(search.with_geo(std::sync::Arc::new(GeoDatabase::open(path).map_err(anyhow::Error::msg)?)))
}

pub async fn start(
    _app: &std::sync::Arc<crate::app::App>,
    _options: &HistoryOptions,
    _tasks: &mut crate::server::Tasks,
) -> anyhow::Result<()> {
    Ok(())
}
