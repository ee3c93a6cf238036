//! The actor of one account. Its commands are in one file for each subject.

mod account;
mod credentials;
mod factors;
mod privacy;
mod self_service;

use annalist_events::{Time, user::UserEvent};
use annalist_projections::user::User;

pub use self::{account::*, credentials::*, factors::*, privacy::*, self_service::*};
use super::{Command, Decided, entity::EntityActor};
use crate::domain::{self, Decision};

pub type UserActor = EntityActor<User>;

/// Runs a rule on an account that can still be changed.
fn on_present<T>(user: Option<&User>, rule: impl FnOnce(&User) -> Decision<UserEvent, T>) -> Decision<UserEvent, T> {
    domain::user::present(user).map_or_else(Decision::refuse, rule)
}

/// A command that rests on a credential which was checked in `epoch`. A reset or a block since then refuses it.
pub struct InEpoch<C> {
    pub epoch: u64,
    pub command: C,
}

impl<C: Command<Entity = User>> Command for InEpoch<C> {
    type Entity = User;
    type Reply = C::Reply;

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        domain::factors::unchanged(user, self.epoch)
            .map_or_else(Decision::refuse, |user| self.command.decide(Some(user), now))
    }
}
