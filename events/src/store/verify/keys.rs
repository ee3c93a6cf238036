//! Checks the key table against the log: a key is gone exactly when an erasure or retention says so.

use std::collections::{HashMap, HashSet};

use super::Failure;
use crate::{
    Error, EventId, Stream,
    body::{Body, ERASURE},
    key_id::KeyId,
    sealing::{Cipher, Part},
    store::{
        Database, MasterKey, RootKey,
        keyring::{self, DESTROYED, ZEROS},
        sql::{Sql, Value},
    },
    system::EXPIRED,
    user::UserEvent,
};

const PAGE: u64 = 1000;
const CACHED_EXPIRIES: usize = 256;

/// A sealed part that needs a key.
pub(super) struct Use {
    pub(super) position: u64,
    pub(super) event: EventId,
    pub(super) part: Part,
    pub(super) ciphertext: Vec<u8>,
}

impl Use {
    fn opens(&self, master: &MasterKey, wrapped: &[u8]) -> bool {
        let cipher = master.unwrap(&self.part.key, wrapped).and_then(|key| Cipher::new(&key).ok());
        cipher.is_some_and(|cipher| self.part.open(self.event, &cipher, &self.ciphertext).is_some())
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

/// With the master key, it also finds a key that was replaced. Returns whether any of them had expired.
pub(super) async fn check(
    database: &Database,
    master: Option<&MasterKey>,
    first_uses: &HashMap<KeyId, Use>,
) -> Result<bool, Failure> {
    let keys: HashMap<KeyId, Vec<u8>> = keyring::wrapped(database, first_uses.keys()).await?;
    // Read after the keys, so that an erasure that commits meanwhile is no alarm.
    let owners = keys.iter().filter(|(_, wrapped)| **wrapped == DESTROYED).filter_map(|(id, _)| stream_of_owner(id));
    let erased = erased_among(database, owners.collect()).await?;

    let mut faults = Vec::new();
    for (id, first_use) in first_uses {
        let problem = match keys.get(id) {
            None => "is missing",
            Some(wrapped) if *wrapped == DESTROYED => match stream_of_owner(id) {
                Some(stream) if erased.contains(&stream) => continue,
                _ => "was destroyed, and no event says so",
            },
            Some(wrapped) if keyring::expired_at(wrapped).is_some() => continue,
            Some(wrapped) if wrapped.len() != DESTROYED.len() => "was altered",
            Some(wrapped) if master.is_some_and(|master| !first_use.opens(master, wrapped)) => "was altered",
            Some(_) => continue,
        };
        faults.push((first_use.position, format!("the event's key {id} {problem}")));
    }
    let has_expired = keys.values().any(|wrapped| keyring::expired_at(wrapped).is_some());
    faults.into_iter().min().map_or(Ok(has_expired), |(position, problem)| Err(Failure::at(position, problem)))
}

pub(super) async fn check_erasure(database: &Database, erasure: &Body) -> Result<(), Failure> {
    let Some(user) = erasure.stream.id() else { return Ok(()) };
    let live = Sql::new("SELECT count(*) FROM keys WHERE wrapped <> ? AND ").bind(DESTROYED.to_vec());
    match database.count(live.append(keyring::of_user(user))).await? {
        0 => Ok(()),
        _ => Err(Failure::at(erasure.position, "a key of the person that this event erased is still there")),
    }
}

/// The keys that an event lists as expired: none if it is of another type.
fn expired_by(body: &Body) -> HashSet<KeyId> {
    #[derive(serde::Deserialize)]
    struct Data {
        keys: HashSet<KeyId>,
    }
    let data = serde_json::from_str::<Data>(body.data.get()).ok().filter(|_| body.kind == EXPIRED);
    data.map(|data| data.keys).unwrap_or_default()
}

pub(super) async fn check_expiry(database: &Database, expiry: &Body) -> Result<(), Failure> {
    let listed = expired_by(expiry);
    match keyring::wrapped(database, listed.iter()).await?.values().all(|wrapped| keyring::is_destroyed(wrapped)) {
        true => Ok(()),
        false => Err(Failure::at(expiry.position, "a key that this event destroyed is still there")),
    }
}

/// Checks that each expired key is listed by the event that it points to. Retention goes through the keys in the
/// order of their ids, so in that order few events are needed at a time.
pub(super) async fn check_expired(database: &Database) -> Result<(), Failure> {
    let (mut after, mut listed) = (KeyId::from(""), HashMap::<u64, HashSet<KeyId>>::new());
    loop {
        let sql =
            Sql::new("SELECT id, wrapped FROM keys WHERE id > ? AND substr(wrapped, 1, 52) = ? ORDER BY id LIMIT ?");
        let rows = database.fetch(sql.bind(after.as_str()).bind(DESTROYED[..ZEROS].to_vec()).bind(PAGE)).await?;
        if rows.is_empty() {
            return Ok(());
        }
        for row in rows {
            after = row.get::<&str>(0)?.into();
            let Some(position) = keyring::expired_at(row.get(1)?) else { continue };
            if !listed.contains_key(&position) {
                if listed.len() >= CACHED_EXPIRIES {
                    listed.clear();
                }
                let body = database.rows_at([position]).await?.pop().and_then(|row| row.parse().ok());
                listed.insert(position, body.as_ref().map(expired_by).unwrap_or_default());
            }
            if !listed.get(&position).is_some_and(|keys| keys.contains(&after)) {
                return Err(Failure::overall(format!("key {after} was destroyed, and no event says so")));
            }
        }
    }
}

pub(super) async fn check_roots(database: &Database, master: Option<&MasterKey>) -> Result<(), Failure> {
    let ids = RootKey::ALL.map(RootKey::id);
    let keys = keyring::wrapped(database, ids.iter()).await?;
    let is_sound = |id: &KeyId| {
        keys.get(id).is_some_and(|wrapped| {
            !keyring::is_destroyed(wrapped) && master.is_none_or(|master| master.unwrap(id, wrapped).is_some())
        })
    };
    match ids.iter().find(|id| !is_sound(id)) {
        Some(id) => Err(Failure::overall(format!("the {id} key is missing or was altered"))),
        None => Ok(()),
    }
}
