//! Searching, summarising and exporting events and login history.

mod geo;
mod time;

pub use geo::GeoDatabase;
pub use time::parse_time;
