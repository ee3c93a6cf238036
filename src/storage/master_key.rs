//! Where the master key comes from, and what is said when it is missing or wrong.

use std::{
    fs::{self, File},
    io::Write,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use annalist_events::{
    Clock, Error, Secret, random,
    store::{Database, Log, MasterKey},
};
use anyhow::{Context, anyhow, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};

use super::{DataDir, StoreOptions, names, wrapper::Wrapper};

fn generate() -> Secret {
    Secret::new(STANDARD.encode(random::<32>()))
}

impl StoreOptions {
    /// Whether the key is the file in the data directory.
    pub fn keeps_master_key(&self) -> bool {
        self.master_key.is_none() && self.database.is_none() && self.master_key_uri.is_none()
    }

    pub fn names_wrapper(&self) -> bool {
        self.master_key_uri.is_some() || self.new_master_key_uri.is_some()
    }

    /// Whether the data directory has a key file of this log. Beside PostgreSQL, one may belong to another log.
    pub fn has_key_file(&self) -> anyhow::Result<bool> {
        let moved_to = self.dir().read(DataDir::MOVED)?;
        let is_own =
            self.database.is_none() || moved_to.is_some_and(|place| place.expose() == self.location().describe());
        Ok(is_own && self.dir().path(DataDir::MASTER_KEY).exists())
    }

    /// The file that keeps a PIN which a token has refused from being tried by the next process.
    pub fn refused_pins(&self) -> Option<PathBuf> {
        (!self.is_copy).then(|| self.dir().path(DataDir::REFUSED_PINS))
    }

    fn wrapper(&self, uri: &Secret) -> anyhow::Result<Wrapper> {
        Wrapper::new(uri, self.refused_pins()).context("the master key's URI is not usable")
    }

    async fn generate_wrapped(&self, uri: &Secret) -> anyhow::Result<MasterKey> {
        self.wrapper(uri)?.generate().await.context("no master key could be wrapped")
    }

    /// During a rotation from one wrapper to another, it may be either's.
    pub async fn unwrap_master_key(&self, wrapped: &str) -> anyhow::Result<MasterKey> {
        let mut refusals = Vec::new();
        for uri in self.master_key_uri.iter().chain(&self.new_master_key_uri) {
            match self.wrapper(uri)?.unwrap(wrapped).await {
                Ok(key) => return Ok(key),
                Err(error) => refusals.push(format!("{error:#}")),
            }
        }
        ensure!(
            !refusals.is_empty(),
            "this log's master key is wrapped by a device or by Vault: give --master-key-uri"
        );
        bail!("the master key could not be unwrapped: {}", refusals.join("; with the new URI: "))
    }

    fn current_key(&self) -> anyhow::Result<Secret> {
        match (&self.master_key, &self.database) {
            (Some(given), _) => Ok(given.clone()),
            (None, _) if self.master_key_uri.is_some() => bail!(
                "this log's master key is not wrapped yet: run `annalist move-keys`, or leave out --master-key-uri"
            ),
            (None, Some(_)) => bail!(
                "with PostgreSQL, set ANNALIST_MASTER_KEY to the log's master key; for a new log, \
                 `openssl rand -base64 32` makes one"
            ),
            (None, None) => self.dir().read(DataDir::MASTER_KEY)?.with_context(|| {
                let path = self.dir().path(DataDir::MASTER_KEY);
                format!(
                    "this log's master key is missing: set ANNALIST_MASTER_KEY or put back {}; if a device or Vault \
                     wraps it, give --master-key-uri",
                    path.display()
                )
            }),
        }
    }

    fn new_key(&self) -> anyhow::Result<Option<Secret>> {
        match &self.new_master_key {
            None if self.keeps_master_key() => self.dir().read(DataDir::NEW_MASTER_KEY),
            given => Ok(given.clone()),
        }
    }

    /// The key of the log in a database, together with its successor during a rotation.
    async fn master_key_of(&self, database: &Database) -> anyhow::Result<MasterKey> {
        let wrapped = database.wrapped_master_key().await?;
        let current = match (wrapped, &self.master_key_uri) {
            (Some(wrapped), _) => self.unwrap_master_key(&wrapped).await?,
            (None, Some(uri)) if !database.is_read_only() && !database.holds_log().await? => {
                self.generate_wrapped(uri).await?
            }
            // A rotation has unwrapped it, and is run again.
            (None, Some(_))
                if self.master_key.is_none()
                    && let Some(new) = &self.new_master_key =>
            {
                MasterKey::from_base64(new.expose())?
            }
            (None, uri) => {
                let key = MasterKey::from_base64(self.current_key()?.expose())?;
                if uri.is_some() {
                    tracing::warn!("the master key is not wrapped yet; `annalist move-keys` does that");
                }
                key
            }
        };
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
        // Before an empty file is left where there was none.
        if is_new && self.database.is_none() { self.check_master_key() } else { Ok(()) }
    }

    /// Fails if the key is missing or malformed, as far as that can be told without a log.
    pub fn check_master_key(&self) -> anyhow::Result<()> {
        match &self.master_key_uri {
            Some(uri) => self.wrapper(uri).map(drop),
            None => Ok(MasterKey::from_base64(self.current_key()?.expose()).map(drop)?),
        }
    }

    /// Opens the log in a database with this store's master key.
    pub async fn open_log(&self, database: Database, clock: Clock) -> anyhow::Result<Log> {
        let is_writable = !database.is_read_only();
        if is_writable {
            database.migrate_log().await?;
        }
        let mut opened = Log::open(database.clone(), self.master_key_of(&database).await?, clock.clone()).await;
        // Another node has started the log, or rotated its key, since the wrapped one was read.
        if self.names_wrapper() && matches!(opened, Err(Error::WrongMasterKey)) {
            opened = Log::open(database.clone(), self.master_key_of(&database).await?, clock).await;
        }
        let log = opened.map_err(|error| match error {
            Error::WrongMasterKey if self.master_key_uri.is_some() && self.master_key.is_none() => {
                anyhow!("the wrapped master key does not open this log: the key table was altered")
            }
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

    /// Writes the key that a rotation gives up durably to a file outside the data directory. One that holds anything
    /// else is left alone.
    pub fn copy_master_key(&self, to: &Path) -> anyhow::Result<()> {
        let unusable = || format!("cannot keep the old key in {}", to.display());
        let key = if self.has_key_file()? { self.dir().read(DataDir::MASTER_KEY)? } else { None };
        let key = key.filter(|_| self.new_master_key_uri.is_some());
        let (key, to) =
            (key.map_or_else(|| self.current_key(), Ok)?, to.canonicalize().or_else(|_| std::path::absolute(to))?);
        let (folder, name) = to.parent().zip(to.file_name().and_then(|name| name.to_str())).with_context(unusable)?;
        let folder = DataDir(folder.canonicalize().with_context(unusable)?);
        let is_with_data = folder.0.starts_with(self.data.canonicalize()?);
        ensure!(!is_with_data, "{}: choose a place outside the data directory", unusable());
        let is_free = folder.read(name)?.is_none_or(|kept| kept.matches(key.expose().trim()));
        ensure!(is_free, "{}: it holds something else, perhaps an earlier key", unusable());
        folder.write(name, key.expose().trim())
    }

    /// What wraps the key that a rotation leads to. `ANNALIST_NEW_MASTER_KEY` takes a log out of its wrapper.
    pub fn next_wrapper(&self) -> Option<&Secret> {
        self.new_master_key_uri.as_ref().or(self.master_key_uri.as_ref().filter(|_| self.new_master_key.is_none()))
    }

    /// The key to rotate to. If the data directory keeps the key, this one is on disk before anything depends on it.
    pub async fn begin_rotation(&self) -> anyhow::Result<MasterKey> {
        if let Some(uri) = self.next_wrapper() {
            ensure!(self.new_key()?.is_none(), "a rotation to a key in clear was begun; finish it first");
            return self.generate_wrapped(uri).await;
        }
        let new = match self.new_key()? {
            Some(new) => new,
            None if self.keeps_master_key() => generate(),
            None => bail!("set ANNALIST_NEW_MASTER_KEY to the new key; `openssl rand -base64 32` makes one"),
        };
        let is_same = self.master_key_uri.is_none() && self.current_key()?.matches(new.expose().trim());
        ensure!(!is_same, "the new master key is the same as the old");
        let key = MasterKey::from_base64(new.expose())?;
        if self.keeps_master_key() {
            // An interrupted rotation may have come to depend on it.
            let is_free = self.dir().read(DataDir::NEW_MASTER_KEY)?.is_none_or(|kept| kept == new);
            ensure!(is_free, "a rotation was begun; finish it first, without ANNALIST_NEW_MASTER_KEY");
            self.dir().write(DataDir::NEW_MASTER_KEY, new.expose())?;
        }
        Ok(key)
    }

    /// The file loses its name first, so that no half of a key is ever found under it.
    fn destroy_key_file(&self) -> std::io::Result<()> {
        let path = self.dir().path(DataDir::MASTER_KEY);
        // What a link or a second name leads to is someone else's copy, which earlier backups may need.
        let is_sole = fs::symlink_metadata(&path).is_ok_and(|file| file.is_file() && file.nlink() == 1);
        let file = File::options().write(true).open(&path).ok().filter(|_| is_sole);
        fs::remove_file(&path)?;
        File::open(&self.data)?.sync_all()?;
        let Some(mut file) = file else { return Ok(()) };
        file.write_all(&[0; 64])?;
        file.sync_all()
    }

    pub fn finish_rotation(&self) -> anyhow::Result<()> {
        if self.new_master_key_uri.is_some() {
            return if self.has_key_file()? {
                self.destroy_key_file().context("cannot remove master.key")
            } else {
                Ok(())
            };
        }
        if self.keeps_master_key() {
            let dir = self.dir();
            let renamed = fs::rename(dir.path(DataDir::NEW_MASTER_KEY), dir.path(DataDir::MASTER_KEY));
            renamed.and_then(|()| File::open(&dir.0)?.sync_all()).context("cannot replace master.key")?;
        }
        Ok(())
    }
}
