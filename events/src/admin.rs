//! What happens to administrators and their roles.

use serde::{Deserialize, Serialize};

use crate::{Digest, RealmName, Time, UserId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Administrator,
    Auditor,
    Analyst,
    PseudonymisedAnalyst,
    Responder,
    Helpdesk,
    Provisioner,
}

impl Role {
    #[rustfmt::skip]
    pub const ALL: [Self; 7] = [
        Self::Administrator, Self::Auditor, Self::Analyst, Self::PseudonymisedAnalyst, Self::Responder, Self::Helpdesk,
        Self::Provisioner,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Administrator => "administrator",
            Self::Auditor => "auditor",
            Self::Analyst => "analyst",
            Self::PseudonymisedAnalyst => "pseudonymised_analyst",
            Self::Responder => "responder",
            Self::Helpdesk => "helpdesk",
            Self::Provisioner => "provisioner",
        }
    }
}

/// A role, and where it holds.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Mandate {
    pub role: Role,
    /// With none, it is global.
    pub realm: Option<RealmName>,
}

events! {
    pub enum AdminEvent in "admin" {
        /// The first administrator's token was retired, and no longer works.
        BootstrapTokenRetired(Success, Withdraws) {},
        /// A named token of the admin API was issued. One for `recovery` was made by a command on the host.
        AdminTokenIssued(Success) { name: String, mandate: Mandate, hash: Digest, expires_at: Time, recovery: bool }
        sealed { owner: String as Mention, reason: String as Statement },
        /// A named token of the admin API was revoked. Its name is never used again.
        AdminTokenRevoked(Success, Withdraws) { name: String },
        /// A person who lives in the realm `home` was given a role, or a later end for one.
        RoleAssigned(Success) {
            holder: UserId,
            home: RealmName,
            mandate: Mandate,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            expires_at: Option<Time>,
        },
        /// A person's role was given an end, or an earlier one.
        RoleShortened(Success, Withdraws) { holder: UserId, mandate: Mandate, expires_at: Time },
        /// A role was taken from a person.
        RoleWithdrawn(Success, Withdraws) { holder: UserId, mandate: Mandate },
        /// A known caller asked the admin API for something that their roles do not allow.
        AdminRequestRefused(Failure) { method: String, route: String },
        /// An administrator said why they ask for a change. The change, if it was made, has the same correlation id.
        ReasonStated(Success) { method: String, route: String } sealed { reason: String as Statement },
        /// A one-time link to the console was made for an admin token.
        ConsoleLinkIssued(Success) { expires_at: Time },
        /// An administrator signed in to the console. `method` is `link`, or `session` for a person.
        ConsoleSignedIn(Success) {
            method: String,
            /// The sign-in policy that reported this entry, or whose demand it met.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            policy: Option<String>,
        },
        /// A link, or a person who had signed in at their realm, was not let into the console.
        ConsoleSignInRefused(Failure) { reason: String },
        /// An administrator signed out of the console.
        ConsoleSignedOut(Success) {},
    }
}
