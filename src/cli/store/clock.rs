//! `annalist correct-clock`.

use annalist_events::clock;
use anyhow::ensure;
use serde_json::json;

use super::Shared;
use crate::{
    audit::proof::{self, Corrected},
    cli::output,
    domain::containment::Reason,
    storage::{Storage, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// What happened, for the record
    #[arg(long)]
    reason: String,
    /// This machine's clock is right; without it, the command only says what it would do
    #[arg(long)]
    confirm: bool,
    #[command(flatten)]
    shared: Shared,
}

async fn correct(store: &Storage, options: &StoreOptions, reason: &Reason, confirm: bool) -> anyhow::Result<Corrected> {
    let log = &store.log;
    let head = store.log.head();
    let now = store.log.clock().now();
    log.check_event_types(false).await?;
    let (ours, theirs) = (clock::format(now), clock::format(head.time));
    let both = format!("this machine's clock says {ours}, and the log's last event is dated {theirs}");
    ensure!(log.check_clock().is_err(), "there is nothing to correct: {both}");
    ensure!(
        confirm,
        "{both}. If the clock is right, give --confirm: {} events are then read as of now for good, and their sessions \
         and grants end. Nothing was changed",
        head.size() - log.position_at(now).await?
    );
    // The search tables hold the wrong times too. They go first, so that a crash cannot leave them in use.
    options.disown_search().await?;
    Ok(proof::correct_clock(log, reason).await?)
}

pub async fn run(Arguments { reason, confirm, shared }: Arguments) -> anyhow::Result<()> {
    let Shared { store: options, json } = shared;
    let reason = Reason::new(Some(&reason))?;
    let store = super::open_existing(&options).await?;
    let corrected = correct(&store, &options, &reason, confirm).await;
    store.close().await?;
    let corrected = corrected?;
    if json {
        return Ok(output::json(&json!(corrected))?);
    }
    let Corrected { position, first, sessions_ended, grants_ended, other_changes } = corrected;
    let lines = [
        format!("Corrected the times from position {first} on, and recorded it at position {position}."),
        format!("  ended      {sessions_ended} sessions and {grants_ended} grants"),
        format!("  cut short  {other_changes} lockouts, delays of erasure, replaced secrets and admin tokens"),
        "Start the nodes again.".to_owned(),
    ];
    Ok(lines.iter().try_for_each(|line| output::line(line))?)
}
