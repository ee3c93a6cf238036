//! Sends checkpoints out on a schedule, because only a checkpoint that someone else keeps binds the key's holder.

use std::{sync::Arc, time::Duration};

use annalist_events::{checkpoint::Checkpoint, clock, evidence::Attested, store::Outbox};
use base64::{Engine, engine::general_purpose::STANDARD};
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use serde_json::json;
use tokio::{task, time};

use super::{
    CheckpointFolder,
    attestation::Rounds,
    erasure_notices::{self, MAX_NOTICES, Notices},
    retries::back_off,
};
use crate::{outbound::Webhook, runtime::Runtime};

/// The cursor of the last erasure that the webhook has heard of.
const NOTICES_SENT: &str = "erasure_notices";
/// The same for withdrawals.
const WITHDRAWALS_SENT: &str = "withdrawal_notices";

#[derive(Clone, Copy)]
enum Target<'a> {
    Folder(&'a CheckpointFolder),
    Webhook(&'a Webhook),
}

/// The positions up to which this process has seen to the notices in the directory.
#[derive(Default)]
struct Noticed {
    erasures: u64,
    withdrawals: Option<u64>,
}

struct Sender {
    runtime: Arc<Runtime>,
    /// With witnesses or a time-stamp authority, their rounds give the checkpoints and set the pace.
    rounds: Option<Rounds>,
    interval: Duration,
    failures: Counter,
}

pub(super) async fn send(
    runtime: Arc<Runtime>,
    folder: Option<CheckpointFolder>,
    rounds: Option<Rounds>,
    interval: Duration,
) {
    let sender = Sender { runtime, rounds, interval, failures: Counter::default() };
    sender.runtime.metrics.register(
        "checkpoint_failures",
        "Checkpoints that were not delivered",
        sender.failures.clone(),
    );
    let targets = [folder.as_ref().map(Target::Folder), sender.runtime.webhook.as_ref().map(Target::Webhook)];
    futures_util::future::join_all(targets.into_iter().flatten().map(|target| sender.serve(target))).await;
}

impl Sender {
    async fn serve(&self, target: Target<'_>) {
        let name = match target {
            Target::Folder(_) => "directory",
            Target::Webhook(_) => "webhook",
        };
        let size: Gauge = Gauge::default();
        let help = format!("Events in the last checkpoint that this node gave the {name}");
        self.runtime.metrics.register(&format!("checkpoint_{name}_events"), &help, size.clone());
        let (mut retry, mut noticed) = (None, Noticed::default());
        let mut rounds = self.rounds.clone();
        loop {
            let attested = match &mut rounds {
                Some(rounds) if retry.is_none() => rounds.next().await,
                Some(rounds) => rounds.last(),
                None => None,
            };
            retry = match self.deliver(target, attested, retry.is_some(), &mut noticed).await {
                Ok(None) => None,
                Ok(Some(sent)) => {
                    size.set(sent.try_into().unwrap_or(i64::MAX));
                    self.note_delivery(name, sent).await;
                    None
                }
                Err(error) => {
                    tracing::error!(error = format!("{error:#}"), "a checkpoint did not reach the {name}");
                    self.failures.inc();
                    Some(back_off(retry, self.interval))
                }
            };
            if retry.is_some() || rounds.is_none() {
                time::sleep(retry.unwrap_or(self.interval)).await;
            }
        }
    }

    /// The console's overview shows it, whichever node is asked.
    async fn note_delivery(&self, target: &str, size: u64) {
        let now = self.runtime.now();
        let note = json!({"time": clock::format(now), "size": size, "target": target}).to_string();
        let kept =
            self.runtime.log.put_transient("checkpoint/sent", note.as_bytes(), now + chrono::TimeDelta::days(90));
        if let Err(error) = kept.await {
            tracing::warn!(%error, "a checkpoint that was sent could not be noted");
        }
    }

    /// Returns the size that was sent, or `None` if it was another node's turn.
    async fn deliver(
        &self,
        target: Target<'_>,
        attested: Option<Attested>,
        is_retry: bool,
        noticed: &mut Noticed,
    ) -> anyhow::Result<Option<u64>> {
        let log = &self.runtime.log;
        log.catch_up().await?;
        let Attested { checkpoint: Checkpoint { size, root }, note, timestamp } = attested.unwrap_or_else(|| {
            let (checkpoint, note) = log.signed_checkpoint();
            Attested { checkpoint, note, timestamp: None }
        });
        match target {
            Target::Folder(folder) => {
                // The new names sort last, and must not hide a checkpoint that the restore did not declare.
                if folder.is_since_restore() {
                    folder.check(log).await?;
                }
                let withdrawn = self.keep_withdrawals(folder, &mut noticed.withdrawals).await;
                let (noted, folder) = (self.keep_notices(folder, &mut noticed.erasures).await, folder.clone());
                let stamp = timestamp.map(|text| STANDARD.decode(text)).transpose()?;
                let keep = move || {
                    folder.keep(size, &note)?;
                    stamp.map_or(Ok(()), |stamp| folder.keep_stamp(size, &note, &stamp))
                };
                task::spawn_blocking(keep).await??;
                withdrawn.and(noted)?;
            }
            // It is sent even if the log has not grown, so that the receiver can take silence as an alarm.
            Target::Webhook(webhook) => {
                let period = self.runtime.now().timestamp().unsigned_abs() / self.interval.as_secs();
                if !is_retry && !self.has_turn(period).await {
                    return Ok(None);
                }
                let data = json!({"size": size, "root": root, "checkpoint": note, "timestamp_response": timestamp});
                self.call(webhook, &format!("checkpoint-{size}-{period}"), data).await?;
            }
        }
        Ok(Some(size))
    }

    async fn keep_withdrawals(&self, folder: &CheckpointFolder, kept: &mut Option<u64>) -> anyhow::Result<()> {
        loop {
            let (listed, folder) = (folder.clone(), folder.clone());
            let after = match *kept {
                Some(position) => position,
                None => task::spawn_blocking(move || listed.withdrawn_up_to()).await??,
            };
            let notices = self.runtime.log.notices_after(after).await?;
            let (up_to, is_last) = (notices.up_to, notices.lines.is_empty());
            if !is_last {
                task::spawn_blocking(move || folder.keep_withdrawals(&notices)).await??;
            }
            *kept = Some(up_to);
            if is_last {
                return Ok(());
            }
        }
    }

    async fn keep_notices(&self, folder: &CheckpointFolder, noticed: &mut u64) -> anyhow::Result<()> {
        loop {
            let (Notices { lines, up_to }, folder) =
                (erasure_notices::after(&self.runtime, *noticed).await?, folder.clone());
            if up_to == *noticed {
                return Ok(());
            }
            task::spawn_blocking(move || lines.iter().try_for_each(|(user, line)| folder.keep_notice(*user, line)))
                .await??;
            *noticed = up_to;
        }
    }

    /// The checkpoint goes out even if the notices cannot be read.
    async fn call(&self, webhook: &Webhook, id: &str, mut data: serde_json::Value) -> anyhow::Result<()> {
        let (log, size) = (&self.runtime.log, self.runtime.log.head().size());
        let (erasures_sent, withdrawals_sent) = (Outbox::new(log, NOTICES_SENT)?, Outbox::new(log, WITHDRAWALS_SENT)?);
        loop {
            let erased = async { erasure_notices::after(&self.runtime, erasures_sent.cursor(0).await?).await }.await;
            let withdrawn = async { log.notices_after(withdrawals_sent.cursor(0).await?).await }.await;
            // A receiver may drop a repeated id, so other notices make another message.
            let mut id = id.to_owned();
            (data["erased"], data["withdrawn"]) = (json!([]), json!([]));
            if let Some(Notices { lines, up_to }) = erased.as_ref().ok().filter(|it| !it.lines.is_empty()) {
                data["erased"] = lines.iter().map(|(_, line)| line.as_str()).collect();
                id += &format!("-{up_to}");
            }
            if let Some(notices) = withdrawn.as_ref().ok().filter(|it| !it.lines.is_empty()) {
                data["withdrawn"] = json!(notices.lines);
                id += &format!("-w{}", notices.up_to);
            }
            webhook.send(&id, "log.checkpoint", &data).await.map_err(anyhow::Error::msg)?;
            let (erased, withdrawn) = (erased?, withdrawn?);
            if !erased.lines.is_empty() {
                erasures_sent.store(Vec::new(), erased.up_to).await?;
            }
            withdrawals_sent.store(Vec::new(), withdrawn.up_to).await?;
            if erased.lines.len() < MAX_NOTICES && withdrawn.up_to >= size {
                return Ok(());
            }
        }
    }

    /// The first node to ask in each period sends. In doubt, two checkpoints are better than none.
    async fn has_turn(&self, period: u64) -> bool {
        let expires_at = self.runtime.now() + clock::seconds(self.interval.as_secs().try_into().unwrap_or(u32::MAX));
        !matches!(self.runtime.log.count_transient(&format!("checkpoint/{period}"), 1, expires_at).await, Ok(2..))
    }
}
