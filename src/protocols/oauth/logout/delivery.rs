//! Waits for the logouts that a change of an account has caused.

use std::time::Duration;

use annalist_events::{Error, EventKind, UserId, store::Access};
use annalist_projections::{Entity, session::Session, user::User};

use super::BackChannelLogout;
use crate::outbound::Effect;

/// A client that is down gets its logout later, and must not hold the caller up for long.
const PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(25);
const MAX_EVENTS: u64 = 1000;

impl BackChannelLogout {
    /// `from` is the revision of the first event of the change.
    pub async fn wait_for(&self, user: UserId, from: u64) -> Result<(), Error> {
        let log = &self.0.log;
        let events =
            log.decode(log.read_stream(&User::stream(&user), from, MAX_EVENTS).await?, Access::Personal).await?;
        let wait = async {
            for event in events.iter().filter(|event| Self::kinds().contains(&event.event.kind())) {
                let jobs = self.jobs(event).await?;
                for of_session in jobs.chunk_by(|one, other| one.0 == other.0) {
                    let stream = Session::stream(&of_session[0].0);
                    loop {
                        let tail = log.stream_length(&stream).await?.saturating_sub(MAX_EVENTS);
                        let rows = log.read_stream(&stream, tail, MAX_EVENTS).await?;
                        let delivered = rows.iter().filter(|row| {
                            row.position > event.position && row.kind == EventKind::LogoutDelivered.name()
                        });
                        if delivered.count() >= of_session.len() {
                            break;
                        }
                        tokio::time::sleep(POLL).await;
                        // Another node may have the duty.
                        log.catch_up().await?;
                    }
                }
            }
            Ok(())
        };
        tokio::time::timeout(PATIENCE, wait).await.unwrap_or(Ok(()))
    }
}
