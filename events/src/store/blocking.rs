//! Takes work on many rows off the thread that answers requests, and so onto another core.

use std::{collections::VecDeque, ops::Range};

use tokio::task::{self, JoinHandle};

use crate::Error;

/// Fewer cost less than the change of thread.
const MANY_ROWS: usize = 128;

async fn joined<T>(task: JoinHandle<T>) -> Result<T, Error> {
    task.await.map_err(|error| Error::Open(error.to_string()))
}

pub async fn run_blocking<T: Send + 'static>(
    rows: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    if rows < MANY_ROWS {
        return Ok(work());
    }
    joined(task::spawn_blocking(work)).await
}

/// Starts `work` at once. It finishes, and frees its connection, however late its result is awaited.
pub fn ahead<T: Send + 'static>(
    work: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> impl Future<Output = Result<T, Error>> {
    let task = task::spawn(work);
    async { joined(task).await? }
}

/// Goes through a stretch of the log in order. The next pages are read while one is used.
pub struct ReadAhead<T> {
    /// The positions after its start and up to its end have not been asked for yet.
    left: Range<u64>,
    page_size: u64,
    reading: VecDeque<JoinHandle<Result<T, Error>>>,
}

impl<T: Send + 'static> ReadAhead<T> {
    pub fn new(after: u64, up_to: u64, page_size: u64) -> Self {
        Self { left: after..up_to, page_size, reading: VecDeque::new() }
    }

    /// The next page, or `None` at the end. `read` is given the position before a page, and its last.
    pub async fn next<F>(&mut self, pages_ahead: usize, read: impl Fn(u64, u64) -> F) -> Result<Option<T>, Error>
    where
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        while self.reading.len() <= pages_ahead && !self.left.is_empty() {
            let up_to = self.left.end.min(self.left.start + self.page_size);
            self.reading.push_back(task::spawn(read(self.left.start, up_to)));
            self.left.start = up_to;
        }
        let Some(page) = self.reading.pop_front() else { return Ok(None) };
        joined(page).await?.map(Some)
    }
}
