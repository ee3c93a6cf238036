//! Which of a person's claims a client gets.

use annalist_events::{
    change::Fields,
    grant::{GrantDetails, GrantedScopes, NamedClaims},
};
use annalist_projections::{client::ClientSettings, user::User};
use serde_json::Value;

use super::{Context, Error};
use crate::{
    authn::eid,
    domain::{
        access::{GrantContext, Verdict},
        dialects::Convention,
        groups_filter, inheritance, organization, realm,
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

fn groups<'a>(cx: &Context<'a>, client: &ClientSettings, user: &'a User) -> Vec<&'a str> {
    let filter = client.groups_filter.as_deref().map(groups_filter::compile);
    let passes =
        |group: &&str| filter.as_ref().is_none_or(|filter| filter.as_ref().is_ok_and(|filter| filter.is_match(group)));
    inheritance::group_names(&cx.realm.state, user, cx.now).into_iter().filter(passes).collect()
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

fn value(cx: &Context<'_>, client: &ClientSettings, user: &User, claim: &str) -> Option<Value> {
    let realm = cx.realm;
    let held = user.profile.claims.get(claim).cloned();
    match claim {
        _ if eid::claims::needs_certificate(realm, claim) => None,
        "groups" => Some(groups(cx, client, user).into()),
        "organizations" => Some(organization::profile_of(&realm.state, user).organizations.into()),
        "phone" => held.or_else(|| user.profile.claims.get("phone_number").cloned()),
        "updated_at" => Some(user.updated_at.timestamp().into()),
        // The name that a person signs in with would link them across sectors.
        "preferred_username" => {
            held.or_else(|| (!realm.is_pairwise(client)).then(|| user.profile.username.as_str().into()))
        }
        // Silence would let a careless client take the address for verified.
        "email_verified" => user.profile.claim("email").map(|_| held.unwrap_or(false.into())),
        "phone_number_verified" => user.profile.claim("phone_number").map(|_| held.unwrap_or(false.into())),
        _ => held,
    }
}

/// The claims of these scopes, and those that were asked for by name. One with no value is left out.
pub(super) fn release(
    cx: &Context<'_>,
    client: &ClientSettings,
    details: &GrantDetails,
    user: &User,
    scopes: &[String],
    named: &[String],
) -> Fields {
    let (realm, certified) = (cx.realm, eid::claims::certified(user, details));
    let value = |name: &str| certified.get(name).cloned().or_else(|| value(cx, client, user, name));
    if realm.follows(Convention::AttributesClaim) {
        let attribute = |scope: &String| Some((scope.clone(), value(realm.claims_of_scope(scope).next()?)?));
        return Fields::from_iter([(
            "attributes".to_owned(),
            scopes.iter().filter_map(attribute).collect::<Fields>().into(),
        )]);
    }
    let may_give = |name: &&String| {
        let own = user.profile.scopes.as_ref();
        own.is_none_or(|own| own.iter().any(|scope| realm.claims_of_scope(scope).any(|claim| claim == *name)))
    };
    let names = scopes
        .iter()
        .flat_map(|scope| realm.claims_of_scope(scope))
        .chain(named.iter().filter(may_give).map(String::as_str));
    names.filter_map(|name| Some((name.to_owned(), value(name)?))).collect()
}
