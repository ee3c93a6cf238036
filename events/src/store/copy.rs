//! Copies a log from one database to another, of either kind: for a backup, a restore and a move.

use super::{
    Database, Transaction,
    sql::{Engine, Row, Sql, Value},
};
use crate::{Error, head::Head};

const PAGE: u64 = 1000;

#[derive(Clone, Copy)]
enum Kind {
    Int,
    Text,
    Blob,
}

use Kind::{Blob, Int, Text};

/// A table's name, how many of its first columns are its key, and its columns.
struct Table<const N: usize>(&'static str, usize, [(&'static str, Kind); N]);

#[rustfmt::skip]
const HEAD: Table<8> = Table("head", 1, [
    ("one", Int), ("format", Int), ("origin", Text), ("public_key", Blob), ("size", Int), ("time", Int),
    ("frontier", Blob), ("signature", Blob),
]);
#[rustfmt::skip]
const EVENTS: Table<10> = Table("events", 1, [
    ("position", Int), ("stream", Text), ("revision", Int), ("id", Text), ("type", Text), ("body", Text),
    ("sealed", Blob), ("hashes", Blob), ("archive", Int), ("time", Text),
]);
const KEYS: Table<2> = Table("keys", 1, [("id", Text), ("wrapped", Blob)]);
const NAMES: Table<2> = Table("names", 1, [("hash", Text), ("stream", Text)]);
const SNAPSHOTS: Table<4> =
    Table("snapshots", 1, [("stream", Text), ("revision", Int), ("key_id", Text), ("sealed", Blob)]);
const TRANSIENT: Table<4> =
    Table("transient", 1, [("id", Text), ("expires_at", Int), ("tally", Int), ("sealed", Blob)]);
const REVISIONS: Table<2> = Table("revisions", 1, [("id", Int), ("node", Blob)]);
const CURSORS: Table<3> = Table("cursors", 1, [("effect", Text), ("position", Int), ("jobs", Int)]);
#[rustfmt::skip]
const OUTBOX: Table<8> = Table("outbox", 2, [
    ("effect", Text), ("id", Int), ("position", Int), ("created_at", Int), ("due_at", Int), ("attempts", Int),
    ("failed", Int), ("sealed", Blob),
]);

impl<const N: usize> Table<N> {
    fn values(&self, row: &Row) -> Result<[Value; N], Error> {
        let mut values = [const { Value::Int(None) }; N];
        for (index, (value, (_, kind))) in values.iter_mut().zip(self.2).enumerate() {
            *value = match kind {
                Int => Value::Int(row.get(index)?),
                Text => Value::Text(row.get(index)?),
                Blob => Value::Blob(row.get(index)?),
            };
        }
        Ok(values)
    }

    async fn copy(
        &self,
        from: &mut Transaction,
        to: &mut Transaction,
        mut progress: impl FnMut(u64),
    ) -> Result<(), Error> {
        let (Self(table, key_length, _), names) = (self, self.2.map(|(name, _)| name));
        let (columns, key) = (names.join(", "), names[..*key_length].join(", "));
        let (mut after, mut copied) = (Sql::default(), 0);
        loop {
            let select = Sql::new(format!("SELECT {columns} FROM {table}")).append(after);
            let rows = from.fetch(select.push(&format!(" ORDER BY {key} LIMIT {PAGE}"))).await?;
            let rows = rows.iter().map(|row| self.values(row)).collect::<Result<Vec<_>, _>>()?;
            let Some(last) = rows.last() else { return Ok(()) };
            let rest = Sql::new(format!(" WHERE ({key}) > ({})", vec!["?"; *key_length].join(", ")));
            after = last[..*key_length].iter().cloned().fold(rest, Sql::bind);
            copied += rows.len() as u64;
            to.insert(&format!("{table} ({columns})"), rows, "").await?;
            progress(copied);
        }
    }
}

impl Database {
    /// Whether a log has been started in this migrated database.
    pub async fn holds_log(&self) -> Result<bool, Error> {
        let sql = "SELECT 1 WHERE EXISTS (SELECT 1 FROM keys) OR EXISTS (SELECT 1 FROM events)";
        Ok(!self.fetch(Sql::new(sql)).await?.is_empty())
    }

    /// An earlier version's store has none, and the first node on it makes one.
    pub(super) async fn has_revisions_table(&self) -> bool {
        self.fetch(Sql::new("SELECT 1 FROM revisions LIMIT 1")).await.is_ok()
    }

    /// Copies the log as it is at one moment, and returns its head. The target must be migrated and hold no log. It
    /// gets all in one commit, or nothing. A source that was opened read-only goes on being written meanwhile.
    /// `progress` hears how many events are copied.
    pub async fn copy_into(&self, target: &Self, progress: impl FnMut(u64)) -> Result<Head, Error> {
        let version = || Sql::new("SELECT max(version) FROM log_migrations");
        if self.count(version()).await? != target.count(version()).await? {
            return Err(Error::Format("the log's tables are another version's; use the version that serves it".into()));
        }
        let has_map = self.has_revisions_table().await;
        if target.holds_log().await? {
            return Err(Error::Open("the target already holds a log, and it is never overwritten".into()));
        }
        let (mut from, mut to) = (self.begin().await?, target.begin().await?);
        if self.engine() == Engine::Postgres {
            from.execute(Sql::new("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")).await?;
        }
        let head = Head::from_rows(from.fetch(Head::select()).await?)?;
        // First, so that a node which starts on the target meanwhile cannot begin a log of its own there.
        HEAD.copy(&mut from, &mut to, drop).await?;
        EVENTS.copy(&mut from, &mut to, progress).await?;
        KEYS.copy(&mut from, &mut to, drop).await?;
        NAMES.copy(&mut from, &mut to, drop).await?;
        SNAPSHOTS.copy(&mut from, &mut to, drop).await?;
        TRANSIENT.copy(&mut from, &mut to, drop).await?;
        CURSORS.copy(&mut from, &mut to, drop).await?;
        OUTBOX.copy(&mut from, &mut to, drop).await?;
        if has_map {
            REVISIONS.copy(&mut from, &mut to, drop).await?;
        }
        from.commit().await?;
        to.commit().await?;
        if target.engine() == Engine::Postgres {
            let mut analysis = target.begin().await?;
            analysis.execute(Sql::new("ANALYZE events, keys, names")).await?;
            analysis.commit().await?;
        }
        Ok(head)
    }
}
