//! Why a receiver takes nothing, noted where every node can read it.

use annalist_events::{Error, clock, store::Log};
use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::outbound::stream::Receiver;

const KEPT: TimeDelta = TimeDelta::days(1);

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Trouble {
    /// Of the first failure in a row.
    since: String,
    /// Of the last.
    error: String,
}

fn key(receiver: &Receiver) -> String {
    format!("stream/{}", receiver.id)
}

pub(super) async fn read(log: &Log, receiver: &Receiver) -> Result<Option<Trouble>, Error> {
    Ok(log.get_transient(&key(receiver)).await?.and_then(|note| serde_json::from_slice(&note).ok()))
}

pub(super) async fn note(log: &Log, receiver: &Receiver, error: String) -> Result<(), Error> {
    let now = log.clock().now();
    let since = read(log, receiver).await?.map_or_else(|| clock::format(now), |earlier| earlier.since);
    log.put_transient(&key(receiver), &serde_json::to_vec(&Trouble { since, error })?, now + KEPT).await
}

pub(super) async fn clear(log: &Log, receiver: &Receiver) -> Result<(), Error> {
    log.remove_transient(&key(receiver)).await.map(drop)
}
