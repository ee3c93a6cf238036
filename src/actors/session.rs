//! The actor of one session, and its commands.

use annalist_events::{Time, UserId, session::SessionEvent};
use annalist_projections::session::Session;

use super::{Command, Decided, entity::EntityActor};
use crate::domain::{
    containment::{self, Reason},
    session,
};

pub type SessionActor = EntityActor<Session>;

/// The person proved themselves again.
pub struct LogInAgain {
    pub login: SessionEvent,
}

impl Command for LogInAgain {
    type Entity = Session;
    type Reply = ();

    fn decide(&self, session: Option<&Session>, now: Time) -> Decided<Self> {
        session::log_in_again(session, &self.login, now)
    }
}

/// Keeps the session from going idle. It is refused if the session is over.
pub struct UseSession;

impl Command for UseSession {
    type Entity = Session;
    type Reply = ();

    fn decide(&self, session: Option<&Session>, now: Time) -> Decided<Self> {
        session::rely_on(session, now)
    }
}

pub struct EndSession {
    /// As the log words it.
    pub cause: &'static str,
}

impl Command for EndSession {
    type Entity = Session;
    type Reply = ();

    fn decide(&self, session: Option<&Session>, _: Time) -> Decided<Self> {
        session::end(session, self.cause, None)
    }
}

/// A person ends one of their sessions. Anyone else's is not found.
pub struct EndOwnSession {
    pub owner: UserId,
}

impl Command for EndOwnSession {
    type Entity = Session;
    type Reply = ();

    fn decide(&self, session: Option<&Session>, _: Time) -> Decided<Self> {
        session::end(session.filter(|session| session.user_id == self.owner), "user", None)
    }
}

pub struct ContainSession {
    pub reason: Reason,
}

impl Command for ContainSession {
    type Entity = Session;
    type Reply = ();

    fn decide(&self, session: Option<&Session>, _: Time) -> Decided<Self> {
        containment::contain_session(session, &self.reason)
    }
}
