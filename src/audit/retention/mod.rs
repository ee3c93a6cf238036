//! Retention: old streams move to archive files, and expired personal data is destroyed.

mod archiving;
mod ending;
mod expiry;

use std::{sync::Arc, time::Duration};

use annalist_events::{Error, archive::Folder};
use anyhow::{Context, ensure};
use chrono::TimeDelta;
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};

pub use ending::last_expiry;

use crate::runtime::{Runtime, Tasks};

const MAX_DAYS: i64 = 36_500;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

#[derive(clap::Args, Clone)]
pub struct RetentionOptions {
    /// Move sign-ins, tokens, refusals and reads to --archive-dir this long after they have ended [default: never]
    #[arg(long, env = "ANNALIST_ARCHIVE_AFTER_DAYS", value_name = "DAYS")]
    #[arg(value_parser = clap::value_parser!(i64).range(1..=MAX_DAYS))]
    pub archive_after_days: Option<i64>,
    /// Destroy addresses, user agents and typed names for good once they are this old [default: never]
    #[arg(long, env = "ANNALIST_DESTROY_AFTER_DAYS", value_name = "DAYS")]
    #[arg(value_parser = clap::value_parser!(i64).range(1..=MAX_DAYS))]
    pub destroy_after_days: Option<i64>,
    /// The pause between passes of retention
    #[arg(long, env = "ANNALIST_RETENTION_INTERVAL", value_name = "SECONDS", default_value_t = 3600)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=7 * 24 * 3600))]
    pub retention_interval: u64,
}

#[derive(Clone)]
struct Retention {
    runtime: Arc<Runtime>,
    archive: Option<(Folder, TimeDelta)>,
    destroy_after: Option<TimeDelta>,
    interval: Duration,
    failures: Counter,
    finished_at: Gauge,
}

/// Starts the background work, if there is a policy. An archive directory that is missing or unwritable is an error.
pub async fn start(runtime: &Arc<Runtime>, options: &RetentionOptions, tasks: &mut Tasks) -> anyhow::Result<()> {
    let RetentionOptions { archive_after_days, destroy_after_days, retention_interval } = *options;
    ensure!(
        archive_after_days.zip(destroy_after_days).is_none_or(|(archive, destroy)| archive <= destroy),
        "--destroy-after-days must not be less than --archive-after-days"
    );
    let mut archive = None;
    if let Some(days) = archive_after_days {
        let folder = runtime.log.archive_folder().context("--archive-after-days needs --archive-dir")?;
        folder.probe().await?;
        archive = Some((folder.clone(), TimeDelta::days(days)));
    } else if destroy_after_days.is_none() {
        return Ok(());
    }
    let retention = Retention {
        runtime: runtime.clone(),
        archive,
        destroy_after: destroy_after_days.map(TimeDelta::days),
        interval: Duration::from_secs(retention_interval),
        failures: Counter::default(),
        finished_at: Gauge::default(),
    };
    runtime.metrics.register("retention_failures", "Passes of retention that failed", retention.failures.clone());
    let help = "When this node last finished a pass of retention";
    runtime.metrics.register("retention_timestamp_seconds", help, retention.finished_at.clone());
    tasks.duty(&runtime.log, "retention", move || retention.clone().run());
    Ok(())
}

impl Retention {
    async fn run(self) {
        loop {
            let pause = match self.pass().await {
                Ok(()) => {
                    self.finished_at.set(self.runtime.now().timestamp());
                    self.interval
                }
                Err(error) => {
                    tracing::error!(%error, "retention failed, and will be tried again");
                    self.failures.inc();
                    self.interval.min(PAUSE_AFTER_FAILURE)
                }
            };
            tokio::time::sleep(pause).await;
        }
    }

    /// A full archive directory must not keep personal data alive, so neither step waits for the other to succeed.
    async fn pass(&self) -> Result<(), Error> {
        self.runtime.log.catch_up().await?;
        let now = self.runtime.now();
        let archived = match &self.archive {
            Some((folder, age)) if self.runtime.log.is_clock_settled() => {
                archiving::pass(&self.runtime, folder, now - *age).await
            }
            _ => Ok(()),
        };
        if let Some(age) = self.destroy_after
            && self.runtime.log.may_destroy_on_schedule().await?
        {
            expiry::pass(&self.runtime, now - age).await?;
        }
        archived
    }
}
