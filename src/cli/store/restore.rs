//! `annalist restore`.

use std::path::PathBuf;

use anyhow::ensure;
use serde_json::json;

use crate::{
    audit::proof::{self, Outside, Restored},
    cli::{output, proof::unchecked_note},
    keys::device::DeviceOptions,
    storage::StoreOptions,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The directory that `annalist backup` made
    backup: PathBuf,
    /// The checkpoint directory, or the last checkpoint that was kept outside; may be repeated
    #[arg(long, env = "ANNALIST_CHECKPOINT", value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
    /// There is no outside checkpoint, so nothing can tell what is lost
    #[arg(long, env = "ANNALIST_NO_CHECKPOINT", value_parser = clap::builder::FalseyValueParser::new())]
    no_checkpoint: bool,
    /// Go on although the log had events that the backup lacks
    #[arg(long, env = "ANNALIST_ACCEPT_LOSS", value_parser = clap::builder::FalseyValueParser::new())]
    accept_loss: bool,
    /// Go on although the backup contradicts a checkpoint, and give that history up; includes --accept-loss
    #[arg(long, env = "ANNALIST_ACCEPT_FORK", value_parser = clap::builder::FalseyValueParser::new())]
    accept_fork: bool,
    /// Notices from the webhook or another node's `withdrawals`; those in the data and checkpoint directories are always read
    #[arg(long, alias = "erasures", env = "ANNALIST_ERASURES", value_name = "FILE")]
    notices: Vec<PathBuf>,
    #[command(flatten)]
    store: StoreOptions,
    #[command(flatten)]
    device: DeviceOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn in_words(restored: &Restored) -> Vec<String> {
    let Restored {
        backup,
        checked,
        abandoned,
        unchecked,
        sessions_ended,
        grants_ended,
        erased_again,
        unmatched_erasures,
        repeated,
        unreadable_notices,
    } = restored;
    let mut lines = vec![format!("Restored {} events, and recorded it at position {}.", backup.size, backup.size + 1)];
    lines.extend(checked.iter().map(|it| format!("  extends       the checkpoint of {} events", it.size)));
    lines.extend(abandoned.iter().map(|it| format!("  gives up      the checkpoint of {} events", it.size)));
    lines.push(format!("  ended         {sessions_ended} sessions and {grants_ended} grants"));
    lines.push(format!("  erased again  {} people", erased_again.len()));
    lines.push(format!("  repeated      {} withdrawals", repeated.withdrawn_again));
    lines.extend(repeated.not_repeated.iter().map(|what| format!("  NOT repeated  {what}")));
    lines.extend(repeated.rekeyed_realms.iter().map(|realm| format!("  new keys      for the realm {realm}")));
    lines.extend(repeated.lost_factors.iter().map(|id| format!("  lost          the latest second factor of {id}")));
    if *unreadable_notices > 0 {
        lines.push(format!(
            "  passed over   {unreadable_notices} lines of `withdrawals` that are no notices from this log"
        ));
    }
    lines.extend(unmatched_erasures.iter().map(|id| format!("  unmatched     the notice of erasure of {id}")));
    if !unmatched_erasures.is_empty() {
        lines.push(
            "The backup has no account for an unmatched notice. Take those people out of realm files and imports \
             before you start a node, or they are created again."
                .into(),
        );
    }
    lines.extend(unchecked_note(*unchecked));
    lines.push(
        "What was created or granted after the backup is lost. So is any withdrawal whose notice was not at hand."
            .into(),
    );
    lines.push(
        "Scheduled erasures and the expiry of personal data wait 24 hours from now: place lost holds first.".into(),
    );
    lines
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { backup, checkpoint, no_checkpoint, accept_loss, accept_fork, notices, store, device, json } =
        arguments;
    ensure!(
        checkpoint.is_empty() == no_checkpoint,
        "give either --checkpoint, so that the backup is checked against what was sent out, or --no-checkpoint"
    );
    let outside = Outside { checkpoints: checkpoint, notices, accepts_loss: accept_loss, accepts_fork: accept_fork };
    let restored = proof::restore(&backup, &store, &device, &outside).await?;
    Ok(match json {
        true => output::json(&json!(restored)),
        false => in_words(&restored).iter().try_for_each(|line| output::line(line)),
    }?)
}
