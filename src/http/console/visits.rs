//! A visit: the time from signing in to the console until signing out. Its cookie is sealed, so any node can serve it.

use std::collections::HashMap;

use annalist_events::{
    Envelope, Error, Time,
    admin::AdminEvent,
    random,
    store::{Append, OneTime},
};
use chrono::TimeDelta;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    actors,
    admin::console::Holder,
    runtime::{InFlight, Runtime},
};

const LIFETIME: TimeDelta = TimeDelta::hours(8);
const IDLE: TimeDelta = TimeDelta::minutes(30);
/// A use is worth a new cookie once this has passed.
const RENEWAL: TimeDelta = TimeDelta::minutes(1);
const MAX_ON_A_COPY: usize = 10_000;

#[derive(Serialize, Deserialize)]
pub(super) struct Visit {
    id: [u8; 16],
    pub holder: Holder,
    ends_at: Time,
    used_at: Time,
}

impl InFlight for Visit {
    const VERSION: u8 = 1;
}

impl Visit {
    fn key(&self) -> String {
        format!("console/visit/{}", hex::encode(self.id))
    }

    /// Whether that changed it.
    pub fn note_use(&mut self, now: Time) -> bool {
        let is_due = self.used_at + RENEWAL <= now;
        if is_due {
            self.used_at = now;
        }
        is_due
    }
}

/// Which visits are open. A cookie counts only while its visit is listed, so signing out ends every copy of it.
#[derive(Default)]
pub(super) struct Visits {
    /// A read-only server can write nothing, so it keeps its visits and its spent links here, each with its expiry.
    on_a_copy: Mutex<HashMap<String, Time>>,
}

impl Visits {
    /// Gives `None` if `once` was used before. The sign-in is on record before there is a visit.
    pub async fn begin(
        &self,
        runtime: &Runtime,
        holder: Holder,
        once: OneTime,
        envelope: Envelope,
        policy: Option<String>,
    ) -> Result<Option<Visit>, Error> {
        let now = runtime.now();
        let method = if matches!(holder, Holder::Person { .. }) { "session" } else { "link" }.to_owned();
        let visit = Visit { id: random(), holder, ends_at: now + LIFETIME, used_at: now };
        if runtime.config.read_only {
            let mut listed = self.on_a_copy.lock();
            listed.retain(|_, expires_at| now < *expires_at);
            if listed.len() >= MAX_ON_A_COPY {
                return Err(Error::Busy);
            }
            if listed.insert(once.id, once.expires_at).is_some() {
                return Ok(None);
            }
            listed.insert(visit.key(), visit.ends_at);
            return Ok(Some(visit));
        }
        let writes = vec![actors::alone(envelope, AdminEvent::ConsoleSignedIn { method, policy }, now)];
        match runtime.journal.append(Append { writes, consumes: vec![once] }).await {
            Err(Error::Consumed) => return Ok(None),
            appended => appended?,
        };
        runtime.log.put_transient(&visit.key(), &[], visit.ends_at).await.map(|()| Some(visit))
    }

    pub async fn is_open(&self, runtime: &Runtime, visit: &Visit) -> Result<bool, Error> {
        if visit.ends_at.min(visit.used_at + IDLE) <= runtime.now() {
            return Ok(false);
        }
        if runtime.config.read_only {
            return Ok(self.on_a_copy.lock().contains_key(&visit.key()));
        }
        Ok(runtime.log.get_transient(&visit.key()).await?.is_some())
    }

    pub async fn end(&self, runtime: &Runtime, visit: &Visit) -> Result<(), Error> {
        if runtime.config.read_only {
            self.on_a_copy.lock().remove(&visit.key());
            return Ok(());
        }
        runtime.log.remove_transient(&visit.key()).await.map(drop)
    }
}
