//! The current state of every entity: a snapshot plus a short tail, behind one bounded cache that is never stale.

use std::{
    any::Any,
    collections::{HashMap, HashSet},
    hash::{BuildHasher, RandomState},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use annalist_events::{
    Category, Error, Event, Recorded, Stream, Time,
    client::ClientEvent,
    realm::RealmEvent,
    store::{Access, Log, Name, Observer, Stored},
};
use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};

use crate::{Entity, State, client::Client, grant::Grant, realm::Realm, session::Session, user::User};

const CACHE_BYTES: u64 = 32 << 20;
const CACHED_NAMES: usize = 8192;
const STRIPES: usize = 1024;
const PAGE: u64 = 1000;
/// Most streams are shorter, and are read in one query, with no look for a snapshot.
const SHORT_STREAM: u64 = 15;
/// A stream is snapshotted once this many events follow its last snapshot.
pub const SNAPSHOT_EVERY: u64 = 128;
/// Raise the number whenever the fields or the fold of any state change. Snapshots in another format are ignored.
const SNAPSHOT_FORMAT: &str = concat!(env!("CARGO_PKG_VERSION"), "/17");

#[derive(Clone)]
struct Cached {
    state: Arc<dyn Any + Send + Sync>,
    revision: u64,
    weight_bytes: u64,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Stream, Cached> for ByBytes {
    fn weight(&self, _: &Stream, cached: &Cached) -> u64 {
        cached.weight_bytes
    }
}

pub struct States {
    log: Log,
    cache: Cache<Stream, Cached, ByBytes>,
    /// Only hints: each is checked against the state that it leads to, so none needs invalidating.
    owners: Cache<Name, Stream>,
    /// Each counts the changes to the streams that hash to it. A load that a change overtook is not cached.
    stripes: Vec<Mutex<u64>>,
    hasher: RandomState,
    realm_changes: AtomicU64,
    /// The clients that another node has changed since `read_changed_clients`.
    changed_clients: Mutex<HashSet<Stream>>,
}

impl States {
    pub fn new(log: &Log) -> Arc<Self> {
        let states = Arc::new(Self {
            log: log.clone(),
            cache: Cache::with_weighter(4096, CACHE_BYTES, ByBytes),
            owners: Cache::new(CACHED_NAMES),
            stripes: (0..STRIPES).map(|_| Mutex::default()).collect(),
            hasher: RandomState::new(),
            realm_changes: AtomicU64::default(),
            changed_clients: Mutex::default(),
        });
        log.observe(Arc::<Self>::downgrade(&states));
        states
    }

    pub fn now(&self) -> Time {
        self.log.clock().now()
    }

    /// A number that rises after any realm has changed.
    pub fn realm_changes(&self) -> u64 {
        self.realm_changes.load(SeqCst)
    }

    /// Loads the clients that other nodes have changed, so that a setting of a newer version is met before it is needed.
    pub async fn read_changed_clients(&self) -> Result<(), Error> {
        let changed = std::mem::take(&mut *self.changed_clients.lock());
        for stream in changed {
            self.of_stream::<Client>(&stream).await?;
        }
        Ok(())
    }

    pub async fn get<E: Entity>(&self, id: &E::Id) -> Result<Option<Arc<State<E>>>, Error> {
        self.of_stream(&E::stream(id)).await
    }

    pub async fn of_stream<E: Entity>(&self, stream: &Stream) -> Result<Option<Arc<State<E>>>, Error> {
        match self.cached(stream) {
            Some(state) => Ok(Some(state)),
            // Boxed, so that the rare slow path does not swell every caller's future.
            None => Box::pin(self.load(stream)).await,
        }
    }

    /// The entity that holds a unique name now.
    pub async fn named<E: Entity>(&self, name: &Name) -> Result<Option<Arc<State<E>>>, Error> {
        let holds_it = |state: &Arc<State<E>>| state.names().contains(name);
        if let Some(stream) = self.owners.get(name)
            && let Some(state) = self.of_stream(&stream).await?.filter(holds_it)
        {
            return Ok(Some(state));
        }
        let Some(stream) = Box::pin(self.log.owner_of(name)).await? else { return Ok(None) };
        self.owners.insert(name.clone(), stream.clone());
        Ok(self.of_stream(&stream).await?.filter(holds_it))
    }

    /// The state just after the event at `position`, from the log alone.
    pub async fn as_of<E: Entity>(&self, id: &E::Id, position: u64) -> Result<Option<State<E>>, Error> {
        self.replay(&E::stream(id), None, position).await
    }

    /// Saves a snapshot if one fell due after revision `since`.
    pub async fn keep_snapshot<E: Entity>(&self, stream: &Stream, since: u64) {
        if let Some(state) = self.cached::<E>(stream)
            && state.revision / SNAPSHOT_EVERY > since / SNAPSHOT_EVERY
            && let Err(error) = Box::pin(self.save_snapshot(stream, &state)).await
        {
            tracing::warn!(%error, %stream, "a snapshot was not saved");
        }
    }

    pub async fn save_snapshot<E: Entity>(&self, stream: &Stream, state: &State<E>) -> Result<(), Error> {
        let bytes = bincode::serde::encode_to_vec(state, bincode::config::standard());
        let bytes = bytes.map_err(|error| Error::Format(error.to_string()))?;
        self.log.save_snapshot(stream, state.revision, state.owner(), SNAPSHOT_FORMAT, &bytes).await
    }

    pub async fn snapshot<E: Entity>(&self, stream: &Stream) -> Result<Option<State<E>>, Error> {
        let Some((_, bytes)) = self.log.load_snapshot(stream, SNAPSHOT_FORMAT).await? else { return Ok(None) };
        Ok(bincode::serde::decode_from_slice(&bytes, bincode::config::standard()).ok().map(|(state, _)| state))
    }

    /// One that was made in a history which a restore gave up opens too, so its last event must be this stream's.
    async fn own_snapshot<E: Entity>(&self, stream: &Stream) -> Result<Option<State<E>>, Error> {
        let Some(state) = self.snapshot::<E>(stream).await? else { return Ok(None) };
        let last = self.log.read_stream(stream, state.revision, 1).await?.first().map(Stored::parse).transpose()?;
        Ok(last.is_some_and(|body| body.id == state.last_event).then_some(state))
    }

    fn cached<E: Entity>(&self, stream: &Stream) -> Option<Arc<State<E>>> {
        self.cache.get(stream)?.state.downcast().ok()
    }

    fn stripe(&self, stream: &Stream) -> &Mutex<u64> {
        &self.stripes[self.hasher.hash_one(stream) as usize % STRIPES]
    }

    fn remember<E: Entity>(&self, stream: &Stream, state: Arc<State<E>>) {
        let (revision, weight_bytes) = (state.revision, state.weight_bytes() as u64);
        self.cache.insert(stream.clone(), Cached { state, revision, weight_bytes });
    }

    async fn load<E: Entity>(&self, stream: &Stream) -> Result<Option<Arc<State<E>>>, Error> {
        let changes = *self.stripe(stream).lock();
        let first = self.log.read_stream(stream, 0, SHORT_STREAM).await?;
        let state = match first.len() < SHORT_STREAM as usize {
            true => self.fold::<E>(None, first).await?,
            false => self.replay(stream, self.own_snapshot(stream).await?, u64::MAX).await?,
        };
        let Some(state) = state.map(Arc::new) else { return Ok(None) };
        let stripe = self.stripe(stream).lock();
        if *stripe == changes {
            self.remember(stream, state.clone());
        }
        Ok(Some(state))
    }

    async fn fold<E: Entity>(&self, state: Option<State<E>>, rows: Vec<Stored>) -> Result<Option<State<E>>, Error> {
        let events = self.log.decode(rows, Access::Everything).await?;
        events.iter().try_fold(state, |state, recorded| self.step(state, recorded).map(Some))
    }

    /// An event that is authentic and does not fold is a newer version's, so the node stops as for an unknown type.
    fn step<E: Entity>(&self, state: Option<State<E>>, recorded: &Recorded) -> Result<State<E>, Error> {
        State::fold(state, recorded).map_err(|error| self.log.halt_if_unreadable(error))
    }

    /// The state of each of these streams as far as a short one goes, read together.
    async fn beginnings<E: Entity>(&self, streams: &[Stream]) -> Result<HashMap<Stream, State<E>>, Error> {
        let rows = self.log.read_beginnings(streams, SHORT_STREAM).await?;
        let mut begun: HashMap<Stream, State<E>> = HashMap::new();
        for recorded in self.log.decode(rows, Access::Everything).await? {
            let before = begun.remove(&recorded.stream);
            if before.as_ref().map_or(0, |state| state.revision + 1) != recorded.revision {
                return Err(Error::Tampered(format!("a revision of {} is missing", recorded.stream)));
            }
            begun.insert(recorded.stream.clone(), self.step(before, &recorded)?);
        }
        Ok(begun)
    }

    /// The current state of each, for a list. Short streams are read together, and stay out of the cache.
    pub async fn get_all<E: Entity>(&self, ids: &[E::Id]) -> Result<Vec<Option<Arc<State<E>>>>, Error> {
        let streams: Vec<Stream> = ids.iter().map(E::stream).collect();
        let uncached: Vec<Stream> = streams.iter().filter(|it| self.cached::<E>(it).is_none()).cloned().collect();
        let (mut begun, mut states) = (self.beginnings::<E>(&uncached).await?, Vec::with_capacity(ids.len()));
        for stream in &streams {
            states.push(match begun.remove(stream) {
                Some(whole) if whole.revision + 1 < SHORT_STREAM => Some(Arc::new(whole)),
                _ => self.of_stream(stream).await?,
            });
        }
        Ok(states)
    }

    /// The state of each of these streams, from the log alone.
    pub async fn replay_all<E: Entity>(&self, streams: &[Stream]) -> Result<Vec<Option<State<E>>>, Error> {
        let (mut begun, mut states) = (self.beginnings::<E>(streams).await?, Vec::with_capacity(streams.len()));
        for stream in streams {
            states.push(match begun.remove(stream) {
                Some(whole) if whole.revision + 1 < SHORT_STREAM => Some(whole),
                part => self.replay(stream, part, u64::MAX).await?,
            });
        }
        Ok(states)
    }

    async fn replay<E: Entity>(
        &self,
        stream: &Stream,
        mut state: Option<State<E>>,
        up_to: u64,
    ) -> Result<Option<State<E>>, Error> {
        loop {
            let mut rows =
                self.log.read_stream(stream, state.as_ref().map_or(0, |state| state.revision + 1), PAGE).await?;
            rows.retain(|row| row.position <= up_to);
            let is_last = (rows.len() as u64) < PAGE;
            state = self.fold(state, rows).await?;
            if is_last {
                return Ok(state);
            }
        }
    }

    /// Moves a cached stream on by the events of one commit in a single step, so that no reader sees half of one.
    fn advance<E: Entity>(&self, events: &[Recorded]) {
        let [first, ..] = events else { return };
        let mut changes = self.stripe(&first.stream).lock();
        *changes += 1;
        let before = self.cached::<E>(&first.stream).map(Arc::unwrap_or_clone);
        let follows = before.as_ref().map_or(0, |state| state.revision + 1) == first.revision;
        let step = |state, recorded| State::fold(state, recorded).ok().map(Some);
        match follows.then(|| events.iter().try_fold(before, step)).flatten().flatten() {
            Some(state) => self.remember(&first.stream, Arc::new(state)),
            None => drop(self.cache.remove(&first.stream)),
        }
    }
}

impl Observer for States {
    fn written(&self, events: &[Recorded]) {
        for run in events.chunk_by(|a, b| a.stream == b.stream) {
            match run[0].event {
                Event::Realm(_) => {
                    self.advance::<Realm>(run);
                    self.realm_changes.fetch_add(1, SeqCst);
                }
                Event::Client(_) => self.advance::<Client>(run),
                Event::User(_) => self.advance::<User>(run),
                Event::Session(_) => self.advance::<Session>(run),
                Event::Grant(_) => self.advance::<Grant>(run),
                _ => self.moved(&run[0].stream, run[run.len() - 1].revision),
            }
        }
    }

    fn moved(&self, stream: &Stream, revision: u64) {
        let mut changes = self.stripe(stream).lock();
        *changes += 1;
        self.cache.remove_if(stream, |cached| cached.revision < revision);
        if stream.category() == RealmEvent::NAME {
            self.realm_changes.fetch_add(1, SeqCst);
        } else if stream.category() == ClientEvent::NAME {
            self.changed_clients.lock().insert(stream.clone());
        }
    }

    fn forget_all(&self) {
        self.stripes.iter().for_each(|changes| *changes.lock() += 1);
        self.cache.clear();
        self.owners.clear();
    }
}
