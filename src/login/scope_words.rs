//! What the pages say of a scope. A built-in one has its words in the catalogues, and the realm has the others'.

use annalist_projections::realm::in_words;
use serde_json::{Value, json};

use crate::{
    authn::eid::claims,
    domain::{dialects, user::STANDARD_CLAIMS},
    runtime::LiveRealm,
};

/// `age` is what the client wants the person's age compared with.
pub fn describe_scope(realm: &LiveRealm, name: &str, age: Option<u8>) -> Value {
    let label = |own: Option<&String>| own.cloned().unwrap_or_else(|| in_words(name));
    let has_words =
        dialects::DEFAULT.identity_scopes.iter().any(|(scope, _)| *scope == name) && realm.is_identity_scope(name);
    match (
        realm.scope(name).filter(|scope| scope.display_name.is_some() || !has_words),
        realm.state.api_with_scope(name),
    ) {
        (Some(scope), _) => json!({
            "name": name,
            "label": label(scope.display_name.as_ref()),
            "description": scope.description,
            "claims": describe_claims(realm, name),
            "comparisons": claims::comparisons(realm, name),
            "age": age,
        }),
        (None, Some(api)) => json!({
            "name": name,
            "label": label(api.scope_display_names.get(name)),
            "api": api.display_name.as_ref().unwrap_or(&api.name),
        }),
        (None, None) => {
            let key = claims::sole_claim(realm, name).map_or_else(|| name.to_lowercase(), str::to_owned);
            let key = realm.is_identity_scope(name).then(|| format!("scope.{key}"));
            // A scope's own text is about the standard's claims, so a dialect's other choice is spelt out.
            let differs = |(scope, claims): &(&str, &[&str])| {
                *scope == name && realm.claims_of_scope(name).any(|claim| !claims.contains(&claim))
            };
            let is_unusual =
                realm.claims_of_scope(name).count() > 1 && dialects::DEFAULT.identity_scopes.iter().any(differs);
            let claims = is_unusual.then(|| describe_claims(realm, name));
            json!({ "name": name, "label": label(None), "key": key, "claims": claims, "age": age })
        }
    }
}

/// The claims that a scope shares, each with a label or the key of a text. A flag goes with the claim that it is about,
/// and the page words comparisons of age itself.
fn describe_claims(realm: &LiveRealm, scope: &str) -> Vec<Value> {
    let describe = |claim: &str| match (claim, realm.state.claims.get(claim)) {
        (_, Some(defined)) => Some(json!({ "label": defined.label() })),
        ("email_verified" | "phone_number_verified" | "updated_at" | "age_over" | "age_under", _) => None,
        ("phone", _) => Some(json!({ "key": "self_service.claim.phone_number" })),
        ("preferred_username" | "groups" | "organizations" | "personal_code" | "eid_issuing_country" | "age", _) => {
            Some(json!({ "key": format!("consent.claim.{claim}") }))
        }
        _ if STANDARD_CLAIMS.contains(&claim) => Some(json!({ "key": format!("self_service.claim.{claim}") })),
        _ => Some(json!({ "label": in_words(claim) })),
    };
    realm.claims_of_scope(scope).filter_map(describe).collect()
}
