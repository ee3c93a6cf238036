//! What a realm asks of passwords, and how it slows guessing.

use serde::{Deserialize, Serialize};

/// The `[realm.passwords]` table of a realm file. What is not set has its default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PasswordPolicy {
    pub min_length: Option<u32>,
    pub lockout_failures: Option<u32>,
    pub lockout_seconds: Option<u32>,
}
