//! The folder that takes the mail when there is no server, and loses a person's when they are erased.

use std::{
    io::{ErrorKind, Write},
    path::Path,
    sync::Arc,
    time::Duration,
};

use annalist_events::{EventKind, UserId};
use annalist_projections::user::User;
use anyhow::Context;
use lettre::Message;
use tokio::fs;

use crate::{runtime::Runtime, storage::DataDir};

const POLL: Duration = Duration::from_millis(250);

/// Each file is named `<what>.<user id>.eml`, and only its owner can read it.
#[derive(Clone)]
pub(super) struct Folder(DataDir);

async fn is_erased(runtime: &Runtime, user: UserId) -> anyhow::Result<bool> {
    Ok(runtime.states.get::<User>(&user).await?.is_some_and(|user| user.erased))
}

impl Folder {
    pub fn within(dir: &DataDir) -> Self {
        Self(DataDir(dir.path("mail")))
    }

    pub fn path(&self) -> &Path {
        &self.0.0
    }

    pub async fn keep(&self, runtime: &Runtime, user: UserId, name: &str, message: Message) -> anyhow::Result<()> {
        let (dir, name) = (self.0.clone(), format!("{name}.{user}"));
        let write = move || -> anyhow::Result<()> {
            dir.create()?;
            // What a crash leaves of it names the person too, so that it is erased with the rest.
            let mut file = tempfile::Builder::new().suffix(&format!(".{name}.part")).tempfile_in(&dir.0)?;
            file.write_all(&message.formatted())?;
            file.as_file().sync_all()?;
            file.persist(dir.path(&format!("{name}.eml")))?;
            Ok(())
        };
        tokio::task::spawn_blocking(write).await?.context("cannot write to the mail folder")?;
        // The erasure may have swept the folder while this was being written.
        if is_erased(runtime, user).await? { self.sweep(runtime).await } else { Ok(()) }
    }

    async fn sweep(&self, runtime: &Runtime) -> anyhow::Result<()> {
        let mut entries = match fs::read_dir(self.path()).await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            entries => entries?,
        };
        while let Some(entry) = entries.next_entry().await? {
            let owner = entry.file_name().to_str().and_then(|name| name.rsplit('.').nth(1)?.parse().ok());
            if let Some(owner) = owner
                && is_erased(runtime, owner).await?
            {
                fs::remove_file(entry.path()).await?;
            }
        }
        Ok(())
    }

    /// Each node has a folder of its own, so this cannot be a job, which only one of them would run.
    pub async fn follow_erasures(self, runtime: Arc<Runtime>) {
        let mut swept_up_to = None;
        loop {
            let head = runtime.log.head().size();
            match self.sweep_if_due(&runtime, swept_up_to, head).await {
                Ok(()) => swept_up_to = Some(head),
                Err(error) => tracing::warn!(%error, "erased people's mail is not yet removed from the mail folder"),
            }
            tokio::time::sleep(if swept_up_to == Some(head) { POLL } else { 20 * POLL }).await;
        }
    }

    async fn sweep_if_due(&self, runtime: &Runtime, swept_up_to: Option<u64>, head: u64) -> anyhow::Result<()> {
        let is_due = match swept_up_to {
            Some(after) if after == head || !fs::try_exists(self.path()).await? => false,
            Some(after) => !runtime.log.read_types(&[EventKind::UserErased.name()], after, head, 1).await?.is_empty(),
            None => true,
        };
        if is_due { self.sweep(runtime).await } else { Ok(()) }
    }
}
