//! The searches that the admin API and the console offer. Each waits for the tables, and is recorded.

use annalist_events::{Envelope, RealmName, UserId, clock, store::Span};
use annalist_projections::{
    search::{Filter, Listing, Login},
    user::User,
};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::{
    EventView, ExportError, Format, Query, QueryError, Read, events_at, one_of,
    pseudonyms::{veil_events, veil_logins},
};
use crate::{
    directory::{Problem, ProblemKind},
    runtime::Store,
};

impl From<QueryError> for Problem {
    fn from(error: QueryError) -> Self {
        match error {
            QueryError::Invalid(detail) => Self::invalid(detail),
            QueryError::NotFound(detail) => Self::new(ProblemKind::NotFound, detail),
            QueryError::Refused(refusal) => refusal.into(),
            QueryError::Store(error) => error.into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Events {
    pub events: Vec<EventView>,
    pub next: Option<u64>,
    /// On the last page: nothing else matches up to this position, so a poll can go on from it.
    pub searched_to: u64,
    /// Set if the search reaches into a span of which some events are archived, and so left out.
    pub archived: Option<Span>,
}

#[derive(Serialize)]
pub struct Logins {
    pub logins: Vec<Login>,
    pub next: Option<u64>,
    pub archived: Option<Span>,
}

#[derive(Serialize)]
pub struct DormantAccounts {
    pub users: Vec<DormantAccount>,
    pub next: Option<UserId>,
}

#[derive(Serialize)]
pub struct DormantAccount {
    pub user_id: UserId,
    pub username: Option<String>,
    pub created_at: String,
    pub last_login: Option<String>,
    pub disabled: bool,
}

/// Cuts a list that was asked for one item too many, and says where the next page starts if that item came.
fn cut<T, K>(items: &mut Vec<T>, limit: u64, key: impl Fn(&T) -> K) -> Option<K> {
    let has_more = items.len() as u64 > limit;
    items.truncate(limit as usize);
    items.last().filter(|_| has_more).map(key)
}

/// Waits until the tables hold all that is committed, and returns that position and the checked filter.
pub async fn prepare(store: &Store, query: &Query, listing: Listing) -> Result<(u64, Filter), Problem> {
    store.log.catch_up().await?;
    let head = store.log.head().size();
    store.projector.wait().await?;
    Ok((head, query.filter(store, listing).await?))
}

/// What the archive spans, if a search reaches into that and this server has not loaded it.
pub async fn archived(store: &Store, filter: &Filter) -> Result<Option<Span>, Problem> {
    let is_reached = |span: &Span| {
        filter.since.is_none_or(|since| since <= span.until) && filter.until.is_none_or(|until| until > span.from)
    };
    let span = if store.log.has_loaded_archive() { None } else { store.log.archived().await? };
    Ok(span.map(|(_, span)| span).filter(is_reached))
}

/// The same, as the header of a download, which has no other place to say it.
pub async fn archived_header(
    store: &Store,
    query: &Query,
    listing: Listing,
) -> Result<Option<(&'static str, String)>, Problem> {
    let span = archived(store, &query.filter(store, listing).await?).await?;
    Ok(span.map(|span| ("annalist-archived", format!("{}/{}", clock::format(span.from), clock::format(span.until)))))
}

pub async fn events(store: &Store, caller: &Envelope, query: &Query) -> Result<Events, Problem> {
    let (after, limit) = (query.after()?, query.limit()?);
    let is_newest_first =
        one_of("order", query.get("order").unwrap_or("oldest"), &["oldest", "newest"], |it| it)? == "newest";
    let (head, filter) = prepare(store, query, Listing::Events).await?;
    let mut positions = match is_newest_first {
        true => store.search.latest_positions(&filter, after, limit + 1).await?,
        false => store.search.positions(&filter, after.unwrap_or_default(), limit + 1).await?,
    };
    let next = cut(&mut positions, limit, |position| *position);
    let mut events = veil_events(query.pseudonyms(&store.log).as_ref(), events_at(&store.log, &positions).await?)?;
    if is_newest_first {
        events.reverse();
    }
    Read { action: "events.search", query, filter: &filter }.record(store, caller, events.is_empty()).await?;
    Ok(Events {
        events,
        next,
        searched_to: positions.into_iter().fold(head, u64::max),
        archived: archived(store, &filter).await?,
    })
}

pub async fn logins(store: &Store, caller: &Envelope, query: &Query) -> Result<Logins, Problem> {
    let (after, limit) = (query.after()?, query.limit()?);
    let (_, filter) = prepare(store, query, Listing::Logins).await?;
    let mut logins = store.search.logins(&filter, after, limit + 1).await?;
    let next = cut(&mut logins, limit, |login| login.position);
    Read { action: "logins.search", query, filter: &filter }.record(store, caller, logins.is_empty()).await?;
    Ok(Logins {
        logins: veil_logins(query.pseudonyms(&store.log).as_ref(), logins),
        next,
        archived: archived(store, &filter).await?,
    })
}

pub async fn dormant(store: &Store, caller: &Envelope, query: &Query) -> Result<DormantAccounts, Problem> {
    if query.pseudonyms(&store.log).is_some() {
        return Err(Problem::new(
            ProblemKind::Forbidden,
            "this list names people, so it is not for a pseudonymised analyst",
        ));
    }
    let (after, limit) = (query.parsed("after", "a user id")?, query.limit()?);
    let (_, filter) = prepare(store, query, Listing::Logins).await?;
    let since = filter.since.ok_or_else(|| Problem::invalid("since is needed, such as since=90d"))?;
    let realm: RealmName = filter.realm.clone().unwrap_or_default();
    let mut found = store.search.dormant(&realm, since, after, limit + 1).await?;
    let (next, mut users) = (cut(&mut found, limit, |account| account.user_id), Vec::new());
    let ids: Vec<_> = found.iter().map(|account| account.user_id).collect();
    for (account, user) in found.into_iter().zip(store.states.get_all::<User>(&ids).await?) {
        users.push(DormantAccount {
            user_id: account.user_id,
            username: user.map(|user| user.profile.username.clone()),
            created_at: clock::format(account.created_at),
            last_login: account.last_login.map(clock::format),
            disabled: account.disabled,
        });
    }
    Read { action: "logins.dormant", query, filter: &filter }.record(store, caller, users.is_empty()).await?;
    Ok(DormantAccounts { users, next })
}

/// The export is recorded before its first byte is read, and ends where the log did when it was asked for.
pub async fn download(
    store: &Store,
    caller: &Envelope,
    query: &Query,
    listing: Listing,
) -> Result<(Format, impl Stream<Item = Result<Vec<u8>, ExportError>> + use<>), Problem> {
    let format = one_of("format", query.get("format").unwrap_or("jsonl"), &Format::ALL, Format::name)?;
    let (head, filter) = prepare(store, query, listing).await?;
    let action = if listing == Listing::Events { "events.export" } else { "logins.export" };
    Read { action, query, filter: &filter }.record(store, caller, false).await?;
    let mut pieces =
        Box::pin(super::export(store.search.clone(), listing, filter, format, head, query.pseudonyms(&store.log)));
    // Until the first piece has left, a failure can still be explained.
    let first = pieces.try_next().await.map_err(|error| Problem::new(ProblemKind::Unavailable, error))?;
    Ok((format, stream::iter(first.map(Ok)).chain(pieces)))
}
