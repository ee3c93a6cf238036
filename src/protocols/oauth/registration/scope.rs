//! Which scopes a client gets that registers itself.

use annalist_projections::{
    assignments::{Access, Assignable},
    client::{ClientSettings, GrantType},
    realm::{Realm, Registration},
};

use crate::protocols::oauth::{Context, scopes};

/// With `client_credentials` a client gets tokens for which nobody has signed in. So it needs the realm's leave or
/// its initial access token, and never gives itself a scope that is only for some people.
pub(super) fn is_open_without_person(realm: &Realm, scope: &str) -> bool {
    let is_allowed = realm.settings.client_registration == Registration::Token
        || realm.settings.registration_grant_types.contains(&GrantType::ClientCredentials);
    realm.api_with_scope(scope).is_none_or(|api| {
        is_allowed && api.assignments().access == Access::Everyone && !api.restricted_scopes.contains_key(scope)
    })
}

/// The built-in scopes, and these.
pub(super) fn built_in_and<'a>(cx: &Context<'_>, of_apis: impl Iterator<Item = &'a String>) -> String {
    let built_in = cx.realm.dialect.identity_scopes.iter().map(|(scope, _)| *scope);
    built_in.chain(of_apis.map(String::as_str)).collect::<Vec<_>>().join(" ")
}

/// RFC 7591 §2 lets the server replace what was asked for. Many clients send one list of scopes to every server, and
/// an MCP client registers with the first scope that it needs, and later asks for more of the same API.
pub(super) fn settle(cx: &Context<'_>, client: &mut ClientSettings) {
    let realm = &cx.realm.state;
    let named = client.scope.iter().flat_map(|scope| scope.split_ascii_whitespace());
    let mut known: Vec<&str> = named.filter(|scope| scopes::is_known(cx.realm, scope)).collect();
    let may_gain = !client.trusted || realm.settings.registration_allows_trusted;
    let acts_alone = client.may_use(GrantType::ClientCredentials);
    let offered = realm.settings.registration_scopes.iter();
    let mut offered =
        offered.filter(|scope| may_gain && (!acts_alone || is_open_without_person(realm, scope))).peekable();
    if known.is_empty() {
        client.scope = offered.peek().is_some().then(|| built_in_and(cx, offered));
        return;
    }
    let api_of = |scope: &str| realm.api_with_scope(scope).map(|api| &api.name);
    for scope in offered.filter(|_| !acts_alone) {
        if !known.contains(&scope.as_str()) && known.iter().any(|own| api_of(own) == api_of(scope)) {
            known.push(scope);
        }
    }
    // An MCP client registers with an API's scopes alone, and asks for this one if the server lists it.
    let may_refresh = may_gain && client.may_use(GrantType::RefreshToken) && !acts_alone;
    if may_refresh && known.iter().all(|scope| api_of(scope).is_some()) && scopes::is_known(cx.realm, scopes::OFFLINE) {
        known.push(scopes::OFFLINE);
    }
    client.scope = Some(known.join(" "));
}
