//! The highest head that a node has seen, kept outside the database: an old head is authentic too.

use std::fs;

use annalist_events::{
    Digest, Error,
    checkpoint::Checkpoint,
    store::{Location, Log},
};
use anyhow::Context;

use super::{DataDir, StoreOptions};

const NAME: &str = "head";

#[derive(Clone)]
pub(crate) struct HeadMemory {
    dir: DataDir,
    name: String,
}

impl HeadMemory {
    pub(super) fn new(options: &StoreOptions) -> Self {
        let name = match options.location() {
            Location::Sqlite(_) => NAME.to_owned(),
            remote => format!("{NAME}-{}", hex::encode(&Digest::of(&[remote.describe().as_bytes()]).0[..8])),
        };
        Self { dir: options.dir(), name }
    }

    /// Checks the log against the head that was remembered, and from there on keeps its withdrawals, and what
    /// the node has spent, beside that head.
    pub(super) async fn attach(&self, log: &Log) -> anyhow::Result<()> {
        let kept = match self.check(log).await? {
            None => log.head().size(),
            Some(earlier) => {
                let restores = log.restores().await?;
                restores.iter().find(|it| it.abandoned.contains(&earlier)).map_or(earlier.size, |it| it.position)
            }
        };
        log.keep_memory_in(self.dir.path(DataDir::SPENT)).await?;
        Ok(log.keep_notices_in(self.dir.path(DataDir::WITHDRAWALS), kept).await?)
    }

    async fn check(&self, log: &Log) -> anyhow::Result<Option<Checkpoint>> {
        let Some(note) = self.dir.read(&self.name)? else { return Ok(None) };
        let advice = || {
            format!(
                "the log is not the one that this node last saw, and no `annalist restore` has declared that; if you \
                 know why, keep a copy of {} and remove it",
                self.dir.path(&self.name).display()
            )
        };
        let earlier = log.verifier_key().open(&format!("{}\n", note.expose()));
        let earlier = earlier.map_err(anyhow::Error::msg).with_context(advice)?;
        match log.check_accounts_for(earlier).await {
            Err(error @ Error::Tampered(_)) => Err(error).with_context(advice),
            checked => Ok(checked.map(|()| Some(earlier))?),
        }
    }

    /// The withdrawals up to a head are kept first, so that the next start can go on from it.
    pub(crate) async fn save(&self, log: &Log) -> anyhow::Result<()> {
        let (memory, note) = (self.clone(), log.checkpoint());
        log.keep_notices().await?;
        tokio::task::spawn_blocking(move || memory.dir.write(&memory.name, note.trim_end())).await??;
        Ok(log.save_memory().await?)
    }
}

impl StoreOptions {
    /// The checkpoints that the data directory remembers, of any database.
    pub fn remembered_heads(&self) -> anyhow::Result<Vec<String>> {
        let (dir, mut notes) = (self.dir(), Vec::new());
        for entry in fs::read_dir(&dir.0).with_context(|| format!("cannot list {}", dir.0.display()))? {
            if let Some(name) = entry?.file_name().to_str().filter(|name| name.split('-').next() == Some(NAME)) {
                notes.extend(dir.read(name)?.map(|note| format!("{}\n", note.expose())));
            }
        }
        Ok(notes)
    }

    /// What was seen of the log in the data directory holds for it in PostgreSQL too.
    pub fn carry_memory_over(&self) -> anyhow::Result<()> {
        let (dir, memory) = (self.dir(), HeadMemory::new(self));
        dir.read(NAME)?.map_or(Ok(()), |note| dir.write(&memory.name, note.expose()))
    }
}
