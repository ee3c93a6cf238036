//! Verifies the whole log again and again in the background. When it is not intact, it stops issuing and raises the alarm.

use std::{convert::Infallible, sync::Arc, time::Duration};

use annalist_events::{
    Error, EventId,
    checkpoint::Checkpoint,
    system::{self, SystemEvent},
    verify::{Failure, Fault},
};
use prometheus_client::metrics::gauge::Gauge;
use serde_json::json;
use tokio::time::{self, Instant};

use super::{
    CheckpointFolder,
    inspection::{Pace, inspect},
};
use crate::{actors, runtime::Runtime};

/// A log of up to this many events is verified before the node serves.
const SMALL_LOG: u64 = 10_000;
/// The pause between passes.
const PAUSE: Duration = Duration::from_secs(5);
/// No good pass is recorded before the node has run this long.
const FIRST_RECORD: Duration = Duration::from_secs(60);
/// After each page it rests this many times as long as the page took, to leave the machine to requests.
const REST_FACTOR: u32 = 19;
const ALARM_TRIES: u32 = 10;
const MAX_PROBLEM_CHARS: usize = 500;

/// What a pass found: the state of a log that is intact, or `None` if it has only accepted faults.
type Outcome = Result<Option<Checkpoint>, Failure>;

pub(super) struct Watch {
    runtime: Arc<Runtime>,
    folder: Option<CheckpointFolder>,
    interval: Duration,
    failed: Gauge,
    verified_at: Gauge,
}

impl Watch {
    /// Gives the work that is left for the background.
    pub(super) async fn start(
        runtime: &Arc<Runtime>,
        folder: Option<CheckpointFolder>,
        interval: Duration,
    ) -> impl Future<Output = ()> + use<> {
        let watch = Self {
            runtime: runtime.clone(),
            folder,
            interval,
            failed: Gauge::default(),
            verified_at: Gauge::default(),
        };
        let metrics = &runtime.metrics;
        metrics.register("verification_failed", "1 if the log was last found not intact", watch.failed.clone());
        metrics.register("verified_timestamp_seconds", "When the log was last found intact", watch.verified_at.clone());
        let first = if runtime.log.head().size() <= SMALL_LOG { Some(watch.verify(0).await) } else { None };
        watch.run(first)
    }

    async fn run(self, first: Option<Outcome>) {
        // A node that has stopped itself knows more than a pass could find, and must not wait for one.
        let halt = tokio::select! {
            halt = self.runtime.log.halted() => halt,
            never = self.keep_verifying(first) => match never {},
        };
        let problem = if let Error::Tampered(problem) = halt { problem } else { halt.to_string() };
        self.failed.set(1);
        self.raise(&Fault { positions: None, problem: format!("this node has stopped serving: {problem}") }).await;
    }

    async fn keep_verifying(&self, mut first: Option<Outcome>) -> Infallible {
        let (mut record_at, mut alarm_at) = (Instant::now() + FIRST_RECORD.min(self.interval), Instant::now());
        loop {
            let outcome = if let Some(outcome) = first.take() { outcome } else { self.verify(REST_FACTOR).await };
            match outcome {
                Ok(Some(Checkpoint { size, root })) if record_at <= Instant::now() => {
                    let recorded =
                        self.runtime.record(self.runtime.own_envelope(), SystemEvent::LogVerified { size, root });
                    match recorded.await {
                        Ok(()) => record_at = Instant::now() + self.interval,
                        Err(error) => tracing::warn!(%error, "the outcome of a verification was not recorded"),
                    }
                }
                Ok(_) => alarm_at = Instant::now(),
                Err(Failure::Found(fault)) if alarm_at <= Instant::now() => {
                    self.raise(&fault).await;
                    (record_at, alarm_at) = (Instant::now(), Instant::now() + self.interval);
                }
                Err(Failure::Found(_)) => {}
                Err(Failure::Unchecked(error)) => tracing::warn!(%error, "the log could not be verified"),
            }
            time::sleep(PAUSE.min(self.interval)).await;
        }
    }

    /// A fault stops issuing before this returns.
    async fn verify(&self, rest_factor: u32) -> Outcome {
        let log = &self.runtime.log;
        let pass = async {
            let accepted = log.standing().await?.accepted;
            let (state, passed) = inspect(log, Pace::resting(rest_factor), |fault| accepted.contains(fault)).await?;
            if let Some(folder) = &self.folder {
                folder.check(log).await?;
            }
            Ok(passed.is_empty().then_some(state))
        };
        let outcome: Outcome = pass.await;
        match &outcome {
            Ok(_) => {
                self.failed.set(0);
                self.verified_at.set(self.runtime.now().timestamp());
            }
            Err(Failure::Found(fault)) => {
                log.stop_issuing();
                self.failed.set(1);
                if let Err(error) = self.record_failure(fault).await {
                    tracing::warn!(%error, "the failure of a verification was not recorded");
                }
            }
            Err(Failure::Unchecked(_)) => {}
        }
        outcome
    }

    /// It stops the other nodes too, and this one after a restart. One event is enough until the next decision.
    async fn record_failure(&self, fault: &Fault) -> Result<(), Error> {
        let runtime = &self.runtime;
        if !runtime.log.standing().await?.is_stopped {
            let ((first, last), problem) = (bounds_of(fault), words_of(fault));
            let event = SystemEvent::VerificationFailed { first, last, problem };
            runtime
                .journal
                .write(actors::onto(system::verification(), runtime.own_envelope(), event, runtime.now()))
                .await?;
        }
        Ok(())
    }

    /// The webhook is called directly and not through the outbox, because the database cannot be trusted now.
    async fn raise(&self, fault: &Fault) {
        tracing::error!(%fault, "the log is not intact, so nothing is issued");
        let Some(webhook) = &self.runtime.webhook else { return };
        let ((first, last), log) = (bounds_of(fault), &self.runtime.log.verifier_key().origin);
        let data = json!({"log": log, "first": first, "last": last, "problem": words_of(fault)});
        let found_at = self.runtime.now();
        let id = EventId::new(found_at).to_string();
        for attempt in 0..ALARM_TRIES {
            let Err(error) = webhook.send_about(&id, "log.verification_failed", Some(found_at), &data).await else {
                return;
            };
            tracing::error!(error, "the alarm did not reach the webhook");
            time::sleep(Duration::from_secs(1 << attempt)).await;
        }
    }
}

fn bounds_of(fault: &Fault) -> (Option<u64>, Option<u64>) {
    fault.positions.clone().map(|range| range.into_inner()).unzip()
}

fn words_of(fault: &Fault) -> String {
    fault.problem.chars().take(MAX_PROBLEM_CHARS).collect()
}
