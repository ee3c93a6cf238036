//! Takes work on many rows off the thread that answers requests, and so onto another core.

use crate::Error;

/// Fewer cost less than the change of thread.
const MANY_ROWS: usize = 128;

pub async fn aside<T: Send + 'static>(rows: usize, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    if rows < MANY_ROWS {
        return Ok(work());
    }
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Open(error.to_string()))
}
