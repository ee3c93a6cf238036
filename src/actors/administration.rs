//! The one actor of the admin API's tokens and of people's roles, and its commands.

use std::sync::Arc;

use annalist_events::{
    Digest, Time, UserId,
    admin::{AdminEvent, Mandate},
};
use annalist_projections::{State, admin::Administrators, user::User};

use super::{Command, Decided, entity::EntityActor};
use crate::domain::{
    Decision, Refusal,
    administrator::{self, Caller, GLOBAL_ADMINISTRATOR, NewToken},
};

pub type AdministrationActor = EntityActor<Administrators>;

/// Before its first event, the administration has no tokens and no roles.
fn on_current(
    all: Option<&Administrators>,
    now: Time,
    rule: impl FnOnce(&Administrators) -> Result<Option<AdminEvent>, Refusal>,
) -> Decision<AdminEvent> {
    rule(&all.unwrap_or(&Administrators::default()).at(now)).map_or_else(Decision::refuse, Decision::accept)
}

pub struct IssueToken {
    pub caller: Caller,
    pub token: NewToken,
    pub hash: Digest,
}

impl Command for IssueToken {
    type Entity = Administrators;
    type Reply = ();

    fn decide(&self, all: Option<&Administrators>, now: Time) -> Decided<Self> {
        on_current(all, now, |all| administrator::issue(all, &self.caller, &self.token, self.hash, now))
    }
}

pub struct RevokeToken {
    pub name: String,
}

impl Command for RevokeToken {
    type Entity = Administrators;
    type Reply = ();

    fn decide(&self, all: Option<&Administrators>, now: Time) -> Decided<Self> {
        on_current(all, now, |all| administrator::revoke(all, &self.name))
    }
}

pub struct AssignRole {
    pub holder: User,
    pub mandate: Mandate,
    pub expires_at: Option<Time>,
    /// Their accounts, since one of them must be left.
    pub global_administrators: Vec<Arc<State<User>>>,
}

impl Command for AssignRole {
    type Entity = Administrators;
    type Reply = ();

    fn decide(&self, all: Option<&Administrators>, now: Time) -> Decided<Self> {
        on_current(all, now, |all| {
            let event = administrator::assign(all, &self.holder, &self.mandate, self.expires_at, now)?;
            if self.mandate == GLOBAL_ADMINISTRATOR && matches!(event, Some(AdminEvent::RoleShortened { .. })) {
                administrator::check_someone_is_left(all, self.holder.id, &self.global_administrators, now)?;
            }
            Ok(event)
        })
    }
}

pub struct WithdrawRole {
    pub holder: UserId,
    pub mandate: Mandate,
    /// Their accounts, since one of them must be left.
    pub global_administrators: Vec<Arc<State<User>>>,
}

impl Command for WithdrawRole {
    type Entity = Administrators;
    type Reply = ();

    fn decide(&self, all: Option<&Administrators>, now: Time) -> Decided<Self> {
        on_current(all, now, |all| {
            if self.mandate == GLOBAL_ADMINISTRATOR {
                administrator::check_someone_is_left(all, self.holder, &self.global_administrators, now)?;
            }
            administrator::withdraw(all, self.holder, &self.mandate)
        })
    }
}

pub struct RetireBootstrapToken {
    pub caller: Caller,
}

impl Command for RetireBootstrapToken {
    type Entity = Administrators;
    type Reply = ();

    fn decide(&self, all: Option<&Administrators>, now: Time) -> Decided<Self> {
        on_current(all, now, |all| administrator::retire_bootstrap(all, &self.caller))
    }
}
