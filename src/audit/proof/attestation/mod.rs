//! Has checkpoints cosigned by witnesses and stamped by an authority. Each node does so, for the log that it sees.

mod alarm;
mod canvass;
mod meters;
mod record;
mod round;

use std::{collections::HashSet, sync::Arc};

use annalist_events::evidence::Attested;
use anyhow::ensure;
use tokio::sync::watch;
use url::Url;

pub use self::record::{Attestations, Attester};
use super::{
    ProofOptions,
    timestamp::{Authority, Roots},
    witness::Witness,
};
use crate::runtime::{Runtime, Tasks};

/// With these and a time stamp, the record still fits one shared value.
const MAX_WITNESSES: usize = 8;

#[derive(clap::Args, Clone)]
pub struct AttestationOptions {
    /// Have checkpoints cosigned by this C2SP witness; may be repeated
    #[arg(long, env = "ANNALIST_WITNESS", value_name = "VERIFIER_KEY URL", value_delimiter = ',')]
    #[arg(hide_env_values = true)]
    pub witness: Vec<Witness>,
    /// Have checkpoints stamped by this RFC 3161 authority
    #[arg(long, env = "ANNALIST_TIMESTAMP_URL", value_name = "URL", requires = "timestamp_ca", hide_env_values = true)]
    pub timestamp_url: Option<Url>,
    /// The certificates, in PEM, at which the authority's chain must end
    #[arg(long, env = "ANNALIST_TIMESTAMP_CA", value_name = "FILE", requires = "timestamp_url")]
    #[arg(value_parser = Roots::from_file)]
    pub timestamp_ca: Option<Roots>,
}

impl AttestationOptions {
    pub fn witnesses(&self) -> anyhow::Result<&[Witness]> {
        ensure!(self.witness.len() <= MAX_WITNESSES, "--witness may be given {MAX_WITNESSES} times at most");
        let mut names = HashSet::new();
        for Witness { key, .. } in &self.witness {
            ensure!(names.insert(&key.name), "--witness names {} twice", key.name);
        }
        Ok(&self.witness)
    }

    pub fn authority(&self) -> anyhow::Result<Option<Authority>> {
        let given = self.timestamp_url.clone().zip(self.timestamp_ca.clone());
        given.map(|(url, roots)| Authority::new(url, roots)).transpose()
    }
}

/// The checkpoint of each round, with whatever that round got for it.
#[derive(Clone)]
pub(super) struct Rounds(watch::Receiver<Option<Attested>>);

impl Rounds {
    pub(super) async fn next(&mut self) -> Option<Attested> {
        if self.0.changed().await.is_err() {
            // The node is stopping.
            std::future::pending::<()>().await;
        }
        self.last()
    }

    pub(super) fn last(&mut self) -> Option<Attested> {
        self.0.borrow_and_update().clone()
    }
}

/// `None` if there is neither a witness nor an authority.
pub(super) async fn start(
    runtime: &Arc<Runtime>,
    options: &ProofOptions,
    tasks: &mut Tasks,
) -> anyhow::Result<Option<Rounds>> {
    if options.attestation.witness.is_empty() && options.attestation.timestamp_url.is_none() {
        if let Err(error) = Attestations::forget(&runtime.log).await {
            tracing::warn!(%error, "the status of former witnesses could not be removed");
        }
        return Ok(None);
    }
    let (sender, receiver) = watch::channel(None);
    tasks.spawn(round::Worker::new(runtime, options).await?.run(sender));
    Ok(Some(Rounds(receiver)))
}
