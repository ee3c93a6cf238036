//! A notice of withdrawal: a signed copy of an event that can take a right away, to be kept where a restore does not reach.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    Description, Error, Event, EventId, Principal, Stream,
    checkpoint::{LogKey, VerifierKey},
    sealing::{self, Part, Protection},
    store::Stored,
    system::{EXPIRED, SystemEvent},
};

/// A part as the log holds it, so erasing its person makes it unreadable here too.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SealedPart {
    #[serde(flatten)]
    pub(crate) part: Part,
    /// In base64.
    pub(crate) ciphertext: String,
}

/// It has no address, reason or secret, and nothing about a person in clear but our own ids.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    /// How often the log had been restored before the event. With the position, it puts notices in order.
    pub restores: u64,
    pub position: u64,
    pub id: EventId,
    pub stream: Stream,
    #[serde(rename = "type")]
    pub kind: String,
    pub actor: Principal,
    pub(crate) data: Box<RawValue>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) sealed: Vec<SealedPart>,
}

/// The one stream of the `PersonalDataExpired` events that come with an erasure. Only these get a notice: what
/// retention destroys, it destroys again after a restore.
pub fn erased_names() -> Stream {
    Stream::of::<SystemEvent>("names")
}

pub(crate) fn types() -> impl Iterator<Item = &'static Description> {
    Event::catalogue().filter(|description| description.withdraws)
}

fn message(key: &VerifierKey, json: &str) -> String {
    format!("annalist withdrawal v1\n{}\n{json}\n", key.origin)
}

impl Notice {
    /// `None` if the row's event withdraws nothing.
    pub(crate) fn of(row: &Stored, restores: u64) -> Result<Option<Self>, Error> {
        let body = row.parse()?;
        let Some(description) = types().find(|description| description.name == body.kind) else { return Ok(None) };
        if body.kind == EXPIRED && body.stream != erased_names() {
            return Ok(None);
        }
        let is_kept = |part: &Part| description.parts.iter().any(|it| *it == (&part.name, Protection::Profile));
        let ciphertexts = sealing::ciphertexts(row.sealed.as_deref().unwrap_or_default()).unwrap_or_default();
        let parts = body.sealed.into_iter().zip(ciphertexts).filter(|(part, _)| is_kept(part));
        Ok(Some(Self {
            restores,
            position: body.position,
            id: body.id,
            stream: body.stream,
            kind: body.kind,
            actor: body.actor,
            data: body.data,
            sealed: parts.map(|(part, bytes)| SealedPart { part, ciphertext: STANDARD.encode(bytes) }).collect(),
        }))
    }

    /// One line: the JSON, a space, and a signature.
    pub(crate) fn sign(&self, key: &LogKey) -> Result<String, Error> {
        let json = serde_json::to_string(self)?;
        let signature = STANDARD.encode(key.sign(&message(&key.verifier, &json)));
        Ok(format!("{json} {signature}"))
    }

    /// `None` unless this key has signed the line.
    pub fn open(line: &str, key: &VerifierKey) -> Option<Self> {
        let (json, signature) = line.trim().rsplit_once(' ')?;
        key.verifies(&message(key, json), &STANDARD.decode(signature).ok()?).then(|| serde_json::from_str(json).ok())?
    }
}
