//! The projector: the actor that keeps the search tables following the log, at intervals or when a query waits.

use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, Message, WrapFuture};
use annalist_events::{Error, store::Log};
use annalist_projections::search::Search;
use tokio::sync::watch;

const INTERVAL: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(20);
const PAUSE_AFTER_RESTART: Duration = Duration::from_millis(20);

#[derive(Debug, thiserror::Error)]
#[error("the search tables are {0} events behind the log; try again")]
pub struct Behind(u64);

#[derive(Clone)]
pub struct Projector {
    log: Log,
    search: Search,
    follower: Addr<Follower>,
    reached: watch::Receiver<u64>,
}

impl Projector {
    pub fn start(log: &Log, search: &Search) -> Self {
        let (progress, reached) = watch::channel(0);
        let follower = Follower {
            log: log.clone(),
            search: search.clone(),
            progress,
            busy: false,
            failing: false,
            is_in_doubt: false,
        };
        Self { log: log.clone(), search: search.clone(), follower: follower.start(), reached }
    }

    /// How many events the tables have yet to take in.
    pub fn lag(&self) -> u64 {
        self.log.head().size().saturating_sub(*self.reached.borrow())
    }

    /// Waits until the tables hold all that is committed now.
    pub async fn wait(&self) -> Result<(), Behind> {
        self.wait_up_to(self.log.head().size()).await
    }

    /// Waits until they hold every event of these types that is committed now.
    pub async fn wait_for_all(&self, types: &[&str]) -> Result<(), Behind> {
        let (reached, head) = (*self.reached.borrow(), self.log.head().size());
        let has_all = self.log.has_none_of(types, reached, head);
        self.wait_up_to(if has_all { reached } else { head }).await
    }

    async fn wait_up_to(&self, head: u64) -> Result<(), Behind> {
        let mut reached = self.reached.clone();
        let arrive = async {
            loop {
                if *reached.borrow() < head {
                    // A full mailbox already holds a wake-up.
                    drop(self.follower.try_send(Signal::Wake));
                }
                reached.wait_for(|position| *position >= head).await?;
                // The tables may have been damaged or lost since, or another node may have started them again.
                if !self.search.has_met_damage() && self.search.position().await.is_ok_and(|position| position >= head)
                {
                    return Ok::<(), watch::error::RecvError>(());
                }
                drop(self.follower.try_send(Signal::Doubt));
                tokio::time::sleep(PAUSE_AFTER_RESTART).await;
            }
        };
        let arrived = tokio::time::timeout(PATIENCE, arrive);
        if matches!(arrived.await, Ok(Ok(_))) {
            Ok(())
        } else {
            Err(Behind(head.saturating_sub(*self.reached.borrow())))
        }
    }

    pub fn stop(&self) {
        self.follower.do_send(Signal::Stop);
    }
}

enum Signal {
    Wake,
    /// The tables are not where they were.
    Doubt,
    Stop,
}

impl Message for Signal {
    type Result = ();
}

struct Follower {
    log: Log,
    search: Search,
    progress: watch::Sender<u64>,
    busy: bool,
    failing: bool,
    is_in_doubt: bool,
}

impl Actor for Follower {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(INTERVAL, Self::follow);
    }
}

impl Handler<Signal> for Follower {
    type Result = ();

    fn handle(&mut self, signal: Signal, context: &mut Context<Self>) {
        match signal {
            Signal::Wake => self.follow(context),
            Signal::Doubt => {
                self.is_in_doubt = true;
                self.follow(context);
            }
            Signal::Stop => context.stop(),
        }
    }
}

impl Follower {
    fn follow(&mut self, context: &mut Context<Self>) {
        if std::mem::replace(&mut self.busy, true) {
            return;
        }
        if std::mem::take(&mut self.is_in_doubt) || self.search.has_met_damage() {
            self.progress.send_replace(0);
        }
        let log = self.log.clone();
        let search = self.search.clone();
        let progress = self.progress.clone();
        let work = async move {
            log.keep_up().await?;
            let head = log.head().size();
            while *progress.borrow() < head {
                progress.send_replace(search.advance().await?);
            }
            Ok::<(), Error>(())
        };
        context.spawn(work.into_actor(self).map(|result, follower, _| {
            if let (Err(error), false) = (&result, follower.failing) {
                tracing::error!(%error, "the search tables cannot follow the log");
            }
            (follower.busy, follower.failing) = (false, result.is_err());
        }));
    }
}
