//! Goes through a stream, or the matches of a search, a page at a time.

use annalist_events::{
    Error, EventKind, Recorded, Stream,
    store::{Access, Log},
};
use annalist_projections::search::Filter;

use crate::runtime::Store;

const PAGE: u64 = 1000;
/// The types of event that a grant can start with.
pub const GRANT_STARTS: &[EventKind] = &[EventKind::CodeIssued, EventKind::DeviceApproved, EventKind::TokensIssued];

/// Visits a stream's events from a revision on. No secret is opened, so they must not be folded into a state.
pub async fn stream(
    log: &Log,
    stream: &Stream,
    revision: u64,
    visit: impl FnMut(Recorded) -> Result<(), Error>,
) -> Result<(), Error> {
    stream_with(log, Access::Personal, stream, revision, visit).await
}

pub async fn stream_with(
    log: &Log,
    access: Access,
    stream: &Stream,
    mut revision: u64,
    mut visit: impl FnMut(Recorded) -> Result<(), Error>,
) -> Result<(), Error> {
    loop {
        let rows = log.read_stream(stream, revision, PAGE).await?;
        let is_last = (rows.len() as u64) < PAGE;
        log.decode(rows, access).await?.into_iter().try_for_each(&mut visit)?;
        if is_last {
            return Ok(());
        }
        revision += PAGE;
    }
}

async fn recorded_at(log: &Log, positions: &[u64]) -> Result<Vec<Recorded>, Error> {
    // Another node may have taken the search tables past what this one has seen.
    log.catch_up().await?;
    let rows = log.read_positions(positions).await?;
    if rows.len() != positions.len() {
        return Err(Error::Tampered("an event that the search tables list is missing".into()));
    }
    log.decode(rows, Access::Personal).await
}

/// The next matches after `cursor`, which moves past them. None are left when the page is empty.
pub async fn next_page(store: &Store, filter: &Filter, cursor: &mut u64) -> Result<Vec<Recorded>, Error> {
    let positions = store.search.positions(filter, *cursor, PAGE).await?;
    let page = recorded_at(&store.log, &positions).await?;
    *cursor = positions.last().copied().unwrap_or(*cursor);
    Ok(page)
}

/// The positions of the latest `limit` matches, newest first, and whether there are more.
pub async fn latest_positions(store: &Store, filter: &Filter, limit: usize) -> Result<(Vec<u64>, bool), Error> {
    let mut positions = store.search.latest_positions(filter, None, limit as u64 + 1).await?;
    let more = positions.len() > limit;
    positions.truncate(limit);
    Ok((positions, more))
}

/// The latest `limit` matches, oldest first, and whether there are more.
pub async fn latest(store: &Store, filter: &Filter, limit: usize) -> Result<(Vec<Recorded>, bool), Error> {
    let (positions, more) = latest_positions(store, filter, limit).await?;
    Ok((recorded_at(&store.log, &positions).await?, more))
}

/// The same filter, for these types of event only.
pub fn only(types: &[EventKind], filter: &Filter) -> Filter {
    Filter { types: types.to_vec(), ..filter.clone() }
}
