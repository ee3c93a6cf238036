//! Periodic chores: those of every node, and those that one node does for all. None waits for another to succeed.

use std::{fmt::Display, sync::Arc, time::Duration};

use annalist_events::Error;
use chrono::TimeDelta;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::sleep;

use crate::{
    admin::keys,
    app::{App, Tasks},
    storage::HeadMemory,
};

const TICK: Duration = Duration::from_secs(1);
const CHORES_EVERY: TimeDelta = TimeDelta::minutes(1);
const BACKLOG_EVERY: TimeDelta = TimeDelta::seconds(5);
/// A start reads the events that came after the last census and the last map of revisions, so this bounds its time.
const CENSUS_EVERY: TimeDelta = TimeDelta::seconds(5);

pub(super) fn start(app: &Arc<App>, memory: HeadMemory, tasks: &mut Tasks) {
    tasks.spawn(watch_clock(app.clone()));
    tasks.spawn(remember_head(app.clone(), memory));
    tasks.spawn(repeat(app.clone(), "refusals", CHORES_EVERY, async |app| app.refusals.summarise().await));
    tasks.spawn(repeat(app.clone(), "backlog", BACKLOG_EVERY, async |app| {
        app.log.backlog().await.map(|backlog| app.metrics.show_backlog(backlog))
    }));
    let shared = app.clone();
    tasks.duty(&app.log, "upkeep", move || for_all(shared.clone()));
}

async fn for_all(app: Arc<App>) {
    tokio::join!(
        repeat(app.clone(), "keys", CHORES_EVERY, rotate_keys),
        repeat(app.clone(), "sweep", CHORES_EVERY, sweep),
        repeat(app.clone(), "revisions", CENSUS_EVERY, async |app| app.log.mend_revisions(&[]).await),
        repeat(app.clone(), "census", CENSUS_EVERY, async |app| app.log.check_event_types(true).await),
    );
}

async fn repeat(app: Arc<App>, name: &'static str, every: TimeDelta, chore: impl AsyncFn(&App) -> Result<(), Error>) {
    loop {
        let due = app.log.clock().elapsed() + every;
        if let Err(error) = chore(&app).await {
            report(&app, name, error);
        }
        while app.log.clock().elapsed() < due {
            sleep(TICK).await;
        }
    }
}

fn report(app: &App, chore: &'static str, error: impl Display) {
    app.metrics.count_failed_chore(chore);
    tracing::warn!(%error, chore, "a chore failed, and will be tried again");
}

async fn watch_clock(app: Arc<App>) {
    let (settled, mut was_behind) = (Gauge::<i64>::default(), false);
    app.metrics.register("clock_settled", "0 while the clock is behind the log, or has just jumped", settled.clone());
    loop {
        settled.set(app.log.is_clock_settled().into());
        let checked = app.log.check_clock();
        match (&checked, was_behind) {
            (Err(error), false) => tracing::error!(%error, "this node serves nothing while its clock is behind"),
            (Ok(()), true) => tracing::info!("the clock has caught up with the log"),
            _ => {}
        }
        was_behind = checked.is_err();
        sleep(TICK).await;
    }
}

async fn sweep(app: &App) -> Result<(), Error> {
    if app.log.is_clock_settled() { app.log.sweep().await.map(drop) } else { Ok(()) }
}

async fn rotate_keys(app: &App) -> Result<(), Error> {
    app.log.catch_up().await?;
    if !app.log.is_clock_settled() {
        return Ok(());
    }
    for site in app.directory.sites().await?.all() {
        if let Err(problem) = keys::keep_schedule(app, site).await {
            report(app, "keys", format!("realm {}: {problem}", site.name));
        }
    }
    Ok(())
}

async fn remember_head(app: Arc<App>, memory: HeadMemory) {
    let mut remembered = 0;
    loop {
        let size = app.log.head().size();
        if size > remembered {
            match memory.save(&app.log).await {
                Ok(()) => remembered = size,
                Err(error) => report(&app, "head", format!("{error:#}")),
            }
        }
        sleep(TICK).await;
    }
}
