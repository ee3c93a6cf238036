//! What happens to a change that waits for a second person. A request's id is the correlation id of all its events.

use serde::{Deserialize, Serialize};

use crate::{Principal, RealmName, Time, UserId, change::Fields};

/// One event that a change would write, as its approver sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Difference {
    pub event: String,
    /// What it is about, such as `user`, `client` or a definition's kind.
    pub kind: String,
    pub name: Option<String>,
    pub user_id: Option<UserId>,
    pub before: Fields,
    pub after: Fields,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    TargetChanged,
    ProposerLostRights,
    PersonErased,
    ContentLost,
    Refused,
}

events! {
    pub enum ApprovalEvent in "approval" {
        /// An administrator asked for a change that waits for a second person, who needs the `right` in each of
        /// `realms`, where null is globally. `changes` are the first that it would make, without personal data.
        ApprovalRequested(Success) {
            summary: String,
            method: String,
            route: String,
            right: String,
            realms: Vec<Option<RealmName>>,
            change_count: usize,
            bytes: usize,
            expires_at: Time,
        }
        sealed { path: String as Profile, reason: String as Statement, changes: Vec<Difference> as Profile },
        /// A second person approved a request. The change follows, in the name of its proposer.
        ApprovalGranted(Success) { proposer: Principal } sealed { reason: String as Statement },
        /// A second person rejected a request.
        ApprovalRejected(Success) { proposer: Principal } sealed { reason: String as Statement },
        /// A request was withdrawn by its proposer.
        ApprovalWithdrawn(Success) {},
        /// An approved change was made. With `has_secret`, it made a secret that its proposer can collect.
        ApprovalApplied(Success) { has_secret: bool },
        /// A request can no longer be applied.
        ApprovalFailed(Failure) { cause: Failure },
        /// The proposer collected the secret that an approved change had made.
        ApprovalSecretCollected(Success) {},
    }
}
