//! What happens to a realm: its settings, the claims, scopes and APIs that it defines, and its keys.

use serde::{Deserialize, Serialize};

use crate::{
    Secret, SecretId, Time,
    change::{Change, Fields},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefinitionKind {
    Claim,
    Scope,
    Api,
}

events! {
    pub enum RealmEvent in "realm" {
        /// A realm was created.
        RealmCreated(Success) { settings: Fields },
        /// A realm's settings were changed.
        RealmChanged(Success) { fields: Vec<String>, change: Change },
        /// A custom claim, a scope or an API was defined.
        DefinitionAdded(Success) { kind: DefinitionKind, name: String, settings: Fields },
        /// A custom claim, a scope or an API was changed.
        DefinitionChanged(Success) { kind: DefinitionKind, name: String, fields: Vec<String>, change: Change },
        /// A custom claim, a scope or an API was removed.
        DefinitionRemoved(Success) { kind: DefinitionKind, name: String },
        /// An API got a new secret, which replaces any earlier one.
        ApiSecretSet(Success) { name: String, secret_id: SecretId } sealed { secret: Secret as Credential },
        /// An API's secret was withdrawn.
        ApiSecretWithdrawn(Success) { name: String, secret_id: SecretId },
        /// A key was added to the realm's key set. It is published at once and used from `active_at`.
        KeyAdded(Success) { kid: String, jwk: Fields, active_at: Time }
        sealed {
            /// PKCS #8, in base64.
            private_key: Secret as Credential,
        },
    }
}
