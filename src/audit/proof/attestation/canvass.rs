//! Puts one checkpoint before all the witnesses at once, and tells a race between nodes from a disagreement.

use annalist_events::{checkpoint::Checkpoint, cosignature::Cosignature, store::Log};
use futures_util::future::join_all;

use crate::{
    audit::proof::witness::{Disagreement, Reply, Witness},
    outbound::Client,
};

/// How many checkpoints a round tries while other nodes keep getting to a witness first.
const MAX_TRIES: usize = 3;

pub(super) enum Outcome {
    Cosigned(Cosignature),
    Disagreed(Disagreement),
    /// It has a size that this log has reached too, so a newer checkpoint will settle it.
    Overtaken,
    Failed(String),
}

/// A witness, and the size that it last had as far as this node knows.
pub(super) struct Contact {
    pub(super) witness: Witness,
    pub(super) size: u64,
}

impl Contact {
    async fn ask(&mut self, client: &Client, log: &Log, signed: &(Checkpoint, String)) -> Outcome {
        let asked = async {
            anyhow::Ok(match self.witness.submit(client, log, &mut self.size, signed).await? {
                Reply::Cosigned(cosignature) => Outcome::Cosigned(cosignature),
                Reply::Inconsistent if self.size == 0 => anyhow::bail!("it refused a checkpoint that needs no proof"),
                Reply::Inconsistent => Outcome::Disagreed(Disagreement::new(log, self.size).await),
                Reply::Knows(size) => {
                    // A node submits only what is committed, so a head that is read now has all that any has sent.
                    log.catch_up().await?;
                    match size <= log.head().size() {
                        true => Outcome::Overtaken,
                        false => Outcome::Disagreed(Disagreement::new(log, size).await),
                    }
                }
            })
        };
        asked.await.unwrap_or_else(|error| Outcome::Failed(format!("{error:#}")))
    }
}

/// Gives the checkpoint, its note without cosignatures, and each witness's outcome.
pub(super) async fn canvass(
    client: &Client,
    log: &Log,
    contacts: &mut [Contact],
) -> (Checkpoint, String, Vec<Outcome>) {
    let mut tries = 1;
    loop {
        let signed = log.signed_checkpoint();
        let outcomes = join_all(contacts.iter_mut().map(|contact| contact.ask(client, log, &signed))).await;
        if tries == MAX_TRIES || !outcomes.iter().any(|it| matches!(it, Outcome::Overtaken)) {
            return (signed.0, signed.1, outcomes);
        }
        tries += 1;
    }
}
