//! Connections to PostgreSQL, and what keeps a frozen node or a dead connection from holding up the rest.

mod settings;
pub(super) mod url;

use std::{io, sync::Arc, time::Duration};

use futures_util::TryStreamExt;
use parking_lot::{Mutex, RwLock};
use sqlx::{
    AssertSqlSafe, Connection, Either, Execute, Executor, Postgres, Row,
    migrate::{MigrateError, Migrator},
    postgres::{PgConnectOptions, PgPoolOptions, PgRow},
};
use tokio::time::Instant;

use self::settings::{Route, Settings};
use super::{
    Mode, WAIT_FOR_CONNECTION,
    connections::{Borrowed, Connections},
};
use crate::Error;

/// For one statement on the log, or one commit. It is longer than any wait for a lock.
pub(in crate::store) const STATEMENT_LIMIT: Duration = Duration::from_secs(30);
/// For one statement on the search tables, or by a reader.
const SEARCH_LIMIT: Duration = Duration::from_secs(600);
/// A connection that has been idle for so long is pinged before it is used.
const TRUSTED_FOR: Duration = Duration::from_secs(1);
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
    lanes: Arc<RwLock<[Pool; 3]>>,
    renewed_at: Arc<Mutex<Instant>>,
}

pub(super) trait Query: Execute<'static, Postgres> + 'static {}

impl<Q: Execute<'static, Postgres> + 'static> Query for Q {}

type Pool = Arc<Connections<Postgres>>;

fn pool(options: &PgConnectOptions, settings: Settings, lane: Lane) -> Pool {
    let (size, trusted_for) = match lane {
        Lane::Shared => (if settings.mode == Mode::Durable { 8 } else { 4 }, TRUSTED_FOR),
        Lane::Journal => (1, TRUSTED_FOR),
        // An eviction that fails is tried again anyway.
        Lane::Watch => (1, Duration::MAX),
    };
    let source = PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(WAIT_FOR_CONNECTION)
        .after_connect(move |connection, _| Box::pin(settings.prepare(connection)))
        .connect_lazy_with(options.clone());
    Connections::new(source, trusted_for)
}

fn lanes(options: &PgConnectOptions, settings: Settings) -> [Pool; 3] {
    [Lane::Shared, Lane::Journal, Lane::Watch].map(|lane| pool(options, settings, lane))
}

pub(super) async fn commit(mut transaction: Borrowed<Postgres>) -> sqlx::Result<()> {
    transaction.connection()?.execute("COMMIT").await?;
    transaction.give_back();
    Ok(())
}

impl Pools {
    pub(super) async fn connect(options: PgConnectOptions, mode: Mode) -> sqlx::Result<Self> {
        let settings = Settings::find(&options, mode).await?;
        let options = settings.apply_to(options);
        let (lanes, renewed_at) = (Arc::new(lanes(&options, settings).into()), Arc::new(Instant::now().into()));
        Ok(Self { options: options.into(), settings, lanes, renewed_at })
    }

    pub(super) fn is_direct(&self) -> bool {
        self.settings.route == Route::Direct
    }

    pub(super) fn get(&self, lane: Lane) -> Pool {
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

    async fn borrow(&self, lane: Lane) -> sqlx::Result<Borrowed<Postgres>> {
        let borrowed = self.get(lane).borrow().await;
        // The journal has one user, so its connection is not busy but lost.
        if matches!((lane, &borrowed), (Lane::Journal, Err(sqlx::Error::PoolTimedOut))) {
            self.lanes.write()[lane as usize] = pool(&self.options, self.settings, lane);
        }
        borrowed
    }

    /// A connection for one statement, which behind a pooler is in a transaction.
    async fn enter(&self, lane: Lane) -> sqlx::Result<Borrowed<Postgres>> {
        match self.settings.route {
            Route::Direct => self.borrow(lane).await,
            Route::Pooled => self.begin(lane).await,
        }
    }

    async fn leave(&self, borrowed: Borrowed<Postgres>) -> sqlx::Result<()> {
        if self.settings.route == Route::Pooled {
            return commit(borrowed).await;
        }
        borrowed.give_back();
        Ok(())
    }

    pub(super) async fn fetch(&self, lane: Lane, query: impl Query) -> Result<Vec<PgRow>, Error> {
        self.statement(async {
            let mut borrowed = self.enter(lane).await?;
            let rows = borrowed.connection()?.fetch_all(query).await?;
            self.leave(borrowed).await.map(|()| rows)
        })
        .await
    }

    /// Gives how many rows were affected.
    pub(super) async fn execute(&self, lane: Lane, query: impl Query) -> Result<u64, Error> {
        self.statement(self.execute_unlimited(lane, query)).await
    }

    pub(super) async fn execute_unlimited(&self, lane: Lane, query: impl Query) -> sqlx::Result<u64> {
        let mut borrowed = self.enter(lane).await?;
        let done = borrowed.connection()?.execute(query).await?;
        self.leave(borrowed).await.map(|()| done.rows_affected())
    }

    /// The transaction is rolled back if the connection is dropped before `commit`.
    pub(super) async fn begin(&self, lane: Lane) -> sqlx::Result<Borrowed<Postgres>> {
        Ok(self.run_opening(lane, self.settings.begin()).await?.0)
    }

    /// Like `begin`, and in the same round trip it locks and gives the rows of a query that takes no values.
    pub(super) async fn begin_locking(
        &self,
        lane: Lane,
        query: &str,
    ) -> Result<(Borrowed<Postgres>, Vec<PgRow>), Error> {
        let script = format!("{}; {query} FOR UPDATE", self.settings.begin());
        self.run_opening(lane, script).await.map_err(|error| self.noted(error))
    }

    /// Runs statements that begin a transaction, and gives the rows of the last.
    async fn run_opening(&self, lane: Lane, script: String) -> sqlx::Result<(Borrowed<Postgres>, Vec<PgRow>)> {
        let mut borrowed = self.borrow(lane).await?;
        borrowed.clean_up = |connection| Box::pin(async move { connection.execute("ROLLBACK").await.map(drop) });
        let answers: Vec<_> = borrowed.connection()?.fetch_many(AssertSqlSafe(script)).try_collect().await?;
        let (mut coming, mut rows) = (Vec::new(), Vec::new());
        for answer in answers {
            match answer {
                Either::Right(row) => coming.push(row),
                Either::Left(_) => rows = std::mem::take(&mut coming),
            }
        }
        Ok((borrowed, rows))
    }

    /// It waits for another node's migration however long that takes, unless that node is frozen. The driver's own
    /// lock is a session's, which a pooler would hand to someone else.
    pub(super) async fn migrate(&self, mut migrator: Migrator) -> Result<(), MigrateError> {
        migrator.set_locking(false);
        let migration = async {
            // The migrator nests its transactions in this one, so the driver must know of it.
            let mut borrowed = self.borrow(Lane::Shared).await?;
            let mut transaction = borrowed.connection()?.begin_with(AssertSqlSafe(self.settings.begin())).await?;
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
            let evicting = tokio::time::timeout(WAIT_FOR_CONNECTION, self.fetch(Lane::Watch, sqlx::query(EVICT)));
            let Ok(evicted) = evicting.await else {
                self.lanes.write()[Lane::Watch as usize] = pool(&self.options, self.settings, Lane::Watch);
                continue;
            };
            match evicted {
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
