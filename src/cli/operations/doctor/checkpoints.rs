//! Whether checkpoints leave this server: only one that someone else keeps binds the holder of the master key.

use std::path::Path;

use annalist_events::{Clock, EventId, clock};
use anyhow::Context;
use serde_json::json;

use super::{Finding, open_log};
use crate::{
    audit::proof::CheckpointFolder,
    outbound::{self, Webhook},
    server::ServeOptions,
};

/// An event that is this many intervals old must be in a checkpoint.
const OVERDUE_INTERVALS: u64 = 3;

pub async fn check(options: &ServeOptions, has_log: bool) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(path) = &options.proof.checkpoint_dir {
        findings.push(placement(path, &options.store.data));
        findings.push(match has_log {
            true => newest(path, options).await.unwrap_or_else(|error| {
                Finding::failure(error, "keep the directory as it is, and run `annalist verify --checkpoint FILE`")
            }),
            false => Finding::without_log("the newest checkpoint"),
        });
    }
    findings.extend(webhook(options).await);
    if findings.is_empty() && options.proof.attestation.witness.is_empty() {
        let detail = "checkpoints go nowhere, so whoever holds the master key could rewrite the log unnoticed";
        findings.push(Finding::failure(detail, "give --checkpoint-dir or --webhook-url, kept by someone else"));
    }
    findings
}

fn placement(path: &Path, data: &Path) -> Finding {
    let writable = || {
        let real = path.canonicalize().with_context(|| format!("cannot find {}", path.display()))?;
        CheckpointFolder::create(&real).map(|_| real)
    };
    match writable() {
        Err(error) => Finding::failure(error, "mount or create it, and let the server's user write to it"),
        Ok(real) if data.canonicalize().is_ok_and(|data| real.starts_with(data)) => Finding::failure(
            format!("{} is inside the data directory, and would be rolled back with it", path.display()),
            "choose a directory that someone else keeps or copies",
        ),
        Ok(_) => Finding::ok(format!("{} can be written, and is outside the data directory", path.display())),
    }
}

async fn newest(path: &Path, options: &ServeOptions) -> anyhow::Result<Finding> {
    let advice = "check that the server runs with this --checkpoint-dir, and look for errors in its output";
    let Some(file) = CheckpointFolder::at(path).newest().ok().flatten() else {
        return Ok(Finding::failure(format!("no checkpoint has arrived in {}", path.display()), advice));
    };
    let foreign = || format!("{} is not a checkpoint of this log", file.display());
    let note = CheckpointFolder::read(&file)?;
    // Opened after the file was read, so that a running server cannot have put the checkpoint ahead of it.
    let log = open_log(&options.store).await?;
    let checkpoint = log.verifier_key().open(&note).map_err(anyhow::Error::msg).with_context(foreign)?;
    log.check_accounts_for(checkpoint).await.with_context(foreign)?;

    let grace = u32::try_from(OVERDUE_INTERVALS * options.proof.checkpoint_interval)?;
    let due = log.position_at(log.clock().now() - clock::seconds(grace)).await?;
    Ok(match due.saturating_sub(checkpoint.size) {
        0 => Finding::ok(format!("the newest checkpoint has {} events, and the log extends it", checkpoint.size)),
        late => Finding::failure(format!("{late} events are over {grace} seconds old, and in no checkpoint"), advice),
    })
}

async fn webhook(options: &ServeOptions) -> Option<Finding> {
    let clock = Clock::default();
    let client = outbound::Client::new(options.allow_outbound.clone()).map_err(anyhow::Error::from);
    let webhook = match client.and_then(|client| Webhook::new(&options.webhook, client, clock.clone())) {
        Ok(webhook) => webhook?,
        Err(error) => return Some(Finding::failure(error, "correct --webhook-url and ANNALIST_WEBHOOK_SECRET")),
    };
    Some(match webhook.send(&format!("doctor-{}", EventId::new(clock.now())), "doctor.test", &json!({})).await {
        Ok(()) => Finding::ok("the webhook took a signed test message"),
        Err(error) => Finding::failure(
            format!("the webhook did not take a test message: {error}"),
            "check --webhook-url, and that the receiver has the same secret and answers 2xx to the type doctor.test",
        ),
    })
}
