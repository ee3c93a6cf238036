//! What OAuth adds to the release of claims: those that are asked for by name, and a limit on groups.

use annalist_events::grant::{GrantedScopes, NamedClaims};
use annalist_projections::{client::ClientSettings, user::User};

use super::{Context, Error};
pub(super) use crate::claims::release;
use crate::{
    claims::groups,
    domain::{
        access::{GrantContext, Verdict},
        dialects::Convention,
        realm,
    },
};

const MAX_GROUPS: usize = 100;

/// A claim that was asked for by name lasts as long as a scope that gives it could have. `None` if the grant names none.
pub(super) fn still_named(cx: &Context<'_>, context: GrantContext<'_>) -> Option<NamedClaims> {
    let (realm, mut named) = (cx.realm, context.grant.details.claims.as_deref()?.clone());
    let all = GrantedScopes {
        scopes: realm::scopes(&realm.state, realm.dialect).map(str::to_owned).collect(),
        apis: Vec::new(),
    };
    let Verdict::Allow(left) = context.decide(&all, cx.now) else { return None };
    for names in [&mut named.id_token, &mut named.userinfo] {
        names.retain(|name| left.scopes.iter().any(|scope| realm.claims_of_scope(scope).any(|claim| claim == name)));
    }
    Some(named)
}

/// Refuses scopes whose claims cannot be given. It is asked before anything is issued.
pub(super) fn check(cx: &Context<'_>, client: &ClientSettings, user: &User, scopes: &[String]) -> Result<(), Error> {
    let realm = cx.realm;
    let is_too_much = realm.follows(Convention::LimitedGroups)
        && scopes.iter().flat_map(|scope| realm.claims_of_scope(scope)).any(|claim| claim == "groups")
        && groups(cx, client, user).len() > MAX_GROUPS;
    match is_too_much {
        true => Err(Error::invalid_request(format_args!(
            "more than {MAX_GROUPS} of this person's groups match the client's groups_filter"
        ))),
        false => Ok(()),
    }
}
