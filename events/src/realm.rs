//! What happens to a realm: its settings, the claims, scopes and APIs that it defines, and its keys.

use serde::{Deserialize, Serialize};

use crate::{
    Secret, SecretId,
    change::{Change, Fields},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefinitionKind {
    Claim,
    Scope,
    Api,
    Group,
    Organization,
    Provider,
    Rule,
    Role,
    Directory,
    Policy,
}

events! {
    pub enum RealmEvent in "realm" {
        /// A realm was created.
        RealmCreated(Success) {
            settings: Fields,
            /// Whether each group gets a `DefinitionAdded` when it is first named.
            #[serde(default)]
            registers_groups: bool,
        },
        /// Every group that a realm of format 1 had only named now has its `DefinitionAdded`.
        GroupsRegistered(Success) {},
        /// A realm's settings were changed.
        RealmChanged(Success, Withdraws) { fields: Vec<String>, change: Change },
        /// A custom claim, a scope, an API, a group, a role, an organization, a provider, a directory or a rule was defined.
        DefinitionAdded(Success) {
            kind: DefinitionKind,
            name: String,
            settings: Fields,
            /// Without it, a group's id is its name.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            group_id: Option<String>,
            /// The group came about by being named in a membership or an assignment.
            #[serde(default, skip_serializing_if = "std::ops::Not::not")]
            implied: bool,
        },
        /// A sign-in policy was defined. Unlike other definitions, a new one can take access away.
        PolicyAdded(Success, Withdraws) { name: String, settings: Fields },
        /// A definition was changed.
        DefinitionChanged(Success, Withdraws) { kind: DefinitionKind, name: String, fields: Vec<String>, change: Change },
        /// A definition was removed. Nobody holds a removed role any more. With a `group_id`, that group's
        /// memberships and assignments ended.
        DefinitionRemoved(Success, Withdraws) {
            kind: DefinitionKind,
            name: String,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            group_id: Option<String>,
        },
        /// A group got another name. Its members and assignments stay.
        GroupRenamed(Success, Withdraws) { group_id: String, before: String, after: String },
        /// An API got a new secret, which replaces any earlier one.
        ApiSecretSet(Success, Withdraws) { name: String, secret_id: SecretId } sealed { secret: Secret as Credential },
        /// An API's secret was withdrawn.
        ApiSecretWithdrawn(Success, Withdraws) { name: String, secret_id: SecretId },
        /// The secret that we use at an upstream provider or a directory was set or, if there is none, withdrawn.
        ProviderSecretSet(Success) { name: String } sealed { secret: Secret as Credential },
        /// A key was added to the realm's key set. It is published at once, and not used yet.
        KeyAdded(Success) { kid: String, jwk: Fields, imported: bool }
        sealed {
            /// PKCS #8 in base64 or, for a key in a device, a JSON object that says where it is.
            private_key: Secret as Credential,
        },
        /// A key came into use, in place of the one of its type and use.
        KeyActivated(Success) { kid: String },
        /// A key left the key set, so what it signed no longer verifies. `cause` says why.
        KeyWithdrawn(Success, Withdraws) { kid: String, cause: String },
        /// The token that allows dynamic registration was set or, if there is none, withdrawn.
        InitialAccessTokenSet(Success, Withdraws) {} sealed { token: Secret as Credential },
    }
}
