//! `annalist rotate-master-key`.

use std::{path::PathBuf, time::Duration};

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

/// How long running nodes get to unwrap a new key. They look for one each second.
const NOTICE: Duration = Duration::from_secs(3);

// What becomes of the key file.
#[derive(clap::Args)]
pub(super) struct OldKey {
    /// First copy the old key, which earlier backups need, to this file outside the data directory
    #[arg(long, env = "ANNALIST_KEEP_OLD_KEY", value_name = "FILE")]
    keep_old_key: Option<PathBuf>,
    /// Give up master.key without a copy: you have one, or need no earlier backup
    #[arg(long, env = "ANNALIST_DISCARD_OLD_KEY", value_parser = clap::builder::FalseyValueParser::new())]
    discard_old_key: bool,
}

impl OldKey {
    fn is_lost(options: &StoreOptions) -> anyhow::Result<bool> {
        if options.new_master_key_uri.is_some() { options.has_key_file() } else { Ok(options.keeps_master_key()) }
    }

    pub fn check(&self, options: &StoreOptions) -> anyhow::Result<()> {
        ensure!(
            !Self::is_lost(options)? || self.keep_old_key.is_some() != self.discard_old_key,
            "this replaces master.key, and no earlier backup can be restored without the old key: give either \
             --keep-old-key FILE or --discard-old-key; nothing was changed"
        );
        Ok(())
    }

    fn keep(&self, options: &StoreOptions) -> anyhow::Result<()> {
        // A wrapped key is in each backup that needs it.
        let is_in_clear = options.master_key.is_some() || Self::is_lost(options)?;
        self.keep_old_key.iter().filter(|_| is_in_clear).try_for_each(|path| options.copy_master_key(path))
    }
}

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    old_key: OldKey,
    #[command(flatten)]
    shared: Shared,
}

/// After a crash at any step the log opens with the two keys together, and this can be run again.
pub(super) async fn rotate(log: &Log, options: &StoreOptions, old_key: &OldKey) -> anyhow::Result<u64> {
    old_key.keep(options)?;
    let new = options.begin_rotation().await?;
    if options.database.is_some() && options.next_wrapper().is_some() {
        log.announce_master_key(&new).await?;
        tokio::time::sleep(NOTICE).await;
    }
    let keys = log.rewrap(&new).await?;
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

pub async fn run(Arguments { old_key, shared }: Arguments) -> anyhow::Result<()> {
    let Shared { store: options, json } = shared;
    existing_log(&options).await?.close().await;
    old_key.check(&options)?;
    let store = Storage::open(&options, false, Clock::default()).await?;
    let rotated = rotate(&store.log, &options, &old_key).await;
    store.close().await?;
    let keys = rotated?;
    if json {
        return Ok(output::json(&json!({"keys": keys}))?);
    }
    if options.next_wrapper().is_some() {
        let next = match options.new_master_key_uri {
            Some(_) => "From their next start, nodes need the new URI as --master-key-uri. Earlier backups do not.",
            None => "Running nodes go on serving, and earlier backups open as before.",
        };
        return Ok(output::line(&format!(
            "Wrapped {keys} keys with a new master key, which is kept only wrapped. {next}"
        ))?);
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
