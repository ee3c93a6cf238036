//! Keeps this node level with the log, and stops it if the log does not extend what it has already seen.

mod inventory;
mod last_positions;

use std::{
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use parking_lot::RwLock;
use tokio::{
    sync::{Mutex, SetOnce, watch},
    time::timeout,
};

use self::last_positions::LastPositions;
use super::{
    Log, Transaction,
    consequences::outdates_caches,
    proof::{self, Wanted},
    revisions::is_guarded,
    sql::Engine,
    trust::stops_issuing,
};
use crate::{Error, Event, Recorded, Stream, body::Body, head::Head, merkle, system::CORRECTED};

const TAIL_PAGE: u64 = 1000;
/// Every request waits for this read, so a dead connection must not hold it long.
const HEAD_LIMIT: Duration = Duration::from_secs(10);
/// The answer to a commit may be lost. After this long its events are read like another node's.
const PUBLICATION_PATIENCE: Duration = Duration::from_millis(100);
/// How far background work may be behind other nodes' commits.
const BACKGROUND_LAG: Duration = Duration::from_millis(500);

/// A cache that must never be behind the log. It hears of each event before anyone is told that it is committed.
pub trait Observer: Send + Sync {
    /// This node wrote these events, and reading them would give exactly this.
    fn written(&self, events: &[Recorded]);
    /// A stream has come to this revision, and only the log can say how.
    fn moved(&self, stream: &Stream, revision: u64);
    /// Someone was erased, so nothing that was opened before may be kept.
    fn forget_all(&self);
}

pub(super) struct Follower {
    /// The newest head whose events all observers have seen.
    head: RwLock<Arc<Head>>,
    /// How far reads may go. It rises before observers are told, and never passes a signed head, so that a row
    /// slipped in behind the head is never believed.
    readable: RwLock<Arc<Head>>,
    reads_begun: AtomicU64,
    /// Held while the head is read. It holds the number of the last read that was finished, and its outcome.
    reading: Mutex<(u64, Result<(), Error>)>,
    /// Held while observers are told.
    turn: Mutex<()>,
    /// The head of a commit of this node's that is under way.
    expected: watch::Sender<Option<Head>>,
    /// When the last read of the head that succeeded began.
    read_at: RwLock<Option<Instant>>,
    in_doubt: AtomicBool,
    halted: SetOnce<Error>,
    /// Set once the log holds something that this version cannot read, or that needs a restart.
    outdated: OnceLock<Error>,
    observers: RwLock<Vec<Weak<dyn Observer>>>,
    /// It knows of each event up to `head`.
    last_positions: RwLock<LastPositions>,
}

impl Follower {
    pub(super) fn new(head: Head) -> Self {
        Self {
            readable: Arc::new(head.clone()).into(),
            last_positions: LastPositions::since(head.size()).into(),
            head: Arc::new(head).into(),
            reads_begun: AtomicU64::default(),
            reading: Mutex::new((0, Ok(()))),
            turn: Mutex::default(),
            expected: watch::Sender::default(),
            read_at: RwLock::default(),
            in_doubt: AtomicBool::default(),
            halted: SetOnce::new(),
            outdated: OnceLock::new(),
            observers: RwLock::default(),
        }
    }
}

impl Log {
    pub fn observe(&self, observer: Weak<dyn Observer>) {
        self.0.follower.observers.write().push(observer);
    }

    fn tell(&self, news: impl Fn(&dyn Observer)) {
        self.0.follower.observers.read().iter().filter_map(Weak::upgrade).for_each(|observer| news(&*observer));
    }

    /// The newest head that this node has seen.
    pub fn head(&self) -> Arc<Head> {
        self.0.follower.head.read().clone()
    }

    pub(super) fn readable(&self) -> u64 {
        self.0.follower.readable.read().size()
    }

    pub(super) fn readable_head(&self) -> Arc<Head> {
        self.0.follower.readable.read().clone()
    }

    fn make_readable(&self, head: &Arc<Head>) {
        let mut readable = self.0.follower.readable.write();
        if readable.size() < head.size() {
            *readable = head.clone();
        }
    }

    /// Whether it is known, with no query, that no event with `after < position <= up_to` is of these types.
    pub fn has_none_of(&self, types: &[&str], after: u64, up_to: u64) -> bool {
        up_to <= self.head().size() && self.0.follower.last_positions.read().rule_out(types, after)
    }

    /// Brings observers level with everything that was committed, by any node, before this call.
    pub async fn catch_up(&self) -> Result<(), Error> {
        match self.0.database.engine() == Engine::Sqlite && !self.0.follower.in_doubt.load(SeqCst) {
            true => self.ensure_running(),
            false => self.read_head().await,
        }
    }

    /// For work that polls the log, and decides nothing on a state being current. It does nothing if anyone has just
    /// caught up, so all such work shares one read of the head.
    pub async fn keep_up(&self) -> Result<(), Error> {
        let is_recent = self.0.follower.read_at.read().is_some_and(|at| at.elapsed() < BACKGROUND_LAG);
        if is_recent { self.ensure_running() } else { self.catch_up().await }
    }

    /// Like `catch_up`, even where this node is the only writer: it also finds a commit that is not yet published.
    pub(super) async fn read_head(&self) -> Result<(), Error> {
        self.ensure_running()?;
        let follower = &self.0.follower;
        let begun_before = follower.reads_begun.load(SeqCst);
        let mut finished = follower.reading.lock().await;
        // Callers share a read of the head, but only one that began after they arrived. They share its failure too,
        // or each would wait in turn for a database that is down.
        if finished.0 <= begun_before {
            let number = follower.reads_begun.fetch_add(1, SeqCst) + 1;
            let began = Instant::now();
            let outcome = Box::pin(self.follow_head()).await.map(|()| *follower.read_at.write() = Some(began));
            *finished = (number, outcome.map_err(|error| self.halt_if_unreadable(error)));
        }
        finished.1.clone()
    }

    async fn follow_head(&self) -> Result<(), Error> {
        let (database, follower, known) = (&self.0.database, &self.0.follower, self.head());
        let head = database.in_time(HEAD_LIMIT, database.head()).await??;
        if head.size() <= known.size() {
            return self.check_head(&known, &head);
        }
        // What this node has just committed is published from memory, far sooner than it could be read.
        let mut expected = follower.expected.subscribe();
        let _ = timeout(PUBLICATION_PATIENCE, expected.wait_for(|own| own.as_ref() != Some(&head))).await;
        if head.size() <= self.head().size() {
            return Ok(());
        }
        head.check(self.verifier_key())?;
        let _turn = follower.turn.lock().await;
        self.advance_to(head).await
    }

    /// Says which head this node is about to commit, or with `None` that it is done.
    pub(super) fn expect_head(&self, head: Option<Head>) {
        self.0.follower.expected.send_replace(head);
    }

    /// Until the next commit, even a node that is the only writer must read the head to know where the log ends.
    pub(super) fn doubt(&self) {
        self.0.follower.in_doubt.store(true, SeqCst);
    }

    /// Tells observers of a commit that took the log from `before` to `after`. `sealed_in` is the generation of the keys
    /// under which all its parts were sealed, if there is one.
    pub(super) async fn publish(
        &self,
        before: Head,
        after: Head,
        events: &[Recorded],
        sealed_in: Option<u64>,
    ) -> Result<(), Error> {
        let follower = &self.0.follower;
        let _turn = follower.turn.lock().await;
        if let Err(error) = self.advance_to(before).await {
            // The commit stands, and the next `catch_up` will find it, unless the log turned out to be a fork.
            self.doubt();
            self.halt_if_unreadable(error);
            return self.ensure_running();
        }
        if self.head().size() < after.size() {
            let after = Arc::new(after);
            self.make_readable(&after);
            for recorded in events.iter().filter(|recorded| is_guarded(&recorded.stream)) {
                self.0.revisions.require(recorded.position);
                self.note_standing(stops_issuing(&recorded.stream, recorded.event.description().name));
            }
            // A request that raced with an erasure still holds in clear what the log can no longer open.
            match sealed_in == Some(self.0.keyring.generation()) {
                true => self.tell(|observer| observer.written(events)),
                false => events.iter().for_each(|it| self.tell(|observer| observer.moved(&it.stream, it.revision))),
            }
            let mut last_positions = follower.last_positions.write();
            events
                .iter()
                .for_each(|recorded| last_positions.note(recorded.event.description().name, recorded.position));
            drop(last_positions);
            if events.iter().any(|recorded| outdates_caches(recorded.event.description().name)) {
                self.forget_erased();
            }
            *follower.head.write() = after;
        }
        self.expect_head(None);
        follower.in_doubt.store(false, SeqCst);
        Ok(())
    }

    /// Reads the events up to an authentic head, and checks that they lead from the known root to its root.
    async fn advance_to(&self, head: Head) -> Result<(), Error> {
        let mut frontier = self.head().frontier.clone();
        let known = frontier.size();
        if head.size() <= known {
            return Ok(());
        }
        let head = Arc::new(head);
        self.make_readable(&head);
        // These count only once the hashes show that a node wrote them.
        let mut unreadable = None;
        let mut is_stopped = None;
        let mut leaves = Vec::new();
        while frontier.size() < head.size() {
            let rows = self.0.database.rows(frontier.size(), head.size(), TAIL_PAGE).await?;
            if rows.is_empty() {
                break;
            }
            for row in rows {
                let leaf = row.leaf()?;
                frontier.push(leaf);
                if head.size() - frontier.size() < TAIL_PAGE {
                    leaves.push((frontier.size(), leaf));
                }
                if row.is_archived() {
                    // Nothing vouches for its stream column, so it may outdate anything.
                    self.0.revisions.require(frontier.size());
                    self.forget_erased();
                    continue;
                }
                match Body::parse(row.text()?) {
                    Ok(body) if body.kind == CORRECTED => {
                        let restart = "the log's times were corrected while this node ran; restart it";
                        unreadable = unreadable.or(Some(Error::Clock(restart.into())));
                    }
                    Ok(body) if let Some(kind) = Event::known(&body.kind) => {
                        if is_guarded(&body.stream) {
                            self.0.revisions.require(frontier.size());
                            is_stopped = stops_issuing(&body.stream, kind).or(is_stopped);
                        }
                        self.0.follower.last_positions.write().note(kind, frontier.size());
                        self.tell(|observer| observer.moved(&body.stream, body.revision));
                        if outdates_caches(&body.kind) {
                            self.forget_erased();
                        }
                    }
                    Ok(body) => unreadable = unreadable.or(Some(inventory::unknown(&body.kind))),
                    Err(error) => unreadable = unreadable.or(Some(error)),
                }
            }
        }
        if frontier != head.frontier {
            return Err(Error::Tampered(format!("it does not extend the {known} events that this node has seen")));
        }
        unreadable.map_or(Ok(()), Err)?;
        self.note_standing(is_stopped);
        // What another node has just written is read again soon, and then needs no further proof.
        leaves.into_iter().for_each(|(position, leaf)| self.0.proven.add_leaf(position, leaf));
        *self.0.follower.head.write() = head;
        Ok(())
    }

    fn forget_erased(&self) {
        self.0.keyring.forget();
        self.tell(|observer| observer.forget_all());
    }

    /// A head that this node did not write must be signed. An old head is signed too, so it must also not be behind.
    fn check_head(&self, known: &Head, head: &Head) -> Result<(), Error> {
        if head == known {
            return Ok(());
        }
        head.check(self.verifier_key())?;
        match head.size() > known.size() {
            true => Ok(()),
            false => Err(Error::Tampered(format!(
                "it was rolled back or replaced: it has {} events, and this node has seen {}",
                head.size(),
                known.size()
            ))),
        }
    }

    /// A fork's head is signed too, and may be longer. This node must sign nothing on top of one.
    pub(super) async fn check_before_extending(&self, transaction: &mut Transaction, head: &Head) -> Result<(), Error> {
        let known = self.head();
        if let Err(alarm) = self.check_head(&known, head) {
            // A node that stalled may have lost its lock, and seen newer commits, since it read `head`. Then its
            // session is gone and this fails. Only a head that is still locked is evidence against the log.
            transaction.fetch(Head::select().for_update()).await?;
            return Err(alarm);
        }
        let known = known.checkpoint();
        if known.size == head.size() {
            return Ok(());
        }
        let wanted = Wanted::new(&merkle::consistency_ranges(known.size, head.size()));
        let proof = wanted.roots(transaction.fetch(wanted.select()).await?)?;
        proof::check_consistency(known, head.checkpoint(), &proof)
    }

    /// What a newer version wrote could be a revocation, so the node cannot go on without it. But it is no alarm.
    pub fn halt_if_unreadable(&self, error: Error) -> Error {
        let is_news = match error {
            Error::Tampered(_) => self.0.follower.halted.set(error.clone()).is_ok(),
            Error::Format(_) | Error::Clock(_) => self.0.follower.outdated.set(error.clone()).is_ok(),
            _ => false,
        };
        if is_news {
            tracing::error!(%error, "this node has stopped serving");
        }
        error
    }

    /// Waits until this node stops because the log is not intact, and says why it did.
    pub async fn halted(&self) -> Error {
        self.0.follower.halted.wait().await.clone()
    }

    pub fn ensure_running(&self) -> Result<(), Error> {
        self.0.follower.halted.get().or(self.0.follower.outdated.get()).map_or(Ok(()), |error| Err(error.clone()))
    }
}
