//! A request for approval: who proposed which change, and what became of it.

use annalist_events::{
    Envelope, Error, FlowId, RealmName, Recorded, Time, UserId,
    approval::{ApprovalEvent, Difference, Failure},
    key_id::Owner,
};
use serde::{Deserialize, Serialize};

use crate::{Entity, admin::Granted, as_json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Pending,
    /// Its change is being made, or was when the node stopped.
    Approved,
    Applied,
    Rejected,
    Withdrawn,
    Expired,
    Failed,
}

impl Status {
    pub const ALL: [Self; 7] =
        [Self::Pending, Self::Approved, Self::Applied, Self::Rejected, Self::Withdrawn, Self::Expired, Self::Failed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Applied => "applied",
            Self::Rejected => "rejected",
            Self::Withdrawn => "withdrawn",
            Self::Expired => "expired",
            Self::Failed => "failed",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Approval {
    pub id: FlowId,
    /// Where it is listed.
    pub realm: RealmName,
    /// The person that its route names.
    pub user_id: Option<UserId>,
    pub summary: String,
    pub method: String,
    /// The route's pattern.
    pub route: String,
    pub path: String,
    pub right: String,
    /// Where the right is needed. `None` is globally.
    pub realms: Vec<Option<RealmName>>,
    /// The first of them, without personal data.
    #[serde(with = "as_json")]
    pub changes: Vec<Difference>,
    pub change_count: usize,
    /// The size of what is kept outside the log while it is pending.
    pub bytes: usize,
    pub proposed: Granted,
    pub position: u64,
    pub reason: Option<String>,
    pub expires_at: Time,
    /// As its events leave it, so never `Expired`.
    pub status: Status,
    pub decided: Option<Granted>,
    pub decision_reason: Option<String>,
    pub failure: Option<Failure>,
    /// Its change made a secret, which has not been collected.
    pub has_secret: bool,
}

impl Entity for Approval {
    type Id = FlowId;
    type Event = ApprovalEvent;

    fn start(event: &ApprovalEvent, recorded: &Recorded) -> Option<Self> {
        let ApprovalEvent::ApprovalRequested {
            summary,
            method,
            route,
            right,
            realms,
            change_count,
            bytes,
            expires_at,
            path,
            reason,
            changes,
        } = event.clone()
        else {
            return None;
        };
        Some(Self {
            id: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            user_id: recorded.envelope.user_id,
            summary,
            method,
            // It can name a group of a person who has been erased.
            path: path.unwrap_or_else(|| route.clone()),
            route,
            right,
            realms,
            changes: changes.unwrap_or_default(),
            change_count,
            bytes,
            proposed: Granted::by(recorded),
            position: recorded.position,
            reason,
            expires_at,
            status: Status::Pending,
            decided: None,
            decision_reason: None,
            failure: None,
            has_secret: false,
        })
    }

    fn apply(&mut self, event: &ApprovalEvent, recorded: &Recorded) -> Result<(), Error> {
        match event.clone() {
            ApprovalEvent::ApprovalRequested { .. } => {
                return Err(Error::Format(format!("{} is requested twice", recorded.stream)));
            }
            ApprovalEvent::ApprovalGranted { reason, .. } => {
                (self.status, self.decision_reason) = (Status::Approved, reason);
            }
            ApprovalEvent::ApprovalRejected { reason, .. } => {
                (self.status, self.decision_reason) = (Status::Rejected, reason);
            }
            ApprovalEvent::ApprovalWithdrawn {} => self.status = Status::Withdrawn,
            ApprovalEvent::ApprovalApplied { has_secret } => {
                (self.status, self.has_secret) = (Status::Applied, has_secret);
            }
            ApprovalEvent::ApprovalFailed { cause } => (self.status, self.failure) = (Status::Failed, Some(cause)),
            ApprovalEvent::ApprovalSecretCollected {} => self.has_secret = false,
        }
        self.decided.get_or_insert_with(|| Granted::by(recorded));
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        (envelope.realm, envelope.user_id) = (Some(self.realm.clone()), self.user_id);
        envelope.correlation_id = self.id;
    }

    fn owner(&self) -> Owner<'_> {
        Owner::Realm(&self.realm)
    }

    fn weight_bytes(&self) -> usize {
        1024 * (1 + self.changes.len())
    }
}
