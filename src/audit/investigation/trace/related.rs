//! What else the sessions and addresses of a story touched.

use std::{collections::BTreeSet, net::IpAddr};

use annalist_events::{Error, clock};
use annalist_projections::search::{Among, Filter};
use serde::Serialize;

use super::question::Start;
use crate::{
    audit::{
        history::{EventView, events_at},
        investigation::walk,
    },
    runtime::Store,
};

/// How many addresses, and how many sessions, are followed: those that appeared last.
const MAX_FOLLOWED: usize = 10;
const MAX_ADDRESSES: usize = 1000;
/// How many other events each of them adds: the latest. A client's own server touches everything.
const MAX_EACH: usize = 100;

#[derive(Serialize)]
pub struct Address {
    pub ip: IpAddr,
    pub first_seen: String,
    pub last_seen: String,
    /// How many of the story's events came from it.
    pub events: u64,
}

/// Of the whole story, in the order in which they appear. With an `owner`, those of other people and of admin tokens
/// are left out: whoever changed or looked at the subject is no part of the incident.
pub(super) async fn addresses(
    store: &Store,
    story: Among<'_>,
    owner: Option<&str>,
    cut: &mut Vec<String>,
) -> Result<Vec<Address>, Error> {
    let mut seen = store.search.addresses(story, owner, MAX_ADDRESSES as u64 + 1).await?;
    cut.extend((seen.len() > MAX_ADDRESSES).then(|| format!("only the last {MAX_ADDRESSES} addresses are listed")));
    seen.truncate(MAX_ADDRESSES);
    let listed = seen.into_iter().rev().map(|it| Address {
        ip: it.ip,
        first_seen: clock::format(it.first_seen),
        last_seen: clock::format(it.last_seen),
        events: it.events,
    });
    Ok(listed.collect())
}

fn followed<T>(all: impl IntoIterator<Item = T>, what: &str, cut: &mut Vec<String>) -> Vec<T> {
    let mut all: Vec<T> = all.into_iter().collect();
    let skipped = all.len().saturating_sub(MAX_FOLLOWED);
    cut.extend((skipped > 0).then(|| format!("only the last {MAX_FOLLOWED} of {} {what} were followed", all.len())));
    all.split_off(skipped)
}

pub(super) async fn around(
    store: &Store,
    start: &Start,
    events: &[EventView],
    addresses: &[Address],
    within: &Filter,
    cut: &mut Vec<String>,
) -> Result<Vec<EventView>, Error> {
    let mut threads = Vec::new();
    if !matches!(start, Start::Address(_)) {
        for ip in followed(addresses.iter().map(|address| address.ip), "addresses", cut) {
            threads.push((format!("address {ip}"), Filter { network: Some(ip.into()), ..within.clone() }));
        }
    }
    let sessions: BTreeSet<_> = events.iter().filter_map(|event| event.session_id).collect();
    for session in followed(sessions, "sessions", cut) {
        threads.push((format!("session {session}"), Filter { session: Some(session), ..within.clone() }));
    }
    let (told, mut others): (BTreeSet<u64>, _) = (events.iter().map(|event| event.position).collect(), BTreeSet::new());
    for (name, filter) in threads {
        let (mut positions, more) = walk::latest_positions(store, &filter, told.len() + MAX_EACH).await?;
        positions.retain(|position| !told.contains(position));
        if more || positions.len() > MAX_EACH {
            cut.push(format!("only the latest {MAX_EACH} other events of {name} are listed"));
        }
        others.extend(positions.into_iter().take(MAX_EACH));
    }
    events_at(&store.log, &Vec::from_iter(others)).await
}
