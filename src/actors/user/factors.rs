//! The commands of an account's second factors.

use std::sync::Arc;

use annalist_events::{Digest, Secret, SecretId, Time, user::UserEvent};
use annalist_projections::{State, realm::Realm, user::User};

use super::{Command, Decided, on_present};
use crate::domain::{
    Decision,
    containment::Reason,
    factors::{self, NewFactor},
};

pub struct EnrolFactor {
    /// How the person has proved themselves so far.
    pub amr: Vec<String>,
    pub factor: NewFactor,
    pub recovery_codes: Vec<Digest>,
}

impl Command for EnrolFactor {
    type Entity = User;
    /// Whether it is the first, and so the recovery codes were issued.
    type Reply = bool;

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| factors::enrol(user, &self.amr, self.factor.clone(), &self.recovery_codes))
    }
}

/// A right code from an app. It records nothing: the code is used up by what is committed along with it.
pub struct UseOneTimeCode;

impl Command for UseOneTimeCode {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |_| Decision::accept([]))
    }
}

pub struct UseRecoveryCode {
    pub hash: Digest,
}

impl Command for UseRecoveryCode {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| factors::spend_recovery_code(user, self.hash))
    }
}

pub struct UsePasskey {
    pub id: SecretId,
    /// The credential with its new counter, if that changed.
    pub updated: Option<Secret>,
}

impl Command for UsePasskey {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| factors::use_passkey(user, self.id, self.updated.clone()))
    }
}

pub struct RenewRecoveryCodes {
    pub hashes: Vec<Digest>,
}

impl Command for RenewRecoveryCodes {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| factors::renew_recovery_codes(user, &self.hashes))
    }
}

pub struct RemoveFactor {
    pub realm: Arc<State<Realm>>,
    /// `None` removes the authenticator app.
    pub passkey: Option<SecretId>,
    /// Whether the person must keep a second factor.
    pub is_required: bool,
}

impl Command for RemoveFactor {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| factors::remove(&self.realm, user, self.passkey, self.is_required))
    }
}

pub struct ResetFactors {
    pub reason: Reason,
}

impl Command for ResetFactors {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |_| Decision::accept([UserEvent::FactorsReset { reason: self.reason.stated() }]))
    }
}
