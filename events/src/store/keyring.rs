//! The key table: random keys, wrapped by the master key, made when first needed and destroyed by erasure or retention.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use zeroize::Zeroizing;

use super::{
    Database, MasterKey, RootKey,
    database::STATEMENT_LIMIT,
    sql::{Row, Sql, Value},
};
use crate::{
    Error, Stream, UserId,
    body::ERASURE,
    checkpoint::VerifierKey,
    head::Head,
    key_id::{KeyId, Owner},
    random,
    sealing::Cipher,
    user::UserEvent,
};

const CACHED_KEYS: usize = 8192;
/// As many zeros as a nonce, a key and a tag take.
pub(crate) const DESTROYED: [u8; 12 + 32 + 16] = [0; _];

pub(crate) type KeyBytes = Zeroizing<[u8; 32]>;

/// An expired key has the position of the event that says so in place of its last eight zeros.
pub(crate) const ZEROS: usize = DESTROYED.len() - 8;

pub(crate) fn is_destroyed(wrapped: &[u8]) -> bool {
    wrapped.len() == DESTROYED.len() && wrapped.starts_with(&DESTROYED[..ZEROS])
}

/// The position of the event that destroyed a key, if retention did it.
pub(crate) fn expired_at(wrapped: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(*wrapped.last_chunk()?)).filter(|position| *position > 0 && is_destroyed(wrapped))
}

/// A key that is in the table: `None` if it was destroyed.
pub(super) type Found = Option<Arc<Cipher>>;

pub(super) struct Keyring {
    database: Database,
    pub(super) master: MasterKey,
    verifier: VerifierKey,
    cache: Cache<KeyId, Found>,
    /// Counts erasures, so that a read which raced with one does not cache a destroyed key.
    generation: Mutex<u64>,
    /// The keys that callers are waiting to make. Whoever gets the turn makes them all, in one commit.
    wanted: Mutex<BTreeSet<KeyId>>,
    turn: tokio::sync::Mutex<()>,
}

fn select<'a>(ids: impl IntoIterator<Item = &'a KeyId>) -> Sql {
    Sql::new("SELECT id, wrapped FROM keys WHERE id IN (SELECT value FROM ?*)")
        .bind(Value::texts(ids.into_iter().map(KeyId::as_str)))
}

/// The rows of these keys, as they are stored.
pub(crate) async fn wrapped(
    database: &Database,
    ids: impl Iterator<Item = &KeyId>,
) -> Result<HashMap<KeyId, Vec<u8>>, Error> {
    by_id(&database.fetch(select(ids)).await?)
}

fn by_id(rows: &[Row]) -> Result<HashMap<KeyId, Vec<u8>>, Error> {
    rows.iter().map(|row| Ok((row.get::<&str>(0)?.into(), row.get(1)?))).collect()
}

/// The condition for all the keys of one person.
pub(crate) fn of_user(user: UserId) -> Sql {
    let prefix = Owner::User(user).prefix();
    Sql::new("id > ? AND id < ?").bind(prefix.as_str()).bind(format!("{prefix}~"))
}

impl Keyring {
    pub(super) fn new(database: Database, master: MasterKey, verifier: VerifierKey) -> Self {
        let (generation, wanted, turn) = Default::default();
        Self { database, master, verifier, cache: Cache::new(CACHED_KEYS), generation, wanted, turn }
    }

    /// Returns whether `found` then has the key.
    pub(super) fn add_if_cached(&self, id: &KeyId, found: &mut HashMap<KeyId, Found>) -> bool {
        found.contains_key(id) || self.cache.get(id).map(|key| found.insert(id.clone(), key)).is_some()
    }

    /// The keys among `ids` that have a row.
    pub(super) async fn find(&self, ids: &[&KeyId]) -> Result<HashMap<KeyId, Found>, Error> {
        let mut found = HashMap::new();
        let missed: BTreeSet<&KeyId> = ids.iter().copied().filter(|id| !self.add_if_cached(id, &mut found)).collect();
        if !missed.is_empty() {
            let generation = self.generation();
            let read = self.unwrap(self.database.fetch(select(missed)).await?)?;
            self.check_erased(read.iter().filter(|(_, key)| key.is_none()).map(|(id, _)| id).collect()).await?;
            self.remember(&read, generation);
            found.extend(read);
        }
        Ok(found)
    }

    /// Caches keys that were in the table in this generation, unless it has ended.
    fn remember(&self, keys: &HashMap<KeyId, Found>, generation: u64) {
        let current = self.generation.lock();
        if *current == generation {
            keys.iter().for_each(|(id, key)| self.cache.insert(id.clone(), key.clone()));
        }
    }

    /// Only an erasure destroys an owner's lasting keys. Zeros that anyone else wrote would take a second factor or a
    /// restriction out of the state.
    async fn check_erased(&self, mut destroyed: Vec<&KeyId>) -> Result<(), Error> {
        destroyed.retain(|id| {
            let realm = id.realm();
            let owner = Owner::of(id.user(), realm.as_ref());
            [owner.profile(), owner.credentials()].contains(id)
        });
        if destroyed.is_empty() {
            return Ok(());
        }
        let stream_of = |id: &KeyId| id.user().map(Stream::of::<UserEvent>);
        let streams = Value::texts(destroyed.iter().filter_map(|id| Some(stream_of(id)?.to_string())));
        let sql = Sql::new("stream IN (SELECT value FROM ?*) AND type = ?").bind(streams).bind(ERASURE);
        let (rows, mut erased) = (self.database.stored(sql).await?, BTreeSet::new());
        self.database.prove(&rows, &self.verifier).await?;
        for row in &rows {
            erased.extend(Some(row.parse()?).filter(|body| body.kind == ERASURE).map(|body| body.stream));
        }
        match destroyed.iter().find(|id| stream_of(id).is_none_or(|stream| !erased.contains(&stream))) {
            Some(id) => Err(Error::Tampered(format!("key {id} was destroyed, and no event says so"))),
            None => Ok(()),
        }
    }

    /// All of `ids`, making those that have no row. An erased person gets no new key, so nothing new is kept on them.
    pub(super) async fn find_or_make(&self, ids: &[&KeyId]) -> Result<HashMap<KeyId, Found>, Error> {
        let mut found = self.find(ids).await?;
        let mut absent: BTreeSet<&KeyId> = ids.iter().copied().filter(|id| !found.contains_key(id)).collect();
        if absent.is_empty() {
            return Ok(found);
        }
        self.wanted.lock().extend(absent.iter().copied().cloned());
        let turn = self.turn.lock().await;
        absent.retain(|id| !self.add_if_cached(id, &mut found));
        if absent.is_empty() {
            return Ok(found);
        }
        let mut wanted = std::mem::take(&mut *self.wanted.lock());
        wanted.extend(absent.iter().copied().cloned());
        let mut made = self.database.in_time(STATEMENT_LIMIT, Box::pin(self.make(wanted))).await??;
        drop(turn);
        found.extend(absent.iter().filter_map(|id| made.remove_entry(*id)));
        absent.retain(|id| !found.contains_key(*id));
        found.extend(self.find(&Vec::from_iter(absent)).await?);
        Ok(found)
    }

    /// Leaves out those that have a row by now. One that an erased person would get is given as destroyed.
    async fn make(&self, wanted: BTreeSet<KeyId>) -> Result<HashMap<KeyId, Found>, Error> {
        let generation = self.generation();
        // Erasure holds the head lock too, so it cannot slip in between the check and the insert.
        let mut transaction = self.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        let profile_of = |id: &KeyId| id.user().map(|user| Owner::User(user).profile());
        let profiles: BTreeSet<KeyId> = wanted.iter().filter_map(profile_of).collect();
        // So does a rotation, so a new key is never wrapped with a master key that is out of use.
        let root = RootKey::Log.id();
        let stored = by_id(&transaction.fetch(select(wanted.union(&profiles).chain([&root]))).await?)?;
        let wrapped = stored.get(&root).ok_or_else(|| Error::MissingKey(root.clone()))?;
        let master = self.master.that_opens(&root, wrapped).ok_or(Error::WrongMasterKey)?;
        let (mut made, mut withheld, mut rows) = (HashMap::new(), Vec::new(), Vec::new());
        for id in wanted.into_iter().filter(|id| !stored.contains_key(id)) {
            if profile_of(&id).and_then(|profile| stored.get(&profile)).is_some_and(|wrapped| is_destroyed(wrapped)) {
                withheld.push((id, None));
                continue;
            }
            let key = Zeroizing::new(random());
            rows.push(master.new_row(&id, &key)?);
            made.insert(id, Some(Arc::new(Cipher::new(&key)?)));
        }
        transaction.insert("keys (id, wrapped)", rows, "").await?;
        transaction.commit().await?;
        self.remember(&made, generation);
        made.extend(withheld);
        Ok(made)
    }

    fn unwrap(&self, rows: Vec<Row>) -> Result<HashMap<KeyId, Found>, Error> {
        let unwrap = |row: &Row| {
            let (id, wrapped): (KeyId, Vec<u8>) = (row.get::<&str>(0)?.into(), row.get(1)?);
            if is_destroyed(&wrapped) {
                return Ok((id, None));
            }
            let key = self.master.unwrap(&id, &wrapped).ok_or_else(|| {
                Error::Tampered(format!("key {id} was altered, or this node lacks the new master key of a rotation"))
            })?;
            Ok((id, Some(Arc::new(Cipher::new(&key)?))))
        };
        rows.iter().map(unwrap).collect()
    }

    /// Overwrites a person's keys where they lie. A destroyed profile key is the mark that they get no new ones.
    pub(super) fn destroy(user: UserId) -> [Sql; 2] {
        let mark = Sql::new("INSERT INTO keys (id, wrapped) VALUES (?, ?) ON CONFLICT DO NOTHING");
        [
            Sql::new("UPDATE keys SET wrapped = ? WHERE ").bind(DESTROYED.to_vec()).append(of_user(user)),
            mark.bind(Owner::User(user).profile().as_str()).bind(DESTROYED.to_vec()),
        ]
    }

    /// Overwrites keys with the mark of the event at `position`. An erased person's stay as they are.
    pub(super) fn expire(keys: &[KeyId], position: u64) -> Sql {
        let sql =
            Sql::new("UPDATE keys SET wrapped = ? WHERE id IN (SELECT value FROM ?*) AND substr(wrapped, 1, 52) <> ?");
        sql.bind([&DESTROYED[..ZEROS], &position.to_be_bytes()].concat())
            .bind(Value::texts(keys.iter().map(KeyId::as_str)))
            .bind(DESTROYED[..ZEROS].to_vec())
    }

    pub(super) fn generation(&self) -> u64 {
        *self.generation.lock()
    }

    pub(super) fn forget(&self) {
        let mut generation = self.generation.lock();
        *generation += 1;
        self.cache.clear();
    }
}

impl Database {
    /// For a SQLite copy that is left behind: nothing that it holds can be opened, or a name confirmed, from it alone.
    /// Returns whether any key was left.
    pub async fn destroy_all_keys(&self) -> Result<bool, Error> {
        let has_map = self.has_revisions_table().await;
        let mut transaction = self.begin().await?;
        let destroy = Sql::new("UPDATE keys SET wrapped = ? WHERE substr(wrapped, 1, 52) <> ?");
        let count = transaction.execute(destroy.bind(DESTROYED.to_vec()).bind(DESTROYED[..ZEROS].to_vec())).await?;
        for table in ["names", "snapshots", "transient", "outbox"].into_iter().chain(has_map.then_some("revisions")) {
            transaction.execute(Sql::new("DELETE FROM ").push(table)).await?;
        }
        transaction.commit().await?;
        self.scrub().await.map(|()| count > 0)
    }

    /// Those of these keys that are in the table, and not destroyed.
    pub async fn live_among(&self, ids: &[KeyId]) -> Result<Vec<KeyId>, Error> {
        let rows = wrapped(self, ids.iter()).await?;
        Ok(ids.iter().filter(|id| rows.get(id).is_some_and(|key| !is_destroyed(key))).cloned().collect())
    }

    /// Up to `limit` ids of the key table after one, in order, each with whether its key is still there.
    pub async fn key_ids(&self, after: &KeyId, limit: u64) -> Result<Vec<(KeyId, bool)>, Error> {
        let sql = Sql::new("SELECT id, wrapped FROM keys WHERE id > ? ORDER BY id LIMIT ?");
        let rows = self.fetch(sql.bind(after.as_str()).bind(limit)).await?;
        rows.iter().map(|row| Ok((row.get::<&str>(0)?.into(), !is_destroyed(row.get(1)?)))).collect()
    }
}
