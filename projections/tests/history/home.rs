//! Where a test's log and search tables are: two SQLite files, or a PostgreSQL database that is dropped afterwards.

use annalist_events::{
    Clock, Secret, random,
    store::{Database, Location, Log, MasterKey, Mode, Script},
};
use annalist_projections::search::Search;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;

const LOG: [&str; 2] = [
    include_str!("../../migrations/sqlite/log/0001_log.sql"),
    include_str!("../../migrations/postgres/log/0001_log.sql"),
];

pub enum Home {
    Files(TempDir),
    Server { url: String, name: String },
}

/// On a thread of its own, because `drop` cannot await.
fn administer(url: &str, statement: String) {
    let work = async { sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut PgConnection::connect(url).await?).await };
    std::thread::scope(|scope| drop(scope.spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(work).unwrap())));
}

impl Home {
    pub fn new() -> Self {
        let Ok(url) = std::env::var("ANNALIST_TEST_POSTGRES") else { return Self::Files(TempDir::new().unwrap()) };
        let name = format!("history_{:x}", u64::from_be_bytes(random()));
        administer(&url, format!("CREATE DATABASE {name}"));
        Self::Server { url, name }
    }

    pub fn location(&self, file: &str) -> Location {
        match self {
            Self::Files(directory) => Location::Sqlite(directory.path().join(file)),
            Self::Server { url, name } => {
                Location::Postgres(Secret::new(format!("{}/{name}", url.rsplit_once('/').unwrap().0)))
            }
        }
    }

    async fn open(&self, file: &'static str, table: &'static str, mode: Mode, scripts: [&'static str; 2]) -> Database {
        let database = Database::connect(&self.location(file), mode).await.unwrap();
        let sql = scripts[usize::from(matches!(self, Self::Server { .. }))];
        database.migrate(table, &[Script { version: 1, sql }]).await.unwrap();
        database
    }

    pub async fn log(&self, clock: Clock) -> Log {
        let master = MasterKey::from_base64(&format!("{}=", "A".repeat(43))).unwrap();
        Log::open(self.open("log.db", "log_migrations", Mode::Durable, LOG).await, master, clock).await.unwrap()
    }

    pub async fn tables(&self) -> Database {
        Search::migrated(&self.location("search.db")).await.unwrap()
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        if let Self::Server { url, name } = self {
            administer(url, format!("DROP DATABASE {name} WITH (FORCE)"));
        }
    }
}
