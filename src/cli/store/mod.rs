//! Commands that copy, restore, correct and rekey the store.

mod backup;
mod clock;
mod hardware;
mod moving;
mod restore;
mod resume;
mod rotation;

use std::process::ExitCode;

use annalist_events::{
    Clock,
    checkpoint::Checkpoint,
    store::Database,
    verify::{Anchors, Verification},
};

use super::proof::{existing_log, progress, with_progress};
use crate::storage::{Storage, StoreOptions};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Copy the log to a new directory while it is being served; it needs no secret
    Backup(backup::Arguments),
    /// Put a backup into an empty store, on record
    Restore(restore::Arguments),
    /// Move the log in the data directory to the empty PostgreSQL database of --database
    Move(moving::Arguments),
    /// Declare that a wrong clock dated the log's last events, so that nodes can serve again
    CorrectClock(clock::Arguments),
    /// Let nodes issue again after a failed verification, on record
    Resume(resume::Arguments),
    /// Move the master key to --master-key-uri, and realms' signing keys to --signing-keys-uri
    MoveKeys(hardware::Arguments),
    /// Wrap every key with a new master key
    RotateMasterKey(rotation::Arguments),
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Backup(arguments) => backup::run(arguments).await,
        Command::Restore(arguments) => restore::run(arguments).await,
        Command::Move(arguments) => moving::run(arguments).await,
        Command::CorrectClock(arguments) => clock::run(arguments).await,
        Command::Resume(arguments) => resume::run(arguments).await,
        Command::MoveKeys(arguments) => hardware::run(arguments).await,
        Command::RotateMasterKey(arguments) => rotation::run(arguments).await,
    }
    .map(|()| ExitCode::SUCCESS)
}

// What each of these commands takes.
#[derive(clap::Args)]
struct Shared {
    #[command(flatten)]
    store: StoreOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Opens a store for writing, but never makes a new one.
async fn open_existing(options: &StoreOptions) -> anyhow::Result<Storage> {
    existing_log(options).await?.close().await;
    Storage::open(options, false, Clock::default()).await
}

/// Returns the state that was copied.
async fn copy(source: &Database, target: &Database) -> anyhow::Result<Checkpoint> {
    let bar = progress::bar("copying", Some(source.head().await?.size()));
    Ok(source.copy_into(target, move |events| bar.set_position(events)).await?.checkpoint())
}

/// Verifies a log, which must extend a state. Returns how many archived bodies could not be checked.
async fn verify(database: &Database, state: Checkpoint, store: &StoreOptions) -> anyhow::Result<u64> {
    let verification = Verification::begin(database, Anchors { key: None, checkpoint: Some(state) }).await?;
    let mut verification = verification.at_full_speed().with_archive(store.archive());
    with_progress(&mut verification).await?;
    Ok(verification.unchecked())
}
