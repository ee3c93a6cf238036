//! Detections: folds over the log that raise findings.

mod finding;
mod rules;
mod scan;
mod tally;
mod thresholds;

pub use finding::{Finding, Rule};
pub use rules::{Detector, Earlier, Visit};
pub use scan::Scan;
pub use thresholds::Thresholds;
