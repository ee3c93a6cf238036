//! The search tables are disposable: if they are damaged or missing, they are made anew, and fill again from the log.

use std::{
    fs,
    io::ErrorKind,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use annalist_events::{
    Error,
    store::{
        Database, Location, Mode, Script, Transaction,
        sql::{Engine, Row, Sql},
    },
};
use parking_lot::Mutex;

use super::{
    Search,
    schema::{TABLES, VIEWS},
};

const LEDGER: &str = "search_migrations";

macro_rules! script {
    ($version:literal, $file:literal) => {
        (
            $version,
            include_str!(concat!("../../migrations/sqlite/search/", $file)),
            include_str!(concat!("../../migrations/postgres/search/", $file)),
        )
    };
}

/// Each migration's version, and its text for SQLite and for PostgreSQL.
const SCRIPTS: &[(i64, &str, &str)] = &[
    script!(1, "0001_search.sql"),
    script!(2, "0002_directory.sql"),
    script!(3, "0003_origins.sql"),
    script!(4, "0004_devices.sql"),
    script!(5, "0005_policies.sql"),
];

#[derive(Clone, Copy, PartialEq)]
enum Damage {
    /// A table is not there.
    Missing,
    /// A page cannot be read.
    Corrupt,
}

fn damage_in(error: &Error) -> Option<Damage> {
    let Error::Database(error) = error else { return None };
    let error = error.as_database_error()?;
    match error.code()?.as_ref() {
        // SQLITE_CORRUPT with its variants and SQLITE_NOTADB; PostgreSQL's data_corrupted and index_corrupted.
        "11" | "267" | "523" | "779" | "26" | "XX001" | "XX002" => Some(Damage::Corrupt),
        "42P01" => Some(Damage::Missing),
        _ => error.message().starts_with("no such table").then_some(Damage::Missing),
    }
}

async fn migrate(database: &Database) -> Result<(), Error> {
    let is_sqlite = database.engine() == Engine::Sqlite;
    let script = |&(version, sqlite, postgres)| Script { version, sql: if is_sqlite { sqlite } else { postgres } };
    database.migrate(LEDGER, &Vec::from_iter(SCRIPTS.iter().map(script))).await
}

/// Puts an empty file that only its owner can read in place of a database that this process has closed.
async fn replace_file(path: &Path) -> Result<Database, Error> {
    let unusable = |error| Error::Open(format!("cannot replace {}: {error}", path.display()));
    for ending in ["-wal", "-shm", ""] {
        let mut name = path.as_os_str().to_owned();
        name.push(ending);
        match fs::remove_file(name) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(unusable(error)),
            _ => {}
        }
    }
    fs::File::options().create_new(true).write(true).mode(0o600).open(path).map_err(unusable)?;
    Database::connect(&Location::Sqlite(path.to_owned()), Mode::Rebuildable).await
}

/// Gives empty, migrated tables in place of these. `file` is SQLite's.
async fn start_again(database: Database, file: Option<&Path>) -> Result<Database, Error> {
    let database = match file {
        Some(path) => {
            database.close().await;
            replace_file(path).await?
        }
        None => {
            let tables = TABLES.map(|table| format!("{table}, next_{table}")).join(", ");
            let views = VIEWS.join(", ");
            let drop = format!(
                "DROP VIEW IF EXISTS {views} CASCADE; DROP TABLE IF EXISTS search_cursor, {LEDGER}, {tables} CASCADE"
            );
            database.run_script(&drop).await.map(|()| database)?
        }
    };
    migrate(&database).await.map(|()| database)
}

/// The tables' database. It notices damage, and can be replaced while it is in use.
pub(super) struct Watched {
    current: Mutex<Database>,
    file: Option<PathBuf>,
    /// What a search has met since the tables were last examined.
    met: Mutex<Option<Damage>>,
    /// After a repair: the position that the tables must reach before they answer again.
    refilling_to: AtomicU64,
}

impl Watched {
    pub(super) async fn new(database: Database) -> Result<Self, Error> {
        let mut file = None;
        if database.engine() == Engine::Sqlite {
            let files = database.fetch(Sql::new("SELECT file FROM pragma_database_list WHERE name = 'main'")).await?;
            file = files.first().map(|row| row.get::<&str>(0).map(PathBuf::from)).transpose()?;
        }
        Ok(Self { current: Mutex::new(database), file, met: Mutex::default(), refilling_to: 0.into() })
    }

    pub(super) fn get(&self) -> Database {
        self.current.lock().clone()
    }

    pub(super) fn engine(&self) -> Engine {
        self.current.lock().engine()
    }

    /// `None` on PostgreSQL.
    pub(super) fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub(super) async fn begin(&self) -> Result<Transaction, Error> {
        self.get().begin().await
    }

    /// Refuses while the tables are filling again: a search that began before the repair would get half an answer.
    pub(super) async fn fetch(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        let rows = self.get().fetch(sql).await;
        if let Some(damage) = rows.as_ref().err().and_then(damage_in) {
            *self.met.lock() = Some(damage);
        }
        match self.refilling_to.load(SeqCst) {
            0 => rows,
            _ => Err(Error::Open("the search tables are being made again from the log; try again".into())),
        }
    }

    pub(super) fn has_reached(&self, position: u64) {
        if position >= self.refilling_to.load(SeqCst) {
            self.refilling_to.store(0, SeqCst);
        }
    }
}

impl Search {
    /// Connects to the search tables, and brings them up to date. If that cannot be done, they start again empty.
    pub async fn migrated(location: &Location) -> Result<Database, Error> {
        let file = if let Location::Sqlite(path) = location { Some(path.as_path()) } else { None };
        let database = match (Database::connect(location, Mode::Rebuildable).await, file) {
            (Err(error), Some(path)) => {
                tracing::warn!(%error, "the search tables cannot be opened, and are made again from the log");
                replace_file(path).await?
            }
            (connected, _) => connected?,
        };
        match migrate(&database).await {
            // Tables of a newer version are in use by a newer node.
            Err(error) if !matches!(error, Error::Format(_)) => {
                tracing::warn!(%error, "the search tables cannot be migrated, and are made again from the log");
                start_again(database, file).await
            }
            migrated => migrated.map(|()| database),
        }
    }

    /// Whether a search has met damage, which `advance` will look into.
    pub fn has_met_damage(&self) -> bool {
        self.database.met.lock().is_some()
    }

    /// The error may have been the log's, or another node's repair, so the tables are examined before they go.
    async fn is_damaged(&self, suspected: Option<Damage>) -> Result<bool, Error> {
        let database = self.database.get();
        let examine = async {
            let mut is_sound =
                database.count(Sql::new("SELECT count(*) FROM search_cursor WHERE name = 'live'")).await? == 1;
            for table in TABLES {
                database.fetch(Sql::new(format!("SELECT 1 FROM {table} LIMIT 1"))).await?;
            }
            if suspected == Some(Damage::Corrupt) {
                // PostgreSQL has no check of its own, so its word is taken.
                let check = Sql::new("SELECT count(*) FROM pragma_integrity_check(1) WHERE integrity_check = 'ok'");
                is_sound &= database.engine() == Engine::Sqlite && database.count(check).await? == 1;
            }
            Ok(is_sound)
        };
        match examine.await {
            Err(error) if damage_in(&error).is_some() => Ok(true),
            verdict => verdict.map(|is_sound: bool| !is_sound),
        }
    }

    /// Starts the tables again if they are damaged, and returns whether they were. `error` is the reason to look;
    /// without one, they are looked at only if a search has met damage.
    pub(super) async fn repair(&self, error: Option<&Error>) -> Result<bool, Error> {
        let met = self.database.met.lock().take();
        let suspected = match (met, error) {
            (Some(_), _) => met,
            (None, Some(error @ (Error::Database(_) | Error::Format(_)))) => damage_in(error),
            (None, _) => return Ok(false),
        };
        if !self.is_damaged(suspected).await? {
            return Ok(false);
        }
        tracing::warn!("the search tables are damaged, and are made again from the log");
        self.database.refilling_to.store(self.log.head().size(), SeqCst);
        let fresh = start_again(self.database.get(), self.database.file()).await?;
        *self.database.current.lock() = fresh;
        self.adopt().await.map(|()| true)
    }
}
