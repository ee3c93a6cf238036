//! What a request holds outside the log, so that no password or personal data in it outlasts the request.

use annalist_events::{Digest, Error, FlowId, Origin, Secret, Time, approval::Difference, change::Fields, store::Log};
use annalist_projections::approval::Approval;
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

/// The most that one value in flight may take.
const PIECE_BYTES: usize = 64 * 1024;
const SECRET_LIFETIME: TimeDelta = TimeDelta::days(1);

/// The call as it was made, and what it would have changed.
#[derive(Serialize, Deserialize)]
pub struct Content {
    pub parameters: Vec<(String, String)>,
    pub query: Vec<(String, String)>,
    pub body: Secret,
    pub if_match: Option<u64>,
    pub origin: Option<Origin>,
    pub basis: Digest,
    pub changes: Vec<Difference>,
}

fn piece(id: FlowId, index: usize) -> String {
    format!("approval/{id}/{index}")
}

fn pieces(approval: &Approval) -> impl Iterator<Item = String> {
    (0..approval.bytes.div_ceil(PIECE_BYTES)).map(|index| piece(approval.id, index))
}

pub(super) async fn keep(log: &Log, id: FlowId, json: &[u8], until: Time) -> Result<(), Error> {
    for (index, bytes) in json.chunks(PIECE_BYTES).enumerate() {
        log.put_transient(&piece(id, index), bytes, until).await?;
    }
    Ok(())
}

pub(super) async fn json(log: &Log, approval: &Approval) -> Result<Option<String>, Error> {
    let mut json = Vec::with_capacity(approval.bytes);
    for id in pieces(approval) {
        let Some(bytes) = log.get_transient(&id).await? else { return Ok(None) };
        json.extend(bytes);
    }
    Ok(String::from_utf8(json).ok())
}

impl Content {
    pub async fn read(log: &Log, approval: &Approval) -> Result<Option<Self>, Error> {
        Ok(json(log, approval).await?.and_then(|json| serde_json::from_str(&json).ok()))
    }
}

pub(super) async fn remove(log: &Log, approval: &Approval) -> Result<(), Error> {
    for id in pieces(approval) {
        log.remove_transient(&id).await?;
    }
    Ok(())
}

fn secret_of(approval: &Approval) -> String {
    format!("approval/{}/secret", approval.id)
}

pub(super) async fn keep_secret(log: &Log, approval: &Approval, secret: &Fields) -> Result<(), Error> {
    log.put_transient(&secret_of(approval), &serde_json::to_vec(secret)?, log.clock().now() + SECRET_LIFETIME).await
}

pub(super) async fn has_secret(log: &Log, approval: &Approval) -> Result<bool, Error> {
    Ok(approval.has_secret && log.get_transient(&secret_of(approval)).await?.is_some())
}

/// Of several that race, one gets it.
pub(super) async fn take_secret(log: &Log, approval: &Approval) -> Result<Option<Fields>, Error> {
    let id = secret_of(approval);
    match log.get_transient(&id).await? {
        Some(json) if log.remove_transient(&id).await? => Ok(Some(serde_json::from_slice(&json)?)),
        _ => Ok(None),
    }
}
