//! A directory of one log's checkpoints, each in a file that is named after its size and never changed.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use annalist_events::{
    Error, Time, UserId,
    store::{Log, Notices},
};
use anyhow::{Context, ensure};

const EXTENSION: &str = "checkpoint";
/// The folder within it that has a file for each person who was erased.
const ERASED: &str = "erased";
/// The folder within it that has the notices of withdrawal, in files that are named after the position that they reach.
const WITHDRAWN: &str = "withdrawn";
const MAX_BYTES: u64 = 64 * 1024;
/// The text, the empty line and the log's signature. Cosignatures come after them.
const OWN_LINES: usize = 5;

#[derive(Clone)]
pub struct CheckpointFolder {
    path: PathBuf,
    /// What the names of new files start with.
    prefix: String,
}

impl CheckpointFolder {
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), prefix: String::new() }
    }

    /// A log that was restored comes to the same sizes again, so its files get names that sort after all before.
    pub fn since_restore(self, time: Option<Time>) -> Self {
        let prefix = time.map(|time| time.format("r%Y%m%dT%H%M%S%6fZ-").to_string()).unwrap_or_default();
        Self { prefix, ..self }
    }

    pub(super) fn is_since_restore(&self) -> bool {
        !self.prefix.is_empty()
    }

    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let folder = Self::at(path);
        let probe = || fs::create_dir_all(path).and_then(|()| fs::remove_file(folder.draft(b"")?));
        probe().with_context(|| format!("cannot write to the checkpoint directory {}", path.display()))?;
        Ok(folder)
    }

    /// Reads a checkpoint file, in this directory or anywhere else.
    pub fn read(path: &Path) -> anyhow::Result<String> {
        let mut note = String::new();
        let read = File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_string(&mut note));
        read.with_context(|| format!("cannot read the checkpoint {}", path.display()))?;
        Ok(note)
    }

    /// Reads the time stamp beside a checkpoint file, if it has one.
    pub fn read_stamp(checkpoint: &Path) -> anyhow::Result<Option<Vec<u8>>> {
        let (path, mut stamp) = (stamp_of(checkpoint), Vec::new());
        match File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut stamp)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(|_| Some(stamp)).with_context(|| format!("cannot read the time stamp {}", path.display())),
        }
    }

    /// The file of the largest checkpoint since the last restore that has any.
    pub fn newest(&self) -> anyhow::Result<Option<PathBuf>> {
        self.last_where(|_, _| true)
    }

    /// The file of the largest checkpoint up to a size, among those with this prefix.
    pub(super) fn last_within(&self, limit: u64) -> anyhow::Result<Option<PathBuf>> {
        self.last_where(|prefix, size| prefix == self.prefix && size <= limit)
    }

    fn last_where(&self, fits: impl Fn(&str, u64) -> bool) -> anyhow::Result<Option<PathBuf>> {
        let is_wanted = |path: &PathBuf| prefix_and_size(path).is_some_and(|(prefix, size)| fits(prefix, size));
        let later = |last: Option<PathBuf>, entry: io::Result<fs::DirEntry>| {
            Ok(last.max(Some(entry?.path()).filter(is_wanted)))
        };
        let last: io::Result<_> = fs::read_dir(&self.path).and_then(|mut entries| entries.try_fold(None, later));
        last.with_context(|| format!("cannot list the checkpoint directory {}", self.path.display()))
    }

    /// The directory remembers what the log was before this process started.
    pub(super) async fn check(&self, log: &Log) -> Result<(), Error> {
        let folder = self.clone();
        let read = tokio::task::spawn_blocking(move || folder.newest()?.as_deref().map(Self::read).transpose());
        let note = async { read.await? }.await.map_err(|error: anyhow::Error| Error::Open(format!("{error:#}")))?;
        let Some(note) = note else { return Ok(()) };
        let checkpoint = log.verifier_key().open(&note);
        let checkpoint =
            checkpoint.map_err(|why| Error::Tampered(format!("the newest checkpoint on file is bad: {why}")))?;
        log.catch_up().await?;
        log.check_accounts_for(checkpoint).await
    }

    /// The files of the notices of erasure and withdrawal.
    pub(super) fn notices(&self) -> anyhow::Result<Vec<PathBuf>> {
        Ok([self.list(ERASED)?, self.list(WITHDRAWN)?].concat())
    }

    fn list(&self, folder: &str) -> anyhow::Result<Vec<PathBuf>> {
        let folder = self.path.join(folder);
        let listed: io::Result<Vec<PathBuf>> = match fs::read_dir(&folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries.and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()),
        };
        listed.with_context(|| format!("cannot list {}", folder.display()))
    }

    /// The position up to which it has this history's notices of withdrawal.
    pub(super) fn withdrawn_up_to(&self) -> anyhow::Result<u64> {
        let granted_scopes = |path: &PathBuf| path.file_name()?.to_str()?.strip_prefix(&self.prefix)?.parse().ok();
        Ok(self.list(WITHDRAWN)?.iter().filter_map(granted_scopes).max().unwrap_or_default())
    }

    pub(super) fn keep_withdrawals(&self, Notices { lines, up_to }: &Notices) -> anyhow::Result<()> {
        self.keep_in(WITHDRAWN, &format!("{}{up_to:020}", self.prefix), &lines.join("\n"))
    }

    pub(super) fn keep_notice(&self, user: UserId, notice: &str) -> anyhow::Result<()> {
        self.keep_in(ERASED, &user.to_string(), notice)
    }

    fn keep_in(&self, folder: &str, name: &str, text: &str) -> anyhow::Result<()> {
        let folder = self.path.join(folder);
        let path = folder.join(name);
        let write = || {
            fs::create_dir_all(&folder)?;
            fs::rename(self.draft(format!("{text}\n").as_bytes())?, &path)?;
            File::open(&folder)?.sync_all()
        };
        if path.exists() { Ok(()) } else { write().with_context(|| format!("cannot write {}", path.display())) }
    }

    fn file_of(&self, size: u64) -> PathBuf {
        self.path.join(format!("{}{size:020}.{EXTENSION}", self.prefix))
    }

    /// A file of that size that is there already stays, with whatever cosignatures it has.
    pub fn keep(&self, size: u64, note: &str) -> anyhow::Result<()> {
        let path = self.file_of(size);
        self.write_once(&path, note.as_bytes())?;
        let is_same = Self::read(&path)?.lines().take(OWN_LINES).eq(note.lines().take(OWN_LINES));
        ensure!(is_same, "{} contradicts the log, and was kept", path.display());
        Ok(())
    }

    /// A stamp is of a file's bytes, so it is left out if another node's cosignatures got there first.
    pub(super) fn keep_stamp(&self, size: u64, note: &str, stamp: &[u8]) -> anyhow::Result<()> {
        let path = self.file_of(size);
        if Self::read(&path)? == note { self.write_once(&stamp_of(&path), stamp) } else { Ok(()) }
    }

    /// Of two nodes that race, the first wins: a link never replaces a file, as a rename does.
    fn write_once(&self, path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
        let write = || {
            let draft = self.draft(bytes)?;
            match fs::hard_link(&draft, path) {
                // Not every file system has links.
                Err(_) if !path.exists() => fs::rename(&draft, path)?,
                _ => fs::remove_file(&draft)?,
            }
            File::open(&self.path)?.sync_all()
        };
        if path.exists() { Ok(()) } else { write().with_context(|| format!("cannot write {}", path.display())) }
    }

    /// Several nodes may share the directory, and whoever copies it must never see half a checkpoint.
    fn draft(&self, bytes: &[u8]) -> io::Result<PathBuf> {
        let path = self.path.join(format!(".{}.draft", hex::encode(annalist_events::random::<8>())));
        let mut file = File::create_new(&path)?;
        file.write_all(bytes).and_then(|()| file.sync_all()).inspect_err(|_| drop(fs::remove_file(&path)))?;
        Ok(path)
    }
}

fn stamp_of(checkpoint: &Path) -> PathBuf {
    checkpoint.with_added_extension("tsr")
}

fn prefix_and_size(path: &Path) -> Option<(&str, u64)> {
    let stem = path.file_stem()?.to_str().filter(|_| path.extension().is_some_and(|found| found == EXTENSION))?;
    let (prefix, size) = stem.split_at_checked(stem.len().checked_sub(20)?)?;
    Some((prefix, size.parse().ok()?))
        .filter(|_| prefix.is_empty() || (prefix.starts_with('r') && prefix.ends_with("Z-")))
}
