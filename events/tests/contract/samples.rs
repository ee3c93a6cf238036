//! Events and appends for the tests to write.

use annalist_events::{
    Envelope, Event, EventId, Origin, Principal, Secret, Stream, UserId,
    store::{Append, Expected, Log, Name, NewEvent, OneTime, Write},
    system::SystemEvent,
    user::UserEvent,
};
use chrono::TimeDelta;
use serde_json::json;

use crate::store::Steps;

pub const ADDRESS: &str = "192.0.2.77";
pub const EMAIL: &str = "ada@example.com";
pub const PASSWORD_HASH: &str = "$argon2id$sample";

pub fn stream(name: &str) -> Stream {
    Stream::of::<SystemEvent>(name)
}

/// The name of a new stream that is not in the map of revisions.
pub fn unguarded(log: &Log) -> String {
    EventId::new(log.clock().now()).to_string()
}

/// Adds `count` events with no sealed parts to a stream.
pub fn plain(log: &Log, name: &str, expected: Expected, count: usize) -> Write {
    let now = log.clock().now();
    let event = |number| NewEvent {
        id: EventId::new(now),
        envelope: Envelope::new(Principal::System, None, now),
        event: SystemEvent::ServerStarted { version: format!("v{number}") }.into(),
    };
    Write::new(stream(name), expected, (0..count).map(event).collect())
}

pub fn all(writes: impl IntoIterator<Item = Write>) -> Append {
    Append { writes: writes.into_iter().collect(), consumes: Vec::new() }
}

pub fn username(value: &str) -> Name {
    Name { realm: "acme".into(), kind: "username", value: value.into() }
}

/// A value that expires in a minute.
pub fn one_time(log: &Log, id: &str) -> OneTime {
    OneTime { id: id.into(), expires_at: log.clock().now() + TimeDelta::minutes(1) }
}

pub struct Person(pub UserId);

impl Person {
    /// Writes two events: one with a personal part and one with a secret part. Both have an origin.
    pub async fn create(log: &Log) -> Self {
        let person = Self(UserId::new(log.clock().now()));
        let profile = json!({"claims.email": EMAIL}).as_object().cloned();
        let created = UserEvent::UserCreated { fields: vec!["claims.email".into()], profile };
        log.write(person.does(log, [created, Self::password()])).await.unwrap();
        person
    }

    pub fn password() -> UserEvent {
        UserEvent::PasswordSet { temporary: false, reset: false, hash: Some(Secret::new(PASSWORD_HASH)) }
    }

    pub async fn erase(&self, log: &Log) {
        log.write(self.does(log, [UserEvent::UserErased { reason: Some("asked for it".into()) }])).await.unwrap();
    }

    pub fn stream(&self) -> Stream {
        Stream::of::<UserEvent>(self.0)
    }

    pub fn does(&self, log: &Log, events: impl IntoIterator<Item = UserEvent>) -> Write {
        let now = log.clock().now();
        let origin = Origin::new(ADDRESS.parse().unwrap(), Some("Firefox".into()));
        let envelope = Envelope::new(Principal::User(self.0), Some(origin), now).in_realm(&"acme".into());
        let envelope = Envelope { user_id: Some(self.0), ..envelope };
        let new = |event| NewEvent { id: EventId::new(now), envelope: envelope.clone(), event: Event::User(event) };
        Write::new(self.stream(), Expected::Any, events.into_iter().map(new).collect())
    }
}
