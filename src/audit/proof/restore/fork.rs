//! Compares a backup with the checkpoints that were kept outside the database.

use annalist_events::{Error, checkpoint::Checkpoint, store::Log};
use anyhow::{Context, anyhow, bail, ensure};

use super::Outside;
use crate::audit::proof::CheckpointFolder;

#[derive(Default)]
pub(super) struct Fork {
    pub(super) checked: Vec<Checkpoint>,
    pub(super) abandoned: Vec<Checkpoint>,
}

impl Fork {
    /// `remembered` are the heads in the data directory, of this log or of others.
    pub(super) async fn find(log: &Log, outside: &Outside, remembered: &[String]) -> anyhow::Result<Self> {
        let size = log.head().size();
        let key = log.verifier_key();
        let mut fork = Self::default();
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
