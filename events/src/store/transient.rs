//! The expiring table of what nodes share while it is in flight. Appends consume one-time values in it.

use super::{Log, sql::Sql};
use crate::Error;

const SWEEP_BATCH: u64 = 500;

impl Log {
    /// Removes expired rows, a few at a time so that commits never wait long. Returns how many.
    pub async fn sweep(&self) -> Result<u64, Error> {
        let (now, mut total) = (self.0.clock.now(), 0);
        loop {
            let sql = Sql::new(
                "DELETE FROM transient WHERE expires_at <= ? AND id IN \
                 (SELECT id FROM transient WHERE expires_at <= ? ORDER BY expires_at LIMIT ?)",
            );
            let removed = self.0.database.execute(sql.bind(now).bind(now).bind(SWEEP_BATCH)).await?;
            total += removed;
            if removed < SWEEP_BATCH {
                return Ok(total);
            }
        }
    }
}
