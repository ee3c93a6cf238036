//! When people last signed in, and last got a token for each client.

use std::collections::HashMap;

use annalist_events::{ClientId, Error, EventKind, RealmName, Time, UserId, clock};
use annalist_projections::search::{Filter, Latest};

use crate::runtime::Store;

const PAGE: usize = 1000;
const ISSUES: &[EventKind] = &[
    EventKind::CodeIssued,
    EventKind::DeviceApproved,
    EventKind::TokensIssued,
    EventKind::RefreshTokenRotated,
    EventKind::RefreshTokenUsed,
];

/// One person's.
#[derive(Default)]
pub(super) struct LastUses {
    pub sign_in: Option<Time>,
    /// By `client_id`.
    pub clients: HashMap<String, Time>,
}

/// By the person's id. The search tables say which events they are, and the log when they happened.
pub(super) async fn of_people(
    store: &Store,
    realm: &RealmName,
    people: &[UserId],
    up_to: u64,
) -> Result<HashMap<String, LastUses>, Error> {
    let types = [ISSUES, &[EventKind::LoginSucceeded]].concat();
    let mut last: HashMap<(String, Option<String>), u64> = HashMap::new();
    for Latest { user, client, kind, position } in store.search.latest_of_each(realm, people, &types, up_to).await? {
        let is_sign_in = kind == EventKind::LoginSucceeded;
        if is_sign_in || client.is_some() {
            let known = last.entry((user, client.filter(|_| !is_sign_in))).or_default();
            *known = position.max(*known);
        }
    }
    let mut times = HashMap::new();
    for positions in Vec::from_iter(last.values().copied()).chunks(PAGE) {
        for row in store.log.read_positions(positions).await? {
            times.insert(row.position, row.time()?);
        }
    }
    let mut uses: HashMap<String, LastUses> = HashMap::new();
    for ((user, client), position) in last {
        let (own, time) = (uses.entry(user).or_default(), times.get(&position).copied());
        match client {
            Some(client) => own.clients.extend(time.map(|time| (client, time))),
            None => own.sign_in = time,
        }
    }
    Ok(uses)
}

/// When a client last got a token, for anyone.
pub(super) async fn of_client(
    store: &Store,
    realm: &RealmName,
    client: &ClientId,
    up_to: u64,
) -> Result<Option<String>, Error> {
    let filter = Filter { client: Some(client.clone()), ..super::matching(realm, ISSUES) };
    let positions = store.search.latest_positions(&filter, Some(up_to + 1), 1).await?;
    store.log.read_positions(&positions).await?.first().map(|row| row.time().map(clock::format)).transpose()
}
