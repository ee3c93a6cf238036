//! What happens to a client's registration.

use serde::{Deserialize, Serialize};

use crate::{
    Digest, Secret, SecretId, Time,
    change::{Change, Fields},
};

/// Whom an assignment lets in, by id.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Assignee {
    UserId(String),
    GroupId(String),
    /// By its name, or `client/name`.
    Role(String),
}

events! {
    pub enum ClientEvent in "client" {
        /// A client was registered.
        ClientCreated(Success) { settings: Fields },
        /// An address was added to a client's `contacts`.
        ClientContactAdded(Success) {} sealed { contact: String as Mention },
        /// A client's `contacts` were emptied. Those that stay are added again in the same commit.
        ClientContactsCleared(Success) {},
        /// A client's settings were changed.
        ClientChanged(Success, Withdraws) { fields: Vec<String>, change: Change },
        /// A user, a group or a role was assigned to a client.
        ClientAssigned(Success) { assignee: Assignee },
        /// An assignment was withdrawn, which ends the grants that rested on it alone.
        ClientUnassigned(Success, Withdraws) { assignee: Assignee },
        /// A client got a new secret. Its earlier ones work until `others_expire_at`.
        ClientSecretSet(Success, Withdraws) { secret_id: SecretId, others_expire_at: Time }
        sealed { secret: Secret as Credential },
        /// A client's secrets were withdrawn.
        ClientSecretsWithdrawn(Success, Withdraws) { secret_ids: Vec<SecretId> },
        /// A client was disabled, which ends all its grants.
        ClientDisabled(Success, Withdraws, RaisesEpoch) {},
        /// A client was enabled again. Its earlier grants stay ended.
        ClientEnabled(Success) {},
        /// A client registered itself, and got a token to manage its registration with.
        RegistrationTokenSet(Success, Withdraws) { hash: Digest },
        /// A client was registered from the metadata document that its `client_id` names, and follows that document.
        ClientDocumentAdopted(Success) { host: String },
        /// A client was contained: its grants and its registration token are ended, and it is refused until it is released.
        ClientContained(Success, Withdraws, RaisesEpoch) {} sealed { reason: String as Statement },
        /// A client was released from containment. Its earlier grants stay ended.
        ClientReleased(Success) {} sealed { reason: String as Statement },
        /// A client was removed, which ends all its grants and frees its `client_id`.
        ClientDeleted(Success, Withdraws, RaisesEpoch) {},
    }
}
