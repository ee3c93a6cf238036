//! Opens the log and the search tables, wherever the flags say that they are.

mod data_dir;
mod head_memory;
mod left_behind;
mod master_key;
pub mod names;
mod wrapper;

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use annalist_events::{
    Clock, Secret,
    archive::Folder,
    store::{ArchiveUse, Database, Location, Log, Mode},
};
use annalist_projections::search::Search;
use anyhow::{Context, ensure};
use tempfile::TempDir;

pub use self::data_dir::DataDir;
pub(crate) use self::head_memory::HeadMemory;
use crate::keys::device::unquoted;

#[derive(clap::Args, Clone)]
pub struct StoreOptions {
    /// The data directory
    #[arg(long, env = "ANNALIST_DATA", value_name = "DIR", default_value = "data")]
    pub data: PathBuf,
    /// A PostgreSQL URL [default: SQLite, in the data directory]
    #[arg(long, env = "ANNALIST_DATABASE", value_name = "URL", hide_env_values = true)]
    pub database: Option<String>,
    /// The directory of the files that retention moves old events to
    #[arg(long, env = "ANNALIST_ARCHIVE_DIR", value_name = "DIR")]
    pub archive_dir: Option<PathBuf>,
    /// What wraps the master key: pkcs11:token=…?module-path=…&pin-source=…, or transit+https://HOST/MOUNT/KEY
    #[arg(long, env = "ANNALIST_MASTER_KEY_URI", value_name = "URI", hide_env_values = true, value_parser = unquoted)]
    pub master_key_uri: Option<Secret>,
    /// What is to wrap the master key after a rotation
    #[arg(long, env = "ANNALIST_NEW_MASTER_KEY_URI", value_name = "URI", hide_env_values = true)]
    #[arg(value_parser = unquoted)]
    pub new_master_key_uri: Option<Secret>,
    /// The data directory is evidence, to which nothing may be written.
    #[arg(skip)]
    pub is_copy: bool,
    /// From `ANNALIST_MASTER_KEY`. It has no flag, since other users can read a command line.
    #[arg(skip = std::env::var("ANNALIST_MASTER_KEY").ok().map(Secret::new))]
    pub master_key: Option<Secret>,
    /// From `ANNALIST_NEW_MASTER_KEY`: the key of a rotation that is to come.
    #[arg(skip = std::env::var("ANNALIST_NEW_MASTER_KEY").ok().map(Secret::new))]
    pub new_master_key: Option<Secret>,
}

impl StoreOptions {
    pub fn dir(&self) -> DataDir {
        DataDir(self.data.clone())
    }

    pub fn location(&self) -> Location {
        match &self.database {
            Some(url) => Location::Postgres(Secret::new(url)),
            None => Location::Sqlite(self.dir().path(DataDir::LOG)),
        }
    }

    pub fn archive(&self) -> Option<Folder> {
        self.archive_dir.as_deref().map(Folder::at)
    }

    /// Fails if these options name a SQLite log that has been left behind.
    pub fn check_not_moved(&self) -> anyhow::Result<()> {
        if self.database.is_none() { self.dir().check_not_moved() } else { Ok(()) }
    }

    /// The same options, for a SQLite log in this directory.
    pub fn in_sqlite(&self, dir: &Path) -> Self {
        Self { data: dir.to_owned(), database: None, ..self.clone() }
    }

    /// The log's database with its tables up to date, whether or not a log has been started in it.
    pub async fn migrated_log(&self) -> anyhow::Result<Database> {
        let database = self.writable_log().await?;
        database.migrate_log().await?;
        Ok(database)
    }

    async fn writable_log(&self) -> anyhow::Result<Database> {
        if self.database.is_none() {
            self.dir().touch(DataDir::LOG)?;
        }
        Ok(Database::connect(&self.location(), Mode::Durable).await?)
    }

    async fn migrated_search(&self) -> anyhow::Result<Database> {
        let location = match self.location() {
            Location::Sqlite(_) => {
                self.dir().touch(DataDir::SEARCH)?;
                Location::Sqlite(self.dir().path(DataDir::SEARCH))
            }
            shared => shared,
        };
        Ok(Search::migrated(&location).await?)
    }

    /// Search tables that are left from an earlier life of the same log would pass for this one's.
    pub async fn disown_search(&self) -> anyhow::Result<()> {
        let tables = self.migrated_search().await?;
        let disowned = Search::disown(&tables).await;
        tables.close().await;
        Ok(disowned?)
    }

    /// Drops what the store says about the log that it held before.
    pub async fn make_way_for_restore(&self) -> anyhow::Result<()> {
        let moved = self.dir().path(DataDir::MOVED);
        if self.database.is_none() && moved.exists() {
            fs::remove_file(&moved).with_context(|| format!("cannot remove {}", moved.display()))?;
        }
        self.disown_search().await
    }
}

pub struct Storage {
    pub log: Log,
    pub search: Search,
    options: StoreOptions,
    /// For a read-only copy: where its search tables are made, and on SQLite where its log is read.
    scratch: Option<TempDir>,
    _lock: Option<File>,
}

impl Storage {
    /// With `read_only`, the store is left as it is, and the search tables are made in a temporary directory.
    pub async fn open(options: &StoreOptions, read_only: bool, clock: Clock) -> anyhow::Result<Self> {
        if read_only { Self::open_copy(options, clock).await } else { Self::open_to_write(options, clock).await }
    }

    async fn open_to_write(options: &StoreOptions, clock: Clock) -> anyhow::Result<Self> {
        let (dir, mut lock) = (options.dir(), None);
        dir.create()?;
        if options.database.is_none() {
            lock = Some(dir.lock()?);
            dir.check_not_moved()?;
        }
        options.provide_master_key()?;
        let log = options.open_log(options.writable_log().await?, clock).await?;
        HeadMemory::new(options).attach(&log).await?;
        if let Some(folder) = options.archive() {
            log.attach_archive(folder, ArchiveUse::Lookup);
        }
        let search = Search::open(options.migrated_search().await?, log.clone()).await?;
        Ok(Self { log, search, options: options.clone(), scratch: None, _lock: lock })
    }

    async fn open_copy(options: &StoreOptions, clock: Clock) -> anyhow::Result<Self> {
        let options = &StoreOptions { is_copy: true, ..options.clone() };
        // The search tables hold names and addresses in clear.
        let scratch = DataDir::private_directory_in(&std::env::temp_dir(), "annalist-")?;
        let (temporary, mut location) = (options.in_sqlite(scratch.path()), options.location());
        if options.database.is_none() {
            // SQLite writes files beside a database that it only reads, and evidence must stay as it is.
            options.dir().duplicate_log(scratch.path()).context("a duplicate of the log is made in TMPDIR")?;
            location = temporary.location();
        }
        let log = options.open_log(Database::connect(&location, Mode::ReadOnly).await?, clock).await?;
        if let Some(folder) = options.archive() {
            log.attach_archive(folder, ArchiveUse::Loaded);
            log.check_archive_is_whole().await?;
        }
        let search = Search::open(temporary.migrated_search().await?, log.clone()).await?;
        Ok(Self { log, search, options: options.clone(), scratch: Some(scratch), _lock: None })
    }

    pub(crate) fn describe(&self) -> String {
        self.options.location().describe()
    }

    pub(crate) fn memory(&self) -> HeadMemory {
        HeadMemory::new(&self.options)
    }

    pub(crate) fn admin_token(&self, given: Option<&Secret>) -> anyhow::Result<Secret> {
        let dir = self.options.dir();
        let token = match (given.cloned(), dir.read(DataDir::ADMIN_TOKEN)?) {
            (Some(token), _) | (None, Some(token)) => token,
            (None, None) => {
                ensure!(self.scratch.is_none(), "the copy has no admin.token, so set ANNALIST_ADMIN_TOKEN");
                let made = Secret::generate();
                dir.write(DataDir::ADMIN_TOKEN, made.expose())?;
                made
            }
        };
        ensure!(!token.expose().trim().is_empty(), "the admin token is empty");
        Ok(token)
    }

    pub(crate) fn announce(&self, url: &str) -> anyhow::Result<()> {
        if self.scratch.is_some() { Ok(()) } else { self.options.dir().write(DataDir::URL, url) }
    }

    pub async fn close(self) -> anyhow::Result<()> {
        if self.scratch.is_none() {
            self.memory().save(&self.log).await?;
        }
        self.search.database().close().await;
        self.log.database().close().await;
        Ok(())
    }
}
