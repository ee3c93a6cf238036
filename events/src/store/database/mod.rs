//! Connections to SQLite or PostgreSQL, set up for durability, and their transactions.

mod connections;
mod postgres;
mod sqlite;

use std::{path::PathBuf, time::Duration};

use sqlx::{
    AssertSqlSafe, Postgres, SqlSafeStr, Sqlite,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};

pub(super) use self::postgres::STATEMENT_LIMIT;
use self::{
    connections::Borrowed,
    postgres::{Lane, Pools},
};
use super::sql::{Engine, Row, Sql, Value};
use crate::{Error, Secret, head::Head};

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
    Sqlite(sqlite::Pools),
    Postgres(Pools),
}

#[derive(Clone)]
pub struct Database {
    pool: Pool,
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
            Location::Sqlite(path) => sqlite::connect(path, mode).await.map(Pool::Sqlite),
            Location::Postgres(url) => Pools::connect(postgres::url::options(url)?, mode).await.map(Pool::Postgres),
        };
        let pool = connected.map_err(|error| Error::Open(format!("cannot open {}: {error}", location.describe())))?;
        Ok(Self { pool, mode })
    }

    /// Gives up on work that a database on another host does not answer, and then uses new connections.
    pub async fn in_time<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<T, Error> {
        match &self.pool {
            Pool::Sqlite(_) => Ok(work.await),
            Pool::Postgres(pools) => pools.in_time(limit, work).await,
        }
    }

    /// Keeps ending the transactions of frozen nodes that hold up others. On SQLite there are none, and it returns.
    pub async fn evict_frozen(&self) {
        if let Pool::Postgres(pools) = &self.pool {
            match pools.evict_frozen().await {}
        }
    }

    pub fn engine(&self) -> Engine {
        match self.pool {
            Pool::Sqlite(_) => Engine::Sqlite,
            Pool::Postgres(_) => Engine::Postgres,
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
        let result = match &self.pool {
            Pool::Sqlite(pools) => migrator.run(&pools.writer).await,
            Pool::Postgres(pools) => Box::pin(pools.migrate(migrator)).await,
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
        match &self.pool {
            Pool::Sqlite(pools) => script.execute(&pools.writer).await?.rows_affected(),
            Pool::Postgres(pools) => Box::pin(pools.execute_unlimited(Lane::Shared, script)).await?,
        };
        Ok(())
    }

    pub async fn fetch(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        // Boxed, like the others, so that their layers do not swell every caller's future.
        Ok(match &self.pool {
            Pool::Sqlite(pools) => Box::pin(pools.read(sql)).await?,
            Pool::Postgres(pools) => {
                Box::pin(pools.fetch(Lane::Shared, sql.for_postgres())).await?.into_iter().map(Row::Postgres).collect()
            }
        })
    }

    /// The one number that a query selects, or 0 if it finds no row.
    pub async fn count(&self, sql: Sql) -> Result<u64, Error> {
        self.fetch(sql).await?.first().map_or(Ok(0), |row| row.count(0))
    }

    /// For a statement that writes and has a `RETURNING` clause.
    pub async fn execute_returning(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        match &self.pool {
            Pool::Sqlite(pools) => Ok(sqlite::fetch(&pools.writer, sql).await?),
            Pool::Postgres(_) => self.fetch(sql).await,
        }
    }

    /// Returns how many rows were affected.
    pub async fn execute(&self, sql: Sql) -> Result<u64, Error> {
        Ok(match &self.pool {
            Pool::Sqlite(pools) => sql.for_sqlite().execute(&pools.writer).await?.rows_affected(),
            Pool::Postgres(pools) => Box::pin(pools.execute(Lane::Shared, sql.for_postgres())).await?,
        })
    }

    pub async fn begin(&self) -> Result<Transaction, Error> {
        Ok(match &self.pool {
            Pool::Sqlite(pools) => Transaction::Sqlite(pools.begin().await?),
            Pool::Postgres(pools) => Transaction::Postgres(Box::pin(pools.begin(Lane::Shared)).await?, pools.clone()),
        })
    }

    /// A transaction that has locked the head, and that head.
    pub(super) async fn begin_for_journal(&self) -> Result<(Transaction, Head), Error> {
        let Pool::Postgres(pools) = &self.pool else {
            let mut transaction = self.begin().await?;
            let head = Head::from_rows(transaction.fetch(Head::select()).await?)?;
            return Ok((transaction, head));
        };
        let (borrowed, rows) = Box::pin(pools.begin_locking(Lane::Journal, Head::SELECT)).await?;
        let head = Head::from_rows(rows.into_iter().map(Row::Postgres).collect())?;
        Ok((Transaction::Postgres(borrowed, pools.clone()), head))
    }

    /// The journal's connection with no transaction, where that saves round trips.
    pub(super) fn autocommit_for_journal(&self) -> Option<Transaction> {
        match &self.pool {
            Pool::Postgres(pools) if pools.is_direct() => Some(Transaction::Autocommit(pools.clone())),
            _ => None,
        }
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
        match &self.pool {
            Pool::Sqlite(pools) => {
                wait_for_closing(pools.readers.close()).await;
                wait_for_closing(pools.writer.close()).await;
            }
            Pool::Postgres(pools) => {
                for lane in [Lane::Shared, Lane::Journal, Lane::Watch] {
                    wait_for_closing(pools.get(lane).close()).await;
                }
            }
        }
    }
}

async fn wait_for_closing(closing: impl Future<Output = ()>) {
    if tokio::time::timeout(WAIT_FOR_CONNECTION, closing).await.is_err() {
        tracing::warn!("a database connection was still in use at the end");
    }
}

/// Rolls back when dropped.
pub enum Transaction {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(Borrowed<Postgres>, Pools),
    /// On PostgreSQL. Each statement is a transaction of its own.
    Autocommit(Pools),
}

impl Transaction {
    pub(super) fn engine(&self) -> Engine {
        if matches!(self, Self::Sqlite(_)) { Engine::Sqlite } else { Engine::Postgres }
    }

    pub async fn fetch(&mut self, sql: Sql) -> Result<Vec<Row>, Error> {
        Ok(match self {
            Self::Sqlite(inner) => sql.for_sqlite().map(Row::Sqlite).fetch_all(&mut **inner).await?,
            Self::Postgres(inner, pools) => sql
                .for_postgres()
                .map(Row::Postgres)
                .fetch_all(inner.connection()?)
                .await
                .map_err(|error| pools.noted(error))?,
            Self::Autocommit(pools) => {
                Box::pin(pools.fetch(Lane::Journal, sql.for_postgres())).await?.into_iter().map(Row::Postgres).collect()
            }
        })
    }

    pub async fn execute(&mut self, sql: Sql) -> Result<u64, Error> {
        Ok(match self {
            Self::Sqlite(inner) => sql.for_sqlite().execute(&mut **inner).await?.rows_affected(),
            Self::Postgres(inner, pools) => {
                let done = sql.for_postgres().execute(inner.connection()?).await;
                done.map_err(|error| pools.noted(error))?.rows_affected()
            }
            Self::Autocommit(pools) => Box::pin(pools.execute(Lane::Journal, sql.for_postgres())).await?,
        })
    }

    /// Inserts many rows in few statements. `suffix` may be an `ON CONFLICT` clause.
    pub async fn insert<const N: usize>(
        &mut self,
        target: &str,
        rows: Vec<[Value; N]>,
        suffix: &str,
    ) -> Result<(), Error> {
        for statement in Sql::inserts(self.engine(), target, rows, suffix) {
            self.execute(statement).await?;
        }
        Ok(())
    }

    pub async fn commit(self) -> Result<(), Error> {
        match self {
            Self::Sqlite(inner) => inner.commit().await?,
            Self::Postgres(inner, _) => postgres::commit(inner).await?,
            Self::Autocommit(_) => {}
        }
        Ok(())
    }
}
