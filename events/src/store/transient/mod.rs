//! The expiring table of what nodes share while it is in flight: sealed values, counters and one-time values.

mod lease;
mod memory;

use std::time::Duration;

use tokio::{sync::Mutex, time::Instant};

use self::{
    lease::Leases,
    memory::{Memory, key_of},
};
use super::{
    Log, RootKey,
    sql::{Row, Sql},
};
use crate::{Error, Time, clock};

const MAX_VALUE_BYTES: usize = 64 * 1024;
const SLOT_BYTES: u64 = 1024;
const SWEEP_BATCH: u64 = 500;
/// How long a kind that was found full is refused without counting again.
const RECOUNT_WHEN_FULL: Duration = Duration::from_secs(1);

/// Each kind has ids and room of its own, so that a flood of one cannot crowd out another.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Value,
    Counter,
    OneTime,
}

impl Kind {
    fn prefix(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Counter => "counter",
            Self::OneTime => "once",
        }
    }

    /// A row takes one slot, and one more for each whole KiB of its value.
    fn max_slots(self) -> u64 {
        match self {
            Self::Value => 200_000,
            Self::Counter => 1_000_000,
            Self::OneTime => 5_000_000,
        }
    }
}

/// The slots that this node may fill before it counts again. It takes at most a twentieth of a kind's room at a
/// time, which is also how far each further node can overshoot the limit.
#[derive(Default)]
struct Allowance {
    slots: u64,
    found_full: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Room {
    allowances: [Mutex<Allowance>; 3],
    leases: Leases,
    memory: Memory,
    /// A counter changes under one of these, so that the table and the memory take its additions in the same order.
    turns: [[Mutex<()>; 16]; 16],
}

fn context(row_id: &str, expires_at_micros: i64) -> Vec<u8> {
    format!("{row_id}\n{expires_at_micros}").into_bytes()
}

impl Log {
    /// Stores a value of up to 64 KiB, or replaces it. With 200,000 values or 200 MiB in flight, a new one is `Busy`.
    pub async fn put_transient(&self, id: &str, value: &[u8], expires_at: Time) -> Result<(), Error> {
        if value.len() > MAX_VALUE_BYTES {
            return Err(Error::Limit(format!("a value in flight may take {} KiB", MAX_VALUE_BYTES / 1024)));
        }
        let id = self.row_id(Kind::Value, id);
        let sealed = self.cipher_for(&["transient"])?.seal(&context(&id, expires_at.timestamp_micros()), value)?;
        self.make_room_or_replace(Kind::Value, &id, sealed.len() as u64).await?;
        let sql = Sql::new(
            "INSERT INTO transient (id, expires_at, sealed) VALUES (?, ?, ?) \
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, sealed = excluded.sealed",
        );
        self.0.database.execute(sql.bind(id).bind(expires_at).bind(sealed)).await.map(drop)
    }

    /// A value that has expired, that was altered in the database, or that was put back after this node removed it, is
    /// as good as none.
    pub async fn get_transient(&self, id: &str) -> Result<Option<Vec<u8>>, Error> {
        let id = self.row_id(Kind::Value, id);
        let sql = self.live("SELECT expires_at, sealed FROM transient", &id);
        self.0.database.fetch(sql).await?.first().map_or(Ok(None), |row| self.open_value(&id, row))
    }

    fn open_value(&self, row_id: &str, row: &Row) -> Result<Option<Vec<u8>>, Error> {
        let sealed = row.get(1)?;
        if self.0.room.memory.count(Kind::Value, key_of(sealed), self.0.clock.now()) > 0 {
            return Ok(None);
        }
        Ok(self.cipher_for(&["transient"])?.open(&context(row_id, row.get(0)?), sealed))
    }

    /// Whether this call removed a live value. Of several that race, on any nodes, one does.
    pub async fn remove_transient(&self, id: &str) -> Result<bool, Error> {
        let id = self.row_id(Kind::Value, id);
        let sql = self.live("DELETE FROM transient", &id).push(" RETURNING expires_at, sealed");
        let Some(row) = self.0.database.execute_returning(sql).await?.pop() else { return Ok(false) };
        if self.open_value(&id, &row)?.is_none() {
            return Ok(false);
        }
        // By its ciphertext, because another node may store a new value under the same id.
        let (key, expires_at) = (key_of(row.get(1)?), clock::from_micros(row.get(0)?));
        Ok(self.0.room.memory.add(Kind::Value, key, 1, self.0.clock.now(), expires_at).is_none_or(|count| count == 1))
    }

    /// Whether a one-time value has been used. It only saves work: the commit that consumes the value decides.
    pub async fn is_consumed(&self, id: &str) -> Result<bool, Error> {
        let sql = self.live("SELECT 1 FROM transient", &self.row_id(Kind::OneTime, id));
        Ok(!self.0.database.fetch(sql).await?.is_empty())
    }

    /// Adds to a counter and returns its count; adding 0 only reads. A counter keeps the expiry that it started
    /// with, and then starts again. With 1,000,000 counters live, a new one is `Busy`. Whatever the table says, the count
    /// is at least what this node has added.
    pub async fn count_transient(&self, id: &str, add: u64, expires_at: Time) -> Result<u64, Error> {
        if add > 0 {
            return self.count_in_turn(id, add, expires_at).await;
        }
        let id = self.row_id(Kind::Counter, id);
        let shared = self.0.database.count(self.live("SELECT tally FROM transient", &id)).await?;
        Ok(shared.max(self.0.room.memory.count(Kind::Counter, self.counter_key(&id), self.0.clock.now())))
    }

    /// Like `count_transient`, but adding 0 is a write too, which waits for the additions that are under way.
    pub async fn count_in_turn(&self, id: &str, add: u64, expires_at: Time) -> Result<u64, Error> {
        let id = self.row_id(Kind::Counter, id);
        self.make_room_or_replace(Kind::Counter, &id, 0).await?;
        let sql = Sql::new(
            "INSERT INTO transient (id, expires_at, tally) VALUES (?, ?, ?) ON CONFLICT (id) DO UPDATE SET \
             tally = excluded.tally + CASE WHEN transient.expires_at > ? THEN transient.tally ELSE 0 END, \
             expires_at = CASE WHEN transient.expires_at > ? THEN transient.expires_at ELSE excluded.expires_at END \
             RETURNING tally",
        );
        let (key, turns) = (self.counter_key(&id), self.0.room.turns.as_flattened());
        let _turn = turns[key as usize % turns.len()].lock().await;
        let (add, now) = (add.min(u32::MAX.into()), self.0.clock.now());
        let sql = sql.bind(id).bind(expires_at).bind(add).bind(now).bind(now);
        let shared = self.0.database.execute_returning(sql).await?.first().map_or(Ok(0), |row| row.count(0))?;
        Ok(shared.max(self.0.room.memory.add(Kind::Counter, key, add, now, expires_at).ok_or(Error::Busy)?))
    }

    /// A correction of the clock starts every counter again.
    fn counter_key(&self, row_id: &str) -> u64 {
        key_of(row_id.as_bytes()).wrapping_add(self.count_corrections() as u64)
    }

    /// Makes a small durable write, to learn whether the database takes one.
    pub async fn try_writing(&self) -> Result<(), Error> {
        let sql = Sql::new(
            "INSERT INTO transient (id, expires_at) VALUES ('probe', ?) \
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, tally = transient.tally + 1",
        );
        self.0.database.execute(sql.bind(self.0.clock.now())).await.map(drop)
    }

    /// Removes expired rows, a few at a time so that commits never wait long. Returns how many. Leases go by another
    /// clock, and stay.
    pub async fn sweep(&self) -> Result<u64, Error> {
        let (now, mut total) = (self.0.clock.now(), 0);
        loop {
            let sql = Sql::new(
                "DELETE FROM transient WHERE expires_at <= ? AND id IN \
                 (SELECT id FROM transient WHERE expires_at <= ? AND id NOT LIKE 'lease/%' ORDER BY expires_at LIMIT ?)",
            );
            let removed = self.0.database.execute(sql.bind(now).bind(now).bind(SWEEP_BATCH)).await?;
            total += removed;
            if removed < SWEEP_BATCH {
                return Ok(total);
            }
        }
    }

    /// Hashed, so that an id of any length fits, and one that names a person or an address leaves no trace.
    pub(super) fn row_id(&self, kind: Kind, id: &str) -> String {
        format!("{}/{}", kind.prefix(), self.keyed_hash(RootKey::Lookup, &["transient", id]))
    }

    fn live(&self, statement: &str, row_id: &str) -> Sql {
        Sql::new(statement).push(" WHERE id = ? AND expires_at > ?").bind(row_id).bind(self.0.clock.now())
    }

    /// What is already in flight goes on working when the table is full.
    async fn make_room_or_replace(&self, kind: Kind, row_id: &str, bytes: u64) -> Result<(), Error> {
        match self.make_room(kind, 1 + bytes / SLOT_BYTES).await {
            Err(Error::Busy) => {
                let rows = self.0.database.fetch(self.live("SELECT 1 FROM transient", row_id)).await?;
                if rows.is_empty() { Err(Error::Busy) } else { Ok(()) }
            }
            other => other,
        }
    }

    pub(super) async fn make_room(&self, kind: Kind, slots: u64) -> Result<(), Error> {
        let mut allowance = self.0.room.allowances[kind as usize].lock().await;
        if allowance.slots < slots && allowance.found_full.is_none_or(|at| at.elapsed() >= RECOUNT_WHEN_FULL) {
            let mut free = self.free_slots(kind).await?;
            if free < slots && self.sweep().await? > 0 {
                free = self.free_slots(kind).await?;
            }
            let found_full = (free < slots).then(Instant::now);
            *allowance = Allowance { slots: free.min(kind.max_slots() / 20), found_full };
        }
        allowance.slots = allowance.slots.checked_sub(slots).ok_or(Error::Busy)?;
        Ok(())
    }

    async fn free_slots(&self, kind: Kind) -> Result<u64, Error> {
        let sql = Sql::new(
            "SELECT CAST(count(*) + coalesce(sum(length(sealed) / ?), 0) AS BIGINT) FROM transient \
             WHERE id > ? AND id < ?",
        );
        let sql = sql.bind(SLOT_BYTES).bind(kind.prefix()).bind(format!("{}0", kind.prefix()));
        Ok(kind.max_slots().saturating_sub(self.0.database.count(sql).await?))
    }
}
