//! Periodic chores: those of every node, and those that one node does for all. None waits for another to succeed.

use std::{fmt::Display, sync::Arc, time::Duration};

use annalist_events::Error;
use chrono::TimeDelta;
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use tokio::time::sleep;

use crate::{
    admin::{directories, keys},
    runtime::{Runtime, Tasks},
    storage::{HeadMemory, StoreOptions, names},
};

const TICK: Duration = Duration::from_secs(1);
const CHORES_EVERY: TimeDelta = TimeDelta::minutes(1);
const MEMORY_EVERY: TimeDelta = TimeDelta::seconds(1);
const BACKLOG_EVERY: TimeDelta = TimeDelta::seconds(5);
/// A start reads the events that came after the last inventory of event types and the last map of revisions, so this bounds its time.
const INVENTORY_EVERY: TimeDelta = TimeDelta::seconds(5);

pub(super) fn start(runtime: &Arc<Runtime>, memory: HeadMemory, tasks: &mut Tasks) {
    tasks.spawn(watch_clock(runtime.clone()));
    tasks.spawn(show_dropped_jobs(runtime.clone()));
    tasks.spawn(remember_head(runtime.clone(), memory));
    tasks.spawn(repeat(runtime.clone(), "refusals", CHORES_EVERY, async |runtime| runtime.refusals.summarise().await));
    tasks.spawn(repeat(runtime.clone(), "backlog", BACKLOG_EVERY, async |runtime| {
        runtime.log.backlog().await.map(|backlog| runtime.metrics.show_backlog(backlog))
    }));
    tasks.spawn(repeat(runtime.clone(), "memory", MEMORY_EVERY, async |runtime| runtime.log.save_memory().await));
    let shared = runtime.clone();
    tasks.duty(&runtime.log, "upkeep", move || for_all(shared.clone()));
}

/// Only on PostgreSQL can the master key be rotated beside a running node.
pub(super) fn follow_master_key(runtime: &Arc<Runtime>, options: &StoreOptions, tasks: &mut Tasks) {
    if options.database.is_some() && options.names_wrapper() {
        let options = options.clone();
        tasks.spawn(repeat(runtime.clone(), "master_key", TimeDelta::milliseconds(500), async move |runtime| {
            let adopted = runtime.log.adopt_master_keys(async |wrapped| options.unwrap_master_key(wrapped).await).await;
            adopted.map_err(|error| Error::Open(format!("{error:#}")))
        }));
    }
}

async fn for_all(runtime: Arc<Runtime>) {
    tokio::join!(
        repeat(runtime.clone(), "keys", CHORES_EVERY, rotate_keys),
        directories::keep_schedule(runtime.clone()),
        repeat(runtime.clone(), "sweep", CHORES_EVERY, sweep),
        repeat(runtime.clone(), "revisions", INVENTORY_EVERY, async |runtime| runtime.log.mend_revisions(&[]).await),
        repeat(runtime.clone(), "names", INVENTORY_EVERY, async |runtime| names::ensure_map(&runtime.log).await),
        repeat(runtime.clone(), "census", INVENTORY_EVERY, async |runtime| runtime.log.check_event_types(true).await),
    );
}

async fn repeat(
    runtime: Arc<Runtime>,
    name: &'static str,
    every: TimeDelta,
    chore: impl AsyncFn(&Runtime) -> Result<(), Error>,
) {
    loop {
        let due = runtime.log.clock().elapsed() + every;
        if let Err(error) = chore(&runtime).await {
            report(&runtime, name, error);
        }
        while runtime.log.clock().elapsed() < due {
            sleep(TICK).await;
        }
    }
}

pub(super) fn report(runtime: &Runtime, chore: &'static str, error: impl Display) {
    runtime.metrics.count_failed_chore(chore);
    tracing::warn!(%error, chore, "a chore failed, and will be tried again");
}

async fn watch_clock(runtime: Arc<Runtime>) {
    let (settled, mut was_behind) = (Gauge::<i64>::default(), false);
    runtime.metrics.register(
        "clock_settled",
        "0 while the clock is behind the log, or has just jumped",
        settled.clone(),
    );
    loop {
        settled.set(runtime.log.is_clock_settled().into());
        let checked = runtime.log.check_clock();
        match (&checked, was_behind) {
            (Err(error), false) => tracing::error!(%error, "this node serves nothing while its clock is behind"),
            (Ok(()), true) => tracing::info!("the clock has caught up with the log"),
            _ => {}
        }
        was_behind = checked.is_err();
        sleep(TICK).await;
    }
}

async fn show_dropped_jobs(runtime: Arc<Runtime>) {
    let dropped = Family::<[(&str, &str); 1], Counter>::default();
    runtime.metrics.register("outbox_dropped_jobs", "Mails, webhooks and logouts that were given up", dropped.clone());
    loop {
        for (effect, jobs) in runtime.log.take_dropped() {
            dropped.get_or_create(&[("effect", effect)]).inc_by(jobs);
        }
        sleep(TICK).await;
    }
}

async fn sweep(runtime: &Runtime) -> Result<(), Error> {
    if runtime.log.is_clock_settled() { runtime.log.sweep().await.map(drop) } else { Ok(()) }
}

async fn rotate_keys(runtime: &Runtime) -> Result<(), Error> {
    runtime.log.catch_up().await?;
    if !runtime.log.is_clock_settled() {
        return Ok(());
    }
    for realm in runtime.realms.current().await?.all() {
        if let Err(problem) = keys::keep_schedule(runtime, realm).await {
            report(runtime, "keys", format!("realm {}: {problem}", realm.name));
        }
    }
    Ok(())
}

async fn remember_head(runtime: Arc<Runtime>, memory: HeadMemory) {
    let mut remembered = 0;
    loop {
        let size = runtime.log.head().size();
        if size > remembered {
            match memory.save(&runtime.log).await {
                Ok(()) => remembered = size,
                Err(error) => report(&runtime, "head", format!("{error:#}")),
            }
        }
        sleep(TICK).await;
    }
}
