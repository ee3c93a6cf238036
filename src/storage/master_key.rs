//! Where the master key comes from, and what is said when it is missing or wrong.

use std::{
    fs::{self, File},
    path::Path,
};

use annalist_events::{
    Clock, Error, Secret, random,
    store::{Database, Log, MasterKey},
};
use anyhow::{Context, anyhow, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};

use super::{DataDir, StoreOptions, names};

fn generate() -> Secret {
    Secret::new(STANDARD.encode(random::<32>()))
}

impl StoreOptions {
    /// Whether the key is the file in the data directory.
    pub fn keeps_master_key(&self) -> bool {
        self.master_key.is_none() && self.database.is_none()
    }

    fn current_key(&self) -> anyhow::Result<Secret> {
        match (&self.master_key, &self.database) {
            (Some(given), _) => Ok(given.clone()),
            (None, Some(_)) => bail!(
                "with PostgreSQL, set ANNALIST_MASTER_KEY to the log's master key; for a new log, \
                 `openssl rand -base64 32` makes one"
            ),
            (None, None) => self.dir().read(DataDir::MASTER_KEY)?.with_context(|| {
                let path = self.dir().path(DataDir::MASTER_KEY);
                format!("this log's master key is missing: set ANNALIST_MASTER_KEY or put back {}", path.display())
            }),
        }
    }

    fn new_key(&self) -> anyhow::Result<Option<Secret>> {
        match &self.new_master_key {
            None if self.keeps_master_key() => self.dir().read(DataDir::NEW_MASTER_KEY),
            given => Ok(given.clone()),
        }
    }

    /// The key as it is given or kept, together with its successor during a rotation. None is ever made here.
    pub fn existing_master_key(&self) -> anyhow::Result<MasterKey> {
        let current = MasterKey::from_base64(self.current_key()?.expose())?;
        Ok(match self.new_key()? {
            Some(new) => current.or(&MasterKey::from_base64(new.expose()).context("the new master key is unusable")?),
            None => current,
        })
    }

    /// Only a data directory that has no log yet gets a key made for it.
    pub(super) fn provide_master_key(&self) -> anyhow::Result<()> {
        let dir = self.dir();
        let is_new = dir.path(DataDir::LOG).metadata().map_or(true, |file| file.len() == 0);
        if is_new && self.keeps_master_key() && dir.read(DataDir::MASTER_KEY)?.is_none() {
            dir.write(DataDir::MASTER_KEY, generate().expose())?;
        }
        self.existing_master_key().map(drop)
    }

    /// Opens the log in a migrated database with this store's master key.
    pub async fn open_log(&self, database: Database, clock: Clock) -> anyhow::Result<Log> {
        let is_writable = !database.is_read_only();
        let log = Log::open(database, self.existing_master_key()?, clock).await.map_err(|error| match error {
            Error::WrongMasterKey => {
                let file = self.dir().path(DataDir::MASTER_KEY).display().to_string();
                anyhow!(
                    "the master key in {} does not open this log: it is another log's, or from before or after a \
                     rotation",
                    if self.keeps_master_key() { &file } else { "ANNALIST_MASTER_KEY" }
                )
            }
            other => other.into(),
        })?;
        // What is wrong with such a log is for verification to say.
        if is_writable && let Err(error) = names::ensure_map(&log).await {
            tracing::warn!(%error, "the map of unique names could not be made");
        }
        Ok(log)
    }

    /// Writes the current key durably to a file outside the data directory. One that holds anything else is left alone.
    pub fn copy_master_key(&self, to: &Path) -> anyhow::Result<()> {
        let unusable = || format!("cannot keep the old key in {}", to.display());
        let (key, to) = (self.current_key()?, to.canonicalize().or_else(|_| std::path::absolute(to))?);
        let (folder, name) = to.parent().zip(to.file_name().and_then(|name| name.to_str())).with_context(unusable)?;
        let folder = DataDir(folder.canonicalize().with_context(unusable)?);
        let is_with_data = folder.0.starts_with(self.data.canonicalize()?);
        ensure!(!is_with_data, "{}: choose a place outside the data directory", unusable());
        let is_free = folder.read(name)?.is_none_or(|kept| kept.matches(key.expose().trim()));
        ensure!(is_free, "{}: it holds something else, perhaps an earlier key", unusable());
        folder.write(name, key.expose().trim())
    }

    /// The key to rotate to. If the data directory keeps the key, this one is on disk before anything depends on it.
    pub fn begin_rotation(&self) -> anyhow::Result<MasterKey> {
        let new = match self.new_key()? {
            Some(new) => new,
            None if self.keeps_master_key() => generate(),
            None => bail!("set ANNALIST_NEW_MASTER_KEY to the new key; `openssl rand -base64 32` makes one"),
        };
        ensure!(!self.current_key()?.matches(new.expose().trim()), "the new master key is the same as the old");
        let key = MasterKey::from_base64(new.expose())?;
        if self.keeps_master_key() {
            // An interrupted rotation may have come to depend on it.
            let is_free = self.dir().read(DataDir::NEW_MASTER_KEY)?.is_none_or(|kept| kept == new);
            ensure!(is_free, "a rotation was begun; finish it first, without ANNALIST_NEW_MASTER_KEY");
            self.dir().write(DataDir::NEW_MASTER_KEY, new.expose())?;
        }
        Ok(key)
    }

    pub fn finish_rotation(&self) -> anyhow::Result<()> {
        if self.keeps_master_key() {
            let dir = self.dir();
            let renamed = fs::rename(dir.path(DataDir::NEW_MASTER_KEY), dir.path(DataDir::MASTER_KEY));
            renamed.and_then(|()| File::open(&dir.0)?.sync_all()).context("cannot replace master.key")?;
        }
        Ok(())
    }
}
