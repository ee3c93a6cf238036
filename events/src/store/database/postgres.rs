//! Connections to PostgreSQL, and what keeps a frozen node or a dead connection from holding up the rest.

use std::{io, sync::Arc, time::Duration};

use parking_lot::RwLock;
use sqlx::{
    Connection, PgPool, Row,
    migrate::{MigrateError, Migrator},
    postgres::{PgConnectOptions, PgPoolOptions},
};

use super::{Mode, WAIT_FOR_CONNECTION};
use crate::Error;

/// For one statement on the log, or one commit. It is longer than any wait for a lock.
pub(in crate::store) const STATEMENT_LIMIT: Duration = Duration::from_secs(30);
/// For one statement on the search tables, or by a reader.
const SEARCH_LIMIT: Duration = Duration::from_secs(600);
const EVICTION_EVERY: Duration = Duration::from_secs(1);

/// Ends those of our own sessions that hold a lock which another one waits for, while they wait for a silent node.
/// `idle_in_transaction_session_timeout` misses a node that froze in mid-statement, or that holds an advisory lock.
const EVICT: &str = "SELECT client_addr::text, pg_terminate_backend(pid) FROM pg_stat_activity \
     WHERE datname = current_database() AND usename = current_user AND wait_event_type = 'Client' \
     AND state_change < now() - CASE application_name \
         WHEN 'annalist' THEN interval '5 seconds' WHEN 'annalist search' THEN interval '10 seconds' END \
     AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity \
         WHERE datname = current_database() AND wait_event_type = 'Lock' AND application_name LIKE 'annalist%')";

/// Which of a node's pools to use.
#[derive(Clone, Copy)]
pub(super) enum Lane {
    Shared,
    /// Kept for the journal, so that a commit never waits behind readers for a connection.
    Journal,
    /// For evictions, which must get through when all the others wait for a lock.
    Watch,
}

#[derive(Clone)]
pub(super) struct Pools {
    options: Arc<PgConnectOptions>,
    mode: Mode,
    lanes: Arc<RwLock<[PgPool; 3]>>,
}

fn pool(options: &PgConnectOptions, mode: Mode, size: u32) -> PgPool {
    let settings = match mode {
        Mode::Durable => {
            "SET application_name = 'annalist'; SET lock_timeout = '15s'; \
             SET idle_in_transaction_session_timeout = '10s'; SET default_transaction_isolation = 'read committed'; \
             SET client_min_messages = warning; \
             SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
        }
        Mode::Rebuildable => {
            "SET application_name = 'annalist search'; SET lock_timeout = '15s'; \
             SET idle_in_transaction_session_timeout = '60s'; SET default_transaction_isolation = 'read committed'; \
             SET client_min_messages = warning; SET synchronous_commit = off"
        }
        Mode::ReadOnly => "SET application_name = 'annalist reader'; SET default_transaction_read_only = on",
    };
    PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(WAIT_FOR_CONNECTION)
        .test_before_acquire(false)
        .before_acquire(|connection, about| {
            Box::pin(async move { Ok(about.idle_for.as_secs() == 0 || connection.ping().await.is_ok()) })
        })
        .after_connect(move |connection, _| {
            Box::pin(async move { sqlx::Executor::execute(connection, settings).await.map(drop) })
        })
        .connect_lazy_with(options.clone())
}

fn lanes(options: &PgConnectOptions, mode: Mode) -> [PgPool; 3] {
    [if mode == Mode::Durable { 8 } else { 4 }, 1, 1].map(|size| pool(options, mode, size))
}

impl Pools {
    pub(super) async fn connect(options: PgConnectOptions, mode: Mode) -> sqlx::Result<Self> {
        // A pool would retry until its time ran out, and then hide the cause.
        sqlx::PgConnection::connect_with(&options).await?.close().await?;
        Ok(Self { lanes: Arc::new(lanes(&options, mode).into()), options: options.into(), mode })
    }

    pub(super) fn get(&self, lane: Lane) -> PgPool {
        self.lanes.read()[lane as usize].clone()
    }

    /// A connection to a host that has vanished never fails, and keeps its place in its pool for ever.
    fn renew(&self) {
        let fresh = lanes(&self.options, self.mode);
        *self.lanes.write() = fresh;
    }

    pub(super) async fn in_time<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<T, Error> {
        tokio::time::timeout(limit, work).await.map_err(|_| {
            self.renew();
            let why = format!("no answer came within {} seconds", limit.as_secs());
            sqlx::Error::Io(io::Error::new(io::ErrorKind::TimedOut, why)).into()
        })
    }

    pub(super) async fn statement<T>(&self, work: impl Future<Output = sqlx::Result<T>>) -> Result<T, Error> {
        let limit = if self.mode == Mode::Durable { STATEMENT_LIMIT } else { SEARCH_LIMIT };
        Ok(self.in_time(limit, work).await??)
    }

    pub(super) async fn begin(&self, lane: Lane) -> sqlx::Result<sqlx::Transaction<'static, sqlx::Postgres>> {
        let begun = self.get(lane).begin().await;
        // The journal has one user, so its connection is not busy but lost.
        if matches!((lane, &begun), (Lane::Journal, Err(sqlx::Error::PoolTimedOut))) {
            self.lanes.write()[lane as usize] = pool(&self.options, self.mode, 1);
        }
        begun
    }

    /// It waits for another node's migration however long that takes, unless that node is frozen.
    pub(super) async fn migrate(&self, migrator: &Migrator) -> Result<(), MigrateError> {
        let own = pool(&self.options, self.mode, 1);
        sqlx::raw_sql("SET lock_timeout = 0").execute(&own).await?;
        let result = tokio::select! {
            result = migrator.run(&own) => result,
            never = self.evict_frozen() => match never {},
        };
        own.close().await;
        result
    }

    pub(super) async fn evict_frozen(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(EVICTION_EVERY).await;
            let watch = self.get(Lane::Watch);
            match self.statement(sqlx::query(EVICT).fetch_all(&watch)).await {
                Ok(evicted) => {
                    for node in evicted.iter().map(|row| row.try_get::<String, _>(0).unwrap_or_default()) {
                        tracing::warn!(node, "a silent node held a lock, so its transaction was ended");
                    }
                }
                Err(error) => tracing::debug!(%error, "locks could not be inspected"),
            }
        }
    }
}
