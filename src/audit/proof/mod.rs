//! Proving the trail: checkpoints that go out, verification in the background, evidence, rebuilding and restoring.

mod amendment;
mod attestation;
mod checkpoint_folder;
mod checkpoints;
mod correction;
mod erasure_notices;
mod evidence;
mod inspection;
mod rebuild;
mod restore;
mod retries;
pub mod timestamp;
mod watch;
pub mod witness;

use std::{path::PathBuf, sync::Arc, time::Duration};

use tokio::task::spawn_blocking;

pub use attestation::{AttestationOptions, Attestations, Attester};
pub use checkpoint_folder::CheckpointFolder;
pub use correction::{Corrected, correct_clock};
pub use evidence::bundle;
pub use inspection::resume;
pub use rebuild::{Differences, Rebuild};
pub use restore::{Outside, Restored, restore};

use crate::runtime::{Runtime, Tasks};

const MAX_INTERVAL_SECONDS: u64 = 7 * 24 * 3600;

#[derive(clap::Args, Clone)]
pub struct ProofOptions {
    /// Write signed checkpoints to this directory, which someone else should keep or copy
    #[arg(long, env = "ANNALIST_CHECKPOINT_DIR", value_name = "DIR")]
    pub checkpoint_dir: Option<PathBuf>,
    /// How often a checkpoint goes to the witnesses, the time-stamp authority, the directory and the webhook
    #[arg(long, env = "ANNALIST_CHECKPOINT_INTERVAL", value_name = "SECONDS", default_value_t = 300)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=MAX_INTERVAL_SECONDS))]
    pub checkpoint_interval: u64,
    /// How often a good verification is recorded, or the alarm over a bad one repeated; verification never stops
    #[arg(long, env = "ANNALIST_VERIFY_INTERVAL", value_name = "SECONDS", default_value_t = 3600)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=MAX_INTERVAL_SECONDS))]
    pub verify_interval: u64,
    #[command(flatten)]
    pub attestation: AttestationOptions,
}

/// Starts the background work. A checkpoint directory that cannot be written is an error.
pub async fn start(runtime: &Arc<Runtime>, options: &ProofOptions, tasks: &mut Tasks) -> anyhow::Result<()> {
    let path = options.checkpoint_dir.clone();
    let folder = spawn_blocking(move || path.as_deref().map(CheckpointFolder::create).transpose()).await??;
    let restored_at = runtime.log.last_restored_at().await?;
    let folder = folder.map(|folder| folder.since_restore(restored_at));
    let (rounds, interval) = (attestation::start(runtime, options, tasks).await?, options.checkpoint_interval);
    tasks.spawn(checkpoints::send(runtime.clone(), folder.clone(), rounds, Duration::from_secs(interval)));
    tasks.spawn(watch::Watch::start(runtime, folder, Duration::from_secs(options.verify_interval)).await);
    Ok(())
}
