//! Settles what a token is good for, from `scope` and `resource` (RFC 8707).

use annalist_events::grant::GrantedScopes;
use annalist_projections::client::{Client, ClientSettings};
use url::Url;

use super::Error;
use crate::{
    domain::dialects::Convention,
    runtime::{LiveRealm, Params},
};

pub(super) use crate::domain::access::OPENID;
pub(super) const OFFLINE: &str = "offline_access";

pub(super) fn has(granted_scopes: &GrantedScopes, scope: &str) -> bool {
    granted_scopes.scopes.iter().any(|own| own == scope)
}

/// Whether a scope means nothing without a person who has signed in.
pub(super) fn needs_person(realm: &LiveRealm, scope: &str) -> bool {
    let gives_claims = |(name, claims): &(&str, &[&str])| *name == scope && !claims.is_empty();
    [OPENID, OFFLINE].contains(&scope)
        || (!realm.follows(Convention::ServiceAccounts) && realm.dialect.identity_scopes.iter().any(gives_claims))
}

/// The scopes that a client may have: those that it names and the realm still knows, or else the identity scopes.
pub(super) fn allowed<'a>(realm: &'a LiveRealm, client: &'a ClientSettings) -> Vec<&'a str> {
    let built_in = realm.dialect.identity_scopes;
    let Some(named) = &client.scope else { return built_in.iter().map(|(scope, _)| *scope).collect() };
    let mut scopes: Vec<&str> = named.split_ascii_whitespace().filter(|scope| is_known(realm, scope)).collect();
    // Built-in scopes that give the same claims are names for one scope.
    for (_, claims) in built_in
        .iter()
        .filter(|(scope, claims)| !claims.is_empty() && named.split_ascii_whitespace().any(|own| own == *scope))
    {
        let synonyms: Vec<&str> = built_in
            .iter()
            .filter(|(other, same)| same == claims && !scopes.contains(other))
            .map(|(other, _)| *other)
            .collect();
        scopes.extend(synonyms);
    }
    scopes
}

pub(super) fn is_known(realm: &LiveRealm, scope: &str) -> bool {
    realm.is_identity_scope(scope) || realm.state.scopes.contains_key(scope) || api_of(realm, scope).is_some()
}

fn api_of<'a>(realm: &'a LiveRealm, scope: &str) -> Option<&'a str> {
    realm.state.api_with_scope(scope).map(|api| api.name.as_str())
}

/// RFC 8707 §2: URIs compare in their normal form. An API that is spelled just so goes first.
fn api_with_audience<'a>(realm: &'a LiveRealm, resource: &str) -> Option<&'a str> {
    let apis = &realm.state.apis;
    let equivalent = || {
        let normal = Url::parse(resource).ok()?;
        apis.values().find(|api| Url::parse(api.audience()).is_ok_and(|own| own == normal))
    };
    apis.with_audience(resource).or_else(equivalent).map(|api| api.name.as_str())
}

/// Those within `limit` that the client gets unasked.
fn defaults<'a>(realm: &LiveRealm, client: &'a ClientSettings, limit: &[&str]) -> impl Iterator<Item = &'a str> {
    let of_dialect = realm.dialect.default_scopes.iter().copied().filter(|_| client.default_scopes.is_none());
    client.default_scopes.iter().flatten().map(String::as_str).chain(of_dialect).filter(|scope| limit.contains(scope))
}

/// `scope`, or else `by_default`, within `limit`. Naming resources keeps only their APIs' scopes, and those of no API.
fn settle(
    realm: &LiveRealm,
    client: &ClientSettings,
    params: &Params,
    limit: &[&str],
    apis_limit: &[&str],
    by_default: Vec<&str>,
) -> Result<GrantedScopes, Error> {
    let mut scopes = Some(params.words("scope")).filter(|named| !named.is_empty()).unwrap_or(by_default);
    let unasked: Vec<&str> = defaults(realm, client, limit).filter(|scope| !scopes.contains(scope)).collect();
    scopes.extend(unasked);
    if realm.follows(Convention::UnknownScopesIgnored) {
        scopes.retain(|scope| is_known(realm, scope));
    }
    let refused: Vec<&str> = scopes.iter().copied().filter(|scope| !limit.contains(scope)).collect();
    if let Some(scope) = refused.first() {
        let error = Error::invalid_scope(format_args!(
            "the scope {scope} is unknown, or not one that this client may have here"
        ));
        return Err(error.naming(refused.join(", ")));
    }
    let mut apis = Vec::new();
    for resource in params.all("resource").chain(params.all("audience")) {
        let api = api_with_audience(realm, resource);
        let unknown = || {
            Error::invalid_target(format_args!(
                "{resource} is not the audience of an API that this client may reach here"
            ))
        };
        apis.push(api.filter(|api| apis_limit.contains(api)).ok_or_else(unknown)?);
    }
    match apis.is_empty() {
        true => apis.extend(scopes.iter().filter_map(|scope| api_of(realm, scope))),
        false => scopes.retain(|scope| api_of(realm, scope).is_none_or(|api| apis.contains(&api))),
    }
    apis.sort_unstable();
    apis.dedup();
    let owned = |words: Vec<&str>| words.into_iter().map(str::to_owned).collect();
    Ok(GrantedScopes { scopes: owned(scopes), apis: owned(apis) })
}

/// For a new grant. `by_default` is for a client that has no default scopes.
pub(super) fn within(
    realm: &LiveRealm,
    client: &ClientSettings,
    params: &Params,
    limit: &[&str],
    mut by_default: Vec<&str>,
) -> Result<GrantedScopes, Error> {
    let apis: Vec<&str> = limit.iter().filter_map(|scope| api_of(realm, scope)).collect();
    if client.default_scopes.is_some() || defaults(realm, client, limit).next().is_some() {
        by_default.clear();
    }
    settle(realm, client, params, limit, &apis, by_default)
}

/// For a new grant on a person's behalf. With no `scope`, it is the client's own, short of offline access. A client that
/// never chose among the built-in scopes gets only `openid` of them.
pub(super) fn for_person(realm: &LiveRealm, client: &Client, params: &Params) -> Result<GrantedScopes, Error> {
    let limit = allowed(realm, &client.settings);
    let has_all = || realm.dialect.identity_scopes.iter().all(|(scope, _)| limit.contains(scope));
    let has_chosen = client.settings.scope.is_some() && !(client.is_self_registered() && has_all());
    let is_default =
        |scope: &&str| *scope == OPENID || (*scope != OFFLINE && (has_chosen || !realm.is_identity_scope(scope)));
    within(realm, &client.settings, params, &limit, limit.iter().copied().filter(is_default).collect())
}

/// For a further token of a grant: no more than was granted, nor than the client may still have. `None` if that is
/// the whole grant.
pub(super) fn narrowed(
    realm: &LiveRealm,
    client: &ClientSettings,
    granted: &GrantedScopes,
    params: &Params,
) -> Result<Option<GrantedScopes>, Error> {
    let allowed = allowed(realm, client);
    let limit: Vec<&str> = granted.scopes.iter().map(String::as_str).filter(|scope| allowed.contains(scope)).collect();
    let is_reachable = |api: &&str| allowed.iter().any(|scope| api_of(realm, scope) == Some(api));
    let apis: Vec<&str> = granted.apis.iter().map(String::as_str).filter(is_reachable).collect();
    let mut granted_scopes = settle(realm, client, params, &limit, &apis, limit.clone())?;
    if ["scope", "resource", "audience"].iter().all(|name| params.get(name).is_none()) {
        granted_scopes.apis = apis.into_iter().map(str::to_owned).collect();
    }
    Ok(Some(granted_scopes).filter(|granted_scopes| granted_scopes != granted))
}
