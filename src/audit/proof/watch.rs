//! Verifies the whole log again and again in the background, and raises the alarm when it is not intact.

use std::{sync::Arc, time::Duration};

use annalist_events::{
    Error, EventId,
    checkpoint::Checkpoint,
    system::SystemEvent,
    verify::{Failure, Fault},
};
use prometheus_client::metrics::gauge::Gauge;
use serde_json::json;
use tokio::time::{self, Instant};

use super::CheckpointFolder;
use crate::app::App;

/// The wait before the first pass, and after one that could not be finished.
const SOON: Duration = Duration::from_secs(60);
/// After each page it rests this many times as long as the page took, to leave the machine to requests.
const REST_FACTOR: u32 = 9;
const ALARM_TRIES: u32 = 10;
const MAX_PROBLEM_CHARS: usize = 500;

struct Watch {
    app: Arc<App>,
    folder: Option<CheckpointFolder>,
    failed: Gauge,
    verified_at: Gauge,
}

pub(super) async fn watch(app: Arc<App>, folder: Option<CheckpointFolder>, interval: Duration) {
    let watch = Watch { app, folder, failed: Gauge::default(), verified_at: Gauge::default() };
    let metrics = &watch.app.metrics;
    metrics.register("verification_failed", "1 if the log was last found not intact", watch.failed.clone());
    metrics.register("verified_timestamp_seconds", "When the log was last found intact", watch.verified_at.clone());
    // A node that has stopped itself knows more than a pass could find, and must not wait for one.
    let halt = tokio::select! {
        halt = watch.app.log.halted() => halt,
        never = watch.verify_every(interval) => match never {},
    };
    let problem = if let Error::Tampered(problem) = halt { problem } else { halt.to_string() };
    watch.raise(Fault { positions: None, problem: format!("this node has stopped serving: {problem}") }).await;
}

impl Watch {
    async fn verify_every(&self, interval: Duration) -> std::convert::Infallible {
        let mut pause = SOON;
        loop {
            time::sleep(pause.min(interval)).await;
            pause = interval;
            match self.verify().await {
                Ok(Checkpoint { size, root }) => {
                    self.failed.set(0);
                    self.verified_at.set(self.app.now().timestamp());
                    self.record(SystemEvent::LogVerified { size, root }).await;
                }
                Err(Failure::Found(fault)) => self.raise(fault).await,
                Err(Failure::Unchecked(error)) => {
                    tracing::warn!(%error, "the log could not be verified");
                    pause = SOON;
                }
            }
        }
    }

    async fn verify(&self) -> Result<Checkpoint, Failure> {
        let mut verification = self.app.log.verification().await?;
        let mut began = Instant::now();
        while verification.step().await? {
            time::sleep(began.elapsed() * REST_FACTOR).await;
            began = Instant::now();
        }
        if let Some(folder) = &self.folder {
            folder.check(&self.app.log).await?;
        }
        Ok(verification.head().checkpoint())
    }

    /// The webhook is called directly and not through the outbox, because the database cannot be trusted now.
    async fn raise(&self, fault: Fault) {
        tracing::error!(%fault, "the log is not intact");
        self.failed.set(1);
        let (first, last) = fault.positions.map(|range| range.into_inner()).unzip();
        let problem: String = fault.problem.chars().take(MAX_PROBLEM_CHARS).collect();
        let data = json!({"log": self.app.log.verifier_key().origin, "first": first, "last": last, "problem": problem});
        let call = async {
            let Some(webhook) = &self.app.webhook else { return };
            let id = EventId::new(self.app.now()).to_string();
            for attempt in 0..ALARM_TRIES {
                let Err(error) = webhook.send(&id, "log.verification_failed", &data).await else { return };
                tracing::error!(error, "the alarm did not reach the webhook");
                time::sleep(Duration::from_secs(1 << attempt)).await;
            }
        };
        tokio::join!(call, self.record(SystemEvent::VerificationFailed { first, last, problem }));
    }

    async fn record(&self, event: SystemEvent) {
        if let Err(error) = self.app.record(self.app.own_envelope(), event).await {
            tracing::warn!(%error, "the outcome of a verification was not recorded");
        }
    }
}
