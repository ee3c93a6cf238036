//! The data directory, and the small files that a node keeps in it.

use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

use annalist_events::Secret;
use anyhow::{Context, anyhow, bail, ensure};
use tempfile::TempDir;

#[derive(Clone, Debug)]
pub struct DataDir(pub PathBuf);

impl DataDir {
    pub const LOG: &str = "log.db";
    pub const SEARCH: &str = "search.db";
    pub const MASTER_KEY: &str = "master.key";
    /// There only while the master key is being rotated.
    pub const NEW_MASTER_KEY: &str = "master.key.new";
    /// Which versions of PIN files a token has refused.
    pub const REFUSED_PINS: &str = "refused-pins";
    /// Names the PostgreSQL database that the log was moved to.
    pub const MOVED: &str = "moved";
    /// A signed notice of each withdrawal and erasure, for a restore.
    pub const WITHDRAWALS: &str = "withdrawals";
    /// What this node has counted, spent and removed of what is in flight.
    pub const SPENT: &str = "spent";
    pub const ADMIN_TOKEN: &str = "admin.token";
    /// Where the running server listens, for the other commands.
    pub const URL: &str = "url";
    const LOCK: &str = "lock";

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn create(&self) -> anyhow::Result<()> {
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.0);
        made.with_context(|| format!("cannot create the data directory {}", self.0.display()))
    }

    pub fn read(&self, name: &str) -> anyhow::Result<Option<Secret>> {
        match fs::read_to_string(self.path(name)).map(Secret::new) {
            Ok(text) => Ok(Some(Secret::new(text.expose().trim()))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read {}", self.path(name).display())),
        }
    }

    /// Replaces a file durably and all at once. Only its owner can read it.
    pub fn write(&self, name: &str, text: &str) -> anyhow::Result<()> {
        let write = || -> std::io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
            writeln!(file, "{text}")?;
            file.as_file().sync_all()?;
            file.persist(self.path(name))?;
            File::open(&self.0)?.sync_all()
        };
        write().with_context(|| format!("cannot write {}", self.path(name).display()))
    }

    /// Makes sure that a file exists, so that SQLite does not create it readable by all.
    pub(super) fn touch(&self, name: &str) -> anyhow::Result<File> {
        let path: &Path = &self.path(name);
        File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(path)
            .with_context(|| format!("cannot open {}", path.display()))
    }

    /// A directory that only its owner can enter, and that goes when it is dropped.
    pub fn private_directory_in(parent: &Path, prefix: &str) -> std::io::Result<TempDir> {
        tempfile::Builder::new().prefix(prefix).permissions(fs::Permissions::from_mode(0o700)).tempdir_in(parent)
    }

    /// Copies the files of a log that no server is writing.
    pub fn duplicate_log(&self, to: &Path) -> anyhow::Result<()> {
        ensure!(self.path(Self::LOG).exists(), "there is no log in {}", self.0.display());
        let names = [Self::LOG.to_owned(), format!("{}-wal", Self::LOG)];
        for name in names.iter().filter(|name| self.path(name).exists()) {
            // Not `fs::copy`, which would keep a backup's lack of write permission.
            let mut copy = Self(to.to_owned()).touch(name)?;
            let copied = File::open(self.path(name)).and_then(|mut file| std::io::copy(&mut file, &mut copy));
            copied.with_context(|| format!("cannot copy {name} to {}", to.display()))?;
        }
        Ok(())
    }

    /// Two copies of one log that both grow would contradict each other.
    pub fn check_not_moved(&self) -> anyhow::Result<()> {
        let Some(place) = self.read(Self::MOVED)? else { return Ok(()) };
        bail!(
            "this log was moved to {}, so give that as --database; if it was never served from there, remove {}",
            place.expose(),
            self.path(Self::MOVED).display()
        )
    }

    /// Held until the file is dropped or the process ends.
    pub fn lock(&self) -> anyhow::Result<File> {
        let file = self.touch(Self::LOCK)?;
        file.try_lock()
            .map_err(|_| anyhow!("another annalist is using {}; SQLite allows one at a time", self.0.display()))?;
        Ok(file)
    }
}
