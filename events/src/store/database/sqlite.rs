//! Connections to SQLite: one that writes, and a few that read.

use std::{path::Path, sync::Arc, time::Duration};

use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sqlx::{
    Executor, Sqlite, SqlitePool,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
};

use super::{Mode, connections::Connections};
use crate::store::sql::{Row, Sql};

const ROWS_AHEAD: usize = 2048;
const FEW_ROWS: usize = 16;
const NAP: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub(super) struct Pools {
    pub(super) readers: Arc<Connections<Sqlite>>,
    pub(super) writer: SqlitePool,
}

pub(super) async fn connect(path: &Path, mode: Mode) -> sqlx::Result<Pools> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .busy_timeout(Duration::from_secs(5))
        .row_buffer_size(ROWS_AHEAD)
        .statement_cache_capacity(64);
    let pool = |size| {
        let pool = SqlitePoolOptions::new().max_connections(size).acquire_timeout(Duration::from_secs(30));
        pool.test_before_acquire(false).max_lifetime(None)
    };
    let reading = options.clone().read_only(true);
    let writing = options
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(if mode == Mode::Durable { SqliteSynchronous::Full } else { SqliteSynchronous::Normal })
        .pragma("secure_delete", "ON")
        .pragma("temp_store", "MEMORY")
        .pragma("cache_size", "-8000")
        .pragma("wal_autocheckpoint", "4000")
        .pragma("journal_size_limit", "33554432");
    let writes = if mode == Mode::ReadOnly { reading.clone() } else { writing };
    let writer = pool(1).idle_timeout(None).connect_with(writes).await?;
    Ok(Pools { readers: Connections::new(pool(4).connect_lazy_with(reading), Duration::MAX), writer })
}

impl Pools {
    pub(super) async fn read(&self, sql: Sql) -> sqlx::Result<Vec<Row>> {
        let mut reader = self.readers.clone().borrow().await?;
        let rows = fetch(reader.connection()?, sql).await?;
        reader.give_back();
        Ok(rows)
    }

    pub(super) async fn begin(&self) -> sqlx::Result<sqlx::Transaction<'static, Sqlite>> {
        self.writer.begin_with("BEGIN IMMEDIATE").await
    }
}

/// The connection's thread wakes whoever waits for each single row, which costs more than the row does. So the rows of
/// a long answer are not waited for, but collected between naps.
pub(super) async fn fetch<'c>(from: impl Executor<'c, Database = Sqlite> + 'c, sql: Sql) -> sqlx::Result<Vec<Row>> {
    let (mut coming, mut rows) = (sql.for_sqlite().map(Row::Sqlite).fetch(from), Vec::new());
    while rows.len() < FEW_ROWS {
        let Some(row) = coming.try_next().await? else { return Ok(rows) };
        rows.push(row);
    }
    loop {
        match coming.next().now_or_never() {
            Some(Some(row)) => rows.push(row?),
            Some(None) => return Ok(rows),
            None => tokio::time::sleep(NAP).await,
        }
    }
}
