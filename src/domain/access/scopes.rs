//! Which scopes and APIs an entry may have: those that the realm defines, the client may ask for and the person may give.

use std::borrow::Cow;

use annalist_events::{Time, grant::GrantedScopes};
use annalist_projections::{
    client::Client,
    realm::Realm,
    timeline::{Mark, Since},
    user::User,
};

use super::{Audience, Entry, Ground, admission};
use crate::domain::{dialects, inheritance, realm::dialect_of};

/// Whether the person's own list of scopes lets them give this one.
pub(super) fn own(user: &User, scope: &str, at: Mark) -> Since {
    let scopes = &user.history.scopes;
    if scope == super::OPENID { Since::ALWAYS } else { scopes.unset.at(at).or(scopes.listed.at(scope, at)) }
}

fn admitted_to_api(realm: &Realm, user: Option<&User>, api: &str, at: Mark) -> Since {
    realm
        .history
        .apis
        .get(api)
        .map_or(Since::NEVER, |gate| user.map_or(gate.exists.at(at), |user| admission::admitted(realm, gate, user, at)))
}

/// Whether a scope that the realm defines admits the person, and so does its API.
pub(super) fn admitted(realm: &Realm, user: &User, scope: &str, at: Mark) -> Since {
    let to_scope = realm.history.scopes.get(scope).map(|gate| admission::admitted(realm, gate, user, at));
    let to_api = realm.api_with_scope(scope).map(|api| admitted_to_api(realm, Some(user), &api.name, at));
    to_scope.unwrap_or(Since::NEVER).and(to_api.unwrap_or(Since::ALWAYS))
}

/// Why the person may have an API's scope, through a client that may ask for it.
pub fn ground_for_scope<'a>(realm: &'a Realm, user: &'a User, scope: &str, now: Time) -> Option<Ground<'a>> {
    let (api, at) = (realm.api_with_scope(scope)?, Mark::latest(now));
    let is_restricted = api.restricted_scopes.contains_key(scope);
    let gate = if is_restricted { realm.history.scopes.get(scope) } else { realm.history.apis.get(&api.name) }?;
    admission::ground(realm, gate, user, now)
        .filter(|_| own(user, scope, at).and(admitted(realm, user, scope, at)).holds())
}

fn scope_since(entry: &Entry<'_>, client: &Client, scope: &str, at: Mark) -> Since {
    let (realm, asked) = (entry.realm, &client.history.scopes);
    let built_in = dialect_of(&realm.settings).unwrap_or(dialects::DEFAULT).identity_scopes;
    let by_realm = || match (entry.person, realm.history.scopes.get(scope)) {
        (Some(user), _) => admitted(realm, user, scope, at),
        (None, Some(gate)) if realm.scopes.get(scope).is_some_and(|it| it.assigned_roles.is_some()) => {
            let held = inheritance::roles_of_client(realm, client, at).into_iter();
            Since::any(held.map(|(key, (since, _))| since.and(gate.roles.at(key, at))))
        }
        (None, gate) => gate.map_or(Since::NEVER, |gate| gate.exists.at(at)),
    };
    let offered = match built_in.iter().find(|(name, _)| *name == scope) {
        // A client that lists no scopes has the built-in ones. Those that give the same claims are names for one scope.
        Some((_, claims)) => {
            let names = built_in.iter().filter(|(name, same)| *name == scope || (same == claims && !claims.is_empty()));
            let listed = Since::any(names.map(|(name, _)| asked.listed.at(name, at))).or(asked.unset.at(at));
            let is_redefined = realm.history.scopes.get(scope).is_some_and(|gate| gate.exists.at(at).holds());
            if is_redefined { listed.and(by_realm()) } else { listed }
        }
        None => asked.listed.at(scope, at).and(by_realm()),
    };
    // A client that acts for an organization brings scopes of its own, which the person does not give.
    let is_given = !matches!(entry.audience, Audience::Client { organization: Some(_), .. });
    entry.person.filter(|_| is_given).map_or(offered, |user| offered.and(own(user, scope, at)))
}

/// Keeps some of the scopes. An API that decides by the audience alone must not go on serving a token that has lost all
/// its scopes, so that API goes too. A scope that has left the realm may have been any API's.
pub fn narrow(realm: &Realm, granted_scopes: &GrantedScopes, keeps: impl Fn(&String) -> bool) -> GrantedScopes {
    let (scopes, lost): (Vec<String>, Vec<String>) = granted_scopes.scopes.iter().cloned().partition(keeps);
    let is_of = |scope: &String, api: &str| realm.api_with_scope(scope).is_some_and(|of| of.name == api);
    let has_left = |scope: &String| {
        realm.history.scopes.contains_key(scope)
            && !realm.scopes.contains_key(scope)
            && realm.api_with_scope(scope).is_none()
    };
    let stays = |api: &&String| {
        scopes.iter().any(|scope| is_of(scope, api)) || !lost.iter().any(|scope| is_of(scope, api) || has_left(scope))
    };
    GrantedScopes { apis: granted_scopes.apis.iter().filter(stays).cloned().collect(), scopes }
}

fn api_since(entry: &Entry<'_>, client: &Client, name: &str, at: Mark) -> Since {
    let scopes = entry.realm.apis.get(name).into_iter().flat_map(|api| api.all_scopes());
    let of_client = Since::any(scopes.map(|scope| client.history.scopes.listed.at(scope, at)));
    of_client.and(admitted_to_api(entry.realm, entry.person, name, at))
}

pub(super) fn allowed<'a>(entry: &Entry<'_>, client: &Client, asked: &'a GrantedScopes) -> Cow<'a, GrantedScopes> {
    let period = entry.period();
    let may_have = |scope: &String| period.throughout(|at| scope_since(entry, client, scope, at));
    let may_reach = |api: &String| period.throughout(|at| api_since(entry, client, api, at));
    if asked.scopes.iter().all(may_have) && asked.apis.iter().all(may_reach) {
        return Cow::Borrowed(asked);
    }
    let mut left = narrow(entry.realm, asked, may_have);
    left.apis.retain(may_reach);
    Cow::Owned(left)
}
