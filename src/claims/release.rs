//! The claims that scopes give.

use annalist_events::{change::Fields, grant::GrantDetails};
use annalist_projections::{client::ClientSettings, user::User};
use serde_json::Value;

use crate::{
    authn::eid,
    domain::{dialects::Convention, groups_filter, inheritance, organization},
    runtime::RequestContext,
};

/// Those that the client's filter lets through.
pub fn groups<'a>(cx: &RequestContext<'a>, client: &ClientSettings, user: &'a User) -> Vec<&'a str> {
    let filter = client.groups_filter.as_deref().map(groups_filter::compile);
    let passes =
        |group: &&str| filter.as_ref().is_none_or(|filter| filter.as_ref().is_ok_and(|filter| filter.is_match(group)));
    inheritance::group_names(&cx.realm.state, user, cx.now).into_iter().filter(passes).collect()
}

fn value(cx: &RequestContext<'_>, client: &ClientSettings, user: &User, claim: &str) -> Option<Value> {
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
pub fn release(
    cx: &RequestContext<'_>,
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
