//! Who may enter which client, and with which scopes.

use annalist_projections::{client::ClientSettings, realm::Realm, user::User};

use super::{Mistake, user::STANDARD_CLAIMS};

pub const MAX_ASSIGNED: usize = 1000;

/// Why a person is let in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground<'a> {
    /// With nobody named, everyone is.
    Everyone,
    Named,
    Group(&'a str),
}

pub fn ground<'a>(user: &User, users: &[String], groups: &'a [String]) -> Option<Ground<'a>> {
    if users.is_empty() && groups.is_empty() {
        return Some(Ground::Everyone);
    }
    let by_group = || groups.iter().find(|group| user.profile.groups.contains(group)).map(|group| Ground::Group(group));
    users.contains(&user.id.to_string()).then_some(Ground::Named).or_else(by_group)
}

pub fn admits(client: &ClientSettings, user: &User) -> bool {
    ground(user, &client.assigned_users, &client.assigned_groups).is_some()
}

pub fn may_reach(realm: &Realm, user: &User, api: &str) -> bool {
    realm.apis.get(api).is_some_and(|api| ground(user, &api.assigned_users, &api.assigned_groups).is_some())
}

pub fn may_have(realm: &Realm, user: &User, scope: &str) -> bool {
    let is_own = scope == "openid" || user.profile.scopes.as_ref().is_none_or(|own| own.iter().any(|own| own == scope));
    is_own
        && realm.api_with_scope(scope).is_none_or(|api| {
            let restriction = api.restricted_scopes.get(scope);
            may_reach(realm, user, &api.name)
                && restriction.is_none_or(|to| ground(user, &to.assigned_users, &to.assigned_groups).is_some())
        })
}

pub(super) fn check_groups(groups: &[String]) -> Result<(), Mistake> {
    Mistake::unless(groups.len() <= MAX_ASSIGNED, "assigned_groups", format_args!("may list {MAX_ASSIGNED} groups"))?;
    groups.iter().try_for_each(|group| Mistake::unless_plain("assigned_groups", group, 254))
}

/// Only codes that are not in `before` are held against the realm, which may have changed since.
pub(super) fn check_organizations(realm: &Realm, codes: &[String], before: &[String]) -> Result<(), Mistake> {
    let known = realm.organizations.keys().map(String::as_str);
    match codes.iter().find(|code| !before.contains(code) && !realm.organizations.contains_key(*code)) {
        Some(code) => Err(Mistake::unknown("organizations", "organization with the code", code, known)),
        None => Ok(()),
    }
}

/// Checks whom a client admits, and what it asks of them.
pub fn check_client(realm: &Realm, client: &ClientSettings, before: Option<&ClientSettings>) -> Result<(), Mistake> {
    check_groups(&client.assigned_groups)?;
    check_organizations(realm, &client.organizations, before.map_or(&[], |before| &before.organizations))?;
    let known = STANDARD_CLAIMS.iter().copied().chain(realm.claims.keys().map(String::as_str));
    let is_new = |claim: &&String| before.is_none_or(|before| !before.required_claims.contains(claim));
    match client.required_claims.iter().filter(is_new).find(|claim| !known.clone().any(|known| known == *claim)) {
        Some(claim) => Err(Mistake::unknown("required_claims", "standard or defined claim", claim, known)),
        None => Ok(()),
    }
}
