//! The journal: the one actor that writes the log. What queues up during a commit goes into the next one together.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message, WrapFuture};
use annalist_events::{
    Error,
    store::{Append, Appended, Log, Prepared, Write},
};
use parking_lot::Mutex;
use prometheus_client::metrics::{counter::Counter, histogram::Histogram};
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
};

/// Of every histogram of durations.
pub const BUCKETS_SECONDS: [f64; 14] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
const MAX_QUEUED: usize = 4096;
const MAX_BATCH: usize = 512;
/// How long a failed commit is held against the database, unless events are written meanwhile.
const DISTRUST: Duration = Duration::from_secs(5);

/// How commits have gone.
struct Record {
    durations: Histogram,
    failures: Counter,
    last_failure: Mutex<Option<(Instant, Error)>>,
}

impl Record {
    fn note(&self, began: Instant, results: &[Result<Appended, Error>], has_grown: bool) {
        self.durations.observe(began.elapsed().as_secs_f64());
        // A failure of the database is every append's answer.
        if let Some(Err(error @ (Error::Database(_) | Error::OutcomeUnknown(_)))) = results.first() {
            self.failures.inc();
            *self.last_failure.lock() = Some((Instant::now(), error.clone()));
        } else if has_grown {
            *self.last_failure.lock() = None;
        }
    }
}

#[derive(Clone)]
pub struct Journal {
    log: Log,
    writer: Addr<Writer>,
    queue: Arc<Mutex<Queue>>,
    places: Arc<Semaphore>,
    record: Arc<Record>,
}

impl Journal {
    pub fn start(log: &Log) -> Self {
        let (failures, last_failure) = Default::default();
        let record = Arc::new(Record { durations: Histogram::new(BUCKETS_SECONDS), failures, last_failure });
        let queue = Arc::<Mutex<Queue>>::default();
        let writer = Writer { log: log.clone(), record: record.clone(), queue: queue.clone() }.start();
        Self { log: log.clone(), writer, queue, places: Arc::new(Semaphore::new(MAX_QUEUED)), record }
    }

    pub fn commit_durations(&self) -> Histogram {
        self.record.durations.clone()
    }

    pub fn commit_failures(&self) -> Counter {
        self.record.failures.clone()
    }

    /// Fails if a commit has just failed. A disk can be too full for events and still take a small write.
    pub fn check_last_commit(&self) -> Result<(), Error> {
        let failure = self.record.last_failure.lock().clone();
        failure.filter(|(at, _)| at.elapsed() < DISTRUST).map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Returns once the events are durable. A full queue is `Error::Busy`.
    pub async fn append(&self, mut append: Append) -> Result<Appended, Error> {
        if super::is_rehearsal() {
            return Box::pin(super::rehearsal::note(&self.log, append)).await;
        }
        let place = self.places.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        super::names::choose_keys(&self.log, &mut append);
        let prepared = self.log.prepare(append).await?;
        let (answer, answered) = oneshot::channel();
        let caller = Caller { answer, home: Handle::current(), _place: place };
        if self.queue.lock().push(prepared, caller) {
            self.writer.do_send(Wake);
        }
        answered.await.unwrap_or(Err(Error::Busy))
    }

    pub async fn write(&self, write: Write) -> Result<Appended, Error> {
        self.append(Append { writes: vec![write], consumes: Vec::new() }).await
    }

    pub fn queued(&self) -> usize {
        MAX_QUEUED - self.places.available_permits()
    }
}

struct Caller {
    answer: oneshot::Sender<Result<Appended, Error>>,
    /// The runtime that it waits in.
    home: Handle,
    _place: OwnedSemaphorePermit,
}

/// Waking another thread costs as much as writing an event. So appends wait here rather than in the writer's mailbox,
/// and only the first wakes it.
#[derive(Default)]
struct Queue {
    waiting: VecDeque<(Prepared, Caller)>,
    writer_is_awake: bool,
    /// The writer has stopped, so nothing may wait for it.
    is_closed: bool,
}

impl Queue {
    /// Whether the writer must be woken.
    fn push(&mut self, prepared: Prepared, caller: Caller) -> bool {
        if !self.is_closed {
            self.waiting.push_back((prepared, caller));
        }
        !std::mem::replace(&mut self.writer_is_awake, true)
    }

    fn take_batch(&mut self) -> Option<(Vec<Prepared>, Vec<Caller>)> {
        self.writer_is_awake = !self.waiting.is_empty();
        self.writer_is_awake.then(|| self.waiting.drain(..self.waiting.len().min(MAX_BATCH)).unzip())
    }
}

/// Each thread is woken once, with all its answers.
fn deliver(mut answers: Vec<(Caller, Result<Appended, Error>)>) {
    while let Some(home) = answers.first().map(|(caller, _)| caller.home.clone()) {
        let own: Vec<_> = answers.extract_if(.., |(caller, _)| caller.home.id() == home.id()).collect();
        home.spawn(async move { own.into_iter().for_each(|(caller, result)| drop(caller.answer.send(result))) });
    }
}

struct Wake;

impl Message for Wake {
    type Result = ();
}

struct Writer {
    log: Log,
    record: Arc<Record>,
    queue: Arc<Mutex<Queue>>,
}

impl Actor for Writer {
    type Context = Context<Self>;
}

impl Handler<Wake> for Writer {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        let log = self.log.clone();
        let record = self.record.clone();
        let queue = self.queue.clone();
        let commit_all = async move {
            let next = || queue.lock().take_batch();
            while let Some((appends, callers)) = next() {
                let (began, size) = (Instant::now(), log.head().size());
                let results = log.commit(appends).await;
                record.note(began, &results, log.head().size() > size);
                deliver(callers.into_iter().zip(results).collect());
                tokio::task::yield_now().await;
            }
        };
        context.spawn(commit_all.into_actor(self));
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        *self.queue.lock() = Queue { is_closed: true, ..Queue::default() };
    }
}
