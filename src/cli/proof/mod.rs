//! Commands for proving the log, and for rebuilding what is derived from it.

mod attesters;
mod checkpoint;
mod evidence;
mod key;
pub(super) mod progress;
mod rebuild;
mod verify;

use std::process::ExitCode;

pub(super) use verify::{existing_log, unchecked_note, with_progress};

use super::api::ApiOptions;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check that the log, or an evidence bundle, is intact; it needs no secret
    Verify(verify::Arguments),
    /// Make the snapshots, the unique names and the search tables again from the log
    Rebuild(rebuild::Arguments),
    /// Print the log's verifier key
    LogKey(ApiOptions),
    /// Print a signed checkpoint of the log
    Checkpoint(checkpoint::Arguments),
    /// Save the events of a search with proofs that can be checked offline
    Evidence(Box<evidence::Arguments>),
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Verify(arguments) => verify::run(arguments).await,
        Command::Rebuild(arguments) => rebuild::run(arguments).await,
        Command::LogKey(options) => key::run(&options).await,
        Command::Checkpoint(arguments) => checkpoint::run(arguments).await,
        Command::Evidence(arguments) => evidence::run(*arguments).await,
    }
}
