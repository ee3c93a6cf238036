//! What administrators and the server do to an account.

use std::sync::Arc;

use annalist_events::{
    Secret, Time,
    change::Fields,
    user::{NameField, UserEvent},
};
use annalist_projections::{State, realm::Realm, user::User};

use super::{Command, Decided, on_present};
use crate::domain::{
    Decision, Refusal,
    containment::{self, Reason},
    group, login_name, organization,
    provisioning::{self, Source, Statement},
    revision, role, source,
    user::{self, Wanted},
};

/// Creates an account, or changes one.
pub struct SaveUser {
    pub realm: Arc<State<Realm>>,
    pub is_new: bool,
    /// The revision that the change was made on, if it names one.
    pub expected: Option<u64>,
    /// A JSON merge patch of the profile.
    pub patch: Fields,
    /// All that the patch does not give.
    pub wanted: Wanted,
}

impl Command for SaveUser {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        self.events(user, now).into()
    }
}

impl SaveUser {
    fn events(&self, user: Option<&User>, now: Time) -> Result<Vec<UserEvent>, Refusal> {
        let Self { realm, patch, .. } = self;
        let user = (!self.is_new).then(|| user::present(user)).transpose()?;
        revision::check_user(self.expected, realm, user, now)?;
        let (user, departures) = user.map(|user| organization::leave_removed(realm, user)).unzip();
        let user = user.as_ref();
        let profile = user::patched(user.map(|user| &user.profile), patch)?;
        let regrouping = user.filter(|_| patch.contains_key("groups"));
        let memberships = regrouping.map(|user| group::reconcile(realm, user, &profile.groups, now)).transpose()?;
        let giving = user.filter(|_| patch.contains_key("roles"));
        let roles = giving.map(|user| role::reconcile(realm, user, &profile.roles, now)).transpose()?;
        let wanted = Wanted { profile, stated_claims: user::claims_stated_in(patch), ..self.wanted.clone() };
        let mut events = user::reconcile(realm, user, &wanted)?;
        events.extend(user.filter(|_| wanted.disabled == Some(true)).and_then(provisioning::disable_too));
        Ok([departures.unwrap_or_default(), events, memberships.unwrap_or_default(), roles.unwrap_or_default()]
            .concat())
    }
}

/// Makes an account, or keeps it in step with what a source says.
pub struct FollowSource {
    pub realm: Arc<State<Realm>>,
    pub source: String,
    pub is_authority: bool,
    pub statement: Statement,
    /// The revision that the statement was made from, if it was made from the account.
    pub expected: Option<u64>,
    /// The hash of a new password.
    pub password: Option<Secret>,
}

impl FollowSource {
    fn events(&self, user: Option<&User>, now: Time) -> Result<Vec<UserEvent>, Refusal> {
        revision::check_user(self.expected, &self.realm, user, now)?;
        let source = Source { is_authority: self.is_authority, ..Source::named(&self.source) };
        let mut events = provisioning::follow(&self.realm, source, user, &self.statement, now)?;
        if let Some(hash) = self.password.clone() {
            let set = UserEvent::PasswordSet { reset: user.is_some(), temporary: false, hash: Some(hash) };
            events.extend(
                user.map_or_else(|| Ok(vec![set.clone()]), |user| source::add_way_in(&self.realm, user, set.clone()))?,
            );
        }
        Ok(events)
    }
}

impl Command for FollowSource {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        self.events(user, now).into()
    }
}

pub struct DeleteUser {
    pub realm: Arc<State<Realm>>,
    /// The revision that the change was made on, if it names one.
    pub expected: Option<u64>,
}

impl Command for DeleteUser {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        revision::check_user(self.expected, &self.realm, user, now)
            .map_or_else(Decision::refuse, |()| user::delete(user))
    }
}

pub struct JoinGroup {
    pub realm: Arc<State<Realm>>,
    pub group_name: String,
    pub expires_at: Option<Time>,
}

impl Command for JoinGroup {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        let group_id = self.realm.group_ids.id_for(&self.group_name);
        on_present(user, |user| group::join(&self.realm, user, &group_id, self.expires_at, now).into())
    }
}

pub struct LeaveGroup {
    pub realm: Arc<State<Realm>>,
    pub group_id: String,
}

impl Command for LeaveGroup {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        on_present(user, |user| Decision::accept(group::leave(&self.realm, user, &self.group_id, now)))
    }
}

/// Gives one of the realm's roles, until a time or for good; or takes it.
pub struct SetRole {
    pub realm: Arc<State<Realm>>,
    pub role: String,
    pub is_held: bool,
    pub expires_at: Option<Time>,
}

impl Command for SetRole {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        on_present(user, |user| match self.is_held {
            true => role::give(&self.realm, user, &self.role, self.expires_at, now).into(),
            false => Decision::accept(role::take(&self.realm, user, &self.role, now)),
        })
    }
}

/// Reserves the canonical form of a name from before names were folded.
pub struct FoldName {
    pub field: NameField,
}

impl Command for FoldName {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        login_name::fold(user, self.field)
    }
}

pub struct ContainUser {
    pub reason: Reason,
}

impl Command for ContainUser {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        containment::contain_user(user, &self.reason)
    }
}

pub struct ReleaseUser {
    pub reason: Reason,
}

impl Command for ReleaseUser {
    type Entity = User;
    /// Whether the account was contained.
    type Reply = bool;

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        containment::release_user(user, &self.reason)
    }
}
