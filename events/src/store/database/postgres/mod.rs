//! Connections to PostgreSQL, and what keeps a frozen node or a dead connection from holding up the rest.

mod settings;
pub(super) mod url;

use std::{io, sync::Arc, time::Duration};

use parking_lot::{Mutex, RwLock};
use sqlx::{
    AssertSqlSafe, Connection, Execute, Executor, PgPool, Postgres, Row,
    migrate::{MigrateError, Migrator},
    postgres::{PgConnectOptions, PgPoolOptions, PgRow},
};
use tokio::time::Instant;

use self::settings::{Route, Settings};
use super::{Mode, WAIT_FOR_CONNECTION};
use crate::Error;

/// For one statement on the log, or one commit. It is longer than any wait for a lock.
pub(in crate::store) const STATEMENT_LIMIT: Duration = Duration::from_secs(30);
/// For one statement on the search tables, or by a reader.
const SEARCH_LIMIT: Duration = Duration::from_secs(600);
const EVICTION_EVERY: Duration = Duration::from_secs(1);
/// How often connections are replaced while they take no writes.
const RENEWAL_EVERY: Duration = Duration::from_secs(1);
/// `read_only_sql_transaction`
const READ_ONLY: &str = "25006";
/// The lock's number spells `annalist`.
const LOCK_FOR_MIGRATION: &str = "SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(7020670233826915188)";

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
pub struct Pools {
    options: Arc<PgConnectOptions>,
    settings: Settings,
    lanes: Arc<RwLock<[PgPool; 3]>>,
    renewed_at: Arc<Mutex<Instant>>,
}

pub(super) trait Query: Execute<'static, Postgres> + 'static {}

impl<Q: Execute<'static, Postgres> + 'static> Query for Q {}

type Transaction = sqlx::Transaction<'static, Postgres>;

fn pool(options: &PgConnectOptions, settings: Settings, size: u32) -> PgPool {
    PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(WAIT_FOR_CONNECTION)
        .test_before_acquire(false)
        .before_acquire(|connection, about| {
            Box::pin(async move { Ok(about.idle_for.as_secs() == 0 || connection.ping().await.is_ok()) })
        })
        .after_connect(move |connection, _| Box::pin(settings.prepare(connection)))
        .connect_lazy_with(options.clone())
}

fn lanes(options: &PgConnectOptions, settings: Settings) -> [PgPool; 3] {
    [if settings.mode == Mode::Durable { 8 } else { 4 }, 1, 1].map(|size| pool(options, settings, size))
}

impl Pools {
    pub(super) async fn connect(options: PgConnectOptions, mode: Mode) -> sqlx::Result<Self> {
        let settings = Settings::find(&options, mode).await?;
        let options = settings.apply_to(options);
        let (lanes, renewed_at) = (Arc::new(lanes(&options, settings).into()), Arc::new(Instant::now().into()));
        Ok(Self { options: options.into(), settings, lanes, renewed_at })
    }

    pub(super) fn get(&self, lane: Lane) -> PgPool {
        self.lanes.read()[lane as usize].clone()
    }

    /// A connection to a host that has vanished never fails, and keeps its place in its pool for ever.
    fn renew(&self) {
        let fresh = lanes(&self.options, self.settings);
        *self.lanes.write() = fresh;
        *self.renewed_at.lock() = Instant::now();
    }

    /// Connections to a server that has become read-only stay sound, while its name may lead to the new primary.
    pub(super) fn noted(&self, error: sqlx::Error) -> Error {
        let is_read_only = error.as_database_error().and_then(|cause| cause.code()).is_some_and(|it| it == READ_ONLY);
        if is_read_only && self.settings.mode != Mode::ReadOnly && self.renewed_at.lock().elapsed() >= RENEWAL_EVERY {
            self.renew();
        }
        error.into()
    }

    pub(super) async fn in_time<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<T, Error> {
        tokio::time::timeout(limit, work).await.map_err(|_| {
            self.renew();
            let why = format!("no answer came within {} seconds", limit.as_secs());
            sqlx::Error::Io(io::Error::new(io::ErrorKind::TimedOut, why)).into()
        })
    }

    async fn statement<T>(&self, work: impl Future<Output = sqlx::Result<T>>) -> Result<T, Error> {
        let limit = if self.settings.mode == Mode::Durable { STATEMENT_LIMIT } else { SEARCH_LIMIT };
        self.in_time(limit, work).await?.map_err(|error| self.noted(error))
    }

    pub(super) async fn fetch(&self, lane: Lane, query: impl Query) -> Result<Vec<PgRow>, Error> {
        self.statement(async {
            if self.settings.route == Route::Direct {
                return self.get(lane).fetch_all(query).await;
            }
            let mut transaction = self.begin(lane).await?;
            let rows = transaction.fetch_all(query).await?;
            transaction.commit().await.map(|()| rows)
        })
        .await
    }

    /// Gives how many rows were affected.
    pub(super) async fn execute(&self, lane: Lane, query: impl Query) -> Result<u64, Error> {
        self.statement(self.execute_unlimited(lane, query)).await
    }

    pub(super) async fn execute_unlimited(&self, lane: Lane, query: impl Query) -> sqlx::Result<u64> {
        if self.settings.route == Route::Direct {
            return Ok(self.get(lane).execute(query).await?.rows_affected());
        }
        let mut transaction = self.begin(lane).await?;
        let done = transaction.execute(query).await?;
        transaction.commit().await.map(|()| done.rows_affected())
    }

    pub(super) async fn begin(&self, lane: Lane) -> sqlx::Result<Transaction> {
        let begun = self.get(lane).begin_with(AssertSqlSafe(self.settings.begin())).await;
        // The journal has one user, so its connection is not busy but lost.
        if matches!((lane, &begun), (Lane::Journal, Err(sqlx::Error::PoolTimedOut))) {
            self.lanes.write()[lane as usize] = pool(&self.options, self.settings, 1);
        }
        begun
    }

    /// It waits for another node's migration however long that takes, unless that node is frozen. The driver's own
    /// lock is a session's, which a pooler would hand to someone else.
    pub(super) async fn migrate(&self, mut migrator: Migrator) -> Result<(), MigrateError> {
        migrator.set_locking(false);
        let migration = async {
            let mut transaction = self.begin(Lane::Shared).await?;
            transaction.execute(LOCK_FOR_MIGRATION).await?;
            migrator.run_direct(None, &mut *transaction, false).await?;
            Ok(transaction.commit().await?)
        };
        tokio::select! {
            result = migration => result,
            never = self.evict_frozen() => match never {},
        }
    }

    pub(super) async fn evict_frozen(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(EVICTION_EVERY).await;
            match self.fetch(Lane::Watch, sqlx::query(EVICT)).await {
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
