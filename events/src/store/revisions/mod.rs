//! The last revision of each guarded stream, so that nobody can hide a stream's last events.
//!
//! A proof shows that a row is in the log, but not that no later one is missing. So a commit that touches a guarded
//! stream also updates a Merkle map, and a keyed tag binds the map's root to the log as it is then. A node believes a
//! map only if no guarded event has followed it. Any other is made again from the log, so altering it gains nothing.

mod map;
mod mending;
mod names;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use parking_lot::Mutex;

pub use self::names::NameSurvey;
pub(super) use self::names::unmapped;
use self::{
    map::{Key, Paths},
    names::Names,
};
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
        FindingEvent::NAME | crate::directory::DirectoryEvent::NAME => false,
        _ => !archive::may_hold(stream),
    }
}

/// The roots of the map of revisions and of the map of names, and the state of the log that they are of.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Anchor {
    log: Checkpoint,
    root: Digest,
    names: Names,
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
fn nodes_in(rows: &[Row]) -> BTreeMap<u64, Vec<u8>> {
    rows.iter().filter_map(|row| Some((row.count(0).ok()?, row.get(1).ok()?))).collect()
}

/// Where an event is, which a body of any format says.
#[derive(serde::Deserialize)]
struct Place {
    stream: Stream,
    revision: u64,
}

/// The maps, for the guarded streams and the names of one commit.
pub(super) struct Update {
    keys: HashMap<Stream, Key>,
    anchor: Anchor,
    paths: Paths,
    /// `None` if the commit touches no name, or the map of names must be made again.
    names: Option<Paths>,
}

/// What a commit has changed.
pub(super) struct Changes<'a> {
    pub(super) last_revisions: &'a HashMap<Stream, u64>,
    /// The hash of each name that was claimed or released, with its owner now.
    pub(super) names: Vec<(&'a str, Option<&'a Stream>)>,
}

async fn write_nodes(transaction: &mut Transaction, nodes: Vec<(u64, Vec<u8>)>) -> Result<(), Error> {
    let rows = nodes.into_iter().map(|(id, node)| [id.into(), node.into()]).collect();
    transaction.insert("revisions (id, node)", rows, "ON CONFLICT (id) DO UPDATE SET node = excluded.node").await
}

impl Log {
    /// Keyed, so that nobody can choose names that fill one bucket.
    fn key_of(&self, stream: &Stream) -> Key {
        let hash = self.keyed_hash(RootKey::Lookup, &["revisions", stream.as_str()]);
        std::array::from_fn(|at| hash.0[at])
    }

    fn tag_of(&self, Anchor { log, root, names }: Anchor) -> Digest {
        let text = format!("{} {} {root} {} {}", log.size, log.root, names.changed_at, names.root);
        self.keyed_hash(RootKey::Lookup, &["revisions anchor", &text])
    }

    fn anchor_in(&self, nodes: &BTreeMap<u64, Vec<u8>>) -> Option<Anchor> {
        let (size, rest) = nodes.get(&ANCHOR)?.split_first_chunk()?;
        let (changed_at, rest) = rest.split_first_chunk()?;
        let (&[log_root, root, names_root, tag], []) = rest.as_chunks() else { return None };
        let log = Checkpoint { size: u64::from_be_bytes(*size), root: Digest(log_root) };
        let names = Names { root: Digest(names_root), changed_at: u64::from_be_bytes(*changed_at) };
        Some(Anchor { log, root: Digest(root), names }).filter(|anchor| self.tag_of(*anchor).matches(&Digest(tag)))
    }

    fn row_of(&self, anchor: Anchor) -> (u64, Vec<u8>) {
        let Anchor { log, root, names } = anchor;
        let numbers = [log.size, names.changed_at].map(u64::to_be_bytes);
        let hashes = [log.root, root, names.root, self.tag_of(anchor)].map(|hash| hash.0);
        (ANCHOR, [numbers.as_flattened(), hashes.as_flattened()].concat())
    }

    fn open_map(&self, ids: &BTreeSet<u64>, rows: &[Row]) -> Option<(Anchor, Paths)> {
        let nodes = nodes_in(rows);
        let anchor = self.anchor_in(&nodes)?;
        Some((anchor, Paths::check(anchor.root, ids, nodes)?))
    }

    async fn write_map(
        &self,
        transaction: &mut Transaction,
        paths: Paths,
        names: Names,
        log: Checkpoint,
    ) -> Result<(), Error> {
        let (root, mut nodes) = paths.finish();
        nodes.push(self.row_of(Anchor { log, root, names }));
        write_nodes(transaction, nodes).await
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
        let (_, paths, _) = Box::pin(self.read_current(select(&ids), &ids, streams)).await?;
        let length = |(stream, key): (&Stream, &Key)| Some((stream.clone(), paths.get(key)? + 1));
        Ok(guarded.into_iter().zip(&keys).filter_map(length).collect())
    }

    /// Runs a query that selects the anchor and the nodes `ids` of these streams, until they are up to date.
    async fn read_current(
        &self,
        query: Sql,
        ids: &BTreeSet<u64>,
        streams: &[Stream],
    ) -> Result<(Anchor, Paths, Vec<Row>), Error> {
        for _ in 0..MAX_MENDS {
            let required = self.0.revisions.required();
            let rows = self.0.database.fetch(query.clone()).await?;
            if let Some((anchor, paths)) = self.open_map(ids, &rows)
                && anchor.log.size >= required
                && self.has_passed(anchor.log).await?
            {
                return Ok((anchor, paths, rows));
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
        guarded: &[&Stream],
        names: &[&str],
        last_revisions: &HashMap<Stream, u64>,
    ) -> Result<Option<Update>, Error> {
        let keys: HashMap<Stream, Key> = guarded.iter().map(|&stream| (stream.clone(), self.key_of(stream))).collect();
        let (ids, name_ids) = (map::ids_on_paths(keys.values()), names::ids_on_paths(names));
        let rows = transaction.fetch(select(&ids.iter().copied().chain(names::rows(&name_ids)).collect())).await?;
        let Some((anchor, paths)) = self.open_map(&ids, &rows) else { return Ok(None) };
        if !self.is_current(transaction, anchor.log, head).await? {
            return Ok(None);
        }
        if let Some((stream, _)) =
            keys.iter().find(|(stream, key)| paths.get(key) != last_revisions.get(stream).copied())
        {
            return Err(Error::Tampered(format!("an event of {stream} is missing, or out of place")));
        }
        let names = match anchor.names.open(&name_ids, &rows) {
            Ok(paths) => Some(paths).filter(|_| !names.is_empty()),
            Err(names::Unmapped::Gone) => None,
            Err(names::Unmapped::Damaged) => transaction.execute(names::delete_all()).await.map(|_| None)?,
        };
        Ok(Some(Update { keys, anchor, paths, names }))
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

    /// Writes what a commit has changed. Returns whether there was anything.
    pub(super) async fn finish_update(
        &self,
        transaction: &mut Transaction,
        Update { keys, anchor, mut paths, names }: Update,
        head: &Head,
        changes: Changes<'_>,
    ) -> Result<bool, Error> {
        let last = |(stream, key): (&Stream, &Key)| Some((*key, *changes.last_revisions.get(stream)?));
        let moved: Vec<_> = keys.iter().filter_map(last).filter(|(key, last)| paths.get(key) != Some(*last)).collect();
        let names = match names.filter(|_| !changes.names.is_empty()) {
            Some(mut names) => {
                changes.names.into_iter().for_each(|(hash, owner)| self.set_owner(&mut names, hash, owner));
                Names { root: names::write(transaction, names).await?, changed_at: head.size() }
            }
            None if moved.is_empty() => return Ok(false),
            None => anchor.names,
        };
        moved.iter().for_each(|(key, last)| paths.set(key, Some(*last)));
        self.write_map(transaction, paths, names, head.checkpoint()).await.map(|()| true)
    }

    /// A commit of this node has written a map of this state.
    pub(super) fn accept_map_of(&self, state: Checkpoint) {
        *self.0.revisions.accepted.lock() = Some(state);
    }
}

pub(super) fn keeps_changing() -> Error {
    Error::Open("the table of revisions was mended, and is out of date again".into())
}
