//! Lends out connections. The driver's pool only opens them, because it pings each one that it gets back: a second
//! round trip, or a second change of thread, for every statement.

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use sqlx::{Connection, Database, Pool};
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};

const LIFETIME: Duration = Duration::from_secs(30 * 60);
/// For the answer to a ping. It leaves time to open another connection.
const PING_LIMIT: Duration = Duration::from_millis(2500);
/// For a connection to finish what its borrower gave up.
const CLEAN_UP_LIMIT: Duration = Duration::from_secs(600);

/// Makes a connection fit for its next borrower, or fails.
pub(super) type CleanUp<C> = fn(&mut C) -> BoxFuture<'_, sqlx::Result<()>>;

fn ping<C: Connection>(connection: &mut C) -> BoxFuture<'_, sqlx::Result<()>> {
    Box::pin(connection.ping())
}

struct Idle<C> {
    connection: C,
    opened_at: Instant,
    since: Instant,
}

pub(super) struct Connections<D: Database> {
    source: Pool<D>,
    places: Arc<Semaphore>,
    /// The one that was used last is at the end, and goes out first.
    idle: Mutex<Vec<Idle<D::Connection>>>,
    /// One that has been idle for so long is pinged before it is lent.
    trusted_for: Duration,
}

impl<D: Database> Connections<D> {
    /// Their number, and how long one is waited for, are those of `source`.
    pub(super) fn new(source: Pool<D>, trusted_for: Duration) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(source.options().get_max_connections() as usize));
        Arc::new(Self { source, places, idle: Mutex::default(), trusted_for })
    }

    pub(super) async fn borrow(self: Arc<Self>) -> sqlx::Result<Borrowed<D>> {
        let patience = self.source.options().get_acquire_timeout();
        let borrow = async {
            let place = self.places.clone().acquire_owned().await.ok().filter(|_| !self.source.is_closed());
            let place = place.ok_or(sqlx::Error::PoolClosed)?;
            let (connection, opened_at) = match self.take_idle().await {
                Some(idle) => (idle.connection, idle.opened_at),
                None => (Box::pin(self.source.acquire()).await?.detach(), Instant::now()),
            };
            let loan = Loan { connection, opened_at, lender: self.clone(), _place: place };
            Ok(Borrowed { loan: Some(loan), clean_up: ping })
        };
        timeout(patience, borrow).await.unwrap_or(Err(sqlx::Error::PoolTimedOut))
    }

    async fn take_idle(&self) -> Option<Idle<D::Connection>> {
        let mut idle = self.idle.lock().pop()?;
        let is_trusted = idle.since.elapsed() < self.trusted_for;
        if is_trusted || matches!(timeout(PING_LIMIT, ping(&mut idle.connection)).await, Ok(Ok(()))) {
            return Some(idle);
        }
        // The others lead to the same host, and have been idle for longer.
        self.idle.lock().clear();
        None
    }

    /// Waits for those that are lent out.
    pub(super) async fn close(&self) {
        self.source.close().await;
        let _all = self.places.acquire_many(self.source.options().get_max_connections()).await;
        let all = std::mem::take(&mut *self.idle.lock());
        for idle in all {
            drop(idle.connection.close().await);
        }
    }
}

/// Dropping it closes the connection.
struct Loan<D: Database> {
    connection: D::Connection,
    opened_at: Instant,
    lender: Arc<Connections<D>>,
    _place: OwnedSemaphorePermit,
}

impl<D: Database> Loan<D> {
    fn end(self) {
        let (mut idle, now) = (self.lender.idle.lock(), Instant::now());
        idle.push(Idle { connection: self.connection, opened_at: self.opened_at, since: now });
        for old in idle.extract_if(.., |idle| now - idle.opened_at >= LIFETIME) {
            tokio::spawn(timeout(PING_LIMIT, old.connection.close()));
        }
    }
}

/// If it is dropped and not given back, its work has failed or was cut short. Then it is cleaned up, or else closed.
pub struct Borrowed<D: Database> {
    loan: Option<Loan<D>>,
    pub(super) clean_up: CleanUp<D::Connection>,
}

impl<D: Database> Borrowed<D> {
    pub(super) fn connection(&mut self) -> sqlx::Result<&mut D::Connection> {
        self.loan.as_mut().map(|loan| &mut loan.connection).ok_or(sqlx::Error::PoolClosed)
    }

    /// Every answer must have been read, and no transaction be open.
    pub(super) fn give_back(mut self) {
        if let Some(loan) = self.loan.take() {
            loan.end();
        }
    }
}

impl<D: Database> Drop for Borrowed<D> {
    fn drop(&mut self) {
        let (Some(mut loan), Ok(runtime)) = (self.loan.take(), Handle::try_current()) else { return };
        let clean_up = self.clean_up;
        runtime.spawn(async move {
            if matches!(timeout(CLEAN_UP_LIMIT, clean_up(&mut loan.connection)).await, Ok(Ok(()))) {
                loan.end();
            }
        });
    }
}
