//! The expiring table of what nodes share while it is in flight: sealed values, counters and one-time values.

mod lease;

use std::time::Duration;

use tokio::{sync::Mutex, time::Instant};

use self::lease::Leases;
use super::{Log, RootKey, sql::Sql};
use crate::{Error, Time};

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

    /// A value that has expired, or that was altered in the database, is as good as none.
    pub async fn get_transient(&self, id: &str) -> Result<Option<Vec<u8>>, Error> {
        let id = self.row_id(Kind::Value, id);
        let sql = self.live("SELECT expires_at, sealed FROM transient", &id);
        let Some(row) = self.0.database.fetch(sql).await?.pop() else { return Ok(None) };
        Ok(self.cipher_for(&["transient"])?.open(&context(&id, row.get(0)?), row.get(1)?))
    }

    /// Whether this call removed a live value. Of several that race, on any nodes, one does.
    pub async fn remove_transient(&self, id: &str) -> Result<bool, Error> {
        let sql = self.live("DELETE FROM transient", &self.row_id(Kind::Value, id));
        Ok(self.0.database.execute(sql).await? == 1)
    }

    /// Whether a one-time value has been used. It only saves work: the commit that consumes the value decides.
    pub async fn is_consumed(&self, id: &str) -> Result<bool, Error> {
        let sql = self.live("SELECT 1 FROM transient", &self.row_id(Kind::OneTime, id));
        Ok(!self.0.database.fetch(sql).await?.is_empty())
    }

    /// Adds to a counter and returns its count; adding 0 only reads. A counter keeps the expiry that it started
    /// with, and then starts again. With 1,000,000 counters live, a new one is `Busy`.
    pub async fn count_transient(&self, id: &str, add: u64, expires_at: Time) -> Result<u64, Error> {
        let id = self.row_id(Kind::Counter, id);
        let rows = if add == 0 {
            self.0.database.fetch(self.live("SELECT tally FROM transient", &id)).await?
        } else {
            self.make_room_or_replace(Kind::Counter, &id, 0).await?;
            let sql = Sql::new(
                "INSERT INTO transient (id, expires_at, tally) VALUES (?, ?, ?) ON CONFLICT (id) DO UPDATE SET \
                 tally = excluded.tally + CASE WHEN transient.expires_at > ? THEN transient.tally ELSE 0 END, \
                 expires_at = CASE WHEN transient.expires_at > ? THEN transient.expires_at ELSE excluded.expires_at END \
                 RETURNING tally",
            );
            let (add, now) = (add.min(u32::MAX.into()), self.0.clock.now());
            self.0.database.execute_returning(sql.bind(id).bind(expires_at).bind(add).bind(now).bind(now)).await?
        };
        rows.first().map_or(Ok(0), |row| row.count(0))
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
