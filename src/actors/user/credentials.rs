//! The commands of an account's first factors: its password, its links to providers, and its eID.

use std::sync::Arc;

use annalist_events::{
    Secret, Time,
    user::{Identity, UserEvent},
};
use annalist_projections::{
    State,
    realm::Realm,
    user::{Profile, User},
};
use chrono::NaiveDate;

use super::{Command, Decided, on_present};
use crate::domain::{Decision, factors, password, provider, self_service, source, user};

/// Gives a right credential its row in login history, when it opens no session.
pub struct PassLoginStep {
    pub method: String,
    pub username: String,
}

impl Command for PassLoginStep {
    type Entity = User;
    type Reply = ();

    fn decide(&self, _: Option<&User>, _: Time) -> Decided<Self> {
        Decision::accept([UserEvent::LoginStepPassed {
            method: self.method.clone(),
            username: Some(self.username.clone()),
        }])
    }
}

/// It ends the person's sessions and grants.
pub struct SetPassword {
    pub realm: Arc<State<Realm>>,
    pub hash: Secret,
    /// Whether it must be changed at the next sign-in.
    pub temporary: bool,
}

impl Command for SetPassword {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        let set = UserEvent::PasswordSet { reset: true, temporary: self.temporary, hash: Some(self.hash.clone()) };
        on_present(user, |user| source::add_way_in(&self.realm, user, set).into())
    }
}

/// The person chooses a password in place of a temporary one.
pub struct ReplacePassword {
    /// The account as it was when the person proved themselves. The command is refused if that no longer holds.
    pub seen: Arc<State<User>>,
    pub hash: Secret,
}

impl Command for ReplacePassword {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        self_service::replace_password(user, &self.seen, &self.hash)
    }
}

/// Replaces an imported or outdated hash of the same password.
pub struct RehashPassword {
    pub old: Secret,
    pub new: Secret,
}

impl Command for RehashPassword {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        password::rehash(user, &self.old, &self.new)
    }
}

pub struct LockUser {
    /// The account as it was guessed at.
    pub seen: User,
    pub period: chrono::TimeDelta,
}

impl Command for LockUser {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        password::lock(user, &self.seen, now + self.period)
    }
}

/// It also forgets the failures that have not led to a lock yet.
pub struct UnlockUser;

impl Command for UnlockUser {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |_| Decision::accept([UserEvent::UserUnlocked {}]))
    }
}

/// Makes a stranger's account, linked to the provider that vouches for them.
pub struct CreateFromProvider {
    pub realm: Arc<State<Realm>>,
    pub profile: Profile,
    pub provider: String,
    pub subject: String,
}

impl Command for CreateFromProvider {
    type Entity = User;
    type Reply = ();

    fn decide(&self, _: Option<&User>, _: Time) -> Decided<Self> {
        provider::enrol(&self.realm, self.profile.clone(), &self.provider, &self.subject).into()
    }
}

pub struct LinkIdentity {
    pub realm: Arc<State<Realm>>,
    /// The one in which the owner proved the account.
    pub epoch: u64,
    pub provider: String,
    pub subject: String,
}

impl Command for LinkIdentity {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        provider::link(&self.realm, user, self.epoch, &self.provider, &self.subject, now)
    }
}

pub struct UnlinkIdentity {
    pub realm: Arc<State<Realm>>,
    pub provider: String,
}

impl Command for UnlinkIdentity {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        on_present(user, |user| factors::unlink(&self.realm, user, &self.provider))
    }
}

/// Makes the account say what an eID certificate says.
pub struct CertifyIdentity {
    pub realm: Arc<State<Realm>>,
    pub method: &'static str,
    pub identity: Identity,
    pub birth_date_in_code: Option<NaiveDate>,
    /// For an account that is new.
    pub username: String,
}

impl Command for CertifyIdentity {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        user::certify(&self.realm, user, self.method, &self.identity, self.birth_date_in_code, &self.username).into()
    }
}
