//! Runs calls to a token on threads of their own. A call cannot be cancelled, so one that hangs keeps its thread, and
//! only its caller gives up.

use std::{
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::{DeviceError, module::Connection, token::Token};

/// Calls that wait or run.
const MAX_CALLS: usize = 256;
/// For all but signatures. A device can take many seconds to find an RSA key, or to connect.
pub(super) const SLOW_CALL: Duration = Duration::from_secs(30);

type Job = Box<dyn FnOnce(&Token) + Send>;

/// Its threads end when it is dropped.
pub(super) struct Queue {
    jobs: mpsc::Sender<Job>,
    places: Semaphore,
    /// One for each free thread, so no job lies in the channel after its caller has gone.
    turns: Arc<Semaphore>,
}

impl Queue {
    pub fn start(token: Token, threads: usize) -> std::io::Result<Self> {
        let (jobs, waiting) = mpsc::channel::<Job>();
        let shared = Arc::new((token, Mutex::new(waiting)));
        for _ in 0..threads {
            let shared = shared.clone();
            thread::Builder::new().name("pkcs11".into()).spawn(move || {
                let (token, waiting) = &*shared;
                std::iter::from_fn(|| waiting.lock().recv().ok()).for_each(|job| job(token));
            })?;
        }
        Ok(Self { jobs, places: Semaphore::new(MAX_CALLS), turns: Arc::new(Semaphore::new(threads)) })
    }

    /// `limit` covers the wait for a thread too.
    pub async fn call<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl FnOnce(&mut Connection) -> Result<T, DeviceError> + Send + 'static,
    ) -> Result<T, DeviceError> {
        self.run(limit, move |token| token.with_connection(work)).await?
    }

    async fn run<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl FnOnce(&Token) -> T + Send + 'static,
    ) -> Result<T, DeviceError> {
        let _place = self.places.try_acquire().map_err(|_| DeviceError::Busy)?;
        let done = async {
            let turn = self.turns.clone().acquire_owned().await.ok()?;
            let (answer, answered) = oneshot::channel();
            let job = move |token: &Token| {
                drop(answer.send(work(token)));
                drop(turn);
            };
            self.jobs.send(Box::new(job)).ok()?;
            answered.await.ok()
        };
        let done = tokio::time::timeout(limit, done).await.map_err(|_| DeviceError::Timeout)?;
        done.ok_or_else(|| DeviceError::failed("its thread has ended"))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use futures_util::future::join_all;

    use super::{super::uri::Uri, *};

    #[tokio::test]
    async fn calls_behind_one_that_hangs_are_bounded_and_never_run_late() {
        let uri = Uri::parse("pkcs11:token=a?module-path=/none&pin-source=/none").unwrap();
        let queue = Queue::start(Token::new(uri, None), 1).unwrap();
        let (brief, runs) = (Duration::from_millis(200), Arc::new(AtomicUsize::new(0)));
        let count = |limit| {
            let runs = runs.clone();
            queue.run(limit, move |_| runs.fetch_add(1, Ordering::SeqCst))
        };
        let (release, held) = mpsc::channel::<()>();
        assert_eq!(queue.run(brief, move |_| held.recv()).await, Err(DeviceError::Timeout));

        let mut refusals = tokio::task::unconstrained(join_all((0..=MAX_CALLS).map(|_| count(brief)))).await;
        refusals.retain(|refusal| *refusal != Err(DeviceError::Timeout));
        assert_eq!(refusals, [Err(DeviceError::Busy)]);

        drop(release);
        assert_eq!(count(SLOW_CALL).await, Ok(0));
    }
}
