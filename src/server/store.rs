//! Opens the log and the search tables, wherever the flags say that they are.

use std::{
    fs::{self, File},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use annalist_events::{
    Clock, Digest, Secret,
    checkpoint::Checkpoint,
    random,
    store::{Database, Location, Log, MasterKey, Mode, Script, sql::Engine},
};
use annalist_projections::search::Search;
use anyhow::{Context, bail, ensure};
use base64::{Engine as _, engine::general_purpose::STANDARD};
use include_dir::{Dir, include_dir};
use tempfile::TempDir;

use super::DataDir;

static MIGRATIONS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/migrations");

#[derive(clap::Args, Clone)]
pub struct StoreOptions {
    /// The data directory
    #[arg(long, env = "ANNALIST_DATA", value_name = "DIR", default_value = "data")]
    pub data: PathBuf,
    /// A PostgreSQL URL [default: SQLite, in the data directory]
    #[arg(long, env = "ANNALIST_DATABASE", value_name = "URL", hide_env_values = true)]
    pub database: Option<String>,
    /// From `ANNALIST_MASTER_KEY`. It has no flag, since other users can read a command line.
    #[arg(skip = std::env::var("ANNALIST_MASTER_KEY").ok().map(Secret::new))]
    pub master_key: Option<Secret>,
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

    fn master_key(&self) -> anyhow::Result<MasterKey> {
        let dir = self.dir();
        let text = match (&self.master_key, &self.database) {
            (Some(given), _) => given.clone(),
            (None, Some(_)) => bail!("with PostgreSQL, set ANNALIST_MASTER_KEY; `openssl rand -base64 32` makes one"),
            (None, None) => match dir.read(DataDir::MASTER_KEY)? {
                Some(kept) => kept,
                None => {
                    let is_new = dir.path(DataDir::LOG).metadata().map_or(true, |file| file.len() == 0);
                    ensure!(is_new, "this log's master key is missing: set ANNALIST_MASTER_KEY or restore master.key");
                    let made = Secret::new(STANDARD.encode(random::<32>()));
                    dir.write(DataDir::MASTER_KEY, made.expose())?;
                    made
                }
            },
        };
        Ok(MasterKey::from_base64(text.expose())?)
    }
}

/// The highest head that this node has seen, kept outside the database: an old head is authentic too.
#[derive(Clone)]
pub(super) struct HeadMemory {
    dir: DataDir,
    name: String,
}

impl HeadMemory {
    fn new(options: &StoreOptions) -> Self {
        let name = match options.location() {
            Location::Sqlite(_) => "head".to_owned(),
            remote => format!("head-{}", hex::encode(&Digest::of(&[remote.describe().as_bytes()]).0[..8])),
        };
        Self { dir: options.dir(), name }
    }

    async fn check(&self, log: &Log) -> anyhow::Result<()> {
        let Some(note) = self.dir.read(&self.name)? else { return Ok(()) };
        let advice = || {
            let path = self.dir.path(&self.name);
            format!(
                "the log is not the one that this node last saw; if it was restored on purpose, remove {}",
                path.display()
            )
        };
        let earlier: Checkpoint = log
            .verifier_key()
            .open(&format!("{}\n", note.expose()))
            .map_err(anyhow::Error::msg)
            .with_context(advice)?;
        log.check_extends(earlier).await.with_context(advice)
    }

    pub(super) fn save(&self, log: &Log) -> anyhow::Result<()> {
        self.dir.write(&self.name, log.checkpoint().trim_end())
    }
}

pub struct Store {
    pub log: Log,
    pub search: Search,
    options: StoreOptions,
    /// For a read-only copy: where its search tables are made, and on SQLite where its log is read.
    scratch: Option<TempDir>,
    _lock: Option<File>,
}

async fn connect(location: &Location, mode: Mode, part: &str, ledger: &'static str) -> anyhow::Result<Database> {
    let database = Database::connect(location, mode).await?;
    let engine = if database.engine() == Engine::Sqlite { "sqlite" } else { "postgres" };
    let files = MIGRATIONS.get_dir(format!("{engine}/{part}")).into_iter().flat_map(Dir::files);
    let script = |file: &'static include_dir::File<'_>| {
        let version = file.path().file_name()?.to_str()?.split('_').next()?.parse().ok()?;
        Some(Script { version, sql: file.contents_utf8()? })
    };
    let mut scripts: Vec<Script> = files.map(script).collect::<Option<_>>().context("a migration is misnamed")?;
    scripts.sort_by_key(|script| script.version);
    if mode != Mode::ReadOnly {
        database.migrate(ledger, &scripts).await?;
    }
    Ok(database)
}

/// The search tables hold names and addresses in clear.
fn private_directory() -> std::io::Result<TempDir> {
    tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o700)).tempdir()
}

/// SQLite writes files beside a database that it only reads, and evidence must stay as it is. So it reads a duplicate.
fn duplicate_log(dir: &DataDir, scratch: &Path) -> anyhow::Result<Location> {
    ensure!(dir.path(DataDir::LOG).exists(), "there is no log in {}", dir.0.display());
    let names = [DataDir::LOG.to_owned(), format!("{}-wal", DataDir::LOG)];
    for name in names.iter().filter(|name| dir.path(name).exists()) {
        let advice = || format!("cannot copy {name} to {}; TMPDIR chooses another place", scratch.display());
        fs::copy(dir.path(name), scratch.join(name)).with_context(advice)?;
    }
    Ok(Location::Sqlite(scratch.join(DataDir::LOG)))
}

impl Store {
    /// With `read_only`, the store is left as it is, and the search tables are made in a temporary directory.
    pub async fn open(options: &StoreOptions, read_only: bool, clock: Clock) -> anyhow::Result<Self> {
        let (dir, mut location) = (options.dir(), options.location());
        let is_sqlite = matches!(location, Location::Sqlite(_));
        let (mut lock, scratch) = (None, read_only.then(private_directory).transpose()?);
        if let Some(scratch) = &scratch {
            if is_sqlite {
                location = duplicate_log(&dir, scratch.path())?;
            }
        } else {
            dir.create()?;
            if is_sqlite {
                lock = Some(dir.lock()?);
                [DataDir::LOG, DataDir::SEARCH].into_iter().try_for_each(|name| dir.touch(name).map(drop))?;
            }
        }
        let master_key = options.master_key()?;
        let mode = if read_only { Mode::ReadOnly } else { Mode::Durable };
        let log = Log::open(connect(&location, mode, "log", "log_migrations").await?, master_key, clock).await?;
        if !read_only {
            HeadMemory::new(options).check(&log).await?;
        }
        let tables = match (&scratch, location) {
            (Some(scratch), _) => Location::Sqlite(scratch.path().join(DataDir::SEARCH)),
            (None, Location::Sqlite(_)) => Location::Sqlite(dir.path(DataDir::SEARCH)),
            (None, shared) => shared,
        };
        let tables = connect(&tables, Mode::Rebuildable, "search", "search_migrations").await?;
        let search = Search::open(tables, log.clone()).await?;
        Ok(Self { log, search, options: options.clone(), scratch, _lock: lock })
    }

    pub(super) fn describe(&self) -> String {
        self.options.location().describe()
    }

    pub(super) fn memory(&self) -> HeadMemory {
        HeadMemory::new(&self.options)
    }

    pub(super) fn admin_token(&self, given: Option<&Secret>) -> anyhow::Result<Secret> {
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

    pub(super) fn announce(&self, url: &str) -> anyhow::Result<()> {
        if self.scratch.is_some() { Ok(()) } else { self.options.dir().write(DataDir::URL, url) }
    }

    pub async fn close(self) -> anyhow::Result<()> {
        if self.scratch.is_none() {
            self.memory().save(&self.log)?;
        }
        self.search.database().close().await;
        self.log.database().close().await;
        Ok(())
    }
}
