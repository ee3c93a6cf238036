//! What each witness and the authority last signed, and how they last answered. All nodes share it.

use annalist_events::{Error, Time, evidence::Attested, store::Log};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

const ID: &str = "checkpoint/attestations";
const KEPT: TimeDelta = TimeDelta::days(90);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Attestations {
    pub witnesses: Vec<Attester>,
    pub authority: Option<Attester>,
}

/// A witness, or the time-stamp authority.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Attester {
    /// A witness's name, or the authority's host.
    pub name: String,
    /// A witness's verifier key.
    pub key: Option<String>,
    pub last: Option<Attestation>,
    /// Why the last try failed.
    pub problem: Option<String>,
    /// How a witness's history differs. Only its next cosignature ends that.
    pub disagreement: Option<String>,
}

/// A cosignature or a stamp that a node has verified.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Attestation {
    pub attested: Attested,
    /// By the signer's clock.
    pub time: Time,
    /// A witness's name, or the subject of the authority's certificate.
    pub signer: String,
}

impl Attester {
    pub fn size(&self) -> Option<u64> {
        self.last.as_ref().map(|last| last.attested.checkpoint.size)
    }
}

impl Attestations {
    /// It leaves out any checkpoint that the log does not extend, so that what is shown is of this history.
    pub async fn read(log: &Log) -> Result<Self, Error> {
        let mut record = Self::stored(log).await?;
        if record != Self::default() {
            // Another node may have got further than this one has seen.
            log.catch_up().await?;
        }
        for attester in record.witnesses.iter_mut().chain(&mut record.authority) {
            let Some(last) = &attester.last else { continue };
            let checkpoint = last.attested.checkpoint;
            match log.check_extends(checkpoint).await {
                Err(Error::Tampered(_)) => attester.last = None,
                checked => checked?,
            }
        }
        Ok(record)
    }

    async fn stored(log: &Log) -> Result<Self, Error> {
        Ok(log.get_transient(ID).await?.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default())
    }

    pub(super) async fn write(&self, log: &Log) -> Result<(), Error> {
        log.put_transient(ID, &serde_json::to_vec(self)?, log.clock().now() + KEPT).await
    }

    pub(super) async fn forget(log: &Log) -> Result<(), Error> {
        if log.get_transient(ID).await?.is_some() {
            log.remove_transient(ID).await?;
        }
        Ok(())
    }

    pub fn all(&self) -> impl Iterator<Item = &Attester> {
        self.authority.iter().chain(&self.witnesses)
    }

    pub(super) fn find(&self, like: &Attester) -> Option<&Attester> {
        self.all().find(|it| it.name == like.name && it.key == like.key)
    }

    /// The last checkpoint of each, once. Only the authority's has a stamp, and it comes first.
    pub fn checkpoints(&self) -> Vec<Attested> {
        let mut found: Vec<Attested> = Vec::new();
        for last in self.all().filter_map(|it| it.last.as_ref()) {
            if found.iter().all(|it| it.note != last.attested.note) {
                found.push(last.attested.clone());
            }
        }
        found
    }
}
