//! The journal: the one actor that writes the log. What queues up during a commit goes into the next one together.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use actix::{Actor, ActorFutureExt, Addr, AsyncContext, Context, Handler, Message, WrapFuture};
use annalist_events::{
    Error,
    store::{Append, Appended, Log, Prepared, Write},
};
use parking_lot::Mutex;
use prometheus_client::metrics::{counter::Counter, histogram::Histogram};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::app::Metrics;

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
    places: Arc<Semaphore>,
    record: Arc<Record>,
}

impl Journal {
    pub fn start(log: &Log) -> Self {
        let (failures, last_failure) = Default::default();
        let record = Arc::new(Record { durations: Metrics::durations(), failures, last_failure });
        let writer = Writer { log: log.clone(), record: record.clone(), queue: VecDeque::new(), committing: false };
        Self { log: log.clone(), writer: writer.start(), places: Arc::new(Semaphore::new(MAX_QUEUED)), record }
    }

    pub fn show_in(&self, metrics: &Metrics) {
        metrics.register("commit_duration_seconds", "How long commits took", self.record.durations.clone());
        metrics.register("commit_failures", "Commits that the database failed", self.record.failures.clone());
    }

    /// Fails if a commit has just failed. A disk can be too full for events and still take a small write.
    pub fn check_last_commit(&self) -> Result<(), Error> {
        let failure = self.record.last_failure.lock().clone();
        failure.filter(|(at, _)| at.elapsed() < DISTRUST).map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Returns once the events are durable. A full queue is `Error::Busy`.
    pub async fn append(&self, append: Append) -> Result<Appended, Error> {
        let place = self.places.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        let prepared = self.log.prepare(append).await?;
        let (answer, answered) = oneshot::channel();
        self.writer.do_send(Queued { prepared, caller: (answer, place) });
        answered.await.unwrap_or(Err(Error::Busy))
    }

    pub async fn write(&self, write: Write) -> Result<Appended, Error> {
        self.append(Append { writes: vec![write], consumes: Vec::new() }).await
    }

    pub fn queued(&self) -> usize {
        MAX_QUEUED - self.places.available_permits()
    }
}

struct Queued {
    prepared: Prepared,
    caller: (oneshot::Sender<Result<Appended, Error>>, OwnedSemaphorePermit),
}

impl Message for Queued {
    type Result = ();
}

struct Writer {
    log: Log,
    record: Arc<Record>,
    queue: VecDeque<Queued>,
    committing: bool,
}

impl Actor for Writer {
    type Context = Context<Self>;
}

impl Handler<Queued> for Writer {
    type Result = ();

    fn handle(&mut self, queued: Queued, context: &mut Context<Self>) {
        self.queue.push_back(queued);
        if !self.committing {
            self.commit_next(context);
        }
    }
}

impl Writer {
    /// The batch is taken after a yield, by when the mailbox has been emptied into the queue.
    fn commit_next(&mut self, context: &mut Context<Self>) {
        self.committing = true;
        let commit = tokio::task::yield_now().into_actor(self).then(|(), writer, _| {
            let batch = writer.queue.drain(..writer.queue.len().min(MAX_BATCH));
            let (appends, callers): (Vec<_>, Vec<_>) = batch.map(|queued| (queued.prepared, queued.caller)).unzip();
            let (log, record) = (writer.log.clone(), writer.record.clone());
            let commit = async move {
                let (began, size) = (Instant::now(), log.head().size());
                let results = log.commit(appends).await;
                record.note(began, &results, log.head().size() > size);
                for ((answer, _place), result) in callers.into_iter().zip(results) {
                    drop(answer.send(result));
                }
            };
            commit.into_actor(writer)
        });
        context.spawn(commit.map(|(), writer, context| match writer.queue.is_empty() {
            true => writer.committing = false,
            false => writer.commit_next(context),
        }));
    }
}
