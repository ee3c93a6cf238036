//! `annalist rotate-master-key`.

use std::path::{Path, PathBuf};

use annalist_events::{
    Clock, Envelope, Principal,
    store::{Append, Log},
    system::SystemEvent,
};
use anyhow::{Context, ensure};
use serde_json::json;

use super::Shared;
use crate::{
    actors,
    cli::{output, proof::existing_log},
    storage::{DataDir, Storage, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// First copy the old key, which earlier backups need, to this file outside the data directory
    #[arg(long, env = "ANNALIST_KEEP_OLD_KEY", value_name = "FILE")]
    keep_old_key: Option<PathBuf>,
    /// Replace master.key without a copy: you have one, or need no earlier backup
    #[arg(long, env = "ANNALIST_DISCARD_OLD_KEY", value_parser = clap::builder::FalseyValueParser::new())]
    discard_old_key: bool,
    #[command(flatten)]
    shared: Shared,
}

/// After a crash at any step the log opens with the two keys together, and this can be run again.
async fn rotate(log: &Log, options: &StoreOptions, keep_old_key: Option<&Path>) -> anyhow::Result<u64> {
    keep_old_key.map_or(Ok(()), |path| options.copy_master_key(path))?;
    let keys = log.rewrap(&options.begin_rotation()?).await?;
    let rest = async {
        let now = log.clock().now();
        let write =
            actors::alone(Envelope::new(Principal::System, None, now), SystemEvent::MasterKeyRotated { keys }, now);
        log.commit_one(Append { writes: vec![write], consumes: Vec::new() }).await?;
        log.database().scrub().await?;
        options.finish_rotation()
    };
    rest.await.context("the keys are wrapped with the new master key, but run this again to finish")?;
    Ok(keys)
}

pub async fn run(Arguments { keep_old_key, discard_old_key, shared }: Arguments) -> anyhow::Result<()> {
    let Shared { store: options, json } = shared;
    existing_log(&options).await?.close().await;
    ensure!(
        !options.keeps_master_key() || keep_old_key.is_some() != discard_old_key,
        "this replaces master.key, and no earlier backup can be restored without the old key: give either \
         --keep-old-key FILE or --discard-old-key; nothing was changed"
    );
    let store = Storage::open(&options, false, Clock::default()).await?;
    let rotated = rotate(&store.log, &options, keep_old_key.as_deref()).await;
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
