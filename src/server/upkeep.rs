//! A node's periodic chores.

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;

use super::store::HeadMemory;
use crate::{admin::keys, app::App};

const TICK: Duration = Duration::from_secs(1);
const CHORES_EVERY: TimeDelta = TimeDelta::minutes(1);

pub(super) async fn run(app: Arc<App>, memory: HeadMemory) {
    let (mut remembered, mut chores_due) = (0, app.now());
    loop {
        let size = app.log.head().size();
        if size > remembered {
            let (log, memory) = (app.log.clone(), memory.clone());
            match tokio::task::spawn_blocking(move || memory.save(&log)).await {
                Ok(Err(error)) => tracing::warn!("the head was not remembered: {error:#}"),
                _ => remembered = size,
            }
        }
        if app.now() >= chores_due {
            chores_due = app.now() + CHORES_EVERY;
            if let Err(error) = chores(&app).await {
                tracing::warn!("upkeep failed, and will be tried again: {error:#}");
            }
        }
        tokio::time::sleep(TICK).await;
    }
}

async fn chores(app: &App) -> anyhow::Result<()> {
    app.log.catch_up().await?;
    app.refusals.summarise().await?;
    app.log.sweep().await?;
    for site in app.directory.sites().await?.all() {
        if let Err(problem) = keys::keep_schedule(app, site).await {
            tracing::warn!(realm = %site.name, %problem, "the keys were not rotated");
        }
    }
    Ok(())
}
