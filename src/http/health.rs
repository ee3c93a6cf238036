//! What load balancers and monitors ask.

use std::time::{Duration, Instant};

use actix_web::{HttpResponse, http::header};
use annalist_events::{Error, store::Append};
use serde_json::json;

use crate::{
    http::Load,
    keys::device::DeviceError,
    runtime::{LiveRealms, Runtime},
};

#[derive(Clone, Copy)]
pub(super) enum Probe {
    Live,
    Ready,
    Metrics,
}

impl Probe {
    pub fn at(path: &str) -> Option<Self> {
        let routes = [("/health/live", Self::Live), ("/health/ready", Self::Ready), ("/metrics", Self::Metrics)];
        routes.into_iter().find(|(known, _)| *known == path).map(|(_, probe)| probe)
    }
}

const PATIENCE: Duration = Duration::from_secs(5);

fn check_key_device(runtime: &Runtime, realms: &LiveRealms) -> Result<(), Error> {
    match &runtime.config.keys.device {
        Some(device) if !device.is_up() => Err(Error::KeyDevice("it is down".into())),
        None if realms.all().any(|realm| realm.keys.device_key_id().is_some()) => Err(DeviceError::NotNamed.into()),
        _ => Ok(()),
    }
}

/// An empty append goes through the queue and the head lock as a real one would, but it writes nothing.
async fn check(runtime: &Runtime) -> Result<(), Error> {
    runtime.log.catch_up().await?;
    let realms = runtime.realms.current().await?;
    runtime.states.read_changed_clients().await?;
    if !runtime.config.read_only {
        check_key_device(runtime, &realms)?;
        runtime.log.check_clock()?;
        runtime.log.check_may_issue()?;
        runtime.journal.check_last_commit()?;
        runtime.journal.append(Append::default()).await?;
        runtime.log.try_writing().await?;
    }
    Ok(())
}

/// Anyone may ask, so the answer is one word, and the cause goes to the log.
fn reason(error: Error) -> &'static str {
    tracing::warn!(%error, "not ready");
    match error {
        Error::Busy => "overloaded",
        Error::KeyDevice(_) => "key_device",
        Error::Clock(_) => "clock",
        Error::Format(_) => "outdated",
        Error::Tampered(_) => "log_not_intact",
        _ => "database",
    }
}

/// Callers share a check that began after they arrived, so a flood of them makes one write at a time.
async fn readiness(runtime: &Runtime, load: &Load) -> Result<(), &'static str> {
    if load.is_draining() {
        return Err("stopping");
    }
    let arrived = Instant::now();
    let shared = async {
        let mut last = load.readiness.lock().await;
        match *last {
            Some((began, found)) if began > arrived => found,
            _ => last.insert((Instant::now(), check(runtime).await.map_err(reason))).1,
        }
    };
    tokio::time::timeout(PATIENCE, shared).await.unwrap_or_else(|_| {
        tracing::warn!("not ready: the database has not answered in {} seconds", PATIENCE.as_secs());
        Err("database")
    })
}

pub(super) async fn serve(runtime: &Runtime, load: &Load, probe: Probe) -> HttpResponse {
    let mut response = HttpResponse::Ok();
    response.insert_header((header::CACHE_CONTROL, "no-store"));
    match probe {
        Probe::Live => response.json(json!({ "status": "live" })),
        Probe::Ready => match readiness(runtime, load).await {
            Ok(()) => response.json(json!({ "status": "ready" })),
            Err(reason) => HttpResponse::ServiceUnavailable().json(json!({ "status": "unready", "reason": reason })),
        },
        Probe::Metrics => response
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .body(runtime.metrics.render(runtime)),
    }
}
