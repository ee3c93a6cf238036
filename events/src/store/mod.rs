//! The log, with EventStoreDB's model, on SQLite or PostgreSQL.

mod append;
mod archive;
mod blocking;
mod commit;
mod consequences;
mod copy;
mod cursor;
mod database;
mod follow;
mod inclusion;
pub(crate) mod keyring;
mod master_key;
mod notices;
mod opening;
mod outbox;
mod proof;
mod read;
mod repair;
mod restore;
mod revisions;
pub(crate) mod rows;
mod short_streams;
mod snapshot;
pub mod sql;
mod time;
mod transient;
mod trust;
pub mod verify;

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use aws_lc_rs::hmac;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use zeroize::Zeroizing;

pub use append::{Append, Appended, Expected, Name, NewEvent, OneTime, Prepared, Write};
pub use archive::{ArchiveUse, Span};
pub use blocking::{ReadAhead, ahead, run_blocking};
pub use cursor::Cursor;
pub use database::{Database, Location, Mode, Script, Transaction};
pub use follow::Observer;
pub use master_key::MasterKey;
pub use notices::Notices;
pub use opening::Access;
pub use outbox::{Leased, Outbox, Turn};
pub use read::Stored;
pub use repair::{Holding, NameRow};
pub use restore::Restore;
pub use revisions::NameSurvey;
pub use short_streams::ShortStreams;
pub use trust::Standing;

use self::{
    commit::LastCommit,
    follow::Follower,
    inclusion::Proven,
    keyring::{KeyBytes, Keyring},
    revisions::Revisions,
    time::Timekeeping,
    transient::Room,
};
use crate::{
    Clock, Digest, Error, EventId, Time,
    checkpoint::{Checkpoint, LogKey, VerifierKey},
    head::Head,
    key_id::KeyId,
    merkle::Frontier,
    random,
    sealing::Cipher,
};

const CACHED_POSITIONS: usize = 256;

/// The keys that a log is born with and keeps for life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RootKey {
    /// Signs heads and checkpoints.
    Log,
    /// Hashes names, so that they can be found without being stored.
    Lookup,
    /// Derives the subjects that pairwise clients see.
    Pairwise,
    /// Seals cookies and other values in flight.
    Cookie,
}

impl RootKey {
    pub(crate) const ALL: [Self; 4] = [Self::Log, Self::Lookup, Self::Pairwise, Self::Cookie];

    pub(crate) fn id(self) -> KeyId {
        KeyId::from(match self {
            Self::Log => "log",
            Self::Lookup => "lookup",
            Self::Pairwise => "pairwise",
            Self::Cookie => "cookie",
        })
    }
}

/// An open log. Clones share it.
#[derive(Clone)]
pub struct Log(Arc<Shared>);

struct Shared {
    database: Database,
    clock: Clock,
    keyring: Keyring,
    log_key: LogKey,
    hashers: [hmac::Key; RootKey::ALL.len()],
    follower: Follower,
    last_commit: Mutex<LastCommit>,
    proven: Proven,
    revisions: Revisions,
    /// A verification has failed, and no operator has decided since.
    is_stopped: AtomicBool,
    room: Room,
    dropped_jobs: Mutex<BTreeMap<&'static str, u64>>,
    time: Timekeeping,
    /// For some times before the head's, how many events had happened. One question often asks several times.
    positions: Cache<Time, u64>,
    archive: OnceLock<archive::Attached>,
    notices: OnceLock<notices::NoticeFile>,
}

impl Log {
    /// Opens the log in a database, whose tables it brings up to date, and starts one there if it is empty.
    pub async fn open(database: Database, master: MasterKey, clock: Clock) -> Result<Self, Error> {
        if !database.is_read_only() {
            database.migrate_log().await?;
        }
        if !database.holds_log().await? {
            start(&database, &master, &clock).await?;
        }
        let head = database.head().await?;
        let rows = keyring::wrapped(&database, RootKey::ALL.map(RootKey::id).iter()).await?;
        let [log, lookup, pairwise, cookie] = RootKey::ALL.map(|root| -> Result<KeyBytes, Error> {
            let wrapped = rows.get(&root.id()).ok_or_else(|| Error::MissingKey(root.id()))?;
            master.unwrap(&root.id(), wrapped).ok_or(Error::WrongMasterKey)
        });
        let keys = [log?, lookup?, pairwise?, cookie?];
        let log_key = LogKey::new(head.key.origin.clone(), &keys[RootKey::Log as usize])?;
        head.check(&log_key.verifier)?;
        let log = Self(Arc::new(Shared {
            time: Timekeeping::new(&clock),
            keyring: Keyring::new(database.clone(), master, log_key.verifier.clone()),
            proven: Proven::default(),
            revisions: Revisions::new(head.size()),
            is_stopped: AtomicBool::default(),
            hashers: keys.map(|key| hmac::Key::new(hmac::HMAC_SHA256, key.as_slice())),
            last_commit: LastCommit { size: head.size(), was_alone: true }.into(),
            follower: Follower::new(head),
            room: Room::default(),
            dropped_jobs: Mutex::default(),
            positions: Cache::new(CACHED_POSITIONS),
            archive: OnceLock::new(),
            notices: OnceLock::new(),
            database,
            clock,
            log_key,
        }));
        log.load_corrections().await?;
        log.note_standing(Some(log.standing().await?.is_stopped));
        Ok(log)
    }

    pub fn database(&self) -> &Database {
        &self.0.database
    }

    pub fn clock(&self) -> &Clock {
        &self.0.clock
    }

    pub fn verifier_key(&self) -> &VerifierKey {
        &self.0.log_key.verifier
    }

    pub(crate) fn key(&self) -> &LogKey {
        &self.0.log_key
    }

    /// A signed checkpoint of all that this node has seen committed.
    pub fn checkpoint(&self) -> String {
        self.signed_checkpoint().1
    }

    pub fn signed_checkpoint(&self) -> (Checkpoint, String) {
        let checkpoint = self.head().checkpoint();
        (checkpoint, self.0.log_key.sign_checkpoint(checkpoint))
    }

    /// HMAC-SHA-256 of the pieces, each behind its length.
    pub fn keyed_hash(&self, key: RootKey, pieces: &[&str]) -> Digest {
        let mut context = hmac::Context::with_key(&self.0.hashers[key as usize]);
        for piece in pieces {
            context.update(&(piece.len() as u64).to_be_bytes());
            context.update(piece.as_bytes());
        }
        let mut bytes = [0; 32];
        bytes.copy_from_slice(context.sign().as_ref());
        Digest(bytes)
    }

    /// A cipher for values in flight, which is the same on every node and differs for each purpose.
    pub fn cipher_for(&self, purpose: &[&str]) -> Result<Cipher, Error> {
        Cipher::for_any_volume(&self.keyed_hash(RootKey::Cookie, purpose).0)
    }
}

async fn start(database: &Database, master: &MasterKey, clock: &Clock) -> Result<(), Error> {
    let keys = RootKey::ALL.map(|_| Zeroizing::new(random()));
    let log_key = LogKey::new(format!("annalist/{}", EventId::new(clock.now())), &keys[RootKey::Log as usize])?;
    let mut transaction = database.begin().await?;
    if transaction.execute(Head::signed(&log_key, Frontier::default(), clock.now()).insert()).await? == 1 {
        let rows = RootKey::ALL.iter().zip(&keys).map(|(root, key)| master.new_row(&root.id(), key));
        let rows = rows.chain(master.own_row().map(Ok));
        transaction.insert("keys (id, wrapped)", rows.collect::<Result<_, _>>()?, "").await?;
    }
    transaction.commit().await
}
