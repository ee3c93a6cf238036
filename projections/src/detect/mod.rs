//! Detections: folds over the log that raise findings.

use serde::{Deserialize, Serialize};

/// The `[realm.detection]` table of a realm file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {}
