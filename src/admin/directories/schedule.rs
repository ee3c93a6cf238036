//! Synchronises each directory when its time has come. A new one waits for one period, so that it can be tried first.

use std::{collections::HashMap, sync::Arc, time::Duration};

use annalist_events::{RealmName, Time};
use chrono::TimeDelta;
use futures_util::{StreamExt, stream::FuturesUnordered};

use super::{Options, last, synchronise};
use crate::{directory::Problem, domain::directory::sync_minutes, runtime::Runtime};

const TICK: Duration = Duration::from_secs(1);

type Key = (RealmName, String);

/// `known` is when it was last synchronised as far as this node knows, or else first seen. Gives the same anew.
async fn run_if_due(
    runtime: &Runtime,
    (realm, name): &Key,
    period: TimeDelta,
    known: Option<Time>,
) -> Result<Time, Problem> {
    let now = runtime.now();
    let since = last(runtime, realm, name).await?.map(|event| event.time).max(known).unwrap_or(now);
    if now < since + period {
        return Ok(since);
    }
    match synchronise(runtime, realm, &runtime.own_envelope(), name, Options::default()).await?.held_back {
        0 => Ok(now),
        count => Err(Problem::invalid(format_args!(
            "{count} people or their groups have vanished, and an administrator must confirm that"
        ))),
    }
}

async fn attend(runtime: &Runtime, key: Key, period: TimeDelta, known: Option<Time>) -> (Key, Time) {
    let time = run_if_due(runtime, &key, period, known).await.unwrap_or_else(|problem| {
        runtime.metrics.count_failed_chore("directories");
        tracing::error!(realm = %key.0, directory = key.1, %problem, "a directory is not in step");
        runtime.now()
    });
    (key, time)
}

/// A directory that is slow holds up no other.
pub async fn keep_schedule(runtime: Arc<Runtime>) {
    // With no time while it is being attended to.
    let (mut times, mut running) = (HashMap::<Key, Option<Time>>::new(), FuturesUnordered::new());
    loop {
        // What is running is polled meanwhile, since it may hold the connection that this waits for.
        let mut tick = std::pin::pin!(async {
            tokio::time::sleep(TICK).await;
            runtime.realms.current().await
        });
        let realms = loop {
            tokio::select! {
                realms = &mut tick => break realms,
                Some((key, time)) = running.next() => {
                    times.insert(key, Some(time));
                }
            }
        };
        for realm in realms.iter().flat_map(|realms| realms.all()) {
            for settings in realm.state.directories.values().filter(|it| sync_minutes(it) > 0) {
                let (key, period) =
                    ((realm.name.clone(), settings.name.clone()), TimeDelta::minutes(sync_minutes(settings).into()));
                if times.get(&key).is_none_or(|known| known.is_some_and(|time| time + period <= runtime.now())) {
                    let known = times.insert(key.clone(), None).flatten();
                    running.push(attend(&runtime, key, period, known));
                }
            }
        }
    }
}
