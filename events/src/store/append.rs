//! What one append asks for, and the sealing that gets it ready to commit.

use std::collections::HashSet;

use super::{Log, RootKey, sql::Engine, transient::Kind};
use crate::{
    Envelope, Error, Event, EventId, RealmName, Stream, Time,
    body::{ORIGIN_PART, Unplaced},
    catalogue::Plain,
    key_id::KeyId,
    sealing::{Part, Protection},
};

const MAX_EVENTS: usize = 50_000;
const MAX_EVENT_BYTES: usize = 256 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expected {
    Any,
    NoStream,
    StreamExists,
    /// The stream's last event has this revision.
    Revision(u64),
}

impl Expected {
    pub(super) fn holds(self, last: Option<u64>) -> bool {
        match self {
            Self::Any => true,
            Self::NoStream => last.is_none(),
            Self::StreamExists => last.is_some(),
            Self::Revision(revision) => last == Some(revision),
        }
    }
}

#[derive(Clone, Debug)]
pub struct NewEvent {
    pub id: EventId,
    pub envelope: Envelope,
    pub event: Event,
}

/// A name that at most one stream of a realm may hold, such as a username. `kind` is what messages call it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    pub realm: RealmName,
    pub kind: &'static str,
    pub value: String,
}

/// Events for one stream. With none, it only checks the expectation.
#[derive(Clone, Debug)]
pub struct Write {
    pub stream: Stream,
    pub expected: Expected,
    pub events: Vec<NewEvent>,
    pub claims: Vec<Name>,
    pub releases: Vec<Name>,
}

impl Write {
    pub fn new(stream: Stream, expected: Expected, events: Vec<NewEvent>) -> Self {
        Self { stream, expected, events, claims: Vec::new(), releases: Vec::new() }
    }
}

/// A value that can be used once before it expires, and never after. With 5,000,000 remembered, a new one is `Busy`.
#[derive(Clone, Debug)]
pub struct OneTime {
    pub id: String,
    pub expires_at: Time,
}

/// All of it is committed, or none. A `UserErased` event destroys that person's keys in the same commit.
#[derive(Clone, Debug, Default)]
pub struct Append {
    pub writes: Vec<Write>,
    pub consumes: Vec<OneTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Appended {
    /// Where the last event is. If the append was a repeat, where it was put the first time.
    pub position: u64,
}

pub(super) struct PreparedEvent {
    pub(super) new: NewEvent,
    pub(super) body: Unplaced,
    pub(super) sealed: Option<Vec<u8>>,
}

pub(super) struct PreparedWrite {
    pub(super) stream: Stream,
    pub(super) expected: Expected,
    pub(super) events: Vec<PreparedEvent>,
    pub(super) claims: Vec<(String, &'static str)>,
    pub(super) releases: Vec<String>,
}

/// An append that is sealed and serialized.
pub struct Prepared {
    pub(super) writes: Vec<PreparedWrite>,
    pub(super) consumes: Vec<OneTime>,
    pub(super) engine: Engine,
    /// The generation of the keys that sealed it, unless a part was left out.
    pub(super) sealed_in: Option<u64>,
}

fn parts_of(new: &NewEvent, now: Time) -> Result<Vec<(KeyId, Plain)>, Error> {
    let mut parts = Vec::new();
    if let Some(origin) = &new.envelope.origin {
        parts.push((ORIGIN_PART, Protection::Activity, serde_json::to_vec(origin)?));
    }
    new.event.plain_parts(&mut parts)?;
    Ok(parts.into_iter().map(|part| (part.1.key(&new.envelope, now), part)).collect())
}

fn check(append: &Append) -> Result<(), Error> {
    let mut streams = HashSet::new();
    for Write { stream, events, .. } in &append.writes {
        if !streams.insert(stream) {
            return Err(Error::Limit(format!("stream {stream} appears twice in one append")));
        }
        if let Some(new) = events.iter().find(|new| new.event.description().category != stream.category()) {
            return Err(Error::Limit(format!("{} does not belong in stream {stream}", new.event.description().name)));
        }
    }
    match append.writes.iter().map(|write| write.events.len()).sum() {
        0..=MAX_EVENTS => Ok(()),
        count => Err(Error::Limit(format!("one change may hold {MAX_EVENTS} events, and this one has {count}"))),
    }
}

impl Log {
    /// How a name appears in the `names` table.
    pub fn name_hash(&self, name: &Name) -> String {
        self.keyed_hash(RootKey::Lookup, &[name.realm.as_str(), name.kind, &name.value]).to_string()
    }

    /// Prepares and commits one append, for a command that has no journal.
    pub async fn commit_one(&self, append: Append) -> Result<Appended, Error> {
        let prepared = self.prepare(append).await?;
        self.commit(vec![prepared]).await.pop().unwrap_or(Err(Error::Busy))
    }

    /// Does the work of an append that needs no lock. A part whose key was destroyed is left out.
    pub async fn prepare(&self, append: Append) -> Result<Prepared, Error> {
        check(&append)?;
        let now = self.0.clock.now();
        let plain = append.writes.iter().flat_map(|write| &write.events).map(|new| parts_of(new, now));
        let plain = plain.collect::<Result<Vec<_>, _>>()?;
        let generation = self.0.keyring.generation();
        let keys = self.0.keyring.find_or_make(&plain.iter().flatten().map(|(id, _)| id).collect::<Vec<_>>()).await?;

        let (mut plain, mut writes) = (plain.into_iter(), Vec::with_capacity(append.writes.len()));
        for Write { stream, expected, events: new_events, claims, releases } in append.writes {
            let mut events = Vec::with_capacity(new_events.len());
            for (new, plain) in new_events.into_iter().zip(&mut plain) {
                let (mut parts, mut column) = (Vec::new(), Vec::new());
                for (id, (name, protection, json)) in plain {
                    if let Some(cipher) = keys.get(&id).ok_or_else(|| Error::MissingKey(id.clone()))? {
                        parts.push(Part::seal(new.id, name, protection.kind(), id, cipher, &json, &mut column)?);
                    }
                }
                let body = Unplaced::new(new.id, &stream, &new.envelope, &new.event, &parts)?;
                if body.len() + column.len() > MAX_EVENT_BYTES {
                    return Err(Error::Limit(format!("one event may take {} KiB", MAX_EVENT_BYTES / 1024)));
                }
                events.push(PreparedEvent { new, body, sealed: (!parts.is_empty()).then_some(column) });
            }
            let claims = claims.iter().map(|name| (self.name_hash(name), name.kind)).collect();
            let releases = releases.iter().map(|name| self.name_hash(name)).collect();
            writes.push(PreparedWrite { stream, expected, events, claims, releases });
        }
        let mut consumes = append.consumes;
        for value in &mut consumes {
            self.make_room(Kind::OneTime, 1).await?;
            value.id = self.row_id(Kind::OneTime, &value.id);
        }
        let sealed_in = keys.values().all(Option::is_some).then_some(generation);
        Ok(Prepared { writes, consumes, engine: self.0.database.engine(), sealed_in })
    }
}
