//! The last revision of each guarded stream, so that nobody can hide a stream's last events.
//!
//! A proof shows that a row is in the log, but not that no later one is missing. So a commit that touches a guarded
//! stream also updates a Merkle map, and a keyed tag binds the map's root to the log as it is then. A node believes a
//! map only if no guarded event has followed it. Any other is made again from the log, so altering it gains nothing.

mod map;
mod mending;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use parking_lot::Mutex;

use self::map::{Key, Paths};
use super::{
    Log, RootKey, Transaction,
    proof::{self, Wanted},
    sql::{Row, Sql, Value},
};
use crate::{
    Category, Digest, Error, EventId, Stream, admin::AdminEvent, archive, checkpoint::Checkpoint,
    finding::FindingEvent, head::Head, merkle, system::SystemEvent,
};

/// The id of the row that holds the anchor.
const ANCHOR: u64 = 0;
/// How often the map is mended for one read or commit, before it counts as under attack.
pub(super) const MAX_MENDS: usize = 4;
/// A commit reads at most this many events of other nodes under the head lock.
const MAX_UNSEEN: u64 = 2000;

/// Whether hiding its last event could give someone a lasting right. Those that are not guarded are on the path of
/// tokens, or hold single events on which nothing is decided.
pub(super) fn is_guarded(stream: &Stream) -> bool {
    match stream.category() {
        AdminEvent::NAME | SystemEvent::NAME => stream.id::<EventId>().is_none(),
        FindingEvent::NAME => false,
        _ => !archive::may_hold(stream),
    }
}

/// A map's root, and the state of the log that it is of.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Anchor {
    log: Checkpoint,
    root: Digest,
}

pub(super) struct Revisions {
    /// How far a map must reach. This node has seen every later event, and none is in a guarded stream.
    required: AtomicU64,
    /// The last state that was found to be of this log, and not of a fork.
    accepted: Mutex<Option<Checkpoint>>,
    mending: tokio::sync::Mutex<()>,
}

impl Revisions {
    pub(super) fn new(size: u64) -> Self {
        Self { required: size.into(), accepted: Mutex::default(), mending: Default::default() }
    }

    /// The event at this position is in a guarded stream, or may be.
    pub(super) fn require(&self, position: u64) {
        self.required.fetch_max(position, SeqCst);
    }

    fn required(&self) -> u64 {
        self.required.load(SeqCst)
    }
}

fn select(ids: &BTreeSet<u64>) -> Sql {
    let sql = Sql::new("SELECT id, node FROM revisions WHERE id IN (SELECT value FROM ?*)");
    sql.bind(Value::counts(ids.iter().copied().chain([ANCHOR])))
}

/// A row of the wrong kind is as good as none.
fn nodes_in(rows: Vec<Row>) -> BTreeMap<u64, Vec<u8>> {
    rows.iter().filter_map(|row| Some((row.count(0).ok()?, row.get(1).ok()?))).collect()
}

/// Where an event is, which a body of any format says.
#[derive(serde::Deserialize)]
struct Place {
    stream: Stream,
    revision: u64,
}

/// The map, for the guarded streams of one commit.
pub(super) struct Update {
    keys: HashMap<Stream, Key>,
    paths: Option<Paths>,
}

impl Log {
    /// Keyed, so that nobody can choose names that fill one bucket.
    fn key_of(&self, stream: &Stream) -> Key {
        let hash = self.keyed_hash(RootKey::Lookup, &["revisions", stream.as_str()]);
        std::array::from_fn(|at| hash.0[at])
    }

    fn tag_of(&self, Anchor { log, root }: Anchor) -> Digest {
        let pieces = [log.size.to_string(), log.root.to_string(), root.to_string()];
        self.keyed_hash(RootKey::Lookup, &["revisions anchor", &pieces[0], &pieces[1], &pieces[2]])
    }

    fn anchor_in(&self, nodes: &BTreeMap<u64, Vec<u8>>) -> Option<Anchor> {
        let (size, rest) = nodes.get(&ANCHOR)?.split_first_chunk()?;
        let (&[log_root, root, tag], []) = rest.as_chunks() else { return None };
        let log = Checkpoint { size: u64::from_be_bytes(*size), root: Digest(log_root) };
        Some(Anchor { log, root: Digest(root) }).filter(|anchor| self.tag_of(*anchor).matches(&Digest(tag)))
    }

    fn open_map(&self, ids: &BTreeSet<u64>, rows: Vec<Row>) -> Option<(Anchor, Paths)> {
        let nodes = nodes_in(rows);
        let anchor = self.anchor_in(&nodes)?;
        Some((anchor, Paths::check(anchor.root, ids, nodes)?))
    }

    async fn write_map(&self, transaction: &mut Transaction, paths: Paths, log: Checkpoint) -> Result<(), Error> {
        let (root, mut nodes) = paths.finish();
        let tag = self.tag_of(Anchor { log, root });
        nodes.push((ANCHOR, [&log.size.to_be_bytes()[..], &log.root.0, &root.0, &tag.0].concat()));
        let rows = nodes.into_iter().map(|(id, node)| [id.into(), node.into()]).collect();
        transaction.insert("revisions (id, node)", rows, "ON CONFLICT (id) DO UPDATE SET node = excluded.node").await
    }

    /// Whether a state is one that this log has passed through. If so, this node has seen all of it.
    async fn has_passed(&self, state: Checkpoint) -> Result<bool, Error> {
        if state.size > self.head().size() {
            self.read_head().await?;
        }
        if state.size <= self.head().size() && *self.0.revisions.accepted.lock() == Some(state) {
            return Ok(true);
        }
        match self.check_extends(state).await {
            Ok(()) => *self.0.revisions.accepted.lock() = Some(state),
            Err(Error::Tampered(_)) => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// How many events a read that begins now must find in each of these streams, if it is guarded and has any. A
    /// process that only reads cannot mend the map, and does without.
    pub(super) async fn least_lengths(&self, streams: &[Stream]) -> Result<HashMap<Stream, u64>, Error> {
        let guarded: Vec<&Stream> = streams.iter().filter(|stream| is_guarded(stream)).collect();
        if guarded.is_empty() || self.0.database.is_read_only() {
            return Ok(HashMap::new());
        }
        let keys: Vec<Key> = guarded.iter().map(|stream| self.key_of(stream)).collect();
        let ids = map::ids_on_paths(&keys);
        for _ in 0..MAX_MENDS {
            let required = self.0.revisions.required();
            if let Some((anchor, paths)) = self.open_map(&ids, self.0.database.fetch(select(&ids)).await?)
                && anchor.log.size >= required
                && self.has_passed(anchor.log).await?
            {
                let length = |(stream, key): (&Stream, &Key)| Some((stream.clone(), paths.get(key)? + 1));
                return Ok(guarded.into_iter().zip(&keys).filter_map(length).collect());
            }
            Box::pin(self.mend_revisions(streams)).await?;
        }
        Err(keeps_changing())
    }

    /// Under the head lock. `None` if the map must be mended first. It fails if the table of events ends a stream
    /// elsewhere than the map does.
    pub(super) async fn begin_update(
        &self,
        transaction: &mut Transaction,
        head: &Head,
        mut streams: Vec<&Stream>,
        last_revisions: &HashMap<Stream, u64>,
    ) -> Result<Option<Update>, Error> {
        streams.retain(|stream| is_guarded(stream));
        let keys: HashMap<Stream, Key> =
            streams.into_iter().map(|stream| (stream.clone(), self.key_of(stream))).collect();
        if keys.is_empty() {
            return Ok(Some(Update { keys, paths: None }));
        }
        let ids = map::ids_on_paths(keys.values());
        let Some((anchor, paths)) = self.open_map(&ids, transaction.fetch(select(&ids)).await?) else {
            return Ok(None);
        };
        if !self.is_current(transaction, anchor.log, head).await? {
            return Ok(None);
        }
        match keys.iter().find(|(stream, key)| paths.get(key) != last_revisions.get(stream).copied()) {
            Some((stream, _)) => Err(Error::Tampered(format!("an event of {stream} is missing, or out of place"))),
            None => Ok(Some(Update { keys, paths: Some(paths) })),
        }
    }

    /// Whether the locked head extends a state with no guarded event.
    async fn is_current(&self, transaction: &mut Transaction, state: Checkpoint, head: &Head) -> Result<bool, Error> {
        if state == head.checkpoint() {
            return Ok(true);
        }
        let mut frontier = self.head().frontier.clone();
        if state.size < self.0.revisions.required() {
            return Ok(false);
        }
        if *self.0.revisions.accepted.lock() != Some(state) {
            let wanted = Wanted::new(&merkle::consistency_ranges(state.size, head.size()));
            let roots = wanted.roots(transaction.fetch(wanted.select()).await?);
            if roots.and_then(|roots| proof::check_consistency(state, head.checkpoint(), &roots)).is_err() {
                return Ok(false);
            }
        }
        if frontier.size() < head.size() {
            let unseen =
                Sql::new("SELECT body FROM events WHERE position > ? AND position <= ? ORDER BY position LIMIT ?");
            for row in transaction.fetch(unseen.bind(frontier.size()).bind(head.size()).bind(MAX_UNSEEN)).await? {
                let body: &str = row.get(0).unwrap_or_default();
                frontier.push(merkle::leaf_hash(body.as_bytes()));
                let is_harmless = |place: Place| !is_guarded(&place.stream);
                if frontier.size() > state.size && !serde_json::from_str(body).is_ok_and(is_harmless) {
                    return Ok(false);
                }
            }
        }
        Ok(frontier == head.frontier)
    }

    /// Writes the revisions that a commit has changed. Returns whether there were any.
    pub(super) async fn finish_update(
        &self,
        transaction: &mut Transaction,
        Update { keys, paths }: Update,
        head: &Head,
        last_revisions: &HashMap<Stream, u64>,
    ) -> Result<bool, Error> {
        let Some(mut paths) = paths else { return Ok(false) };
        let last = |(stream, key): (&Stream, &Key)| Some((*key, *last_revisions.get(stream)?));
        let moved: Vec<_> = keys.iter().filter_map(last).filter(|(key, last)| paths.get(key) != Some(*last)).collect();
        if moved.is_empty() {
            return Ok(false);
        }
        moved.iter().for_each(|(key, last)| paths.set(key, *last));
        self.write_map(transaction, paths, head.checkpoint()).await.map(|()| true)
    }

    /// A commit of this node has written a map of this state.
    pub(super) fn accept_map_of(&self, state: Checkpoint) {
        *self.0.revisions.accepted.lock() = Some(state);
    }
}

pub(super) fn keeps_changing() -> Error {
    Error::Open("the table of revisions was mended, and is out of date again".into())
}
