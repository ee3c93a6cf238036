//! An upstream provider that people may sign in through.

use serde::{Deserialize, Serialize};

/// A `[[providers]]` table of a realm file, less its `client_secret`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProviderSettings {
    pub name: String,
    pub display_name: Option<String>,
}
