//! Copies for other systems: the search tables as Parquet, and the files of checkpoints and archives.

mod copies;
mod mirror;
mod tables;

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::Context;
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};

use self::mirror::Mirror;
use crate::{
    outbound::Bucket,
    runtime::{Runtime, Tasks},
};

/// The last segment is written anew at each interval, so this bounds that work.
const SEGMENT: u64 = 1 << 18;

#[derive(clap::Args, Clone)]
pub struct LakeOptions {
    /// Keep history as Parquet in this folder or s3://bucket/prefix, for DuckDB, Spark, Trino or ClickHouse
    #[arg(long, env = "ANNALIST_LAKE", value_name = "URL")]
    pub lake: Option<String>,
    /// How often the lake and the copies of checkpoints and archives are brought up to date
    #[arg(long, env = "ANNALIST_LAKE_INTERVAL", value_name = "SECONDS", default_value_t = 60)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub lake_interval: u64,
    /// Copy each file of --checkpoint-dir to this s3://bucket/prefix or folder
    #[arg(long, env = "ANNALIST_CHECKPOINT_COPY", value_name = "URL", requires = "checkpoint_dir")]
    pub checkpoint_copy: Option<String>,
    /// Copy each file of --archive-dir to this s3://bucket/prefix or folder
    #[arg(long, env = "ANNALIST_ARCHIVE_COPY", value_name = "URL", requires = "archive_dir")]
    pub archive_copy: Option<String>,
    /// How many positions one file of the lake covers.
    #[arg(skip = SEGMENT)]
    pub segment: u64,
}

type ByTarget<M> = Family<[(&'static str, &'static str); 1], M>;

#[derive(Clone, Default)]
struct Schedule {
    interval: Duration,
    failures: ByTarget<Counter>,
    finished_at: ByTarget<Gauge>,
}

impl Schedule {
    async fn repeat(&self, runtime: &Runtime, target: &'static str, mut pass: impl AsyncFnMut() -> anyhow::Result<()>) {
        let labels = [("target", target)];
        let failures = self.failures.get_or_create(&labels).clone();
        loop {
            match pass().await {
                Ok(()) => drop(self.finished_at.get_or_create(&labels).set(runtime.now().timestamp())),
                Err(error) => {
                    tracing::error!(error = format!("{error:#}"), target, "a copy is behind, and will be tried again");
                    failures.inc();
                }
            }
            tokio::time::sleep(self.interval).await;
        }
    }
}

pub fn start(
    runtime: &Arc<Runtime>,
    options: &LakeOptions,
    checkpoints: Option<&Path>,
    archives: Option<&Path>,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    let schedule = Schedule { interval: Duration::from_secs(options.lake_interval), ..Schedule::default() };
    runtime.metrics.register("copy_failures", "Failed passes of the lake or of a copy", schedule.failures.clone());
    runtime.metrics.register(
        "copy_timestamp_seconds",
        "When this node last finished one",
        schedule.finished_at.clone(),
    );
    for (target, folder, place) in
        [("checkpoint", checkpoints, &options.checkpoint_copy), ("archive", archives, &options.archive_copy)]
    {
        let Some((folder, place)) = folder.map(Path::to_owned).zip(place.as_deref()) else { continue };
        let bucket = Bucket::open(place).with_context(|| format!("--{target}-copy cannot be used"))?;
        let (runtime, schedule, mut copies) = (runtime.clone(), schedule.clone(), copies::Copies::new(folder, bucket));
        // The folder may be this node's own, so every node copies.
        tasks.spawn(async move { schedule.repeat(&runtime, target, async || copies.pass().await).await });
    }
    if let Some(place) = &options.lake {
        let (bucket, segment, shared) =
            (Bucket::open(place).context("--lake cannot be used")?, options.segment, runtime.clone());
        tasks.duty(&runtime.log, "lake", move || {
            let (runtime, schedule, mut mirror) =
                (shared.clone(), schedule.clone(), Mirror::new(bucket.clone(), segment));
            async move { schedule.repeat(&runtime, "lake", async || mirror.pass(&runtime).await).await }
        });
    }
    Ok(())
}
