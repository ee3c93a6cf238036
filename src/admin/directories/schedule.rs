//! Synchronises each directory when its time has come. A new one waits for one period, so that it can be tried first.

use std::{collections::HashMap, sync::Arc, time::Duration};

use annalist_events::{RealmName, Time};
use chrono::TimeDelta;

use super::{Options, last, synchronise};
use crate::{directory::Problem, domain::directory::sync_minutes, runtime::Runtime};

const TICK: Duration = Duration::from_secs(1);

/// When each was last synchronised, as far as this node knows, or else first seen.
type Times = HashMap<(RealmName, String), Time>;

async fn run_if_due(
    runtime: &Runtime,
    realm: &RealmName,
    name: &str,
    period: TimeDelta,
    times: &mut Times,
) -> Result<(), Problem> {
    let (key, now) = ((realm.clone(), name.to_owned()), runtime.now());
    let known = times.get(&key).copied();
    if known.is_some_and(|time| now < time + period) {
        return Ok(());
    }
    let since = last(runtime, realm, name).await?.map(|event| event.time).max(known).unwrap_or(now);
    let is_due = since + period <= now;
    times.insert(key, if is_due { now } else { since });
    if is_due {
        let report = synchronise(runtime, realm, &runtime.own_envelope(), name, Options::default()).await?;
        if report.held_back > 0 {
            let why = format_args!("{} people have vanished, and an administrator must confirm that", report.held_back);
            return Err(Problem::invalid(why));
        }
    }
    Ok(())
}

pub async fn keep_schedule(runtime: Arc<Runtime>) {
    let mut times = Times::new();
    loop {
        tokio::time::sleep(TICK).await;
        let Ok(realms) = runtime.realms.current().await else { continue };
        for realm in realms.all() {
            for settings in realm.state.directories.values().filter(|it| sync_minutes(it) > 0) {
                let period = TimeDelta::minutes(sync_minutes(settings).into());
                if let Err(problem) = run_if_due(&runtime, &realm.name, &settings.name, period, &mut times).await {
                    runtime.metrics.count_failed_chore("directories");
                    tracing::error!(realm = %realm.name, directory = settings.name, %problem, "a directory is not in step");
                }
            }
        }
    }
}
