//! Which of a person's claims a client gets.

use annalist_events::change::Fields;
use annalist_projections::user::User;
use serde_json::Value;

use crate::app::Site;

pub(super) fn of_scope<'a>(site: &'a Site, scope: &'a str) -> impl Iterator<Item = &'a str> {
    let built_in = site.dialect.identity_scopes.iter().filter(move |(name, _)| *name == scope);
    let custom = site.realm.scopes.get(scope).into_iter().flat_map(|scope| &scope.claims);
    built_in.flat_map(|(_, claims)| claims.iter().copied()).chain(custom.map(String::as_str))
}

fn value(user: &User, claim: &str) -> Option<Value> {
    let held = user.profile.claims.get(claim).cloned();
    match claim {
        "groups" => Some(user.profile.groups.clone().into()),
        "organizations" => Some(user.profile.organizations.clone().into()),
        "phone" => held.or_else(|| user.profile.claims.get("phone_number").cloned()),
        "updated_at" => Some(user.updated_at.timestamp().into()),
        "preferred_username" => held.or_else(|| Some(user.profile.username.as_str().into())),
        // Silence would let a careless client take the address for verified.
        "email_verified" => user.profile.claim("email").map(|_| held.unwrap_or(false.into())),
        "phone_number_verified" => user.profile.claim("phone_number").map(|_| held.unwrap_or(false.into())),
        _ => held,
    }
}

/// The claims of these scopes, and those that were asked for by name. One with no value is left out.
pub(super) fn release(site: &Site, user: &User, scopes: &[String], named: &[String]) -> Fields {
    let may_give = |name: &&String| {
        let own = user.profile.scopes.as_ref();
        own.is_none_or(|own| own.iter().any(|scope| of_scope(site, scope).any(|claim| claim == *name)))
    };
    let names =
        scopes.iter().flat_map(|scope| of_scope(site, scope)).chain(named.iter().filter(may_give).map(String::as_str));
    names.filter_map(|name| Some((name.to_owned(), value(user, name)?))).collect()
}
