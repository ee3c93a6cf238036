//! Whether each witness knows this log and agrees with it, and whether the time-stamp authority can be trusted.

use annalist_events::{Clock, store::Log};
use anyhow::bail;

use super::{Finding, open_log};
use crate::{
    audit::proof::witness::{Disagreement, Reply, Witness},
    outbound::Client,
    server::ServeOptions,
};

/// A running server may move the witness on between two questions.
const MAX_QUESTIONS: usize = 5;
const MAX_SKEW_SECONDS: i64 = 300;

pub async fn witnesses(options: &ServeOptions, has_log: bool) -> Vec<Finding> {
    let witnesses = match options.proof.attestation.witnesses() {
        Ok(witnesses) => witnesses,
        Err(error) => return vec![Finding::failure(error, "correct --witness")],
    };
    let check = async |witness: &Witness| match has_log {
        false => Finding::without_log(&witness.key.name),
        true => compare(witness, options).await.unwrap_or_else(|error| {
            let advice = "check its key and URL, and that its operator has added what `annalist log-key` prints";
            Finding::failure(format!("{} cannot be used: {error:#}", witness.key.name), advice)
        }),
    };
    futures_util::future::join_all(witnesses.iter().map(check)).await
}

/// It offers only a checkpoint of the size that the witness has, so that a check of a copy cannot move it on to a fork.
async fn compare(witness: &Witness, options: &ServeOptions) -> anyhow::Result<Finding> {
    let (client, mut known) = (Client::new(options.allow_outbound.clone())?, None);
    for _ in 0..MAX_QUESTIONS {
        // Opened after the witness's answer, so that a running server cannot have put that ahead of it.
        let log = open_log(&options.store).await?;
        let finding = ask(witness, &client, &log, &mut known).await;
        log.database().close().await;
        if let Some(finding) = finding? {
            return Ok(finding);
        }
    }
    bail!("the size that it has kept changing")
}

async fn ask(
    witness: &Witness,
    client: &Client,
    log: &Log,
    known: &mut Option<u64>,
) -> anyhow::Result<Option<Finding>> {
    let (name, own) = (&witness.key.name, log.head().size());
    let size = known.unwrap_or(own);
    let reply = match size <= own {
        true => witness.ask(client, size, &[], &log.checkpoint_at(size).await?).await?,
        false => Reply::Inconsistent,
    };
    Ok(match reply {
        Reply::Cosigned(_) => {
            Some(Finding::ok(format!("{name} agrees on the first {size} events; {} came after them", own - size)))
        }
        Reply::Knows(0) => Some(Finding::warning(
            format!("{name} knows this log, and has cosigned nothing yet"),
            "check that the server runs with this --witness, and wait one --checkpoint-interval",
        )),
        Reply::Knows(size) => {
            *known = Some(size);
            None
        }
        Reply::Inconsistent => Some(Finding::failure(
            format!("{name} knows another history: {}", Disagreement::new(log, size).await.problem),
            "copy the store, and ask the witness's operator for the checkpoint that it last cosigned",
        )),
    })
}

pub async fn authority(options: &ServeOptions) -> Option<Finding> {
    let tried = async {
        let Some(authority) = options.proof.attestation.authority()? else { return Ok(None) };
        let client = Client::new(options.allow_outbound.clone())?;
        anyhow::Ok(Some(authority.stamp(&client, b"annalist doctor\n").await?.1))
    };
    let stamp = match tried.await {
        Ok(stamp) => stamp?,
        Err(error) => {
            let detail = format!("the authority cannot be used: {error:#}");
            return Some(Finding::failure(detail, "check --timestamp-url, and that --timestamp-ca has its root"));
        }
    };
    Some(match (stamp.time - Clock::default().now()).num_seconds().abs() {
        ..=MAX_SKEW_SECONDS => Finding::ok(format!("{} stamped a test message", stamp.signer)),
        skew => Finding::warning(
            format!("the authority's clock is {skew} seconds from this host's"),
            "check this host's clock",
        ),
    })
}
