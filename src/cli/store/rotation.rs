//! `annalist rotate-master-key`.

use annalist_events::{
    Actor, Clock, Envelope,
    store::{Append, Log},
    system::SystemEvent,
};
use anyhow::Context;
use serde_json::json;

use crate::{
    actors,
    cli::{output, proof::existing_log},
    server::{DataDir, Store, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    store: StoreOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// After a crash at any step the log opens with the two keys together, and this can be run again.
async fn rotate(log: &Log, options: &StoreOptions) -> anyhow::Result<u64> {
    let keys = log.rewrap(&options.begin_rotation()?).await?;
    let rest = async {
        let now = log.clock().now();
        let write = actors::alone(Envelope::new(Actor::System, None, now), SystemEvent::MasterKeyRotated { keys }, now);
        log.commit_one(Append { writes: vec![write], consumes: Vec::new() }).await?;
        log.database().scrub().await?;
        options.finish_rotation()
    };
    rest.await.context("the keys are wrapped with the new master key, but run this again to finish")?;
    Ok(keys)
}

pub async fn run(Arguments { store: options, json }: Arguments) -> anyhow::Result<()> {
    existing_log(&options).await?.close().await;
    let store = Store::open(&options, false, Clock::default()).await?;
    let rotated = rotate(&store.log, &options).await;
    store.close().await?;
    let keys = rotated?;
    if json {
        return Ok(output::json(&json!({"keys": keys}))?);
    }
    let next = match options.keeps_master_key() {
        true => format!("It is in {}; back that file up.", options.dir().path(DataDir::MASTER_KEY).display()),
        false => "Nodes that were started with ANNALIST_NEW_MASTER_KEY go on serving; restart any other now. From \
                  their next start, all need the new key as ANNALIST_MASTER_KEY."
            .to_owned(),
    };
    let lines = [&format!("Wrapped {keys} keys with the new master key."), &next, "Earlier backups need the old one."];
    Ok(lines.into_iter().try_for_each(output::line)?)
}
