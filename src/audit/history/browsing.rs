//! Fetches events by position.

use std::collections::BTreeSet;

use annalist_events::Envelope;
use annalist_projections::search::Listing;

use super::{EventView, Query, Read, events_at, prepare, pseudonyms::veil_events};
use crate::{directory::Problem, runtime::Store};

pub const MAX_POSITIONS: usize = 1000;

/// Oldest first. An event of another realm than the query's is left out, like one that does not exist.
pub async fn events_by_position(
    store: &Store,
    caller: &Envelope,
    query: &Query,
    positions: BTreeSet<u64>,
) -> Result<Vec<EventView>, Problem> {
    let (head, filter) = prepare(store, query, Listing::Events).await?;
    let positions: Vec<u64> = positions.into_iter().filter(|position| (1..=head).contains(position)).collect();
    let mut events = events_at(&store.log, &positions).await?;
    events.retain(|event| filter.realm.is_none() || event.realm == filter.realm);
    let listed = positions.iter().map(u64::to_string).collect::<Vec<_>>().join(",");
    let query = &query.clone().with("positions", &listed);
    Read { action: "events.at", query, filter: &filter }.record(store, caller, false).await?;
    Ok(veil_events(query.pseudonyms(&store.log).as_ref(), events)?)
}
