//! The revision of a document, which keeps a stale form from undoing what someone else has changed.

use annalist_events::{Time, realm::DefinitionKind};
use annalist_projections::{client::Client, realm::Realm, timeline::Timeline, user::User};

use super::{Refusal, organization};

pub const FIELD: &str = "revision";

/// A document shows its groups by name, so renaming or deleting one of them changes it too. So does a membership
/// that runs out, a role that does, and the removal of a role or an organization.
pub fn of_user(realm: &Realm, user: &User, now: Time) -> u64 {
    let expiries: u64 = user.history.memberships.iter().map(|(_, membership)| membership.expiries(now)).sum();
    let removals = user.history.organizations.iter().map(|(code, _)| organization::removals(realm, code).len() as u64);
    let ended =
        |(key, given): (&str, &Timeline)| given.expiries(now) + realm.history.roles.get(key).map_or(0, Timeline::ends);
    user.edits
        + user.history.roles.iter().map(ended).sum::<u64>()
        + expiries
        + removals.sum::<u64>()
        + realm.group_ids.renames(user.history.memberships.iter().map(|(id, _)| id))
}

pub fn of_client(realm: &Realm, client: &Client) -> u64 {
    client.edits + realm.group_ids.renames(client.history.assignments.groups.iter().map(|(id, _)| id))
}

pub fn of_definition(realm: &Realm, kind: DefinitionKind, name: &str) -> u64 {
    // Every gate that there has ever been, so that the sum never falls.
    let gates = realm.history.apis.get(name).into_iter().chain(realm.history.scopes.values());
    let groups = gates.filter(|_| kind == DefinitionKind::Api).flat_map(|gate| gate.groups.iter());
    let id = realm.group_ids.id_for(name);
    let parents = realm.history.group_parents.from(&id).filter(|_| kind == DefinitionKind::Group);
    realm.edits_of(kind, name) + realm.group_ids.renames(groups.chain(parents).map(|(id, _)| id))
}

pub fn check_user(expected: Option<u64>, realm: &Realm, user: Option<&User>, now: Time) -> Result<(), Refusal> {
    user.map_or(Ok(()), |user| check(expected, of_user(realm, user, now)))
}

pub fn check_client(expected: Option<u64>, realm: &Realm, client: Option<&Client>) -> Result<(), Refusal> {
    client.map_or(Ok(()), |client| check(expected, of_client(realm, client)))
}

/// A change that names no revision applies to whatever is there.
pub fn check(expected: Option<u64>, current: u64) -> Result<(), Refusal> {
    if expected.is_none_or(|expected| expected == current) { Ok(()) } else { Err(Refusal::Stale) }
}
