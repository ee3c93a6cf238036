//! What a realm's file said when it was last applied, so that the next run can tell what the author changed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Secret, UserId, change::Fields};

/// One table of a realm file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    pub fields: Fields,
    /// A client's or an API's secret, or the Argon2 hash of a user's password.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret: Option<Secret>,
    /// The user that each name in an assignment meant when it was first read, by a keyed hash of the name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub assignees: BTreeMap<String, UserId>,
}

events! {
    pub enum FileEvent in "file" {
        /// A table of the realm's file was new or had changed. `entry` is the id of its user or client, if it has one.
        FileEntryApplied(Success) { kind: String, entry: Uuid }
        sealed {
            /// The entry's name; for a user, a keyed hash of it. It outlives erasure, so the file cannot bring them back.
            name: String as RealmSecret,
            baseline: Baseline as Credential,
        },
        /// A table had left the realm's file, and was pruned.
        FileEntryPruned(Success) { kind: String, entry: Uuid },
    }
}
