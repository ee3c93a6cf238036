//! Detections: folds over the log that raise findings.

mod condition;
mod custom;
mod finding;
mod rules;
mod safeguards;
mod scan;
mod tally;
mod thresholds;
mod triage;

pub use condition::Condition;
pub use custom::RuleSettings;
pub use finding::{Finding, FoundBy, Rule, Severity};
pub use rules::{Detector, Earlier, Visit};
pub use scan::Scan;
pub use thresholds::Thresholds;
pub use triage::{Status, Suppression, Triage};
