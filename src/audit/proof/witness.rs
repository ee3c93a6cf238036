//! Asks a witness to cosign a checkpoint, by C2SP's tlog-witness protocol.

use std::str::FromStr;

use annalist_events::{
    Digest,
    checkpoint::Checkpoint,
    cosignature::{Cosignature, WitnessKey},
    store::Log,
};
use anyhow::{Context, anyhow, bail, ensure};
use url::Url;

use crate::outbound::{Client, Trust};

#[derive(Clone)]
pub struct Witness {
    pub key: WitnessKey,
    endpoint: Url,
}

pub enum Reply {
    Cosigned(Cosignature),
    /// The size that it last cosigned, which is not the one that the proof starts from.
    Knows(u64),
    /// What it last cosigned has the size that the proof starts from, and another root.
    Inconsistent,
}

/// A witness's word that it has cosigned a history which this log does not extend. No signature backs it.
pub struct Disagreement {
    pub size: u64,
    pub problem: String,
}

impl FromStr for Witness {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let &[key, url] = text.split_whitespace().collect::<Vec<_>>().as_slice() else {
            bail!("give the witness's verifier key, a space and its URL, in quotes");
        };
        let mut endpoint: Url = url.parse().context("the witness's URL cannot be read")?;
        ensure!(matches!(endpoint.scheme(), "https" | "http"), "the witness's URL must be an https URL");
        ensure!(
            endpoint.username().is_empty() && endpoint.password().is_none(),
            "the URL must not hold a user or password"
        );
        let prefix = endpoint.path().trim_end_matches('/').trim_end_matches("/add-checkpoint").to_owned();
        endpoint.set_path(&format!("{prefix}/add-checkpoint"));
        Ok(Self { key: key.parse().map_err(anyhow::Error::msg)?, endpoint })
    }
}

impl Witness {
    /// One request, whose proof leads from the first `old` events to the note's.
    pub async fn ask(&self, client: &Client, old: u64, proof: &[Digest], note: &str) -> anyhow::Result<Reply> {
        let hashes: String = proof.iter().map(|hash| format!("{hash}\n")).collect();
        let request = format!("old {old}\n{hashes}\n{note}");
        // A refusal is not signed, so it must not cross a strange network in plain HTTP.
        let answer = client.post(&self.endpoint, Trust::Operator, "text/plain", &[], request.into()).await?;
        let body = String::from_utf8_lossy(&answer.body);
        match answer.status {
            200 => self.key.find(note, &body).map(Reply::Cosigned).map_err(|why| anyhow!("its cosignature {why}")),
            409 => match body.trim_end().parse().ok().context("it answered 409 without a size")? {
                // Version 1.0.0 of the protocol says so for the same size with another root.
                size if size == old => Ok(Reply::Inconsistent),
                size => Ok(Reply::Knows(size)),
            },
            422 => Ok(Reply::Inconsistent),
            status @ (403 | 404) => bail!("it answered {status}, so it does not know this log's key"),
            status => bail!("it answered {status}"),
        }
    }

    /// Proves the checkpoint from `old` on, and once more from the witness's own size if that is another within it.
    /// Leaves in `old` the size to start from the next time.
    pub(super) async fn submit(
        &self,
        client: &Client,
        log: &Log,
        old: &mut u64,
        (checkpoint, note): &(Checkpoint, String),
    ) -> anyhow::Result<Reply> {
        let mut may_repeat = true;
        loop {
            // This checks the proof too, so that a witness is not blamed for hashes that were altered here.
            let (_, proof) = log.prove_prefix(*old, *checkpoint).await?;
            let reply = self.ask(client, *old, &proof, note).await?;
            match reply {
                Reply::Cosigned(_) => *old = checkpoint.size,
                Reply::Knows(size) if size <= checkpoint.size => {
                    if size < *old {
                        let (witness, had) = (&self.key.name, *old);
                        tracing::warn!(witness, had, size, "a witness has forgotten events that it had cosigned");
                    }
                    *old = size;
                    if std::mem::take(&mut may_repeat) {
                        continue;
                    }
                }
                _ => {}
            }
            return Ok(reply);
        }
    }
}

impl Disagreement {
    /// With a witness that has cosigned `size` events, which this log lacks or has others in place of.
    pub async fn new(log: &Log, size: u64) -> Self {
        let mut problem = match log.head().size() {
            own if own < size => format!("it has cosigned {size} events, and this log has only {own}"),
            _ => format!("the {size} events that it has cosigned are not the first {size} of this log"),
        };
        // The alarm stands even so: whoever can restore must not be able to silence it.
        if let Some(restore) = log.restores().await.unwrap_or_default().iter().rfind(|it| it.position <= size) {
            problem += &format!("; event {} declares a restore from a backup, which may be why", restore.position);
        }
        Self { size, problem }
    }
}
