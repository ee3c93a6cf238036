//! Restores a backup. It is made safe in a working copy, and reaches its database in one commit or not at all.

mod aftermath;
mod factors;
mod fork;
mod outside;
mod repetition;
mod restrictions;

use std::{fs, path::Path};

use annalist_events::{
    Clock, UserId,
    checkpoint::Checkpoint,
    store::{Database, Log},
    verify::Failure,
};
use anyhow::{Context, anyhow, ensure};

pub use outside::Outside;

use self::{aftermath::Aftermath, fork::Fork, repetition::Repeated};
use crate::{
    keys::{KeySource, device::DeviceOptions},
    storage::{DataDir, StoreOptions},
};

const WORKING_COPY: &str = "restoring";

#[derive(serde::Serialize)]
pub struct Restored {
    /// The state of the backup.
    pub backup: Checkpoint,
    /// The outside checkpoints that the backup extends.
    pub checked: Vec<Checkpoint>,
    /// Those that it does not.
    pub abandoned: Vec<Checkpoint>,
    /// How many archived bodies could not be checked.
    pub unchecked: u64,
    pub sessions_ended: u64,
    pub grants_ended: u64,
    pub erased_again: Vec<UserId>,
    /// Those with a notice of erasure of whom the backup knows nothing.
    pub unmatched_erasures: Vec<UserId>,
    #[serde(flatten)]
    pub repeated: Repeated,
    /// Lines of a node's file of withdrawals that are no notices from this log.
    pub unreadable_notices: u64,
}

pub async fn restore(
    backup: &Path,
    store: &StoreOptions,
    device: &DeviceOptions,
    outside: &Outside,
) -> anyhow::Result<Restored> {
    store.check_master_key()?;
    let dir = store.dir();
    dir.create()?;
    let _lock = dir.lock()?;
    let (target, working) = (store.migrated_log().await?, DataDir(dir.path(WORKING_COPY)));
    let restored = restore_through(&working, backup, store, device, &target, outside).await;
    target.close().await;
    let removed = remove(&working);
    restored.and_then(|restored| removed.map(|()| restored))
}

fn remove(working: &DataDir) -> anyhow::Result<()> {
    let removed = if working.0.exists() { fs::remove_dir_all(&working.0) } else { Ok(()) };
    removed.with_context(|| format!("cannot remove {}", working.0.display()))
}

async fn restore_through(
    working: &DataDir,
    backup: &Path,
    store: &StoreOptions,
    device: &DeviceOptions,
    target: &Database,
    outside: &Outside,
) -> anyhow::Result<Restored> {
    ensure!(
        !target.holds_log().await?,
        "{} already holds a log, which is never overwritten: move it aside, or name an empty database",
        store.location().describe()
    );
    remove(working)?;
    working.create()?;
    DataDir(backup.to_owned()).duplicate_log(&working.0)?;
    let copy = store.in_sqlite(&working.0).migrated_log().await?;
    let restored = async {
        ensure!(copy.holds_log().await?, "there is no log in {}", backup.display());
        let log = store.open_log(copy.clone(), Clock::default()).await?;
        let device = device.open(&log.verifier_key().origin, store.refused_pins()).await?;
        let restored = make_safe(&log, store, &KeySource { device, ..KeySource::default() }, outside).await?;
        store.make_way_for_restore().await?;
        copy.copy_into(target, drop).await?;
        Ok(restored)
    };
    let restored = restored.await;
    copy.close().await;
    restored
}

async fn make_safe(log: &Log, store: &StoreOptions, keys: &KeySource, outside: &Outside) -> anyhow::Result<Restored> {
    let verified = async {
        let mut verification = log.verification().await?.at_full_speed().with_archive(store.archive());
        while verification.step().await? {}
        Ok::<_, Failure>((verification.head().checkpoint(), verification.unchecked()))
    };
    let (backup, unchecked) = verified.await.map_err(|failure| match failure {
        Failure::Found(fault) => anyhow!("the backup is not intact: {fault}"),
        Failure::Unchecked(error) => error.into(),
    })?;
    log.check_event_types(false).await?;
    let fork = Fork::find(log, outside, &store.remembered_heads()?).await?;
    let noticed = outside.noticed(log.verifier_key(), &store.dir().path(DataDir::WITHDRAWALS))?;
    let earlier_restores = log.restores().await?.len() as u64;

    let aftermath = Aftermath::begin(log, &fork).await?;
    let (sessions_ended, grants_ended) = (aftermath.end_sessions().await?, aftermath.end_grants().await?);
    let unmatched_erasures = aftermath.unknown(&noticed.erased).await?;
    // First, so that their names are free for whoever took them afterwards.
    let erased_again = aftermath.erase(noticed.erased).await?;
    let repeated = repetition::repeat(&aftermath.0, keys, noticed.withdrawals.values(), earlier_restores).await?;
    log.drop_values_in_flight().await?;
    let Fork { checked, abandoned } = fork;
    Ok(Restored {
        backup,
        checked,
        abandoned,
        unchecked,
        sessions_ended,
        grants_ended,
        erased_again,
        unmatched_erasures,
        repeated,
        unreadable_notices: noticed.unreadable,
    })
}
