//! The actor of one client, and its commands.

use std::sync::Arc;

use annalist_events::{
    Time,
    change::Fields,
    client::{Assignee, ClientEvent},
};
use annalist_projections::{State, client::Client, realm::Realm};

use super::{Command, Decided, entity::EntityActor};
use crate::domain::{
    Decision, Refusal, assignment,
    client::{self, Wanted},
    containment::{self, Reason},
    dialects::Dialect,
    revision,
};

pub type ClientActor = EntityActor<Client>;

/// An administrator registers a client, or changes one.
pub struct SaveClient {
    pub realm: Arc<State<Realm>>,
    pub dialect: &'static Dialect,
    pub is_new: bool,
    /// The revision that the change was made on, if it names one.
    pub expected: Option<u64>,
    /// A JSON merge patch of the settings.
    pub patch: Fields,
    /// All but the settings.
    pub wanted: Wanted,
}

impl Command for SaveClient {
    type Entity = Client;
    type Reply = ();

    fn decide(&self, client: Option<&Client>, now: Time) -> Decided<Self> {
        self.events(client, now).into()
    }
}

impl SaveClient {
    fn events(&self, client: Option<&Client>, now: Time) -> Result<Vec<ClientEvent>, Refusal> {
        let client = (!self.is_new).then(|| client::present(client)).transpose()?;
        revision::check_client(self.expected, &self.realm, client)?;
        let settings = client::patched(client.map(|client| &client.settings), &self.patch)?;
        client::reconcile(&self.realm, self.dialect, client, &Wanted { settings, ..self.wanted.clone() }, now)
    }
}

/// A client registers itself, or replaces its own metadata (RFC 7591 and RFC 7592).
pub struct SaveOwnMetadata {
    pub realm: Arc<State<Realm>>,
    pub dialect: &'static Dialect,
    /// The client as it was when its privileges were judged. `None` for a new one.
    pub seen: Option<Client>,
    pub wanted: Wanted,
    /// For a new client, the event that says how it came: with a registration token, or by its document.
    pub enrolment: ClientEvent,
}

impl Command for SaveOwnMetadata {
    type Entity = Client;
    type Reply = ();

    fn decide(&self, client: Option<&Client>, now: Time) -> Decided<Self> {
        // An administrator may have taken some privileges away meanwhile.
        if client != self.seen.as_ref() {
            return Decision::refuse(Refusal::Conflict("the client has just been changed; try again"));
        }
        let enrolment = client.is_none().then(|| self.enrolment.clone());
        let events = client::reconcile(&self.realm, self.dialect, client, &self.wanted, now);
        events.map(|events| events.into_iter().chain(enrolment).collect()).into()
    }
}

/// Gives or withdraws one assignment.
pub struct SetAssignment {
    pub assignee: Assignee,
    pub is_assigned: bool,
}

impl Command for SetAssignment {
    type Entity = Client;
    type Reply = ();

    fn decide(&self, client: Option<&Client>, _: Time) -> Decided<Self> {
        let events = |client: &Client| {
            let wanted = assignment::change(&client.settings, &self.assignee, self.is_assigned)?;
            Ok(client::changes(&client.settings, &wanted))
        };
        client::present(client).and_then(events).into()
    }
}

pub struct DeleteClient {
    pub realm: Arc<State<Realm>>,
    /// The revision that the change was made on, if it names one.
    pub expected: Option<u64>,
}

impl Command for DeleteClient {
    type Entity = Client;
    type Reply = ();

    fn decide(&self, client: Option<&Client>, _: Time) -> Decided<Self> {
        revision::check_client(self.expected, &self.realm, client)
            .map_or_else(Decision::refuse, |()| client::delete(client))
    }
}

pub struct ContainClient {
    pub reason: Reason,
}

impl Command for ContainClient {
    type Entity = Client;
    type Reply = ();

    fn decide(&self, client: Option<&Client>, _: Time) -> Decided<Self> {
        containment::contain_client(client, &self.reason)
    }
}

pub struct ReleaseClient {
    pub reason: Reason,
}

impl Command for ReleaseClient {
    type Entity = Client;
    /// Whether the client was contained.
    type Reply = bool;

    fn decide(&self, client: Option<&Client>, _: Time) -> Decided<Self> {
        containment::release_client(client, &self.reason)
    }
}
