//! Finds the positions of a story, and keeps its two ends if it is too long to tell whole.

use std::collections::BTreeSet;

use annalist_events::{Error, Event, EventKind, GrantId, Recorded, Stream, attempt::AttemptEvent, usage::UsageEvent};
use annalist_projections::{Entity, grant::Grant, search::Filter};

use super::question::Bounds;
use crate::{audit::investigation::walk, runtime::Store};

/// How many of a user's or a client's latest refusals are searched for those that name the grant.
const MAX_REFUSALS_SEARCHED: usize = 1000;

const USER_FATES: &[EventKind] = &[
    EventKind::UserContained,
    EventKind::UserReleased,
    EventKind::UserDisabled,
    EventKind::UserEnabled,
    EventKind::UserDeleted,
    EventKind::PasswordSet,
    EventKind::PasswordRemoved,
    EventKind::ErasureScheduled,
    EventKind::UserErased,
];
const CLIENT_FATES: &[EventKind] = &[
    EventKind::ClientContained,
    EventKind::ClientReleased,
    EventKind::ClientDisabled,
    EventKind::ClientEnabled,
    EventKind::ClientDeleted,
];

/// The first and the last `limit` matches, and one more so that `trim` notices a gap.
pub(super) async fn ends_of_search(store: &Store, filter: &Filter, limit: usize) -> Result<BTreeSet<u64>, Error> {
    let first = store.search.positions(filter, 0, limit as u64 + 1).await?;
    Ok(first.into_iter().chain(store.search.latest_positions(filter, None, limit as u64).await?).collect())
}

/// How it began and how it ended matter most.
pub(super) fn trim(positions: BTreeSet<u64>, limit: usize, cut: &mut Vec<String>) -> Vec<u64> {
    let mut positions: Vec<u64> = positions.into_iter().collect();
    if positions.len() > limit {
        let gap = limit / 2..positions.len() - limit.div_ceil(2);
        let (first, last) = (positions[gap.start], positions[gap.end - 1]);
        cut.push(format!(
            "the events from position {first} to {last} are left out; raise limit, or give since and until"
        ));
        positions.drain(gap);
    }
    positions
}

/// The grant's own events and the uses of its tokens. Gives the position at which it started.
async fn add_streams(
    store: &Store,
    grant: GrantId,
    within: &Filter,
    positions: &mut BTreeSet<u64>,
) -> Result<u64, Error> {
    let mut start = u64::MAX;
    for stream in [Grant::stream(&grant), Stream::of::<UsageEvent>(grant)] {
        let visit = |recorded: Recorded| {
            start = start.min(recorded.position);
            if within.since <= Some(recorded.time) && within.until.is_none_or(|until| recorded.time < until) {
                positions.insert(recorded.position);
            }
            Ok(())
        };
        walk::stream(&store.log, &stream, 0, visit).await?;
    }
    Ok(start)
}

/// From the sign-in and the consent that a grant rests on, through the grants that it was exchanged from, to whatever
/// ended it.
pub(super) async fn of_grant(
    store: &Store,
    grant: &Grant,
    bounds: &Bounds,
    cut: &mut Vec<String>,
) -> Result<BTreeSet<u64>, Error> {
    let (within, mut positions) = (&bounds.filter, BTreeSet::new());
    let mut root = (grant.client_id.clone(), add_streams(store, grant.id, within, &mut positions).await?);
    let mut exchange = grant.details.exchange.clone();
    while let Some(link) = exchange.take()
        && let Some(parent) = store.states.get::<Grant>(&link.parent).await?
    {
        root = (parent.client_id.clone(), add_streams(store, parent.id, within, &mut positions).await?);
        exchange.clone_from(&parent.details.exchange);
    }

    let later = Filter { since: within.since.max(Some(grant.created_at)), ..within.clone() };
    let of_client = Filter { client: Some(grant.client_id.clone()), ..later.clone() };
    let of_user = grant.user_id.map(|user| Filter { user: Some(user), ..later });
    let of_session = grant.session_id.map(|session| Filter { session: Some(session), ..within.clone() });
    let searches = [
        Some(walk::only(CLIENT_FATES, &of_client)),
        of_user.as_ref().map(|filter| walk::only(USER_FATES, filter)),
        of_session.map(|filter| walk::only(&[EventKind::LoginSucceeded, EventKind::SessionEnded], &filter)),
    ];
    for filter in searches.into_iter().flatten() {
        positions.extend(ends_of_search(store, &filter, bounds.limit).await?);
    }
    if let (Some(user), (client, start)) = (grant.user_id, root) {
        let consents = walk::only(
            &[EventKind::ConsentGiven],
            &Filter { user: Some(user), client: Some(client), ..within.clone() },
        );
        positions.extend(store.search.latest_positions(&consents, Some(start), 1).await?);
    }

    let refusals = walk::only(&[EventKind::TokenRefused], &of_user.unwrap_or(of_client));
    let (refusals, more) = walk::latest(store, &refusals, MAX_REFUSALS_SEARCHED).await?;
    cut.extend(more.then(|| format!("only the latest {MAX_REFUSALS_SEARCHED} refusals of tokens were searched")));
    let names_it = |refusal: &&Recorded| matches!(refusal.event, Event::Attempt(AttemptEvent::TokenRefused { grant_id, .. }) if grant_id == Some(grant.id));
    positions.extend(refusals.iter().filter(names_it).map(|refusal| refusal.position));
    Ok(positions)
}
