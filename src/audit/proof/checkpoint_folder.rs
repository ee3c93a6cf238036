//! A directory of one log's checkpoints, each in a file that is named after its size and never changed.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};

const EXTENSION: &str = "checkpoint";
const MAX_BYTES: u64 = 64 * 1024;

#[derive(Clone)]
pub struct CheckpointFolder(PathBuf);

impl CheckpointFolder {
    pub fn at(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let folder = Self::at(path);
        let probe = || fs::create_dir_all(path).and_then(|()| fs::remove_file(folder.draft("")?));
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

    /// The file of the largest checkpoint.
    pub fn newest(&self) -> anyhow::Result<Option<PathBuf>> {
        let larger = |newest: Option<PathBuf>, entry: io::Result<fs::DirEntry>| {
            Ok(newest.max(Some(entry?.path()).filter(|path| is_checkpoint(path))))
        };
        let newest: io::Result<_> = fs::read_dir(&self.0).and_then(|mut entries| entries.try_fold(None, larger));
        newest.with_context(|| format!("cannot list the checkpoint directory {}", self.0.display()))
    }

    pub fn keep(&self, size: u64, note: &str) -> anyhow::Result<()> {
        let path = self.0.join(format!("{size:020}.{EXTENSION}"));
        if path.exists() {
            // A witness may have added its signature.
            ensure!(Self::read(&path)?.starts_with(note), "{} contradicts the log, and was kept", path.display());
            return Ok(());
        }
        let write = || fs::rename(self.draft(note)?, &path).and_then(|()| File::open(&self.0)?.sync_all());
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    /// Several nodes may share the directory, and whoever copies it must never see half a checkpoint.
    fn draft(&self, text: &str) -> io::Result<PathBuf> {
        let path = self.0.join(format!(".{}.draft", hex::encode(annalist_events::random::<8>())));
        let mut file = File::create_new(&path)?;
        file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).inspect_err(|_| drop(fs::remove_file(&path)))?;
        Ok(path)
    }
}

fn is_checkpoint(path: &Path) -> bool {
    let size = path.file_stem().and_then(|stem| stem.to_str()).unwrap_or_default();
    path.extension().is_some_and(|found| found == EXTENSION) && size.len() == 20 && size.parse::<u64>().is_ok()
}
