//! Erases a person and gives a receipt; places and lifts the holds that prevent it.

use std::time::Duration;

use annalist_events::{
    Envelope, Error, EventId, EventKind, UserId, clock,
    store::{Append, Span},
};
use annalist_projections::{search::Filter, user::User};
use serde::Serialize;

use super::{Recipient, mentions, recipients};
use crate::{
    actors::user::{LiftHold, PlaceHold, RequestErasure},
    audit::investigation::{Author, walk},
    directory::{Problem, ProblemKind},
    domain::{
        containment::Reason,
        erasure::{self, Progress},
    },
    runtime::{LiveRealm, Store},
};

const SCRUB_TRIES: usize = 3;
const SCRUB_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// The account is blocked for good, and its data is destroyed at `due_at`.
    Scheduled,
    Erased,
}

/// It names the person by our id only, so it can be kept.
#[derive(Serialize)]
pub struct Receipt {
    pub dry_run: bool,
    pub user_id: UserId,
    pub status: Status,
    pub due_at: Option<String>,
    /// The event that erased them, or scheduled it.
    pub event: Option<Author>,
    /// Whom to pass the request on to (GDPR Article 19).
    pub clients: Vec<Recipient>,
    /// Set if grants of this span are archived. Their clients are missing from `clients`.
    pub archived: Option<Span>,
}

/// Empties the write-ahead log, which still holds the keys as they were before they were overwritten.
pub(super) async fn scrub_log(store: &Store) -> Result<(), Error> {
    for _ in 1..SCRUB_TRIES {
        match store.log.database().scrub().await {
            Err(Error::Busy) => tokio::time::sleep(SCRUB_PAUSE).await,
            result => return result,
        }
    }
    store.log.database().scrub().await
}

async fn receipt(store: &Store, user_id: UserId, progress: Progress, dry_run: bool) -> Result<Receipt, Problem> {
    // The tables pass an erasure only once the person has left their files too.
    store.projector.wait().await?;
    let (status, due_at, kind) = match progress {
        Progress::Scheduled { due_at } => (Status::Scheduled, Some(clock::format(due_at)), EventKind::ErasureScheduled),
        Progress::Erased => (Status::Erased, None, EventKind::UserErased),
    };
    if status == Status::Erased && !dry_run {
        scrub_log(store).await.map_err(|error| match error {
            Error::Busy => {
                Problem::new(ProblemKind::Unavailable, "another program keeps a read open on the log's file")
            }
            other => other.into(),
        })?;
    }
    let filter = walk::only(&[kind], &Filter { user: Some(user_id), ..Filter::default() });
    let event = walk::latest(store, &filter, 1).await?.0.first().map(Author::of);
    let (clients, archived) = (recipients::of(store, user_id).await?, recipients::archived(store, user_id).await?);
    Ok(Receipt { dry_run, user_id, status, due_at, event, clients, archived })
}

/// Returns once nothing of the person is left in this node's files, or the erasure is scheduled. It may be repeated.
pub async fn erase(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    id: UserId,
    reason: Reason,
    dry_run: bool,
) -> Result<Receipt, Problem> {
    let delay_days = realm.state.settings.erasure_delay_days;
    let user = store.states.get::<User>(&id).await?;
    let is_due =
        |user: &User| erasure::request(Some(user), &reason, delay_days, store.now()).result == Ok(Progress::Erased);
    let along = match user.filter(|user| !dry_run && is_due(user)) {
        Some(user) => mentions::destruction(store, envelope, &user).await?,
        None => Append::default(),
    };
    let command = RequestErasure { reason, delay_days, dry_run };
    let progress = store.actors.send_with(&id, envelope.clone(), along, command).await??;
    receipt(store, id, progress, dry_run).await.map_err(|problem| match dry_run {
        true => problem,
        false => Problem::new(
            problem.kind,
            format_args!("the erasure is recorded but not finished, because {problem}; repeat it for user {id}"),
        ),
    })
}

pub async fn place_hold(store: &Store, envelope: &Envelope, id: UserId, reason: Reason) -> Result<EventId, Problem> {
    Ok(store.actors.send(&id, envelope.clone(), PlaceHold { reason }).await??)
}

/// Gives whether another hold is left.
pub async fn lift_hold(store: &Store, envelope: &Envelope, id: UserId, hold: Option<EventId>) -> Result<bool, Problem> {
    Ok(store.actors.send(&id, envelope.clone(), LiftHold { id: hold }).await??)
}
