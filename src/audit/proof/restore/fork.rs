//! Compares a backup with what was kept outside the database: checkpoints, and notices of erasure.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use annalist_events::{
    Error, UserId,
    checkpoint::{Checkpoint, VerifierKey},
    store::Log,
};
use anyhow::{Context, anyhow, bail, ensure};

use crate::audit::proof::CheckpointFolder;

pub struct Outside {
    /// Checkpoint files and directories.
    pub checkpoints: Vec<PathBuf>,
    /// Files with one notice of erasure on each line.
    pub erasures: Vec<PathBuf>,
    /// The operator knows that events after the backup are lost.
    pub accepts_loss: bool,
    /// The operator knows that the checkpoints are of a history that the backup has left, and gives that up.
    pub accepts_fork: bool,
}

impl Outside {
    /// All who have a notice in the named files, or beside the checkpoints.
    pub(super) fn erased(&self, key: &VerifierKey) -> anyhow::Result<BTreeSet<UserId>> {
        let (mut files, mut erased) = (self.erasures.clone(), BTreeSet::new());
        for path in &self.checkpoints {
            let folder = if path.is_dir() { path } else { path.parent().unwrap_or(Path::new(".")) };
            files.extend(CheckpointFolder::at(folder).notices()?);
        }
        for path in files {
            let text = fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
            for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
                let forged = || format!("line {number} of {} is no notice of erasure from this log", path.display());
                erased.insert(key.open_erasure(line).with_context(forged)?);
            }
        }
        Ok(erased)
    }
}

#[derive(Default)]
pub(super) struct Fork {
    pub(super) checked: Vec<Checkpoint>,
    pub(super) abandoned: Vec<Checkpoint>,
}

impl Fork {
    /// `remembered` are the heads in the data directory, of this log or of others.
    pub(super) async fn find(log: &Log, outside: &Outside, remembered: &[String]) -> anyhow::Result<Self> {
        let (size, key, mut fork) = (log.head().size(), log.verifier_key(), Self::default());
        let restored_at = log.last_restored_at().await?;
        let mut files = Vec::new();
        for path in &outside.checkpoints {
            if path.is_dir() {
                let folder = CheckpointFolder::at(path).since_restore(restored_at);
                files.push(folder.newest()?.with_context(|| format!("there is no checkpoint in {}", path.display()))?);
                // One that lies beyond the backup says nothing about it, and this one does.
                files.extend(folder.last_within(size)?);
            } else {
                files.push(path.clone());
            }
        }
        for path in files {
            let opened = key.open(&CheckpointFolder::read(&path)?);
            let checkpoint = opened.map_err(|why| anyhow!("{} does not fit the backup: {why}", path.display()))?;
            if !fork.compare(log, checkpoint).await? && checkpoint.size <= size && !outside.accepts_fork {
                bail!(
                    "the backup contradicts {}: its first {} events are not the ones that were vouched for. If you \
                     know why, give --accept-fork to put that on record; nothing was restored",
                    path.display(),
                    checkpoint.size
                );
            }
        }
        for checkpoint in remembered.iter().filter_map(|note| key.open(note).ok()) {
            fork.compare(log, checkpoint).await?;
        }
        if let Some(reached) = fork.abandoned.iter().map(|checkpoint| checkpoint.size).max() {
            ensure!(
                outside.accepts_loss || outside.accepts_fork,
                "the log had reached {reached} events, which this backup of {size} does not hold. Take a newer one, or \
                 give --accept-loss to put the loss on record; nothing was restored"
            );
        }
        Ok(fork)
    }

    /// Notes a checkpoint, and returns whether the log extends it or has given it up before.
    async fn compare(&mut self, log: &Log, checkpoint: Checkpoint) -> Result<bool, Error> {
        let (list, fits) = match log.check_extends(checkpoint).await {
            Ok(()) => (&mut self.checked, true),
            Err(Error::Tampered(_)) if log.check_accounts_for(checkpoint).await.is_ok() => return Ok(true),
            Err(Error::Tampered(_)) => (&mut self.abandoned, false),
            Err(error) => return Err(error),
        };
        if !list.contains(&checkpoint) {
            list.push(checkpoint);
        }
        Ok(fits)
    }
}
