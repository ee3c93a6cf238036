//! `annalist checkpoint`: an auditor's routine, which needs no access to the database.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use annalist_events::{Digest, checkpoint::Checkpoint};
use anyhow::{Context, anyhow, ensure};
use serde_json::json;

use super::key::{self, TrustedKey};
use crate::{
    audit::proof::CheckpointFolder,
    cli::{
        api::{Api, ApiOptions},
        output,
    },
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Fail unless the log is proved to extend this earlier checkpoint, or the newest in this directory
    #[arg(long, env = "ANNALIST_EXTENDS", value_name = "FILE")]
    extends: Option<PathBuf>,
    #[command(flatten)]
    trusted: TrustedKey,
    #[command(flatten)]
    api: ApiOptions,
}

/// A checkpoint's file, or the newest in a directory.
pub fn file(path: &Path) -> anyhow::Result<PathBuf> {
    if !path.is_dir() {
        return Ok(path.to_owned());
    }
    CheckpointFolder::at(path).newest()?.with_context(|| format!("there is no checkpoint in {}", path.display()))
}

async fn check_extends(api: &Api, earlier: Checkpoint, now: Checkpoint) -> anyhow::Result<()> {
    let (from, to) = (earlier.size, now.size);
    ensure!(from <= to, "the log was cut short: it has {to} events, and the earlier checkpoint has {from}");
    let mut answer = api.get(&["log", "consistency"], &[("from", from.to_string()), ("to", to.to_string())]).await?;
    let proof: Vec<Digest> = serde_json::from_value(answer["hashes"].take()).context("the proof cannot be read")?;
    ensure!(
        now.extends(earlier, &proof),
        "the log was rewritten: positions 1 to {from} are not the events that the earlier checkpoint vouches for"
    );
    Ok(())
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let api = Api::new(&arguments.api)?;
    let key = match arguments.trusted.key {
        Some(key) => key,
        None => key::fetch(&api).await?,
    };
    let note = key::fetch_text(&api, "checkpoint").await?;
    let now = key.open(&note).map_err(|why| anyhow!("the server's checkpoint is bad: {why}"))?;
    if let Some(path) = &arguments.extends {
        let note = CheckpointFolder::read(&file(path)?)?;
        let earlier = key.open(&note).map_err(|why| anyhow!("the earlier checkpoint does not fit: {why}"))?;
        check_extends(&api, earlier, now).await?;
    }
    match arguments.api.json {
        true => output::json(&json!({"size": now.size, "root": now.root, "checkpoint": note}))?,
        false => note.lines().try_for_each(output::line)?,
    }
    Ok(ExitCode::SUCCESS)
}
