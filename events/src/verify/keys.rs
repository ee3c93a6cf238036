//! Checks the key table against the log: a key is gone exactly when an erasure says so.

use std::collections::{HashMap, HashSet};

use super::{Failure, row::Needs};
use crate::{
    Error, EventId, Stream,
    body::ERASURE,
    key_id::KeyId,
    sealing::{Cipher, Part},
    store::{
        Database, MasterKey, RootKey,
        keyring::{self, DESTROYED},
        sql::{Sql, Value},
    },
    user::UserEvent,
};

/// A sealed part that needs a key.
pub(super) struct Use<'r> {
    pub(super) position: u64,
    pub(super) event: EventId,
    pub(super) part: Part,
    pub(super) ciphertext: &'r [u8],
}

impl Use<'_> {
    fn opens(&self, master: &MasterKey, wrapped: &[u8]) -> bool {
        let cipher = master.unwrap(&self.part.key, wrapped).and_then(|key| Cipher::new(&key).ok());
        cipher.is_some_and(|cipher| self.part.open(self.event, &cipher, self.ciphertext).is_some())
    }
}

fn stream_of_owner(key: &KeyId) -> Option<Stream> {
    key.user().map(Stream::of::<UserEvent>)
}

async fn erased_among(database: &Database, streams: Vec<Stream>) -> Result<HashSet<Stream>, Error> {
    if streams.is_empty() {
        return Ok(HashSet::new());
    }
    let sql = Sql::new("SELECT stream FROM events WHERE stream IN (SELECT value FROM ?*) AND type = ?");
    let rows = database.fetch(sql.bind(Value::texts(streams.iter().map(Stream::as_str))).bind(ERASURE)).await?;
    rows.iter().map(|row| row.get::<&str>(0).map(Stream::from)).collect()
}

/// With the master key, it also finds a key that was replaced.
pub(super) async fn check(database: &Database, master: Option<&MasterKey>, needs: Needs<'_>) -> Result<(), Failure> {
    let keys: HashMap<KeyId, Vec<u8>> = keyring::wrapped(database, needs.first_uses.keys()).await?;
    // Read after the keys, so that an erasure that commits meanwhile is no alarm.
    let owners = keys.iter().filter(|(_, wrapped)| **wrapped == DESTROYED).filter_map(|(id, _)| stream_of_owner(id));
    let erased = erased_among(database, owners.collect()).await?;

    let mut faults = Vec::new();
    for (id, first_use) in &needs.first_uses {
        let problem = match keys.get(id) {
            None => "is missing",
            Some(wrapped) if *wrapped == DESTROYED => match stream_of_owner(id) {
                Some(stream) if erased.contains(&stream) => continue,
                _ => "was destroyed, and no event says so",
            },
            Some(wrapped) if wrapped.len() != DESTROYED.len() => "was altered",
            Some(wrapped) if master.is_some_and(|master| !first_use.opens(master, wrapped)) => "was altered",
            Some(_) => continue,
        };
        faults.push((first_use.position, format!("the event's key {id} {problem}")));
    }
    for (position, stream) in &needs.erasures {
        let Some(user) = stream.id() else { continue };
        let live = Sql::new("SELECT count(*) FROM keys WHERE wrapped <> ? AND ").bind(DESTROYED.to_vec());
        if database.count(live.append(keyring::of_user(user))).await? > 0 {
            faults.push((*position, "a key of the person that this event erased is still there".to_owned()));
        }
    }
    faults.into_iter().min().map_or(Ok(()), |(position, problem)| Err(Failure::at(position, problem)))
}

pub(super) async fn check_roots(database: &Database, master: Option<&MasterKey>) -> Result<(), Failure> {
    let ids = RootKey::ALL.map(RootKey::id);
    let keys = keyring::wrapped(database, ids.iter()).await?;
    let is_sound = |id: &KeyId| {
        keys.get(id).is_some_and(|wrapped| {
            *wrapped != DESTROYED && master.is_none_or(|master| master.unwrap(id, wrapped).is_some())
        })
    };
    match ids.iter().find(|id| !is_sound(id)) {
        Some(id) => Err(Failure::overall(format!("the {id} key is missing or was altered"))),
        None => Ok(()),
    }
}
