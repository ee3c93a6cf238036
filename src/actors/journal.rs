//! The journal: the one actor that writes the log. What queues up during a commit goes into the next one together.

use std::{collections::VecDeque, sync::Arc};

use actix::{Actor, ActorFutureExt, Addr, AsyncContext, Context, Handler, Message, WrapFuture};
use annalist_events::{
    Error,
    store::{Append, Appended, Log, Prepared, Write},
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

const MAX_QUEUED: usize = 4096;
const MAX_BATCH: usize = 512;

#[derive(Clone)]
pub struct Journal {
    log: Log,
    writer: Addr<Writer>,
    places: Arc<Semaphore>,
}

impl Journal {
    pub fn start(log: &Log) -> Self {
        let writer = Writer { log: log.clone(), queue: VecDeque::new(), committing: false }.start();
        Self { log: log.clone(), writer, places: Arc::new(Semaphore::new(MAX_QUEUED)) }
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
            let log = writer.log.clone();
            let commit = async move {
                for ((answer, _place), result) in callers.into_iter().zip(log.commit(appends).await) {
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
