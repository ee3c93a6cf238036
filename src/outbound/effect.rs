//! Drives side effects from the log: events become jobs in the outbox, and jobs are run until they succeed.

use std::{collections::HashSet, time::Duration};

use annalist_events::{
    Error, EventKind, Recorded,
    store::{Access, Leased, Log, Outbox, Turn},
};
use chrono::TimeDelta;
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{sync::Notify, time};

const POLL: Duration = Duration::from_millis(200);
/// For jobs that this node was not told of: those of a node that thawed after it had lost the duty.
const LOOK_EVERY: Duration = Duration::from_secs(5);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);
/// How many events one query looks through, and how many that match it returns.
const SCAN_EVENTS: u64 = 20_000;
const SCAN_MATCHES: u64 = 200;
/// When nothing matches, the cursor is written only this often. A restart looks through those events again.
const IDLE_CURSOR_EVENTS: u64 = 100_000;
const MAX_WAITING_JOBS: u64 = 100_000;
const MAX_JOB_BYTES: usize = 256 * 1024;
/// Retries have turns of their own, so that a dead receiver's backlog cannot hold up new jobs.
const MAX_RUNNING: [(Turn, usize); 2] = [(Turn::First, 40), (Turn::Retry, 16)];
const RUN_LIMIT: Duration = Duration::from_secs(30);
const LEASE: TimeDelta = TimeDelta::seconds(45);
const MAX_BACK_OFF_SECONDS: i64 = 3600;
const GIVE_UP_AFTER: TimeDelta = TimeDelta::hours(72);

/// Something that must happen outside because of an event. A job runs at least once, in no fixed order.
pub trait Effect: Send + Sync + 'static {
    /// Names the cursor, so it never changes.
    const NAME: &'static str;

    /// Which sealed parts of those events are opened.
    const OPENS: Access = Access::Personal;

    /// Stored as sealed JSON of up to 256 KiB.
    type Job: Serialize + DeserializeOwned + Send + Sync;

    /// The kinds of event that `jobs` is asked about.
    fn kinds() -> Vec<EventKind>;

    /// It may be asked twice about an event, so it changes nothing. After an error it is asked again.
    fn jobs(&self, event: &Recorded) -> impl Future<Output = Result<Vec<Self::Job>, Error>> + Send;

    /// It has 30 seconds. An error is logged, so it holds no secret, and the job is retried after 1, 2, 4, ...
    /// seconds, then hourly, for three days.
    fn run(&self, job: &Self::Job) -> impl Future<Output = Result<(), String>> + Send;
}

/// Runs an effect, whenever it is this node's duty, until the future is dropped. A new effect starts where the log ends
/// at the time of this call.
pub fn drive<E: Effect>(log: Log, effect: E) -> impl Future<Output = ()> + Send {
    let start = log.head().size();
    log.count_dropped(E::NAME, 0);
    async move {
        match Outbox::new(&log, E::NAME) {
            Ok(outbox) => {
                let driver = Driver { log, effect, outbox, added: Default::default() };
                driver.log.on_duty(E::NAME, || driver.serve(start)).await;
            }
            Err(error) => tracing::error!(%error, effect = E::NAME, "a side effect cannot start"),
        }
    }
}

struct Driver<E> {
    log: Log,
    effect: E,
    outbox: Outbox,
    /// For each turn: this node has given it a job.
    added: [Notify; 2],
}

struct Cursor {
    stored: u64,
    scanned: u64,
}

async fn pause_after<E: Effect>(error: Error) {
    tracing::warn!(%error, effect = E::NAME, "a side effect is held up");
    time::sleep(PAUSE_AFTER_ERROR).await;
}

impl<E: Effect> Driver<E> {
    async fn serve(&self, start: u64) {
        tokio::join!(self.follow(start), self.work());
    }

    async fn follow(&self, start: u64) {
        loop {
            let Err(error) = self.follow_until_error(start).await;
            pause_after::<E>(error).await;
        }
    }

    async fn follow_until_error(&self, start: u64) -> Result<std::convert::Infallible, Error> {
        let stored = self.outbox.cursor(start).await?;
        let mut cursor = Cursor { stored, scanned: stored };
        loop {
            self.log.keep_up().await?;
            let head = self.log.head().size();
            while cursor.scanned < head {
                self.scan(&mut cursor, head).await?;
            }
            time::sleep(POLL).await;
        }
    }

    async fn scan(&self, cursor: &mut Cursor, head: u64) -> Result<(), Error> {
        let mut up_to = head.min(cursor.scanned + SCAN_EVENTS);
        let types: Vec<&str> = E::kinds().into_iter().map(EventKind::name).collect();
        let rows = self.log.read_types(&types, cursor.scanned, up_to, SCAN_MATCHES).await?;
        if let Some(last) = rows.get(SCAN_MATCHES as usize - 1) {
            up_to = last.position;
        }
        let (has_matched, mut jobs) = (!rows.is_empty(), Vec::new());
        for event in self.log.decode(rows, E::OPENS).await? {
            for job in self.effect.jobs(&event).await? {
                match serde_json::to_vec(&job)? {
                    payload if payload.len() <= MAX_JOB_BYTES => jobs.push((event.position, payload)),
                    _ => {
                        tracing::error!(effect = E::NAME, event.position, "a job over 256 KiB was given up");
                        self.log.count_dropped(E::NAME, 1);
                    }
                }
            }
        }
        if !jobs.is_empty() {
            self.make_room(jobs.len() as u64).await?;
        }
        if has_matched || up_to - cursor.stored >= IDLE_CURSOR_EVENTS {
            self.outbox.store(jobs, up_to).await?;
            self.added[Turn::First as usize].notify_one();
            cursor.stored = up_to;
        }
        cursor.scanned = up_to;
        Ok(())
    }

    /// A full outbox gives up the jobs that have failed longest. If none has failed, the cursor waits.
    async fn make_room(&self, jobs: u64) -> Result<(), Error> {
        let waiting = self.outbox.waiting().await?;
        let excess = (waiting + jobs).saturating_sub(MAX_WAITING_JOBS).min(waiting);
        if excess == 0 {
            return Ok(());
        }
        let shed = self.outbox.shed_failed(excess).await?;
        if shed > 0 {
            tracing::error!(effect = E::NAME, jobs = shed, "the outbox is full, so jobs that had failed were given up");
            self.log.count_dropped(E::NAME, shed);
        }
        if shed < excess { Err(Error::Busy) } else { Ok(()) }
    }

    async fn work(&self) {
        let [first, retry] = MAX_RUNNING.map(|(turn, limit)| self.work_on(turn, limit));
        tokio::join!(first, retry);
    }

    /// Leasing and running are polled together, because a job that is not polled may hold the connection that
    /// leasing waits for.
    async fn work_on(&self, turn: Turn, limit: usize) {
        let (mut running, mut ids) = (FuturesUnordered::new(), HashSet::new());
        let mut backlog = true;
        loop {
            let free = limit - running.len();
            let mut lease = std::pin::pin!(self.next_jobs(turn, free, backlog));
            let leased = loop {
                tokio::select! {
                    leased = &mut lease => break leased,
                    Some(id) = running.next() => drop(ids.remove(&id)),
                }
            };
            backlog = leased.len() == free;
            if free == 0
                && running.len() == limit
                && let Some(id) = running.next().await
            {
                ids.remove(&id);
            }
            // A lease can run out under a job that still runs here, if the clock jumps.
            running.extend(leased.into_iter().filter(|job| ids.insert(job.id)).map(|job| self.attempt(job)));
        }
    }

    /// Returns when a job is due, or may be.
    async fn until_due(&self, turn: Turn) {
        loop {
            let next = self.outbox.next_due(turn).await;
            let is_due = || next.as_ref().map_or(true, |next| next.is_some_and(|at| at <= self.log.clock().now()));
            let looked_at = time::Instant::now();
            while looked_at.elapsed() < LOOK_EVERY {
                if time::timeout(POLL, self.added[turn as usize].notified()).await.is_ok() || is_due() {
                    return;
                }
            }
        }
    }

    async fn next_jobs(&self, turn: Turn, free: usize, backlog: bool) -> Vec<Leased> {
        if free == 0 {
            return Vec::new();
        }
        if !backlog {
            self.until_due(turn).await;
        }
        let lease = async {
            let leased = self.outbox.lease(turn, free, self.log.clock().now() + LEASE).await?;
            // A job looks at the state of its person, whom another node may just have erased.
            if !leased.is_empty() {
                self.log.catch_up().await?;
            }
            Ok(leased)
        };
        match lease.await {
            Ok(leased) => leased,
            Err(error) => {
                pause_after::<E>(error).await;
                Vec::new()
            }
        }
    }

    async fn attempt(&self, job: Leased) -> u64 {
        let effect = E::NAME;
        let position = job.position;
        let attempts = job.attempts;
        let began = self.log.clock().now();
        let settled = match self.run(&job).await {
            Ok(()) => self.outbox.remove(&job).await,
            Err(error) if began - job.created_at >= GIVE_UP_AFTER && self.log.is_clock_settled() => {
                tracing::error!(error, effect, position, attempts, "a job was given up after three days");
                self.log.count_dropped(effect, 1);
                self.outbox.remove(&job).await
            }
            Err(error) => {
                tracing::warn!(error, effect, position, attempts, "a job failed and will be retried");
                let put_off = self.outbox.retry_at(&job, began + back_off(attempts)).await;
                self.added[Turn::Retry as usize].notify_one();
                put_off
            }
        };
        if let Err(error) = settled {
            tracing::warn!(%error, effect, position, "a job will run again, because its outcome was not stored");
        }
        job.id
    }

    async fn run(&self, job: &Leased) -> Result<(), String> {
        let payload = job.payload.as_deref().ok_or("the job was altered in the database")?;
        let job: E::Job = serde_json::from_slice(payload).map_err(|_| "this version cannot read the job")?;
        time::timeout(RUN_LIMIT, self.effect.run(&job)).await.map_err(|_| "the job took over 30 seconds")?
    }
}

fn back_off(attempts: u64) -> TimeDelta {
    TimeDelta::seconds(MAX_BACK_OFF_SECONDS.min(1 << attempts.saturating_sub(1).min(12)))
}
