//! Keeps one receiver up with the log: a batch at a time, and the cursor only once that is taken.

use std::{sync::Arc, time::Duration};

use annalist_events::{Error, audit::AuditEvent, change::Fields, store::Cursor};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use tokio::time::sleep;

use super::{batch, cursor_of, trouble};
use crate::{
    outbound::stream::{Receiver, Sender, Start},
    runtime::{Metrics, Runtime},
};

/// Events gather for this long, so a quiet server does not commit a cursor for each.
const POLL: Duration = Duration::from_millis(250);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(15);

type ByStream<M> = Family<[(&'static str, String); 2], M>;

#[derive(Clone, Default)]
pub(super) struct StreamMetrics {
    lag: ByStream<Gauge>,
    failures: ByStream<Counter>,
    rejected: ByStream<Counter>,
}

impl StreamMetrics {
    pub(super) fn register(metrics: &Metrics) -> Self {
        let own = Self::default();
        metrics.register("stream_lag_events", "Events that a stream's receiver has yet to take", own.lag.clone());
        metrics.register("stream_failures", "Batches that a stream's receiver did not take", own.failures.clone());
        metrics.register(
            "stream_rejected_events",
            "Events that an OTLP receiver refused for good",
            own.rejected.clone(),
        );
        own
    }

    fn labels(receiver: &Receiver) -> [(&'static str, String); 2] {
        [("stream", receiver.id.clone()), ("receiver", receiver.name.clone())]
    }

    /// Every node shows it, whichever of them sends.
    pub(super) async fn show_lag(self, runtime: Arc<Runtime>) {
        loop {
            for receiver in &runtime.config.streams {
                if let Ok(Some(position)) = cursor_of(&runtime.log, receiver).position().await {
                    let lag = runtime.log.head().size().saturating_sub(position);
                    self.lag.get_or_create(&Self::labels(receiver)).set(lag.try_into().unwrap_or(i64::MAX));
                }
            }
            sleep(Duration::from_secs(1)).await;
        }
    }
}

/// Gives a receiver that is new its cursor, and records that the trail now goes there.
pub(super) async fn begin(runtime: &Runtime, receiver: &Receiver) -> Result<(), Error> {
    let (cursor, head) = (cursor_of(&runtime.log, receiver), runtime.log.head().size());
    if cursor.position().await?.is_some() {
        return Ok(());
    }
    let after = if let Start::Position(first) = receiver.start { head.min(first - 1) } else { head };
    let query =
        Fields::from_iter([("receiver".into(), receiver.name.as_str().into()), ("from".into(), (after + 1).into())]);
    runtime
        .record(runtime.own_envelope(), AuditEvent::AuditRead { action: "stream.start".into(), query: Some(query) })
        .await?;
    cursor.begin(after).await
}

pub(super) struct Delivery<'a> {
    runtime: &'a Runtime,
    receiver: &'a Receiver,
    sender: &'a Sender,
    metrics: &'a StreamMetrics,
    cursor: Cursor,
    /// Where the last batch began, if the receiver could still lose it.
    unconfirmed: Option<u64>,
}

impl<'a> Delivery<'a> {
    pub(super) fn new(
        runtime: &'a Runtime,
        receiver: &'a Receiver,
        sender: &'a Sender,
        metrics: &'a StreamMetrics,
    ) -> Self {
        Self { runtime, receiver, sender, metrics, cursor: cursor_of(&runtime.log, receiver), unconfirmed: None }
    }

    pub(super) async fn run(mut self) {
        let (log, labels) = (&self.runtime.log, StreamMetrics::labels(self.receiver));
        let failures = self.metrics.failures.get_or_create(&labels).clone();
        // An earlier run may have noted trouble.
        let (mut pause, mut may_be_noted) = (FIRST_RETRY, true);
        loop {
            match self.step().await {
                Ok(is_behind) => {
                    may_be_noted = may_be_noted && trouble::clear(log, self.receiver).await.is_err();
                    pause = FIRST_RETRY;
                    if !is_behind {
                        sleep(POLL).await;
                    }
                }
                Err(error) => {
                    tracing::warn!(error, receiver = self.receiver.name, "a stream is held up, and will go on");
                    failures.inc();
                    may_be_noted = true;
                    if let Err(error) = trouble::note(log, self.receiver, error).await {
                        tracing::warn!(%error, "a stream's trouble could not be noted");
                    }
                    sleep(pause).await;
                    pause = LAST_RETRY.min(pause * 2);
                }
            }
        }
    }

    /// Gives whether more events were waiting than it has sent.
    async fn step(&mut self) -> Result<bool, String> {
        let (log, said) = (&self.runtime.log, |error: Error| error.to_string());
        log.catch_up().await.map_err(said)?;
        let Some(after) = self.cursor.position().await.map_err(said)? else {
            // Someone has removed its row.
            return self.cursor.begin(0).await.map(|()| true).map_err(said);
        };
        let head = log.head().size();
        let records = batch::after(log, after, self.receiver.limits()).await.map_err(said)?;
        let Some(last) = records.last().map(|record| record.position) else { return Ok(false) };
        match self.receiver.send(self.sender, &records).await {
            Ok(rejected) => {
                if rejected > 0 {
                    tracing::error!(
                        rejected,
                        after,
                        last,
                        receiver = self.receiver.name,
                        "events were refused for good"
                    );
                    self.metrics.rejected.get_or_create(&StreamMetrics::labels(self.receiver)).inc_by(rejected);
                }
                self.unconfirmed = (!self.receiver.acknowledges()).then_some(after);
                self.cursor.advance(after, last).await.map(|()| last < head).map_err(said)
            }
            Err(error) => {
                if let Some(began) = self.unconfirmed.take() {
                    self.cursor.rewind(began).await.map_err(said)?;
                }
                Err(error)
            }
        }
    }
}
