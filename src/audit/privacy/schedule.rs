//! Carries out deferred erasures when they fall due, and finishes those that a crash or another program cut short.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use annalist_events::{Event, EventKind, Time, UserId, user::UserEvent};
use annalist_projections::{search::Filter, user::User};

use futures_util::future::LocalBoxFuture;

use super::{erasure::scrub_log, mentions};
use crate::{
    actors::user::CarryOutErasure,
    audit::investigation::walk,
    directory::Problem,
    domain::{Refusal, erasure},
    runtime::{Store, Tasks},
};

const TICK: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

/// Ends whatever else holds a person's data, while their names are still known.
pub type BeforeErasure = for<'a> fn(&'a Store, &'a User) -> LocalBoxFuture<'a, Result<(), Problem>>;

/// It is read from the log whenever a node takes up the duty. The user's stream lets only one node erase.
#[derive(Default)]
struct Schedule {
    cursor: u64,
    /// No event up to this position is left to read.
    followed_to: u64,
    pending: BTreeSet<(Time, UserId)>,
    owes_scrub: bool,
}

/// Gives whether the person is erased, which a hold prevents.
async fn carry_out(store: &Store, id: UserId, before: BeforeErasure) -> Result<bool, Problem> {
    let user = store.states.get::<User>(&id).await?.ok_or(Refusal::NotFound)?;
    if !erasure::carry_out(Some(&user), store.now()).result? {
        return Ok(false);
    }
    before(store, &user).await?;
    let envelope = store.own_envelope();
    let along = mentions::destruction(store, &envelope, &user).await?;
    // A hold may have been placed meanwhile, and only a refusal keeps `along` out of the log.

    Ok(store.actors.send_with(&id, envelope, along, CarryOutErasure).await?.is_ok())
}

impl Schedule {
    async fn follow(&mut self, store: &Store) -> Result<(), Problem> {
        if self.followed_to >= store.log.head().size() {
            return Ok(());
        }
        let reached = store.search.position().await?;
        let filter = walk::only(&[EventKind::ErasureScheduled, EventKind::UserErased], &Filter::default());
        loop {
            let page = walk::next_page(store, &filter, &mut self.cursor).await?;
            if page.is_empty() {
                // A repair may have emptied the tables meanwhile.
                self.followed_to = reached.min(store.search.position().await?);
                return Ok(());
            }
            let mut erased = BTreeSet::new();
            for (user, event) in page.into_iter().filter_map(|it| Some((it.stream.id::<UserId>()?, it.event))) {
                match event {
                    Event::User(UserEvent::ErasureScheduled { due_at, .. }) => self.pending.insert((due_at, user)),
                    _ => erased.insert(user),
                };
            }
            self.pending.retain(|(_, user)| !erased.contains(user));
            self.owes_scrub |= !erased.is_empty();
        }
    }

    async fn tick(&mut self, store: &Store, before: BeforeErasure) -> Result<(), Problem> {
        self.follow(store).await?;
        let now = store.now();
        let mut due: Vec<_> = self.pending.iter().copied().take_while(|(due_at, _)| *due_at <= now).collect();
        if !due.is_empty() && !store.log.may_destroy_on_schedule().await? {
            due.clear();
        }
        for (due_at, user) in due {
            if carry_out(store, user, before).await? {
                self.pending.remove(&(due_at, user));
                self.owes_scrub = true;
            }
        }
        if self.owes_scrub {
            scrub_log(store).await?;
            self.owes_scrub = false;
        }
        Ok(())
    }
}

async fn keep(store: Arc<Store>, before: BeforeErasure) {
    let mut schedule = Schedule::default();
    loop {
        let result = schedule.tick(&store, before).await;
        if let Err(problem) = &result {
            tracing::warn!(%problem, "an erasure is not finished, and will be tried again");
        }
        tokio::time::sleep(if result.is_ok() { TICK } else { PAUSE_AFTER_FAILURE }).await;
    }
}

pub fn start(store: &Arc<Store>, tasks: &mut Tasks, before: BeforeErasure) {
    let shared = store.clone();
    tasks.duty(&store.log, "erasures", move || keep(shared.clone(), before));
}
