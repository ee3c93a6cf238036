//! Where a command saves what the server sends. A file is for its owner only, and appears when it is whole.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use indicatif::{HumanBytes, ProgressBar};
use reqwest::Response;
use tempfile::NamedTempFile;

/// The file that `--out` names. `None` is standard output.
pub fn file_named(out: Option<&Path>) -> Option<&Path> {
    out.filter(|path| *path != Path::new("-"))
}

fn is_special(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|existing| !existing.is_file())
}

/// A file that takes its name when it is published, and is removed if it is dropped before.
pub struct Draft {
    file: NamedTempFile,
    path: PathBuf,
}

impl Draft {
    pub fn new(path: &Path) -> anyhow::Result<Self> {
        ensure!(!is_special(path), "it is not a regular file");
        let file = tempfile::Builder::new().suffix(".partial").tempfile_in(path.parent().unwrap_or(path))?;
        Ok(Self { file, path: path.to_owned() })
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    pub fn publish(self) -> anyhow::Result<()> {
        self.file().sync_all()?;
        self.file.persist(self.path)?;
        Ok(())
    }
}

pub fn not_written(path: &Path) -> String {
    format!("{} was not written", path.display())
}

/// Runs `write` on the file, or without one on standard output.
pub async fn save<T>(
    file: Option<&Path>,
    write: impl AsyncFnOnce(&mut dyn Write) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let flushed = async |out: &mut dyn Write| {
        let written = write(out).await?;
        out.flush()?;
        anyhow::Ok(written)
    };
    let Some(path) = file else { return flushed(&mut io::stdout()).await };
    let saved = async {
        // A device or a pipe must be written to, not replaced.
        if is_special(path) {
            return flushed(&mut File::options().write(true).open(path)?).await;
        }
        let draft = Draft::new(path)?;
        let written = flushed(&mut BufWriter::new(draft.file())).await?;
        draft.publish().map(|()| written)
    };
    saved.await.with_context(|| not_written(path))
}

/// Gives the number of bytes.
pub async fn copy(mut response: Response, out: &mut dyn Write, progress: &ProgressBar) -> anyhow::Result<u64> {
    let mut bytes = 0;
    while let Some(piece) = response.chunk().await.context("the download broke off; the server's log says why")? {
        out.write_all(&piece)?;
        bytes += piece.len() as u64;
        progress.set_message(HumanBytes(bytes).to_string());
    }
    Ok(bytes)
}

pub async fn download(response: Response, file: Option<&Path>) -> anyhow::Result<u64> {
    let progress =
        if file.is_some_and(|path| !is_special(path)) { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
    let bytes = save(file, async |out| copy(response, out, &progress).await).await;
    progress.finish_and_clear();
    bytes
}
