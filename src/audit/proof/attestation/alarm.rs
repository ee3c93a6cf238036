//! Tells the webhook of a witness that disagrees, as of a failed verification. Nothing stops: a refusal is not signed.

use std::time::Duration;

use annalist_events::{EventId, Time};
use serde_json::json;
use tokio::time::Instant;

use super::Attester;
use crate::runtime::Runtime;

pub(super) struct Alarm {
    /// The size that the witness has cosigned.
    pub(super) size: u64,
    /// These two stay the same until the webhook has taken the call.
    id: EventId,
    found_at: Time,
    delivered: Option<Instant>,
}

impl Alarm {
    pub(super) fn new(size: u64, now: Time) -> Self {
        Self { size, id: EventId::new(now), found_at: now, delivered: None }
    }

    /// One try, unless it was delivered within `interval`.
    pub(super) async fn raise(&mut self, runtime: &Runtime, witness: &Attester, interval: Duration) {
        if self.delivered.is_some_and(|at| at.elapsed() >= interval) {
            *self = Self::new(self.size, runtime.now());
        }
        let (Some(webhook), Some(problem), None) = (&runtime.webhook, &witness.disagreement, self.delivered) else {
            return;
        };
        let data = json!({
            "log": runtime.log.verifier_key().origin, "first": null, "last": null, "witness": witness.name,
            "problem": format!("the witness {} knows another history: {problem}", witness.name),
        });
        match webhook.send_about(&self.id.to_string(), "log.verification_failed", Some(self.found_at), &data).await {
            Ok(()) => self.delivered = Some(Instant::now()),
            Err(error) => tracing::error!(error, "the alarm did not reach the webhook"),
        }
    }
}
