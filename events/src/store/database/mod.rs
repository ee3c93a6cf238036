//! Connections to SQLite or PostgreSQL, set up for durability, and their transactions.

mod postgres;
mod sqlite;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use sqlx::{
    AssertSqlSafe, Postgres, SqlSafeStr, Sqlite, SqlitePool,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
    postgres::PgConnectOptions,
};

pub(super) use self::postgres::STATEMENT_LIMIT;
use self::postgres::{Lane, Pools};
use super::sql::{Engine, Row, Sql, Value};
use crate::{Error, Secret};

const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub enum Location {
    Sqlite(PathBuf),
    /// A URL, which may hold a password.
    Postgres(Secret),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// A commit returns once it would survive a power cut.
    Durable,
    /// For tables that can be made again from the log: a power cut may lose the last commits.
    Rebuildable,
    ReadOnly,
}

/// One SQL file of `migrations/`.
#[derive(Clone, Debug)]
pub struct Script {
    pub version: i64,
    pub sql: &'static str,
}

/// For SQLite, and for PostgreSQL. The crate's `migrations` is a link to the top level's, so that its package holds them.
const LOG_TABLES: [&str; 2] = [
    include_str!("../../../migrations/sqlite/log/0001_log.sql"),
    include_str!("../../../migrations/postgres/log/0001_log.sql"),
];
const REVISIONS_TABLE: [&str; 2] = [
    include_str!("../../../migrations/sqlite/revisions/0001_revisions.sql"),
    include_str!("../../../migrations/postgres/revisions/0001_revisions.sql"),
];

#[derive(Clone)]
enum Pool {
    Sqlite(SqlitePool),
    Postgres(Pools, Lane),
}

#[derive(Clone)]
pub struct Database {
    reads: Pool,
    writes: Pool,
    journal: Pool,
    mode: Mode,
}

impl Location {
    /// Says where the database is, without any password.
    pub fn describe(&self) -> String {
        match self {
            Self::Sqlite(path) => path.display().to_string(),
            Self::Postgres(url) => postgres::url::parse(url).map_or("PostgreSQL".to_owned(), |at| {
                format!("postgres://{}:{}/{}", at.get_host(), at.get_port(), at.get_database().unwrap_or_default())
            }),
        }
    }
}

impl Database {
    pub async fn connect(location: &Location, mode: Mode) -> Result<Self, Error> {
        let connected = match location {
            Location::Sqlite(path) => Self::sqlite(path, mode).await,
            Location::Postgres(url) => Self::postgres(postgres::url::options(url)?, mode).await,
        };
        connected.map_err(|error| Error::Open(format!("cannot open {}: {error}", location.describe())))
    }

    async fn sqlite(path: &Path, mode: Mode) -> sqlx::Result<Self> {
        let (readers, writer) = sqlite::connect(path, mode).await?;
        Ok(Self {
            reads: Pool::Sqlite(readers),
            journal: Pool::Sqlite(writer.clone()),
            writes: Pool::Sqlite(writer),
            mode,
        })
    }

    async fn postgres(options: PgConnectOptions, mode: Mode) -> sqlx::Result<Self> {
        let pools = Pools::connect(options, mode).await?;
        let lane = |lane| Pool::Postgres(pools.clone(), lane);
        Ok(Self { reads: lane(Lane::Shared), writes: lane(Lane::Shared), journal: lane(Lane::Journal), mode })
    }

    /// Gives up on work that a database on another host does not answer, and then uses new connections.
    pub async fn in_time<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<T, Error> {
        match &self.reads {
            Pool::Sqlite(_) => Ok(work.await),
            Pool::Postgres(pools, _) => pools.in_time(limit, work).await,
        }
    }

    /// Keeps ending the transactions of frozen nodes that hold up others. On SQLite there are none, and it returns.
    pub async fn evict_frozen(&self) {
        if let Pool::Postgres(pools, _) = &self.reads {
            match pools.evict_frozen().await {}
        }
    }

    pub fn engine(&self) -> Engine {
        match self.reads {
            Pool::Sqlite(_) => Engine::Sqlite,
            Pool::Postgres(..) => Engine::Postgres,
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.mode == Mode::ReadOnly
    }

    /// The map of revisions has a ledger of its own, since a version that does not know it can do without.
    pub async fn migrate_log(&self) -> Result<(), Error> {
        let engine = usize::from(self.engine() == Engine::Postgres);
        self.migrate("log_migrations", &[Script { version: 1, sql: LOG_TABLES[engine] }]).await?;
        self.migrate("revisions_migrations", &[Script { version: 1, sql: REVISIONS_TABLE[engine] }]).await
    }

    /// Runs the scripts that `table` does not list yet, once, under a lock.
    pub async fn migrate(&self, table: &'static str, scripts: &[Script]) -> Result<(), Error> {
        let migration = |script: &Script| {
            Migration::new(script.version, table.into(), MigrationType::Simple, script.sql.into_sql_str(), false)
        };
        let mut migrator = Migrator::with_migrations(scripts.iter().map(migration).collect());
        migrator.dangerous_set_table_name(table);
        let result = match &self.writes {
            Pool::Sqlite(pool) => migrator.run(pool).await,
            Pool::Postgres(pools, _) => Box::pin(pools.migrate(migrator)).await,
        };
        result.map_err(|error| match error {
            MigrateError::VersionMissing(version) => Error::Format(format!(
                "a newer version has changed the database (migration {version} in {table}); upgrade this node"
            )),
            error => Error::Open(format!("cannot bring the database up to date: {error}")),
        })
    }

    /// Runs several statements that take no values. Only behind a pooler are they put in a transaction.
    pub async fn run_script(&self, script: &str) -> Result<(), Error> {
        let script = sqlx::raw_sql(AssertSqlSafe(script.to_owned()));
        match &self.writes {
            Pool::Sqlite(pool) => script.execute(pool).await?.rows_affected(),
            Pool::Postgres(pools, lane) => Box::pin(pools.execute_unlimited(*lane, script)).await?,
        };
        Ok(())
    }

    pub async fn fetch(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        self.reads.fetch(sql).await
    }

    /// The one number that a query selects, or 0 if it finds no row.
    pub async fn count(&self, sql: Sql) -> Result<u64, Error> {
        self.fetch(sql).await?.first().map_or(Ok(0), |row| row.count(0))
    }

    /// For a statement that writes and has a `RETURNING` clause.
    pub async fn execute_returning(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        self.writes.fetch(sql).await
    }

    /// Returns how many rows were affected.
    pub async fn execute(&self, sql: Sql) -> Result<u64, Error> {
        Ok(match &self.writes {
            Pool::Sqlite(pool) => sql.for_sqlite().execute(pool).await?.rows_affected(),
            Pool::Postgres(pools, lane) => Box::pin(pools.execute(*lane, sql.for_postgres())).await?,
        })
    }

    pub async fn begin(&self) -> Result<Transaction, Error> {
        self.writes.begin().await
    }

    pub(super) async fn begin_for_journal(&self) -> Result<Transaction, Error> {
        self.journal.begin().await
    }

    /// Leaves no overwritten or deleted value in SQLite's write-ahead log. It is `Busy` if a reader was in the way.
    /// PostgreSQL's own files are beyond a client's reach.
    pub async fn scrub(&self) -> Result<(), Error> {
        if self.engine() == Engine::Postgres {
            return Ok(());
        }
        match self.execute_returning(Sql::new("PRAGMA wal_checkpoint(TRUNCATE)")).await?.first() {
            Some(row) if row.count(0)? == 0 => Ok(()),
            _ => Err(Error::Busy),
        }
    }

    /// The writer goes last, because SQLite folds its write-ahead log into the file when the last connection closes.
    pub async fn close(&self) {
        let last = match &self.writes {
            Pool::Postgres(pools, _) => &Pool::Postgres(pools.clone(), Lane::Watch),
            writer => writer,
        };
        for pool in [&self.reads, &self.journal, last] {
            if tokio::time::timeout(WAIT_FOR_CONNECTION, pool.close()).await.is_err() {
                tracing::warn!("a database connection was still in use at the end");
            }
        }
    }
}

impl Pool {
    async fn close(&self) {
        match self {
            Self::Sqlite(pool) => pool.close().await,
            Self::Postgres(pools, lane) => pools.get(*lane).close().await,
        }
    }

    async fn fetch(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        Ok(match self {
            Self::Sqlite(pool) => sqlite::fetch(pool, sql).await?,
            Self::Postgres(pools, lane) => {
                // Boxed, like the others, so that its layers do not swell every caller's future.
                Box::pin(pools.fetch(*lane, sql.for_postgres())).await?.into_iter().map(Row::Postgres).collect()
            }
        })
    }

    async fn begin(&self) -> Result<Transaction, Error> {
        Ok(match self {
            Self::Sqlite(pool) => Transaction::Sqlite(pool.begin_with("BEGIN IMMEDIATE").await?),
            Self::Postgres(pools, lane) => Transaction::Postgres(Box::pin(pools.begin(*lane)).await?, pools.clone()),
        })
    }
}

/// Rolls back when dropped.
pub enum Transaction {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(sqlx::Transaction<'static, Postgres>, Pools),
}

impl Transaction {
    pub async fn fetch(&mut self, sql: Sql) -> Result<Vec<Row>, Error> {
        Ok(match self {
            Self::Sqlite(inner) => sql.for_sqlite().map(Row::Sqlite).fetch_all(&mut **inner).await?,
            Self::Postgres(inner, pools) => sql
                .for_postgres()
                .map(Row::Postgres)
                .fetch_all(&mut **inner)
                .await
                .map_err(|error| pools.noted(error))?,
        })
    }

    pub async fn execute(&mut self, sql: Sql) -> Result<u64, Error> {
        Ok(match self {
            Self::Sqlite(inner) => sql.for_sqlite().execute(&mut **inner).await?.rows_affected(),
            Self::Postgres(inner, pools) => {
                sql.for_postgres().execute(&mut **inner).await.map_err(|error| pools.noted(error))?.rows_affected()
            }
        })
    }

    /// Inserts many rows in few statements. `suffix` may be an `ON CONFLICT` clause.
    pub async fn insert<const N: usize>(
        &mut self,
        target: &str,
        rows: Vec<[Value; N]>,
        suffix: &str,
    ) -> Result<(), Error> {
        let engine = if matches!(self, Self::Sqlite(_)) { Engine::Sqlite } else { Engine::Postgres };
        for statement in Sql::inserts(engine, target, rows, suffix) {
            self.execute(statement).await?;
        }
        Ok(())
    }

    pub async fn commit(self) -> Result<(), Error> {
        match self {
            Self::Sqlite(inner) => inner.commit().await?,
            Self::Postgres(inner, _) => inner.commit().await?,
        }
        Ok(())
    }
}
