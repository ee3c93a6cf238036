//! Keeps the changes that wait for a second person, and records what becomes of them.

mod content;
mod people;
mod plan;
mod view;

use std::sync::Arc;

use annalist_events::{
    Envelope, Error, EventKind, FlowId, RealmName, Time,
    approval::{ApprovalEvent, Difference, Failure},
    change::Fields,
};
use annalist_projections::{
    Entity, State,
    approval::{Approval, Status},
    search::Filter,
    user::User,
};

pub use self::{
    content::Content,
    people::{proposer, require_another_approver},
    plan::Plan,
    view::{ApprovalView, page},
};
use crate::{
    actors,
    audit::investigation::walk,
    directory::{Problem, ProblemKind},
    domain::{administrator::Right, approval::LIFETIME},
    runtime::Store,
};

const MAX_PENDING: usize = 500;
/// Sign-ins keep their values in flight in the same table.
const MAX_PENDING_BYTES: usize = 16 << 20;
const MAX_LOGGED_CHANGES: usize = 100;
const MAX_LOGGED_BYTES: usize = 32 << 10;
/// The fields in which an answer of the admin API has a secret.
const SECRET_FIELDS: [&str; 4] = ["token", "client_secret", "secret", "password"];

pub type Request = Arc<State<Approval>>;

pub struct Proposal {
    pub summary: &'static str,
    pub method: &'static str,
    pub route: &'static str,
    pub path: String,
    pub right: Right,
    pub realms: Vec<Option<RealmName>>,
    pub reason: Option<String>,
    /// The changes without personal data.
    pub impersonal: Vec<Difference>,
    pub content: Content,
}

/// Tells the status of requests now. A restore may have lost a decision, so those from before it have expired.
#[derive(Clone, Copy)]
struct Present {
    now: Time,
    restored_at: Option<Time>,
}

impl Present {
    async fn of(store: &Store) -> Result<Self, Error> {
        Ok(Self { now: store.now(), restored_at: store.log.last_restored_at().await? })
    }

    fn status(self, approval: &Approval) -> Status {
        let is_over = approval.expires_at <= self.now || self.restored_at.is_some_and(|at| approval.proposed.at <= at);
        if approval.status == Status::Pending && is_over { Status::Expired } else { approval.status }
    }
}

fn requests_in(realm: Option<&RealmName>, since: Option<Time>) -> Filter {
    Filter { realm: realm.cloned(), since, types: vec![EventKind::ApprovalRequested], ..Filter::default() }
}

async fn of_streams(store: &Store, streams: impl Iterator<Item = Option<FlowId>>) -> Result<Vec<Request>, Error> {
    let ids: Vec<FlowId> = streams.flatten().collect();
    Ok(store.states.get_all::<Approval>(&ids).await?.into_iter().flatten().collect())
}

/// Without a realm, those of all.
async fn pending(store: &Store, realm: Option<&RealmName>) -> Result<Vec<Request>, Problem> {
    store.projector.wait().await?;
    let present = Present::of(store).await?;
    let (filter, mut cursor, mut found) = (requests_in(realm, Some(present.now - LIFETIME)), 0, Vec::new());
    loop {
        let page = walk::next_page(store, &filter, &mut cursor).await?;
        if page.is_empty() {
            return Ok(found);
        }
        let requests = of_streams(store, page.iter().map(|recorded| recorded.stream.id())).await?;
        found.extend(requests.into_iter().filter(|it| present.status(it) == Status::Pending));
    }
}

async fn current(store: &Store, id: FlowId) -> Result<Request, Problem> {
    store.states.get(&id).await?.ok_or_else(no_such_request)
}

fn no_such_request() -> Problem {
    Problem::not_found("request for approval with this id in the realm")
}

pub async fn find(store: &Store, realm: &RealmName, id: &str) -> Result<Request, Problem> {
    let request = current(store, id.parse().map_err(|_| no_such_request())?).await?;
    if request.realm == *realm { Ok(request) } else { Err(no_such_request()) }
}

/// The envelope's correlation id becomes the request's id, and its realm is where the request is listed.
pub async fn propose(store: &Store, envelope: Envelope, proposal: Proposal) -> Result<Request, Problem> {
    let Proposal { summary, method, route, path, right, realms, reason, impersonal, content } = proposal;
    let (id, now) = (envelope.correlation_id, store.now());
    let json = serde_json::to_vec(&content).map_err(Error::from)?;
    let others = pending(store, envelope.realm.as_ref()).await?;
    if others.len() >= MAX_PENDING || others.iter().map(|it| it.bytes).sum::<usize>() + json.len() > MAX_PENDING_BYTES {
        let limit = format!("{MAX_PENDING} pending requests, of {} MiB together", MAX_PENDING_BYTES >> 20);
        let detail = format!("a realm can have {limit}; decide or withdraw some, or send less at once");
        return Err(Problem::new(ProblemKind::Conflict, detail));
    }
    let mut logged_bytes = 0;
    let fits = |change: &Difference| {
        logged_bytes += serde_json::to_vec(change).map_or(0, |json| json.len());
        logged_bytes <= MAX_LOGGED_BYTES
    };
    let requested = ApprovalEvent::ApprovalRequested {
        summary: summary.into(),
        method: method.into(),
        route: route.into(),
        right: right.name().into(),
        realms,
        change_count: content.changes.len(),
        bytes: json.len(),
        expires_at: now + LIFETIME,
        path: Some(path),
        reason,
        changes: Some(impersonal.into_iter().take(MAX_LOGGED_CHANGES).take_while(fits).collect()),
    };
    content::keep(&store.log, id, &json, now + LIFETIME).await?;
    store
        .journal
        .write(actors::write::<Approval>(Approval::stream(&id), None, envelope, vec![requested], now)?)
        .await?;
    current(store, id).await
}

fn not_pending(status: Status) -> Problem {
    Problem::new(ProblemKind::Conflict, format_args!("this request is not pending, but {}", status.name()))
}

pub async fn require_pending(store: &Store, request: &Request) -> Result<(), Problem> {
    match Present::of(store).await?.status(request) {
        Status::Pending => Ok(()),
        other => Err(not_pending(other)),
    }
}

/// It holds only if the request is still as it was read. So of two who decide at once, on any nodes, one does.
async fn record(
    store: &Store,
    envelope: &Envelope,
    request: &Request,
    event: ApprovalEvent,
) -> Result<Request, Problem> {
    let stream = Approval::stream(&request.id);
    let write = actors::write(stream, Some(&**request), envelope.clone(), vec![event], store.now())?;
    match store.journal.write(write).await {
        Err(Error::WrongRevision(_)) => {
            store.log.catch_up().await?;
            Err(not_pending(current(store, request.id).await?.status))
        }
        Err(error) => Err(error.into()),
        Ok(_) => current(store, request.id).await,
    }
}

/// Records the event that ends a request's wait, and removes its content.
pub async fn decide(
    store: &Store,
    envelope: &Envelope,
    request: &Request,
    event: ApprovalEvent,
) -> Result<Request, Problem> {
    let decided = record(store, envelope, request, event).await?;
    if let Err(error) = content::remove(&store.log, request).await {
        tracing::warn!(%error, "the content of a request for approval stays until it expires");
    }
    Ok(decided)
}

/// Records that the change was made. The secrets in its answer are taken out, and kept for the proposer.
pub async fn applied(
    store: &Store,
    envelope: &Envelope,
    request: &Request,
    answer: &mut Fields,
) -> Result<Request, Problem> {
    let secret: Fields = SECRET_FIELDS
        .into_iter()
        .filter_map(|field| answer.remove_entry(field))
        .filter(|(_, it)| it.is_string())
        .collect();
    let has_secret = !secret.is_empty();
    let kept = if has_secret { content::keep_secret(&store.log, request, &secret).await } else { Ok(()) };
    let request = record(store, envelope, request, ApprovalEvent::ApprovalApplied { has_secret }).await?;
    kept.map(|()| request).map_err(|error| {
        Problem::new(ProblemKind::Unavailable, format_args!("the change was made, but its secret is lost: {error}"))
    })
}

pub async fn collect_secret(store: &Store, envelope: &Envelope, request: &Request) -> Result<Fields, Problem> {
    let gone =
        || Problem::new(ProblemKind::Gone, "no secret waits here: it is given once, for a day after the approval");
    let secret = content::take_secret(&store.log, request).await?.ok_or_else(gone)?;
    let mut envelope = envelope.clone();
    request.describe(&mut envelope);
    let collected = ApprovalEvent::ApprovalSecretCollected {};
    store.journal.write(actors::onto(Approval::stream(&request.id), envelope, collected, store.now())).await?;
    Ok(secret)
}

/// Ends the pending requests that may hold data of a person who is about to be erased. A file or an import can
/// name them without changing them, and a contact or an owner can be one of their names.
pub async fn forget(store: &Store, envelope: &Envelope, user: &User) -> Result<(), Problem> {
    if actors::is_rehearsal() {
        return Ok(());
    }
    let names = [Some(user.profile.username.as_str()), user.profile.claim("email")].into_iter().flatten();
    let quoted =
        names.filter(|name| !name.is_empty()).map(|name| serde_json::Value::from(name.to_lowercase()).to_string());
    let marks: Vec<String> = quoted.chain([user.id.to_string()]).collect();
    let mentions = |json: String| {
        let json = json.to_lowercase();
        marks.iter().any(|mark| json.contains(mark))
    };
    for request in pending(store, None).await? {
        let lists_people =
            request.realm == user.realm && (request.route == "/apply" || request.route.contains("/import"));
        if lists_people || content::json(&store.log, &request).await?.is_some_and(mentions) {
            let failed = ApprovalEvent::ApprovalFailed { cause: Failure::PersonErased };
            match decide(store, envelope, &request, failed).await {
                Err(problem) if problem.kind != ProblemKind::Conflict => return Err(problem),
                _ => {}
            }
        }
    }
    Ok(())
}
