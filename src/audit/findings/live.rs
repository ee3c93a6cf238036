//! Runs the detections as the log grows, records what they find, and sends it to the webhook.

use std::{convert::Infallible, sync::Arc, time::Duration};

use annalist_events::{Error, EventKind, Recorded, Time};
use annalist_projections::detect::{Finding, Scan, Status, Triage};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{suppression, view::FindingView};
use crate::{
    outbound::{self, Effect, Webhook},
    runtime::{Runtime, Store, Tasks},
};

const INTERVAL: Duration = Duration::from_millis(200);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);

pub fn start(runtime: &Arc<Runtime>, tasks: &mut Tasks) {
    if let Some(webhook) = &runtime.webhook {
        tasks.spawn(outbound::drive(runtime.log.clone(), Alerts(webhook.clone())));
    }
    let shared = runtime.clone();
    tasks.duty(&runtime.log, "detections", move || keep_detecting(shared.clone()));
}

async fn keep_detecting(runtime: Arc<Runtime>) {
    loop {
        let Err(error) = detect(&runtime).await;
        tracing::warn!(%error, "detection is held up, and will go on from where it was");
        tokio::time::sleep(PAUSE_AFTER_ERROR).await;
    }
}

/// A finding has one stream, so a node that takes over raises none twice.
async fn detect(store: &Store) -> Result<Infallible, Error> {
    let mut scan = Scan::resume(&store.search, &store.states).await?;
    scan.mark().await?;
    loop {
        let head = store.log.head().size();
        let reached = if scan.position() < head { store.search.position().await?.min(head) } else { head };
        while scan.position() < reached {
            let findings = scan.step(reached).await?;
            let covered = findings.iter().zip(suppression::covering(store, &findings).await?);
            for raised in join_all(covered.map(|(finding, suppressed_by)| raise(store, finding, suppressed_by))).await {
                raised?;
            }
            scan.mark().await?;
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

async fn raise(store: &Store, finding: &Finding, suppressed_by: Option<String>) -> Result<(), Error> {
    match store.journal.write(finding.to_write(suppressed_by, store.now())).await {
        // Another node has raised it, or this one did before it stopped.
        Ok(_) | Err(Error::WrongRevision(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

struct Alerts(Webhook);

#[derive(Serialize, Deserialize)]
struct Alert {
    id: String,
    data: Value,
    /// When the finding was raised. A job that version 0.1.0 stored has none.
    #[serde(default)]
    time: Option<Time>,
}

impl Effect for Alerts {
    const NAME: &'static str = "findings";

    type Job = Alert;

    fn kinds() -> Vec<EventKind> {
        vec![EventKind::FindingRaised]
    }

    async fn jobs(&self, event: &Recorded) -> Result<Vec<Self::Job>, Error> {
        let view = Triage::start(event)
            .filter(|it| it.status == Status::Open)
            .map(|it| FindingView::new(&it.finding, Some(&it)));
        Ok(view
            .iter()
            .map(|view| Alert { id: event.id.to_string(), data: json!(view), time: Some(event.time) })
            .collect())
    }

    async fn run(&self, Alert { id, data, time }: &Alert) -> Result<(), String> {
        self.0.send_about(id, "finding.raised", *time, data).await
    }
}
