//! Catch-up subscriptions: everything after a point, and then each event as it is committed.

use std::time::Duration;

use super::{Log, Stored};
use crate::{Error, Stream};

const PAGE: u64 = 1000;
/// How soon an idle subscriber notices what another node wrote.
const POLL: Duration = Duration::from_millis(200);

/// It reads from the database at its own pace, so a slow subscriber holds up nobody and misses nothing.
pub struct Subscription {
    log: Log,
    stream: Option<Stream>,
    /// For `$all` the last position that was delivered; for a stream the next revision.
    cursor: u64,
}

impl Log {
    /// Follows `$all` from just after a position.
    pub fn subscribe_all(&self, after: u64) -> Subscription {
        Subscription { log: self.clone(), stream: None, cursor: after }
    }

    /// Follows a stream, which need not exist yet, from just after a revision or from its start.
    pub fn subscribe(&self, stream: Stream, after: Option<u64>) -> Subscription {
        Subscription { log: self.clone(), stream: Some(stream), cursor: after.map_or(0, |revision| revision + 1) }
    }
}

impl Subscription {
    /// Waits for at least one event. It can be cancelled, or fail, and be called again without losing any.
    pub async fn next(&mut self) -> Result<Vec<Stored>, Error> {
        loop {
            let mut head = self.log.watch_head();
            let rows = match &self.stream {
                None => self.log.read_all(self.cursor, PAGE).await?,
                Some(stream) => self.log.read_stream(stream, self.cursor, PAGE).await?,
            };
            if !rows.is_empty() {
                self.cursor += rows.len() as u64;
                return Ok(rows);
            }
            while tokio::time::timeout(POLL, head.changed()).await.is_err() {
                self.log.catch_up().await?;
            }
        }
    }
}
