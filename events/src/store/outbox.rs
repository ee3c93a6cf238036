//! The outbox: sealed jobs that wait for their turn, and how far along the log each side effect has made them.

use std::collections::BTreeMap;

use super::{
    Log,
    sql::{Row, Sql, Value},
};
use crate::{Error, Time, clock, sealing::Cipher};

/// One side effect's cursor and jobs. Every node may use it at once.
pub struct Outbox {
    log: Log,
    effect: &'static str,
    cipher: Cipher,
}

/// A job that this node alone may run until its lease ends.
pub struct Leased {
    pub id: u64,
    /// The event that it stems from.
    pub position: u64,
    /// Counts this one.
    pub attempts: u64,
    pub created_at: Time,
    /// `None` if it was altered in the database.
    pub payload: Option<Vec<u8>>,
}

/// Which of the jobs that are due to lease.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    First,
    Retry,
}

impl Log {
    /// Notes that this node has given up some of a side effect's jobs.
    pub fn count_dropped(&self, effect: &'static str, jobs: u64) {
        *self.0.dropped_jobs.lock().entry(effect).or_default() += jobs;
    }

    /// How many jobs of each side effect this node has given up since the last call.
    pub fn take_dropped(&self) -> BTreeMap<&'static str, u64> {
        std::mem::take(&mut self.0.dropped_jobs.lock())
    }

    /// For each side effect: its name, how many jobs wait, and how many of those have failed before.
    pub async fn backlog(&self) -> Result<Vec<(String, u64, u64)>, Error> {
        let sql = Sql::new(
            "SELECT c.effect, count(o.effect), CAST(coalesce(sum(o.failed), 0) AS BIGINT) \
             FROM cursors c LEFT JOIN outbox o ON o.effect = c.effect GROUP BY c.effect",
        );
        self.database().fetch(sql).await?.iter().map(|row| Ok((row.get(0)?, row.count(1)?, row.count(2)?))).collect()
    }
}

impl Outbox {
    pub fn new(log: &Log, effect: &'static str) -> Result<Self, Error> {
        Ok(Self { log: log.clone(), effect, cipher: log.cipher_for(&["outbox", effect])? })
    }

    fn sql(&self, statement: &str) -> Sql {
        Sql::new(statement).bind(self.effect)
    }

    /// The last position whose jobs were stored. An effect that has no cursor yet gets one at `start`.
    pub async fn cursor(&self, start: u64) -> Result<u64, Error> {
        let insert = self.sql("INSERT INTO cursors (effect, position, jobs) VALUES (?, ?, 0) ON CONFLICT DO NOTHING");
        self.log.database().execute(insert.bind(start)).await?;
        self.log.database().count(self.sql("SELECT position FROM cursors WHERE effect = ?")).await
    }

    /// Stores jobs, each with its event's position, and moves the cursor in the same commit. Those that another
    /// node has stored already are left out.
    pub async fn store(&self, jobs: Vec<(u64, Vec<u8>)>, up_to: u64) -> Result<(), Error> {
        let mut transaction = self.log.database().begin().await?;
        let rows =
            transaction.fetch(self.sql("SELECT position, jobs FROM cursors WHERE effect = ?").for_update()).await?;
        let row = rows.first().ok_or_else(|| Error::Format(format!("{} has no cursor", self.effect)))?;
        let cursor = row.count(0)?;
        let mut id = row.count(1)?;
        let now = self.log.clock().now();
        let mut rows = Vec::new();
        for (position, payload) in jobs.into_iter().filter(|(position, _)| *position > cursor) {
            id += 1;
            let sealed = self.cipher.seal(&id.to_be_bytes(), &payload)?;
            rows.push([self.effect.into(), id.into(), position.into(), now.into(), now.into(), sealed.into()]);
        }
        transaction.insert("outbox (effect, id, position, created_at, due_at, sealed)", rows, "").await?;
        let update = Sql::new("UPDATE cursors SET position = ?, jobs = ? WHERE effect = ?");
        transaction.execute(update.bind(cursor.max(up_to)).bind(id).bind(self.effect)).await?;
        transaction.commit().await
    }

    pub async fn waiting(&self) -> Result<u64, Error> {
        self.log.database().count(self.sql("SELECT count(*) FROM outbox WHERE effect = ?")).await
    }

    /// When the first of these jobs falls due, if there is any.
    pub async fn next_due(&self, turn: Turn) -> Result<Option<Time>, Error> {
        let sql = self.sql("SELECT due_at FROM outbox WHERE effect = ? AND failed = ? ORDER BY due_at LIMIT 1");
        let rows = self.log.database().fetch(sql.bind(u64::from(turn == Turn::Retry))).await?;
        rows.first().map(|row| row.get(0).map(clock::from_micros)).transpose()
    }

    /// Takes up to `limit` jobs that are due. If this node is not heard of again, they fall due at `until`.
    pub async fn lease(&self, turn: Turn, limit: usize, until: Time) -> Result<Vec<Leased>, Error> {
        let (database, now) = (self.log.database(), self.log.clock().now());
        let due =
            self.sql("SELECT id FROM outbox WHERE effect = ? AND failed = ? AND due_at <= ? ORDER BY due_at LIMIT ?");
        let due = database.fetch(due.bind(u64::from(turn == Turn::Retry)).bind(now).bind(limit as u64)).await?;
        if due.is_empty() {
            return Ok(Vec::new());
        }
        let ids = due.iter().map(|row| row.count(0)).collect::<Result<Vec<_>, _>>()?;
        let take = Sql::new(
            "UPDATE outbox SET due_at = ?, attempts = attempts + 1 \
             WHERE effect = ? AND id IN (SELECT value FROM ?*) AND due_at + 0 <= ? \
             RETURNING id, position, attempts, created_at, sealed",
        );
        let rows = database.execute_returning(take.bind(until).bind(self.effect).bind(Value::counts(ids)).bind(now));
        rows.await?.iter().map(|row| self.leased(row)).collect()
    }

    fn leased(&self, row: &Row) -> Result<Leased, Error> {
        let id = row.count(0)?;
        let position = row.count(1)?;
        let attempts = row.count(2)?;
        let payload = self.cipher.open(&id.to_be_bytes(), row.get(4)?);
        Ok(Leased { id, position, attempts, created_at: clock::from_micros(row.get(3)?), payload })
    }

    pub async fn remove(&self, job: &Leased) -> Result<(), Error> {
        let delete = self.sql("DELETE FROM outbox WHERE effect = ? AND id = ?").bind(job.id);
        self.log.database().execute(delete).await.map(drop)
    }

    /// Does nothing if the lease ran out and another node has taken the job since.
    pub async fn retry_at(&self, job: &Leased, due_at: Time) -> Result<(), Error> {
        let update = Sql::new("UPDATE outbox SET failed = 1, due_at = ? WHERE effect = ? AND id = ? AND attempts = ?");
        self.log
            .database()
            .execute(update.bind(due_at).bind(self.effect).bind(job.id).bind(job.attempts))
            .await
            .map(drop)
    }

    /// Removes up to `limit` of the oldest jobs that have failed. Returns how many.
    pub async fn shed_failed(&self, limit: u64) -> Result<u64, Error> {
        let delete = self.sql(
            "DELETE FROM outbox WHERE effect = ? AND id IN \
             (SELECT id FROM outbox WHERE effect = ? AND failed = 1 ORDER BY id LIMIT ?)",
        );
        self.log.database().execute(delete.bind(self.effect).bind(limit)).await
    }
}
