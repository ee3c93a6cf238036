//! `annalist resume`.

use annalist_events::verify::Failure;
use anyhow::anyhow;
use serde_json::json;

use super::Shared;
use crate::{audit::proof, cli::output, domain::containment::Reason};

#[derive(clap::Args)]
pub struct Arguments {
    /// What was found and what was done, for the record
    #[arg(long)]
    reason: String,
    /// Go on although events are altered and cannot be put back; their streams stay unusable
    #[arg(long)]
    accept_faults: bool,
    #[command(flatten)]
    shared: Shared,
}

pub async fn run(Arguments { reason, accept_faults, shared }: Arguments) -> anyhow::Result<()> {
    let Shared { store: options, json } = shared;
    let reason = Reason::new(Some(&reason))?;
    let store = super::open_existing(&options).await?;
    let resumed = proof::resume(&store.log, &reason, accept_faults).await;
    store.close().await?;
    let advice = match accept_faults {
        true => {
            "This cannot be accepted: put the rows back from a backup, run `annalist rebuild` for a name, or restore"
        }
        false => "Put the rows back from a backup, run `annalist rebuild` for a name, or give --accept-faults",
    };
    let (position, accepted) = resumed.map_err(|failure| match failure {
        Failure::Found(fault) => anyhow!("the log is not intact: {fault}. {advice}"),
        Failure::Unchecked(error) => error.into(),
    })?;
    if json {
        return Ok(output::json(&json!({"position": position, "accepted": accepted}))?);
    }
    output::line(&format!("Nodes may issue again. The decision is at position {position}."))?;
    Ok(accepted.iter().try_for_each(|fault| output::line(&format!("  accepted  {fault}")))?)
}
