//! Findings: raising them as the log grows, listing and replaying them, and their triage.

mod list;
mod live;
mod reuse;
mod suppression;
pub mod triage;
mod view;

pub use list::{FILTERS, Origin, list, raised};
pub use live::start;
